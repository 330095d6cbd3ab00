"""The E-step of a Gaussian mixture in which part of each row is hidden.

A row's dimensions are observed (numbers), bounded (a latent behind a level) or free (anything
missing). Given the observed ones the rest are normal, with the precision's hidden block as their
precision. With that block factored as U U', hidden dimension j given the earlier ones has
deviation 1 / U[j, j], so the bounded ones are drawn in turn within their bounds: the GHK sampler,
whose weights give the region's probability and both moments in one pass. A nominal level's cone
needs no more than drawing the winning latent first and using it as the others' upper bound. Free
dimensions come last and are integrated exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from mixscale.data.blocks import Block
from mixscale.methods.mixture.normal import truncated_draw

_LOG_2PI = math.log(2 * math.pi)
_NEGLIGIBLE = 25.0  # a cluster this far behind in log density holds none of the row
_EDGE = 1e-12


class Regions(NamedTuple):
    """Which latent region each level stands for. Row i describes the i-th column to be drawn.

    Attributes
    ----------
    columns : int64 array of shape (n_columns, 4)
        Position in `Block.codes`, first latent dimension, number of latents, first entry in `cuts`.
        One latent is cut at thresholds. Several are a nominal column's: level 0 means that all are
        negative, level i that latent i - 1 is positive and the largest; later levels are pooled.
    cuts : float64 array
        Each single latent's thresholds, from -inf to inf, end to end.
    """

    columns: np.ndarray
    cuts: np.ndarray


NO_REGIONS = Regions(np.empty((0, 4), np.int64), np.empty(0))
NO_POINTS = np.empty((0, 1))


class Moments(NamedTuple):
    """Each cluster's weighted sums of deviations from its current mean, and of their products."""

    first: np.ndarray
    second: np.ndarray


def add_gaussian(
    block: Block,
    scores: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    regions: Regions = NO_REGIONS,
    points: np.ndarray = NO_POINTS,
    with_moments: bool = True,
) -> Moments:
    """Add each row's log density under each cluster to `scores`, of shape (n_rows, n_clusters).

    The moments are weighted by the posterior that the final scores give. `points` is
    (n_latents, n_points) in the unit cube. For moments it is shifted by row number, so that its
    error averages out over rows; for scores alone it is not, so that a row's place cannot matter.
    """
    moments = Moments(np.zeros_like(means), np.zeros_like(precisions))
    log_determinants = np.linalg.slogdet(precisions)[1]
    shifts = np.sqrt(np.arange(len(points)) + math.pi) * with_moments
    _expect(
        block.numeric,
        block.codes,
        _by_pattern(block, regions),
        block.start,
        scores,
        means,
        precisions,
        log_determinants,
        *regions,
        points,
        shifts,
        with_moments,
        *moments,
    )
    upper = np.triu(moments.second, k=1)
    return moments._replace(second=np.triu(moments.second) + upper.transpose(0, 2, 1))


def _by_pattern(block: Block, regions: Regions) -> np.ndarray:
    """Row order in which those that share their factorisations are neighbours."""
    codes = block.codes[:, regions.columns[:, 0]]
    traits = np.hstack(
        [np.isnan(block.numeric), np.where(regions.columns[:, 2] > 1, codes, codes < 0)]
    )
    if not traits.any():
        return np.arange(block.n_rows)
    hashes = traits @ np.cumprod(np.full(traits.shape[1], 1_000_003, np.int64))
    return np.argsort(hashes, kind="stable")


