"""What the convex estimators share: the graph's parameters, and the path's fitted attributes."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils.validation import check_is_fitted

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.deferred import LARGE_ROWS, is_large
from mixscale.graph.neighbors import check_graph_parameters
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.scoring import Scoring
from mixscale.methods.convex.partitions import Partitioning
from mixscale.methods.convex.problem import Solution
from mixscale.methods.fit import Fit
from mixscale.parameters import require_choice, require_number

_WHOLE_ROWS = 200_000  # above this a partition has 12,500 rows or more, enough for small segments
_PARTITION_GROUPS = 32  # at least; and twice the most clusters asked for
_NEEDS_LAM = "centroids_, graph_ and gap_ exist only after a fit with lam given."
_NEEDS_WHOLE = "A partitioned fit has no graph of all the rows; fit with partitioned=False."
_NEEDS_ROWS = f"A partitioned fit of over {LARGE_ROWS:,} rows keeps only a label for each row."


@estimator
class ConvexClusterer(Scoring, Clusterer):
    """A subclass writes `_select` and `_walk`; its state has the fields `path` and `graph`.

    Parameters
    ----------
    partitioned : bool or "auto", default "auto"
        Whether workers contract random partitions of the rows to weighted groups, on which the
        path is then finished. "auto" does so above 200,000 rows; for a single fit with `lam`,
        which keeps the graph of all rows, only above 10,000,000.
    """

    lam: float | None = None
    n_neighbors: int | None = None
    pool_size: int | None = None
    phi: float = 2.0
    partitioned: bool | Literal["auto"] = "auto"

    _costs_are_log_densities = True
    _auto_counts: ClassVar[Sequence[int]] = range(2, 21)

    def _check_parameters(self) -> None:
        require_number("lam", self.lam, also=[None])
        check_graph_parameters(self.n_neighbors, self.pool_size, self.phi)
        require_choice("partitioned", self.partitioned, ("auto", True, False))

    def _is_partitioned(self, n_rows: int) -> bool:
        if self.partitioned != "auto":
            return bool(self.partitioned)
        return n_rows > _WHOLE_ROWS if self.lam is None else is_large(n_rows)

    def _partitioning(self, shards: Shards, counts: Sequence[int] | None) -> Partitioning | None:
        """How to partition the table for cuts at `counts`; None to solve it whole."""
        if not self._is_partitioned(shards.n_rows):
            return None
        most = max(counts or self._requested_counts())
        traces_rows = not is_large(shards.n_rows) or not getattr(self, "reassign", True)
        return Partitioning(max(2 * most, _PARTITION_GROUPS), traces_rows)

    def _solve(self, shards: Shards, seed: int) -> Fit:
        if self.lam is None:
            return super()._solve(shards, seed)
        return next(self._walk(shards, [self.lam], seed))[1]

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        return self._select(shards, [n_clusters], seed)

    @staticmethod
    def _assign(block: Block, state: Any) -> np.ndarray:
        return state.path.prototypes.assign(block)

    @staticmethod
    def _costs(block: Block, state: Any) -> np.ndarray:
        prototypes = state.path.prototypes
        return prototypes.costs(block, state.path.n_clusters)

    @property
    def lam_(self) -> float:
        return self._state.path.lam

    @property
    def bic_(self) -> float | None:
        check_is_fitted(self)
        return self._result.bic

    @property
    def linkage_(self) -> np.ndarray:
        tree, leaves = self._state.path.hierarchy, self._leaves
        return (tree if leaves is None else tree.expanded(leaves)).linkage()

    @property
    def centroids_(self) -> np.ndarray:
        groups, leaves = self._solution.groups, self._leaves
        return self._solution.centroids[groups if leaves is None else groups[leaves]]

    @property
    def graph_(self) -> csr_array:
        if self._state.path.delegates is not None:
            raise AttributeError(_NEEDS_WHOLE)
        if self._state.graph is None:
            raise AttributeError(_NEEDS_LAM)
        return self._state.graph.astype(np.float64)

    @property
    def gap_(self) -> float | None:
        return self._solution.gap

    @property
    def _leaves(self) -> np.ndarray | None:
        """For each row, the leaf of the hierarchy that stands for it; None if each is its own."""
        if (delegates := self._state.path.delegates) is None:
            return None
        if delegates.of_rows is None:
            raise AttributeError(_NEEDS_ROWS)
        return delegates.of_rows

    @property
    def _solution(self) -> Solution:
        if self._state.path.solution is None:
            raise AttributeError(_NEEDS_LAM)
        return self._state.path.solution
