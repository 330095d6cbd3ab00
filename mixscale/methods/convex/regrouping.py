"""Merging many of the path's branches into few clusters, by the likelihood of their prototypes.

A large cluster has chance branches that outlast a small or faint cluster, so the k most persistent
need not be the clusters. But the clusters are among a longer list. The prototypes' own model, a
mixture of Gaussians with one diagonal covariance and of independent categories, tells which.

This EM is not the mixtures', whose clusters each have their own variances. With that one and
AutoCluster's merges, mean ARI over five seeds fell by 0.12 on a table with copied and noise
columns, though it rose by 0.50 on skewed amounts.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from mixscale.data.blocks import Block, Layout
from mixscale.engine.seeds import stream
from mixscale.methods.base.cautions import is_one_and_tiny_clusters
from mixscale.methods.base.scoring import posterior
from mixscale.methods.convex.hierarchy import Branches
from mixscale.methods.convex.loss import membership
from mixscale.methods.convex.prototypes import Prototypes
from mixscale.methods.convex.strays import attach_strays
from mixscale.methods.convex.valleys import DensityTree
from mixscale.stats.sampling import level_quotas, spread_picks
from mixscale.stats.seeding import spread_partition
from mixscale.stats.sums import ClusterSums, cluster_sums

_SAMPLE_ROWS = 10_000  # this and the next six bound the search: more may find a better optimum
_MAX_CLUSTERS = 128
_SPARE_BRANCHES = 12  # beyond twice the number of clusters
_MISFIT_PARTS = 8
_MAX_RETRIES = 3
_STEPS_AFTER_MERGING = 3
_FINAL_STEPS = 30
_TOLERANCE = 1e-4  # in the mean log-likelihood of a row
_LEAST_GAIN = 10 * _TOLERANCE  # for a retry to count as another optimum
_LEAST_SHARE = 1e-4  # of a row, below which it is not added to a part
_MISFIT_SHARE = 0.02  # a larger segment has ten rows in a typical pool, and becomes a branch
_ROWS_PER_BRANCH = 10  # fewer cannot estimate a prototype


class Regrouping(NamedTuple):
    """Improves the cuts of one path. `weights` are the columns'."""

    rows: Block
    layout: Layout
    weights: np.ndarray
    graph: csr_array
    density: DensityTree | None

    def recut(
        self, branches: Branches, labels: np.ndarray, own: Prototypes
    ) -> tuple[np.ndarray, Prototypes]:
        """The merged branches; or the path's own cut, where it follows valleys that they miss."""
        n_clusters = int(labels.max()) + 1
        if not 1 < n_clusters <= _MAX_CLUSTERS:
            return labels, own
        n_branches = min(2 * n_clusters + _SPARE_BRANCHES, len(labels) // _ROWS_PER_BRANCH)
        fine = attach_strays(branches.cores(max(n_branches, n_clusters)), self.graph)
        picks, steps = spread_picks(
            fine, level_quotas(np.bincount(fine), _SAMPLE_ROWS), self.rows.weights
        )
        mixture = _Mixture(self.rows.take(picks)._replace(weights=steps), self.layout, self.weights)
        fits = [mixture.reduced(start[picks], n_clusters) for start in (labels, fine)]
        fit, merged = max(fits, key=lambda attempt: attempt[0])
        for _ in range(_MAX_RETRIES):
            again, other = mixture.reduced(mixture.with_misfits(merged), n_clusters)
            if again < fit + _LEAST_GAIN:
                break
            fit, merged = again, other
        found = merged.assign(self.rows)
        sizes = np.bincount(found, self.rows.weights, n_clusters)
        # Normal components pay dearly for a few far rows, and would spend the clusters on them.
        if not sizes.all() or is_one_and_tiny_clusters(sizes) or self._follows_valleys(own, merged):
            return labels, own
        return found, merged

    def _follows_valleys(self, own: Prototypes, merged: Prototypes) -> bool:
        if self.density is None:
            return False
        ours, flat = (rule.assign(self.density.rows) for rule in (own, merged))
        return self.density.follows_valleys(ours, flat, len(merged.clusters))


class _Mixture(NamedTuple):
    """EM on a weighted sample, with a component for each part."""

    rows: Block
    layout: Layout
    weights: np.ndarray

    def reduced(self, labels: np.ndarray, n_clusters: int) -> tuple[float, Prototypes]:
        """Start from these parts, and merge them down. Returns the mean log-likelihood too."""
        parts = cluster_sums(self.rows, labels, int(labels.max()) + 1, self.layout.offsets)
        parts = self._settled(parts, _STEPS_AFTER_MERGING)[1]
        while (excess := len(parts.sizes) - n_clusters) > 0:
            parts = self._settled(self._merged(parts, max(excess // 4, 1)), _STEPS_AFTER_MERGING)[1]
        fit, parts = self._settled(parts, _FINAL_STEPS)
        return fit, self._prototypes(parts)

    def with_misfits(self, prototypes: Prototypes) -> np.ndarray:
        """Labels in which the worst explained rows form parts of their own.

        A segment with fewer rows in a pool than a row has neighbours may never become a branch.
        """
        costs = prototypes.part_costs(self.rows)
        labels, least = costs.argmin(axis=1), costs.min(axis=1)
        worst = np.argsort(-least, kind="stable")[: int(_MISFIT_SHARE * len(least)) + 1]
        numeric, categorical = np.split(self.weights, [self.layout.n_numeric])
        n_parts, rng = min(_MISFIT_PARTS, len(worst)), stream(0, "misfits")
        parts = spread_partition(self.rows.take(worst), n_parts, rng, numeric, categorical)
        labels[worst] = costs.shape[1] + parts
        return np.unique(labels, return_inverse=True)[1].astype(np.int32)

    def _prototypes(self, parts: ClusterSums) -> Prototypes:
        clusters = np.arange(len(parts.sizes), dtype=np.int32)
        return Prototypes.of(parts, clusters, parts.sizes + 1e-9, self.layout, self.weights)

    def _mean(self, values: np.ndarray) -> float:
        return float(np.average(values, weights=self.rows.weights))

    def _settled(self, parts: ClusterSums, n_steps: int) -> tuple[float, ClusterSums]:
        """At most `n_steps` of EM. Returns the mean log-likelihood, and the parts' new sums."""
        fit = -np.inf
        for _ in range(n_steps):
            responsibilities, totals = posterior(-self._prototypes(parts).part_costs(self.rows))
            parts = ClusterSums(*(np.zeros(field.shape) for field in parts))
            _add_responsibilities(
                *self.rows[:2], self.rows.weights, responsibilities, self.layout.offsets, *parts
            )
            last, fit = fit, self._mean(totals)
            if abs(fit - last) < _TOLERANCE:
                break
        return fit, parts

    def _merged(self, parts: ClusterSums, n_merges: int) -> ClusterSums:
        """Join the pairs whose joining loses the least likelihood.

        Let a row have the density f, the responsibilities r and s for a pair, and the joint density
        g for their union. Joining the pair multiplies its density by 1 - r - s + g / f.
        """
        prototypes = self._prototypes(parts)
        responsibilities, totals = posterior(-prototypes.part_costs(self.rows))
        pairs = _near_pairs(parts, prototypes)
        joined = self._prototypes(ClusterSums(*(field[pairs].sum(axis=1) for field in parts)))
        joined = joined._replace(numeric_costs=prototypes.numeric_costs)
        # Those costs count each part's share among the pairs, and not in the table.
        offset = np.log(parts.sizes[pairs].sum() / parts.sizes.sum())
        ratios = np.exp(np.clip(offset - joined.part_costs(self.rows).T - totals, -300, 300))
        gains = [
            self._mean(
                np.log(
                    np.maximum(1 - responsibilities[:, left] - responsibilities[:, right], 0)
                    + ratio
                )
            )
            for (left, right), ratio in zip(pairs, ratios, strict=True)
        ]
        parents, used = np.arange(len(parts.sizes)), np.zeros(len(parts.sizes), bool)
        for pair in pairs[np.argsort(gains, kind="stable")[::-1][: 2 * n_merges - 1]]:
            if used.sum() < 2 * n_merges and not used[pair].any():
                parents[pair[1]], used[pair] = pair[0], True
        members = membership(np.unique(parents, return_inverse=True)[1])
        return ClusterSums(*(members @ field for field in parts))


def _near_pairs(parts: ClusterSums, prototypes: Prototypes) -> np.ndarray:
    """Each part, with the two others whose prototypes suit its rows best."""
    centers, rates = prototypes.centers, prototypes.numeric_costs
    costs = np.einsum("ij,kj->ik", parts.present, rates * centers**2)
    costs -= 2 * np.einsum("ij,kj->ik", parts.sums, rates * centers)
    costs += np.einsum("ij,kj->ik", parts.level_counts, prototypes.level_costs[:, :-1])
    costs += np.outer(parts.sizes, prototypes.prior_costs)
    np.fill_diagonal(costs, np.inf)
    partners = np.argsort(costs, axis=1, kind="stable")[:, : min(2, len(costs) - 1)]
    owners = np.repeat(np.arange(len(costs)), partners.shape[1])
    return np.unique(np.sort(np.column_stack([owners, partners.ravel()])), axis=0)


@njit(cache=True, nogil=True)
def _add_responsibilities(
    numeric: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    responsibilities: np.ndarray,
    offsets: np.ndarray,
    sizes: np.ndarray,
    present: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    level_counts: np.ndarray,
) -> None:
    for row in range(len(responsibilities)):
        for part in range(responsibilities.shape[1]):
            if responsibilities[row, part] < _LEAST_SHARE:
                continue
            weight = weights[row] * responsibilities[row, part]
            sizes[part] += weight
            for column in range(numeric.shape[1]):
                value = np.float64(numeric[row, column])
                if value == value:
                    present[part, column] += weight
                    sums[part, column] += weight * value
                    squares[part, column] += weight * value * value
            for column in range(codes.shape[1]):
                if codes[row, column] >= 0:
                    level_counts[part, offsets[column] + codes[row, column]] += weight
