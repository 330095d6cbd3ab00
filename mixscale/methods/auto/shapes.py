"""Clusters that a mixture's groups miss: curves, shells, and shapes among scattered rows.

The neighbour graph of the numbers finds them. Small Gaussians then trace each one, so that the
stored model is a mixture like any other. See docs/methods/auto-shapes.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import digamma, gammaln

from mixscale.engine.seeds import stream
from mixscale.graph.leaks import N_NEIGHBORS, LeakTree, local_links
from mixscale.methods.auto.components import sharp_family
from mixscale.methods.auto.constants import (
    DEEP,
    GIANT,
    LEAST_ROWS,
    MOST_SLICES,
    NEARLY_ALL,
    PILOT_ROWS,
    RESAMPLES,
    SUBSAMPLE,
)
from mixscale.methods.auto.model import Tree
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.shape_cuts import mean_leak, parted_by_valleys, pieces_of
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.stats.resampling import crosstab, matched_jaccards
from mixscale.stats.seeding import k_means

_MOST_NUMBERS = 8  # past this a k-d tree is slow, and rows are seldom near a curve
_MOST_DIMENSIONS = 4.5  # that the rows fill locally; in more, neighbours lie across any valley
_IDLE = 0.8  # a number with this share of its variance within components only blurs the graph
_LEAST_ROWS = 3 * N_NEIGHBORS  # with fewer, a row's links span half of a subsample
_GRAPH_ROWS = 10_000  # a hundred clusters then have 100 rows each
_USABLE = 0.8  # the least share of rows that are complete and distinct, and of their effective size
_LUMP = 0.06  # a value that more of a column's rows share draws a line of its own
_LATTICE = 3  # distinct rows for each value of a column; a price list has about one
_ENTROPY_NEIGHBORS = 4  # fewer make the estimate noisy, and more blur narrow shapes
# Misfits, in nats a row. Normal clusters stay under the first, and skewed or heavy-tailed ones
# under the second. A flat square has 0.35, and a long curve more than the third.
_NORMAL, _BLOBS, _CURVED = 0.07, 0.3, 1.0
_LEAK_RATIO = 0.5  # the graph's cut is chosen to leak little, so it must win by a margin
_MOST_COMPONENTS = 200  # that trace the groups; each adds to the cost of labelling a row
_REPRODUCED = 0.995  # the share of rows; no more components are added past it


class Shapes(NamedTuple):
    """The groups of the neighbour graph. One group means that the rows fill one shape evenly.

    Attributes
    ----------
    tree : Tree
        Components that trace the groups; the mixture's own, if it has the same groups. More EM
        steps would blur it.
    stability : array of shape (n_groups,)
        Each group's mean Jaccard with its best match, when subsamples of the graph are cut alike.
    is_clear : bool
        Whether there are several groups, and a deep valley parts every two.
    """

    family: PgmmFamily
    tree: Tree
    stability: np.ndarray
    is_clear: bool


def shaped_groups(
    sample: Sample, tree: Tree, seed: int, n_clusters: int | None = None
) -> Shapes | None:
    """The graph's groups, or None where the mixture's should be kept.

    Parameters
    ----------
    sample : Sample
        In random order.
    tree : Tree
        The mixture's natural groups, of which there may be one.
    n_clusters : int, optional
        The result has this many groups, or is None.
    """
    if n_clusters == 1 or (usable := _usable_rows(sample, tree)) is None:
        return None
    blur = usable.rounding_errors * stream(seed, "shapes").uniform(-1, 1, usable.rows.numeric.shape)
    points = (usable.rows.numeric + blur)[:, _telling_numbers(tree)]
    groups = np.unique(tree.leaves(usable.rows), return_inverse=True)[1]
    scores = _gaussian_scores(points, groups)
    misfits, dimension = _misfits(points[:PILOT_ROWS], scores[:PILOT_ROWS])
    # Short Gaussians fit any thin curve, and neighbours misjudge the density of a thin sheet.
    is_thin = dimension <= (points.shape[1] + 1) / 2
    if dimension > _MOST_DIMENSIONS or (misfits.mean() < _NORMAL and not is_thin):
        return None

    pieces = pieces_of(points)
    labels, depth = _with_blobs_apart(points, pieces, scores)
    count, n_pieces = labels.max() + 1, pieces.max() + 1
    is_natural = n_clusters in (None, count)
    agrees = count == tree.n_groups > 1 and matched_jaccards(labels, groups).min() >= NEARLY_ALL
    # Categories or a giant group may hold more. Flat groups of numbers would only seem to.
    may_hold_more = usable.layout.n_categorical or np.bincount(labels).max() >= GIANT * len(labels)
    if agrees and is_natural and may_hold_more:
        return None
    # With another number asked for, blobs are better sliced or joined as Gaussians.
    if count == tree.n_groups > 1 and not is_natural and misfits.mean() < _BLOBS:
        return None
    # One cloud may still hold classes. A long curve's pieces would only pass for them.
    is_curve = misfits.mean() >= _CURVED and len(tree.groups) > MOST_SLICES
    if count == tree.n_groups == 1 and is_natural and not is_curve:
        return None
    if not is_natural:
        assert n_clusters is not None
        if n_clusters * LEAST_ROWS > len(points):
            return None
        labels, n_pieces = pieces_of(points, n_clusters), n_clusters
        if not _beats_gaussians(points, labels, seed):
            return None
    # The categories can speak for the mixture, by more than the misfit that chance gives.
    if _category_gain(usable, groups) - _category_gain(usable, labels) > _NORMAL:
        return None

    family = sharp_family(usable)._replace(covariance="full", shrinkage=1e-4, prior_rows=0.1)
    if agrees and is_natural:  # the mixture's borders are the smoother
        traced, labels = tree, groups
    else:
        traced = _traced(usable, family, points, labels)
    if len(np.unique(traced.leaves(usable.rows))) <= labels.max():
        return None
    stability = _stability(points, labels, n_pieces, scores if is_natural else None, seed)
    return Shapes(family, traced, stability, bool(is_natural and count > 1 and depth >= DEEP))


def _usable_rows(sample: Sample, tree: Tree) -> Sample | None:
    """The complete rows, less copies; or None if a graph would say little, or only show ties."""
    n_numbers = sample.layout.n_numeric
    if not 2 <= n_numbers <= _MOST_NUMBERS or sample.n_rows < _LEAST_ROWS:
        return None
    if n_numbers > 3 and 1 < tree.n_groups == len(tree.groups):  # one Gaussian each
        return None
    sample = sample.head(_GRAPH_ROWS)
    complete = np.flatnonzero(~np.isnan(sample.rows.numeric).any(axis=1))
    numbers = sample.rows.numeric[complete]
    most_values = 0
    for column in numbers.T:
        counts = np.unique(column, return_counts=True)[1]
        if counts.max(initial=0) > _LUMP * len(column):
            return None
        most_values = max(most_values, len(counts))
    firsts = np.unique(numbers.view(f"V{numbers.itemsize * n_numbers}"), return_index=True)[1]
    # Rounded rows coincide by chance, and jitter parts them. Other equal rows are copies.
    is_lattice = len(firsts) >= _LATTICE * most_values
    kept = complete if is_lattice else complete[np.sort(firsts)]
    return sample.take(kept) if min(len(kept), sample.size) >= _USABLE * sample.n_rows else None


def _telling_numbers(tree: Tree) -> np.ndarray:
    """A mask of the numbers in which the components differ; of all, if fewer than two do."""
    weights, means, spreads = tree.mixture.weights, tree.mixture.means, tree.mixture.spreads
    within = weights @ (spreads.diagonal(axis1=1, axis2=2) if spreads.ndim == 3 else spreads)
    between = weights @ np.square(means - weights @ means)
    telling = within < _IDLE * (within + between)
    # A few components may have yet to find the structure in some number.
    return telling | (telling.sum() < 2 or len(weights) <= MOST_SLICES)


def _gaussian_scores(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """log(share * density) of shape (n_rows, n_labels), with one Gaussian for each label."""
    scores, n_numbers = [], points.shape[1]
    for label in np.unique(labels):
        own = points[labels == label]
        root = np.linalg.cholesky(np.cov(own.T, bias=True) + 1e-6 * np.eye(n_numbers))
        sphered = (points - own.mean(axis=0)) @ np.linalg.inv(root).T
        peak = np.log(len(own) / len(points)) - np.log(root.diagonal() * np.sqrt(2 * np.pi)).sum()
        scores.append(peak - 0.5 * np.einsum("ij,ij->i", sphered, sphered))
    return np.transpose(scores)


def _misfits(points: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's log density by its neighbours, less that by the Gaussians; and the dimension.

    With r_k the distance to the k-th neighbour and V the volume of a ball, the log density is
    digamma(k) - digamma(n) - log V(r_k) (Kozachenko and Leonenko, 1987). The mean misfit then
    estimates the Kullback-Leibler divergence. The dimension that the rows fill is
    1 / mean(log(r_k / r_j)) over j < k (Levina and Bickel, 2004).
    """
    (n_rows, n_numbers), rank = points.shape, _ENTROPY_NEIGHBORS
    log_radii = np.log(KDTree(points).query(points, np.arange(2, rank + 2))[0] + 1e-12)
    log_volumes = n_numbers * (log_radii[:, -1] + np.log(np.pi) / 2) - gammaln(n_numbers / 2 + 1)
    log_densities = digamma(rank) - digamma(n_rows) - log_volumes
    dimension = 1 / max(np.mean(log_radii[:, -1:] - log_radii[:, :-1]), 1e-9)
    return log_densities - np.logaddexp.reduce(scores, axis=1), float(dimension)


