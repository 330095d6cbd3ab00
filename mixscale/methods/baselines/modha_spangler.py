"""K-means on dummy coding, with the categories' weight searched (Modha and Spangler, 2003)."""

import numpy as np

from mixscale.data.blocks import Layout
from mixscale.engine import Shards
from mixscale.engine.threads import parallel_map
from mixscale.methods.base.declaration import estimator
from mixscale.methods.baselines.kmeans import WeightSearch
from mixscale.methods.centroid.dummies import scatter
from mixscale.methods.centroid.kprototypes.driver import Prototypes
from mixscale.methods.fit import Fit
from mixscale.progress import stage, unobserved
from mixscale.stats.sums import ClusterSums, sums_by_cluster

_SEARCH_STEPS = 10  # how many weights are tried, and so how finely; each is a whole k-means fit


@estimator
class ModhaSpangler(WeightSearch):
    """K-means on dummy coding, with the weight of the categories chosen by search.

    Of ten weights, it keeps the one whose clusters have the least product of two ratios of within-
    to between-cluster scatter: the numbers' and the categories'. Where the categories have just
    `n_clusters` combinations, their ratio can reach 0, and the numbers are then ignored.

    Attributes
    ----------
    gamma_ : float
        The weight of the dummies' squared distance; the numbers' is 1 - `gamma_`.

    References
    ----------
    Modha, D. S. and Spangler, W. S. (2003). Feature weighting in k-means clustering. Machine
    Learning, 52(3), 217-237.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import ModhaSpangler
    >>> frame = pd.DataFrame({"spend": [1.0, 1.2, 1.3, 1.5, 8.1, 8.4], "plan": list("aaaabb")})
    >>> model = ModhaSpangler(n_clusters=2, random_state=0).fit(frame)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1]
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
            return _distortion(sums_by_cluster(sample, labels, n_clusters), layout)

        # Evenly spaced factors for the dummies and the numbers; a weight is a factor squared.
        factors = np.arange(1, _SEARCH_STEPS + 1) ** 2
        gammas = (factors / (factors + factors[::-1])).tolist()
        with stage("weights"), unobserved():
            best = gammas[np.argmin(parallel_map(distortion, gammas))]
        return fit(shards, best)

    @property
    def gamma_(self) -> float:
        return self._state.gamma


def _distortion(segments: ClusterSums, layout: Layout) -> float:
    """The product, over the two blocks, of the scatter within clusters over that between them."""
    within, total = np.add.reduceat(scatter(segments, layout), [0, layout.n_numeric], axis=1)
    between = total - within
    return float(np.prod(within / between)) if (between > 1e-12 * total).all() else np.inf
