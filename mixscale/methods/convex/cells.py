"""Keeping the graph from falling apart into the cells of a few categorical columns."""

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import EXACT_ROWS, Reach, choose_reach, expected_crossing

_LEAST_CROSSING = 0.3
_NUMERIC_POOL = 400
_LOWERING = 0.7
_MAX_LOWERINGS = 16


def lowered_gamma(
    gamma: float,
    rows: Block,
    layout: Layout,
    weights: np.ndarray,
    seed: int,
    n_neighbors: int | None,
    pool_size: int | None,
    scales: np.ndarray | None = None,
) -> tuple[float, Reach]:
    """Lower `gamma` until enough edges cross categories, lest the clusters be the cells."""
    gower = Gower.of(layout, weights, scales, gamma)
    reach = choose_reach(rows, gower, seed, n_neighbors, pool_size)
    for attempt in range(_MAX_LOWERINGS):
        lowered = gamma * _LOWERING**attempt
        gower = Gower.of(layout, weights, scales, lowered)
        if expected_crossing(rows, gower, reach, seed) >= _LEAST_CROSSING:
            return lowered, reach
        if n_neighbors is None and pool_size is None and rows.n_rows > EXACT_ROWS:
            # A small pool has not helped, and it would blur the shapes that the numbers form.
            reach = reach._replace(pool_size=_NUMERIC_POOL)
    return gamma, reach  # the numbers themselves keep the categories apart
