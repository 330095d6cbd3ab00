"""Rows that are totals of other rows, such as "World" among countries, or a subtotal.

Three searches propose a row and its sum: the rows next to it, the rows at a level of a category,
and half or a third of the whole column. A proposal is taken only if the numbers agree in more
digits than chance allows, given how many proposals there were.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mixscale.data.cells import LevelCoder
from mixscale.data.column import Column
from mixscale.data.profile import ColumnProfile
from mixscale.data.readers.parts import quoted
from mixscale.data.source import Source
from mixscale.data.values import is_text_type, value_type

_MIN_ROWS = 10
_MIN_MEMBERS = 3  # a convention: one row is twice another too often, in orders and price lists
_MAX_SHARE = 1 / 3  # of the rows, that can be totals
_MIN_DISTINCT = 0.6  # in a column whose values repeat more, sums agree by chance
_FALSE_ALARMS = 1e-4  # a bound on the chance of taking a row for a total, in each search
_MAX_LAYERS = 4  # the rows themselves, two levels of subtotals, and a grand total
_MAX_COLUMNS, _MAX_CATEGORIES, _ANCHORS, _LARGEST_ROWS = 12, 8, 3, 20  # caps on the cost
_NEARLY = 0.05  # a published total also counts members that the table lacks
_GRAND_TOTAL = re.compile(
    r"(?i)(grand |world )?total|world|all( \w+)?|gesamt|insgesamt|monde|mundo"
)


class _Amounts(NamedTuple):
    """The columns that could add up, the most skewed first.

    Attributes
    ----------
    values : array of shape (n_rows, n_columns)
        With 0 for a missing value.
    steps : array of shape (n_columns,)
        The place of each column's last digit.
    """

    values: np.ndarray
    steps: np.ndarray

    def agree(self, totals: np.ndarray, sums: np.ndarray, n_tries: float) -> np.ndarray:
        """Whether each row of `totals` equals that of `sums`; both have shape (n, n_columns).

        By chance, the two would differ by a tenth of their size or more. So a difference d has a
        chance of at most p = 20 max(d, step) / total. The columns' p are multiplied, each raised by
        the number of columns, since any may be the ones that add up; Bonferroni's bound does the
        rest.
        """
        differences = np.maximum(np.abs(totals - sums), np.maximum(self.steps, 1e-9 * totals))
        with np.errstate(divide="ignore", invalid="ignore"):
            surprises = np.log(totals / (20 * differences * len(self.steps)))
        return np.fmax(surprises, 0).sum(axis=1) > math.log(n_tries / _FALSE_ALARMS)


def find_totals(
    source: Source, columns: Sequence[Column], profiles: Mapping[str, ColumnProfile]
) -> np.ndarray:
    """The numbers of the rows that are totals. Only a table that was sampled whole is searched."""
    texts = [c for c in columns if is_text_type(value_type(source.schema.field(c.name).type))]
    # A total has a label.
    amounts = _amounts(columns, profiles, source.n_rows) if texts else None
    if amounts is None:
        return np.empty(0, dtype=np.int64)
    categories = _codes(source, [column for column in columns if column.is_categorical])
    is_total = np.zeros(source.n_rows, dtype=bool)
    for codes in categories:
        is_total[_of_levels(amounts, codes)] = True
    is_total |= _without_category(amounts, categories, is_total)
    for search in (_of_neighbours, _of_layer) * (_MAX_LAYERS - 1):
        rows = np.flatnonzero(~is_total)
        if len(rows) > _MIN_MEMBERS:
            is_total[rows[search(amounts._replace(values=amounts.values[rows]))]] = True
        if search is _of_layer and not is_total.any():
            break
    is_total[_up_to_named_total(amounts, source, texts)] = True
    return np.flatnonzero(is_total & (is_total.mean() <= _MAX_SHARE))


def totals_notice(
    source: Source, columns: Sequence[Column], rows: np.ndarray, left_out: bool
) -> str:
    """Name the rows by the column of text that tells most of them apart."""
    columns = sorted(columns, key=lambda column: column.kind != "ignored")
    names = [c.name for c in columns if is_text_type(value_type(source.schema.field(c.name).type))]
    cells = _whole(source, names).take(rows[::-1]).to_pydict()
    labels = max(([*dict.fromkeys(filter(None, own))] for own in cells.values()), key=len)
    numbers = ", ".join(f"{row + 1:,}" for row in rows[:3]) + (", ..." if len(rows) > 3 else "")
    found = f"Row {numbers} is a total" if len(rows) == 1 else f"Rows {numbers} are totals"
    found += f" of other rows: {quoted(labels)}." if labels else " of other rows."
    if left_out:
        return f"{found} Totals get a label, but do not shape the clusters or count in their sizes."
    return (
        f"{found} Remove totals, or give them a weight of zero; without weights, `segment` and "
        "AutoCluster leave them out of the fit."
    )


class WithoutRows(Source):
    """A small table without some of its rows."""

    def __init__(self, source: Source, rows: np.ndarray) -> None:
        for name in Source.__annotations__:
            setattr(self, name, getattr(source, name))
        self._source = source
        self.kept = np.delete(np.arange(source.n_rows), rows)
        self.n_rows, self.portable = len(self.kept), False

    @property
    def stored_schema(self) -> pa.Schema:
        return self._source.stored_schema

    def scan(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        kept = self.kept[start:stop]
        tables = self._source.scan(int(kept[0]), int(kept[-1]) + 1, columns)
        yield pa.concat_tables(tables).take(kept - kept[0])


def _amounts(
    columns: Sequence[Column], profiles: Mapping[str, ColumnProfile], n_rows: int
) -> _Amounts | None:
    skews = {}
    for column in columns:
        if column.kind == "numeric" and column.unit is None and column.low >= 0:
            profile = profiles[column.name]
            values = profile.sorted_sample
            if len(profile.sample) == n_rows and len(values) >= _MIN_ROWS:
                median = values[len(values) // 2]
                is_varied = np.count_nonzero(np.diff(values)) >= _MIN_DISTINCT * len(values)
                if is_varied and values[-1] >= _MIN_MEMBERS * median > 0:
                    skews[column.name] = len(values) * np.log(values[-1] / median)
    names = sorted(skews, key=lambda name: (-skews[name], name))[:_MAX_COLUMNS]
    if not names:
        return None
    values = np.nan_to_num(np.column_stack([profiles[name].sample for name in names]))
    # A column that is another in a different unit is no further evidence.
    ranks = values.argsort(axis=0, kind="stable").argsort(axis=0)
    is_copy = np.triu(np.atleast_2d(np.corrcoef(ranks.T)) > 0.9999, 1).any(axis=0)
    values = values[:, ~is_copy]
    return _Amounts(values, np.array([_last_digit(column) for column in values.T]))


def _last_digit(values: np.ndarray) -> float:
    """The largest power of ten of which all values are multiples; 0 if they have many decimals."""
    some = values[values > 0][:50]
    powers = 10.0 ** np.arange(9, -7, -1)
    multiples = some / powers[:, None]
    is_whole = (np.abs(multiples - np.rint(multiples)) < 1e-9 * multiples).all(axis=1)
    return float(powers[is_whole.argmax()]) if is_whole.any() else 0.0


def _whole(source: Source, names: Sequence[str]) -> pa.Table:
    (table,) = source.read(0, source.n_rows, source.n_rows, names)
    return table


def _codes(source: Source, columns: Sequence[Column]) -> np.ndarray:
    """The level codes of some categories, of shape (n_columns, n_rows)."""
    columns = sorted(columns, key=lambda column: -len(column.levels))[:_MAX_CATEGORIES]
    codes = np.empty((len(columns), source.n_rows), dtype=np.int16)
    if columns:
        table = _whole(source, [column.name for column in columns])
        for column, own in zip(columns, codes, strict=True):
            LevelCoder(column).write(table[column.name], own)
    return codes


def _nearest(ordered: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place, in sorted values, of the one nearest each wanted value."""
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)


