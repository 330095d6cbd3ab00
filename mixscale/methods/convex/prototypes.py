"""A few prototypes per cluster, which label new rows and settle the rows on a boundary."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mixscale.data.blocks import Block, Layout
from mixscale.engine.seeds import stream
from mixscale.methods.centroid.dummies import level_shares
from mixscale.methods.centroid.nearest import nearest_prototype, with_missing_level
from mixscale.methods.convex.scores import LEAST_VARIANCE
from mixscale.methods.convex.strays import support
from mixscale.methods.storage.shapes import Indices, Shapes
from mixscale.stats.sampling import spread_picks
from mixscale.stats.seeding import spread_partition
from mixscale.stats.sums import ClusterSums, cluster_sums

_SAMPLE_ROWS = 20_000  # for fitting prototypes; with the next three, sets how finely they trace
_MAX_CLUSTERS = 2000
_MAX_PROTOTYPES = 256
_LLOYD_ROUNDS = 4
_SETTLED_SUPPORT = 0.9  # a row is interior if this share of its edges stay in its cluster
_TOLERATED_CHANGE = 0.005  # of a cluster's interior rows may be relabelled; a convention
_PRIOR_ROWS = 2.0  # smooths level shares towards the table's, as Laplace's rule does for two


class Prototypes(NamedTuple):
    """Means and level shares of parts of clusters. A row goes to its most probable part.

    Attributes
    ----------
    clusters : int32 array of shape (n_prototypes,)
    centers : float32 array of shape (n_prototypes, n_numeric)
    numeric_costs : float32 array of shape (n_numeric,)
    level_costs : float32 array of shape (n_prototypes, total levels + 1)
    prior_costs : float32 array of shape (n_prototypes,)
    """

    clusters: np.ndarray
    centers: np.ndarray
    numeric_costs: np.ndarray
    offsets: np.ndarray
    level_costs: np.ndarray
    prior_costs: np.ndarray

    @classmethod
    def of(
        cls,
        parts: ClusterSums,
        clusters: np.ndarray,
        sizes: np.ndarray,
        layout: Layout,
        weights: np.ndarray,
    ) -> "Prototypes":
        """From each part's statistics and its size in the table. `weights` are the columns'."""
        numeric, categorical = np.split(weights / weights.max(), [layout.n_numeric])
        freedom = np.maximum(parts.present - 1, 0).sum(axis=0)
        variances = (parts.deviations.sum(axis=0) + 1) / (freedom + 1)
        overall = level_shares(parts.level_counts.sum(axis=0, keepdims=True) + 0.5, layout)
        shares = level_shares(parts.level_counts + _PRIOR_ROWS * overall, layout)
        return cls(
            clusters,
            np.nan_to_num(parts.means).astype(np.float32),
            (numeric / 2 / np.maximum(variances, LEAST_VARIANCE)).astype(np.float32),
            layout.offsets,
            with_missing_level(-np.log(shares) * np.repeat(categorical, layout.n_levels)),
            -np.log(sizes).astype(np.float32),
        )

    def assign(self, block: Block) -> np.ndarray:
        """The cluster of each row."""
        return self.clusters[self.nearest(block)]

    def nearest(self, block: Block) -> np.ndarray:
        return nearest_prototype(block.numeric, block.codes, *self[1:])[0]

    def part_costs(self, block: Block) -> np.ndarray:
        """Minus the log of each part's share times its density, for each row."""
        costs = np.empty((block.n_rows, len(self.clusters)), np.float32)
        nearest_prototype(block.numeric, block.codes, *self[1:], costs)
        used = self.numeric_costs > 0
        spreads = np.log(np.pi / self.numeric_costs[used].astype(np.float64)) / 2
        constants = np.where(np.isnan(block.numeric[:, used]), 0.0, spreads).sum(axis=1)
        return costs + (constants + np.log(np.exp(-self.prior_costs).sum()))[:, None]

    def costs(self, block: Block, n_clusters: int) -> np.ndarray:
        """For each row and cluster, the cost of the cheapest part; infinite if there is none."""
        costs = np.full((n_clusters, block.n_rows), np.inf)
        for cluster, own in zip(self.clusters, self.part_costs(block).T, strict=True):
            np.minimum(costs[cluster], own, out=costs[cluster])
        return costs.T

    def only(self, kept: np.ndarray) -> "Prototypes":
        return self._replace(
            clusters=self.clusters[kept],
            centers=self.centers[kept],
            level_costs=self.level_costs[kept],
            prior_costs=self.prior_costs[kept],
        )

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        n_prototypes = len(self.clusters)
        return {
            "clusters": Indices((n_prototypes,), n_clusters),
            "centers": (n_prototypes, layout.n_numeric),
            "numeric_costs": (layout.n_numeric,),
            "offsets": layout.offsets,
            "level_costs": (n_prototypes, layout.offsets[-1] + 1),
            "prior_costs": (n_prototypes,),
        }


