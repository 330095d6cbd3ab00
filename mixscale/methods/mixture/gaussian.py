"""The E-step of a Gaussian mixture in which part of each row is hidden; see `ghk` for one row."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from mixscale.data.blocks import Block
from mixscale.kernels.elementary import add_folded_product, lane_sum
from mixscale.kernels.vectors import INNER, LANES, add_product, load, round_up, store, zeros
from mixscale.methods.mixture import ghk
from mixscale.methods.mixture.ghk import POINT_LANES

_LOG_2PI = math.log(2 * math.pi)
_NEGLIGIBLE = 16.0  # a cluster this far behind in log density gets no share: e^-16 is 1e-7
_ROWS_PER_FLUSH = 128  # summed in single precision, before they are added to the double sums
_KEY_BITS = 24  # of a row's key come from its values, and the rest from its pattern
_KEY_STEPS = 256  # to a deviation: coarse enough that a change of units seldom changes a key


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


class Moments(NamedTuple):
    """Each cluster's weighted sums of deviations from its current mean, and of their products."""

    first: np.ndarray
    second: np.ndarray


def add_gaussian(
    block: Block,
    scores: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    regions: Regions,
    points: np.ndarray,
    with_moments: bool = True,
) -> Moments:
    """Add each row's log density under each cluster to `scores`, of shape (n_rows, n_clusters).

    The moments are weighted by the rows' weights, and by the posterior that the final scores give.
    `points` is (n_latents, n_points) in the unit cube. For moments it is shifted by a hash of the
    row, so that its error averages out over rows, and a weight acts just as copies would.
    """
    (n_clusters, size), (n_latents, n_points) = means.shape, points.shape
    first, second = (np.zeros((n_clusters, *rows, round_up(size))) for rows in ((), (size,)))
    padded = np.full((n_latents, round_up(n_points, POINT_LANES)), 0.5, np.float32)
    log_shares = np.full(padded.shape[1], -np.inf, np.float32)
    padded[:, :n_points], log_shares[:n_points] = points, -math.log(n_points)
    keys = _keys(block.numeric, block.codes, regions.columns)
    _expect(
        block.numeric,
        block.codes,
        np.ones(block.n_rows) if block.weights is None else block.weights,
        keys,
        np.argsort(keys, kind="stable"),
        scores,
        means,
        precisions,
        np.linalg.slogdet(precisions)[1],
        *regions,
        padded,
        log_shares,
        np.sqrt(np.arange(n_latents) + math.pi) * with_moments,
        with_moments,
        first,
        second,
    )
    lower = np.tril(second[:, :, :size])
    return Moments(first[:, :size], lower + np.tril(lower, -1).transpose(0, 2, 1))


