"""How one column's values are spread within each cluster, ready for a page or a plot."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.column import Column
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import segments_of
from mixscale.methods.base.shown_rows import shown_clusters
from mixscale.report.overview import Overview
from mixscale.report.text import amount, is_year, shown
from mixscale.report.traits import typical_values

_MAX_LEVELS = 12  # the rows that fit in a panel
_TAIL = 0.005  # the share of each tail that a histogram folds into its end bin


class Histograms(NamedTuple):
    """A numeric column. Positions are in original units, or their logarithms for a log column.

    Attributes
    ----------
    counts : array of shape (n_clusters, n_bins)
        From the sample. Values beyond the edges count in the end bins.
    ticks : list of (position, label)
    averages : list of str
    average : str
        What those are, such as "median".
    """

    column: Column
    edges: np.ndarray
    counts: np.ndarray
    ticks: list[tuple[float, str]]
    averages: list[str]
    average: str


class LevelShares(NamedTuple):
    """A categorical column: `shares[level, cluster]`, among the rows that have a value.

    An ordinal column that was clustered as a number is counted in the sample; others in all rows.
    """

    column: Column
    levels: list[str]
    shares: np.ndarray


def distributions(
    model: Clusterer, sample: Block, labels: np.ndarray, names: Sequence[str]
) -> list[Histograms | LevelShares]:
    """The named columns, within each of the `shown_clusters`."""
    schema, segments = model.schema_, segments_of(model)
    clusters = shown_clusters(segments.sizes)
    weights = np.ones(len(labels), np.int64) if sample.weights is None else sample.weights
    members = [weights * (labels == cluster) for cluster in clusters]
    wanted = set(names)
    found: dict[str, Histograms | LevelShares] = {}
    values = schema.decode_numeric(sample.numeric)
    view = Overview.of(model)
    for at, column in enumerate(schema.numeric):
        if (name := column.name) in wanted and column.score == "position":
            codes, n_levels = column.nearest_levels(values[name]), len(column.levels)
            tallies = [_count(codes, codes >= 0, own, n_levels) for own in members]
            occurs = np.array(column.counts) > 0
            found[name] = _level_shares(column.as_codes(), np.array(tallies)[:, occurs])
        elif name in wanted:
            average, averages = typical_values(view, at)
            found[name] = _histograms(column, values[name], members, averages[clusters], average)
    for column, start in zip(schema.categorical, schema.layout.offsets, strict=False):
        if column.name in wanted:
            counts = segments.level_counts[clusters, start : start + len(column.levels)]
            found[column.name] = _level_shares(column, counts)
    return [found[name] for name in names]


def round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least * (1 - 1e-9))


def round_ticks(
    low: float, high: float, at_most: int, finest: float = 0.0
) -> list[tuple[float, str]]:
    """Round positions between two unequal values, with their labels."""
    step = round_step(max((high - low) / at_most, finest))
    multiples = range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
    return [(multiple * step, amount(multiple * step, step)) for multiple in multiples]


def _count(
    bins: np.ndarray, is_present: np.ndarray, weights: np.ndarray, n_bins: int
) -> np.ndarray:
    return np.bincount(bins[is_present], weights[is_present], n_bins).astype(weights.dtype)


def _histograms(
    column: Column, values: np.ndarray, members: list[np.ndarray], averages: np.ndarray, kind: str
) -> Histograms:
    ends = np.array([column.low, column.high] if column.period is None else [0, column.period])
    if column.log_shift is not None:
        values, ends = (np.log10(array + column.log_shift) for array in (values, ends))
    elif column.signed_log is not None:
        values, ends = column.transform(values), column.transform(ends)
    is_present = np.isfinite(values)
    edges, finest = _bin_edges(values[is_present], ends)
    width = edges[1] - edges[0]
    # The nudge keeps a value that lies on an edge in its bin, despite the encoding's rounding.
    bins = np.clip(np.searchsorted(edges, values + width / 100) - 1, 0, len(edges) - 2)
    counts = [_count(bins, is_present, own, len(edges) - 1) for own in members]
    if column.unit is not None:
        ticks = _time_ticks(edges[0], edges[-1], column)
    elif column.signed_log is not None:
        ticks = _signed_log_ticks(edges[0], edges[-1], column)
    elif column.log_shift is None:
        ticks = round_ticks(edges[0], edges[-1], 5, finest)
        if is_year(column):
            ticks = [(at, shown(column, at, 1)) for at, _ in ticks]
        if max((len(label) for _, label in ticks), default=0) > 8:
            ticks = ticks[:: max(len(ticks) - 1, 1)]
    else:
        ticks = _log_ticks(edges[0], edges[-1], column.log_shift)
    spread = None if column.is_logged else column.scale
    labels = [shown(column, average, spread) for average in averages]
    return Histograms(column, edges, np.array(counts), ticks, labels, kind)


def _bin_edges(values: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, float]:
    """Round edges about all but the far tails, and the finest step that the values can take."""
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], method="nearest") if len(values) else ends
    if low == high or high - low > 0.7 * (ends[1] - ends[0]):
        low, high = ends
    span = max(high - low, 1e-13 * abs(high), 1e-300)
    step = round_step(span / np.clip(2.5 * np.sqrt(len(values)), 14, 60))
    is_whole = span > 0.5 and np.allclose(values, values.round(), rtol=0, atol=1e-3)
    shift = 0.0
    if is_whole and step <= 1:
        step, shift = 1.0, 0.5
    first, last = (math.floor(end / step + 0.01) for end in (low, high))
    return (first + np.arange(last - first + 2) - shift) * step, float(is_whole)


def _log_ticks(low: float, high: float, shift: float) -> list[tuple[float, str]]:
    powers = round_ticks(low, high, 5, finest=1)
    if len(powers) > 1:
        values = [0.0 if shift and power == 0 else 10**power for power, _ in powers]
    else:
        values = [value for value, _ in round_ticks(10**low - shift, 10**high - shift, 4)]
    return [(math.log10(value + shift), amount(value)) for value in values]


def _time_ticks(low: float, high: float, column: Column) -> list[tuple[float, str]]:
    """Two, as dates are long."""
    places = low + np.array([0.2, 0.8]) * (high - low)
    logs = places if column.log_shift is None else places * np.log(10)
    values = column.decode((logs - column.center) / column.scale)
    return [(at, shown(column, value)) for at, value in zip(places, values, strict=True)]


def _signed_log_ticks(low: float, high: float, column: Column) -> list[tuple[float, str]]:
    """Round values near four evenly spaced positions."""
    marks = column.decode((np.linspace(low, high, 9) - column.center) / column.scale)
    ticks = {}
    for before, value, after in zip(marks[:-1:2], marks[1::2], marks[2::2], strict=True):
        step = round_step(max(min(value - before, after - value) / 2, 1e-300))
        rounded = np.round(value / step) * step
        ticks[float(column.transform(rounded))] = amount(rounded, step)
    return list(ticks.items())


def _reading_order(column: Column, levels: np.ndarray) -> list[int]:
    """Levels in the column's own order, except that nominal codes go by their value."""
    if column.kind != "ordinal":
        with suppress(ValueError):
            return sorted(levels, key=lambda at: float(column.levels[at]))
    return sorted(levels)


def _level_shares(column: Column, counts: np.ndarray) -> LevelShares:
    totals = counts.sum(axis=1)
    shares = counts.T / np.where(totals > 0, totals, np.nan)
    n_levels = len(column.levels)
    if n_levels <= _MAX_LEVELS + 1:
        kept = _reading_order(column, np.arange(n_levels))
        return LevelShares(column, [column.levels[at] for at in kept], shares[kept])
    if column.kind == "ordinal":  # neighbours merge, so that the order stays whole
        runs = np.array_split(np.arange(n_levels), _MAX_LEVELS)
        names = [dict.fromkeys(column.levels[at] for at in run[[0, -1]]) for run in runs]
        merged = np.array([shares[run].sum(axis=0) for run in runs])
        return LevelShares(column, [" to ".join(ends) for ends in names], merged)
    # The levels that weigh most in some cluster, which need not be the commonest overall.
    order = np.argsort(-np.nan_to_num(shares).max(axis=1), kind="stable")
    kept, others = _reading_order(column, order[:_MAX_LEVELS]), order[_MAX_LEVELS:]
    levels = [*(column.levels[at] for at in kept), f"({len(others):,} others)"]
    return LevelShares(column, levels, np.vstack([shares[kept], shares[others].sum(axis=0)]))
