"""The bases of the estimators that run the Lloyd loop."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from sklearn.base import clone

from mixscale.data.blocks import Block
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.scoring import Scoring
from mixscale.methods.base.strength import THRESHOLD, select_by_strength
from mixscale.methods.centroid.counts import count_many_groups
from mixscale.methods.centroid.given import Centers, given_start, plain_centers, strayed
from mixscale.methods.centroid.multi_start import (
    CentroidMethod,
    LloydSettings,
    fit_alternating,
    start_sample,
)
from mixscale.methods.fit import Fit
from mixscale.parameters import require_integer, require_number, resolve_seed
from mixscale.progress import stage
from mixscale.stats.distinct import count_distinct_rows

_STARTS_TO_CHOOSE_K = 3  # for each of the many fits: one of each kind of KAMILA's starts
_TOL_TO_CHOOSE_K = 0.01  # well under the sampling error of a half's means
_OWN_STARTS = ("k-means++", "random")


@estimator
class LloydClusterer(Clusterer):
    """A method that alternates between assigning rows and re-estimating clusters.

    Parameters
    ----------
    n_init : int, default 10
        The number of starts. They run on a sample, and the best is finished on all rows.
    max_iter : int, default 300
        The most iterations of a start, and again of its finish.
    tol : float, default 1e-3
        Stop when no cluster's mean (in standard deviations) or level share moves by more.
    strength_threshold : float in [0, 1], default 0.8
        The prediction strength that a number of clusters must reach to be chosen as stable. Lower
        it, to 0.6 say, where clusters are expected to overlap.
    """

    n_init: int = 10
    max_iter: int = 300
    tol: float = 1e-3
    strength_threshold: float = THRESHOLD

    def _check_parameters(self) -> None:
        require_integer("n_init", self.n_init)
        require_integer("max_iter", self.max_iter)
        require_number("tol", self.tol)
        require_number("strength_threshold", self.strength_threshold, high=1)

    @property
    def _settings(self) -> LloydSettings:
        return LloydSettings(self.n_init, self.max_iter, self.tol)

    def _for_halves(self) -> Self:
        n_init, tol = min(self.n_init, _STARTS_TO_CHOOSE_K), max(self.tol, _TOL_TO_CHOOSE_K)
        return clone(self).set_params(n_init=n_init, tol=tol)

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        with stage("count groups", visible=self._is_auto):
            n_groups = count_many_groups(shards, seed) if self._is_auto else None
        threshold = float(self.strength_threshold)
        n_clusters, selection = select_by_strength(self, shards, counts, seed, threshold, n_groups)
        return self._fit(shards, n_clusters, seed)._replace(selection=selection)


@estimator
class CentroidClusterer(Scoring, LloydClusterer):
    """A Lloyd method that takes row weights and a given start, and scores rows.

    Parameters
    ----------
    init : "k-means++", "random", model, path, labels or mapping, default "k-means++"
        "k-means++" spreads the starts' centres over the rows, and drops losing starts early.
        "random" draws starts as the method's authors do, and runs each to its end.

        Anything else is the only start. It sets the number of clusters, and they keep its numbers:
        a fitted model of any method, or the path of a saved one; a label from 0 for each row
        (negative or missing where unknown), or a CSV or Parquet file with them in a column
        "cluster"; or centres, as in ``{"age": [30, 60], "plan": {"basic": [9, 1], "gold": [1,
        9]}}``, which has each cluster's mean or count. A saved model records labels and models
        in that last form.
    """

    init: Any = "k-means++"

    _takes_weights = True

    def _method(self, shards: Shards, rows: Block, n_clusters: int, seed: int) -> CentroidMethod:
        """The steps of one fit. `rows` is a sample of the table."""
        raise NotImplementedError

    @property
    def _start_is_given(self) -> bool:
        return not (isinstance(self.init, str) and self.init in _OWN_STARTS)

    @property
    def _random_starts(self) -> bool:
        return isinstance(self.init, str) and self.init == "random"

    def _for_halves(self) -> Self:
        return self if self._random_starts else super()._for_halves()

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        if self._start_is_given:
            raise InputError("Grids and comparisons take init='k-means++' or 'random' only.")
        return self._run(shards, n_clusters, seed, plain=self._random_starts)

    def _run(self, shards: Shards, n_clusters: int, seed: int, **settings: Any) -> Fit:
        method = self._method(shards, start_sample(shards, n_clusters, seed), n_clusters, seed)
        search = self._settings._replace(**settings)
        return fit_alternating(method, shards, n_clusters, seed, search)

    def _fit_encoded(
        self, shards: Shards, schema: Schema, found: tuple[Fit, int] | None = None
    ) -> Self:
        self._started_from: Centers | None = None
        if found is None and self._start_is_given:
            start, seed = given_start(self.init, shards, schema), resolve_seed(self.random_state)
            count = len(start.sizes)
            if not self._is_auto and count not in self._requested_counts():
                raise InputError(
                    f"init has {count} clusters, but n_clusters (-k) is {self.n_clusters}."
                )
            if (n_distinct := count_distinct_rows(shards, count)) < count:
                raise InputError(f"init has {count} clusters, for {n_distinct} distinct rows.")
            with stage("fit"):
                found = self._run(shards, count, seed, init=start), seed
            self._started_from = plain_centers(start, schema)
        return super()._fit_encoded(shards, schema, found)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        if self._started_from and (moves := strayed(self._started_from, self._segments, schema)):
            listed = "; ".join(f"cluster {at} is now more like its {near}" for at, near in moves)
            yield (
                f"Not every cluster still matches its number in init: {listed}. A segment may have "
                "vanished or moved; compare the profiles before comparing the labels."
            )

    def _stand_ins(self) -> dict[str, Any]:
        if isinstance(self.init, str | os.PathLike | Mapping):
            return {}
        return {"init": getattr(self, "_started_from", None)}
