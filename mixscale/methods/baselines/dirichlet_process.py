"""A Dirichlet-process mixture of Gaussians and multinomials, by variational inference.

scikit-learn's mixture is Gaussian only, and on dummies it makes each category cell a cluster.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import betaln, digamma, entr, gammaln, softmax

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.seeds import stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.scoring import Scoring
from mixscale.methods.fit import Fit, Selection
from mixscale.methods.storage.shapes import Shapes
from mixscale.parameters import require_integer, require_number
from mixscale.progress import stage
from mixscale.stats.sampling import effective_weights, sample_of
from mixscale.stats.seeding import spread_partition

_FIT_ROWS = 10_000  # the model is fitted to so many, and misses a cluster with few of them
# The priors, on standardised numbers: a mean of 0 and a variance of 1, each worth one row.
_PRIOR_SHAPE = 0.5


class LogDensities(NamedTuple):
    """A row's expected log density in each cluster is `_statistics(row) @ slopes + intercepts`."""

    slopes: np.ndarray
    intercepts: np.ndarray
    offsets: np.ndarray

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        return {
            "slopes": (3 * layout.n_numeric + layout.offsets[-1], n_clusters),
            "intercepts": (n_clusters,),
            "offsets": layout.offsets,
        }


@estimator
class DirichletProcessMixture(Scoring, Clusterer):
    """Independent Gaussians and multinomials in each cluster, under a stick-breaking prior.

    `n_clusters` truncates the process, which may leave some clusters unused. The model is fitted
    to a sample of at most 10,000 rows, and labels all of them. `objective_` is minus the lower
    bound on the sample's log evidence, and `transform` gives minus the expected log densities.

    Parameters
    ----------
    concentration : float, default 1.0
        Larger values favour more clusters.
    n_init : int, default 5
        The number of starts; the one with the highest bound is kept.
    max_iter : int, default 500
        The most iterations of a start.
    tol : float, default 1e-4
        Stop when the bound rises by less than this per row.

    References
    ----------
    Blei, D. M. and Jordan, M. I. (2006). Variational inference for Dirichlet process mixtures.
    Bayesian Analysis, 1(1), 121-143.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import DirichletProcessMixture
    >>> frame = pd.DataFrame({"spend": [1.0, 1.2, 1.3, 1.5, 8.1, 8.4], "plan": list("aaaabb")})
    >>> model = DirichletProcessMixture(n_clusters=2, random_state=0).fit(frame)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1]
    """

    concentration: float = 1.0
    n_init: int = 5
    max_iter: int = 500
    tol: float = 1e-4

    _state_type = LogDensities
    _takes_weights = True
    _costs_are_log_densities = True

    def _check_parameters(self) -> None:
        require_number("concentration", self.concentration, low=1e-6)
        require_integer("n_init", self.n_init)
        require_integer("max_iter", self.max_iter)
        require_number("tol", self.tol)

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        rows = sample_of(shards, _FIT_ROWS, seed)
        with stage("starts"):
            fit = self._best_start(n_clusters, rows, shards.layout, seed)
        return fit._replace(labels=shards.labels(self._assign, fit.state))

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        rows = sample_of(shards, _FIT_ROWS, seed)
        if rows.weights is not None:
            # The evidence must count the rows that were seen, not those that they stand for.
            rows = rows._replace(weights=effective_weights(rows.weights))
        with stage("choose k"):
            fits = shards.engine.map(self._best_start, counts, rows, shards.layout, seed)
        filled = [fit for fit in fits if len(np.unique(fit.labels)) == fit.n_clusters]
        best = min(filled or fits[:1], key=lambda fit: fit.history[-1])
        rule = (
            f"Of the numbers of clusters that the process fills, {best.n_clusters} has the highest "
            "lower bound on the evidence."
        )
        bounds = [-fit.history[-1] for fit in fits]
        selection = Selection(rule, "evidence lower bound", list(counts), bounds)
        if rows.weights is not None:
            return self._fit(shards, best.n_clusters, seed)._replace(selection=selection)
        return best._replace(labels=shards.labels(self._assign, best.state), selection=selection)

    def _best_start(self, n_clusters: int, rows: Block, layout: Layout, seed: int) -> Fit:
        statistics = _statistics(rows, layout.offsets)
        weights = (np.ones(rows.n_rows) if rows.weights is None else rows.weights)[:, None]
        costs = np.ones(layout.n_numeric), np.full(layout.n_categorical, 2.0)

        def start(number: int) -> Fit:
            labels = spread_partition(rows, n_clusters, stream(seed, "start", number), *costs)
            return self._ascend(statistics, np.eye(n_clusters)[labels], weights, layout)

        return min(parallel_map(start, range(self.n_init)), key=lambda fit: fit.history[-1])

    def _ascend(
        self,
        statistics: sparse.csr_array,
        memberships: np.ndarray,
        weights: np.ndarray,
        layout: Layout,
    ) -> Fit:
        bounds: list[float] = []
        converged = False
        while not converged and len(bounds) < self.max_iter:
            # The stick-breaking prior favours the largest cluster first.
            weighted = memberships * weights
            sizes = weighted.sum(axis=0)
            order = np.argsort(-sizes, kind="stable")
            totals = (statistics.T @ weighted).T[order]
            scores, evidence = _posterior(totals, sizes[order], layout, self.concentration)
            bounds.append(evidence + float((weights * entr(memberships)).sum()))
            memberships = softmax(statistics @ scores.slopes + scores.intercepts, axis=1)
            converged = len(bounds) > 1 and bounds[-1] - bounds[-2] <= self.tol * weights.sum()
        labels = memberships.argmax(axis=1).astype(np.int32)
        history = [-bound for bound in bounds]
        return Fit(scores, labels, len(sizes), history[-1], history, converged)

    @staticmethod
    def _assign(block: Block, state: LogDensities) -> np.ndarray:
        return DirichletProcessMixture._costs(block, state).argmin(axis=1).astype(np.int32)

    @staticmethod
    def _costs(block: Block, state: LogDensities) -> np.ndarray:
        return -(_statistics(block, state.offsets) @ state.slopes + state.intercepts)


