"""Samples that stand for a table, whether or not its rows have weights."""

from weakref import WeakKeyDictionary

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.seeds import derive_seed, stream

_LEAST_ROWS = 16_384  # drawn once for all smaller samples; it puts a mean within 0.01 deviations

# Drawing a sample reads the whole table, so the steps of a fit share one.
_drawn: WeakKeyDictionary[Shards, tuple[tuple[int, int], Block]] = WeakKeyDictionary()


def sample_of(shards: Shards, size: int, seed: int) -> Block:
    """At most `size` rows, none of weight 0. For one seed, small samples cost one pass in all."""
    if shards.n_rows <= size:
        return _weighty(shards.collect())
    key = max(size, _LEAST_ROWS), derive_seed(seed, "race")
    known, rows = _drawn.get(shards, (None, None))
    if rows is None or known != key:
        by_weight = shards.layout.weighted and shards.n_rows > key[0]
        rows = _by_weight(shards, *key) if by_weight else _weighty(shards.sample(*key))
        _drawn[shards] = key, rows
    return subsample(rows, size, seed)


def subsample(rows: Block, size: int, seed: int) -> Block:
    """At most `size` of these rows, in their order and with their weights."""
    if rows.n_rows <= size:
        return rows
    return rows.take(np.sort(stream(seed, "subsample").choice(rows.n_rows, size, replace=False)))


def effective_weights(weights: np.ndarray) -> np.ndarray:
    """The weights, scaled to sum to Kish's (1965) effective number of rows: sum(w)^2 / sum(w^2).

    A test must count so many rows, however large the weights are.
    """
    return weights * (weights.sum() / (np.square(weights).sum() or 1))


def _weighty(rows: Block) -> Block:
    return rows if rows.weights is None else rows.take(np.flatnonzero(rows.weights))


def _by_weight(shards: Shards, size: int, seed: int) -> Block:
    """Rows drawn in proportion to their weights. Each then weighs as often as it was drawn."""
    totals = np.array(shards.map(_total_weight))
    draws = stream(seed, "blocks").multinomial(size, totals / totals.sum())
    found = shards.map(_draw, draws, shards.block_rows, seed)
    numbers, counts = np.unique(np.concatenate(found), return_counts=True)
    return shards.take(numbers)._replace(weights=counts.astype(np.float64))


def _total_weight(block: Block) -> float:
    assert block.weights is not None
    return float(block.weights.sum())


def _draw(block: Block, draws: np.ndarray, block_rows: int, seed: int) -> np.ndarray:
    assert block.weights is not None
    number, running = block.start // block_rows, np.cumsum(block.weights)
    places = stream(seed, "rows", number).random(draws[number]) * running[-1]
    return block.start + np.searchsorted(running, places, "right")


def spread_picks(
    groups: np.ndarray, quotas: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """`quotas[g]` rows at even steps through the weight of each group, and what each stands for.

    This is systematic sampling: of q picks from a total weight W, pick i is the row at the
    cumulative weight (i + 1/2) W / q, and stands for W / q. A heavy row may be picked repeatedly.

    Parameters
    ----------
    groups : int array of shape (n_rows,)
    quotas : int array of shape (n_groups,)
    weights : array of shape (n_rows,), optional

    Returns
    -------
    rows, weights : arrays of shape (sum of the quotas,)
    """
    weights = np.ones(len(groups)) if weights is None else weights
    totals = np.bincount(groups, weights)
    owners = np.repeat(np.arange(len(totals)), quotas)
    ranks = np.arange(len(owners)) - (np.cumsum(quotas) - quotas)[owners]
    steps = totals[owners] / quotas[owners]
    order = np.argsort(groups, kind="stable")
    marks = (np.cumsum(totals) - totals)[owners] + (ranks + 0.5) * steps
    return order[np.searchsorted(np.cumsum(weights[order]), marks)], steps


def level_quotas(sizes: np.ndarray, total: int) -> np.ndarray:
    """Whole small groups, and equally many from each large one, up to `total` rows."""
    ordered = np.sort(sizes)
    # If the smaller groups are taken whole, so many rows are left for each of the others.
    left = total - (np.cumsum(ordered) - ordered)
    each = left // np.arange(len(sizes), 0, -1)
    return np.minimum(sizes, max(each.max(), 1))
