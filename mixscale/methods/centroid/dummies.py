"""Dummy coding: rows as points in a Euclidean space, and how clusters divide their scatter."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine.memory import require_memory
from mixscale.stats.sums import ClusterSums, cluster_sums


class DummyCoding(NamedTuple):
    """One coordinate for each number and each level. A missing value stands at its column's mean.

    Attributes
    ----------
    scales : array of shape (n_numeric + total levels,)
        What each coordinate is multiplied by.
    shares : array of shape (total levels,)
        The mean of each unscaled dummy.
    """

    scales: np.ndarray
    shares: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(
        cls, rows: Block, layout: Layout, numeric_costs: np.ndarray, mismatch_costs: np.ndarray
    ) -> "DummyCoding":
        """The coding in which a unit difference, or a mismatch, adds its cost to a distance²."""
        costs = np.concatenate([numeric_costs, mismatch_costs[layout.level_owners] / 2])
        counts = describe_rows(rows, layout).level_counts[0]
        return cls(np.sqrt(costs), level_shares(counts, layout), layout.offsets)

    def points(self, rows: Block) -> np.ndarray:
        """A float64 array of shape (n_rows, len(scales))."""
        require_memory(
            24 * rows.n_rows * len(self.scales),
            f"Dummy coding {rows.n_rows:,} rows in {len(self.scales):,} columns",
            "Ignore the columns with most levels, or use KAMILA (--method kamila).",
        )
        n_levels = np.diff(self.offsets)
        codes = np.repeat(rows.codes, n_levels, axis=1)
        levels = np.arange(self.offsets[-1]) - np.repeat(self.offsets[:-1], n_levels)
        dummies = np.where(codes < 0, self.shares, codes == levels)
        return np.hstack([np.nan_to_num(rows.numeric), dummies]) * self.scales


def describe_rows(rows: Block, layout: Layout) -> ClusterSums:
    """The statistics of these rows, as one cluster."""
    return cluster_sums(rows, np.zeros(rows.n_rows, np.int32), 1, layout.offsets)


def level_shares(level_counts: np.ndarray, layout: Layout) -> np.ndarray:
    """Counts as shares of their column's total, along the last axis."""
    totals = np.maximum(layout.column_totals(level_counts), 1)
    return level_counts / totals[..., layout.level_owners]


def scatter(segments: ClusterSums, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Each column's sum of squares within the clusters, and in all: two arrays (n_columns,).

    Numeric columns come first. A categorical one has that of its dummies: sum(count * (1 - share)).
    """

    def within(groups: ClusterSums) -> np.ndarray:
        counts = groups.level_counts
        impurity = layout.column_totals(counts * (1 - level_shares(counts, layout)))
        return np.hstack([groups.deviations, impurity]).sum(axis=0)

    whole = segments.pooled()
    return within(segments), within(whole)


def explained_shares(segments: ClusterSums, layout: Layout) -> np.ndarray:
    """The share of each column's sum of squares that lies between the clusters."""
    within, total = scatter(segments, layout)
    return np.maximum(total - within, 0) / np.where(total > 0, total, 1)