def _with_blobs_apart(
    points: np.ndarray, pieces: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, float]:
    """The pieces, divided where the mixture has blobs with valleys between; and the least depth.

    The graph needs a deep valley, so overlapping blobs come to it as one piece.
    """
    labels, depth = pieces.copy(), 1.0
    misfits = _misfits(points, scores)[0]
    homes = crosstab(scores.argmax(axis=1), pieces, None).argmax(axis=1)
    for piece in range(pieces.max() + 1):
        rows, blobs = np.flatnonzero(pieces == piece), np.flatnonzero(homes == piece)
        if len(blobs) > 1 and len(rows) > N_NEIGHBORS and misfits[rows].mean() < _BLOBS:
            parts, own_depth = parted_by_valleys(
                points[rows], scores[rows][:, blobs].argmax(axis=1)
            )
            labels[rows] = np.where(parts == 0, piece, labels.max() + parts)
            depth = min(depth, own_depth)
    return labels, depth


def _beats_gaussians(points: np.ndarray, labels: np.ndarray, seed: int) -> bool:
    """Whether these labels cut far fewer links than as many Gaussians do."""
    rival = k_means(points, np.ones(len(points)), labels.max() + 1, stream(seed, "rival"))
    for _ in range(5):
        rival = _gaussian_scores(points, rival).argmax(axis=1)
    links = local_links(points)
    return mean_leak(links, labels) < _LEAK_RATIO * mean_leak(links, rival)


