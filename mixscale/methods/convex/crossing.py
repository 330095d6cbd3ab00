"""Keeping the graph from falling apart into the combinations of a few columns' levels."""

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import EXACT_ROWS, NeighborBudget, choose_budget, expected_crossing

_LEAST_CROSSING = 0.3  # graphs were seen to split by category at a quarter or less
_NUMERIC_POOL = 400  # the largest pool that never split the MIDACC experiments by category
_LOWERING = 0.7  # the grid of gammas: each this share of the last, down to 1/200 of the first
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
) -> tuple[float, NeighborBudget]:
    """Lower `gamma` until enough edges cross categories; otherwise the graph splits by category."""
    gower = Gower.of(layout, weights, scales, gamma)
    budget = choose_budget(rows, gower, seed, n_neighbors, pool_size)
    for attempt in range(_MAX_LOWERINGS):
        lowered = gamma * _LOWERING**attempt
        gower = Gower.of(layout, weights, scales, lowered)
        if expected_crossing(rows, gower, budget, seed) >= _LEAST_CROSSING:
            return lowered, budget
        if n_neighbors is None and pool_size is None and rows.n_rows > EXACT_ROWS:
            # A small pool has not helped, and it would blur the shapes that the numbers form.
            budget = budget._replace(pool_size=_NUMERIC_POOL)
    return gamma, budget  # the numbers themselves keep the categories apart
