"""Wild cells: a few values that lie far beyond a gap which no tail of the column explains.

Sort the values by their distance from the median, d(1) >= d(2) >= ... In a Pareto tail of index g,
j log(d(j) / d(j+1)) is exponential with mean g, and lighter tails give less. So g is estimated
from the values inside a gap, and the j values outside it are wild if the gap is far too wide for
that g. A heavy tail thus widens its own fences.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mixscale.data.cells import read_numbers
from mixscale.data.column import Column
from mixscale.data.infer.missing_codes import is_usual_code
from mixscale.data.profile import ColumnProfile, Profiler
from mixscale.data.scan import RowRange
from mixscale.data.source import Source
from mixscale.data.times import time_text

_MIN_RATIO = 4.0  # of distances across the gap; a slipped decimal point usually gives more
_MIN_SPACING = 7.0  # in tail indices: a Pareto tail leaves so wide a gap once in e^7 = 1,100
_TAIL_SIZES = (5, 50)  # the index rests on a sixth of the values, within these bounds
_MIN_ORDINARY = 10  # fewer values away from the median show no tail to compare with
_MIN_SEGMENT = 3  # a convention: one or two distant rows are not a segment
_OUTER_SHARE = 0.01  # a row is extreme in another column if it is among this share at one end
_SEGMENT_CHANCE = 0.01  # how often stray cells may pass for a segment


class Cells(NamedTuple):
    """Some cells of one column, the farthest from its median first."""

    rows: np.ndarray
    values: np.ndarray

    def at(self, which: np.ndarray | slice) -> "Cells":
        return Cells(self.rows[which], self.values[which])


class Extremes(NamedTuple):
    """A column's fences, and the fitted cells outside them."""

    fences: tuple[float, float]
    wild: Cells | None = None


