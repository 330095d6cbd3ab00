"""The strongly regularised mixture that slices a table, and many fits of it at once.

A choice by resampling needs hundreds of small fits, and the EM driver would spend most of their
time between its kernels. But a log density is linear in a row's sufficient statistics. So here one
matrix product is the E-step of all the fits, and another their M-step.
"""

from typing import Any, NamedTuple

import numpy as np

from mixscale.methods.auto.components import sharp_family
from mixscale.methods.auto.constants import LEAST_ROWS, MAX_OWN_SPREADS
from mixscale.methods.auto.sample import Sample
from mixscale.methods.mixture.em import Statistics
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.seeding import stacked_product

# These two keep a cluster from forming around a few tied values or one tight relation. Mean ARI
# on labelled tables moves by under 0.01 when either is made three times larger or smaller.
_LEAST_VARIANCE = 0.05
_SHRINKAGE = 0.1


class SlicingFamily(NamedTuple):
    """A family for the EM driver: `base`, perhaps with one spread for all clusters.

    `column_weights`, of shape (n_columns,), multiply each column's part in a log density.
    """

    base: PgmmFamily
    own_spreads: bool
    column_weights: np.ndarray

    @classmethod
    def of(cls, sample: Sample, column_weights: np.ndarray | None = None) -> "SlicingFamily":
        """Clusters have their own spreads, unless those would cost too much or mislead.

        Among ratings, the spread tells how people use a scale, and not what they think.
        """
        weak, n_numeric = sharp_family(sample), sample.layout.n_numeric
        base = weak._replace(
            least_variances=sample.ties.clip(_LEAST_VARIANCE),
            shrinkage=max(_SHRINKAGE, weak.shrinkage),
            prior_rows=LEAST_ROWS,
            smoothing=PgmmFamily._field_defaults["smoothing"],
        )
        if column_weights is not None:
            # A column has a part of its own only where the columns are independent.
            independent = base._replace(covariance="diag")
            return cls(independent, False, column_weights / column_weights.mean())
        own_spreads = n_numeric <= MAX_OWN_SPREADS and sample.repeats.measured.any()
        return cls(base, bool(own_spreads), np.ones(sample.layout.n_columns))

    def plainest(self) -> "SlicingFamily":
        """With independent columns, and one spread for all clusters."""
        return self._replace(base=self.base._replace(covariance="diag"), own_spreads=False)

    def neutral(self, n_clusters: int) -> PgmmModel:
        return self.base.neutral(n_clusters)

    def statistics(self, *arguments: Any) -> Statistics:
        return self.base.statistics(*arguments)

    def penalty(self, model: PgmmModel, sizes: np.ndarray) -> float:
        return 0.0

    def maximise(self, statistics: Statistics, model: PgmmModel) -> PgmmModel:
        if self.own_spreads:
            return self.base.maximise(statistics, model)
        model = self.base._replace(prior_rows=0.0).maximise(statistics, model)
        numeric, categorical = np.split(self.column_weights, [model.means.shape[1]])
        pooled = model.weights @ model.spreads / numeric
        level_weights = categorical.repeat(np.diff(model.offsets))
        return model._replace(
            spreads=np.tile(pooled, (len(model.weights), 1)),
            log_probabilities=model.log_probabilities * level_weights[:, None],
        )