@njit(cache=True, nogil=True, error_model="numpy")
def _expect(
    numeric: np.ndarray,
    codes: np.ndarray,
    visits: np.ndarray,
    start: int,
    scores: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    log_determinants: np.ndarray,
    columns: np.ndarray,
    cuts: np.ndarray,
    points: np.ndarray,
    shifts: np.ndarray,
    with_moments: bool,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    n_clusters, size = means.shape
    n_points = points.shape[1]
    # `order` lists a row's bounded, then free, then observed dimensions; the rest follow it.
    order, factored = np.empty(size, np.int64), np.full(size + 2, -1, np.int64)
    bounds, ceilings = np.empty((size, 2)), np.empty(size, np.int64)
    ordered = np.empty((n_clusters, size, size))
    free_covariances = np.empty((n_clusters, size, size))
    constants, totals = np.empty(n_clusters), np.empty(n_clusters)
    deviations = np.empty((n_clusters, size))
    draws, weights = np.empty((n_clusters, size, n_points)), np.empty((n_clusters, n_points))
    uniforms, scratch = np.empty_like(points), np.empty((2, n_points))

    for row in visits:
        n_bounded, n_hidden = _arrange(
            numeric[row], codes[row], columns, cuts, order, bounds, ceilings
        )
        changed = factored[size] != n_bounded or factored[size + 1] != n_hidden
        for at in range(size):
            changed |= factored[at] != order[at]
            factored[at] = order[at]
        if changed:
            factored[size], factored[size + 1] = n_bounded, n_hidden
            for k in range(n_clusters):
                log_hidden = _factor(precisions[k], order, n_hidden, ordered[k])
                constants[k] = 0.5 * (
                    log_determinants[k] - log_hidden - (size - n_hidden) * _LOG_2PI
                )
                _free_covariance(ordered[k], n_bounded, n_hidden, free_covariances[k])

        leader = 0
        for k in range(n_clusters):
            for at in range(n_hidden, size):
                deviations[k, at] = numeric[row, order[at]] - means[k, order[at]]
            totals[k] = scores[row, k] + constants[k]
            totals[k] -= 0.5 * _marginal_square(ordered, k, n_hidden, deviations)
            if totals[k] > totals[leader]:
                leader = k

        n_used = n_points if n_bounded else 1
        for at in range(n_bounded):
            shift = (start + row) * shifts[at] % 1.0
            for point in range(n_points):
                value = points[at, point] + shift
                uniforms[at, point] = min(max(value - (value >= 1), _EDGE), 1 - _EDGE)
        best = -np.inf
        for turn in range(n_clusters):
            k = (leader + turn) % n_clusters
            if n_hidden and with_moments and totals[k] < best - _NEGLIGIBLE:
                totals[k] = -np.inf
            elif n_hidden:
                totals[k] += _sample(
                    ordered[k],
                    deviations[k],
                    means[k],
                    order,
                    bounds,
                    ceilings,
                    n_bounded,
                    n_hidden,
                    uniforms,
                    draws[k],
                    weights[k, :n_used],
                    scratch,
                )
            scores[row, k] = totals[k]
            best = max(best, totals[k])
        if not with_moments:
            continue

        mass = 0.0
        for k in range(n_clusters):
            totals[k] = math.exp(totals[k] - best) if totals[k] > best - _NEGLIGIBLE else 0.0
            mass += totals[k]
        for k in range(n_clusters):
            if totals[k] == 0:
                continue
            share = totals[k] / mass
            for i in range(n_hidden):
                deviations[k, i] = _weighted(draws[k, i], weights[k, :n_used], scratch[0])
                for j in range(i + 1):
                    product = _dot(scratch[0, :n_used], draws[k, j])
                    if j >= n_bounded:
                        product += free_covariances[k, i, j]
                    low, high = min(order[i], order[j]), max(order[i], order[j])
                    second[k, low, high] += share * product
            for i in range(size):
                weighted = share * deviations[k, i]
                first[k, order[i]] += weighted
                for j in range(max(i, n_hidden), size):
                    low, high = min(order[i], order[j]), max(order[i], order[j])
                    second[k, np.uint64(low), np.uint64(high)] += weighted * deviations[k, j]


@njit(cache=True, nogil=True)
def _arrange(
    values: np.ndarray,
    levels: np.ndarray,
    columns: np.ndarray,
    cuts: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    ceilings: np.ndarray,
) -> tuple[int, int]:
    """Order one row's dimensions and set their bounds; return the counts of bounded and hidden.

    Where `ceilings[j]` is not -1, the draw at that place is dimension j's upper bound.
    """
    at = 0
    for column in range(len(columns)):
        level, dimension, width = levels[columns[column, 0]], columns[column, 1], columns[column, 2]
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
    n_bounded = at
    for column in range(len(columns)):
        if levels[columns[column, 0]] < 0:
            for other in range(columns[column, 2]):
                order[at] = columns[column, 1] + other
                at += 1
    for dimension in range(len(values)):
        if values[dimension] != values[dimension]:
            order[at] = dimension
            at += 1
    n_hidden = at
    for dimension in range(len(values)):
        if values[dimension] == values[dimension]:
            order[at] = dimension
            at += 1
    return n_bounded, n_hidden


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _factor(precision: np.ndarray, order: np.ndarray, n_hidden: int, out: np.ndarray) -> float:
    """Reorder the precision and replace its hidden block by U; return that block's log det."""
    for i in range(len(order)):
        for j in range(i, len(order)):
            out[i, j] = precision[order[i], order[j]]
    log_determinant = 0.0
    for j in range(n_hidden - 1, -1, -1):
        for i in range(j, -1, -1):
            value = out[i, j]
            for later in range(j + 1, n_hidden):
                value -= out[i, later] * out[j, later]
            out[i, j] = math.sqrt(max(value, _EDGE)) if i == j else value / out[j, j]
        log_determinant += 2 * math.log(out[j, j])
    return log_determinant


@njit(cache=True, nogil=True, error_model="numpy")
def _free_covariance(factor: np.ndarray, first: int, stop: int, out: np.ndarray) -> None:
    """The lower triangle of the free dimensions' covariance, given all the others."""
    for i in range(first, stop):
        for j in range(first, i + 1):
            value = 1 / factor[i, i] if i == j else 0.0
            for earlier in range(first, i):
                value -= factor[earlier, i] * out[max(earlier, j), min(earlier, j)]
            out[i, j] = value / factor[i, i]


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _marginal_square(ordered: np.ndarray, k: int, n_hidden: int, deviations: np.ndarray) -> float:
    """The observed deviations' Mahalanobis square; hidden places get their pull, U^-1 P d."""
    size = deviations.shape[1]
    square = 0.0
    for i in range(size - 1, -1, -1):
        if i >= n_hidden:
            value = 0.5 * ordered[k, i, i] * deviations[k, i]
            for j in range(i + 1, size):
                value += ordered[k, i, j] * deviations[k, j]
            square += 2 * value * deviations[k, i]
        else:
            value = 0.0
            for j in range(n_hidden, size):
                value += ordered[k, i, j] * deviations[k, j]
            for j in range(i + 1, n_hidden):
                value -= ordered[k, i, j] * deviations[k, j]
            deviations[k, i] = value / ordered[k, i, i]
            square -= deviations[k, i] ** 2
    return square


@njit(cache=True, nogil=True, error_model="numpy")
def _sample(
    factor: np.ndarray,
    pulls: np.ndarray,
    mean: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    ceilings: np.ndarray,
    n_bounded: int,
    n_hidden: int,
    uniforms: np.ndarray,
    draws: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Fill `draws` with deviations and `weights` with their shares; return log P(region)."""
    n_points = len(weights)
    centres, exponents = scratch[0], scratch[1]
    for point in range(n_points):
        weights[point], exponents[point] = 1.0, 0.0
    for j in range(n_hidden):
        for point in range(n_points):
            centres[point] = pulls[j]
        for i in range(j):
            link = factor[i, j]
            if link != 0:
                for point in range(n_points):
                    centres[point] += link * draws[i, point]
        scale, deviation = factor[j, j], 1 / factor[j, j]
        if j >= n_bounded:
            for point in range(n_points):
                draws[j, point] = -centres[point] * deviation
            continue
        low, high, ceiling = (
            bounds[j, 0] - mean[order[j]],
            bounds[j, 1] - mean[order[j]],
            ceilings[j],
        )
        gap = mean[order[ceiling]] - mean[order[j]] if ceiling >= 0 else 0.0
        for point in range(n_points):
            top = draws[ceiling, point] + gap if ceiling >= 0 else high
            centre = centres[point]
            draw, mass, exponent = truncated_draw(
                low * scale + centre, top * scale + centre, uniforms[j, point]
            )
            draws[j, point] = (draw - centre) * deviation
            weights[point] *= mass
            exponents[point] += exponent
            if weights[point] < 1e-100:
                exponents[point] += math.log(weights[point])
                weights[point] = 1.0
    largest, total = exponents[0], 0.0
    for point in range(n_points):
        largest = max(largest, exponents[point])
    for point in range(n_points):
        if exponents[point] != largest:
            weights[point] *= math.exp(exponents[point] - largest)
        total += weights[point]
    for point in range(n_points):
        weights[point] /= total
    return largest + math.log(total / n_points)


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _weighted(values: np.ndarray, weights: np.ndarray, out: np.ndarray) -> float:
    total = 0.0
    for at in range(len(weights)):
        out[at] = values[at] * weights[at]
        total += out[at]
    return total


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total
