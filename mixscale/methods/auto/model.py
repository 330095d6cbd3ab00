"""What AutoCluster learns, and how it labels and scores a row at each number of clusters."""

from typing import Literal, NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.methods.auto.columns import Columns
from mixscale.methods.auto.sample import log_joint
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.methods.storage.shapes import Indices, Shapes, sums_shapes
from mixscale.stats.sums import ClusterSums

_SCORE_CELLS = 1 << 19  # scores held at once while labelling, 2 MB

Verdict = Literal["clear", "weak", "none"]


class Split(NamedTuple):
    """A leaf's rows, divided by a mixture of two. Those of the second make a new leaf."""

    leaf: int
    mixture: PgmmModel


class Tree(NamedTuple):
    """The chosen clusters, each a group of a mixture's components, and their splits into leaves.

    It takes rows in the columns that take part. Leaves are numbered as the groups are, and each
    split adds the next number.
    """

    mixture: PgmmModel
    groups: np.ndarray
    splits: tuple[Split, ...] = ()

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    def pieces(self, block: Block) -> list[Block]:
        """The block in parts, so that the scores of one fit in the cache."""
        return block.split(_SCORE_CELLS // len(self.groups) + 1) or [block]

    def leaves(self, rows: Block, scores: np.ndarray | None = None) -> np.ndarray:
        """Each row's likeliest group, and within that its likelier half of each split.

        `scores` is the rows' `log_joint` under the mixture, if that is at hand.
        """
        scores = log_joint(rows, self.mixture) if scores is None else scores
        leaves = _first_highest(pooled(scores, self.groups))
        for new, split in enumerate(self.splits, self.n_groups):
            if len(members := np.flatnonzero(leaves == split.leaf)):
                halves = log_joint(rows.take(members), split.mixture)
                leaves[members.compress(halves[:, 1] > halves[:, 0])] = new
        return leaves

    def scores(self, rows: Block) -> np.ndarray:
        """log(weight * density) of shape (n_rows, n_leaves). A split shares out its leaf's."""
        scores = [*pooled(log_joint(rows, self.mixture), self.groups).T.astype(np.float64)]
        for split in self.splits:
            halves = log_joint(rows, split.mixture).T.astype(np.float64)
            scores[split.leaf], new = scores[split.leaf] + (halves - np.logaddexp(*halves))
            scores.append(new)
        return np.array(scores).T

    def for_count(self, n_clusters: int) -> "Tree":
        """Without the splits that so many clusters do not need."""
        return self._replace(splits=self.splits[: max(n_clusters - self.n_groups, 0)])


class Partition(NamedTuple):
    """One of the nested partitions. `clusters` holds the cluster of each leaf.

    Models of format 2 have no `stability`.
    """

    clusters: np.ndarray
    firmness: np.ndarray
    verdict: Verdict
    reason: str
    copied_column: str | None
    stability: np.ndarray | None = None

    def shapes(self, n_leaves: int) -> Shapes:
        count = len(self.firmness)
        stability = None if self.stability is None else (count,)
        return {"clusters": Indices((n_leaves,), count), "stability": stability}


class AutoModel(NamedTuple):
    """The stored state.

    Attributes
    ----------
    left_out : dict
        Each column that takes no part, with the reason.
    levels : tuple of Partition
        From the fewest clusters to the most.
    n_clusters : int
        Of the level by which this model labels rows.
    segments : ClusterSums
        Of the leaves, over the fitted rows.
    leaves : array of shape (n_rows,), or None
        Of the fitted rows, unless the table is very large.
    n_outliers : int or None
        Of the fitted rows, those that fit no segment. Models of format 2 did not count them.
    """

    columns: Columns
    left_out: dict[str, str]
    tree: Tree
    levels: tuple[Partition, ...]
    n_clusters: int
    segments: ClusterSums
    leaves: np.ndarray | None
    n_outliers: int | None = None

    @property
    def level(self) -> Partition:
        return next(level for level in self.levels if len(level.firmness) == self.n_clusters)

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        inner, mixture = self.columns.layout(layout), self.tree.mixture
        n_components, n_leaves = len(mixture.weights), self.tree.n_groups + len(self.tree.splits)
        if n_clusters != self.n_clusters or n_clusters not in [
            len(x.firmness) for x in self.levels
        ]:
            raise ValueError(f"no partition has {n_clusters} clusters")
        return {
            "columns": self.columns.shapes(layout),
            "tree": {
                "mixture": mixture.shapes(inner, n_components),
                "groups": Indices((n_components,), n_components),
                "splits": [{"mixture": s.mixture.shapes(inner, 2)} for s in self.tree.splits],
            },
            "levels": [level.shapes(n_leaves) for level in self.levels],
            "segments": sums_shapes(layout, n_leaves),
        } | ({} if self.leaves is None else {"leaves": Indices((None,), n_leaves)})


def leaf_labels(block: Block, columns: Columns, tree: Tree) -> np.ndarray:
    leaves = [tree.leaves(columns.of(piece)) for piece in tree.pieces(block)]
    return np.concatenate(leaves).astype(np.int32)


def labels(block: Block, model: AutoModel) -> np.ndarray:
    tree = model.tree.for_count(model.n_clusters)
    return model.level.clusters[leaf_labels(block, model.columns, tree)]


def costs(block: Block, model: AutoModel) -> np.ndarray:
    """Minus log(weight * density) of each cluster, least at the row's own.

    Where nesting gives a row the less likely of two clusters, their probabilities are evened.
    """
    rows, tree = model.columns.of(block), model.tree.for_count(model.n_clusters)
    scores, clusters = tree.scores(rows), model.level.clusters
    scores = pooled(scores, clusters[: scores.shape[1]])
    own = clusters[tree.leaves(rows)]
    overruled = np.flatnonzero(scores.argmax(axis=1) != own)
    for row in overruled:
        rivals = scores[row] >= scores[row, own[row]]
        even = np.logaddexp.reduce(scores[row, rivals]) - np.log(rivals.sum())
        scores[row, rivals] = even
        scores[row, own[row]] += 1e-9 * (1 + abs(even))
    return -scores


def _first_highest(scores: np.ndarray) -> np.ndarray:
    """`scores.argmax(axis=1)`, a column at a time: NumPy is slow along such short rows."""
    narrow = np.min_scalar_type(scores.shape[1])
    highest, places = scores[:, 0].copy(), np.zeros(len(scores), narrow)
    for at, column in enumerate(scores.T[1:], 1):
        np.maximum(places, (column > highest) * narrow.type(at), out=places)
        np.maximum(highest, column, out=highest)
    return places.astype(np.intp)


def pooled(scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The log of the sum of exp(scores) over each group's columns."""
    sums = np.empty((groups.max() + 1, len(scores)), scores.dtype)
    for at, total in enumerate(sums):
        own = scores.T[groups == at]
        total[:] = own.max(axis=0)
        if len(own) > 1:
            total += np.log(sum(np.exp(np.maximum(one - total, -80)) for one in own))
    return sums.T