class Ensemble:
    """EM for many runs of one family on one sample. A missing number is its column's mean."""

    def __init__(self, sample: Sample, family: SlicingFamily) -> None:
        self.family, self.layout = family, sample.layout
        layout, codes = sample.layout, sample.rows.codes
        self.numbers = np.nan_to_num(sample.rows.numeric)
        dummies = np.zeros((sample.n_rows, layout.offsets[-1] + 1), np.float32)
        places = np.where(codes < 0, layout.offsets[-1], codes + layout.offsets[:-1])
        np.put_along_axis(dummies, places, 1, axis=1)
        dummies = dummies[:, :-1]

        # Products of the numbers matter only if the clusters' covariances differ.
        self.pairs = np.triu_indices(layout.n_numeric if family.own_spreads else 0)
        products = self.numbers[:, self.pairs[0]] * self.numbers[:, self.pairs[1]]
        ones = np.ones((sample.n_rows, 1), np.float32)
        self.features = np.hstack([ones, self.numbers, dummies, products])

        counts = sample.weights @ dummies + 1e-6
        shares = counts / layout.column_totals(counts)[layout.level_owners]
        phantoms = np.maximum(family.base.smoothing * layout.n_levels, 0.5)  # as PGMM has them
        self.phantom_rows = shares * phantoms[layout.level_owners]

    def iterate(
        self, memberships: np.ndarray, weights: np.ndarray, n_steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """EM from memberships of shape (n_runs, n_clusters, n_rows), for these rows' weights.

        Returns each row's responsibilities in that shape, even where its weight is 0, and each
        run's log-likelihood up to a constant.
        """
        second_moments = self._second_moments(weights)
        for _ in range(n_steps):
            sums = stacked_product(memberships * weights[:, None], self.features)
            coefficients, constants = self._maximise(sums.astype(np.float64), second_moments)
            scores = stacked_product(coefficients.astype(np.float32), self.features.T)
            best = scores.max(axis=1, keepdims=True)
            scores -= best
            memberships = np.exp(np.maximum(scores, -30, out=scores), out=scores)
            totals = memberships.sum(axis=1, keepdims=True)
            memberships /= totals
        log_densities = (best + np.log(totals))[:, 0]
        return memberships, np.einsum("rn,rn->r", log_densities, weights, dtype=float) + constants

    def _second_moments(self, weights: np.ndarray) -> np.ndarray:
        """Each run's sums of products of the numbers; of squares, if they are independent."""
        if self.family.base.covariance == "diag":
            return weights @ np.square(self.numbers)
        return (self.numbers.T * weights[:, None]) @ self.numbers

    def _maximise(
        self, sums: np.ndarray, second_moments: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Each cluster's log(weight * density) as coefficients of the features.

        `sums` has shape (n_runs, n_clusters, n_features). Also returns the part of each run's
        log-likelihood that all its clusters share, which the coefficients leave out.
        """
        layout = self.layout
        starts = np.cumsum([1, layout.n_numeric, layout.offsets[-1]])
        sizes, totals, counts, products = np.split(sums, starts, axis=2)
        sizes = sizes + 1e-6
        means = totals / sizes
        counts = counts + self.phantom_rows
        log_shares = np.log(counts / layout.column_totals(counts)[:, :, layout.level_owners])
        log_shares *= self.family.column_weights[layout.n_numeric + layout.level_owners]
        intercepts = np.log(sizes / sizes.sum(axis=1, keepdims=True))
        if self.family.own_spreads:
            precisions = self._own_precisions(sizes, means, products)
            slopes = np.einsum("rkij,rkj->rki", precisions, means)
            intercepts += np.linalg.slogdet(precisions)[1][:, :, None] / 2
            first, second = self.pairs
            curvatures = -precisions[:, :, first, second] / np.where(first == second, 2, 1)
            constants: np.ndarray | float = 0.0
        else:
            slopes, constants = self._common_slopes(sizes, means, second_moments)
            curvatures = products
        intercepts -= (slopes * means).sum(axis=2, keepdims=True) / 2
        return np.concatenate([intercepts, slopes, log_shares, curvatures], axis=2), constants

    def _own_precisions(
        self, sizes: np.ndarray, means: np.ndarray, products: np.ndarray
    ) -> np.ndarray:
        """The inverses of D_k R D_k: each cluster's deviations, around one correlation matrix."""
        base, (first, second) = self.family.base, self.pairs
        scatters = np.empty((*means.shape, means.shape[2]))
        centred = products - sizes * means[:, :, first] * means[:, :, second]
        scatters[:, :, first, second] = scatters[:, :, second, first] = centred
        squares = scatters.diagonal(axis1=2, axis2=3)
        pooled = squares.sum(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True)
        counts = sizes + base.prior_rows
        scales = (
            np.maximum((squares + base.prior_rows * pooled) / counts, base.least_variances) ** -0.5
        )
        scales = scales[:, :, :, None] * scales[:, :, None, :]
        correlations = (scatters * scales).sum(axis=1) / counts.sum(axis=1)[:, :, None]
        correlations *= 0 if base.covariance == "diag" else 1 - base.shrinkage
        np.einsum("rii->ri", correlations)[:] = 1
        return np.linalg.inv(correlations)[:, None] * scales

    def _common_slopes(
        self, sizes: np.ndarray, means: np.ndarray, second_moments: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """P m_k for the precision P that all clusters share, and (n log det P - tr(P X'X)) / 2."""
        base, n_rows = self.family.base, sizes.sum(axis=1)
        weights = self.family.column_weights[: self.layout.n_numeric]
        if second_moments.ndim == 2:
            variances = (second_moments - (sizes * means**2).sum(axis=1)) / n_rows
            precisions = 1 / np.maximum(variances, base.least_variances)
            terms = n_rows * np.log(precisions) - precisions * second_moments
            return means * (weights * precisions)[:, None], terms @ weights / 2
        within = (second_moments - (sizes * means).transpose(0, 2, 1) @ means) / n_rows[:, :, None]
        covariances = within * (1 - base.shrinkage)
        variances = np.maximum(within.diagonal(axis1=1, axis2=2), base.least_variances)
        np.einsum("rii->ri", covariances)[:] = variances
        precisions = np.linalg.inv(covariances)
        traces = (precisions * second_moments).sum(axis=(1, 2))
        return means @ precisions, (n_rows[:, 0] * np.linalg.slogdet(precisions)[1] - traces) / 2
