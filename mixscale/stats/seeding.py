"""Starting partitions, drawn from rows so that column order and level names do not matter.

`spread_partition` seeds mixed rows as they are, and `k_means` takes points and goes on to Lloyd's
steps. With the latter on dummies in the former's place, PGMM lost 0.08 in mean ARI over five seeds
on clusters of uneven size, so both remain.
"""

import numpy as np
from numba import njit

from mixscale.data.blocks import Block
from mixscale.kernels.vectors import (
    INNER,
    load,
    round_up,
    store,
    where_equal,
    where_less,
    widen,
    zeros,
)

_TILE = 32  # rows whose distances to a seed are summed in registers
_LLOYD_STEPS = 6  # a start need not converge, since EM does the rest


def k_means(
    points: np.ndarray, weights: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """The labels after a few of Lloyd's (1982) steps from greedy k-means++ seeds.

    Each seed is the best of 2 + log k rows, drawn with chances w D^2, where D is a row's distance
    from its nearest seed so far (Arthur and Vassilvitskii, 2007). The best leaves the least
    sum(w D^2). scikit-learn's spends longer on checking its input than this does on a start.

    Parameters
    ----------
    points : float32 array of shape (n_rows, n_coordinates)
    weights : array of shape (n_rows,) or (n_runs, n_rows)
        Each run has its own weights, and its own labels in the result.
    """
    shape, weights = weights.shape, np.atleast_2d(weights).astype(np.float32)
    runs, n_rows = np.arange(len(weights)), len(points)
    lengths = np.einsum("ij,ij->i", points, points)
    nearest = np.full(weights.shape, np.inf, np.float32)
    seeds = np.empty((len(runs), n_clusters), np.intp)
    mass = weights.cumsum(axis=1)
    for cluster in range(n_clusters):
        draws = rng.random((len(runs), 2 + int(np.log(n_clusters)) if cluster else 1))
        tried = np.array(
            [np.searchsorted(own, at * own[-1]) for own, at in zip(mass, draws, strict=True)]
        )
        tried = tried.clip(max=n_rows - 1)
        distances = (
            lengths[tried][:, :, None] + lengths - 2 * stacked_product(points[tried], points.T)
        )
        distances = distances.clip(0, nearest[:, None])
        best = np.einsum("rtn,rn->rt", distances, weights).argmin(axis=1)
        seeds[:, cluster], nearest = tried[runs, best], distances[runs, best]
        mass = (nearest * weights).cumsum(axis=1)
    return lloyd(points, weights, points[seeds])[0].reshape(shape)


def lloyd(
    points: np.ndarray, weights: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From `centres` of shape (n_runs, n_clusters, n_features): each run's labels, and its scatter.

    The scatter is the sum of squared distances to the centres, less that to the origin.
    """
    for _ in range(_LLOYD_STEPS):
        closeness = 2 * stacked_product(centres, points.T)
        closeness -= np.square(centres).sum(axis=2, keepdims=True)
        closest = closeness.max(axis=1, keepdims=True)
        members = (closeness == closest) * weights[:, None]
        sizes = members.sum(axis=2, keepdims=True)
        np.divide(stacked_product(members, points), sizes, out=centres, where=sizes > 0)
    return closeness.argmax(axis=1), -np.einsum("rn,rn->r", closest[:, 0], weights)


def stacked_product(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`stack @ matrix` as one product, which BLAS does far faster than one for each layer."""
    n_layers, height, width = stack.shape
    return (stack.reshape(n_layers * height, width) @ matrix).reshape(n_layers, height, -1)


def one_hot(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """From labels of shape (n_runs, n_rows), memberships of shape (n_runs, n_clusters, n_rows)."""
    return (labels[:, None] == np.arange(n_clusters)[:, None]).astype(np.float32)


def whitened(numeric: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(x - mean) (S + 0.001 I)^(-1/2) for each row x, where S is the weighted covariance.

    `numeric` has the shape (n_rows, n_numeric). A missing value counts as 0, its table's mean.
    """
    rows = np.nan_to_num(numeric).astype(np.float64)
    rows -= np.average(rows, axis=0, weights=weights)
    values, vectors = np.linalg.eigh((rows.T * weights) @ rows / weights.sum())
    return rows @ (vectors / np.sqrt(values.clip(0) + 1e-3)) @ vectors.T


def spread_partition(
    rows: Block,
    n_clusters: int,
    rng: np.random.Generator,
    numeric_weights: np.ndarray,
    mismatch_costs: np.ndarray,
    at_random: bool = False,
) -> np.ndarray:
    """Labels by the nearest of `n_clusters` rows, which are chosen as in greedy k-means++.

    The distance is the weighted sum of squared differences plus the cost of each mismatch; a
    missing number counts as its column's mean. Each new seed is the best of a few draws; or,
    `at_random`, any row that differs from the earlier seeds.
    """
    draws = rng.random((n_clusters, 1 if at_random else 2 + int(np.log(n_clusters))))
    costs = np.concatenate([numeric_weights, mismatch_costs]).astype(np.float32)
    weights = np.zeros(round_up(rows.n_rows, _TILE))
    weights[: rows.n_rows] = 1 if rows.weights is None else rows.weights
    tiles = _by_tile(np.ascontiguousarray(rows.numeric), np.ascontiguousarray(rows.codes))
    return _spread(tiles, *rows.numeric.shape, costs, weights, draws, at_random)


@njit(cache=True, nogil=True)
def _by_tile(numeric: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The cells as an array of shape (n_tiles, n_columns, `_TILE`), with 0 for missing numbers."""
    n_rows, n_numeric = numeric.shape
    tiles = np.zeros((-(-n_rows // _TILE), n_numeric + codes.shape[1], _TILE), np.float32)
    for row in range(n_rows):
        tile, lane = np.uint64(row // _TILE), np.uint64(row % _TILE)
        for column in range(n_numeric):
            value = numeric[row, column]
            tiles[tile, column, lane] = value if value == value else np.float32(0)
        for column in range(codes.shape[1]):
            tiles[tile, np.uint64(n_numeric + column), lane] = codes[row, column]
    return tiles


@njit(cache=True, nogil=True)
def _spread(
    tiles: np.ndarray,
    n_rows: int,
    n_numeric: int,
    costs: np.ndarray,
    weights: np.ndarray,
    draws: np.ndarray,
    at_random: bool,
) -> np.ndarray:
    n_trials = draws.shape[1]
    labels, running = np.zeros(n_rows, np.int32), np.empty(n_rows)
    seeds, potentials = np.empty((n_trials, len(costs)), np.float32), np.empty((n_trials, _TILE))
    nearest = np.zeros(len(weights), np.float32)
    trials = np.empty((n_trials, len(weights)), np.float32)
    for cluster in range(len(draws)):
        mass = 0.0
        for row in range(n_rows):
            chance = np.float32(nearest[row] > 0) if at_random else nearest[row]
            mass += weights[row] * chance if cluster else weights[row]
            running[row] = mass
        n_seeds = n_trials if cluster else 1
        for trial in range(n_seeds):
            seed = _first_above(running, draws[cluster, trial] * mass)
            for column in range(len(costs)):
                seeds[trial, column] = tiles[seed // _TILE, column, seed % _TILE]
        _try_seeds(tiles, n_numeric, costs, weights, nearest, seeds[:n_seeds], trials, potentials)
        best, least = 0, np.inf
        for trial in range(n_seeds):
            potential = 0.0
            for lane in range(_TILE):
                potential += potentials[trial, lane]
            if potential < least:
                best, least = trial, potential
        for row in range(n_rows):
            nearer = cluster == 0 or trials[best, row] < nearest[row]
            nearest[row] = trials[best, row] if nearer else nearest[row]
            labels[row] = cluster if nearer else labels[row]
    return labels


@njit(cache=True, nogil=True)
def _first_above(ordered: np.ndarray, value: float) -> int:
    """By bisection; the last place if there is none. Quicker to compile than `searchsorted`."""
    low, high = 0, len(ordered) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if ordered[middle] > value else (middle + 1, high)
    return low


@njit(**INNER)
def _try_seeds(
    tiles: np.ndarray,
    n_numeric: int,
    costs: np.ndarray,
    weights: np.ndarray,
    nearest: np.ndarray,
    seeds: np.ndarray,
    distances: np.ndarray,
    potentials: np.ndarray,
) -> None:
    """Fill a row of `distances` for each seed, and by lane the total that would be left with it."""
    for trial in range(len(seeds)):
        store(potentials, (trial, 0), zeros(potentials, _TILE))
    for tile in range(len(tiles)):
        first = tile * _TILE
        for trial in range(len(seeds)):
            distance = zeros(tiles, _TILE)
            for column in range(n_numeric):
                difference = load(tiles, (tile, column, 0), _TILE) - seeds[trial, column]
                distance += costs[column] * (difference * difference)
            for column in range(np.uint64(n_numeric), np.uint64(len(costs))):
                codes = load(tiles, (tile, column, 0), _TILE)
                distance += where_equal(codes, seeds[trial, column], 0, costs[column])
            store(distances, (trial, first), distance)
            known = load(nearest, (first,), _TILE)
            left = widen(where_less(distance, known, distance, known))
            total = load(potentials, (trial, 0), _TILE) + load(weights, (first,), _TILE) * left
            store(potentials, (trial, 0), total)
