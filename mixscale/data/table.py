"""A file as the typed pandas frame that the command line would cluster."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixscale.data.cells import LevelCoder, read_numbers
from mixscale.data.column import Column
from mixscale.data.infer.columns import describe_columns
from mixscale.data.per.rows import one_row_per_key, with_key_notes
from mixscale.data.readers import open_source, stated
from mixscale.data.readers.parts import conform
from mixscale.data.scan import threaded_scheduler
from mixscale.data.schema import Overrides, column_names
from mixscale.data.source import Code, ReadOptions, Source
from mixscale.data.times import as_times
from mixscale.data.values import as_numbers, is_number_type, is_text_type, value_type


def read_table(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    header_rows: int | None = None,
    sheet: str | None = None,
    na: str | float | Sequence[Any] | Mapping[str, Any] = (),
    numeric: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    ordinal: Mapping[str, Sequence[Any]] | None = None,
    ignore: Sequence[str] | None = None,
    query: str | None = None,
    per: str | None = None,
    as_of: str | date | None = None,
) -> pd.DataFrame:
    """Read a table as `mixscale fit` does.

    Parameters
    ----------
    path : str or path
        A text, Parquet, Feather, workbook, SPSS, Stata, SAS, ARFF or JSON Lines file; or a folder,
        glob or URL; a Delta or Iceberg table; or a PostgreSQL, SQLite or DuckDB database.
    sep, decimal, encoding : str, optional
        A text file's field separator, decimal mark and encoding. Detected by default.
    header : int, optional
        The header's line, counted from 1; or 0 for a file without one.
    header_rows : int, optional
        How many rows the header has, as in a survey export. Detected by default.
    sheet : str, optional
        A workbook's sheet.
    na : str, number, mapping, or a sequence of them
        Further values that mean missing. Words match by spelling, and numbers by value. A mapping
        gives those of single columns: `{"age": [-1, 99]}`.
    numeric, categorical, ordinal, ignore : optional
        As for the estimators. Ignored columns are left out.
    query : str, optional
        The SELECT to run on a database. It is needed unless there is only one table.
    per : column name, optional
        Return one row of features for each value of this key, which becomes the index. `path` may
        then also be a frame.
    as_of : date or "YYYY-MM-DD", optional
        With `per`, the day from which time is counted back; by default the table's latest.

    Returns
    -------
    pandas.DataFrame
        Numbers stay numbers, and text that is clustered becomes a category with its levels merged.
        Identifiers, dates and free text are kept; an estimator sets them aside again.
        `attrs["notices"]` lists the reader's decisions. The frame also carries these options: a
        fit on it follows the overrides, and its model reads new files likewise.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = (path := Path(folder, "pay.csv")).write_text("age;pay\\n31;1,5\\n45;-9\\n52;2,5")
    ...     read_table(path, na="-9")["pay"].tolist()
    [1.5, nan, 2.5]
    """
    overrides = Overrides.of(numeric, categorical, ordinal, ignore=ignore)
    markers = _codes(na)
    options = ReadOptions(sep, decimal, encoding, header, sheet, markers, header_rows=header_rows)
    options = replace(options, query=query, per=per, as_of=None if as_of is None else str(as_of))
    options, scheduler = overrides.read_options(options), threaded_scheduler(pa.cpu_count())
    source = open_source(path, options)
    overrides = overrides.for_structs(source)
    source, overrides = one_row_per_key(source, overrides, options, lambda rows: scheduler)
    schema = with_key_notes(describe_columns(source, overrides, scheduler), source)
    kept = [column for column in schema.columns if column.name not in overrides.ignore]
    table = pa.concat_tables(source.scan(0, source.n_rows, schema.names))
    # Text that is about to become a category may as well stay coded.
    coded = {column.name for column in kept if column.levels and not _is_derived(column)}
    fields = zip(source.schema, source.stored_schema, strict=True)
    wanted = (a if a.name in coded and is_text_type(b.type) else b for a, b in fields)
    table = conform(table, pa.schema(wanted))
    typed = {column.name: _typed(table[column.name], column, source, overrides) for column in kept}
    frame = pa.table(typed).to_pandas()
    labels = [name for name in source.index_columns if name in frame]
    if labels:
        # Row numbers that another program wrote carry nothing; row names do.
        is_count = all(name.startswith(("Unnamed", "...")) for name in labels) and per is None
        is_count &= all(pa.types.is_integer(table[name].type) for name in labels)
        frame = frame.drop(columns=labels) if is_count else frame.set_index(labels)
    frame.attrs["notices"] = list(schema.notices)
    stated.attach(frame, source, overrides, kept)
    return frame


def _codes(na: Any) -> tuple[Code, ...]:
    if isinstance(na, Mapping):
        return tuple((str(name), code) for name in na for code in column_names(na[name]))
    if isinstance(na, list | tuple):
        return tuple(code for item in na for code in _codes(item))
    return column_names(na)


def _is_derived(column: Column) -> bool:
    """Whether the fit works out what it clusters from the cells, which must stay as they are."""
    return column.unit is not None or bool(column.tick_box) or column.kind == "list"


def _typed(values: pa.ChunkedArray, column: Column, source: Source, overrides: Overrides) -> Any:
    stored = value_type(values.type)
    if column.unit is not None and not pa.types.is_temporal(stored):
        return pa.array(as_times(column, read_numbers(column, values, source.name, 0)))
    if _is_derived(column):
        return values
    if column.notation or column.missing_codes:
        return pa.array(read_numbers(column, values, source.name, 0), from_pandas=True)
    if column.is_numeric and column.score != "position":
        is_plain = pa.types.is_integer(values.type) or pa.types.is_floating(values.type)
        return values if is_plain else as_numbers(values, column.name, source.name, 0)
    is_code = stored == values.type and not is_text_type(stored)
    is_stated = column.name in (*overrides.categorical, *overrides.ordinal)
    if not column.levels or (is_code and not is_stated):
        return values
    codes = np.empty(len(values), dtype=np.int16)
    LevelCoder(column).write(values, codes)
    levels = pa.array(column.levels).cast(stored if is_number_type(stored) else pa.string())
    return pa.DictionaryArray.from_arrays(codes, levels, codes < 0, column.kind == "ordinal")
