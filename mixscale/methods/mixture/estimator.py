"""What the mixture estimators share."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.scoring import Scoring
from mixscale.methods.centroid.counts import count_many_groups
from mixscale.methods.fit import Fit, Selection
from mixscale.methods.mixture import em
from mixscale.methods.search.grid import Chain, walk_grid
from mixscale.parameters import is_integer, require_integer, require_number
from mixscale.progress import stage


@estimator
class Mixture(Scoring, Clusterer):
    """A mixture model fitted by EM.

    Parameters
    ----------
    n_init : int, default 10
        How many starts to run on a sample. Those that fall behind are dropped early.
    init : sequence of int, optional
        A cluster number for each row: the one partition to start from, in place of `n_init` starts.
    max_iter : int, default 500
        The most EM iterations on all rows.
    tol : float, default 1e-4
        Stop when the objective and the log-likelihood change by no more than this for each row.

    Attributes
    ----------
    weights_ : array of shape (n_clusters,)
        The clusters' prior probabilities.
    n_parameters_ : int
        The number of free parameters that BIC charges for.
    bic_ : float
        Lower is better. Densities are those of the standardised columns. With row weights, n is
        Kish's effective number of rows.
    objective_ : float
        Minus the log-likelihood, plus any penalty.
    """

    n_init: int = 10
    init: Sequence[int] | None = None
    max_iter: int = 500
    tol: float = 1e-4

    _auto_counts: ClassVar[Sequence[int]] = range(1, 9)
    _costs_are_log_densities = True

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each row's probability of belonging to each cluster.

        Parameters
        ----------
        X : table or path
            Rows with the fitted columns.

        Returns
        -------
        array of shape (n_rows, n_clusters)
            Each row sums to 1.
        """
        return self._apply(X, em.posterior)

    def bic(self, X: Any) -> float:
        """-2 log-likelihood + `n_parameters_` * log(n_rows), on these rows.

        Parameters
        ----------
        X : table or path
            Rows with the fitted columns. Each counts once.

        Returns
        -------
        float
            Lower is better.
        """
        with self._load_new(X) as shards:
            fit = shards.sum(em.log_likelihood, self._state.for_likelihood())
            self._warn_of_drift(shards)
            return em.bic(fit, self.n_parameters_, shards)

    @property
    def weights_(self) -> np.ndarray:
        return self._state.weights

    @property
    def n_parameters_(self) -> int:
        return self._state.n_parameters

    @property
    def bic_(self) -> float | None:
        check_is_fitted(self)
        return self._result.bic

    def _start_rows(self, layout: Layout, n_clusters: int) -> int:
        """How many rows the starts can afford; choices by BIC use five times as many."""
        raise NotImplementedError

    def _check_parameters(self) -> None:
        require_integer("n_init", self.n_init)
        require_integer("max_iter", self.max_iter)
        require_number("tol", self.tol)
        if self.init is not None:
            labels = np.asarray(self.init)
            valid = is_integer(self.n_clusters) and labels.ndim == 1 and labels.dtype.kind in "iu"
            if not (valid and np.isin(labels, np.arange(self._requested_counts()[0])).all()):
                raise InputError("init needs one n_clusters, and for each row a number below it.")

    def _schedule(self, shards: Shards, n_clusters: int) -> em.Schedule:
        if self.init is not None and len(self.init) != shards.n_rows:
            raise InputError(f"init has {len(self.init):,} labels for {shards.n_rows:,} rows.")
        start_rows = self._start_rows(shards.layout, n_clusters)
        return em.Schedule(self.n_init, self.max_iter, self.tol, start_rows, self.init)

    def _for_choosing(self, shards: Shards, n_clusters: int, seed: int) -> Shards:
        """The rows on which BIC chooses among models."""
        if self.init is not None:
            return shards
        size = 5 * self._start_rows(shards.layout, n_clusters)
        return em.sample_shards(shards, size, seed)

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        if self._is_auto:
            with stage("count groups"):
                if n_groups := count_many_groups(shards, seed):
                    counts = [*counts, n_groups]
        sample = self._for_choosing(shards, counts[-1], seed)
        scores = np.full(len(counts), np.inf)
        chains = {}
        settings = [{"n_clusters": count} for count in counts]
        with stage("choose k", len(counts)) as advance:
            for at, chain in walk_grid(self, sample, settings, None, seed):
                chains[counts[at]] = chain
                # A fit that leaves a cluster without rows is really one of fewer clusters.
                if len(np.unique(chain.fit.labels)) == counts[at]:
                    scores[at] = chain.fit.bic
                advance()
        chosen = counts[int(scores.argmin())]
        rule = f"Of the numbers of clusters tried, {chosen} has the lowest BIC"
        rule += "." if sample is shards else f", on a sample of {sample.n_rows:,} rows."
        selection = Selection(rule, "BIC", list(counts), scores.tolist())
        fit = self._on_all_rows(chains[chosen], sample, shards, seed)._replace(selection=selection)
        return self._with_candidates(fit, [chains[count].fit for count in counts])

    def _with_candidates(self, fit: Fit, candidates: Sequence[Fit]) -> Fit:
        """The chosen fit, with whatever it should remember of those that it was chosen from."""
        return fit

    def _on_all_rows(self, chain: Chain, sample: Shards, shards: Shards, seed: int) -> Fit:
        """The fit of the whole table, given the chain that won on the sample."""
        return chain.fit if sample is shards else self._fit(shards, chain.fit.n_clusters, seed)

    @staticmethod
    def _assign(block: Block, state: Any) -> np.ndarray:
        return em.likeliest(block, state)

    @staticmethod
    def _costs(block: Block, state: Any) -> np.ndarray:
        return -em.joint_scores(block, state)
