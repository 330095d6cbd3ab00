"""K-means on dummy coding, with fixed weights: plain, or Hennig and Liao's."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from sklearn.base import clone

from mixscale.data.blocks import Block
from mixscale.engine import LocalShards, Shards
from mixscale.engine.seeds import derive_seed
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.scoring import Scoring
from mixscale.methods.baselines.dummy_lloyd import Lloyd
from mixscale.methods.centroid.estimator import LloydClusterer
from mixscale.methods.centroid.kprototypes.driver import KPrototypesMethod, Prototypes
from mixscale.methods.fit import Fit
from mixscale.parameters import column_weights, require_choice, require_number

_SEARCH_ROWS = 10_000  # on which column weights are chosen
_STARTS_TO_CHOOSE_K = 2  # few, since each of the many fits that choose k is a whole search


@estimator
class KMeansFamily(Scoring, LloydClusterer):
    """What the k-means baselines share."""

    def _lloyd(self, n_clusters: int, seed: int) -> Lloyd:
        return Lloyd(n_clusters, seed, self._settings)

    @staticmethod
    def _assign(block: Block, state: Prototypes) -> np.ndarray:
        return KPrototypesMethod.assign(block, state)[0]

    @staticmethod
    def _costs(block: Block, state: Prototypes) -> np.ndarray:
        costs = np.empty((block.n_rows, len(state.centers)), np.float32)
        KPrototypesMethod.assign(block, state, costs)
        return costs


@estimator
class WeightSearch(KMeansFamily):
    """The k-means baselines that run k-means many times on a sample, to choose their weights."""

    @staticmethod
    def _search_sample(shards: Shards, n_clusters: int, seed: int) -> Shards:
        """The rows on which weights are chosen."""
        rows = shards.sample(max(_SEARCH_ROWS, 10 * n_clusters), derive_seed(seed, "weights"))
        return LocalShards.of(rows, shards.layout, whole=True)

    def _for_halves(self) -> Self:
        return clone(self).set_params(n_init=min(self.n_init, _STARTS_TO_CHOOSE_K))


@estimator
class DummyKMeans(KMeansFamily):
    """K-means on standardised numbers and one dummy column per level.

    Parameters
    ----------
    weighting : {"plain", "hennig-liao"}, default "plain"
        "plain" codes a level as 0 or 1. "hennig-liao" scales each column's dummies so that, were
        its levels equally common, it would add half as much to a squared distance as a number.
    dummy_weight : float, default 1.0
        Multiplies every dummy, so two plain levels lie `dummy_weight` times √2 apart.
    feature_weights : mapping of column name to float, optional
        Multiplies a column's squared distance.

    References
    ----------
    Hennig, C. and Liao, T. F. (2013). How to find an appropriate clustering for mixed-type
    variables with application to socio-economic stratification. Journal of the Royal Statistical
    Society, Series C, 62(3), 309-369.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import DummyKMeans
    >>> frame = pd.DataFrame({"spend": [1.0, 1.2, 1.3, 1.5, 8.1, 8.4], "plan": list("aaaabb")})
    >>> model = DummyKMeans(n_clusters=2, random_state=0).fit(frame)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1]
    """

    weighting: Literal["plain", "hennig-liao"] = "plain"
    dummy_weight: float = 1.0
    feature_weights: Mapping[str, float] | None = None

    _state_type = Prototypes

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_choice("weighting", self.weighting, ("plain", "hennig-liao"))
        require_number("dummy_weight", self.dummy_weight, low=1e-6, high=1e6)

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        layout = shards.layout
        numeric, categorical = column_weights(
            self.feature_weights, layout.numeric_names, layout.categorical_names
        )
        levels = layout.n_levels
        mismatch = 2.0 if self.weighting == "plain" else levels / np.maximum(levels - 1, 1)
        costs = np.concatenate([numeric, categorical * mismatch * self.dummy_weight**2])
        return self._lloyd(n_clusters, seed).fit(shards, costs)
