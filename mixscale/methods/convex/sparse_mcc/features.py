"""The feature-selection loop: neighbours from the weights, then weights from the neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import chdtri

from mixscale.data.blocks import Block, Layout
from mixscale.graph.gower import Gower
from mixscale.methods.convex.sparse_mcc.columns import Coordinates, coordinates
from mixscale.methods.convex.sparse_mcc.screening import (
    Pairs,
    close_pairs,
    copies,
    dependence_scores,
)
from mixscale.progress import stage
from mixscale.stats.modes import valley_depths

_MAX_ROUNDS = 8  # of neighbours and weights in turn; then the last weights stand
WEIGHT_TOL = 0.1  # on the change in weights of unit length; neighbours hardly move below it
_N_FOLDS = 8  # columns are left out in this many groups, each with its own search
_SIGNIFICANCE = 0.1  # the chance that a round keeps any pure noise column; a conventional level


class Weights(NamedTuple):
    """A weight for each column, of unit length in each block, and the categorical block's share."""

    columns: np.ndarray
    gamma: float
    settled: bool = True  # false if the published alternation ran out of rounds


def equal_weights(layout: Layout, kept: np.ndarray | None = None) -> Weights:
    """Every column, or every one in the mask `kept`, counts the same."""
    importance = np.ones(layout.n_columns) if kept is None else kept.astype(float)
    return _weigh(importance, layout, np.inf)


def select_columns(
    rows: Block, layout: Layout, scales: np.ndarray, n_neighbors: int, sparsity: float
) -> Weights:
    """Weights for the columns that say something of each other, or have several modes.

    That two columns depend on each other is no sign of clusters: a code follows its name, and a
    weight its height. So copies, and pairs that nothing else supports, count only if no other
    column is significant. Failing that too, there is no ground for selection, and all are kept.
    """
    for coded, scores, pairs in _attempts(coordinates(rows, layout), layout):
        if found := _iterate(rows, layout, scales, coded, scores, pairs, n_neighbors, sparsity):
            return found
    return equal_weights(layout)


def _attempts(
    coded: Coordinates, layout: Layout
) -> Iterator[tuple[Coordinates, np.ndarray, Pairs]]:
    """The columns that take part, their screening scores and their pairs; the strictest first."""
    with stage("screen"):
        scores = dependence_scores(coded)
        repeats = copies(coded, scores, [*layout.numeric_names, *layout.categorical_names])
        originals = coded.of_columns(~repeats)
        own_scores = dependence_scores(originals) if repeats.any() else scores
        pairs = close_pairs(originals, own_scores)
    if pairs.dependence.any():
        yield originals, np.maximum(own_scores - pairs.dependence, 0), pairs
    if repeats.any():
        yield originals, own_scores, Pairs.none(len(scores))
    yield coded, scores, Pairs.none(len(scores))


def _iterate(
    rows: Block,
    layout: Layout,
    scales: np.ndarray,
    coded: Coordinates,
    scores: np.ndarray,
    pairs: Pairs,
    n_neighbors: int,
    sparsity: float,
) -> Weights | None:
    """From the screening scores until the weights settle. None if no column stands out."""
    depths = valley_depths(rows.numeric, _SIGNIFICANCE / layout.n_columns)
    depths = np.append(depths, np.zeros(layout.n_categorical))
    depths *= coded.by_column(np.ones(len(coded.owners))) > 0
    weights = _weigh(scores, layout, sparsity + 1) if scores.any() else equal_weights(layout)
    with stage("select", _MAX_ROUNDS) as advance:
        for done in range(_MAX_ROUNDS):
            gower = Gower.of(layout, weights.columns, scales, weights.gamma)
            agreements = _importance(rows, coded, gower, pairs.partners, n_neighbors)
            # A depth is on another scale, and must not outweigh what several columns agree on.
            ceiling = agreements.max() if np.count_nonzero(agreements) > 1 else 1.0
            importance = np.maximum(agreements, np.minimum(depths, ceiling))
            # A partner passes on no more support than it has from elsewhere.
            importance = np.maximum(importance, pairs.dependence * importance[pairs.partners])
            if not importance.any():
                return None
            extra = max(1 - done / 2, 0)  # the bound tightens once the neighbours can be trusted
            earlier, weights = weights, _weigh(importance, layout, sparsity + extra)
            advance()
            if not extra and np.linalg.norm(weights.columns - earlier.columns) <= WEIGHT_TOL:
                break
    return weights


