"""Partitioning around medoids, on Gower's distance or on dummy coding."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mixscale.data.blocks import Block, Layout
from mixscale.errors import InputError
from mixscale.graph.gower import Gower
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.scoring import Scoring
from mixscale.methods.baselines.medoids import find_medoids
from mixscale.methods.baselines.pairwise import (
    PairwiseClusterer,
    Partition,
    by_size,
    exemplar_shapes,
)
from mixscale.methods.centroid.dummies import DummyCoding
from mixscale.methods.storage.shapes import Shapes
from mixscale.parameters import require_choice, require_integer, require_number


class Medoids(NamedTuple):
    """Each cluster's medoid and its row number. `coding`, if there is one, replaces `gower`."""

    rows: Block
    numbers: np.ndarray
    gower: Gower
    coding: DummyCoding | None

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        n_levels = layout.offsets[-1]
        scales = (layout.n_numeric + n_levels,)
        coding = {"scales": scales, "shares": (n_levels,), "offsets": layout.offsets}
        own = {"numbers": (n_clusters,), "coding": self.coding and coding}
        return exemplar_shapes(layout, n_clusters) | own


@estimator
class PAM(Scoring, PairwiseClusterer):
    """Clusters around the rows that minimise the total distance to them; at most 10,000 rows.

    `transform` gives each row's distance to each medoid, not squared.

    Parameters
    ----------
    metric : {"gower", "dummy"}, default "gower"
        "dummy" is the Euclidean distance on standardised numbers and one dummy per level;
        `feature_weights` then multiply the squared differences.
    dummy_weight : float, default 1.0
        With `metric="dummy"`, multiplies every dummy.
    max_iter : int, default 300
        The most searches for a swap.

    Attributes
    ----------
    medoid_indices_ : array of shape (n_clusters,)
        The row number of each cluster's medoid.

    References
    ----------
    Kaufman, L. and Rousseeuw, P. J. (1990). Finding Groups in Data: An Introduction to Cluster
    Analysis. Wiley.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import PAM
    >>> frame = pd.DataFrame({"spend": [1.0, 1.2, 1.3, 1.5, 8.1, 8.4], "plan": list("aaaabb")})
    >>> model = PAM(n_clusters=2).fit(frame)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1]
    """

    metric: Literal["gower", "dummy"] = "gower"
    dummy_weight: float = 1.0
    max_iter: int = 300

    _state_type = Medoids

    def _check_parameters(self) -> None:
        require_choice("metric", self.metric, ("gower", "dummy"))
        require_number("dummy_weight", self.dummy_weight, low=1e-6, high=1e6)
        require_integer("max_iter", self.max_iter)
        if self.metric == "gower" and self.dummy_weight != 1:
            raise InputError("dummy_weight needs metric='dummy'; or else use feature_weights.")

    def _coding(self, rows: Block, layout: Layout) -> DummyCoding | None:
        if self.metric == "gower":
            return None
        numeric, categorical = self._column_weights(layout)
        return DummyCoding.of(rows, layout, numeric, 2 * self.dummy_weight**2 * categorical)

    def _distances(self, rows: Block, layout: Layout) -> np.ndarray:
        if (coding := self._coding(rows, layout)) is None:
            return super()._distances(rows, layout)
        points = coding.points(rows)
        return cdist(points, points).astype(np.float32)

    def _partitions(
        self, distances: np.ndarray, counts: Sequence[int], seed: int
    ) -> Iterator[Partition]:
        for count in counts:
            medoids, totals, converged = find_medoids(distances, count, self.max_iter)
            labels = distances[medoids].argmin(axis=0)
            yield Partition(labels, medoids=medoids, history=totals, converged=converged)

    def _summarise(self, found: Partition, n_clusters: int, rows: Block, layout: Layout) -> Medoids:
        assert found.medoids is not None
        numbers = found.medoids[by_size(found.labels, n_clusters)]
        return Medoids(rows.take(numbers), numbers, self._gower(layout), self._coding(rows, layout))

    @staticmethod
    def _assign(block: Block, state: Medoids) -> np.ndarray:
        return PAM._costs(block, state).argmin(axis=1).astype(np.int32)

    @staticmethod
    def _costs(block: Block, state: Medoids) -> np.ndarray:
        # In single precision, so that distances tie whatever the order of the columns.
        if state.coding is None:
            return state.gower.pairwise(block, state.rows).astype(np.float32)
        return cdist(state.coding.points(block), state.coding.points(state.rows)).astype(np.float32)

    @property
    def medoid_indices_(self) -> np.ndarray:
        return self._state.numbers
