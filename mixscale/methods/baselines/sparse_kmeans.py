"""Sparse k-means for mixed data (Chavent, Lacaille, Mourer and Olteanu, 2020)."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtri
from sklearn.base import clone

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.feature_weights import selected_features, weights_by_name
from mixscale.methods.baselines.kmeans import WeightSearch
from mixscale.methods.centroid.dummies import explained_shares, scatter
from mixscale.methods.centroid.kprototypes.driver import Prototypes
from mixscale.methods.fit import Fit
from mixscale.methods.storage.shapes import Shapes
from mixscale.parameters import require_number
from mixscale.progress import stage, unobserved
from mixscale.stats.sums import sums_by_cluster, table_sums

_MAX_ROUNDS = 20  # of k-means and weights in turn; then the last weights stand
_WEIGHT_TOL = 1e-4  # on the weights' relative change, as in Witten and Tibshirani (2010)
_SIGNIFICANCE = 0.05  # the conventional level, for keeping any unrelated column


class SparseMeans(NamedTuple):
    """The clusters, and the weight of each column, numeric columns first."""

    prototypes: Prototypes
    weights: np.ndarray
    lam: float

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        prototypes = self.prototypes.shapes(layout, n_clusters)
        return {"prototypes": prototypes, "weights": (layout.n_columns,)}


@estimator
class SparseKMeans(WeightSearch):
    """K-means that weights each column by how well the clusters explain it, and drops the rest.

    It alternates k-means with weights proportional to max(R² - lam, 0), where R² is the share of
    a column's scatter that lies between the clusters. The dummies of a categorical column share
    one weight.

    Parameters
    ----------
    lam : float in [0, 1] or "auto", default "auto"
        "auto" is the R² that the luckiest of this many unrelated columns exceeds one time in 20.
        The best column is always kept.

    Attributes
    ----------
    lam_ : float
        The threshold that was used.
    feature_weights_ : dict of column name to float
        Each column's weight, which is 0 if it was dropped.
    selected_features_ : list of str
        The columns of positive weight, heaviest first.

    References
    ----------
    Chavent, M., Lacaille, J., Mourer, A. and Olteanu, M. (2020). Sparse k-means for mixed data via
    group-sparse clustering. 28th European Symposium on Artificial Neural Networks (ESANN).

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from mixscale import SparseKMeans
    >>> frame = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 6)), columns=list("abcdef"))
    >>> frame.loc[:29, ["a", "b"]] += 6
    >>> sorted(SparseKMeans(n_clusters=2, random_state=0).fit(frame).selected_features_)
    ['a', 'b']
    """

    lam: float | Literal["auto"] = "auto"

    _state_type = SparseMeans

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_number("lam", self.lam, high=1, also=["auto"])

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        layout, lloyd = shards.layout, self._lloyd(n_clusters, seed)
        sample = self._search_sample(shards, n_clusters, seed)
        chance = _chance_share(sample.n_rows, layout, n_clusters)
        lam = chance if isinstance(self.lam, str) else float(self.lam)
        unit_costs = _unit_variance_costs(sample)
        weights = np.full(layout.n_columns, layout.n_columns**-0.5)
        with stage("weights"), unobserved():
            for _ in range(_MAX_ROUNDS):
                labels = lloyd.fit(sample, weights * unit_costs).labels
                shares = explained_shares(sums_by_cluster(sample, labels, n_clusters), layout)
                earlier, weights = weights, _shrunk(shares, lam)
                if np.abs(weights - earlier).sum() <= _WEIGHT_TOL * earlier.sum():
                    break
        fit = lloyd.fit(shards, weights * unit_costs)
        return fit._replace(state=SparseMeans(fit.state, weights, lam))

    def _walk(
        self, shards: Shards, lams: Sequence[float] | None, seed: int
    ) -> Iterator[tuple[float | None, Fit]]:
        for lam in [self.lam] if lams is None else lams:
            variant = clone(self).set_params(lam=lam)
            variant._check_parameters()
            fit = variant._solve(shards, seed)
            yield fit.state.lam, fit

    @staticmethod
    def _assign(block: Block, state: Any) -> np.ndarray:
        return WeightSearch._assign(block, state.prototypes)

    @staticmethod
    def _costs(block: Block, state: Any) -> np.ndarray:
        return WeightSearch._costs(block, state.prototypes)

    @property
    def lam_(self) -> float:
        return self._state.lam

    @property
    def feature_weights_(self) -> dict[str, float]:
        return weights_by_name(self._state.weights, self.schema_)

    @property
    def selected_features_(self) -> list[str]:
        return selected_features(self.feature_weights_)


def _chance_share(n_rows: int, layout: Layout, n_clusters: int) -> float:
    return min(chdtri(max(n_clusters - 1, 1), _SIGNIFICANCE / layout.n_columns) / n_rows, 1.0)


def _unit_variance_costs(shards: Shards) -> np.ndarray:
    """The costs under which every column's coordinates have a total variance of 1."""
    layout = shards.layout
    impurity = scatter(table_sums(shards), layout)[1][layout.n_numeric :] / shards.n_rows
    return np.concatenate([np.ones(layout.n_numeric), 2 / np.where(impurity > 0, impurity, 1)])


def _shrunk(shares: np.ndarray, lam: float) -> np.ndarray:
    """The unit vector that maximises `weights @ shares - lam * weights.sum()`."""
    weights = np.maximum(shares - lam, 0)
    if not weights.any():
        weights = (shares == shares.max()).astype(np.float64)
    return weights / np.sqrt(np.square(weights).sum())
