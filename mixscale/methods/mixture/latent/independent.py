"""ClustMD's exact E-step: with independent columns, a level needs only a look-up and a count."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.kernels.vectors import LANES, load, round_up, store, zeros
from mixscale.methods.mixture.em import Statistics, certain_log_priors, normalise
from mixscale.methods.mixture.gaussian import Moments, Regions
from mixscale.methods.mixture.latent.truncated import LevelTables, level_tables


class Independent(NamedTuple):
    """Clusters of independent latents. `means` and `variances` are (n_clusters, n_dimensions)."""

    means: np.ndarray
    variances: np.ndarray
    positions: np.ndarray
    tables: LevelTables

    @classmethod
    def of(
        cls, means: np.ndarray, precisions: np.ndarray, regions: Regions, n_nodes: int
    ) -> "Independent":
        variances = 1 / np.diagonal(precisions, axis1=1, axis2=2)
        tables = level_tables(means, variances, regions, n_nodes)
        return cls(means, variances, regions.columns[:, 0].copy(), tables)

    def score(self, block: Block, scores: np.ndarray) -> None:
        """Add each row's log density under each cluster to `scores`."""
        variances = self.variances[:, : block.numeric.shape[1]]
        terms = self.means, 0.5 / variances, 0.5 * np.log(2 * math.pi * variances)
        padded = map(_clusters_last, (*terms, self.tables.log_probabilities))
        _score(block.numeric, block.codes, self.positions, self.tables.starts, *padded, scores)

    def statistics(self, shards: Shards, weights: np.ndarray, labels: Labels | None) -> Statistics:
        """The E-step, in which `Moments.second` holds only the diagonal."""
        if labels is None:
            sums = shards.sum(_expect, self, np.log(weights))
        else:
            sums = shards.sum(_expect_given, self, per_row=labels)
        log_likelihood, sizes, numeric, counts = sums
        tables, n_clusters = self.tables, len(sizes)
        moments = np.zeros((3, *self.means.shape))
        moments[:, :, : numeric.shape[1]] = numeric[..., :n_clusters].swapaxes(1, 2)
        counts = counts[tables.levels, :n_clusters].T
        cells = (tables.dimensions + self.means.shape[1] * np.arange(n_clusters)[:, None]).ravel()
        for moment, factor in zip(moments, (1, tables.first, tables.second), strict=True):
            moment.flat += np.bincount(cells, (counts * factor).ravel(), moment.size)
        present, first, second = moments
        # A missing value is expected at its cluster's mean, with its cluster's variance.
        second += np.maximum(sizes[:, None] - present, 0) * self.variances
        return Statistics(log_likelihood, sizes, Moments(first, second))


def _expect_given(block: Block, labels: np.ndarray, model: Independent) -> tuple:
    return _expect(block, model, certain_log_priors(labels, len(model.means)))


def _expect(block: Block, model: Independent, log_priors: np.ndarray) -> tuple:
    scores = np.empty((block.n_rows, len(model.means)))
    scores[:] = log_priors
    model.score(block, scores)
    log_likelihood, sizes = normalise(scores, block.weights)
    if block.weights is not None:
        scores *= block.weights[:, None]
    means, starts = _clusters_last(model.means), model.tables.starts
    sums = _count(block.numeric, block.codes, model.positions, starts, means, scores)
    return log_likelihood, sizes, *sums


def _clusters_last(table: np.ndarray) -> np.ndarray:
    """The transpose, padded so that one look-up serves a vector of clusters."""
    padded = np.zeros((table.shape[1], round_up(len(table))))
    padded[:, : len(table)] = table.T
    return padded


@njit(cache=True, nogil=True)
def _score(
    numeric: np.ndarray,
    codes: np.ndarray,
    positions: np.ndarray,
    starts: np.ndarray,
    means: np.ndarray,
    curvatures: np.ndarray,
    normalisers: np.ndarray,
    log_probabilities: np.ndarray,
    scores: np.ndarray,
) -> None:
    totals = np.empty(means.shape[1])
    for row in range(len(scores)):
        for at in range(0, len(totals), LANES):
            total = zeros(totals, LANES)
            for column in range(numeric.shape[1]):
                if numeric[row, column] == numeric[row, column]:
                    difference = load(means, (column, at), LANES) - numeric[row, column]
                    square = difference * difference * load(curvatures, (column, at), LANES)
                    total = total - (square + load(normalisers, (column, at), LANES))
            for column in range(len(positions)):
                code = codes[row, np.uint64(positions[column])]
                if code >= 0:
                    level = min(starts[column] + code, starts[column + 1] - 1)
                    total = total + load(log_probabilities, (level, at), LANES)
            store(totals, (at,), total)
        for k in range(scores.shape[1]):
            scores[row, k] += totals[k]


@njit(cache=True, nogil=True)
def _count(
    numeric: np.ndarray,
    codes: np.ndarray,
    positions: np.ndarray,
    starts: np.ndarray,
    means: np.ndarray,
    memberships: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers' sums of powers 0, 1 and 2 of their deviations, and the levels' counts."""
    own = np.zeros(means.shape[1])
    sums, counts = np.zeros((3, numeric.shape[1], len(own))), np.zeros((starts[-1], len(own)))
    for row in range(len(memberships)):
        for k in range(memberships.shape[1]):
            own[k] = memberships[row, k]
        for at in range(0, len(own), LANES):
            responsibilities = load(own, (at,), LANES)
            for column in range(numeric.shape[1]):
                if numeric[row, column] == numeric[row, column]:
                    term, difference = (
                        responsibilities,
                        numeric[row, column] - load(means, (column, at), LANES),
                    )
                    for power in range(3):
                        cell = power, column, at
                        store(sums, cell, load(sums, cell, LANES) + term)
                        term = term * difference
            for column in range(len(positions)):
                code = codes[row, np.uint64(positions[column])]
                if code >= 0:
                    level = min(starts[column] + code, starts[column + 1] - 1)
                    store(counts, (level, at), load(counts, (level, at), LANES) + responsibilities)
    return sums, counts
