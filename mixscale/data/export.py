"""The input table with a cluster column added, as Parquet, CSV or xlsx."""

import datetime
import decimal
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from mixscale.data.scan import RowRange
from mixscale.data.shard import copy_rows, copy_schema
from mixscale.data.source import Source
from mixscale.data.values import NUMBER, is_number_type, is_text_type, value_type
from mixscale.errors import InputError

_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_SHEET_CELL_LENGTH = 32_767
_SHEET_LARGEST_INTEGER = 10**15
_SHEET_FIRST_YEAR = 1900
_TIME_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
}
# What a spreadsheet would run. A signed number, or a lone sign, is harmless.
_FORMULA = r"^(\s*[=@]|\s*[+-].|[\t\r])"
_SIGNED_NUMBER = rf"^\s*[+-]({NUMBER['.']}|{NUMBER[',']})\s*$"


def check_exportable(source: Source, path: str | os.PathLike[str]) -> None:
    """Refuse a file type that is unknown, or that cannot hold the table."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"Cannot write {Path(path).name}: use .parquet, .csv or .xlsx.")
    if suffix != ".xlsx":
        return
    if source.n_rows >= _SHEET_ROWS or len(source.schema) >= _SHEET_COLUMNS:
        raise InputError(
            f"A sheet holds {_SHEET_ROWS - 1:,} rows and {_SHEET_COLUMNS - 1:,} columns beside the "
            f"cluster, and {source.name} has {source.n_rows:,} and {len(source.schema):,}. "
            "Write Parquet or CSV."
        )
    texts = [field.name for field in source.schema if is_text_type(value_type(field.type))]
    for table in source.scan(0, source.n_rows, texts) if texts else ():
        for name in texts:
            longest = pc.max(pc.utf8_length(table[name].cast(pa.large_string()))).as_py()
            if (longest or 0) > _SHEET_CELL_LENGTH:
                raise _too_long(name)


def write_labelled(
    source: Source,
    results: np.ndarray | Iterable[pa.Table],
    path: str | os.PathLike[str],
    rows: RowRange | None = None,
) -> None:
    """Write the table, or some rows of it, and after its columns the results for those rows.

    `results` is the labels, or tables of any length that begin with `cluster`. The input's own
    column of such a name gets the suffix `_input`.
    """
    if isinstance(results, np.ndarray):
        results = [pa.table({"cluster": pa.array(results, pa.int32())})]
    pairs = beside(copy_rows(source, rows or RowRange(0, source.n_rows)), results)
    first = next(pairs)
    own, added = copy_schema(source), first[1].schema
    renamed = map(pa.Field.with_name, own, unclashed(own.names, added.names))
    schema = pa.schema([*renamed, *added], own.metadata)
    tables = (pa.table([*a.columns, *b.columns], schema=schema) for a, b in chain([first], pairs))
    _WRITERS[Path(path).suffix.lower()](tables, schema, os.fspath(path))


def beside(
    tables: Iterable[pa.Table], pieces: Iterable[pa.Table]
) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Each table, with as many rows from `pieces`, which has the same rows cut another way."""
    pieces = iter(pieces)
    held: list[pa.Table] = []
    for table in tables:
        while sum(part.num_rows for part in held) < len(table):
            held.append(next(pieces))
        joined = pa.concat_tables(held)
        yield table, joined.slice(0, len(table))
        held = [joined.slice(len(table))]
    for _ in pieces:  # whatever produces them may have work to finish
        pass


