"""K-prototypes (Huang, 1998) as a method for the alternating loop."""

from typing import NamedTuple

import numpy as np
from numba import njit

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.methods.centroid.lloyd import LloydRun
from mixscale.methods.centroid.nearest import centers_of, nearest_prototype, with_missing_level
from mixscale.methods.storage.shapes import Shapes
from mixscale.stats.seeding import spread_partition
from mixscale.stats.sums import ClusterSums


class Prototypes(NamedTuple):
    """Each cluster's means, and what a difference from them or from its modal levels costs."""

    centers: np.ndarray
    numeric_costs: np.ndarray
    level_costs: np.ndarray
    offsets: np.ndarray
    gamma: float

    def reordered(self, order: np.ndarray) -> "Prototypes":
        return self._replace(centers=self.centers[order], level_costs=self.level_costs[order])

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        return {
            "centers": (n_clusters, layout.n_numeric),
            "numeric_costs": (layout.n_numeric,),
            "level_costs": (n_clusters, layout.offsets[-1] + 1),
            "offsets": layout.offsets,
        }


class KPrototypesMethod(NamedTuple):
    """The cost of a squared difference in each numeric column, and of each column's mismatch."""

    numeric_costs: np.ndarray
    mismatch_costs: np.ndarray
    gamma: float
    random_starts: bool = False

    @property
    def used_columns(self) -> tuple[np.ndarray, np.ndarray]:
        return self.numeric_costs > 0, self.mismatch_costs > 0

    def start(
        self, rows: Block, n_clusters: int, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        costs = self.numeric_costs, self.mismatch_costs
        return spread_partition(rows, n_clusters, rng, *costs, at_random=self.random_starts)

    def estimate(self, shards: Shards, segments: ClusterSums) -> Prototypes:
        """Means, and modal levels. Any other level of a column costs that column's mismatch."""
        layout = shards.layout
        offsets, counts = layout.offsets, segments.level_counts
        modes = _modes(counts, offsets)
        level_costs = np.tile(self.mismatch_costs[layout.level_owners], (len(counts), 1))
        np.put_along_axis(level_costs, offsets[:-1] + modes, 0.0, axis=1)
        return Prototypes(
            centers_of(segments),
            self.numeric_costs.astype(np.float32),
            with_missing_level(level_costs),
            offsets,
            self.gamma,
        )

    @staticmethod
    def assign(
        block: Block, model: Prototypes, every: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's cheapest cluster, and its cost there (Huang, 1998).

        The cost is sum(numeric cost * (x - mean)^2) + sum(mismatch cost * (level != mode)), over
        the values present. `every`, of shape (n_rows, n_clusters), receives all the costs.
        """
        return nearest_prototype(
            block.numeric,
            block.codes,
            model.centers,
            model.numeric_costs,
            model.offsets,
            model.level_costs,
            np.zeros(len(model.centers), np.float32),
            every,
        )

    def start_criterion(self, run: LloydRun) -> float:
        return run.history[-1]


def balanced_gamma(
    whole: ClusterSums, layout: Layout, numeric: np.ndarray, categorical: np.ndarray
) -> float:
    """v / (v + g): v is the numbers' mean variance, and g the levels' mean Gini impurity.

    That weight gives both kinds the same spread. Only the columns in the two masks count.
    """
    variance = float((whole.deviations / np.maximum(whole.present, 1))[0, numeric].mean())
    counts = whole.level_counts.astype(np.float64)
    pairs = np.maximum(layout.column_totals(counts), 1) ** 2
    mismatch = float((1 - layout.column_totals(counts**2) / pairs)[0, categorical].mean())
    return variance / (variance + mismatch) if variance + mismatch > 0 else 0.5


@njit(cache=True, nogil=True)
def _modes(level_counts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    modes = np.zeros((len(level_counts), len(offsets) - 1), np.int16)
    for cluster in range(len(level_counts)):
        for column in range(len(offsets) - 1):
            counts = level_counts[cluster, offsets[column] : offsets[column + 1]]
            for level in range(len(counts)):
                if counts[level] > counts[modes[cluster, column]]:
                    modes[cluster, column] = level
    return modes
