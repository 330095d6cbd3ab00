"""Delimited text as a source, read a few megabytes at a time."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mixscale.data.readers.files import File, Files, open_decompressed
from mixscale.data.readers.missing import codes_for
from mixscale.data.readers.text.ahead import map_ahead
from mixscale.data.readers.text.assemble import assemble
from mixscale.data.readers.text.cells import CODED, Cells, Record, Sheet
from mixscale.data.readers.text.decoding import Lines
from mixscale.data.readers.text.dialect import Dialect, describe, find_dialect
from mixscale.data.readers.text.header import SAMPLE_ROWS, find_header
from mixscale.data.readers.text.rows import uneven_row
from mixscale.data.source import ReadOptions, Source
from mixscale.errors import InputError

_CHUNK_CHARACTERS = 1 << 23
# The separator and header are judged from this much text, or this many lines; a cap on cost.
_SAMPLE_CHARACTERS, _MIN_SAMPLE_LINES = 1 << 18, 12
# These affect speed only. Arrow keeps each distinct text once in a column of at least so many
# rows, unless its first cells are all distinct and this long on average, as measurements are.
_MIN_CODED_ROWS, _MIN_PLAIN_LENGTH = 2000, 6
_HINT = re.compile(r'"?sep=(\\t|.)"?[ \t;,]*\n', re.IGNORECASE)
_OTHER_FORMAT = re.compile(r'\s*(<(!doctype|html|\?xml|table)|%PDF|(\[\s*)?\{\s*")', re.IGNORECASE)


class _Form(NamedTuple):
    """What the parsers need to know of a file."""

    dialect: Dialect
    width: int
    na: Sequence[str]
    sample: Sequence[Record]
    name: str


class _Chunk(NamedTuple):
    """Whole lines, and their cells if Arrow could parse them."""

    text: str
    lines: range
    cells: Cells | None = None


def open_files(found: Files, options: ReadOptions) -> Source:
    """One table from one or many delimited files."""
    return assemble(found, options, _open_sheet, on_threads=True)


@contextmanager
def _open_sheet(system: Any, file: File, options: ReadOptions) -> Iterator[Sheet]:
    with open_decompressed(system, file) as stream:
        lines = Lines(stream, file.name, options)
        text, first_line, sep = lines.take(_SAMPLE_CHARACTERS), 1, options.sep
        if _OTHER_FORMAT.match(text):
            raise InputError(
                f"{file.name} is markup, PDF, or JSON under another name than .json. "
                "Save it as CSV, xlsx or Parquet."
            )
        if hint := _HINT.match(text):
            text, first_line, sep = text[hint.end() :], 2, sep or hint[1].replace("\\t", "\t")
        skipped = max((options.header or 0) - first_line, 0)
        while lines.line <= skipped + _MIN_SAMPLE_LINES and (more := lines.take()):
            text += more
        top = io.StringIO(text).readlines()
        # Lines above a stated header may be anything, even half a quotation.
        top, first_line = top[skipped:], first_line + skipped
        if not any(line.strip() for line in top):
            where = f" from line {first_line} on" if skipped else ""
            raise InputError(f"{file.name} is empty{where}.")
        sample = top[:SAMPLE_ROWS]
        dialect = find_dialect(sample, sep, file.name)
        records = dialect.sample(sample, first_line, file.name)
        head = find_header(records, file.name, options)
        body_line = first_line
        if head.n_records:
            last = records[head.n_records - 1]
            body_line = last.line + 1 + sum(cell.count("\n") for cell in last.cells)
        body = "".join(top[body_line - first_line :])
        form = _Form(
            dialect, head.width, codes_for(options.na), records[head.n_records :], file.name
        )
        batches = _batches(_chunks(body, body_line, lines), form)
        lines.notices += head.notices + (describe(dialect) if options.sep is None else [])
        if skipped:
            lines.notices.append(f"The lines above line {first_line} were left out.")
        yield Sheet(file.name, head, batches, dialect.sep, lines.notices)


def _chunks(text: str, line: int, lines: Lines) -> Iterator[_Chunk]:
    following = lines.take(_CHUNK_CHARACTERS)
    text, stop = text + following, lines.line
    while text:
        following = lines.take(_CHUNK_CHARACTERS)
        if len(following) < _CHUNK_CHARACTERS // 64:  # a footer must not be alone in a batch
            text, following, stop = text + following, "", lines.line
        yield _Chunk(text, range(line, stop + (not text.endswith("\n"))))
        text, line, stop = following, stop, lines.line


def _batches(chunks: Iterator[_Chunk], form: _Form) -> Iterator[Cells]:
    parsed = map_ahead(partial(_parse_regular, form), chunks)
    for chunk in parsed:
        yield from [chunk.cells] if chunk.cells else _parse_any(form, chunk, parsed)


def _parse_regular(form: _Form, chunk: _Chunk) -> _Chunk:
    """Arrow's parser, where every line is one full row."""
    text, dialect = chunk.text, form.dialect
    quote_is_open = text[text.rfind("\n", 0, -1) + 1 :].count('"') % 2
    if quote_is_open or dialect.sep == " " or (dialect.padded and '"' in text):
        return chunk
    data, names = text.encode(), list(map(str, range(form.width)))
    is_long = len(chunk.lines) >= _MIN_CODED_ROWS and not dialect.padded
    types = {
        name: CODED if is_long and _may_repeat(form.sample, at) else pa.string()
        for at, name in enumerate(names)
    }
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=len(data) + 1, use_threads=False
            ),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.sep, newlines_in_values='"' in text, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=types),
        )
    except pa.ArrowInvalid:
        return chunk
    if table.num_rows != len(chunk.lines):
        return chunk
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    lines = np.arange(chunk.lines.start, chunk.lines.stop)
    if is_long:
        return chunk._replace(cells=Cells.of_columns(columns, lines, form.na))
    cells = pa.concat_arrays(columns)
    cells = pc.utf8_ltrim(cells, " ") if dialect.padded else cells
    return chunk._replace(cells=Cells.of_text(cells, lines, form.na))


def _may_repeat(sample: Sequence[Record], column: int) -> bool:
    texts = [cells[column] for _, cells in sample if len(cells) > column and cells[column]]
    return len(set(texts)) < len(texts) or sum(map(len, texts)) <= _MIN_PLAIN_LENGTH * len(texts)


def _parse_any(form: _Form, chunk: _Chunk, later: Iterator[_Chunk]) -> Iterator[Cells]:
    """Python's parser. If a chunk ends inside a quoted cell, it takes the next one too."""
    unread, is_whole, n_chunks = iter(list[str]()), True, 0

    def lines() -> Iterator[str]:
        nonlocal unread, is_whole, n_chunks
        for text, *_ in chain([chunk], later):
            unread, is_whole = iter(io.StringIO(text).readlines()), text.endswith("\n")
            n_chunks += 1
            yield from unread

    records: list[Record] = []
    for record in form.dialect.split(lines(), chunk.lines.start, form.name):
        if len(record.cells) > form.width and "".join(record.cells[form.width :]).strip():
            raise uneven_row(form.name, record.line, len(record.cells), form.width)
        if n_chunks > 1 and records:  # one chunk's rows at a time, to bound the memory
            yield Cells.of(records, form.width, form.na)
            records, n_chunks = [], 1
        records.append(record)
        if not length_hint(unread):
            break
    if not is_whole and 1 < len(record.cells) < len(records[len(records) // 2].cells):
        raise InputError(f"{form.name} is cut short: line {record.line} ends in mid-row.")
    yield Cells.of(records, form.width, form.na)
