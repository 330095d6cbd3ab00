"""KAMILA (Foss, Markatou, Ray and Heching, 2016) as a method for the alternating loop."""

from typing import Literal, NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.methods.centroid.kamila.kernels import assign_rows, level_cost_table, radius_histogram
from mixscale.methods.centroid.kamila.radial import N_BINS, N_NODES, cost_table
from mixscale.methods.centroid.kamila.whitening import Whitening
from mixscale.methods.centroid.lloyd import LloydRun
from mixscale.methods.centroid.nearest import centers_of
from mixscale.methods.storage.shapes import Shapes
from mixscale.stats.seeding import spread_partition
from mixscale.stats.sums import ClusterSums

# Starts take turns to weigh a mismatch against a squared standard deviation in these ways, since
# either kind of column may be the one that carries the clusters. Two rows differ by 2 on average in
# a standardised number; the other costs are 20 times less and more.
_START_MISMATCH_COSTS = (2.0, 0.1, 40.0)


class KamilaModel(NamedTuple):
    """Centres (whitened, if clusters are elliptical), and costs, which are minus log densities."""

    centers: np.ndarray
    squared_weights: np.ndarray
    radial_costs: np.ndarray
    level_costs: np.ndarray
    offsets: np.ndarray
    whitening: Whitening | None

    def reordered(self, order: np.ndarray) -> "KamilaModel":
        return self._replace(centers=self.centers[order], level_costs=self.level_costs[order])

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        square = (layout.n_numeric, layout.n_numeric)
        return {
            "centers": (n_clusters, layout.n_numeric),
            "squared_weights": (layout.n_numeric,),
            "radial_costs": (N_NODES, 3),
            "level_costs": (n_clusters, layout.offsets[-1] + 1),
            "offsets": layout.offsets,
            "whitening": self.whitening and {"transform": square, "precision": square},
        }


class KamilaMethod(NamedTuple):
    """The settings of one fit."""

    numeric_weights: np.ndarray
    categorical_weights: np.ndarray
    smoothing: float
    criterion: Literal["likelihood", "ratio"]
    whitening: Whitening | None
    min_bandwidth: float
    layout: Layout
    random_starts: bool = False

    @property
    def used_columns(self) -> tuple[np.ndarray, np.ndarray]:
        return self.numeric_weights > 0, self.categorical_weights > 0

    def start(
        self, rows: Block, n_clusters: int, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        if self.random_starts:
            return self.assign(rows, self._random_model(rows, n_clusters, rng))[0]
        mismatch = _START_MISMATCH_COSTS[number % len(_START_MISMATCH_COSTS)]
        rows = rows._replace(numeric=_whitened(rows.numeric, self.whitening))
        return spread_partition(
            rows, n_clusters, rng, self.numeric_weights**2, mismatch * self.categorical_weights
        )

    def estimate(self, shards: Shards, segments: ClusterSums) -> KamilaModel:
        centers = _whitened(centers_of(segments), self.whitening)
        return self._model(shards, centers, segments.level_counts, self.smoothing)

    def _random_model(self, rows: Block, n_clusters: int, rng: np.random.Generator) -> KamilaModel:
        """Centres uniform over each column's range, and probabilities uniform on the simplex."""
        numeric = np.nan_to_num(_whitened(rows.numeric, self.whitening))
        shape = n_clusters, self.layout.n_numeric
        centers = rng.uniform(numeric.min(axis=0), numeric.max(axis=0), shape).astype(np.float32)
        draws = rng.standard_exponential((n_clusters, self.layout.offsets[-1]))
        return self._model(LocalShards.of(rows, self.layout, whole=True), centers, draws, 0.0)

    def _model(
        self, shards: Shards, centers: np.ndarray, level_counts: np.ndarray, smoothing: float
    ) -> KamilaModel:
        """These centres and levels, with the radial density of `shards`."""
        weights = (self.numeric_weights**2).astype(np.float32)
        histogram = np.zeros(N_BINS)
        if n_dimensions := int(np.count_nonzero(weights)):
            histogram = shards.sum(_histogram, centers, weights, self.whitening)
        offsets = self.layout.offsets
        return KamilaModel(
            centers,
            weights,
            cost_table(histogram, n_dimensions, self.min_bandwidth),
            level_cost_table(
                level_counts.astype(np.float64), offsets, self.categorical_weights, float(smoothing)
            ),
            offsets,
            self.whitening,
        )

    @staticmethod
    def assign(
        block: Block, model: KamilaModel, every: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return assign_rows(
            _whitened(block.numeric, model.whitening),
            block.codes,
            model.centers,
            model.squared_weights,
            model.radial_costs,
            model.offsets,
            model.level_costs,
            every,
        )

    def start_criterion(self, run: LloydRun) -> float:
        """Minus the log-likelihood; or the R package's "ratio", where it is defined.

        That is (within / between sum of squares) * minus the categorical log-likelihood.
        """
        mixed = self.numeric_weights.any() and self.categorical_weights.any()
        if self.criterion == "likelihood" or self.whitening is not None or not mixed:
            return run.history[-1]
        segments, weights = run.segments, self.numeric_weights**2
        whole = segments.pooled()
        within = float((segments.deviations * weights).sum())
        between = float((whole.deviations * weights).sum()) - within
        categorical = float((segments.level_counts * run.model.level_costs[:, :-1]).sum())
        return within / between * categorical if between > 0 else np.inf


def _whitened(numeric: np.ndarray, whitening: Whitening | None) -> np.ndarray:
    return numeric if whitening is None else whitening.apply(numeric)


def _histogram(
    block: Block, centers: np.ndarray, weights: np.ndarray, whitening: Whitening | None
) -> np.ndarray:
    return radius_histogram(_whitened(block.numeric, whitening), centers, weights, block.weights)
