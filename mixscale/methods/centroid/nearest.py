"""Scoring rows against cluster centres, with clusters along the lanes of a vector.

A tile holds the costs of `TILE` rows, and stays in the L1 cache while each term is added. Every
cost is summed in column order, so a row scores the same wherever it stands. Four rows are summed
side by side, to hide the latency of an addition.
"""

import numpy as np
from numba import njit

from mixscale.kernels.vectors import LANES, least, load, store, where_less, zeros
from mixscale.stats.sums import ClusterSums

TILE = 64


@njit(cache=True, nogil=True)
def by_lane(
    centers: np.ndarray, level_costs: np.ndarray, offsets: np.ndarray, prior_costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres, level costs and prior costs with a column for each cluster, in whole vectors.

    A spare lane has an infinite prior cost. The level costs have a row for each vector of clusters,
    which is small enough to stay in the L1 cache, and in it a vector for each level. Each column's
    levels follow a vector of zeros, where the code of a missing value, -1, leads.
    """
    n_clusters, n_columns = len(centers), len(offsets) - 1
    width = (n_clusters + LANES - 1) // LANES * LANES
    means = np.zeros((centers.shape[1], width), np.float32)
    levels = np.zeros((width // LANES, (offsets[-1] + n_columns) * LANES), np.float32)
    priors = np.empty((1, width), np.float32)
    for cluster in range(width):
        priors[0, cluster] = prior_costs[cluster] if cluster < n_clusters else np.inf
    for cluster in range(n_clusters):
        for column in range(centers.shape[1]):
            means[column, cluster] = centers[cluster, column]
        for column in range(n_columns):
            for level in range(offsets[column], offsets[column + 1]):
                at = (level + column + 1) * LANES + cluster % LANES
                levels[cluster // LANES, at] = level_costs[cluster, level]
    return means, levels, priors


def centers_of(segments: ClusterSums) -> np.ndarray:
    """The clusters' means as float32; the table's mean, 0, where a cluster has no value."""
    return (segments.sums / np.maximum(segments.present, 1e-300)).astype(np.float32)


def with_missing_level(level_costs: np.ndarray) -> np.ndarray:
    """Costs of shape (n_clusters, total levels), with a last column of 0 for missing values."""
    table = np.zeros((len(level_costs), level_costs.shape[1] + 1), dtype=np.float32)
    table[:, :-1] = level_costs
    return table


@njit(cache=True, nogil=True)
def squared_distances(
    numeric: np.ndarray,
    centers: np.ndarray,
    weights: np.ndarray,
    tile: np.ndarray,
    present: np.ndarray,
) -> None:
    """Fill `tile` with weighted squared distances to `centers` (by lane), over the values present.

    `present` gets the weight of those values.
    """
    last = len(numeric) - 1
    for row in range(0, len(numeric), 4):
        second, third = np.uint64(min(row + 1, last)), np.uint64(min(row + 2, last))
        fourth = np.uint64(min(row + 3, last))
        for lane in range(0, tile.shape[1], LANES):
            a = b = c = d = zeros(tile, LANES)
            for column in range(numeric.shape[1]):
                center, weight = load(centers, (column, lane), LANES), weights[column]
                difference = numeric[np.uint64(row), column] - center
                a += weight * difference * difference
                difference = numeric[second, column] - center
                b += weight * difference * difference
                difference = numeric[third, column] - center
                c += weight * difference * difference
                difference = numeric[fourth, column] - center
                d += weight * difference * difference
            store(tile, (row, lane), a)
            store(tile, (second, lane), b)
            store(tile, (third, lane), c)
            store(tile, (fourth, lane), d)
    total_weight = np.float32(0)
    for column in range(len(weights)):
        total_weight += weights[column]
    for row in range(len(numeric)):
        present[row] = total_weight
        if tile[row, 0] == tile[row, 0]:
            continue
        # The row has missing values, which made its sums NaN.
        for lane in range(0, tile.shape[1], LANES):
            a, found = zeros(tile, LANES), np.float32(0)
            for column in range(numeric.shape[1]):
                value, own = numeric[row, column], weights[column]
                own = own if value == value else np.float32(0)
                value = value if value == value else np.float32(0)
                difference = value - load(centers, (column, lane), LANES)
                a += own * difference * difference
                found += own
            store(tile, (row, lane), a)
            present[row] = found


@njit(cache=True, nogil=True)
def add_levels(
    codes: np.ndarray,
    offsets: np.ndarray,
    level_costs: np.ndarray,
    prior_costs: np.ndarray,
    tile: np.ndarray,
) -> None:
    """Add `prior_costs`, and those of each row's levels, to `tile`. Both are by lane."""
    last = len(codes) - 1
    for group in range(len(level_costs)):
        lane = group * LANES
        prior = load(prior_costs, (0, lane), LANES)
        for row in range(0, len(codes), 4):
            second, third = np.uint64(min(row + 1, last)), np.uint64(min(row + 2, last))
            fourth = np.uint64(min(row + 3, last))
            a, b = load(tile, (row, lane), LANES) + prior, load(tile, (second, lane), LANES) + prior
            c = load(tile, (third, lane), LANES) + prior
            d = load(tile, (fourth, lane), LANES) + prior
            for column in range(codes.shape[1]):
                at = (offsets[column] + column + 1) * LANES
                a += load(level_costs, (group, at + codes[np.uint64(row), column] * LANES), LANES)
                b += load(level_costs, (group, at + codes[second, column] * LANES), LANES)
                c += load(level_costs, (group, at + codes[third, column] * LANES), LANES)
                d += load(level_costs, (group, at + codes[fourth, column] * LANES), LANES)
            store(tile, (row, lane), a)
            store(tile, (second, lane), b)
            store(tile, (third, lane), c)
            store(tile, (fourth, lane), d)


_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)[None]


