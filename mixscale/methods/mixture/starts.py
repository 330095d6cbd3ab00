"""Starting partitions for EM. Clusters may differ in place or in shape, so starts take turns."""

from collections.abc import Callable

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.methods.centroid.kprototypes.driver import KPrototypesMethod
from mixscale.methods.centroid.lloyd import refine_labels
from mixscale.stats.seeding import whitened

_LLOYD_STEPS = 8  # of k-prototypes in a start, which need not converge: EM does the rest
_MOVES = 4  # how many badly fitting clusters a rearrangement tries to halve
_POWER_STEPS = 12  # a start needs only a rough leading direction
_MAX_SHAPE_COLUMNS = 200  # sphering is cubic; with more columns, its turns go to plain starts
_TURNS = ("mixed", "numbers", "shape", "levels", "sphered")


def starting_partition(
    rows: Block, layout: Layout, n_clusters: int, number: int, rng: np.random.Generator
) -> np.ndarray:
    """The labels from which start `number` sets out."""
    turn = _TURNS[number % len(_TURNS)]
    if turn in ("shape", "sphered") and 1 <= layout.n_numeric <= _MAX_SHAPE_COLUMNS:
        weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
        sphered = whitened(rows.numeric, weights)
        if turn == "shape":
            return _by_shape(sphered, weights, n_clusters, rng)
        rows = rows._replace(numeric=sphered.astype(np.float32))
    # A mismatch costs far less than, far more than or about as much as two numbers differ.
    mismatch = {"numbers": 0.1, "levels": 20.0}.get(turn, 1.5)
    method = KPrototypesMethod(
        np.ones(layout.n_numeric), np.full(layout.n_categorical, mismatch), 0
    )
    labels = method.start(rows, n_clusters, number, rng)
    return refine_labels(method, rows, layout, labels, n_clusters, _LLOYD_STEPS)


def rearrangements(
    rows: Block,
    layout: Layout,
    scores: np.ndarray,
    partition: Callable[..., np.ndarray],
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Partitions in which the cluster that is missed least takes half of another instead.

    With many uneven clusters, every start spends two on one large group and one on two small
    groups, and EM cannot undo that. The clusters to halve are those whose rows fit worst.
    """
    n_clusters = scores.shape[1]
    labels = scores.argmax(axis=1)
    second = np.where(labels[:, None] == np.arange(n_clusters), -np.inf, scores).argmax(axis=1)
    own, other = (scores[np.arange(len(scores)), choice] for choice in (labels, second))
    weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights / rows.weights.mean()

    def totals(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(labels, weights * values, n_clusters)

    sizes, counts = totals(1.0), np.bincount(labels, minlength=n_clusters)
    densities = own - np.log(sizes[labels])
    misfits = totals(np.average(densities, weights=weights) - densities) / np.sqrt(sizes + 1)
    spare = np.argmin(totals(np.logaddexp(0, own - other)) / (sizes + 1))
    candidates = [c for c in np.argsort(-misfits, kind="stable") if c != spare and counts[c] > 3]
    moves = []
    for cluster in candidates[:_MOVES]:
        members = np.flatnonzero(labels == cluster)
        moved = np.where(labels == spare, second, labels).astype(np.int32)
        moved[members[partition(rows.take(members), layout, 2, 0, rng) == 1]] = spare
        moves.append(moved)
    return moves


def relocated(scores: np.ndarray) -> np.ndarray:
    """The partition by these scores, with the rows that fit worst given to its empty clusters."""
    labels = scores.argmax(axis=1).astype(np.int32)
    n_rows, n_clusters = scores.shape
    empty = np.setdiff1d(np.arange(n_clusters), labels)
    moved = np.repeat(empty, max(n_rows // (4 * n_clusters), 1))
    labels[np.argsort(scores.max(axis=1), kind="stable")[: len(moved)]] = moved
    return labels


def _by_shape(
    sphered: np.ndarray, weights: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """Slices of the quadratic form that varies most over the rows' directions.

    Clusters with one mean and different correlations lie at opposite ends of such a form. Power
    iteration finds it without building the products of all pairs of columns.
    """
    lengths = np.linalg.norm(sphered, axis=1)
    values = lengths
    if sphered.shape[1] > 1:
        directions = sphered / np.maximum(lengths, 1e-12)[:, None]
        values = rng.standard_normal(len(sphered))
        for _ in range(_POWER_STEPS):
            centred = weights * (values - np.average(values, weights=weights))
            form = (directions.T * centred) @ directions
            values = ((directions @ form) * directions).sum(axis=1)
            values /= max(np.abs(values).max(), 1e-300)
    order = np.argsort(values.round(6), kind="stable")
    labels = np.empty(len(order), np.int32)
    labels[order] = (weights[order].cumsum() - weights[order]) * n_clusters // weights.sum()
    return labels