def unclashed(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The input's column names, with `_input` added to any that the results have taken."""
    free = []
    for name in names:
        if name in taken:
            while name in taken or name in names:
                name += "_input"
        free.append(name)
    return free


def write_csv(table: pa.Table, path: str | os.PathLike[str]) -> None:
    """A table as CSV in which no text is a formula."""
    _write_csv(iter([table]), table.schema, os.fspath(path))


def _write_parquet(tables: Iterator[pa.Table], schema: pa.Schema, path: str) -> None:
    with pq.ParquetWriter(path, schema) as writer:
        for table in tables:
            writer.write_table(table)


def _write_csv(tables: Iterator[pa.Table], schema: pa.Schema, path: str) -> None:
    names = _defused(pa.array(schema.names)).to_pylist()
    with open(path, "wb") as file:
        for at, table in enumerate(tables):
            cells = pa.table([_csv_column(column) for column in table.columns], names=names)
            pyarrow.csv.write_csv(cells, file, pyarrow.csv.WriteOptions(include_header=at == 0))


def _csv_column(values: pa.ChunkedArray) -> Any:
    kind = value_type(values.type)
    values = values.cast(kind)
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_nan(values), None, values)
    if is_number_type(kind) or pa.types.is_boolean(kind) or pa.types.is_temporal(kind):
        return values
    if not is_text_type(kind):
        texts = [None if value is None else str(value) for value in values.to_pylist()]
        values = pa.array(texts, pa.large_string())
    return _defused(values)


def _defused(texts: Any) -> Any:
    """An apostrophe before text that a spreadsheet would take for a formula."""
    risky = pc.match_substring_regex(texts, _FORMULA)
    if not pc.any(risky).as_py():
        return texts
    risky = pc.and_not(risky, pc.match_substring_regex(texts, _SIGNED_NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


def _write_xlsx(tables: Iterator[pa.Table], schema: pa.Schema, path: str) -> None:
    import xlsxwriter

    names = schema.names
    with open(path, "wb") as file:
        book = xlsxwriter.Workbook(file, {"constant_memory": True, "use_zip64": True})
        formats = {kind: book.add_format({"num_format": f}) for kind, f in _TIME_FORMATS.items()}
        sheet = book.add_worksheet("clustered")
        sheet.freeze_panes(1, 0)
        rows = (
            row
            for table in tables
            for batch in table.to_batches(max(100_000 // len(names), 1))
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True)
        )
        for at, name in enumerate(names):
            _write_cell(sheet, 0, at, name, formats)
        for number, row in enumerate(rows, start=1):
            for at, value in enumerate(row):
                if value is not None and _write_cell(sheet, number, at, value, formats):
                    raise _too_long(names[at])
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _write_cell(sheet: Any, row: int, column: int, value: Any, formats: dict[Any, Any]) -> int:
    """Write a value in its own type, or as text where a sheet would alter it; 0 if it fitted."""
    if isinstance(value, bool):
        return sheet.write_boolean(row, column, value)
    if isinstance(value, float) and math.isnan(value):
        return 0
    if isinstance(value, float | decimal.Decimal) and math.isfinite(value):
        return sheet.write_number(row, column, value)
    if isinstance(value, int) and abs(value) < _SHEET_LARGEST_INTEGER:
        return sheet.write_number(row, column, value)
    for kind, style in formats.items():
        if isinstance(value, kind):
            early = getattr(value, "year", _SHEET_FIRST_YEAR) < _SHEET_FIRST_YEAR
            if not early and getattr(value, "tzinfo", None) is None:
                return sheet.write_datetime(row, column, value, style)
    return write_text(sheet, row, column, str(value))


def write_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> int:
    """Write text that a sheet will take for nothing else; 0 if it fitted."""
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as markup; in fragments it is escaped.
        fragments = [text[0], text[1], text[2:]]
        return sheet.write_rich_string(row, column, *fragments, *filter(None, [style]))
    return sheet.write_string(row, column, text, style)


def _too_long(name: str) -> InputError:
    return InputError(
        f"Column {name!r} has a cell of more than {_SHEET_CELL_LENGTH:,} characters, "
        "which a sheet cannot hold. Write Parquet or CSV."
    )


_WRITERS = {".parquet": _write_parquet, ".csv": _write_csv, ".xlsx": _write_xlsx}
