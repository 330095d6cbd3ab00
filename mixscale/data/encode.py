"""Turning rows of a source into blocks, as a schema prescribes."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mixscale.data import drift
from mixscale.data.blocks import Block, concatenate, stretch_rows
from mixscale.data.cells import LevelCoder, read_numbers
from mixscale.data.column import CIRCLE_RADIUS, Column, negative_error
from mixscale.data.options import write_options
from mixscale.data.profile import weighted_tables
from mixscale.data.scan import RowRange
from mixscale.data.schema import Schema
from mixscale.data.source import ArrowSource, Source
from mixscale.errors import InputError

# No fitted row is this many deviations out. A new row beyond it is drawn in along its own
# direction, to where float32 can still tell which centre is nearest.
_FARTHEST = 1e5
_TILE_ROWS = 1024  # a transposed copy is quick while its rows stay in the cache
_FEW_COLUMNS = 6  # NumPy copies rows as short as this slowly, so their columns are copied instead


class Encoded(NamedTuple):
    """Blocks, and for each column the number of cells with an unknown level or a wild number.

    For new rows, `unseen` also carries the counts that `drift` takes.
    """

    blocks: list[Block]
    unseen: Counter[str]


def encode_rows(source: Source, schema: Schema, size: int, rows: RowRange) -> Encoded:
    """Read a range of rows and encode it in blocks of `size` rows."""
    unseen: Counter[str] = Counter()
    return Encoded(list(encoded_blocks(source, schema, size, rows, unseen)), unseen)


def encoded_blocks(
    source: Source, schema: Schema, size: int, rows: RowRange, unseen: Counter[str]
) -> Iterator[Block]:
    """The blocks of `encode_rows` as they are read, so that a pass finds them in the cache."""
    inputs = schema.inputs
    coders = {c.name: LevelCoder(c) for c in inputs if c.is_categorical or c.score == "position"}
    stop = rows.start
    names, unit = [column.name for column in inputs], schema.lightest_weight
    # New rows are watched for drift block by block, so that no engine's ranges change the counts.
    step = size if schema.for_new_rows else stretch_rows(size, schema.layout.n_columns)
    for start, table, weights in weighted_tables(source, step, rows, names, schema.weight, unit):
        if schema.total_rows:
            weights = 1.0 - np.isin(start + np.arange(table.num_rows), schema.total_rows)
        codes = _codes(table, schema, coders, unseen)
        numeric, outlying = _numeric(table, schema, coders, codes, source.name, start, unseen)
        if schema.for_new_rows and (n_empty := _count_empty(numeric, codes)):
            unseen[drift.EMPTY_ROWS] += n_empty
        stop += table.num_rows
        yield from Block(_by_row(numeric), _by_row(codes), start, weights, outlying).split(size)
    if stop != rows.stop:
        raise InputError(f"{source.name} changed while it was being read.")


def encode_picked(source: Source, schema: Schema, rows: np.ndarray) -> Block:
    """The rows with these sorted numbers, of which there are some. The others are only read."""
    start, picked = int(rows[0]), []
    for table in source.scan(start, int(rows[-1]) + 1, [column.name for column in schema.inputs]):
        first, last = np.searchsorted(rows, (start, start + table.num_rows))
        picked.append(table.take(rows[first:last] - start))
        start += table.num_rows
    own = ArrowSource(pa.concat_tables(picked), source.name)
    return concatenate(encode_rows(own, schema, len(rows), RowRange(0, len(rows))).blocks)


def count_empty_rows(schema: Schema, source: Source, size: int, rows: RowRange) -> int:
    """How many of these rows have no value in any clustered column."""
    blocks = encode_rows(source, schema, size, rows).blocks
    return sum(_count_empty(block.numeric.T, block.codes.T) for block in blocks)


def _count_empty(numeric: np.ndarray, codes: np.ndarray) -> int:
    is_empty = np.ones(numeric.shape[1], dtype=bool)
    for is_missing in chain((column < 0 for column in codes), map(np.isnan, numeric)):
        if not np.logical_and(is_empty, is_missing, out=is_empty).any():
            return 0
    return int(is_empty.sum())


def _codes(
    table: pa.Table, schema: Schema, coders: Mapping[str, LevelCoder], unseen: Counter[str]
) -> np.ndarray:
    """The level codes, of shape (n_categorical, n_rows)."""
    codes = np.empty((schema.layout.n_categorical, table.num_rows), dtype=np.int16)
    at = 0
    for column in schema.columns:
        if column.kind == "list":
            n_unseen = write_options(
                column, table[column.name], codes[at : at + len(column.levels)]
            )
            at += len(column.levels)
        elif column.is_categorical:
            n_unseen = coders[column.name].write(table[column.name], codes[at])
            at += 1
        else:
            continue
        if n_unseen:
            unseen[column.name] += n_unseen
    if schema.for_new_rows:
        for column, own in zip(schema.categorical, codes, strict=True):
            drift.watch_codes(column, own, unseen)
    return codes


def _by_row(columns: np.ndarray) -> np.ndarray:
    rows = np.empty(columns.shape[::-1], columns.dtype)
    if len(columns) <= _FEW_COLUMNS:
        for at, column in enumerate(columns):
            rows[:, at] = column
        return rows
    for at in range(0, len(rows), _TILE_ROWS):
        rows[at : at + _TILE_ROWS] = columns[:, at : at + _TILE_ROWS].T
    return rows


def _numeric(
    table: pa.Table,
    schema: Schema,
    coders: Mapping[str, LevelCoder],
    codes: np.ndarray,
    origin: str,
    start: int,
    unseen: Counter[str],
) -> tuple[np.ndarray, np.ndarray | None]:
    """The encoded numbers, of shape (n_numeric, n_rows), and `Block.outlying`."""
    numeric = np.empty((schema.layout.n_numeric, table.num_rows), dtype=np.float32)
    wild: dict[int, np.ndarray] = {}
    outlying = np.zeros(table.num_rows, dtype=np.float32)
    at = 0
    with np.errstate(over="ignore"):
        for column in schema.numeric:
            if column.score == "position":
                values = np.empty(table.num_rows)
                if n_unseen := coders[column.name].write(table[column.name], values):
                    unseen[column.name] += n_unseen
                if schema.for_new_rows:
                    drift.watch_codes(column, values, unseen)
                values[values < 0] = np.nan
            else:
                values = read_numbers(column, table[column.name], origin, start)
                if schema.for_new_rows:
                    drift.watch_numbers(column, values, unseen)
            if column.fences and (is_wild := column.is_wild(values)).any():
                wild[at] = is_wild
                unseen[column.name] += int(is_wild.sum())
                far = values[is_wild]
                values = np.where(is_wild, values.clip(column.low, column.high), values)
                outlying[is_wild] += _excess(column, far, values[is_wild]) ** 2
            at += _write_coordinates(column, values, numeric[at:])
    if wild:
        _blank_wild_cells(numeric, codes, wild)
    if numeric.size and _largest(numeric, None) > _FARTHEST:
        np.clip(numeric, -1e38, 1e38, out=numeric)
        numeric *= _FARTHEST / np.fmax(_largest(numeric, 0), _FARTHEST)
    return numeric, outlying if wild else None


def _excess(column: Column, far: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """How far values lie beyond the ends of the range, in encoded units."""
    with np.errstate(invalid="ignore", divide="ignore"):  # a wild value may have no log
        return np.fmin(np.abs(column.encode(far) - column.encode(ends)), _FARTHEST)


def _largest(values: np.ndarray, axis: int | None) -> np.ndarray:
    return np.fmax(np.fmax.reduce(values, axis), -np.fmin.reduce(values, axis))


def _blank_wild_cells(numeric: np.ndarray, codes: np.ndarray, wild: dict[int, np.ndarray]) -> None:
    """Wild cells come drawn in to the column's range, and become missing.

    They stay in a row that is mostly wild, which has too little else to go by, and in one whose
    numbers are several and all wild, which is a distant row and no typo.
    """
    n_wild = np.sum(list(wild.values()), axis=0)
    rows = np.flatnonzero(n_wild)
    n_wild, n_numbers = n_wild[rows], (~np.isnan(numeric[:, rows])).sum(axis=0)
    is_mostly_wild = 2 * n_wild > n_numbers + (codes[:, rows] >= 0).sum(axis=0)
    rows = rows[~is_mostly_wild & (n_wild < np.maximum(n_numbers, 2))]
    for at, is_wild in wild.items():
        numeric[at, rows[is_wild[rows]]] = np.nan


def _write_coordinates(column: Column, values: np.ndarray, out: np.ndarray) -> int:
    """Encode the values into the first rows of `out`; return how many rows they take."""
    if column.period is not None:
        angles = values % column.period * (2 * np.pi / column.period)
        out[0], out[1] = CIRCLE_RADIUS * np.cos(angles), CIRCLE_RADIUS * np.sin(angles)
        return 2
    if column.log_shift is not None:
        if (values < 0).any():
            raise negative_error(column.name)
        values = np.where(values + column.log_shift == 0, column.low, values)
    # As `Column.encode`, without an array of quotients in double precision.
    np.divide(column.transform(values) - column.center, column.scale, out=out[0])
    return 1