def _statistics(rows: Block, offsets: np.ndarray) -> sparse.csr_array:
    """Per row: which numbers are present, the numbers, their squares, and the dummies."""
    values = np.nan_to_num(rows.numeric).astype(np.float64)
    moments = sparse.csr_array(np.hstack([~np.isnan(rows.numeric), values, values**2]))
    row, column = np.nonzero(rows.codes >= 0)
    cells = row, offsets[column] + rows.codes[row, column]
    dummies = sparse.csr_array((np.ones(len(row)), cells), shape=(rows.n_rows, offsets[-1]))
    return sparse.hstack([moments, dummies], format="csr")


def _posterior(
    totals: np.ndarray, sizes: np.ndarray, layout: Layout, concentration: float
) -> tuple[LogDensities, float]:
    """The conjugate update from each cluster's summed statistics, and their log evidence."""
    present, sums, squares, counts = np.split(totals, layout.n_numeric * np.arange(1, 4), axis=1)
    numeric_slopes, numeric_evidence = _normal_gamma(present, sums, squares)
    level_slopes, level_evidence = _dirichlet(counts, layout)
    intercepts, size_evidence = _sticks(sizes, concentration)
    slopes = np.ascontiguousarray(np.hstack([numeric_slopes, level_slopes]).T)
    evidence = numeric_evidence + level_evidence + size_evidence
    return LogDensities(slopes, intercepts, layout.offsets), evidence


def _normal_gamma(
    present: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, float]:
    strength, shape = 1 + present, _PRIOR_SHAPE + present / 2
    mean = sums / strength
    rate = _PRIOR_SHAPE + (squares - sums * mean) / 2
    precision = shape / rate
    constant = digamma(shape) - np.log(2 * np.pi * rate) - 1 / strength - precision * mean**2
    evidence = (
        gammaln(shape)
        - gammaln(_PRIOR_SHAPE)
        + _PRIOR_SHAPE * np.log(_PRIOR_SHAPE)
        - shape * np.log(rate)
        - (np.log(strength) + present * np.log(2 * np.pi)) / 2
    )
    return np.hstack([constant / 2, precision * mean, -precision / 2]), float(evidence.sum())


def _dirichlet(counts: np.ndarray, layout: Layout) -> tuple[np.ndarray, float]:
    strengths = layout.column_totals(counts + 1)
    slopes = digamma(counts + 1) - digamma(strengths)[:, layout.level_owners]
    evidence = gammaln(counts + 1).sum() + (gammaln(layout.n_levels) - gammaln(strengths)).sum()
    return slopes, float(evidence)


def _sticks(sizes: np.ndarray, concentration: float) -> tuple[np.ndarray, float]:
    taken, left = 1 + sizes, concentration + np.maximum(sizes.sum() - sizes.cumsum(), 0)
    passed = digamma(left) - digamma(taken + left)
    log_weights = digamma(taken) - digamma(taken + left) + np.append(0, passed[:-1].cumsum())
    return log_weights, float((betaln(taken, left) - betaln(1, concentration)).sum())
