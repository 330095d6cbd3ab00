"""The KPrototypes estimator."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.methods.base.declaration import estimator
from mixscale.methods.centroid.estimator import CentroidClusterer
from mixscale.methods.centroid.kprototypes.driver import (
    KPrototypesMethod,
    Prototypes,
    balanced_gamma,
)
from mixscale.methods.centroid.misfit import misfit
from mixscale.methods.fit import Fit
from mixscale.parameters import column_weights, lone_gamma, require_number
from mixscale.stats.sums import table_sums

_IF_CORRELATED = "KAMILA with covariance='elliptical' (--method kamila -p covariance=elliptical)"


@estimator
class KPrototypes(CentroidClusterer):
    """K-means on the numbers and k-modes on the categories, in one cost.

    A row costs (1 - gamma) times its squared standardised distance from the cluster's means, plus
    gamma for each level that differs from the cluster's mode.

    Parameters
    ----------
    gamma : float in [0, 1] or "auto", default "auto"
        The weight of the categorical part. "auto" makes the odds gamma / (1 - gamma) the ratio of
        the mean numeric variance to the mean Gini impurity of the categorical columns.
    feature_weights : mapping of column name to float, optional
        Multiplies a column's cost.

    Attributes
    ----------
    gamma_ : float
        The weight of the categorical part that was used.
    objective_ : float
        The sum of the rows' costs in their own clusters; lower is better.

    Warns
    -----
    MixscaleWarning
        If two clusters look like slices of one group, no number of clusters is stable, or a
        cluster has strayed from the one given in `init`.

    See Also
    --------
    KAMILA : The same loop, with no weight to choose.

    References
    ----------
    Huang, Z. (1998). Extensions to the k-means algorithm for clustering large data sets with
    categorical values. Data Mining and Knowledge Discovery, 2, 283-304.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import KPrototypes
    >>> table = pd.DataFrame({"spend": [1.5, 2.5, 2.0, 8.5, 9.5], "plan": list("aaabb")})
    >>> model = KPrototypes(2, random_state=0).fit(table)
    >>> model.labels_.tolist()
    [0, 0, 0, 1, 1]
    >>> model.transform(table).argmin(axis=1).tolist()
    [0, 0, 0, 1, 1]
    """

    gamma: float | Literal["auto"] = "auto"
    feature_weights: Mapping[str, float] | None = None

    _state_type = Prototypes

    def _check_parameters(self) -> None:
        require_number("gamma", self.gamma, high=1, also=["auto"])
        super()._check_parameters()

    def _method(self, shards: Shards, rows: Block, n_clusters: int, seed: int) -> KPrototypesMethod:
        layout = shards.layout
        numeric, categorical = column_weights(
            self.feature_weights, layout.numeric_names, layout.categorical_names
        )
        if not (numeric.any() and categorical.any()):
            gamma = lone_gamma(self.gamma, bool(categorical.any()))
        elif isinstance(self.gamma, str):
            gamma = balanced_gamma(table_sums(shards), layout, numeric > 0, categorical > 0)
        else:
            gamma = float(self.gamma)
        costs = (1 - gamma) * numeric, gamma * categorical
        return KPrototypesMethod(*costs, gamma, self._random_starts)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        yield from super()._cautions(fit, shards, schema)
        weights, remedy = self.feature_weights, _IF_CORRELATED
        if message := misfit("KPrototypes", fit, shards, self._assign, weights, remedy, self.seed_):
            yield message

    @staticmethod
    def _assign(block: Block, state: Prototypes) -> np.ndarray:
        return KPrototypesMethod.assign(block, state)[0]

    @staticmethod
    def _costs(block: Block, state: Prototypes) -> np.ndarray:
        costs = np.empty((block.n_rows, len(state.centers)), np.float32)
        KPrototypesMethod.assign(block, state, costs)
        return costs

    @property
    def gamma_(self) -> float:
        return self._state.gamma