def bounded_weights(importance: np.ndarray, bound: float) -> np.ndarray:
    """Maximise `weights @ importance` at unit length, with a sum of at most `bound`.

    This is the soft threshold of Witten and Tibshirani (2010). Columns that tie for the greatest
    importance are all kept, even if they exceed the bound.
    """
    if not importance.any():
        return np.zeros(len(importance))

    def above(threshold: float) -> np.ndarray:
        kept = np.maximum(importance - threshold, 0)
        return kept / np.sqrt(np.square(kept).sum())

    highest = importance.max() * (1 - 1e-9)
    if above(0).sum() <= bound:
        return above(0)
    if above(highest).sum() >= bound:
        return above(highest)
    return above(brentq(lambda threshold: above(threshold).sum() - bound, 0, highest))


def _weigh(importance: np.ndarray, layout: Layout, bound: float) -> Weights:
    """Weigh each block on its own, and the blocks by the importance of what they keep."""
    blocks = np.split(importance, [layout.n_numeric])
    weights = [bounded_weights(block, bound) for block in blocks]
    numeric, categorical = (
        float((block * own).sum() * own.sum()) for block, own in zip(blocks, weights, strict=True)
    )
    return Weights(np.concatenate(weights), categorical / (numeric + categorical))


def _importance(
    rows: Block, coded: Coordinates, gower: Gower, partners: np.ndarray, n_neighbors: int
) -> np.ndarray:
    """How much alike neighbours are in each column; 0 where chance could explain it.

    A column is judged by neighbours that were found without it and its partner. Otherwise noise
    that has once been selected makes neighbours alike in itself, and stays.
    """
    ranked = np.argsort(-gower.weights, kind="stable")[: np.count_nonzero(gower.weights)]
    folds = np.full(coded.n_columns, -1)
    folds[ranked] = np.arange(len(ranked)) % _N_FOLDS
    folds = np.maximum(folds, folds[partners])
    importance = np.zeros(coded.n_columns)
    for fold in np.unique(folds):
        judged = folds == fold
        weights = np.where(judged, 0, gower.weights)
        if weights.any():
            links = _links(rows, Gower(weights / weights.sum(), gower.scales), n_neighbors)
            importance[judged] = _agreement(links, coded.of_columns(judged))[judged]
    return importance


def _links(rows: Block, gower: Gower, n_neighbors: int) -> sparse.csr_array:
    """Symmetric weights that sum to 1, between each row and its nearest."""

    def nearest(first: int, tile: np.ndarray) -> np.ndarray:
        own = np.arange(first, first + len(tile))
        # Distance in the high bits. Ties go to the rows that follow, so that no row is a hub.
        keys = tile.astype(np.float32).view(np.int32).astype(np.int64) << 32
        keys |= (np.arange(rows.n_rows) - own[:, None]) % rows.n_rows
        keys[own - first, own] = np.iinfo(np.int64).max
        return np.argpartition(keys, n_neighbors - 1, axis=1)[:, :n_neighbors]

    tails = np.concatenate(gower.over_tiles(nearest, rows, rows)).ravel()
    heads = np.repeat(np.arange(rows.n_rows), n_neighbors)
    links = sparse.csr_array((np.ones(len(heads)), (heads, tails)), shape=(rows.n_rows,) * 2)
    return (links + links.T) / (2 * len(heads))


def _agreement(links: sparse.csr_array, coded: Coordinates) -> np.ndarray:
    """Each column's correlation between neighbours (Moran's I), where it is significant."""
    widths = np.maximum(coded.by_column(np.ones(len(coded.owners))), 1)
    correlations = coded.by_column((coded.values * (links @ coded.values)).sum(axis=0)) / widths
    # By chance this is a skewed quadratic form; a chi-square matches its first three moments.
    n_rows = links.shape[0]
    second = max((links * links).sum() - 1 / n_rows**2, 0.0)
    third = ((links @ links) * links).sum() - 1 / n_rows**3
    freedom = np.maximum(widths - 1, 1)
    shape = freedom * max(second**3 / max(third**2, 1e-300), 1.0)
    deviations = (chdtri(shape, _SIGNIFICANCE / coded.n_columns) - shape) / np.sqrt(2 * shape)
    chance = deviations * np.sqrt(2 * second / freedom) - 1 / n_rows
    return np.where(correlations > np.maximum(chance, 0), correlations, 0.0)
