"""What the baselines that need the distance between every pair of rows have in common."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.metrics import silhouette_score

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.memory import require_memory
from mixscale.errors import InputError
from mixscale.graph.gower import Gower
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.fit import Fit, Selection
from mixscale.methods.storage.shapes import Indices, Shapes
from mixscale.parameters import column_weights
from mixscale.progress import stage

_BYTES_PER_PAIR = 16
_TIE_BREAK = 1e-6  # favours an exemplar that lacks the same values; above float32 rounding
_ADVICE = "Use KAMILA (--method kamila) or MIDACC (--method midacc), or fit a sample."


class Partition(NamedTuple):
    """One clustering of a distance matrix, with whatever else the method found."""

    labels: np.ndarray
    tree: np.ndarray | None = None
    medoids: np.ndarray | None = None
    history: Sequence[float] = ()
    converged: bool = True


class Exemplars(NamedTuple):
    """Labelled rows; any row takes the label of the nearest."""

    gower: Gower
    rows: Block
    labels: np.ndarray
    tree: np.ndarray | None = None

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        n_rows = len(self.labels)
        return exemplar_shapes(layout, n_rows) | {
            "labels": Indices((n_rows,), n_clusters),
            "tree": None if self.tree is None else (n_rows - 1, 4),
        }


def exemplar_shapes(layout: Layout, n_rows: int) -> Shapes:
    """The shapes of some stored `rows`, and of the `gower` distance to them."""
    return {
        "gower": {"weights": (layout.n_columns,), "scales": (layout.n_columns,)},
        "rows": {"numeric": (n_rows, layout.n_numeric), "codes": (n_rows, layout.n_categorical)},
    }


@estimator
class PairwiseClusterer(Clusterer):
    """A method on all pairwise distances. The number of clusters is chosen by silhouette.

    Parameters
    ----------
    feature_weights : mapping of column name to float, optional
        A column's weight in the distance.
    """

    feature_weights: Mapping[str, float] | None = None

    _max_rows: ClassVar[int] = 10_000

    def _partitions(
        self, distances: np.ndarray, counts: Sequence[int], seed: int
    ) -> Iterator[Partition]:
        """Yield a partition for each number of clusters."""
        raise NotImplementedError

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        name = type(self).__name__
        if n_rows > self._max_rows:
            raise InputError(
                f"{name} compares every pair of rows, so it takes at most {self._max_rows:,} rows, "
                f"and this table has {n_rows:,}. {_ADVICE}"
            )
        require_memory(_BYTES_PER_PAIR * n_rows**2, f"{name} on {n_rows:,} rows", _ADVICE)

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        return self._select(shards, [n_clusters], seed)

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        self._check_table(shards.n_rows, shards.layout)
        shards.engine.note_driver_work("fits the model", "this method compares every pair of rows")
        rows = shards.collect()
        with stage("distances"):
            distances = self._distances(rows, shards.layout)
        np.fill_diagonal(distances, 0)
        partitions = list(self._partitions(distances, counts, seed))
        best, selection = (
            _best_silhouette(distances, partitions, counts) if counts[1:] else (0, None)
        )
        found = partitions[best]
        state = self._summarise(found, counts[best], rows, shards.layout)
        objective = found.history[-1] if found.history else None
        # Labelled as `predict` would, so that copies of a row always share a cluster.
        labels = self._assign(rows, state)
        fit = Fit(state, labels, counts[best], objective, found.history, found.converged)
        return fit._replace(selection=selection)

    def _column_weights(self, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        return column_weights(self.feature_weights, layout.numeric_names, layout.categorical_names)

    def _gower(self, layout: Layout) -> Gower:
        return Gower.of(layout, np.concatenate(self._column_weights(layout)))

    def _distances(self, rows: Block, layout: Layout) -> np.ndarray:
        """Single precision halves the memory, and hides the order in which columns were added."""
        distances = np.empty((rows.n_rows, rows.n_rows), np.float32)

        def keep(first: int, tile: np.ndarray) -> None:
            distances[first : first + len(tile)] = tile

        self._gower(layout).over_tiles(keep, rows, rows)
        return distances

    def _summarise(self, found: Partition, n_clusters: int, rows: Block, layout: Layout) -> Any:
        """The state from which rows are labelled. Cluster 0 is the largest."""
        ranks = np.argsort(by_size(found.labels, n_clusters)).astype(np.int32)
        return Exemplars(self._gower(layout), rows, ranks[found.labels], found.tree)

    @staticmethod
    def _assign(block: Block, state: Any) -> np.ndarray:
        return state.labels[_nearest_rows(state.gower, block, state.rows)]


def by_size(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """The clusters, largest first."""
    return np.argsort(-np.bincount(labels, minlength=n_clusters), kind="stable")


def _nearest_rows(gower: Gower, rows: Block, exemplars: Block) -> np.ndarray:
    """The position of each row's nearest exemplar.

    An exemplar counts as wholly different in any column that it lacks and the row has; otherwise
    an almost empty one would be close to everything. Ties go to the row's own missing pattern.
    """
    missing, their_missing = np.isnan(gower.points(rows)), np.isnan(gower.points(exemplars))
    weights = gower.weights[gower.weights > 0]

    def nearest(first: int, tile: np.ndarray) -> np.ndarray:
        own = missing[first : first + len(tile)]
        for column in np.flatnonzero(their_missing.any(axis=0)):
            penalties = np.where(own[:, column], -_TIE_BREAK, 1.0) * weights[column]
            tile[:, their_missing[:, column]] += penalties[:, None]
        return tile.astype(np.float32).argmin(axis=1)

    return np.concatenate(gower.over_tiles(nearest, rows, exemplars)).astype(np.int32)


def _best_silhouette(
    distances: np.ndarray, partitions: Sequence[Partition], counts: Sequence[int]
) -> tuple[int, Selection]:
    """The position of the partition with the highest mean silhouette, which is 0 if undefined."""
    scores = [
        float(silhouette_score(distances, found.labels, metric="precomputed"))
        if 1 < len(np.unique(found.labels)) < len(distances)
        else 0.0
        for found in partitions
    ]
    best = int(np.argmax(scores))
    rule = f"Of the numbers of clusters tried, {counts[best]} has the highest mean silhouette."
    return best, Selection(rule, "silhouette", list(counts), scores)