def find_extremes(
    profiler: Profiler, columns: Sequence[Column], profiles: Mapping[str, ColumnProfile]
) -> dict[str, Extremes]:
    """Fences for each column with enough values. Only a gap in the sample costs another pass."""
    found, suspects = {}, {}
    for column in columns:
        profile = profiles[column.name]
        if len(values := profile.sorted_sample) < _MIN_ORDINARY:
            continue
        median = float(values[(len(values) - 1) // 2])
        distances = np.abs(values - median)
        distances[::-1].sort()
        distances[0] = max(profile.high - median, median - profile.low)
        distances = distances[: np.count_nonzero(distances)]
        if len(distances) < _MIN_ORDINARY:
            continue
        n_tail = int(min(max(len(distances) // 6, _TAIL_SIZES[0]), _TAIL_SIZES[1]))
        found[column.name] = Extremes(_fences(median, _limit(distances, 0, n_tail)))
        if len(_gaps(distances, _few(profile.n_present))):
            suspects[column.name] = (column, median, n_tail)
    if not suspects:
        return found

    size = _few(profiler.source.n_rows) + _TAIL_SIZES[1] + 1
    medians = [
        (column, median, _floor(profiles[name], median, size))
        for name, (column, median, _) in suspects.items()
    ]
    parts = profiler.over_rows(partial(_farthest_cells, medians, size), len(medians))
    outside = {}
    for at, (name, (_, median, n_tail)) in enumerate(suspects.items()):
        cells = _farthest([part[at] for part in parts], median, size)
        distances = np.abs(cells.values - median)
        n_wild = _count_wild(distances, _few(profiles[name].n_present), n_tail)
        outside[name] = cells, n_wild
    segments = _in_segments(profiler, columns, profiles, outside)
    for name, (cells, n_wild) in outside.items():
        _, median, n_tail = suspects[name]
        distances = np.abs(cells.values - median)
        limit = _limit(distances, n_wild, n_tail)
        if (members := segments.get(name)) is not None:
            inner = np.abs(members.values - median).max()
            n_wild = int(np.count_nonzero(distances > _MIN_RATIO * inner))
            limit = _MIN_RATIO * inner
        elif n_wild:
            limit = min(limit, math.sqrt(distances[n_wild - 1]) * math.sqrt(distances[n_wild]))
        found[name] = Extremes(_fences(median, limit), cells.at(slice(n_wild)) if n_wild else None)
    return found


def wild_cells_notice(column: Column, wild: Cells) -> str:
    """Name the first few cells. Rows are counted from 1, without the header."""
    first = np.argsort(wild.rows)[:5]
    text = partial(time_text, column) if column.unit else _number_text
    cells = ", ".join(f"{text(wild.values[at])} in row {wild.rows[at] + 1:,}" for at in first)
    more = f" and {len(wild.rows) - len(first):,} more" if len(wild.rows) > len(first) else ""
    lies, was = ("lies", "was") if len(wild.rows) == 1 else ("lie", "were")
    return (
        f"In {column.name!r}, {cells}{more} {lies} far outside the other values "
        f"({text(column.low)} to {text(column.high)}), and {was} treated as missing."
    )


def _number_text(value: float) -> str:
    return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.12g}"


def _few(n_values: int) -> int:
    """The most wild cells in a column, by convention: 6 of 150, 50 of 10,000, 0.2% of many."""
    return int(max(math.sqrt(n_values) / 2, n_values / 500))


def _floor(profile: ColumnProfile, median: float, size: int) -> float:
    """A distance that well over `size` cells reach, so that workers need return no nearer one."""
    distances = np.sort(np.abs(profile.sorted_sample - median))[::-1]
    rank = 2 * size * len(distances) // profile.n_present + _TAIL_SIZES[1]
    return float(distances[rank]) if rank < len(distances) else 0.0


def _fences(median: float, limit: float) -> tuple[float, float]:
    return median - float(limit), median + float(limit)


def _gaps(distances: np.ndarray, most: int) -> np.ndarray:
    """Each number of values, up to `most`, that lie beyond a wide gap."""
    top = distances[: min(most, len(distances) - _MIN_ORDINARY) + 1]
    return (top[:-1] > _MIN_RATIO * top[1:]).nonzero()[0] + 1


def _tail_index(distances: np.ndarray, n_outside: int, n_tail: int) -> float:
    """Hill's estimator, from the values inside a gap."""
    logs = np.log(distances[n_outside : n_outside + n_tail + 1])
    ranks = np.arange(n_outside + 1.0, n_outside + len(logs))
    return float(ranks @ (logs[:-1] - logs[1:])) / len(ranks)


def _count_wild(distances: np.ndarray, most: int, n_tail: int) -> int:
    if len(distances) <= _MIN_ORDINARY:
        return 0
    for count in _gaps(distances, most)[::-1]:
        spacing = count * math.log(distances[count - 1] / distances[count])
        if spacing > _MIN_SPACING * _tail_index(distances, count, n_tail):
            return int(count)
    return 0


def _limit(distances: np.ndarray, n_wild: int, n_tail: int) -> float:
    """The distance beyond which one more value would be wild."""
    spacing = _MIN_SPACING * _tail_index(distances[n_wild:], 0, n_tail)
    return float(distances[n_wild]) * max(_MIN_RATIO, math.exp(min(spacing, 100)))


def _farthest(parts: Sequence[Cells], median: float, size: int) -> Cells:
    """The `size` farthest cells. Ties go by row, so that the cut into parts changes nothing."""
    cells = Cells(*map(np.concatenate, zip(*parts, strict=True)))
    distances = np.abs(cells.values - median)
    kept = np.flatnonzero(distances > 0)
    if len(kept) > size:
        kept = kept[distances[kept] >= np.partition(distances[kept], -size)[-size]]
    return cells.at(kept[np.lexsort((cells.rows[kept], -distances[kept]))[:size]])


def _farthest_cells(
    medians: Sequence[tuple[Column, float, float]],
    size: int,
    source: Source,
    step: int,
    rows: RowRange,
) -> list[Cells]:
    found = [Cells(np.empty(0, np.int64), np.empty(0))] * len(medians)
    tables = source.read(rows.start, rows.stop, step, [column.name for column, *_ in medians])
    for start, table in zip(range(rows.start, rows.stop, step), tables, strict=False):
        for at, (column, median, floor) in enumerate(medians):
            values = read_numbers(column, table[column.name], source.name, start)
            far = np.flatnonzero(np.abs(values - median) >= floor)
            found[at] = _farthest([found[at], Cells(start + far, values[far])], median, size)
    return found


def _in_segments(
    profiler: Profiler,
    columns: Sequence[Column],
    profiles: Mapping[str, ColumnProfile],
    outside: Mapping[str, tuple[Cells, int]],
) -> dict[str, Cells]:
    """The far cells whose rows are extreme together in a second column too: a real segment."""
    candidates = {}
    for name, (cells, n_wild) in outside.items():
        far = cells.at(np.flatnonzero([not is_usual_code(v) for v in cells.values[:n_wild]]))
        if len(far.rows) >= _MIN_SEGMENT:
            candidates[name] = far
    if not candidates or len(columns) < 2:
        return {}
    rows = np.unique(np.concatenate([far.rows for far in candidates.values()]))
    if len(profiles[columns[0].name].sample) == profiler.source.n_rows:
        values = np.array([profiles[column.name].sample for column in columns])[:, rows].T
    else:
        values = profiler.values_at(columns, rows)
    names = np.array([column.name for column in columns])

    @cache
    def inner_ranges(share: float) -> np.ndarray:
        return np.array([profiles[column.name].inner_range(share) for column in columns])

    segments = {}
    for name, far in candidates.items():
        share = _OUTER_SHARE + len(far.rows) / profiler.source.n_rows
        others = names != name
        ends = inner_ranges(share)[others]
        theirs = values[np.searchsorted(rows, far.rows)][:, others]
        is_extreme = np.hstack([theirs < ends[:, 0], theirs > ends[:, 1]])
        counts = is_extreme.sum(axis=0)
        together = int(counts.max())
        log_chance = math.log(len(counts) * math.comb(len(far.rows), together))
        log_chance += together * math.log(share)
        if together >= _MIN_SEGMENT and log_chance < math.log(_SEGMENT_CHANCE):
            segments[name] = far.at(is_extreme[:, counts.argmax()])
    return segments
