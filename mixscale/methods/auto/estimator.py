"""The AutoCluster estimator."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, Literal, Self

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.engine.deferred import DeferredLabels, Labels
from mixscale.errors import InputError
from mixscale.methods.auto.driver import Search
from mixscale.methods.auto.model import AutoModel, Verdict, costs, labels
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.scoring import Scoring, posterior
from mixscale.methods.fit import Fit
from mixscale.parameters import is_integer
from mixscale.stats.sums import ClusterSums


@estimator
class AutoCluster(Scoring, Clusterer):
    """Clusters with no settings, and a verdict on whether the table has any.

    It fits a mixture with as many components as the rows support, and joins those that no valley
    of low density parts. If no valley is left, it slices the table as well as it can, and says so.

    Parameters
    ----------
    n_clusters : int, sequence of int or "auto", default "auto"
        "auto" finds from 2 to about 100. The verdict is given for a fixed number too.
    scaling : {"auto", "standard", "none"}, default "auto"
        "auto" standardises numeric columns, and first puts skewed ones on a log scale.

    Attributes
    ----------
    verdict_ : {"clear", "weak", "none"}
        "none" means that the table has no natural groups, and the clusters are only a slicing.
    verdict_reason_ : str
        The verdict as a sentence.
    copied_column_ : str or None
        The column that the clusters merely copy, if there is one.
    firmness_ : array of shape (n_clusters,)
        The mean probability, from 0 to 1, that a cluster's rows belong to it.
    alternatives_ : dict of int to int32 array
        The numbers of clusters that `at` offers, in rising order, with `n_clusters_` among them.
        Each array holds the cluster into which each cluster of the finest alternative falls.
    left_out_ : dict of str to str
        Each column that takes no part in the clusters, with the reason. It is still profiled.

    Warns
    -----
    MixscaleWarning
        If the verdict is "none", or the clusters merely copy one column.

    References
    ----------
    Hennig, C. (2010). Methods for merging Gaussian mixture components. Advances in Data Analysis
    and Classification, 4(1), 3-34.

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

    _state_type = AutoModel
    _takes_weights = True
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
        members = state.level.clusters == np.arange(n_clusters)[:, None]
        segments = ClusterSums(*(members @ part for part in state.segments))
        fit = self._result._replace(
            state=state, labels=self._labels_under(state), n_clusters=n_clusters, selection=None
        )
        other = copy.copy(self)._restore(fit, self.schema_, segments, self.seed_)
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
        return self._state.level.firmness

    @property
    def alternatives_(self) -> dict[int, np.ndarray]:
        finest = np.argsort(self._state.levels[-1].clusters)
        return {len(level.firmness): level.clusters[finest] for level in self._state.levels}

    @property
    def left_out_(self) -> dict[str, str]:
        return dict(self._state.left_out)

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        return self._prepare(shards, seed)(n_clusters)

    def _prepare(self, shards: Shards, seed: int) -> Callable[[int], Fit]:
        search = cache(lambda most: Search(shards, most, seed))
        return lambda n_clusters: search(max(n_clusters, *self._auto_counts)).fit([n_clusters])

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        return Search(shards, max(*counts, *self._auto_counts), seed).fit(counts, self._is_auto)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        level = fit.state.level
        if level.verdict == "none" and fit.n_clusters > 1:
            yield level.reason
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
