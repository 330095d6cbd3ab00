"""The rules that set `gamma`, the weight of the categorical part."""

import numpy as np
from scipy.special import xlogy

from mixscale.data.blocks import Block, Layout
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import EXACT_ROWS, Reach, choose_reach, expected_crossing
from mixscale.methods.common.dummies import describe_rows, level_shares

DISPERSION_RULES = ("loss", "distance", "gini", "mode")
_LEAST_CROSSING = 0.3
_NUMERIC_POOL = 400
_LOWERING = 0.7
_MAX_LOWERINGS = 16


def balanced_gamma(rule: str, rows: Block, layout: Layout, weights: np.ndarray) -> float:
    """h_num / (h_num + h_cat), where h is the weighted mean dispersion of a type's columns."""
    numeric_weights, categorical_weights = np.split(weights, [layout.n_numeric])
    whole = describe_rows(rows, layout)
    shares = np.split(level_shares(whole.level_counts, layout)[0], layout.offsets[1:-1])
    numeric = whole.deviations[0] / np.maximum(whole.present[0], 1)
    if rule == "loss":
        numeric, categorical = numeric / 2, [-xlogy(p, p).sum() for p in shares]
    elif rule == "mode":
        categorical = [1 - p.max() for p in shares]
    else:
        categorical = [1 - p @ p for p in shares]
    if rule == "distance":
        gaps = np.array([_mean_gap(column) for column in rows.numeric.T])
        numeric = gaps / np.maximum(layout.high - layout.low, 1e-300)
    h_numeric = np.average(numeric, weights=numeric_weights)
    total = h_numeric + np.average(categorical, weights=categorical_weights)
    return float(h_numeric / total) if total > 0 else 0.5


def lowered_gamma(
    gamma: float,
    rows: Block,
    layout: Layout,
    weights: np.ndarray,
    seed: int,
    n_neighbors: int | None,
    pool_size: int | None,
) -> tuple[float, Reach]:
    """Lower `gamma` until enough edges cross categories, lest the clusters be the cells."""
    gower = Gower.of(layout, weights, gamma=gamma)
    reach = choose_reach(rows, gower, seed, n_neighbors, pool_size)
    for attempt in range(_MAX_LOWERINGS):
        lowered = gamma * _LOWERING**attempt
        gower = Gower.of(layout, weights, gamma=lowered)
        if expected_crossing(rows, gower, reach, seed) >= _LEAST_CROSSING:
            return lowered, reach
        if n_neighbors is None and pool_size is None and rows.n_rows > EXACT_ROWS:
            # A small pool has not helped, and it would blur the shapes that the numbers form.
            reach = reach._replace(pool_size=_NUMERIC_POOL)
    return gamma, reach  # the numbers themselves keep the categories apart


def _mean_gap(values: np.ndarray) -> float:
    """The mean absolute difference over all pairs."""
    ordered = np.sort(values[~np.isnan(values)]).astype(np.float64)
    count = len(ordered)
    return 2 * float(ordered @ np.arange(1 - count, count, 2)) / max(count, 1) ** 2
