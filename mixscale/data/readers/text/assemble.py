"""From the cells of one or many files to a typed source."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.readers.files import File, Files, reading
from mixscale.data.readers.missing import codes_for, without_declared
from mixscale.data.readers.parts import check_same_columns, unique_names
from mixscale.data.readers.text import spelling, spool
from mixscale.data.readers.text.ahead import map_ahead
from mixscale.data.readers.text.cells import CODED, Cells, Header, Sheet
from mixscale.data.readers.text.columns import ColumnTyper, Conversion
from mixscale.data.readers.text.rows import data_rows
from mixscale.data.source import ArrowSource, ReadOptions, Source
from mixscale.errors import InputError

Opener = Callable[[Any, File, ReadOptions], AbstractContextManager[Sheet]]
_Begun = tuple[Sheet, Iterator[Cells]]

_UNNAMED = re.compile(r"(Unnamed: \d+(\.\d+)?)?")
_INDEX_NAME = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1")
_MAX_NOTICES = 50
# Caps on the memory of files that are parsed ahead. A larger file keeps the threads busy by itself.
_SMALL_FILE_BYTES, _BATCHES_AHEAD = 1 << 25, 5


def assemble(
    found: Files, options: ReadOptions, open_sheet: Opener, on_threads: bool = False
) -> Source:
    """Read every cell, choose the types from all of them, and only then convert.

    With `on_threads`, several files are read at a time, so a sheet may pass between threads.
    """
    with tempfile.TemporaryFile() as overflow:
        batches = spool.Spool(overflow)
        notices = list(found.notices)
        begin = partial(_begun, open_sheet, found.system, options)
        sheets = (map_ahead if on_threads else map)(begin, found.files)
        names, header = _gather(found, options, sheets, batches, notices)
        named = header.names is not None
        typer = ColumnTyper(batches, names, options)
        conversions = {
            at: how._replace(na=codes_for(options.na, names[at]))
            for at, how in enumerate(typer.conversions())
        }
        unused = batches.counts[:, spelling.EMPTY] == batches.counts.sum(axis=1)
        padding = [at for at in np.flatnonzero(unused).tolist() if _UNNAMED.fullmatch(names[at])]
        if not named:
            padding = list(range(np.flatnonzero(~unused)[-1] + 1, len(names)))
        for at in padding:
            del conversions[at]
        if padding:
            notices.append(f"Left out columns with no name and no values ({len(padding):,}).")
        source = _typed_source(batches, names, conversions)
    notices += typer.notices()
    if len(notices) > _MAX_NOTICES:
        notices[_MAX_NOTICES:] = [f"{len(notices) - _MAX_NOTICES:,} more notices are not shown."]
    source.name, source.notices = found.name, tuple(notices)
    source.named, source.typed = named, False
    source.survey_export = header.survey_export
    n_rows = options.header_rows or (header.n_rows if header.n_rows > 1 else None)
    source.reading = typer.reading()._replace(header_rows=n_rows, subheaders=header.subheaders)
    source.index_columns = tuple(filter(_INDEX_NAME.fullmatch, source.schema.names[:3]))
    return source


def _begun(open_sheet: Opener, system: Any, options: ReadOptions, file: File) -> _Begun:
    """A file's sheet and its data rows. Those of a small file are parsed now, and others on use."""

    def opened() -> Iterator[Any]:
        with reading(file.name), open_sheet(system, file, options) as sheet:
            yield sheet
            yield from data_rows(sheet)

    sheet = next(rest := opened())
    is_small = file.size is not None and file.size <= _SMALL_FILE_BYTES
    return sheet, chain(list(islice(rest, _BATCHES_AHEAD if is_small else 0)), rest)


def _gather(
    found: Files,
    options: ReadOptions,
    sheets: Iterable[_Begun],
    batches: spool.Spool,
    notices: list[str],
) -> tuple[list[str], Header]:
    """Spool the data rows; return the names, and the header of the first file."""
    keys = list(dict.fromkeys(key for file in found.files for key in file.partition))
    names: list[str] = []
    for file, (sheet, rows) in zip(found.files, sheets, strict=True):
        with reading(file.name):
            own, renamed = _column_names(sheet)
            partition = {key: file.partition.get(key) or "" for key in keys if key not in own}
            own += partition
            if not names:
                names, header = own, sheet.header
            check_same_columns(file.name, own, found.files[0].name, names)
            places = {name: at for at, name in enumerate(own)}
            scoped = {code[0] for code in options.na if not isinstance(code, str)}
            declared = {at: codes_for(options.na, n) for at, n in enumerate(names) if n in scoped}
            for cells in rows:
                cells = cells.with_constants(list(partition.values()))
                cells = cells if own == names else cells.columns([places[name] for name in names])
                batches.add(sheet, cells.with_declared(declared))
            prefix = f"{file.name}: " if len(found.files) > 1 else ""
            notices += [prefix + notice for notice in sheet.notices + renamed]
    if not batches.counts.any():
        raise InputError(f"There are no rows in {found.name}.")
    return names, header


def _column_names(sheet: Sheet) -> tuple[list[str], list[str]]:
    if sheet.header.names is None:
        return list(map(str, range(sheet.header.width))), []
    given = (name or f"Unnamed: {at}" for at, name in enumerate(sheet.header.names))
    return unique_names(given, sheet.name)


def _typed_source(
    batches: spool.Spool,
    names: Sequence[str],
    conversions: dict[int, Conversion],
) -> Source:
    stored = pa.schema((names[at], how.type) for at, how in conversions.items())
    is_held = batches.n_bytes <= spool.MEMORY_BYTES
    # Text that mostly recurs stays coded, which spares every later pass the hashing.
    recurs = is_held & (2 * batches.n_spellings < batches.counts.sum(axis=1))
    schema = pa.schema(
        (names[at], CODED if recurs[at] and how.type == pa.string() else how.type)
        for at, how in conversions.items()
    )
    convert = partial(_convert, conversions, schema)
    tables = map_ahead(convert, (cells for _, cells in batches))
    if not is_held:
        return spool.temporary_parquet(tables, stored)
    source = ArrowSource(pa.concat_tables(tables))
    source.stored = stored
    return source


def _convert(conversions: dict[int, Conversion], schema: pa.Schema, cells: Cells) -> pa.Table:
    """Typed columns. The spellings of those that are read alike are converted in one go."""
    alike: dict[Conversion, list[int]] = defaultdict(list)
    for at, how in conversions.items():
        alike[how].append(at)
    types = dict(zip(conversions, schema.types, strict=True))
    columns: dict[int, pa.Array] = {}
    for how, places in alike.items():
        values, kinds, edges = cells.spelled_in(places)
        if (missing := spelling.among(kinds, how.missing)).any():
            values = pc.if_else(missing, None, values)
        if how.type != pa.string():
            values = spelling.parse_numbers(values, how.decimal, how.type)
            values = without_declared(values, how.na)
        for at, (start, stop) in zip(places, pairwise(edges.tolist()), strict=True):
            own = values.slice(start, stop - start)
            columns[at] = cells.per_cell(at, own.dictionary_encode() if types[at] == CODED else own)
    return pa.table([columns[at] for at in conversions], schema=schema)
