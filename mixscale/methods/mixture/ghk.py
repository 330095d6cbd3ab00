"""One row under one Gaussian, when part of the row is hidden.

A row's dimensions are put in the order observed (numbers), bounded (a latent behind a level), free
(anything missing). Eliminating the hidden ones from the precision, last first, leaves for each a
row L[j] such that the sum of L[j, i] x[i] over i <= j is standard normal given the earlier ones. So
the bounded ones are drawn in turn within their bounds: the GHK sampler, whose weights give the
region's probability and both moments in one pass. A nominal level's cone needs no more than drawing
the winning latent first and using it as the others' upper bound. Free dimensions are integrated
exactly. The sampler's points run along the lanes of a vector, in single precision.
"""

import math

import numpy as np
from numba import njit

from mixscale.kernels.elementary import LOG_2, exp, frexp, lane_sum, log, sqrt
from mixscale.kernels.normal import truncated_draw
from mixscale.kernels.vectors import (
    INNER,
    LANES,
    add_product,
    least,
    load,
    store,
    where_less,
    zeros,
)

POINT_LANES = 32
"""Points that are drawn together. Each draw waits on the last, so fewer would be hardly quicker."""

_LEAST_PIVOT = 1e-12  # keeps the factor real when rounding makes a pivot negative
_LARGEST_PULL = 1e9  # in deviations; keeps the squares of a wild row within single precision


@njit(**INNER)
def arrange(
    numeric: np.ndarray,
    codes: np.ndarray,
    row: int,
    columns: np.ndarray,
    cuts: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    ceilings: np.ndarray,
) -> tuple[int, int]:
    """Order one row's dimensions and set their bounds; return where the bounded and free begin.

    Where `ceilings[j]` is not -1, the draw at that place is dimension j's upper bound.
    """
    at = 0
    for dimension in range(numeric.shape[1]):
        if numeric[row, dimension] == numeric[row, dimension]:
            order[at] = dimension
            at += 1
    n_observed = at
    for column in range(len(columns)):
        level = codes[row, columns[column, 0]]
        dimension, width = columns[column, 1], columns[column, 2]
        if level < 0:
            continue
        if width == 1:
            cut = columns[column, 3] + level
            order[at], ceilings[at] = dimension, -1
            bounds[at, 0], bounds[at, 1] = cuts[cut], cuts[cut + 1]
            at += 1
            continue
        winner, ceiling = min(level, width) - 1, -1
        if winner >= 0:
            order[at], ceilings[at], ceiling = dimension + winner, -1, at
            bounds[at, 0], bounds[at, 1] = 0.0, np.inf
            at += 1
        for other in range(width):
            if other != winner:
                order[at], ceilings[at] = dimension + other, ceiling
                bounds[at, 0], bounds[at, 1] = -np.inf, 0.0
                at += 1
    first_free = at
    for column in range(len(columns)):
        if codes[row, columns[column, 0]] < 0:
            for other in range(columns[column, 2]):
                order[at] = columns[column, 1] + other
                at += 1
    for dimension in range(numeric.shape[1]):
        if numeric[row, dimension] != numeric[row, dimension]:
            order[at] = dimension
            at += 1
    return n_observed, first_free


@njit(**INNER)
def factorise(precision: np.ndarray, order: np.ndarray, n_observed: int, out: np.ndarray) -> float:
    """Write L below the observed dimensions' own precision; return the hidden block's log det.

    Only the lower triangle of `out` means anything. Its rows are padded to a multiple of `LANES`.
    """
    for i in range(len(order)):
        for j in range(i + 1):
            out[i, j] = precision[np.uint64(order[i]), np.uint64(order[j])]
    log_determinant = 0.0
    for j in range(len(order) - 1, n_observed - 1, -1):
        pivot = max(out[j, j], _LEAST_PIVOT)
        log_determinant += math.log(pivot)
        out[j, j], scale = pivot, 1 / math.sqrt(pivot)
        for i in range(j):
            link = -out[j, i] * scale * scale
            if link != 0:
                for at in range(0, i + 1, LANES):
                    row = add_product(load(out, (i, at), LANES), load(out, (j, at), LANES), link)
                    store(out, (i, at), row)
        for at in range(0, j + 1, LANES):
            store(out, (j, at), load(out, (j, at), LANES) * scale)
    return log_determinant


