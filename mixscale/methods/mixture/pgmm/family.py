"""PGMM as a family for the EM driver."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.methods.mixture.em import EmRun, Statistics, bic
from mixscale.methods.mixture.pgmm.conditioning import Conditioning, regress
from mixscale.methods.mixture.pgmm.e_step import EStep, block_log_likelihood
from mixscale.methods.mixture.pgmm.kernels import inverse_cholesky
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.methods.mixture.pgmm.ordered import fit_ordered, with_positions
from mixscale.methods.mixture.starts import starting_partition

_LEAST_VARIANCE = 1e-8  # keeps the pooled variance positive; near single precision's resolution
_LEAST_PHANTOM_ROWS = 0.5  # for each categorical column, if there is smoothing; a convention
_NO_PHANTOM_ROWS = 1e-9  # without smoothing: it changes no likelihood, and keeps every log finite
_LEAST_SIZE = 1e-6  # added to sizes, so that an empty cluster divides by no zero
LEAST_LOG = -300.0  # an ordinal column's far levels can be too unlikely for a float
_SCALING_ROUNDS = 3  # of iterative scaling in one M-step; the next M-step goes on from there


class PgmmFamily(NamedTuple):
    """The settings of one fit. `least_variances` and `offsets` leave out the conditions.

    Attributes
    ----------
    shrinkage : float
        The share by which correlations are pulled towards 0.
    prior_rows : float
        Phantom rows with the pooled variance in each cluster, so that one row has a finite density.
    smoothing : float
        Phantom rows for each level in each cluster, so that no level is impossible.
    dtype : type
        The precision in which the E-step scores rows. Labels are always scored in double.
    ordered : tuple of int
        The categorical columns that follow the ordinal model.
    """

    covariance: str
    size_model: str
    conditioning: Conditioning
    least_variances: np.ndarray
    offsets: np.ndarray
    shrinkage: float = 0.0
    prior_rows: float = 0.1
    smoothing: float = 0.1
    dtype: type = np.float32
    ordered: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, layout: Layout, covariance: str, least_variances: np.ndarray, **settings: Any
    ) -> "PgmmFamily":
        """The ordinary mixture: no conditions, and no size model."""
        conditioning = Conditioning.of((), layout)
        return cls(covariance, "none", conditioning, least_variances, layout.offsets, **settings)

    def start(
        self, rows: Block, layout: Layout, n_clusters: int, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Partition what the conditions leave unexplained."""
        rest, covariates, _ = self.conditioning.split(rows)
        if covariates.size and rest.numeric.size:
            covariates -= np.average(covariates, axis=0, weights=rows.weights)
            roots = 1.0 if rows.weights is None else np.sqrt(rows.weights)[:, None]
            slopes = np.linalg.lstsq(roots * covariates, roots * np.nan_to_num(rest.numeric))[0]
            rest = rest._replace(numeric=(rest.numeric - covariates @ slopes).astype(np.float32))
        rest, layout = with_positions(rest, self.conditioning.rest_of(layout))
        return starting_partition(rest, layout, n_clusters, number, rng)

    def neutral(self, n_clusters: int) -> PgmmModel:
        """Standard normal clusters with equally likely levels, and the count of free parameters."""
        size, n_levels = len(self.least_variances), np.diff(self.offsets)
        unit = np.eye(size) if self.covariance == "full" else np.ones(size)
        n_spreads = {
            "full": n_clusters * size * (size + 1) // 2,
            "shared": n_clusters * size + size * (size - 1) // 2,
            "diag": n_clusters * size,
            "spherical": min(size, 1),
        }[self.covariance]
        n_strata, n_covariates = self.conditioning.n_strata, self.conditioning.n_covariates
        n_means = (n_clusters + n_covariates) * size
        n_shares = (n_clusters + n_strata - 1) * int((n_levels - 1).sum())
        n_shares -= (n_clusters - 1) * sum(int(n_levels[at]) - 2 for at in self.ordered)
        uniform = -np.log(np.repeat(n_levels, n_levels).astype(np.float64))
        return PgmmModel(
            np.full(n_clusters, 1 / n_clusters),
            np.full(n_clusters, 1 / n_clusters),
            np.zeros((n_clusters, size)),
            np.stack([unit] * n_clusters),
            np.zeros((n_covariates, size)),
            np.tile(uniform[None, :, None], (n_strata, 1, n_clusters)),
            self.offsets,
            self.conditioning,
            n_clusters - 1 + n_means + n_spreads + n_shares,
            np.eye(size) if self.covariance == "shared" else None,
        )

    def statistics(
        self, shards: Shards, model: PgmmModel, labels: Labels | None = None
    ) -> Statistics:
        return EStep(model, np.log(model.weights), self.dtype).statistics(shards, labels)

    def maximise(self, statistics: Statistics, model: PgmmModel) -> PgmmModel:
        """The M-step, from sums about the old means, weighted by the responsibilities.

        With a cluster's size n, its sum of deviations s and of their products S, the mean moves
        by s / n, and the scatter about the new mean is S - s s' / n.
        """
        sizes, sums = statistics.sizes + _LEAST_SIZE, statistics.parts
        slopes, first, second = model.slopes, sums.first, sums.second
        if slopes.size:
            change, first, second = regress(sums, sizes, model.covariances)
            slopes = slopes + change
        steps = first / sizes[:, None]
        centring = first[:, :, None] * steps[:, None, :] if second.ndim == 3 else first * steps
        spreads, correlation = self._spreads(second - centring, sizes)
        return model._replace(
            weights=self.weights(sizes),
            shares=sizes / sizes.sum(),
            means=model.means + steps,
            spreads=spreads,
            slopes=slopes,
            log_probabilities=self._levels(sums.level_counts, model.log_probabilities),
            correlation=correlation,
        )

    def weights(self, sizes: np.ndarray) -> np.ndarray:
        return poisson_weights(sizes) if self.size_model == "poisson" else sizes / sizes.sum()

    def penalty(self, model: PgmmModel, sizes: np.ndarray) -> float:
        return 0.0

    def bic(self, shards: Shards, run: EmRun) -> float:
        fit = run.statistics.log_likelihood
        if self.size_model == "poisson":
            fit = self.ordinary_likelihood(shards, run.model)
        return bic(fit, run.model.n_parameters, shards)

    def ordinary_likelihood(self, shards: Shards, model: PgmmModel) -> float:
        """The log-likelihood with the clusters' shares as their priors."""
        return shards.sum(block_log_likelihood, EStep(model, np.log(model.shares), self.dtype))

    def _spreads(
        self, scatters: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Variances or covariances, and any shared correlation, from sums about the new means."""
        squares = scatters.diagonal(axis1=1, axis2=2) if scatters.ndim == 3 else scatters
        squares, counts = np.maximum(squares, 0), sizes[:, None] + self.prior_rows
        pooled = np.maximum(squares.sum(axis=0) / sizes.sum(), _LEAST_VARIANCE)
        if self.covariance == "spherical" and squares.size:
            return np.full(squares.shape, max(pooled.mean(), self.least_variances.min())), None
        variances = (squares + self.prior_rows * pooled) / counts
        if self.covariance == "full":
            covariances = scatters * ((1 - self.shrinkage) / counts)[:, :, None]
            np.einsum("kii->ki", covariances)[:] = variances
            return _floored(covariances, self.least_variances), None
        variances = np.maximum(variances, self.least_variances)
        if self.covariance != "shared":
            return variances, None
        scales = variances**-0.5
        correlation = np.einsum("kij,ki,kj->ij", scatters, scales, scales)
        correlation *= (1 - self.shrinkage) / counts.sum()
        np.fill_diagonal(correlation, 1.0)
        return variances, correlation

    def _levels(self, counts: np.ndarray, log_probabilities: np.ndarray) -> np.ndarray:
        """The levels' log probabilities, from counts: both (n_strata, total levels, n_clusters)."""
        if not counts.size:
            return log_probabilities
        n_levels = np.diff(self.offsets)
        # A few phantom rows with the table's own shares keep every level possible everywhere.
        overall = counts.sum(axis=(0, 2), keepdims=True) + _LEAST_SIZE
        least = _LEAST_PHANTOM_ROWS if self.smoothing else _NO_PHANTOM_ROWS
        phantoms = np.maximum(self.smoothing * n_levels, least).repeat(n_levels)
        counts = counts + overall / self._column_totals(overall) * phantoms[:, None] / len(counts)
        fitted = self._nominal(counts, log_probabilities)
        for column in self.ordered:
            own = np.s_[:, self.offsets[column] : self.offsets[column + 1]]
            fitted[own] = fit_ordered(counts[own], log_probabilities[own])
        return fitted

    def _nominal(self, counts: np.ndarray, log_probabilities: np.ndarray) -> np.ndarray:
        """Iterative scaling to the cluster and stratum margins; with one stratum, plain shares."""
        totals = self._column_totals(counts)
        if len(counts) == 1:
            return np.log(counts / totals)
        probabilities = np.exp(np.maximum(log_probabilities, LEAST_LOG))
        for axis in (0, 2) * _SCALING_ROUNDS:
            expected = (probabilities * totals).sum(axis=axis, keepdims=True)
            probabilities *= counts.sum(axis=axis, keepdims=True) / expected
            probabilities /= self._column_totals(probabilities)
        return np.log(probabilities)

    def _column_totals(self, table: np.ndarray) -> np.ndarray:
        starts, stops = self.offsets[:-1], self.offsets[1:]
        return np.add.reduceat(table, starts, axis=1).repeat(stops - starts, axis=1)


def _floored(covariances: np.ndarray, least_variances: np.ndarray) -> np.ndarray:
    """Raise each matrix, in place, to the floor, which must hold in oblique directions too."""
    if least_variances.any():
        excesses = covariances - np.diag(least_variances)
        if len(low := np.flatnonzero(~inverse_cholesky(excesses)[1])):
            values, axes = np.linalg.eigh(excesses[low])
            covariances[low] -= (axes * np.minimum(values, 0)[:, None, :]) @ axes.transpose(0, 2, 1)
    return covariances


def poisson_weights(sizes: np.ndarray) -> np.ndarray:
    """Each share times the Poisson probability of its size n at the rate n, normalised.

    That is n * n^n exp(-n) / n!, or about sqrt(n / (2 pi)): the size model of Wang, Zhu and Dong
    (2018) at the current sizes. `sizes` and the result have the shape (n_clusters,).
    """
    return softmax(np.log(sizes) + sizes * np.log(sizes) - sizes - gammaln(sizes + 1))