def _of_levels(amounts: _Amounts, codes: np.ndarray) -> np.ndarray:
    """The rows that equal the sum of a level's rows, whether or not they have that level."""
    values, sizes = amounts.values, np.bincount(codes + 1)
    sums = np.column_stack([np.bincount(codes + 1, column) for column in values.T])
    sums = sums[1:][sizes[1:] >= _MIN_MEMBERS]
    levels = np.flatnonzero(sizes[1:] >= _MIN_MEMBERS)
    found = [np.empty(0, dtype=np.int64)]
    for anchor in range(min(_ANCHORS, values.shape[1])):
        order = np.argsort(values[:, anchor], kind="stable")
        for is_member in (False, True):
            wanted = sums / 2 if is_member else sums
            rows = order[_nearest(values[order, anchor], wanted[:, anchor])]
            agrees = amounts.agree(values[rows], wanted, len(values) * len(sizes))
            found.append(rows[agrees & ((codes[rows] == levels) == is_member)])
    return np.concatenate(found)


def _without_category(
    amounts: _Amounts, categories: np.ndarray, is_total: np.ndarray
) -> np.ndarray:
    """The rows that lack a category, as the totals found do, if they are as large as totals.

    Such totals overlap, as "Euro area" and "High income" do, so their members are not known.
    """
    sizes = amounts.values[:, 0]
    for is_blank in sorted(categories < 0, key=np.count_nonzero) if is_total.any() else ():
        is_shared = is_blank[is_total].all() and is_blank.mean() <= _MAX_SHARE
        if is_shared and _are_large(sizes[is_blank], sizes[~is_blank]):
            return is_blank
    return is_total


