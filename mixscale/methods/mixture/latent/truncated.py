"""Each level's probability and its latents' moments, where latents are independent.

An interval has closed forms. So has a nominal column's first level, a product of intervals. Given
the winning latent, its other levels are such products too, which leaves one integral to quadrature.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from mixscale.methods.mixture.gaussian import Regions

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_REACH = 6.0  # deviations past the highest mean, beyond which a winner has a chance of 1e-9
_FAR = 1e3  # stands for an infinite threshold, whose density times itself would be undefined


class LevelTables(NamedTuple):
    """For each cluster, what every level implies. Levels lie end to end in the order of `Regions`.

    Attributes
    ----------
    starts : int64 array of shape (n_columns + 1,)
        Where each column's levels begin.
    log_probabilities : array of shape (n_clusters, n_levels)
    levels, dimensions : int64 arrays of shape (n_pairs,)
        Every pair of a level and one of its column's latents.
    first, second : arrays of shape (n_clusters, n_pairs)
        The latent's expected deviation from the cluster's mean, and its square, given the level.
    """

    starts: np.ndarray
    log_probabilities: np.ndarray
    levels: np.ndarray
    dimensions: np.ndarray
    first: np.ndarray
    second: np.ndarray


def level_tables(
    means: np.ndarray, variances: np.ndarray, regions: Regions, n_nodes: int
) -> LevelTables:
    """A nominal column's latents have variance 1, and its integral has `n_nodes` nodes."""
    _, firsts, widths, first_cuts = regions.columns.T
    single = widths == 1
    n_levels = np.where(single, np.diff(first_cuts, append=len(regions.cuts)) - 1, widths + 1)
    starts = np.append(0, np.cumsum(n_levels))
    log_probabilities = np.empty((len(means), starts[-1]))

    levels, dimensions = np.flatnonzero(single.repeat(n_levels)), firsts.repeat(single * n_levels)
    cuts = regions.cuts.clip(-_FAR, _FAR)
    low, high = cuts[regions.cuts < np.inf], cuts[regions.cuts > -np.inf]
    centres, deviations = means[:, dimensions], np.sqrt(variances[:, dimensions])
    log_probabilities[:, levels], first, second = _interval(
        (low - centres) / deviations, (high - centres) / deviations
    )
    parts: list[tuple[np.ndarray, ...]] = [
        (levels, dimensions, first * deviations, second * deviations**2)
    ]

    for width in np.unique(widths[~single]):
        levels = starts[:-1][widths == width, None] + np.arange(width + 1)
        dimensions = firsts[widths == width, None] + np.arange(width)
        log_probabilities[:, levels], *moments = _cones(means[:, dimensions], n_nodes)
        pairs = levels.repeat(width), dimensions.repeat(width + 1, axis=0).ravel()
        parts.append((*pairs, *(moment.reshape(len(means), -1) for moment in moments)))
    return LevelTables(starts, log_probabilities, *map(np.hstack, zip(*parts, strict=True)))


def _interval(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log mass, mean and mean square of a standard normal between the bounds a and b.

    With the mass Z = Phi(b) - Phi(a), the mean is (phi(a) - phi(b)) / Z, and the mean square is
    1 + (a phi(a) - b phi(b)) / Z. All five arrays have one shape.
    """
    # Only the lower tail keeps its precision, so an interval that leans upwards is mirrored.
    up_to, below = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    log_mass = up_to + np.log(np.maximum(-np.expm1(below - up_to), np.finfo(float).tiny))
    at_low, at_high = (np.exp(_log_density(bound) - log_mass) for bound in (low, high))
    return log_mass, at_low - at_high, 1 + low * at_low - high * at_high


def _cones(means: np.ndarray, n_nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From means (..., width): log probabilities (..., level), and moments (..., level, latent)."""
    nodes, node_weights = _legendre(n_nodes)
    span = np.maximum(means.max(axis=-1), 0)[..., None, None] + _REACH
    # The first node is 0, which bounds all the latents of the first level.
    z_scores = span * np.append(0, nodes) - means[..., None]
    log_below = log_ndtr(z_scores)
    log_all, log_hazards = log_below.sum(axis=-2, keepdims=True), _log_density(z_scores) - log_below
    log_wins = (log_all + log_hazards)[..., 1:] + np.log(span * node_weights)
    peaks = log_wins.max(axis=-1, keepdims=True)
    node_shares = np.exp(log_wins - peaks)
    masses = node_shares.sum(axis=-1, keepdims=True)
    node_shares /= masses

    def moments(as_loser: np.ndarray, as_winner: np.ndarray) -> np.ndarray:
        losing = node_shares @ as_loser[..., 1:].swapaxes(-1, -2)
        winning = (node_shares * as_winner[..., 1:]).sum(axis=-1, keepdims=True)
        later = np.where(np.eye(means.shape[-1], dtype=bool), winning, losing)
        return np.concatenate([as_loser[..., None, :, 0], later], axis=-2)

    hazards = np.exp(log_hazards)
    log_masses = np.concatenate([log_all[..., 0], (peaks + np.log(masses))[..., 0]], axis=-1)
    return log_masses, moments(-hazards, z_scores), moments(1 - z_scores * hazards, z_scores**2)


def _log_density(x: np.ndarray) -> np.ndarray:
    return -0.5 * x * x - _LOG_ROOT_2PI


@cache
def _legendre(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2