@njit(cache=True, nogil=True)
def cheapest(tile: np.ndarray, labels: np.ndarray, costs: np.ndarray, every: np.ndarray) -> None:
    """Record each row's first cheapest cluster and its cost; and all costs, if `every` has room."""
    for row in range(len(labels)):
        best = zeros(tile, LANES) + np.inf
        numbers = chosen = load(_LANE_NUMBERS, (0, 0), LANES)
        for lane in range(0, tile.shape[1], LANES):
            found = load(tile, (row, lane), LANES)
            chosen = where_less(found, best, numbers, chosen)
            best = where_less(found, best, found, best)
            numbers += LANES
        cost = least(best)
        costs[row] = cost
        labels[row] = np.int32(least(where_less(cost, best, numbers, chosen)))
    for row in range(len(every)):
        for cluster in range(every.shape[1]):
            every[row, cluster] = tile[row, cluster]


def nearest_prototype(
    numeric: np.ndarray,
    codes: np.ndarray,
    centers: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    level_costs: np.ndarray,
    prior_costs: np.ndarray,
    every: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's cheapest prototype, and its cost: squared differences, prior and levels.

    `every`, a float32 array of shape (n_rows, n_prototypes), receives all the costs.
    """
    tables = by_lane(centers, level_costs, offsets, prior_costs)
    return _nearest(numeric, codes, weights, offsets, *tables, or_empty(every))


def or_empty(every: np.ndarray | None) -> np.ndarray:
    """An array with no rows in place of None, so that a kernel is compiled only once."""
    return np.empty((0, 0), np.float32) if every is None else every


@njit(cache=True, nogil=True)
def _nearest(
    numeric: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    centers: np.ndarray,
    level_costs: np.ndarray,
    prior_costs: np.ndarray,
    every: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    labels, costs = np.empty(len(numeric), np.int32), np.empty(len(numeric), np.float32)
    tile, present = np.empty((TILE, centers.shape[1]), np.float32), np.empty(TILE, np.float32)
    for first in range(0, len(numeric), TILE):
        rows = slice(first, first + TILE)
        squared_distances(numeric[rows], centers, weights, tile, present)
        add_levels(codes[rows], offsets, level_costs, prior_costs, tile)
        cheapest(tile, labels[rows], costs[rows], every[rows])
    return labels, costs
