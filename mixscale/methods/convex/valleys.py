"""Valleys in the density of the numbers, which part clusters of any shape."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import minimum_spanning_tree

from mixscale.data.blocks import Block, Layout
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import POOL_NEIGHBORS, connected_links
from mixscale.graph.search import Links
from mixscale.methods.convex.hierarchy import Branches, Hierarchy
from mixscale.methods.convex.prototypes import Prototypes, fit_prototypes
from mixscale.methods.convex.strays import attach_strays
from mixscale.stats.sums import cluster_sums
from mixscale.stats.ties import jitter_ties

_CLEAR_CONTRAST = 2.0  # over the next piece; uniform and Gaussian samples stay under 1.5
_MOST_PIECES = 20  # as many as n_clusters="auto" tries
_CURVED_ERRORS = 0.01  # flat boundaries that misplace fewer of each piece's rows are good enough
_LEAST_ERRORS = 5  # and so are fewer rows than this, which one chance clump can supply
_VALLEY_LEAK = 0.5  # between round clusters, a cut along the links severs about 0.8 as many


class DensityTree(NamedTuple):
    """A sample of rows, each linked to its nearest in the numbers alone.

    Attributes
    ----------
    weights : array of shape (n_columns,)
        Zero for the categorical columns.
    tree : Hierarchy
        Joins the rows in order of the density between them.
    """

    rows: Block
    layout: Layout
    weights: np.ndarray
    gower: Gower
    links: Links
    tree: Hierarchy

    @classmethod
    def of(
        cls, rows: Block, layout: Layout, weights: np.ndarray, rng: np.random.Generator
    ) -> "DensityTree":
        weights = np.where(np.arange(len(weights)) < layout.n_numeric, weights, 0)
        # Standard deviations, since one far row can change a range.
        gower = Gower.of(layout, weights, np.ones(len(weights)))
        smooth = rows._replace(numeric=jitter_ties(rows.numeric, rng))
        count = min(POOL_NEIGHBORS, int(np.log2(rows.n_rows)))
        near, bridges = connected_links(smooth, gower, count, rng)
        links = Links.joined([near, *bridges])
        return cls(rows, layout, weights, gower, links, _density_tree(near, links, rows.n_rows))

    @property
    def spacing(self) -> float:
        """The typical distance between neighbours."""
        return float(np.median(self.links.distances)) or 1.0

    def count_curved_pieces(self) -> int:
        """How many pieces clear valleys leave; 0 if their means can tell them apart."""
        branches = self.tree.branches()
        counts = range(2, min(_MOST_PIECES, self.rows.n_rows // POOL_NEIGHBORS) + 1)
        clear = [count for count in counts if branches.contrast(count) >= _CLEAR_CONTRAST]
        if not clear:
            return 0
        pieces = self._pieces(clear[-1])
        found = cluster_sums(self.rows, pieces, clear[-1], self.layout.offsets)
        means = Prototypes.of(found, np.arange(clear[-1]), found.sizes, self.layout, self.weights)
        flat = means.assign(self.rows)
        errors = np.bincount(pieces, flat != pieces)
        misfits = errors.sum() >= _LEAST_ERRORS and (errors / found.sizes).max() > _CURVED_ERRORS
        # Around a common mean, flat boundaries give one piece all the rows, and sever nothing.
        own, theirs = (self._leaks(cut, clear[-1])[1] for cut in (pieces, flat))
        return clear[-1] if misfits and own < _VALLEY_LEAK * theirs else 0

    def recut(
        self, rows: Block, branches: Branches, labels: np.ndarray, own: Prototypes
    ) -> tuple[np.ndarray, Prototypes]:
        """The path's cut of `rows`; or the pieces between the valleys, if it misses those.

        Nested shapes shrink to the same point, where even a faint edge fuses them.
        """
        n_clusters = int(labels.max()) + 1
        if not 1 < n_clusters <= self.rows.n_rows // POOL_NEIGHBORS:
            return labels, own
        pieces = self._pieces(n_clusters)
        traced = fit_prototypes(self.rows, self.layout, self.weights, pieces, None)
        ours, theirs = (
            self._leaks(rule.assign(self.rows), n_clusters)[1] for rule in (traced, own)
        )
        found = traced.assign(rows)
        if ours < _VALLEY_LEAK * theirs and len(np.unique(found)) == n_clusters:
            return found, traced
        return labels, own

    def follows_valleys(self, labels: np.ndarray, flat: np.ndarray, n_clusters: int) -> bool:
        """Whether these labels of the rows sever far fewer links than flat boundaries do."""
        own, theirs = (self._leaks(cut, n_clusters) for cut in (labels, flat))
        return bool((own < _VALLEY_LEAK * theirs).all())

    def _leaks(self, labels: np.ndarray, n_clusters: int) -> np.ndarray:
        """The share of links that leave their cluster: of all links, and averaged over clusters."""
        heads = labels[self.links.heads]
        leaving = np.bincount(heads, heads != labels[self.links.tails], n_clusters)
        own = (leaving + 1) / (np.bincount(heads, minlength=n_clusters) + 1)
        return np.array([leaving.sum() / len(heads), own.mean()])

    def _pieces(self, count: int) -> np.ndarray:
        votes = self.links._replace(distances=np.ones(len(self.links.heads)))
        graph = votes.matrix(self.rows.n_rows)
        return attach_strays(self.tree.branches().cores(count), graph.maximum(graph.T))


def _density_tree(near: Links, links: Links, n_rows: int) -> Hierarchy:
    """Single linkage in which a link is at least as long as its ends' reach, as in HDBSCAN."""
    reach = np.zeros(n_rows)
    np.maximum.at(reach, near.heads, near.distances)
    lengths = np.maximum.reduce([reach[links.heads], reach[links.tails], links.distances])
    lengths += 1e-9  # a length of 0 would be no link
    tree = minimum_spanning_tree(links._replace(distances=lengths).matrix(n_rows)).tocoo()
    order = np.argsort(tree.data, kind="stable")
    sets, tops = DisjointSet(range(n_rows)), list(range(n_rows))
    children, sizes = np.empty((n_rows - 1, 2), np.int32), np.empty(n_rows - 1, np.int32)
    for at, (head, tail) in enumerate(np.column_stack(tree.coords)[order].tolist()):
        children[at] = tops[sets[head]], tops[sets[tail]]
        sets.merge(head, tail)
        tops[sets[head]], sizes[at] = n_rows + at, sets.subset_size(head)
    return Hierarchy(children, tree.data[order], sizes)
