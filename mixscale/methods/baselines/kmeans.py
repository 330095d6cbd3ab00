"""K-means on dummy coding, with fixed weights (plain, Hennig-Liao) or searched (Modha-Spangler)."""

from collections.abc import Mapping, Sequence

import numpy as np
from sklearn.base import clone

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.engine.seeds import derive_seed
from mixscale.engine.threads import parallel_map
from mixscale.methods.baselines.lloyd import Lloyd
from mixscale.methods.common.dummies import scatter
from mixscale.methods.common.estimator import Clusterer, estimator
from mixscale.methods.common.fit import Fit
from mixscale.methods.common.segments import Segments, describe_segments
from mixscale.methods.common.strength import select_by_strength
from mixscale.methods.kprototypes.driver import KPrototypesMethod, Prototypes
from mixscale.parameters import (
    column_weights,
    require_choice,
    require_integer,
    require_number,
)
from mixscale.progress import stage, unobserved

_SEARCH_ROWS = 10_000
_SEARCH_STEPS = 10
_STARTS_TO_CHOOSE_K = 2


@estimator
class KMeansFamily(Clusterer):
    """What the k-means baselines share."""

    n_init: int = 10
    max_iter: int = 300
    tol: float = 1e-3

    def _check_parameters(self) -> None:
        require_integer("n_init", self.n_init)
        require_integer("max_iter", self.max_iter)
        require_number("tol", self.tol)

    def _lloyd(self, n_clusters: int, seed: int) -> Lloyd:
        return Lloyd(n_clusters, seed, self.n_init, self.max_iter, self.tol)

    @staticmethod
    def _assign(block: Block, state: Prototypes) -> np.ndarray:
        return KPrototypesMethod.assign(block, state)[0]


@estimator
class WeightSearch(KMeansFamily):
    """The k-means baselines that run k-means many times on a sample, to choose their weights."""

    @staticmethod
    def _search_sample(shards: Shards, n_clusters: int, seed: int) -> Shards:
        """The rows on which weights are chosen."""
        rows = shards.sample(max(_SEARCH_ROWS, 10 * n_clusters), derive_seed(seed, "weights"))
        return LocalShards.of(rows, shards.layout, whole=True)

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        # Each of the many fits that choose k is a whole search, so they get few starts.
        quick = clone(self).set_params(n_init=min(self.n_init, _STARTS_TO_CHOOSE_K))
        n_clusters, selection = select_by_strength(quick, shards, counts, seed)
        return self._fit(shards, n_clusters, seed)._replace(selection=selection)


@estimator
class DummyKMeans(KMeansFamily):
    """K-means on standardised numbers and one dummy column per level.

    See `Clusterer` for the shared parameters and attributes.

    Parameters
    ----------
    weighting : {"plain", "hennig-liao"}, default "plain"
        "plain" codes a level as 0 or 1. "hennig-liao" scales each column's dummies so that, were
        its levels equally common, it would add half as much to a squared distance as a number.
    dummy_weight : float, default 1.0
        Multiplies every dummy, so two plain levels lie `dummy_weight` times √2 apart.
    feature_weights : mapping of column name to float, optional
        Multiplies a column's squared distance.
    n_init : int, default 10
    max_iter : int, default 300
    tol : float, default 1e-3
        Stop when no cluster's mean (in standard deviations) or level share moves by more.
    """

    weighting: str = "plain"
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


@estimator
class ModhaSpangler(WeightSearch):
    """K-means on dummy coding, with the weight of the categories chosen by search.

    Of ten weights, it keeps the one whose clusters have the least product of two ratios of within-
    to between-cluster scatter: the numbers' and the categories'. Where the categories have just
    `n_clusters` combinations, their ratio can reach 0, and the numbers are then ignored. See
    `Clusterer` for the shared parameters and attributes.

    Parameters
    ----------
    n_init : int, default 10
    max_iter : int, default 300
    tol : float, default 1e-3
        Stop when no cluster's mean (in standard deviations) or level share moves by more.

    Attributes
    ----------
    gamma_ : float
        The weight of the dummies' squared distance; the numbers' is 1 - `gamma_`.
    """

    _state_type = Prototypes

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        layout, lloyd = shards.layout, self._lloyd(n_clusters, seed)

        def fit(table: Shards, gamma: float) -> Fit:
            costs = np.repeat([1 - gamma, 2 * gamma], [layout.n_numeric, layout.n_categorical])
            return lloyd.fit(table, costs, gamma)

        if not (layout.n_numeric and layout.n_categorical):
            return fit(shards, float(layout.n_categorical > 0))
        sample = self._search_sample(shards, n_clusters, seed)

        def distortion(gamma: float) -> float:
            labels = fit(sample, gamma).labels
            return _distortion(describe_segments(sample, labels, n_clusters), layout)

        # Evenly spaced factors for the dummies and the numbers; a weight is a factor squared.
        factors = np.arange(1, _SEARCH_STEPS + 1) ** 2
        gammas = (factors / (factors + factors[::-1])).tolist()
        with stage("weights"), unobserved():
            best = gammas[np.argmin(parallel_map(distortion, gammas))]
        return fit(shards, best)

    @property
    def gamma_(self) -> float:
        return self._state.gamma


def _distortion(segments: Segments, layout: Layout) -> float:
    """The product, over the two blocks, of the scatter within clusters over that between them."""
    within, total = np.add.reduceat(scatter(segments, layout), [0, layout.n_numeric], axis=1)
    between = total - within
    return float(np.prod(within / between)) if (between > 1e-12 * total).all() else np.inf
