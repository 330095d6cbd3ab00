"""The alternatives: finer partitions by splitting the chosen clusters, coarser by joining them."""

import numpy as np

from mixscale.engine.seeds import derive_seed
from mixscale.methods.auto.constants import LEAST_ROWS, MOST_SLICES, PILOT_ROWS
from mixscale.methods.auto.ensemble import SlicingFamily
from mixscale.methods.auto.model import Split, Tree
from mixscale.methods.auto.natural import Candidate
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.slices import Slicer

FINER = 3
"""Alternatives with more clusters: a few, as a report can show."""


def with_splits(
    sample: Sample, family: SlicingFamily, chosen: Candidate, n_splits: int, seed: int
) -> tuple[Tree, list[np.ndarray]]:
    """Halve the leaf with the most scatter, and repeat. Also the leaves' stability at each step.

    A half comes back if its leaf does and the split does, so their Jaccards are multiplied.
    """
    tree, stabilities = chosen.tree, [chosen.stability]
    leaves = tree.leaves(sample.rows)
    whole: set[int] = set()  # the leaves that cannot be halved
    lengths = np.einsum("ij,ij->i", sample.points, sample.points)
    while len(tree.splits) < n_splits and len(whole) < (new := len(stabilities[-1])):
        sizes, means = _means(sample, leaves, new)
        scatters = np.bincount(leaves, lengths * sample.weights, new) - sizes * (means**2).sum(1)
        leaf = max(set(range(new)) - whole, key=lambda at: scatters[at])
        members = np.flatnonzero(leaves == leaf)
        if len(members) >= LEAST_ROWS:
            own = sample.take(members)
            slicer = Slicer(own.head(PILOT_ROWS // 2), family, derive_seed(seed, "halve", new))
            halves = slicer.fit(2, n_batches=1)
            if 0 < (is_second := own.labels(halves.model) == 1).sum() < len(members):
                leaves[members[is_second]] = new
                tree = tree._replace(splits=(*tree.splits, Split(leaf, halves.model)))
                stability = np.append(stabilities[-1], stabilities[-1][leaf])
                stability[[leaf, new]] *= halves.stability
                stabilities.append(stability)
                continue
        whole.add(leaf)
    return tree, stabilities


def with_least_share(sample: Sample, chosen: Candidate, min_share: float) -> Candidate:
    """Join the smallest cluster to the nearest, by their means, until none is too small."""
    labels, clusters = chosen.tree.leaves(sample.rows), np.arange(chosen.tree.n_groups)
    first_sizes = sample.sizes(labels, len(clusters))
    while clusters.any():
        sizes, means = _means(sample, clusters[labels], clusters.max() + 1)
        if sizes[smallest := sizes.argmin()] >= min_share * sample.size:
            break
        distances = np.square(means - means[smallest]).sum(axis=1)
        distances[smallest] = np.inf
        clusters[clusters == smallest] = distances.argmin()
        clusters = np.unique(clusters, return_inverse=True)[1]
    tree = chosen.tree._replace(groups=clusters[chosen.tree.groups])
    return chosen._replace(
        tree=tree, stability=joined_means(chosen.stability, first_sizes, clusters)
    )


def joined_means(values: np.ndarray, sizes: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """A figure of each part, averaged over the rows of the clusters into which the parts fall."""
    return np.bincount(clusters, values * (sizes + 1e-9)) / np.bincount(clusters, sizes + 1e-9)


def nested_levels(sample: Sample, tree: Tree) -> list[np.ndarray]:
    """For each partition on offer, from the coarsest, the cluster of each leaf."""
    levels = [np.arange(tree.n_groups + len(tree.splits))]
    for split in reversed(tree.splits):
        levels.append(np.where(levels[-1] == levels[-1].max(), split.leaf, levels[-1]))
    wanted = {2, 3, 4, 5, MOST_SLICES, tree.n_groups // 2, tree.n_groups - 1}
    counts = sorted(wanted, reverse=True)
    joined = ward_joins(sample, tree.for_count(0).leaves(sample.rows), tree.n_groups)
    groups = levels[-1]
    levels += [joined[count][groups] for count in counts if 2 <= count < tree.n_groups]
    return levels[::-1]


def ward_joins(sample: Sample, labels: np.ndarray, n_clusters: int) -> dict[int, np.ndarray]:
    """For each smaller number, where each cluster goes as pairs are joined by Ward's rule.

    SciPy's linkage cannot start from clusters of unequal sizes.
    """
    sizes, means = _means(sample, labels, n_clusters)
    clusters, joined = np.arange(n_clusters), {}
    for count in range(n_clusters - 1, 0, -1):
        products = means @ means.T
        distances = products.diagonal() + products.diagonal()[:, None] - 2 * products
        costs = np.where(
            np.tri(count + 1, dtype=bool), np.inf, distances / (1 / sizes + 1 / sizes[:, None])
        )
        kept, gone = divmod(int(costs.argmin()), count + 1)
        means[kept] = np.average(means[[kept, gone]], axis=0, weights=sizes[[kept, gone]])
        sizes[kept] += sizes[gone]
        sizes, means = np.delete(sizes, gone), np.delete(means, gone, axis=0)
        clusters = joined[count] = np.where(clusters == gone, kept, clusters - (clusters > gone))
    return joined


def _means(sample: Sample, labels: np.ndarray, n_clusters: int) -> tuple[np.ndarray, np.ndarray]:
    members = np.zeros((n_clusters, sample.n_rows), np.float32)
    members[labels, np.arange(sample.n_rows)] = sample.weights
    sizes = sample.sizes(labels, n_clusters) + 1e-9
    return sizes, members @ sample.points / sizes[:, None]