@njit(**INNER)
def free_covariance(factor: np.ndarray, first: int, out: np.ndarray) -> None:
    """The lower triangle of the free dimensions' covariance, given all the others."""
    for i in range(first, len(factor)):
        for j in range(first, i + 1):
            value = 1 / factor[i, i] if i == j else 0.0
            for earlier in range(first, i):
                value -= factor[i, earlier] * out[max(earlier, j), min(earlier, j)]
            out[i, j] = value / factor[i, i]


@njit(fastmath={"reassoc", "contract"}, **INNER)
def marginal_square(factor: np.ndarray, deviations: np.ndarray, n_observed: int) -> float:
    """The Mahalanobis square of the observed deviations."""
    square = 0.0
    for i in range(n_observed):
        value = 0.5 * factor[i, i] * deviations[i]
        for j in range(i):
            value += factor[i, j] * deviations[j]
        square += value * deviations[i]
    return 2 * square


@njit(**INNER)
def sample(
    factor: np.ndarray,
    deviations: np.ndarray,
    mean: np.ndarray,
    bounds: np.ndarray,
    ceilings: np.ndarray,
    n_observed: int,
    first_free: int,
    stop: int,
    points: np.ndarray,
    log_shares: np.ndarray,
    shifts: np.ndarray,
    draws: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Fill `draws` with deviations, up to dimension `stop`; return log P(region).

    `weights` get the points' shares of that probability. `mean` is in the row's order.
    """
    nothing, largest = zeros(weights, POINT_LANES), -np.inf
    for first in range(0, len(weights), POINT_LANES):
        fractions, logs = nothing + 1.0, load(log_shares, (first,), POINT_LANES)
        for j in range(n_observed, stop):
            pull = 0.0
            for i in range(n_observed):
                pull += factor[j, i] * deviations[i]
            centres = nothing + min(max(pull, -_LARGEST_PULL), _LARGEST_PULL)
            for i in range(n_observed, j):
                centres = add_product(centres, load(draws, (i, first), POINT_LANES), factor[j, i])
            scale, drawn = factor[j, j], nothing
            if j < first_free:
                low, high = (bounds[j, 0] - mean[j]) * scale, (bounds[j, 1] - mean[j]) * scale
                tops = centres + high
                ceiling = ceilings[j]
                if ceiling >= 0:
                    winners = load(draws, (ceiling, first), POINT_LANES)
                    tops = add_product(tops, winners + mean[ceiling], scale)
                uniforms = load(points, (j - n_observed, first), POINT_LANES)
                uniforms = uniforms + shifts[j - n_observed]
                uniforms = where_less(uniforms, 1.0, uniforms, uniforms - 1.0)
                drawn, masses, exponents = truncated_draw(
                    centres + low, tops, uniforms, high - low < np.inf
                )
                fractions, powers = frexp(fractions * masses)
                logs = logs + add_product(exponents, powers, LOG_2)
            store(draws, (j, first), (drawn - centres) * (1 / scale))
        logs = logs + log(fractions)
        store(weights, (first,), logs)
        largest = max(largest, -least(0.0 - logs))
    mass = 0.0
    for first in range(0, len(weights), POINT_LANES):
        shares = exp(load(weights, (first,), POINT_LANES) - largest)
        store(weights, (first,), shares)
        mass += lane_sum(shares)
    for first in range(0, len(weights), POINT_LANES):
        store(weights, (first,), load(weights, (first,), POINT_LANES) * (1 / mass))
    return largest + math.log(mass)


@njit(**INNER)
def centre_draws(
    draws: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    n_observed: int,
    deviations: np.ndarray,
    centred: np.ndarray,
) -> None:
    """Complete `deviations` with the draws' means, and write the draws less those, by dimension.

    `centred` is scaled so that the products of its rows are the hidden dimensions' covariances.
    """
    for j in range(n_observed, len(order)):
        total = zeros(weights, POINT_LANES)
        for at in range(0, len(weights), POINT_LANES):
            drawn = load(draws, (j, at), POINT_LANES)
            total = add_product(total, drawn, load(weights, (at,), POINT_LANES))
        deviations[j] = mean = lane_sum(total)
        for at in range(0, len(weights), POINT_LANES):
            roots = sqrt(load(weights, (at,), POINT_LANES))
            store(centred, (order[j], at), (load(draws, (j, at), POINT_LANES) - mean) * roots)
