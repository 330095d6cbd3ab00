"""Clusters where no valley dictates them: a smoothed mixture, and the silhouette to choose k."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from mixscale.engine.seeds import stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.auto.components import sharp_family
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.starts import start
from mixscale.methods.mixture.em import EmRun
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.methods.mixture.pgmm.model import PgmmModel

# These two keep a cluster from forming around a few tied values or one tight relation. Mean ARI
# on labelled tables moves by under 0.01 when either is made three times larger or smaller.
_LEAST_VARIANCE = 0.05
_SHRINKAGE = 0.1
_START_CELLS, _START_ROWS = 40_000, (800, 2_000)  # the sample for the starts; cost caps
_ROWS_EACH = 50  # for each cluster, at least
# The share of the best fit's gain over one cluster that a rival must have. Slices of a correlated
# cloud have a fine silhouette, and gain nothing.
_LIKELY = 0.5
_SILHOUETTE_ROWS = 1_000  # its error is then near 0.005
_FAR_ROWS = 0.05, 4  # as a share or a count, so few outside one cluster do not divide a table


class Effort(NamedTuple):
    """Cost caps on the starts for one number of clusters."""

    n_starts: int
    max_iter: int


THOROUGH, QUICK = Effort(12, 25), Effort(4, 10)  # for a given number, and for each of several


class Slices(NamedTuple):
    """A fit. `gain` is in log-likelihood for each row, over one cluster."""

    model: PgmmModel
    gain: float
    silhouette: float
    divides: bool


def smooth_family(sample: Sample) -> PgmmFamily:
    sharp = sharp_family(sample)
    floor, shrinkage = sample.ties.clip(_LEAST_VARIANCE), max(_SHRINKAGE, sharp.shrinkage)
    return sharp._replace(least_variances=floor, shrinkage=shrinkage, prior_rows=1.0)


class Slicer:
    """Fits any number of clusters to one sample, and scores them."""

    def __init__(self, sample: Sample, family: PgmmFamily, seed: int) -> None:
        self.sample, self.family, self.seed = sample, family, seed
        self.few = sample.head(np.clip(_START_CELLS // sample.layout.n_columns, *_START_ROWS))
        self.whole = self.few.fit(family, np.zeros(self.few.n_rows, np.int32), QUICK.max_iter)
        self.scored = sample.head(_SILHOUETTE_ROWS)
        products = self.scored.points @ self.scored.points.T
        lengths = products.diagonal()
        self.distances = np.sqrt((lengths + lengths[:, None] - 2 * products).clip(0))

    def fit(self, n_clusters: int, effort: Effort, given: Sequence[np.ndarray] = ()) -> Slices:
        """The best of the fits from k-means starts and from any `given` labels of the sample.

        On real tables the likeliest fit often spends a cluster on a column's ties or tail, so the
        silhouette chooses among those that are likely enough.
        """
        few = self.sample.head(max(self.few.n_rows, _ROWS_EACH * n_clusters))
        starts = [
            start(few, n_clusters, number, stream(self.seed, "slices", n_clusters, number))
            for number in range(effort.n_starts if n_clusters > 1 else 1)
        ] + [labels[: few.n_rows] for labels in given]
        for max_iter in (effort.max_iter, 1):  # EM can empty a cluster that its start had
            runs = parallel_map(partial(few.fit, self.family, max_iter=max_iter), starts)
            used = np.array([len(np.unique(few.labels(run.model))) for run in runs])
            if used.max() == n_clusters:
                break
        fits = [self._score(run, few) for run in compress(runs, used == used.max())]
        most = max(fit.gain for fit in fits)
        return best_of([fit for fit in fits if fit.gain >= most - (1 - _LIKELY) * abs(most)])

    def _score(self, run: EmRun, rows: Sample) -> Slices:
        gain = self.whole.history[-1] / self.few.size - run.history[-1] / rows.size
        labels, weights = self.scored.labels(run.model), self.scored.weights
        outside, (share, count) = 1 - run.model.weights.max(), _FAR_ROWS
        divides = outside > max(share, count / self.sample.n_rows)
        return Slices(run.model, gain, _silhouette(self.distances, labels, weights), divides)


def best_of(fits: Iterable[Slices]) -> Slices:
    """The fit with the best silhouette, unless that comes of setting a few far rows apart."""
    return max(fits, key=lambda fit: (fit.divides, fit.silhouette))


def _silhouette(distances: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    """scikit-learn's takes no weights."""
    used, labels = np.unique(labels, return_inverse=True)
    if len(used) < 2:
        return 0.0
    members = (labels[:, None] == np.arange(len(used))) * weights[:, None]
    totals, sizes = distances @ members.astype(np.float32), members.sum(axis=0)
    own, peers = (np.arange(len(labels)), labels), sizes[labels] - weights
    within, means = totals[own] / peers.clip(1e-9), totals / sizes
    means[own] = np.inf
    nearest = means.min(axis=1)
    widths = (nearest - within) / np.maximum(within, nearest).clip(1e-9) * (peers > 0)
    return float(np.average(widths, weights=weights))
