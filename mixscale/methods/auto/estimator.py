"""The AutoCluster estimator."""

import copy
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, Literal, Self

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.engine.deferred import DeferredLabels, Labels
from mixscale.errors import InputError
from mixscale.methods.auto.constants import NEARLY_ALL, STABLE
from mixscale.methods.auto.driver import Search, Settings, one_blas_thread
from mixscale.methods.auto.following import following
from mixscale.methods.auto.model import AutoModel, Verdict, costs, labels
from mixscale.methods.auto.screening import Wishes
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.scoring import Scoring, posterior
from mixscale.methods.catalogue import estimator_class
from mixscale.methods.fit import Fit
from mixscale.methods.storage import models
from mixscale.parameters import column_weights, is_integer, require_number, resolve_seed
from mixscale.progress import stage
from mixscale.stats.sums import ClusterSums


@estimator
class AutoCluster(Scoring, Clusterer):
    """Clusters with no settings, and a verdict on whether the table has any.

    It returns the table's natural groups if there are any, and if they come back when the rows are
    resampled. Otherwise it slices the table in the way that comes back best, and says so.

    Parameters
    ----------
    n_clusters : int, sequence of int or "auto", default "auto"
        "auto" finds up to about 400 natural groups, or else 2 to 8 slices. The verdict is given
        for a fixed number too.
    scaling : {"auto", "standard", "none"}, default "auto"
        "auto" standardises numeric columns, and first puts skewed ones on a log scale.
    min_share : float, default 0
        No cluster has a smaller share of the rows. One that would is joined to its nearest.
    feature_weights : mapping of column name to float, optional
        How much each column counts; others weigh 1, and 0 leaves a column out. With unequal
        weights the table is sliced as they ask, and the verdict says if that follows its groups.
    init : fitted model or its path, optional
        Start from its clusters, and keep their numbers and names. Its table may have had other
        rows, levels and units, and some other columns.

    Attributes
    ----------
    verdict_ : {"clear", "weak", "none"}
        "none" means that the table has no natural groups, and the clusters are only a slicing.
    verdict_reason_ : str
        The verdict as a sentence.
    copied_column_ : str or None
        The column that the clusters merely copy, if there is one.
    stability_ : array of shape (n_clusters,)
        How well each cluster comes back when the rows are resampled: its mean Jaccard index with
        its best match. From 0.75 it is stable, and below 0.6 it is not to be trusted. NaN in a
        model that version 0.1 stored.
    firmness_ : array of shape (n_clusters,)
        The mean probability, from 0 to 1, that a cluster's rows belong to it.
    alternatives_ : dict of int to int32 array
        The numbers of clusters that `at` offers, in rising order, with `n_clusters_` among them.
        Each array holds the cluster into which each cluster of the finest alternative falls.
    n_outliers_ : int or None
        How many of the fitted rows fit no segment. They have labels all the same; `score_samples`
        is lowest for them. None in a model that version 0.1 stored.
    left_out_ : dict of str to str
        Each column that takes no part in the clusters, with the reason. It is still profiled.

    Warns
    -----
    MixscaleWarning
        If the verdict is "none", or the clusters do not come back, or merely copy one column.

    References
    ----------
    Hennig, C. (2010). Methods for merging Gaussian mixture components. Advances in Data Analysis
    and Classification, 4(1), 3-34.

    Hennig, C. (2007). Cluster-wise assessment of cluster stability. Computational Statistics and
    Data Analysis, 52(1), 258-271.

    Examples
    --------
    >>> import numpy as np
    >>> from mixscale import AutoCluster
    >>> rng = np.random.default_rng(0)
    >>> rows = rng.normal(size=(300, 3)) + 8 * np.eye(3).repeat(100, axis=0)
    >>> model = AutoCluster(random_state=0).fit(rows)
    >>> model.n_clusters_, model.verdict_
    (3, 'clear')
    >>> model.at(2).profile()["size"].tolist()
    [200, 100]
    """

    scaling: Literal["standard", "auto", "none"] = "auto"
    min_share: float = 0.0
    feature_weights: Mapping[str, float] | None = None
    init: Any = None

    _state_type = AutoModel
    _leaves_out_totals = True
    _is_quick = False
    _takes_weights = True
    _few_passes = True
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
        """
        return self._apply(X, _probabilities)

    def at(self, n_clusters: int) -> Self:
        """One of the nested alternatives, without fitting again.

        Parameters
        ----------
        n_clusters : int
            A key of `alternatives_`.

        Returns
        -------
        AutoCluster
            A fitted model with its own labels, profile and verdict. This one is unchanged.
        """
        offered = self.alternatives_
        if not is_integer(n_clusters) or n_clusters not in offered:
            raise InputError(
                f"This model offers {', '.join(map(str, offered))} clusters, not {n_clusters!r}. "
                "For another number, fit again with n_clusters (-k)."
            )
        if n_clusters == self.n_clusters_:
            return copy.copy(self)
        state = self._state._replace(n_clusters=int(n_clusters))
        fit = self._result._replace(
            state=state, labels=self._labels_under(state), n_clusters=n_clusters, selection=None
        )
        other = copy.copy(self)._restore(fit, self.schema_, _cluster_sums(state), self.seed_)
        if (shown := self._sample) is not None:
            other._sample = shown._replace(labels=labels(shown.rows, state))
        return other

    @property
    def verdict_(self) -> Verdict:
        return self._state.level.verdict

    @property
    def verdict_reason_(self) -> str:
        return self._state.level.reason

    @property
    def copied_column_(self) -> str | None:
        return self._state.level.copied_column

    @property
    def firmness_(self) -> np.ndarray:
        return self._edits.mean(self._state.level.firmness)

    @property
    def stability_(self) -> np.ndarray:
        level = self._state.level
        unknown = np.full(len(level.firmness), np.nan)
        return self._edits.mean(unknown if level.stability is None else level.stability)

    @property
    def alternatives_(self) -> dict[int, np.ndarray]:
        if self._edits.merged_into is not None:
            return {self.n_clusters_: np.arange(self.n_clusters_, dtype=np.int32)}
        finest = np.argsort(self._state.levels[-1].clusters)
        return {len(level.firmness): level.clusters[finest] for level in self._state.levels}

    @property
    def n_outliers_(self) -> int | None:
        return self._state.n_outliers

    @property
    def left_out_(self) -> dict[str, str]:
        return dict(self._state.left_out)

    def _check_parameters(self) -> None:
        require_number("min_share", self.min_share)
        if self.min_share * (fewest := self._requested_counts()[0]) > 1:
            raise InputError(
                f"{fewest} clusters cannot each have a share of {self.min_share:g}; min_share is "
                "a fraction, such as 0.05."
            )

    def _for_halves(self) -> Self:
        variant = copy.copy(self)
        variant._is_quick = True
        return variant

    def _search(self, shards: Shards, most: int, seed: int) -> Search:
        layout = shards.layout
        names = layout.numeric_names + layout.categorical_names
        weights = np.concatenate(column_weights(self.feature_weights, names, ()))
        weighted = {
            str(name)
            for name in dict(self.feature_weights if self.feature_weights is not None else {})
        }
        given = {name: w for name, w in zip(names, weights, strict=True) if name in weighted}
        named = names if self.on is not None else ()
        settings = Settings(Wishes(named, given), self.min_share, self._is_quick)
        shards.engine.note_driver_work("searches for the clusters", "a sample is enough")
        return Search(shards, max(most, *self._auto_counts), seed, settings)

    def _fit_encoded(
        self, shards: Shards, schema: Schema, found: tuple[Fit, int] | None = None
    ) -> Self:
        if self.init is not None and found is None:
            earlier, seed = self._earlier_model(), resolve_seed(self.random_state)
            count = earlier.n_clusters_
            if not self._is_auto and count not in self._requested_counts():
                raise InputError(
                    f"init has {count} clusters, but n_clusters (-k) is {self.n_clusters}."
                )
            with stage("fit"):
                search = self._search(shards, count, seed)
                with one_blas_thread():
                    chosen = following(search, schema, earlier)
                found = search.finish(chosen, count, renumber=False), seed
        return super()._fit_encoded(shards, schema, found)

    def _earlier_model(self) -> Clusterer:
        earlier = self.init
        if isinstance(earlier, str | os.PathLike):
            earlier = models.load(earlier, estimator_class)
        if not isinstance(earlier, Clusterer) or not hasattr(earlier, "schema_"):
            raise InputError("init (--like) must be a fitted model, or the path of one.")
        return earlier

    def _stand_ins(self) -> dict[str, Any]:
        return {"init": None} if isinstance(self.init, Clusterer) else {}

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        return self._prepare(shards, seed)(n_clusters)

    def _prepare(self, shards: Shards, seed: int) -> Callable[[int], Fit]:
        search = cache(lambda most: self._search(shards, most, seed))
        return lambda n_clusters: search(max(n_clusters, *self._auto_counts)).fit([n_clusters])

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        return self._search(shards, max(counts), seed).fit(counts, self._is_auto)

    def _sums(self, shards: Shards, fit: Fit) -> ClusterSums:
        return _cluster_sums(fit.state)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        level = fit.state.level
        sizes = np.bincount(level.clusters, fit.state.segments.sizes)
        is_arbitrary = np.average(level.stability, weights=sizes) < STABLE
        if (level.verdict == "none" or is_arbitrary) and fit.n_clusters > 1:
            yield level.reason
        if (least := sizes.min() / sizes.sum()) < NEARLY_ALL * self.min_share:
            yield (
                f"The smallest cluster has {least:.1%} of the rows, under min_share. Ask for fewer "
                "clusters, or lower min_share."
            )
        if (earlier := self._edits.earlier_sizes) is not None:
            shrinking = (sizes / sizes.sum()) / (earlier / earlier.sum()).clip(1e-12)
            for cluster in np.flatnonzero(shrinking < 1 - NEARLY_ALL):
                yield f"Cluster {cluster} of init has all but vanished. It keeps its number."
        if level.copied_column is not None:
            yield (
                f"The clusters merely copy the column {level.copied_column!r}. To see what the "
                "other columns hold, leave it out with ignore (--ignore)."
            )

    @staticmethod
    def _assign(block: Block, state: AutoModel) -> np.ndarray:
        return labels(block, state)

    @staticmethod
    def _costs(block: Block, state: AutoModel) -> np.ndarray:
        return costs(block, state)

    def _labels_under(self, state: AutoModel) -> Labels:
        """The fitted rows' labels at another level. A very large table keeps only its own."""
        if state.leaves is not None:
            return state.level.clusters[state.leaves]
        own, joined = self._result.labels, None
        if state.n_clusters < self.n_clusters_:
            joined = np.empty(self.n_clusters_, np.int32)
            joined[self._state.level.clusters] = state.level.clusters
        return DeferredLabels(len(own), partial(_joined_chunks, own, joined))


def _cluster_sums(state: AutoModel) -> ClusterSums:
    members = state.level.clusters == np.arange(state.n_clusters)[:, None]
    return ClusterSums(*(members @ part for part in state.segments))


def _joined_chunks(own: Labels, joined: np.ndarray | None) -> Iterator[np.ndarray]:
    if joined is None:
        raise InputError(
            "The labels of a very large table are not kept for finer alternatives. Get them with "
            "predict (mixscale predict -k)."
        )
    for chunk in own.chunks() if isinstance(own, DeferredLabels) else [own]:
        yield joined[chunk]


def _probabilities(block: Block, state: AutoModel) -> np.ndarray:
    return posterior(-costs(block, state))[0]
