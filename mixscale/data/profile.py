"""Out-of-core passes that gather what schema inference needs to know of each column."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from mixscale.data.blocks import block_rows, stretch_rows
from mixscale.data.cells import read_numbers
from mixscale.data.column import Column
from mixscale.data.levels import count_levels
from mixscale.data.limits import MAX_LEVELS
from mixscale.data.scan import RowRange, Scheduler, plan_ranges, run_tasks
from mixscale.data.source import Source
from mixscale.data.values import as_numbers
from mixscale.errors import InputError

Result = TypeVar("Result")
Moments = tuple[float, float, float]

MAX_CODES = 10  # by convention, whole numbers with more distinct values are never codes
_CELLS_PER_TASK = 1 << 21  # a smaller table is profiled sooner than Dask starts
_PROBE_ROWS = 256
# Caps on the cost of the sample that shows each column's shape.
_SAMPLE_ROWS, _MIN_SAMPLE_ROWS, _SAMPLE_CELLS = 10_000, 1_000, 1 << 23


@dataclass
class ColumnProfile:
    """Counts of a column's levels, and for numbers each block's (count, mean, squared deviations).

    Moments are kept by block and joined in block order, so they do not depend on file layout.
    With row weights, a block's count is its total weight, and rows of no weight are left out.
    `levels` is None once there are too many to keep; `examples` then still has the first few.
    """

    levels: Counter[str] | None = field(default_factory=Counter)
    moments: list[Moments] = field(default_factory=list)
    n_present: int = 0
    low: float = np.inf
    high: float = -np.inf
    whole: bool = True
    increasing: bool = True
    _first_levels: tuple[str, ...] = ()
    _sampled: list[np.ndarray] = field(default_factory=list)
    _sampled_weights: list[np.ndarray] = field(default_factory=list)

    @property
    def examples(self) -> Collection[str]:
        return self._first_levels if self.levels is None else self.levels

    @cached_property
    def sample(self) -> np.ndarray:
        """The numbers of the same rows in every column, NaN where missing; all, if they are few."""
        return np.concatenate(self._sampled)

    @cached_property
    def sorted_sample(self) -> np.ndarray:
        values = np.sort(self.sample)
        return values[: values.searchsorted(np.inf)]

    def sorted_weights(self) -> np.ndarray:
        """The weight of each value of `sorted_sample`."""
        if not self._sampled_weights:
            return np.ones(len(self.sorted_sample))
        order = np.argsort(self.sample, kind="stable")[: len(self.sorted_sample)]
        return np.concatenate(self._sampled_weights)[order]

    def inner_range(self, share: float) -> tuple[float, float]:
        """The range of the sample without this share at each end."""
        if not len(values := self.sorted_sample):
            return self.low, self.high
        n_outer = min(math.ceil(share * len(values)), len(values) - 1)
        return values[n_outer], values[-1 - n_outer]

    def level_values(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of a column of few whole numbers, in order, and how often each occurs."""
        pairs = sorted((float(level), count) for level, count in (self.levels or {}).items())
        values, counts = np.array(pairs).reshape(-1, 2).T
        return values, counts

    def add_numbers(
        self, numbers: np.ndarray, size: int, sampled: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        """Take in consecutive blocks of `size` rows, and keep the rows at `sampled`."""
        if weights is not None:
            numbers = np.where(weights > 0, numbers, np.nan)
            self._sampled_weights.append(weights[sampled])
        self._sampled.append(numbers[sampled])
        has_gaps = bool(np.isnan(low := numbers.min()))
        self.moments += _block_moments(numbers, weights, size, has_gaps)
        if has_gaps:
            numbers = numbers[~np.isnan(numbers)]
            if not len(numbers):
                return
            low = numbers.min()
        self.n_present += len(numbers)
        probe = numbers[:_PROBE_ROWS].tolist()
        self.whole = self.whole and probe[0].is_integer() and (numbers == np.rint(numbers)).all()
        self.increasing = self.increasing and self.whole and probe[0] == low > self.high
        self.increasing = self.increasing and bool((numbers[1:] > numbers[:-1]).all())
        self.low, self.high = min(self.low, float(low)), max(self.high, float(numbers.max()))
        if not self.whole or len(set(probe)) > MAX_CODES:
            self.levels = None
        if self.levels is not None:
            self._add_counts(count_levels(pa.chunked_array([numbers])), MAX_CODES)

    def add_levels(self, values: pa.ChunkedArray) -> None:
        if self.levels is None:
            self.n_present += len(values) - values.null_count
        else:
            counts = count_levels(values)
            self.n_present += sum(counts.values())
            self._add_counts(counts, MAX_LEVELS)

    def absorb(self, later: "ColumnProfile") -> None:
        self.moments += later.moments
        self._sampled += later._sampled
        self._sampled_weights += later._sampled_weights
        self.n_present += later.n_present
        self.increasing = self.increasing and later.increasing and later.low > self.high
        self.low, self.high = min(self.low, later.low), max(self.high, later.high)
        self.whole = self.whole and later.whole
        if later.levels is None:
            self._first_levels = tuple(islice(self.examples or later.examples, _PROBE_ROWS))
            self.levels = None
        else:
            self._add_counts(later.levels, MAX_CODES if self.moments else MAX_LEVELS)

    def mean_and_deviation(self) -> tuple[float, float]:
        if len(self.moments) == 1:
            count, mean, squares = self.moments[0]
            return mean, (squares / count) ** 0.5
        counts, means, squared = np.array(self.moments).T
        mean = float((counts * means).sum() / counts.sum())
        spread = squared.sum() + (counts * np.square(means - mean)).sum()
        return mean, float(np.sqrt(spread / counts.sum()))

    def _add_counts(self, counts: Mapping[str, int], limit: int) -> None:
        if self.levels is not None:
            self.levels.update(counts)
            if len(self.levels) > limit:
                self._first_levels = tuple(islice(self.levels, _PROBE_ROWS))
                self.levels = None


class Profiler(NamedTuple):
    """Makes passes over a table. Their results do not depend on the scheduler or the files.

    If it has a `weight`, as in `Schema`, its profiles of numbers are weighted.
    """

    source: Source
    scheduler: Scheduler
    weight: str | None = None
    lightest_weight: float = 1.0

    def profile(
        self, numbers: Sequence[Column], levels: Sequence[str] = ()
    ) -> dict[str, ColumnProfile]:
        """Profile some columns as numbers, transformed and without wild cells; others as levels."""
        if not (n_columns := len(numbers) + len(levels)):
            return {}
        sampled = _sample_rows(self.source.n_rows, len(self.source.schema))
        task = partial(_profile_rows, numbers, levels, sampled, self.weight, self.lightest_weight)
        profiles, *rest = self.over_rows(task, n_columns)
        for later in rest:
            for name, profile in profiles.items():
                profile.absorb(later[name])
        return profiles

    def values_at(self, columns: Sequence[Column], rows: np.ndarray) -> np.ndarray:
        """The numbers in some rows, given in order, as an array of shape (n_rows, n_columns)."""
        return np.vstack(self.over_rows(partial(_values_at, columns, rows), len(columns)))

    def over_rows(
        self, task: Callable[[Source, int, RowRange], Result], n_columns: int
    ) -> list[Result]:
        """`task(source, rows per block, range)` for ranges that cover the table, in order."""
        size = block_rows(self.source.n_rows, n_columns)
        ranges = plan_ranges(self.source, size, 2, stretch_rows(size, n_columns))
        if self.source.n_rows * n_columns <= _CELLS_PER_TASK:
            ranges = [RowRange(0, self.source.n_rows)]
        return run_tasks(partial(task, self.source, size), ranges, self.scheduler)


def weighted_tables(
    source: Source, size: int, rows: RowRange, names: Sequence[str], weight: str | None, unit: float
) -> Iterator[tuple[int, pa.Table, np.ndarray | None]]:
    """Each block's first row number, its cells, and its weights in this unit if there are any."""
    row = rows.start
    for table in source.read(row, rows.stop, size, [*names, weight] if weight else names):
        weights = as_numbers(table[weight], weight, source.name, row) / unit if weight else None
        yield row, table, weights
        row += table.num_rows


def sample_size(n_rows: int, n_columns: int) -> int:
    """How many rows a profile's sample has."""
    return min(max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // n_columns), _MIN_SAMPLE_ROWS), n_rows)


def _block_moments(
    numbers: np.ndarray, weights: np.ndarray | None, size: int, has_gaps: bool
) -> list[Moments]:
    if weights is None and not has_gaps and len(numbers) % size == 0:
        return _plain_moments(numbers.reshape(-1, size))
    found = []
    for rows in (slice(at, at + size) for at in range(0, len(numbers), size)):
        present = ~np.isnan(numbers[rows]) if has_gaps else slice(None)
        if not len(values := numbers[rows][present]):
            continue
        if weights is None:
            found += _plain_moments(values[None])
        else:
            found.append(_weighted_moments(values, weights[rows][present]))
    return found


def _plain_moments(blocks: np.ndarray) -> list[Moments]:
    size = blocks.shape[1]
    means = blocks.sum(axis=1) / size
    deviations = blocks - means[:, None]
    squares = np.square(deviations, deviations).sum(axis=1)
    return [(size, *pair) for pair in zip(means.tolist(), squares.tolist(), strict=True)]


def _weighted_moments(numbers: np.ndarray, weights: np.ndarray) -> Moments:
    total = float(weights.sum())
    mean = float((weights * numbers).sum()) / total
    return total, mean, float((weights * np.square(numbers - mean)).sum())


def _sample_rows(n_rows: int, n_columns: int) -> np.ndarray:
    """One row at random from each of equal stretches; a fixed stride could meet a period."""
    size = sample_size(n_rows, n_columns)
    if n_rows <= size:
        return np.arange(n_rows)
    edges = np.arange(size + 1) * n_rows // size
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _within(rows: np.ndarray, start: int, n_rows: int) -> np.ndarray:
    return rows[slice(*np.searchsorted(rows, (start, start + n_rows)))] - start


def _profile_rows(
    numbers: Sequence[Column],
    levels: Sequence[str],
    sampled: np.ndarray,
    weight: str | None,
    unit: float,
    source: Source,
    size: int,
    rows: RowRange,
) -> dict[str, ColumnProfile]:
    profiles = {name: ColumnProfile() for name in (*(c.name for c in numbers), *levels)}
    stretch = stretch_rows(size, len(profiles))
    for row, table, weights in weighted_tables(source, stretch, rows, list(profiles), weight, unit):
        picked = _within(sampled, row, table.num_rows)
        for column in numbers:
            values = read_numbers(column, table[column.name], source.name, row)
            if column.fences:
                values = np.where(column.is_wild(values), np.nan, values)
            with np.errstate(over="raise"):
                try:
                    values = column.transform(values)
                    profiles[column.name].add_numbers(values, size, picked, weights)
                except FloatingPointError:
                    raise InputError(
                        f"Column {column.name!r} of {source.name} has values too large to scale."
                    ) from None
        for name in levels:
            profiles[name].add_levels(table[name])
    return profiles


def _values_at(
    columns: Sequence[Column], wanted: np.ndarray, source: Source, size: int, rows: RowRange
) -> np.ndarray:
    found = [np.empty((0, len(columns)))]
    if len(_within(wanted, rows.start, rows.stop - rows.start)):
        tables = source.read(rows.start, rows.stop, size, [column.name for column in columns])
        for start, table in zip(range(rows.start, rows.stop, size), tables, strict=False):
            if len(picked := _within(wanted, start, table.num_rows)):
                values = (read_numbers(c, table[c.name], source.name, start) for c in columns)
                found.append(np.column_stack([column[picked] for column in values]))
    return np.vstack(found)
