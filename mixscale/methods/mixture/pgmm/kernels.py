"""PGMM's log densities, in the precision of the arrays given. Missing values add nothing.

`scores` is (n_clusters, n_rows padded to a multiple of `TILE`): rows run along the vector lanes.
"""

import math

import numpy as np
from numba import njit

from mixscale.kernels.vectors import (
    INNER,
    KERNEL,
    LANES,
    add_product,
    load,
    nan_to_zero,
    store,
    where_less,
    zeros,
)

TILE = 32
"""Rows that are scored together."""

FACTOR_ROWS = 4
"""Rows of a triangular factor that are applied together; its height is padded to a multiple."""

_HALF_TILE = TILE // 2  # FACTOR_ROWS sums of this width fill half of AVX2's registers
_LEAST_LOG_ODDS = -14.0  # against the best cluster, for any membership: about a millionth
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(10, -1, -1))
_LEAST_PIVOT = 1e-14  # of the column's variance; below it lies only rounding error


@njit(**KERNEL)
def score_levels(
    levels: np.ndarray,
    constants: np.ndarray,
    log_probabilities: np.ndarray,
    missing_starts: np.ndarray,
    missing_places: np.ndarray,
    missing_logs: np.ndarray,
    tile: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Set `scores` to each cluster's constant plus the log probabilities of the row's `levels`.

    The constants count every numeric column, so a missing value gets back half its `missing_logs`.
    Clusters are the last axis of the tables, padded to `LANES`, so a look-up adds one vector.
    `tile` is work space of shape (TILE, len(constants)).
    """
    for first in range(0, scores.shape[1], TILE):
        for group in range(0, len(constants), LANES):
            for lane in range(min(TILE, len(levels) - first)):
                row, total = np.uint64(first + lane), load(constants, (group,), LANES)
                for column in range(levels.shape[1]):
                    total = total + load(log_probabilities, (levels[row, column], group), LANES)
                for absent in range(missing_starts[row], missing_starts[row + np.uint64(1)]):
                    total = add_product(
                        total, load(missing_logs, (missing_places[absent], group), LANES), 0.5
                    )
                store(tile, (lane, group), total)
        for k in range(len(scores)):
            for lane in range(TILE):
                scores[k, np.uint64(first + lane)] = tile[lane, k]


@njit(**KERNEL)
def add_independent(
    numeric: np.ndarray,
    means: np.ndarray,
    factors: np.ndarray,
    tile: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Subtract half the sum of squares of `factors[k] * (row - means[k])`.

    `tile` is work space of shape (n_numeric, TILE).
    """
    for first in range(0, len(numeric), TILE):
        _transpose(numeric, first, tile)
        for k in range(len(scores)):
            squares = zeros(scores, TILE)
            for column in range(len(tile)):
                deviation = load(tile, (column, 0), TILE) - means[k, column]
                standard = nan_to_zero(deviation * factors[k, column])
                squares = add_product(squares, standard, standard)
            store(scores, (k, first), add_product(load(scores, (k, first), TILE), squares, -0.5))


@njit(**KERNEL)
def add_correlated(
    numeric: np.ndarray,
    means: np.ndarray,
    factors: np.ndarray,
    missing_starts: np.ndarray,
    missing_rows: np.ndarray,
    missing_columns: np.ndarray,
    imputed: np.ndarray,
    tile: np.ndarray,
    deviations: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Subtract half the sum of squares of `(row - means[k]) @ factors[k]`, an upper triangle.

    With missing values at their expected deviations, `imputed`, that is the square for the rest.
    `tile` and `deviations` are work space of shape (n_numeric, TILE).
    """
    size = numeric.shape[1]
    for first in range(0, len(numeric), TILE):
        _transpose(numeric, first, tile)
        stop = min(first + TILE, len(numeric))
        for k in range(len(scores)):
            for column in range(size):
                store(deviations, (column, 0), load(tile, (column, 0), TILE) - means[k, column])
            for absent in range(missing_starts[first], missing_starts[stop]):
                at_lane = np.uint64(missing_rows[absent] - first)
                deviations[np.uint64(missing_columns[absent]), at_lane] = imputed[absent, k]
            for lane in range(0, TILE, _HALF_TILE):
                squares = zeros(scores, _HALF_TILE)
                for block in range(factors.shape[2] // FACTOR_ROWS):
                    at = FACTOR_ROWS * block
                    a = b = c = d = zeros(scores, _HALF_TILE)
                    for column in range(min(at + FACTOR_ROWS, size)):
                        deviation = load(deviations, (column, lane), _HALF_TILE)
                        a = add_product(a, deviation, factors[k, column, at])
                        b = add_product(b, deviation, factors[k, column, at + 1])
                        c = add_product(c, deviation, factors[k, column, at + 2])
                        d = add_product(d, deviation, factors[k, column, at + 3])
                    squares = squares + (add_product(a * a, b, b) + add_product(c * c, d, d))
                index = (k, first + lane)
                store(scores, index, add_product(load(scores, index, _HALF_TILE), squares, -0.5))


@njit(**KERNEL)
def to_memberships(scores: np.ndarray, weights: np.ndarray, tile: np.ndarray) -> float:
    """Turn scores into posterior probabilities in place; return the weighted log-likelihood.

    `tile` is work space of shape (2, TILE).
    """
    total = 0.0
    for first in range(0, len(weights), TILE):
        best, mass = load(scores, (0, first), TILE), zeros(scores, TILE)
        for k in range(len(scores)):
            score = load(scores, (k, first), TILE)
            best = where_less(best, score, score, best)
        for k in range(len(scores)):
            log_odds = load(scores, (k, first), TILE) - best
            # exp(x) is exp(x / 16) squared four times, and at x / 16 its series converges quickly.
            reduced, odds = log_odds * (1 / 16), zeros(scores, TILE)
            for coefficient in _EXP_SERIES:
                odds = add_product(coefficient, odds, reduced)
            for _ in range(4):
                odds = odds * odds
            odds = where_less(_LEAST_LOG_ODDS, log_odds, odds, 0.0)
            store(scores, (k, first), odds)
            mass = mass + odds
        reciprocal = 1 / mass
        for k in range(len(scores)):
            store(scores, (k, first), load(scores, (k, first), TILE) * reciprocal)
        store(tile, (0, 0), best)
        store(tile, (1, 0), mass)
        for lane in range(min(TILE, len(weights) - first)):
            total += weights[np.uint64(first + lane)] * (tile[0, lane] + math.log(tile[1, lane]))
    return total


@njit(**INNER)
def _transpose(numeric: np.ndarray, first: int, tile: np.ndarray) -> None:
    for lane in range(min(TILE, len(numeric) - first)):
        for column in range(len(tile)):
            tile[column, lane] = numeric[np.uint64(first + lane), column]


def inverse_cholesky(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each matrix, the lower triangle W with W'W its inverse, and whether it is definite.

    LAPACK's rounding would depend on its number of threads, and it fails for a whole stack at once.
    """
    factors, definite = np.zeros(covariances.shape), np.ones(len(covariances), bool)
    _inverse_cholesky(covariances, factors, definite)
    return factors, definite


@njit(**KERNEL, fastmath={"reassoc", "contract"})
def _inverse_cholesky(covariances: np.ndarray, factors: np.ndarray, definite: np.ndarray) -> None:
    for k in range(len(covariances)):
        for i in range(covariances.shape[1]):
            row, pivot = factors[k, i], covariances[k, i, i]
            least = _LEAST_PIVOT * abs(pivot)
            for j in range(i):
                loading = 0.0
                for at in range(j + 1):
                    loading += factors[k, j, at] * covariances[k, i, at]
                for at in range(j + 1):
                    row[at] -= loading * factors[k, j, at]
                pivot -= loading * loading
            if not pivot > least:
                definite[k], pivot = False, least
            row[i], scale = 1.0, 1 / math.sqrt(pivot)
            for j in range(i + 1):
                row[j] *= scale
