"""K-means on dummy coding: scikit-learn's on a sample, finished on every row by the shared loop."""

from functools import cache
from typing import NamedTuple

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import ThreadpoolController

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.methods.centroid.dummies import DummyCoding, level_shares
from mixscale.methods.centroid.kprototypes.driver import KPrototypesMethod, Prototypes
from mixscale.methods.centroid.lloyd import LloydRun
from mixscale.methods.centroid.multi_start import LloydSettings, fit_alternating
from mixscale.methods.centroid.nearest import with_missing_level
from mixscale.methods.fit import Fit
from mixscale.stats.sums import ClusterSums


class DummyMethod(NamedTuple):
    """K-prototypes, but a level costs its dummies' squared distance from the cluster's shares."""

    costs: KPrototypesMethod
    layout: Layout
    n_init: int
    max_iter: int

    @property
    def used_columns(self) -> tuple[np.ndarray, np.ndarray]:
        return self.costs.used_columns

    def start(
        self, rows: Block, n_clusters: int, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        coding = DummyCoding.of(
            rows, self.layout, self.costs.numeric_costs, self.costs.mismatch_costs
        )
        points = coding.points(rows)[:, coding.scales > 0]
        kmeans = KMeans(
            n_clusters, n_init=self.n_init, max_iter=self.max_iter, random_state=rng.integers(2**31)
        )
        if not _has_distinct(points, n_clusters):  # the loop relocates the clusters left empty
            return self.costs.start(rows, n_clusters, number, rng)
        # On several threads, scikit-learn adds partial sums in the order in which they finish.
        with _openmp().limit(limits=1):
            return kmeans.fit_predict(points).astype(np.int32)

    def estimate(self, shards: Shards, segments: ClusterSums) -> Prototypes:
        owners = self.layout.level_owners
        shares = level_shares(segments.level_counts, self.layout)
        squares = 1 - 2 * shares + self.layout.column_totals(shares**2)[:, owners]
        level_costs = with_missing_level(squares * self.costs.mismatch_costs[owners] / 2)
        return self.costs.estimate(shards, segments)._replace(level_costs=level_costs)

    def assign(self, block: Block, model: Prototypes) -> tuple[np.ndarray, np.ndarray]:
        return self.costs.assign(block, model)

    def start_criterion(self, run: LloydRun) -> float:
        return self.costs.start_criterion(run)


class Lloyd(NamedTuple):
    """The settings of a k-means fit."""

    n_clusters: int
    seed: int
    settings: LloydSettings

    def fit(self, shards: Shards, costs: np.ndarray, gamma: float = 0.5) -> Fit:
        """`costs` has that of a unit difference in each number, then of each column's mismatch."""
        layout = shards.layout
        numeric, mismatch = np.split(costs, [layout.n_numeric])
        n_init, max_iter = self.settings.n_init, self.settings.max_iter
        method = DummyMethod(KPrototypesMethod(numeric, mismatch, gamma), layout, n_init, max_iter)
        once = self.settings._replace(n_init=1)
        return fit_alternating(method, shards, self.n_clusters, self.seed, once)


def _has_distinct(points: np.ndarray, count: int) -> bool:
    """Whether there are at least `count` different points."""
    seen = set()
    for point in points:
        seen.add(point.tobytes())
        if len(seen) >= count:
            return True
    return False


@cache
def _openmp() -> ThreadpoolController:
    # Finding the loaded libraries takes longer than clustering a small table.
    return ThreadpoolController().select(user_api="openmp")
