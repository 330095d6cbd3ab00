"""KAMILA's two passes over a block.

A row that lacks some numbers has its squared distance scaled up to all columns, and its cost
scaled down again by the share that it has. For normal clusters that is the exact marginal.
The kernels take their centres and level costs as `nearest.by_lane` lays them out.
"""

import math

import numpy as np
from numba import njit

from mixscale.kernels.vectors import LANES, least, load, where_less, zeros
from mixscale.methods.centroid.kamila.radial import N_BINS, bin_of, look_up
from mixscale.methods.centroid.nearest import (
    TILE,
    add_levels,
    by_lane,
    cheapest,
    or_empty,
    squared_distances,
)

_TINY = np.float32(1e-30)  # only guards a division by zero
_LEAST_PROBABILITY = 1e-12  # keeps the cost of a level finite without smoothing


def radius_histogram(
    numeric: np.ndarray,
    centers: np.ndarray,
    weights: np.ndarray,
    row_weights: np.ndarray | None = None,
) -> np.ndarray:
    """Counts of each row's squared distance to its nearest centre."""
    counted = np.empty(0) if row_weights is None else row_weights
    no_levels = np.empty((0, 0), np.float32), np.zeros(1, np.int64)
    means, _, unused = by_lane(centers, *no_levels, np.zeros(len(centers), np.float32))
    return _histogram(numeric, counted, weights, means, unused)


def assign_rows(
    numeric: np.ndarray,
    codes: np.ndarray,
    centers: np.ndarray,
    weights: np.ndarray,
    radial_costs: np.ndarray,
    offsets: np.ndarray,
    level_costs: np.ndarray,
    every: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's cluster by equation 3 of Foss et al. (2016), and minus its score there.

    `every`, a float32 array of shape (n_rows, n_clusters), receives the costs of all clusters.
    """
    tables = by_lane(centers, level_costs, offsets, np.zeros(len(centers), np.float32))
    return _assign(
        numeric, codes, weights, offsets, radial_costs, len(centers), *tables, or_empty(every)
    )


@njit(cache=True, nogil=True)
def level_cost_table(
    counts: np.ndarray, offsets: np.ndarray, weights: np.ndarray, smoothing: float
) -> np.ndarray:
    """Minus each level's weighted log share of each cluster, then a 0 for missing values.

    `smoothing` of every level's share is spread over the others. Without that, a level that a
    cluster lacks would shut its rows out of the cluster for good.
    """
    costs = np.zeros((len(counts), offsets[-1] + 1), np.float32)
    for cluster in range(len(counts)):
        for column in range(len(weights)):
            first, stop, total = offsets[column], offsets[column + 1], 0.0
            for level in range(first, stop):
                total += counts[cluster, level]
            spread = smoothing / max(stop - first - 1, 1)
            for level in range(first, stop):
                share = counts[cluster, level] / total if total > 0 else 1 / (stop - first)
                share = max((1 - smoothing) * share + spread * (1 - share), _LEAST_PROBABILITY)
                costs[cluster, level] = -weights[column] * math.log(share)
    return costs


@njit(cache=True, nogil=True)
def _total(weights: np.ndarray) -> np.float32:
    total = np.float32(0)
    for column in range(len(weights)):
        total += weights[column]
    return total if total > _TINY else _TINY


@njit(cache=True, nogil=True, error_model="numpy")
def _histogram(
    numeric: np.ndarray,
    row_weights: np.ndarray,
    weights: np.ndarray,
    centers: np.ndarray,
    unused: np.ndarray,
) -> np.ndarray:
    histogram, total_weight = np.zeros(N_BINS), _total(weights)
    tile, present = np.empty((TILE, centers.shape[1]), np.float32), np.empty(TILE, np.float32)
    for first in range(0, len(numeric), TILE):
        rows = numeric[first : first + TILE]
        squared_distances(rows, centers, weights, tile, present)
        for row in range(len(rows)):
            best = zeros(tile, LANES) + np.inf
            for lane in range(0, tile.shape[1], LANES):
                found = load(tile, (row, lane), LANES) + load(unused, (0, lane), LANES)
                best = where_less(found, best, found, best)
            if present[row] > 0:
                square = least(best) * (total_weight / present[row])
                histogram[bin_of(square)] += row_weights[first + row] if len(row_weights) else 1.0
    return histogram


@njit(cache=True, nogil=True, error_model="numpy")
def _assign(
    numeric: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    radial_costs: np.ndarray,
    n_clusters: int,
    centers: np.ndarray,
    level_costs: np.ndarray,
    unused: np.ndarray,
    every: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    labels, costs = np.empty(len(numeric), np.int32), np.empty(len(numeric), np.float32)
    tile, present = np.empty((TILE, centers.shape[1]), np.float32), np.empty(TILE, np.float32)
    total_weight = _total(weights)
    for first in range(0, len(numeric), TILE):
        rows = slice(first, first + TILE)
        squared_distances(numeric[rows], centers, weights, tile, present)
        for row in range(min(TILE, len(numeric) - first)):
            if present[row] == total_weight:
                for cluster in range(n_clusters):
                    tile[row, cluster] = look_up(radial_costs, tile[row, cluster])
                continue
            share = present[row] / total_weight
            for cluster in range(n_clusters):
                square = tile[row, cluster] / max(share, _TINY)
                tile[row, cluster] = share * look_up(radial_costs, square)
        add_levels(codes[rows], offsets, level_costs, unused, tile)
        cheapest(tile, labels[rows], costs[rows], every[rows])
    return labels, costs
