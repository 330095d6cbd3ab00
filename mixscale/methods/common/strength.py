"""Prediction strength (Tibshirani and Walther, 2005), from contingency counts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.engine.seeds import derive_seed, stream
from mixscale.errors import InputError
from mixscale.methods.common.distinct import count_distinct_rows
from mixscale.methods.common.fit import Selection
from mixscale.progress import stage

if TYPE_CHECKING:
    from mixscale.methods.common.estimator import Clusterer

THRESHOLD = 0.8
"""The strength from which a clustering counts as stable."""

_N_SPLITS = 5
_MAX_ROWS = 10_000


def pair_strength(own: np.ndarray, predicted: np.ndarray, n_clusters: int) -> float:
    """The least, over the clusters in `own`, of the share of its pairs that `predicted` keeps.

    A cluster with no pair (a single row, or none) has not been reproduced, and scores 0.
    """
    width = int(predicted.max()) + 1
    cells = np.bincount(own.astype(np.int64) * width + predicted, minlength=n_clusters * width)
    table = cells.reshape(-1, width).astype(np.float64)
    sizes = table.sum(axis=1)
    kept = (table * (table - 1)).sum(axis=1)
    return float((kept / np.maximum(sizes * (sizes - 1), 1)).min())


def split_strength(
    task: tuple[int, int], estimator: "Clusterer", rows: Block, layout: Layout, seed: int
) -> float:
    """For task = (k, split number): cluster two random halves, and let each predict the other."""
    n_clusters, split = task
    if n_clusters == 1:
        return 1.0
    order = stream(seed, "split", split).permutation(rows.n_rows)
    halves = [rows.take(np.sort(part)) for part in np.array_split(order, 2)]
    fits = []
    for side, half in enumerate(halves):
        if half.n_rows < n_clusters:
            return 0.0
        shards = LocalShards.of(half, layout)
        if count_distinct_rows(shards, n_clusters) < n_clusters:
            return 0.0
        try:
            fits.append(estimator._fit(shards, n_clusters, derive_seed(seed, "half", split, side)))
        except InputError:  # half of the rows cannot carry this many clusters
            return 0.0
    strengths = [
        pair_strength(fit.labels, estimator._assign(half, other.state), n_clusters)
        for half, fit, other in zip(halves, fits, fits[::-1], strict=True)
    ]
    return float(np.mean(strengths))


def _strengths(
    estimator: "Clusterer", shards: Shards, counts: Sequence[int], seed: int
) -> np.ndarray:
    """Strengths of shape (len(counts), n_splits), on a sample of the rows."""
    rows = shards.sample(_MAX_ROWS, derive_seed(seed, "strength"))
    tasks = [(count, split) for count in counts for split in range(_N_SPLITS)]
    strengths = np.empty(len(tasks))
    with stage("choose k", len(tasks)) as advance:
        for at, value in shards.engine.run(
            split_strength, tasks, estimator, rows, shards.layout, seed
        ):
            strengths[at] = value
            advance()
    return strengths.reshape(len(counts), _N_SPLITS)


def select_by_strength(
    estimator: "Clusterer", shards: Shards, counts: Sequence[int], seed: int
) -> tuple[int, Selection]:
    """The largest k whose strength, plus its standard error, reaches the threshold."""
    strengths = _strengths(estimator, shards, counts, seed)
    means = strengths.mean(axis=1)
    errors = strengths.std(axis=1, ddof=1) / np.sqrt(strengths.shape[1])
    if (stable := np.flatnonzero(means + errors >= THRESHOLD)).size:
        chosen = counts[stable[-1]]
        rule = (
            f"{chosen} is the largest number of clusters that two random halves of the table agree "
            f"on: its prediction strength reaches {THRESHOLD}, allowing for one standard error."
        )
    else:
        chosen = counts[int(means.argmax())]
        rule = (
            f"No number of clusters reached a prediction strength of {THRESHOLD}, so the clusters "
            f"are not clearly stable; {chosen} came closest."
        )
    return chosen, Selection(rule, "prediction strength", list(counts), means.tolist())
