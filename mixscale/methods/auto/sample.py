"""The rows on which AutoCluster searches, and the mixtures that it fits to them."""

from functools import cached_property
from typing import Any

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards
from mixscale.methods.auto.constants import LEAST_ROWS, MAX_CORRELATED, MOST_SLICES, SUBSAMPLE
from mixscale.methods.auto.repeats import Repeats
from mixscale.methods.mixture import em
from mixscale.methods.mixture.pgmm.e_step import EStep
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.relevance import FEW_LEVELS
from mixscale.stats.sampling import effective_weights
from mixscale.stats.seeding import whitened
from mixscale.stats.ties import rounding_errors, tie_probabilities

_ONE_BLOCK_CELLS = 150_000  # up to here, sharing a pass among threads costs more than it saves
_TOL = 1e-3  # of the log-likelihood for each row; past it, few rows change cluster


class Sample:
    """Encoded rows on the driver. Their weights are positive, and sum to Kish's effective size."""

    def __init__(self, rows: Block, layout: Layout) -> None:
        if rows.weights is not None:
            rows = rows.take(np.flatnonzero(rows.weights))
            rows = rows._replace(weights=effective_weights(np.asarray(rows.weights)))
        self.rows, self.layout, self.n_rows = rows, layout, rows.n_rows
        self.weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
        self.size = float(self.weights.sum())

    def head(self, n_rows: int) -> "Sample":
        """The first rows, which are a random sample if the rows are in random order."""
        return self if n_rows >= self.n_rows else self.take(np.arange(n_rows))

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(self.rows.take(rows), self.layout)

    @cached_property
    def shards(self) -> LocalShards:
        small = self.n_rows * self.layout.n_columns <= _ONE_BLOCK_CELLS
        return LocalShards.of(self.rows, self.layout, whole=small)

    @cached_property
    def ties(self) -> np.ndarray:
        return tie_probabilities(self.rows.numeric)

    @cached_property
    def rounding_errors(self) -> np.ndarray:
        return rounding_errors(self.rows.numeric)

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats(self.rows, self.layout)

    @cached_property
    def points(self) -> np.ndarray:
        """The numbers, then a dummy for each common level. A missing value is its column's mean."""
        parts = [np.nan_to_num(self.rows.numeric)]
        for codes in self.rows.codes.T:
            levels = common_levels(codes)
            dummies = codes[:, None] == levels
            shares = dummies.sum(axis=0) / max(np.count_nonzero(codes >= 0), 1)
            parts.append(np.where(codes[:, None] < 0, shares, dummies))
        return np.hstack(parts, dtype=np.float32)

    @cached_property
    def point_columns(self) -> np.ndarray:
        """The column behind each of `points`, counting the numeric ones first."""
        widths = [len(common_levels(codes)) for codes in self.rows.codes.T]
        return np.repeat(np.arange(self.layout.n_columns), [1] * self.layout.n_numeric + widths)

    def geometries(self) -> list[np.ndarray]:
        """`points` for k-means starts: as they are, with the numbers stressed, and whitened."""
        n_numeric = self.layout.n_numeric
        stressed, sphered = self.points.copy(), self.points.copy()
        stressed[:, n_numeric:] /= 3
        if 1 < n_numeric <= min(MAX_CORRELATED, self.n_rows // 2):
            sphered[:, :n_numeric] = whitened(self.rows.numeric, self.weights)
        return [self.points, stressed, sphered]

    def subsamples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The rows' weights in random subsamples, of shape (count, n_rows); 0 if left out."""
        places = rng.permuted(np.tile(np.arange(self.n_rows), (count, 1)), axis=1)
        return ((places < SUBSAMPLE * self.n_rows) * self.weights).astype(np.float32)

    def affordable_counts(self) -> range:
        """The numbers of slices that leave each enough rows to be described."""
        return range(2, int(np.clip(self.n_rows // LEAST_ROWS, 2, MOST_SLICES)) + 1)

    def sizes(self, labels: np.ndarray, n_clusters: int = 0) -> np.ndarray:
        return np.bincount(labels, self.weights, n_clusters)

    def fit(self, family: Any, labels: np.ndarray, max_iter: int) -> em.EmRun:
        """EM from a partition, with a component for each label in use."""
        used, labels = np.unique(labels, return_inverse=True)
        model = em.from_partition(family, self.shards, labels.astype(np.int32), len(used))
        return self.refit(family, model, max_iter)

    def refit(self, family: Any, model: PgmmModel, max_iter: int) -> em.EmRun:
        return em.iterate(family, self.shards, model, max_iter, _TOL)

    def labels(self, model: PgmmModel) -> np.ndarray:
        return log_joint(self.rows, model).argmax(axis=1)


def common_levels(codes: np.ndarray) -> np.ndarray:
    """A column's commonest levels. Ties go by the order of the rows, which no name changes."""
    levels, firsts, counts = np.unique(codes[codes >= 0], return_index=True, return_counts=True)
    return levels[np.lexsort((firsts, -counts))][: 2 * FEW_LEVELS]


def log_joint(block: Block, model: PgmmModel) -> np.ndarray:
    """log(weight * density) of shape (n_rows, n_components), by the kernels that EM uses."""
    scores = np.zeros((len(model.weights), block.n_rows), np.float32).T
    EStep(model, np.log(model.weights), np.float32).add_scores(block, scores)
    return scores
