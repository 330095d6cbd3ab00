"""Ordinal columns, under the adjacent-categories logit model.

All clusters share a column's shape, and each tilts it: log p(level) = shape[level] + slope * level,
less a constant. A normal on the levels' positions would instead spend clusters on that shape.
"""

import math

import numpy as np
from numba import njit

from mixscale.data.blocks import Block, Layout
from mixscale.kernels.vectors import INNER, KERNEL

_MAX_ROUNDS = 100  # in one M-step; the next M-step goes on from there
_TOLERANCE = 1e-5  # a round's greatest change in any cluster's mean level, at which to stop
_TINY = 1e-300


def ordered_columns(layout: Layout) -> tuple[int, ...]:
    """The categorical columns whose order can count: those of three or more levels."""
    return tuple(np.flatnonzero(layout.ordinal & (layout.n_levels > 2)).tolist())


def with_positions(rows: Block, layout: Layout) -> tuple[Block, Layout]:
    """The same rows with those columns among the numbers, as standardised positions."""
    if not (moved := list(ordered_columns(layout))):
        return rows, layout
    positions = np.ma.masked_less(rows.codes[:, moved], 0)
    positions = (positions - positions.mean(axis=0)) / positions.std(axis=0)
    positions = positions.astype(np.float32).filled(np.nan)
    kept = ~np.isin(np.arange(layout.n_categorical), moved)
    unbounded = np.full(len(moved), np.inf)
    wider = layout.only(np.ones(layout.n_numeric, bool), kept)._replace(
        numeric_names=(*layout.numeric_names, *(layout.categorical_names[at] for at in moved)),
        low=np.append(layout.low, -unbounded),
        high=np.append(layout.high, unbounded),
    )
    parts = np.hstack([rows.numeric, positions]), rows.codes[:, kept]
    numeric, codes = map(np.ascontiguousarray, parts)
    return rows._replace(numeric=numeric, codes=codes), wider


def fit_ordered(counts: np.ndarray, log_probabilities: np.ndarray) -> np.ndarray:
    """One column's likeliest log probabilities, found from earlier ones of the same form.

    Both arguments are (n_strata, n_levels, n_clusters). Each stratum has a shape of its own.
    """
    logs = np.array(log_probabilities, order="C")
    sizes, level_totals = (np.ascontiguousarray(counts.sum(axis=axis)) for axis in (1, 2))
    level_sums = np.einsum("slk,l->k", counts, np.arange(counts.shape[1]))
    _ascend(sizes, level_totals, level_sums, logs, np.exp(logs))
    return logs


@njit(**KERNEL)
def _ascend(
    sizes: np.ndarray,
    level_totals: np.ndarray,
    level_sums: np.ndarray,
    logs: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    """Scale the shapes to the levels' totals, and move the slopes towards the clusters' sums."""
    n_strata, n_levels, n_clusters = logs.shape
    for _ in range(_MAX_ROUNDS):
        for stratum in range(n_strata):
            for level in range(n_levels):
                expected = _TINY
                for k in range(n_clusters):
                    expected += sizes[stratum, k] * probabilities[stratum, level, k]
                change = math.log(level_totals[stratum, level] / expected)
                for k in range(n_clusters):
                    logs[stratum, level, k] += change
        worst = 0.0
        for k in range(n_clusters):
            gradient, curvature, size = level_sums[k], _TINY, 0.0
            for stratum in range(n_strata):
                mean, variance = _tilt(logs, probabilities, stratum, k, 0.0)
                gradient -= sizes[stratum, k] * mean
                curvature += sizes[stratum, k] * variance
                size += sizes[stratum, k]
            # Newton's step, damped so that it cannot overshoot however the curvature grows.
            step = math.log1p(abs(gradient) / curvature * (n_levels - 1)) / (n_levels - 1)
            for stratum in range(n_strata):
                _tilt(logs, probabilities, stratum, k, math.copysign(step, gradient))
            worst = max(worst, abs(gradient) / size)
        if worst < _TOLERANCE:
            return


@njit(**INNER)
def _tilt(
    logs: np.ndarray, probabilities: np.ndarray, stratum: int, k: int, slope: float
) -> tuple[float, float]:
    """Add to one distribution's slope and normalise it; return its mean and variance."""
    n_levels, peak, total, mean, variance = logs.shape[1], -math.inf, 0.0, 0.0, 0.0
    for level in range(n_levels):
        logs[stratum, level, k] += slope * level
        peak = max(peak, logs[stratum, level, k])
    for level in range(n_levels):
        probabilities[stratum, level, k] = math.exp(logs[stratum, level, k] - peak)
        total += probabilities[stratum, level, k]
    for level in range(n_levels):
        logs[stratum, level, k] -= peak + math.log(total)
        probabilities[stratum, level, k] /= total
        mean += level * probabilities[stratum, level, k]
    for level in range(n_levels):
        variance += (level - mean) ** 2 * probabilities[stratum, level, k]
    return mean, variance
