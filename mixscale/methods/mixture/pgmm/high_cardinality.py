"""Columns with too many levels to take part in the starts, and a start made from one."""

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.engine.seeds import stream

_MANY_LEVELS = 50  # a column with no more always takes part; a convention
_BANDS = ndtri(np.arange(1, 10) / 10)  # numbers are cross-tabulated by the normal's deciles
_MAX_CELLS = 5_000_000  # of the cross-table, 40 MB
_N_INIT = 5  # starts of the k-means over levels, which only proposes one more start


def high_cardinality(layout: Layout, n_clusters: int, n_rows: int) -> np.ndarray:
    """Those with more parameters than there are rows, which would reward splitting at random."""
    return (layout.n_levels > _MANY_LEVELS) & (layout.n_levels * n_clusters > n_rows)


def partition_by_levels(
    shards: Shards, column: int, others: np.ndarray, n_clusters: int, seed: int
) -> Labels | None:
    """Label rows by their level of `column`, grouping levels whose rows look alike.

    `others` marks the columns, numeric first, in which they are compared. None if that cannot be.
    """
    from sklearn.cluster import KMeans

    layout = shards.layout
    n_levels = int(layout.n_levels[column])
    widths = np.append(np.full(layout.n_numeric, len(_BANDS) + 1), layout.n_levels) * others
    if n_levels <= n_clusters or not 0 < n_levels * widths.sum() <= _MAX_CELLS:
        return None
    counts, sizes = shards.sum(_cross_tabulate, column, n_levels, widths)
    # Euclidean distance between root shares is Hellinger's.
    profiles = np.sqrt(counts / np.maximum(sizes, 1)[:, None])
    state = int(stream(seed, "levels").integers(2**31))
    with threadpool_limits(1, "openmp"):  # its sums depend on the number of threads
        grouping = KMeans(n_clusters, n_init=_N_INIT, random_state=state)
        groups = grouping.fit(profiles, sample_weight=np.sqrt(sizes)).labels_
    return shards.labels(_group_of, column, groups.astype(np.int32))


def _cross_tabulate(
    block: Block, column: int, n_levels: int, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Counts of shape (n_levels, sum of the widths), and each level's number of rows."""
    levels = block.codes[:, column].astype(np.int64)
    bands = np.where(np.isnan(block.numeric), -1, np.digitize(block.numeric, _BANDS))
    weights = np.ones(block.n_rows) if block.weights is None else block.weights
    tables, known = [], levels >= 0
    for codes, width in zip(np.hstack([bands, block.codes]).T, widths, strict=True):
        if width:
            both = known & (codes >= 0)
            counts = np.bincount((levels * width + codes)[both], weights[both], n_levels * width)
            tables.append(counts.reshape(n_levels, width))
    return np.hstack(tables), np.bincount(levels[known], weights[known], n_levels)


def _group_of(block: Block, column: int, groups: np.ndarray) -> np.ndarray:
    return groups[np.maximum(block.codes[:, column], 0)]