def _category_gain(sample: Sample, labels: np.ndarray) -> float:
    """What the labels tell of the categories: mutual information, less AIC's price, in nats."""
    gain = 0.0
    for codes in sample.rows.codes.T:
        shares = crosstab(labels, codes + 1, None) / sample.n_rows
        expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
        seen = shares > 0
        gain += shares[seen] @ np.log(shares[seen] / expected[seen])
        gain -= labels.max() * (np.count_nonzero(seen.any(axis=0)) - 1) / sample.n_rows
    return gain


def _traced(sample: Sample, family: PgmmFamily, points: np.ndarray, labels: np.ndarray) -> Tree:
    """Gaussians along each group, doubled in number until they give the rows these labels."""
    graph, count = LeakTree.of(points), labels.max() + 1
    # A component has too few rows for shares of its own, so it takes those of its group.
    level_shares = sample.fit(family, labels, 1).model.log_probabilities
    most = max(min(len(points) // LEAST_ROWS, _MOST_COMPONENTS), count)
    fits, n_parts = [], min(4 * count, most)
    while True:
        parts = graph.without(np.arange(len(points) - n_parts, len(points) - 1))
        cells, components = np.unique(parts * count + labels, return_inverse=True)
        mixture, groups = sample.fit(family, components, 1).model, cells % count
        shares = np.ascontiguousarray(level_shares[:, :, groups])
        tree = Tree(mixture._replace(log_probabilities=shares), groups)
        fits.append((np.mean(tree.leaves(sample.rows) == labels), tree))
        if fits[-1][0] >= _REPRODUCED or n_parts == most:
            return max(fits, key=lambda fit: fit[0])[1]
        n_parts = min(2 * n_parts, most)


def _stability(
    points: np.ndarray, labels: np.ndarray, n_pieces: int, scores: np.ndarray | None, seed: int
) -> np.ndarray:
    """Each group's mean Jaccard over subsamples cut into as many pieces (Hennig, 2007)."""
    jaccards = np.zeros((RESAMPLES, labels.max() + 1))
    if not labels.any():
        return np.ones(1)
    # Scattered rows belong to no group, so it matters less to which one they fall.
    volumes = local_links(points).sum(axis=1)
    weights = np.minimum(volumes, np.median(volumes))
    for turn, own in enumerate(jaccards):
        rows = stream(seed, "shape subsample", turn).permutation(len(points))
        rows = rows[: int(SUBSAMPLE * len(points))]
        again = pieces_of(points[rows], n_pieces)
        if scores is not None and n_pieces <= labels.max():
            again = _with_blobs_apart(points[rows], again, scores[rows])[0]
        matched = matched_jaccards(labels[rows], again, weights[rows])
        own[: len(matched)] = matched
    return jaccards.mean(axis=0)
