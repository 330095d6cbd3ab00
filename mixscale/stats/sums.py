"""Exact per-cluster statistics of a labelled table: the basis of profiles and reports."""

from typing import NamedTuple

import numpy as np
from numba import njit

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.deferred import DeferredLabels, Labels
from mixscale.kernels.vectors import has_nan, load, store, widen

_WIDTH = 4  # columns summed as one vector, until a row's first missing value


class ClusterSums(NamedTuple):
    """Sums over each cluster's rows, in encoded units. They add across blocks.

    Where rows have weights, the sums are weighted, and the counts are float64 sums of weights.

    Attributes
    ----------
    sizes : int64 array of shape (n_clusters,)
    present : int64 array of shape (n_clusters, n_numeric)
        How many rows have a value.
    sums, squares : float64 arrays of shape (n_clusters, n_numeric)
    level_counts : int64 array of shape (n_clusters, total levels)
        Column j's levels are at `Layout.offsets[j]` to `offsets[j + 1]`.
    """

    sizes: np.ndarray
    present: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    level_counts: np.ndarray

    @property
    def means(self) -> np.ndarray:
        """NaN where a cluster has no value in a column."""
        return self.sums / np.where(self.present > 0, self.present, np.nan)

    @property
    def deviations(self) -> np.ndarray:
        """The sum of squared deviations from the cluster's mean."""
        return np.maximum(self.squares - self.sums**2 / np.maximum(self.present, 1), 0.0)

    def pooled(self) -> "ClusterSums":
        """All the clusters as one."""
        return ClusterSums(*(part.sum(axis=0, keepdims=True) for part in self))


def sums_by_cluster(shards: Shards, labels: Labels, n_clusters: int) -> ClusterSums:
    """One pass over the table."""
    if not isinstance(labels, DeferredLabels):
        labels = np.asarray(labels, dtype=np.int32)
    return shards.sum(cluster_sums, n_clusters, shards.layout.offsets, per_row=labels)


def table_sums(shards: Shards) -> ClusterSums:
    """The statistics of the whole table, as one cluster."""
    return shards.sum(_sums_as_one, shards.layout.offsets)


def _sums_as_one(block: Block, offsets: np.ndarray) -> ClusterSums:
    return cluster_sums(block, np.zeros(block.n_rows, np.int32), 1, offsets)


def cluster_sums(
    block: Block, labels: np.ndarray, n_clusters: int, offsets: np.ndarray
) -> ClusterSums:
    """The statistics of one block."""
    shape = (n_clusters, block.numeric.shape[1])
    count = np.int64 if block.weights is None else np.float64
    found = ClusterSums(
        np.zeros(n_clusters, count),
        np.zeros(shape, count),
        np.zeros(shape),
        np.zeros(shape),
        np.zeros((n_clusters, offsets[-1]), count),
    )
    numeric = np.ascontiguousarray(block.numeric)
    _add_rows(numeric, block.codes, block.weights, labels, offsets, *found)
    return found


@njit(cache=True, nogil=True)
def _add_rows(
    numeric: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    offsets: np.ndarray,
    sizes: np.ndarray,
    present: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    level_counts: np.ndarray,
) -> None:
    # Unsigned indices spare Numba's check for negative ones. Until the end, `present` is
    # minus the number missing.
    n_numeric = numeric.shape[1]
    for row in range(len(labels)):
        cluster = np.uint32(labels[row])
        weight = 1 if weights is None else weights[row]
        sizes[cluster] += weight
        first = 0
        while first + _WIDTH <= n_numeric:
            values = load(numeric, (row, first), _WIDTH)
            if has_nan(values):
                break
            at, wide = (cluster, first), widen(values)
            store(sums, at, load(sums, at, _WIDTH) + weight * wide)
            store(squares, at, load(squares, at, _WIDTH) + weight * wide * wide)
            first += _WIDTH
        for column in range(np.uint64(first), np.uint64(n_numeric)):
            value = np.float64(numeric[row, column])
            if value == value:
                sums[cluster, column] += weight * value
                squares[cluster, column] += weight * value * value
            else:
                present[cluster, column] -= weight
        for column in range(codes.shape[1]):
            if codes[row, column] >= 0:
                level_counts[cluster, np.uint64(offsets[column] + codes[row, column])] += weight
    for group in range(len(sizes)):
        for column in range(numeric.shape[1]):
            present[group, column] += sizes[group]
