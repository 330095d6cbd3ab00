"""The alternatives: finer partitions by splitting the chosen clusters, coarser by joining them."""

import numpy as np

from mixscale.engine.seeds import stream
from mixscale.methods.auto.model import Split, Tree
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.starts import start
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.methods.mixture.pgmm.model import PgmmModel

_FINER = 3  # alternatives with more clusters: a few, as a report can show
_COARSE = (2, 3, 4, 5)  # always on offer below the chosen number, with one fewer and half as many
_CANDIDATES = 3  # for each split, the leaves with the most scatter; a cost cap
_SPLIT_ROWS = 1_500  # of a leaf, to which its split is fitted; a cost cap
_ITERATIONS = 8  # a cost cap
_LEAST_ROWS = 6  # in a leaf that is split; with fewer, a half has no spread


def with_splits(sample: Sample, family: PgmmFamily, tree: Tree, seed: int) -> Tree:
    """Add the splits that gain the most likelihood, one at a time."""
    tried: dict[int, tuple[float, PgmmModel | None]] = {}
    leaves = tree.leaves(sample.rows)
    lengths = np.einsum("ij,ij->i", sample.points, sample.points)
    for new in range(tree.n_groups, tree.n_groups + _FINER):
        sizes, means = _means(sample, leaves, new)
        scatters = np.bincount(leaves, lengths * sample.weights, new) - sizes * (means**2).sum(1)
        for leaf in np.argsort(-scatters, kind="stable")[:_CANDIDATES].tolist():
            if leaf not in tried:
                members = np.flatnonzero(leaves == leaf)
                gain, mixture = _halved(sample, members, family, stream(seed, "halve", new, leaf))
                tried[leaf] = gain * sizes[leaf] if mixture else -np.inf, mixture
        leaf = max(tried, key=lambda leaf: tried[leaf][0])
        if (mixture := tried.pop(leaf)[1]) is None:
            break
        members = np.flatnonzero(leaves == leaf)
        leaves[members[sample.take(members).labels(mixture) == 1]] = new
        tree = tree._replace(splits=(*tree.splits, Split(leaf, mixture)))
    return tree


def nested_levels(sample: Sample, tree: Tree) -> list[np.ndarray]:
    """For each partition on offer, from the coarsest, the cluster of each leaf."""
    levels = [np.arange(tree.n_groups + len(tree.splits))]
    for split in reversed(tree.splits):
        levels.append(np.where(levels[-1] == levels[-1].max(), split.leaf, levels[-1]))
    counts = sorted({*_COARSE, tree.n_groups - 1, tree.n_groups // 2}, reverse=True)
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
        gaps = products.diagonal() + products.diagonal()[:, None] - 2 * products
        costs = np.where(
            np.tri(count + 1, dtype=bool), np.inf, gaps / (1 / sizes + 1 / sizes[:, None])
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


def _halved(
    sample: Sample, members: np.ndarray, family: PgmmFamily, rng: np.random.Generator
) -> tuple[float, PgmmModel | None]:
    """A mixture of two for these rows, if they can be divided, and its gain for each row."""
    if len(members) < _LEAST_ROWS:
        return 0.0, None
    own = sample.take(members[:_SPLIT_ROWS])
    whole = own.fit(family, np.zeros(own.n_rows, np.int32), 1).history[-1]
    starts = [start(own, 2, number, rng) for number in range(2)]
    runs = [own.fit(family, labels, _ITERATIONS) for labels in starts]
    # EM can empty a half where there is nothing to find; the start itself is then the split.
    for run in (*sorted(runs, key=lambda run: run.history[-1]), own.fit(family, starts[0], 1)):
        if len(np.unique(own.labels(run.model))) == 2:
            return (whole - run.history[-1]) / own.size, run.model
    return 0.0, None