@njit(cache=True, nogil=True)
def _keys(numeric: np.ndarray, codes: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Hashes whose order brings together rows that share factorisations, and then equal rows.

    The part from the values does not depend on the order of the columns.
    """
    keys = np.empty(len(numeric), np.int64)
    for row in range(len(numeric)):
        pattern, values = 0, 0
        for column in range(numeric.shape[1]):
            value = np.float64(numeric[row, column])
            if value == value:
                values += _mixed(round(min(max(value, -1e6), 1e6) * _KEY_STEPS))
            else:
                pattern = _mixed(pattern + column)
        for column in range(len(columns)):
            level = codes[row, columns[column, 0]]
            values = _mixed(values + level)
            pattern = _mixed(pattern + (level if columns[column, 2] > 1 else min(level, 0)))
        keys[row] = pattern << _KEY_BITS | values & (1 << _KEY_BITS) - 1
    return keys


@njit(**INNER)
def _mixed(key: int) -> int:
    key = (key + 0x632BE59BD9B4E019) * 0x2545F4914F6CDD1D
    return key ^ key >> 32


@njit(cache=True, nogil=True, error_model="numpy")
def _expect(
    numeric: np.ndarray,
    codes: np.ndarray,
    row_weights: np.ndarray,
    keys: np.ndarray,
    visits: np.ndarray,
    scores: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    log_determinants: np.ndarray,
    columns: np.ndarray,
    cuts: np.ndarray,
    points: np.ndarray,
    log_shares: np.ndarray,
    strides: np.ndarray,
    with_moments: bool,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    (n_clusters, size, padded), n_points = second.shape, len(log_shares)
    # `order` lists a row's observed, then bounded, then free dimensions; most arrays follow it.
    order, factored = np.empty(size, np.int64), np.zeros(size, np.int64)
    bounds, ceilings, shifts = np.empty((size, 2)), np.empty(size, np.int64), np.empty(size)
    factors, free_covariances = np.zeros(second.shape), np.zeros(second.shape)
    centres, deviations = np.empty((n_clusters, size)), np.empty((n_clusters, size))
    constants, totals, completed = np.empty(n_clusters), np.empty(n_clusters), np.zeros(padded)
    draws = np.zeros((n_clusters, size, n_points), np.float32)
    weights = np.zeros((n_clusters, n_points), np.float32)
    centred, hidden = np.zeros((size, n_points), np.float32), np.empty(size, np.int64)
    spreads = np.zeros((n_clusters, size * (size + 1) // 2, LANES), np.float32)
    visit, n_pending, factored_at = 0, 0, (-1, -1)

    while visit < len(visits):
        row, n_copies = visits[visit], _count_copies(numeric, codes, scores, keys, visits, visit)
        parts = ghk.arrange(numeric, codes, row, columns, cuts, order, bounds, ceilings)
        (n_observed, first_free), changed = parts, parts != factored_at
        for at in range(size):
            changed |= factored[at] != order[at]
            factored[at] = order[at]
        if changed:
            factored_at = parts
            _list_hidden(order, n_observed, hidden)
            for k in range(n_clusters):
                log_hidden = ghk.factorise(precisions[k], order, n_observed, factors[k])
                constants[k] = 0.5 * (log_determinants[k] - log_hidden - n_observed * _LOG_2PI)
                ghk.free_covariance(factors[k], first_free, free_covariances[k])
                for at in range(size):
                    centres[k, at] = means[k, order[at]]

        leader = 0
        for k in range(n_clusters):
            for at in range(n_observed):
                deviations[k, at] = numeric[row, order[at]] - centres[k, at]
            square = ghk.marginal_square(factors[k], deviations[k], n_observed)
            totals[k] = scores[row, k] + constants[k] - 0.5 * square
            if totals[k] > totals[leader]:
                leader = k
        for at in range(first_free - n_observed):
            shift = (keys[row] & (1 << _KEY_BITS) - 1) * strides[at]
            shifts[at] = shift - np.floor(shift)
        best, stop = -np.inf, size if with_moments else first_free
        for turn in range(n_clusters):
            k = leader if turn == 0 else turn - (turn <= leader)
            if stop > n_observed and not (with_moments and totals[k] < best - _NEGLIGIBLE):
                totals[k] += ghk.sample(
                    factors[k],
                    deviations[k],
                    centres[k],
                    bounds,
                    ceilings,
                    n_observed,
                    first_free,
                    stop,
                    points,
                    log_shares,
                    shifts,
                    draws[k],
                    weights[k],
                )
            best = max(best, totals[k])

        weight, mass = 0.0, 0.0
        for k in range(n_clusters if with_moments else 0):
            totals[k] = -np.inf if totals[k] < best - _NEGLIGIBLE else totals[k]
            mass += math.exp(totals[k] - best)
        for copy in range(visit, visit + n_copies):
            weight += row_weights[visits[copy]]
            for k in range(n_clusters):
                scores[visits[copy], k] = totals[k]
        visit, n_pending = visit + n_copies, n_pending + 1
        if not with_moments:
            continue

        for k in range(n_clusters):
            share = weight * math.exp(totals[k] - best) / mass
            if share == 0:
                continue
            ghk.centre_draws(draws[k], weights[k], order, n_observed, deviations[k], centred)
            for at in range(size):
                completed[order[at]] = deviations[k, at]
            _add_products(completed, share, first[k], second[k])
            if first_free > n_observed:
                _add_spread(centred, hidden, size - n_observed, share, spreads[k])
            for i in range(first_free, size):
                for j in range(first_free, i + 1):
                    low, high = min(order[i], order[j]), max(order[i], order[j])
                    second[k, high, low] += share * free_covariances[k, i, j]
        if n_pending == _ROWS_PER_FLUSH or visit == len(visits):
            n_pending = 0
            _flush(spreads, second)


@njit(**INNER)
def _count_copies(
    numeric: np.ndarray,
    codes: np.ndarray,
    scores: np.ndarray,
    keys: np.ndarray,
    visits: np.ndarray,
    visit: int,
) -> int:
    """How many rows, from this visit on, are equal in their values and their prior scores."""
    row = visits[visit]
    for later in range(visit + 1, len(visits)):
        other = visits[later]
        if keys[other] != keys[row]:
            return later - visit
        same = True
        for at in range(numeric.shape[1]):
            one, two = numeric[row, at], numeric[other, at]
            same &= one == two or (one != one and two != two)
        for at in range(codes.shape[1]):
            same &= codes[row, at] == codes[other, at]
        for at in range(scores.shape[1]):
            same &= scores[row, at] == scores[other, at]
        if not same:
            return later - visit
    return len(visits) - visit


@njit(**INNER)
def _list_hidden(order: np.ndarray, n_observed: int, hidden: np.ndarray) -> None:
    """The dimensions that are not observed, ascending as the observed ones do."""
    seen = 0
    for dimension in range(len(order)):
        if seen < n_observed and order[seen] == dimension:
            seen += 1
        else:
            hidden[dimension - seen] = dimension


@njit(**INNER)
def _add_products(values: np.ndarray, share: float, first: np.ndarray, second: np.ndarray) -> None:
    """Add a row to the sums of deviations, and to the lower triangle of their products."""
    for i in range(len(second)):
        weighted = share * values[i]
        first[i] += weighted
        for at in range(0, i + 1, LANES):
            total = add_product(load(second, (i, at), LANES), load(values, (at,), LANES), weighted)
            store(second, (i, at), total)


@njit(**INNER)
def _add_spread(
    centred: np.ndarray, hidden: np.ndarray, n_hidden: int, share: float, spread: np.ndarray
) -> None:
    """Add the draws' covariance to a packed lower triangle, whose lanes are summed only later."""
    for at in range(0, centred.shape[1], POINT_LANES):
        for i in range(n_hidden):
            row = hidden[i]
            own, packed = load(centred, (row, at), POINT_LANES) * share, row * (row + 1) // 2
            for j in range(i + 1):
                cell, other = (packed + hidden[j], 0), load(centred, (hidden[j], at), POINT_LANES)
                store(spread, cell, add_folded_product(load(spread, cell, LANES), own, other))


@njit(**INNER)
def _flush(spreads: np.ndarray, second: np.ndarray) -> None:
    for k in range(len(spreads)):
        for i in range(second.shape[1]):
            for j in range(i + 1):
                cell = k, i * (i + 1) // 2 + j, 0
                second[k, i, j] += lane_sum(load(spreads, cell, LANES))
                store(spreads, cell, zeros(spreads, LANES))