class _Sample(NamedTuple):
    """Rows drawn from each cluster; `stands_for` says for how many rows each cluster's count."""

    rows: Block
    labels: np.ndarray
    stands_for: np.ndarray
    layout: Layout
    weights: np.ndarray

    def summarise(self, parts: np.ndarray) -> tuple[Prototypes, np.ndarray]:
        """The prototype of each part that has rows, and the parts renumbered to match."""
        _, firsts, parts = np.unique(parts, return_index=True, return_inverse=True)
        clusters = self.labels[firsts]
        found = cluster_sums(self.rows, parts.astype(np.int32), len(firsts), self.layout.offsets)
        sizes = found.sizes * self.stands_for[clusters]
        return Prototypes.of(found, clusters, sizes, self.layout, self.weights), parts

    def divide(self, n_parts: int) -> Prototypes:
        """Up to `n_parts` prototypes for each cluster, by Lloyd's rounds within it."""
        if n_parts == 1:
            return self.summarise(self.labels)[0]
        numeric, categorical = np.split(self.weights, [self.layout.n_numeric])
        members = [np.flatnonzero(self.labels == label) for label in np.unique(self.labels)]
        blocks = [self.rows.take(own) for own in members]
        parts = np.empty(len(self.labels), np.int64)
        for at, (own, block) in enumerate(zip(members, blocks, strict=True)):
            rng = stream(0, "prototypes")
            parts[own] = at * n_parts + spread_partition(block, n_parts, rng, numeric, categorical)
        for _ in range(_LLOYD_ROUNDS):
            prototypes = self.summarise(parts)[0]
            for own, block in zip(members, blocks, strict=True):
                kept = np.flatnonzero(prototypes.clusters == self.labels[own[0]])
                parts[own] = kept[prototypes.only(kept).nearest(block)]
        return self.summarise(parts)[0]


def fit_prototypes(
    rows: Block,
    layout: Layout,
    weights: np.ndarray,
    labels: np.ndarray,
    graph: csr_array | None,
) -> Prototypes:
    """The fewest prototypes that reproduce the labels of the rows that the graph has settled.

    A row is settled when nearly all its edges stay in its cluster; with no graph, every row is.
    A round cluster needs one prototype, and a curved one gets as many as it takes to trace it.
    `weights` multiply each column's log-likelihood.
    """
    picked, stands_for = _stratified(labels, rows.weights)
    drawn = rows.take(picked)._replace(weights=None)
    sample = _Sample(drawn, labels[picked], stands_for, layout, weights / weights.max())
    settled = np.full(len(picked), True)
    if graph is not None:
        settled = support(picked, labels, graph) >= _SETTLED_SUPPORT
    sizes = np.bincount(sample.labels)
    n_settled = np.bincount(sample.labels, settled)
    if 2 * len(sizes) > _MAX_PROTOTYPES:
        return sample.divide(1)
    tried, n_parts = [], 1
    while True:
        prototypes = sample.divide(n_parts)
        found = prototypes.assign(sample.rows)
        changed = np.bincount(sample.labels, settled & (found != sample.labels))
        emptied = np.count_nonzero(sizes) - len(np.unique(found))
        worst = float((changed / np.maximum(n_settled, 1)).max())
        tried.append((emptied, worst, n_parts, prototypes))
        n_parts *= 2
        faithful = not emptied and worst <= _TOLERATED_CHANGE
        if faithful or n_parts * len(sizes) > _MAX_PROTOTYPES or n_parts >= 2 * sizes.max():
            return min(tried, key=lambda attempt: attempt[:3])[-1]


def _stratified(labels: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Rows spread evenly through each of the largest clusters, and each cluster's rows per pick."""
    sizes = np.bincount(labels)
    quotas = np.minimum(sizes, _SAMPLE_ROWS // min(len(sizes), _MAX_CLUSTERS))
    quotas[np.argsort(-sizes, kind="stable")[_MAX_CLUSTERS:]] = 0
    stands_for = np.bincount(labels, weights) / np.maximum(quotas, 1)
    return spread_picks(labels, quotas, weights)[0], stands_for
