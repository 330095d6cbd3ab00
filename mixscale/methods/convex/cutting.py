"""From a traced path to finished fits: labels, the number of clusters, and a predictor."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.graph.neighbors import Graph
from mixscale.methods.convex.hierarchy import Branches, Hierarchy
from mixscale.methods.convex.posing import Delegates
from mixscale.methods.convex.problem import Solution
from mixscale.methods.convex.prototypes import Prototypes, fit_prototypes
from mixscale.methods.convex.scores import classification_bic, loss_bic
from mixscale.methods.convex.strays import attach_strays, is_real, real_groups
from mixscale.methods.convex.trace import Trace, Trails
from mixscale.methods.fit import Fit, Selection
from mixscale.methods.storage.shapes import Indices, Shapes
from mixscale.stats.sums import ClusterSums, cluster_sums, sums_by_cluster

Criterion = Literal["persistence", "bic"]
_CLEAR_CONTRAST = 3.0  # how far a count's clusters must outlast the next; a convention
_PERSISTENCE_RULE = (
    "Rows were pulled together step by step, and real groups resist merging for longest. This is "
    "the most groups that each lasted three times as well as any further one, or came closest."
)
_BIC_RULE = "The number of clusters with the lowest Bayesian information criterion."


class PathModel(NamedTuple):
    """What a convex method stores.

    `solution` is there when `lam` was given. With `delegates`, it and `hierarchy` are theirs.
    """

    prototypes: Prototypes
    hierarchy: Hierarchy
    trails: Trails
    lam: float
    solution: Solution | None = None
    delegates: Delegates | None = None
    n_clusters: int = 0

    @property
    def n_leaves(self) -> int:
        return len(self.hierarchy.lams) + 1

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        n_leaves = self.n_leaves
        shapes: Shapes = {
            "prototypes": self.prototypes.shapes(layout, n_clusters),
            "hierarchy": {
                "children": Indices((n_leaves - 1, 2), 2 * n_leaves - 1),
                "lams": (n_leaves - 1,),
                "sizes": (n_leaves - 1,),
            },
            "trails": {"rows": (None,), "points": (None, len(self.trails.rows), 2)},
            "n_clusters": n_clusters,
        }
        if self.solution is not None:
            groups = Indices((n_leaves,), len(self.solution.centroids))
            shapes["solution"] = {"groups": groups, "centroids": (None, None)}
        if self.delegates is not None:
            of_rows = None if self.delegates.of_rows is None else Indices((None,), n_leaves)
            shapes["delegates"] = {"numbers": (n_leaves,), "of_rows": of_rows}
        return shapes


Recut = Callable[[Branches, np.ndarray, Prototypes], tuple[np.ndarray, Prototypes]]
"""From a path, the labels of its cut and their prototypes, to those that should replace them."""


class PathLabeller(NamedTuple):
    """Makes fits, whose state is a `PathModel`, from paths on one table and graph.

    Attributes
    ----------
    rows : Block
        All of `shards`, or the `delegates`.
    weights : array of shape (n_columns,)
        How much each column counts for prototypes.
    loss_weights : array of shape (n_columns,)
        How much each column counts for `criterion="bic"`.
    reassign : bool
        Whether every row is finally labelled by the prototypes, as in `predict`.
    density_tree : Hierarchy or None
        For curved shapes: its branches, in place of the path's, say how many clusters persist.
    """

    shards: Shards
    rows: Block
    graph: Graph
    weights: np.ndarray
    loss_weights: np.ndarray
    criterion: Criterion = "persistence"
    reassign: bool = True
    delegates: Delegates | None = None
    regrouping: Recut | None = None
    density_tree: Hierarchy | None = None

    def cut(self, trace: Trace, counts: Sequence[int]) -> Fit:
        """The most persistent branches of the path; `criterion` chooses among several counts."""
        count, selection = self.choose(trace, counts) if len(counts) > 1 else (counts[0], None)
        return self._cut(trace, trace.hierarchy.branches(), count)._replace(selection=selection)

    def choose(self, trace: Trace, counts: Sequence[int]) -> tuple[int, Selection]:
        """The best of these numbers of clusters, and why."""
        branches = trace.hierarchy.branches()
        if self.criterion == "bic":
            plain = self._replace(regrouping=None)
            scores = [self._loss_bic(plain._cut(trace, branches, count)) for count in counts]
            return counts[int(np.argmin(scores))], Selection(_BIC_RULE, "BIC", counts, scores)
        if self.density_tree is not None:
            branches = self.density_tree.branches()
        return most_persistent(branches, counts)

    def walk(
        self, trace: Trace, solutions: Iterable[Solution], counts: Sequence[int] | None
    ) -> Iterator[tuple[float, Fit]]:
        """A fit for each solution, labelled by its groups unless `counts` is given."""
        shared = None if counts is None else self.cut(trace, counts)
        for solution in solutions:
            yield solution.lam, self.solved(trace, solution, shared)

    def solved(self, trace: Trace, solution: Solution, labelled: Fit | None = None) -> Fit:
        """The fit at one solution, with the labels of its own groups or those of `labelled`."""
        fit = labelled or self._from_groups(trace, solution)
        state = fit.state._replace(lam=solution.lam, solution=solution)
        return fit._replace(state=state, objective=solution.objective, converged=solution.converged)

    def _cut(self, trace: Trace, branches: Branches, n_clusters: int) -> Fit:
        labels = attach_strays(branches.cores(n_clusters), self.graph.weights)
        prototypes = self._prototypes(labels)
        if self.regrouping is not None:
            labels, prototypes = self.regrouping(branches, labels, prototypes)
        return self._finish(trace, labels, prototypes, branches.lam(n_clusters))

    def _from_groups(self, trace: Trace, solution: Solution) -> Fit:
        if solution.lam == 0 or (cores := real_groups(solution.groups)) is None:
            return self._replace(reassign=False).labelled(trace, solution.groups)
        return self.labelled(trace, attach_strays(cores, self.graph.weights))

    def labelled(self, trace: Trace, labels: np.ndarray) -> Fit:
        """The fit that has these clusters of `rows`."""
        return self._finish(trace, labels, self._prototypes(labels))

    def _prototypes(self, labels: np.ndarray) -> Prototypes:
        graph = self.graph.weights if self.reassign else None
        return fit_prototypes(self.rows, self.shards.layout, self.weights, labels, graph)

    def _finish(
        self, trace: Trace, labels: np.ndarray, prototypes: Prototypes, lam: float = 0.0
    ) -> Fit:
        """Label the whole table, number the clusters by size, and score the partition."""
        shards, n_clusters = self.shards, int(labels.max()) + 1
        final: Labels
        if self.delegates is not None and self.delegates.of_rows is None:
            segments = shards.sum(_sums_of_assigned, prototypes, n_clusters)
            numbers = np.argsort(np.argsort(-segments.sizes, kind="stable")).astype(np.int32)
            prototypes = prototypes._replace(clusters=numbers[prototypes.clusters])
            final = shards.labels(_assign, prototypes)
        else:
            labels = labels if self.delegates is None else labels[self.delegates.of_rows]
            if self.reassign:
                labels = _reassigned(labels, shards.per_row(_assign, prototypes), n_clusters)
            numbers = _numbers_by_size(labels)
            prototypes = prototypes._replace(clusters=numbers[prototypes.clusters])
            final = numbers[labels]
            segments = sums_by_cluster(shards, final, n_clusters)
        trails = trace.trails
        if self.delegates is not None:
            trails = trails._replace(rows=self.delegates.numbers[trails.rows])
        state = PathModel(
            prototypes, trace.hierarchy, trails, lam, None, self.delegates, n_clusters
        )
        bic = classification_bic(segments, shards.layout)
        return Fit(state, final, n_clusters, converged=trace.converged, bic=bic)

    def _loss_bic(self, fit: Fit) -> float:
        segments = sums_by_cluster(self.shards, fit.labels, fit.n_clusters)
        if fit.n_clusters > 1 and not is_real(segments.sizes).all():
            return np.inf
        return loss_bic(segments, self.shards.layout, self.loss_weights)


def most_persistent(branches: Branches, counts: Sequence[int]) -> tuple[int, Selection]:
    """The largest of these counts whose branches clearly outlast the rest, or the nearest to it."""
    scores = [branches.contrast(count) for count in counts]
    clear = np.flatnonzero(np.array(scores) >= _CLEAR_CONTRAST)
    best = counts[int(clear[-1] if len(clear) else np.argmax(scores))]
    return best, Selection(_PERSISTENCE_RULE, "persistence contrast", counts, scores)


def _assign(block: Block, prototypes: Prototypes) -> np.ndarray:
    return prototypes.assign(block)


def _sums_of_assigned(block: Block, prototypes: Prototypes, n_clusters: int) -> ClusterSums:
    return cluster_sums(block, prototypes.assign(block), n_clusters, prototypes.offsets)


def _reassigned(labels: np.ndarray, assigned: np.ndarray, n_clusters: int) -> np.ndarray:
    """The `assigned` labels, except that a cluster too small to win any row keeps its own."""
    held = np.zeros(n_clusters, bool)
    while True:
        moved = np.where(held[labels], labels, assigned)
        if not (emptied := np.bincount(moved, minlength=n_clusters) == 0).any():
            return moved
        held |= emptied


def _numbers_by_size(labels: np.ndarray) -> np.ndarray:
    """New numbers for the clusters: the largest first, and equals by their first row."""
    sizes = np.bincount(labels)
    firsts = np.full(len(sizes), len(labels))
    np.minimum.at(firsts, labels, np.arange(len(labels)))
    return np.argsort(np.lexsort((firsts, -sizes))).astype(np.int32)