def _are_large(sizes: np.ndarray, plain_sizes: np.ndarray) -> bool:
    return bool(np.median(sizes) > np.quantile(plain_sizes, 0.9))


def _of_neighbours(amounts: _Amounts) -> np.ndarray:
    """The rows that equal the sum of a run of rows just above them, or just below."""
    n_rows = len(amounts.values)
    rows, found = np.arange(n_rows), []
    for side in (1, -1):
        values = amounts.values[::side]
        before = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
        n_filled = np.append(0, np.cumsum(values.any(axis=1)))
        for anchor in range(min(_ANCHORS, values.shape[1])):
            starts = _nearest(before[:, anchor], before[:-1, anchor] - values[:, anchor])
            agrees = amounts.agree(values, before[:-1] - before[starts], 10 * n_rows)
            found.append(rows[::side][agrees & (n_filled[:-1] - n_filled[starts] >= _MIN_MEMBERS)])
    return np.concatenate(found)


def _of_layer(amounts: _Amounts) -> np.ndarray:
    """The fewest large rows that add up to 1/m of all rows: one of the table's m layers.

    The largest rows are tried in every combination, as two halves that meet in the middle.
    """
    values = amounts.values
    most = int(_MAX_SHARE * len(values))
    order = np.argsort(-values[:, 0], kind="stable")
    top = order[: min(_LARGEST_ROWS, len(values) // 2 * 2)]
    half = len(top) // 2
    subsets = (np.arange(1 << half)[:, None] >> np.arange(half) & 1).astype(bool)
    first, second = subsets @ values[top[:half]], subsets @ values[top[half:]]
    by_sum = np.argsort(second[:, 0], kind="stable")
    leading = np.cumsum(values[order[:most]], axis=0)
    found = []
    for n_layers in range(2, _MAX_LAYERS + 1):
        layer = values.sum(axis=0) / n_layers
        if len(counts := np.flatnonzero(amounts.agree(leading, layer, 10 * len(values)))):
            found.append(order[: counts[0] + 1])
        partners = by_sum[_nearest(second[by_sum, 0], layer[0] - first[:, 0])]
        for at in np.flatnonzero(amounts.agree(first + second[partners], layer, 4.0**half)):
            found.append(top[np.append(subsets[at], subsets[partners[at]])])
    return min((rows for rows in found if len(rows) <= most), key=len, default=order[:0])


def _up_to_named_total(amounts: _Amounts, source: Source, texts: Sequence[Column]) -> np.ndarray:
    """The largest row, if it is called a total and the first rows nearly add up to it.

    The rows between those and it would count twice, so they are totals too, if they are large.
    """
    values = amounts.values
    row = int(np.bincount(values.argmax(axis=0)).argmax())
    before = np.cumsum(values[:row, values[row] > 0], axis=0) / values[row, values[row] > 0]
    n_close = ((before > 1 - _NEARLY) & (before <= 1)).sum(axis=1)
    if row < _MIN_MEMBERS or n_close.max() < min(2, values.shape[1]):
        return np.empty(0, dtype=np.int64)
    (cells,) = source.read(row, row + 1, 1, [column.name for column in texts])
    labels = filter(None, cells.to_pylist()[0].values())
    if not any(_GRAND_TOTAL.fullmatch(label.strip()) for label in labels):
        return np.empty(0, dtype=np.int64)
    first = np.flatnonzero(n_close == n_close.max())[-1] + 1
    are_totals = _are_large(values[first : row + 1, 0], values[:first, 0])
    return np.arange(first if are_totals else row, row + 1)
