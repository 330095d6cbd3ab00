"""Segments where the table dictates none: the consensus of fits to many subsamples."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mixscale.engine.seeds import stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.auto.constants import (
    DISSOLVED,
    EM_STEPS,
    GIANT,
    LEAST_ROWS,
    MAX_OWN_SPREADS,
    MOST_SLICES,
    NEARLY_ALL,
    PILOT_ROWS,
    ROWS_PER_CLUSTER,
)
from mixscale.methods.auto.ensemble import Ensemble, SlicingFamily
from mixscale.methods.auto.sample import Sample
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.resampling import adjusted_rand, crosstab, mean_jaccards
from mixscale.stats.seeding import k_means, lloyd, one_hot, stacked_product

_BATCH = 8  # subsamples for each number of clusters; they put its stability within about 0.04
_FINALISTS = 3  # the numbers that get this many batches
# The agreement that a number of clusters must gain over three: for each one more, about the error
# of that difference; and for two, the lead that halves have in a cloud (benchmarks.verdicts).
_FOR_EACH_MORE, FOR_TWO = 0.05, 0.15


class Slices(NamedTuple):
    """A consensus; each cluster's mean Jaccard in the subsamples' fits; and their mean ARI."""

    family: SlicingFamily
    model: PgmmModel
    stability: np.ndarray
    agreement: float

    @property
    def score(self) -> float:
        """The agreement, less handicaps that favour three clusters of usable size.

        A slice under 5% of the rows costs up to twice as much as halves do, the more the smaller.
        """
        count = len(self.stability)
        handicap = FOR_TWO if count == 2 else _FOR_EACH_MORE * (count - 3)
        shortfall = max(1 - self.model.weights.min() / (1 - NEARLY_ALL), 0)
        return self.agreement - handicap - 2 * FOR_TWO * shortfall


class Slicer:
    """Divides one sample into any number of clusters.

    `given(n_clusters)` may offer labels of the sample, as one more start for every subsample.
    """

    def __init__(
        self,
        sample: Sample,
        family: SlicingFamily,
        seed: int,
        given: Callable[[int], np.ndarray | None] = lambda n_clusters: None,
    ) -> None:
        self.sample, self.family, self.seed, self.given = sample, family, seed, given
        self._batches: dict[tuple[int, int], np.ndarray] = {}
        self._prepared: dict[int, tuple[Sample, Ensemble, list[np.ndarray]]] = {}

    def choose(self, counts: Sequence[int], min_share: float) -> tuple[Slices, list[float]]:
        """The slices with the best score among those of usable size, and each count's score."""

        def merit(count: int) -> tuple[bool, float]:
            is_whole = len(fits[count].stability) == count
            shares = fits[count].model.weights
            least = max(min_share, LEAST_ROWS / 2 / self.sample.n_rows)
            is_usable = shares.min() >= least and shares.max() <= GIANT
            return is_whole and is_usable and count > 1, fits[count].score

        self._rows_for(2)  # before the threads ask for it
        fits = dict(zip(counts, parallel_map(lambda k: self.fit(k, 1), counts), strict=True))
        finalists = sorted(counts, key=merit, reverse=True)[:_FINALISTS]
        fits.update(zip(finalists, parallel_map(self.fit, finalists), strict=True))
        return fits[max(finalists, key=merit)], [fits[count].score for count in counts]

    def fit(self, n_clusters: int, n_batches: int = _FINALISTS) -> Slices:
        """The mixture of the subsamples' consensus, and how well each cluster comes back."""
        rows = self._rows_for(n_clusters)[0]
        numbers = range(n_batches if n_clusters <= MOST_SLICES else 1)
        refits = np.vstack(parallel_map(lambda at: self._batch(n_clusters, at), numbers))
        agreed = consensus(refits, rows.weights, n_clusters)
        if len(np.unique(agreed)) < n_clusters:  # EM can empty a cluster that k-means has
            agreed = k_means(rows.points, rows.weights, n_clusters, stream(self.seed, "refill"))
        for n_steps in (2, 1):
            model = rows.fit(self.family, agreed, n_steps).model
            if len(np.unique(labels := rows.labels(model))) == n_clusters:
                break
        stability = mean_jaccards(labels, len(model.weights), refits, rows.weights)
        tables = [crosstab(labels, other, rows.weights) for other in refits]
        agreement = float(np.mean([adjusted_rand(table) for table in tables]))
        return Slices(self.family, model, stability, agreement)

    def stability(self, labels: np.ndarray, n_clusters: int) -> np.ndarray:
        """How well each given cluster of the sample comes back in the subsamples' own fits."""
        rows = self._rows_for(n_clusters)[0]
        return mean_jaccards(
            labels[: rows.n_rows], n_clusters, self._batch(n_clusters, 0), rows.weights
        )

    def _rows_for(self, n_clusters: int) -> tuple[Sample, Ensemble, list[np.ndarray]]:
        # Narrow tables can afford more rows, on which the choice among slicings varies less.
        n_products = self.sample.layout.n_numeric**2 // 2 * self.family.own_spreads
        n_features = self.sample.points.shape[1] + n_products
        n_pilots = int(np.clip(MAX_OWN_SPREADS**2 // 2 // n_features, 1, 3))
        n_rows = max(n_pilots * PILOT_ROWS, ROWS_PER_CLUSTER * n_clusters)
        if n_rows not in self._prepared:
            rows = self.sample.head(n_rows)
            stresses = np.sqrt(self.family.column_weights[rows.point_columns], dtype=np.float32)
            geometries = [points * stresses for points in rows.geometries()]
            self._prepared[n_rows] = rows, Ensemble(rows, self.family), geometries
        return self._prepared[n_rows]

    def _batch(self, n_clusters: int, number: int) -> np.ndarray:
        """Labels of shape (n_subsamples, n_rows), each from the likeliest of several starts."""
        if (n_clusters, number) not in self._batches:
            rows, ensemble, geometries = self._rows_for(n_clusters)
            # Every count sees the same subsamples, so that their scores differ by less chance.
            size = int(np.clip(3 * _BATCH * MOST_SLICES // n_clusters, 2, _BATCH))
            weights = rows.subsamples(size, stream(self.seed, "subsamples", number))
            rng = stream(self.seed, "slices", n_clusters, number)
            starts = [k_means(points, weights, n_clusters, rng) for points in geometries]
            if (given := self.given(n_clusters)) is not None:
                starts.append(np.tile(given[: rows.n_rows], (size, 1)))
            memberships, likelihoods = ensemble.iterate(
                one_hot(np.vstack(starts), n_clusters), np.tile(weights, (len(starts), 1)), EM_STEPS
            )
            best = likelihoods.reshape(-1, size).argmax(axis=0) * size + np.arange(size)
            memberships, _ = ensemble.iterate(memberships[best], weights, EM_STEPS)
            self._batches[n_clusters, number] = memberships.argmax(axis=1)
        return self._batches[n_clusters, number]


def best_slices(
    sample: Sample, family: SlicingFamily, seed: int, counts: Sequence[int], min_share: float
) -> tuple[Slices, list[float]]:
    """The best slices and each count's score; by a plainer mixture, if those do not come back.

    Clusters of one spread, in independent columns, have fewer ways to fit a table equally well.
    """
    found = Slicer(sample, family, seed).choose(counts, min_share)
    if found[0].score >= DISSOLVED or not (family.own_spreads or family.base.covariance != "diag"):
        return found
    plainer = Slicer(sample, family.plainest(), seed).choose(counts, min_share)
    return max(found, plainer, key=lambda own: own[0].score)


def consensus(partitions: np.ndarray, weights: np.ndarray, n_clusters: int) -> np.ndarray:
    """The partition nearest to all of these, which have shape (n_partitions, n_rows).

    It is k-means on the rows' one-hot labels (Topchy, Jain and Punch, 2005), started from each of
    the first few partitions.
    """
    memberships = one_hot(partitions, n_clusters)
    points = np.ascontiguousarray(memberships.reshape(-1, partitions.shape[1]).T)
    starts = memberships[:_BATCH] * weights.astype(np.float32)
    centres = stacked_product(starts, points) / starts.sum(axis=2, keepdims=True).clip(1e-9)
    labels, scatters = lloyd(points, np.tile(weights.astype(np.float32), (len(starts), 1)), centres)
    return labels[scatters.argmin()]
