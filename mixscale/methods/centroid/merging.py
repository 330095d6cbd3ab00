"""A tree of partitions: cut the rows into many pieces, then keep merging the most alike.

Among many clusters, a start nearly always puts two centres in one and one centre between two, and
Lloyd's iterations cannot undo that. Small pieces seldom straddle clusters, so merging them can.

Pieces are modelled as spherical normals of one variance, times independent categorical columns.
Merges raise the integrated completed likelihood (ICL; Biernacki, Celeux and Govaert, 2000) most.
It charges for the labels, so it gains nothing by splitting along a column unrelated to the rest.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import gammaln

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.methods.centroid.dummies import level_shares
from mixscale.methods.centroid.lloyd import refine_labels
from mixscale.methods.centroid.nearest import centers_of, nearest_prototype
from mixscale.stats.sampling import effective_weights
from mixscale.stats.seeding import spread_partition
from mixscale.stats.sums import ClusterSums, cluster_sums

FEW_CLUSTERS = 8
"""Up to here k-means++ starts suffice, and "auto" tries every count, so no tree is grown."""

# The cost of a mismatch when pieces are seeded: one tree goes by the numbers, with levels breaking
# ties, and one takes a mismatch as the mean squared difference of a standardised number.
_MISMATCH_COSTS = (1e-3, 2.0)
N_TREES = len(_MISMATCH_COSTS)
_PIECE_STEPS = 4  # iterations that shape the pieces, which need only not straddle clusters
_LEAST_VARIANCE = 1e-6  # keeps the likelihood finite when every piece is a single value


class Tree(NamedTuple):
    """Each row's piece, the merges in order, and the ICL of 1, 2, ... clusters (higher is better).

    A merge is a row of two piece numbers; the second joins the first.
    """

    pieces: np.ndarray
    merges: np.ndarray
    icl: np.ndarray

    def cut(self, n_clusters: int) -> np.ndarray:
        """The labels of `n_clusters` clusters, or of all the pieces if they are fewer."""
        owners = np.arange(len(self.icl))
        for kept, joined in self.merges[: max(len(owners) - n_clusters, 0)]:
            owners[owners == joined] = kept
        return np.unique(owners, return_inverse=True)[1].astype(np.int32)[self.pieces]


class _PieceModel(NamedTuple):
    """The Lloyd steps of the pieces' model. Each level has `prior` pseudo-rows."""

    prior: np.ndarray

    def estimate(self, shards: Shards, segments: ClusterSums) -> tuple[np.ndarray, ...]:
        layout = shards.layout
        shares = level_shares(segments.level_counts + self.prior, layout)
        return (
            centers_of(segments),
            np.full(layout.n_numeric, 0.5 / _variance(segments), np.float32),
            layout.offsets,
            -np.log(shares).astype(np.float32),
            np.zeros(len(segments.sizes), np.float32),
        )

    def assign(self, block: Block, model: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
        return nearest_prototype(block.numeric, block.codes, *model)


def grow_tree(
    rows: Block,
    layout: Layout,
    used_columns: tuple[np.ndarray, np.ndarray],
    n_pieces: int,
    number: int,
    rng: np.random.Generator,
) -> Tree:
    """Tree `number`, from 0 to `N_TREES` - 1, over the columns in the two masks."""
    rows, layout = rows.only(*used_columns), layout.only(*used_columns)
    if rows.weights is not None:
        rows = rows._replace(weights=effective_weights(rows.weights))
    costs = np.ones(layout.n_numeric), np.full(layout.n_categorical, _MISMATCH_COSTS[number])
    pieces = spread_partition(rows, n_pieces, rng, *costs)
    # Half a row for each level, as in Jeffreys' prior, but shared out as the table's rows are.
    counts = cluster_sums(rows, pieces, n_pieces, layout.offsets).level_counts.sum(axis=0)
    prior = level_shares(counts + 1.0, layout) * layout.n_levels[layout.level_owners] / 2
    pieces = refine_labels(_PieceModel(prior), rows, layout, pieces, n_pieces, _PIECE_STEPS)
    pieces = np.unique(pieces, return_inverse=True)[1].astype(np.int32)
    segments = cluster_sums(rows, pieces, pieces.max() + 1, layout.offsets)
    return Tree(pieces, *_merged(segments, layout, prior))


def _variance(segments: ClusterSums) -> float:
    return max(segments.deviations.sum() / max(segments.present.sum(), 1), _LEAST_VARIANCE)


def _merged(
    segments: ClusterSums, layout: Layout, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The merges, and the ICL after each, up to a term that depends on the rows alone."""
    # The Dirichlet-multinomial likelihood is a signed sum of log gammas of these counts.
    counts = np.hstack([segments.level_counts, layout.column_totals(segments.level_counts)])
    priors = np.concatenate([prior, layout.n_levels / 2])
    signs = np.repeat([1.0, -1.0], [len(prior), layout.n_categorical])
    clusters = _Clusters(
        segments.sizes.astype(np.float64),
        segments.present.astype(np.float64),
        segments.sums.copy(),
        counts.astype(np.float64),
        gammaln(counts + priors) - gammaln(priors),
        priors,
        gammaln(priors),
        signs,
    )
    finest = (clusters.terms @ signs).sum() + sum(
        _size_term(size, layout.n_numeric) for size in clusters.sizes
    )
    merges, squares, others = _merge_all(clusters, _variance(segments))
    n_cells = segments.present.sum()
    within = segments.deviations.sum() + np.cumsum(squares)
    variances = np.maximum(within / max(n_cells, 1), _LEAST_VARIANCE)
    icl = finest - np.cumsum(others) - n_cells / 2 * np.log(variances)
    counts = np.arange(1, len(icl) + 1)
    return merges[1:], icl[::-1] + gammaln(counts) - gammaln(segments.sizes.sum() + counts)


class _Clusters(NamedTuple):
    """Sums over each cluster, which merging changes in place; then constants for each count."""

    sizes: np.ndarray
    present: np.ndarray
    sums: np.ndarray
    counts: np.ndarray
    terms: np.ndarray
    priors: np.ndarray
    prior_terms: np.ndarray
    signs: np.ndarray


@njit(cache=True, nogil=True)
def _size_term(size: float, n_numeric: int) -> float:
    """What a cluster's labels and its mean add to the ICL."""
    return math.lgamma(size + 1) - n_numeric / 2 * math.log1p(size)


@njit(cache=True, nogil=True)
def _loss(clusters: _Clusters, one: int, other: int) -> tuple[float, float]:
    """What a merge adds to the sum of squares, and what else it takes from the ICL."""
    sizes, present, sums, counts, terms, priors, prior_terms, signs = clusters
    squares, n_numeric = 0.0, sums.shape[1]
    for column in range(n_numeric):
        m, n = present[one, column], present[other, column]
        if m > 0 and n > 0:
            squares += m * n / (m + n) * (sums[one, column] / m - sums[other, column] / n) ** 2
    rest = _size_term(sizes[one], n_numeric) + _size_term(sizes[other], n_numeric)
    rest -= _size_term(sizes[one] + sizes[other], n_numeric)
    for at in range(len(priors)):
        if counts[one, at] > 0 and counts[other, at] > 0:
            joint = math.lgamma(counts[one, at] + counts[other, at] + priors[at]) - prior_terms[at]
            rest += signs[at] * (terms[one, at] + terms[other, at] - joint)
    return squares, rest


@njit(cache=True, nogil=True)
def _merge_all(clusters: _Clusters, variance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each merge with the two parts of its loss, after a first entry that stands for none."""
    sizes, present, sums, counts, terms, priors, prior_terms, _ = clusters
    n = len(sizes)
    merges, squares, others = np.zeros((n, 2), np.int64), np.zeros(n), np.zeros(n)
    losses, gone, changed = np.zeros((n, n)), np.zeros(n), -1
    for step in range(1, n):
        least, kept, joined = np.inf, 0, 0
        for one in range(n):
            for other in range(one + 1, 0 if gone[one] else n):
                if gone[other]:
                    continue
                if changed in (-1, one, other):
                    added, rest = _loss(clusters, one, other)
                    losses[one, other] = added / (2 * variance) + rest
                if losses[one, other] < least:
                    least, kept, joined = losses[one, other], one, other
        merges[step, 0], merges[step, 1], gone[joined], changed = kept, joined, 1, kept
        squares[step], others[step] = _loss(clusters, kept, joined)
        sizes[kept] += sizes[joined]
        for column in range(sums.shape[1]):
            present[kept, column] += present[joined, column]
            sums[kept, column] += sums[joined, column]
        for at in range(len(priors)):
            counts[kept, at] += counts[joined, at]
            terms[kept, at] = math.lgamma(counts[kept, at] + priors[at]) - prior_terms[at]
    return merges, squares, others
