"""The KAMILA estimator."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.base.declaration import estimator
from mixscale.methods.centroid.estimator import CentroidClusterer
from mixscale.methods.centroid.kamila.driver import KamilaMethod, KamilaModel
from mixscale.methods.centroid.kamila.whitening import MAX_COLUMNS, MAX_ROWS, estimate_whitening
from mixscale.methods.centroid.misfit import misfit
from mixscale.methods.fit import Fit
from mixscale.parameters import column_weights, require_choice, require_number
from mixscale.stats.sampling import subsample
from mixscale.stats.ties import tie_probabilities

_IF_CORRELATED = "covariance='elliptical' (-p covariance=elliptical)"


@estimator
class KAMILA(CentroidClusterer):
    """K-means for mixed data that balances numbers and categories without any weight to choose.

    A row joins the cluster under which it is likeliest: a kernel estimate of the density at its
    distance from the centre, times the probabilities of its levels. All clusters are taken to be
    of one shape and about one size.

    Parameters
    ----------
    covariance : {"spherical", "elliptical"}, default "spherical"
        "elliptical" first whitens the numbers by a within-cluster covariance that all clusters
        share, estimated from the closest pairs among 1,500 rows. It takes at most 300 numeric
        columns, and needs more rows than numeric columns.
    feature_weights : mapping of column name to float, optional
        Multiplies a numeric column's differences, or a categorical column's log probability. A
        weight of 0 removes the column.
    smoothing : float in [0, 0.5], default 0.025
        The share of each level's probability that is spread over the column's other levels.
    criterion : {"likelihood", "ratio"}, default "likelihood"
        Picks the best start. "ratio" is the within-cluster over the between-cluster sum of
        squares, times minus the categorical log-likelihood; "likelihood" is `objective_`. The
        ratio is the R package's rule. It needs spherical clusters and both kinds of column;
        otherwise the likelihood decides.

    Attributes
    ----------
    objective_ : float
        Minus the sum of the rows' log densities in their own clusters; lower is better.

    Warns
    -----
    MixscaleWarning
        If no number of clusters is stable; if uneven sizes or correlations appear to have misled
        the fit; or if a cluster has strayed from the one given in `init`.

    See Also
    --------
    KPrototypes : The same loop, with a weight between numbers and categories.
    PGMM : For clusters of unequal sizes and shapes.

    References
    ----------
    Foss, A., Markatou, M., Ray, B. and Heching, A. (2016). A semiparametric method for clustering
    mixed data. Machine Learning, 105, 419-458.

    Tibshirani, R. and Walther, G. (2005). Cluster validation by prediction strength. Journal of
    Computational and Graphical Statistics, 14, 511-528.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import KAMILA
    >>> table = pd.DataFrame({"spend": [1.5, 2.5, 2.0, 8.5, 9.5], "plan": list("aaabb")})
    >>> model = KAMILA(2, random_state=0).fit(table)
    >>> model.labels_.tolist()
    [0, 0, 0, 1, 1]

    A later table keeps these cluster numbers, though the sizes have changed places.

    >>> later = pd.DataFrame({"spend": [9.5, 8.0, 9.0, 2.5, 1.0], "plan": list("bbbaa")})
    >>> KAMILA(init=model).fit_predict(later).tolist()
    [1, 1, 1, 0, 0]
    """

    covariance: Literal["spherical", "elliptical"] = "spherical"
    feature_weights: Mapping[str, float] | None = None
    smoothing: float = 0.025
    criterion: Literal["likelihood", "ratio"] = "likelihood"

    _state_type = KamilaModel
    _costs_are_log_densities = True

    def _check_parameters(self) -> None:
        require_choice("covariance", self.covariance, ("spherical", "elliptical"))
        require_choice("criterion", self.criterion, ("likelihood", "ratio"))
        require_number("smoothing", self.smoothing, high=0.5)
        super()._check_parameters()

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        limit = min(MAX_COLUMNS, n_rows - 1)
        if self.covariance == "elliptical" and layout.n_numeric > limit:
            raise InputError(
                f"Elliptical clusters need more rows than numeric columns, and at most "
                f"{MAX_COLUMNS} of those; this table has {layout.n_numeric:,}. "
                "Use covariance='spherical', or SparseMCC."
            )

    def _method(self, shards: Shards, rows: Block, n_clusters: int, seed: int) -> KamilaMethod:
        layout = shards.layout
        numeric, categorical = column_weights(
            self.feature_weights, layout.numeric_names, layout.categorical_names
        )
        used, ties, whitening = numeric > 0, tie_probabilities(rows.numeric, rows.weights), None
        if self.covariance == "elliptical" and used.any():
            few = subsample(rows, MAX_ROWS, seed)
            whitening = estimate_whitening(few.numeric, used, n_clusters, ties, few.weights)
            ties = ties * np.linalg.norm(whitening.transform, axis=1)
        return KamilaMethod(
            numeric,
            categorical,
            self.smoothing,
            self.criterion,
            whitening,
            # One finely resolved column is enough to keep radii from tying.
            float(min((numeric * ties)[used], default=0.0)),
            layout,
            self._random_starts,
        )

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        yield from super()._cautions(fit, shards, schema)
        remedy = _IF_CORRELATED if fit.state.whitening is None else None
        weights = self.feature_weights
        if message := misfit("KAMILA", fit, shards, self._assign, weights, remedy, self.seed_):
            yield message

    @staticmethod
    def _assign(block: Block, state: KamilaModel) -> np.ndarray:
        return KamilaMethod.assign(block, state)[0]

    @staticmethod
    def _costs(block: Block, state: KamilaModel) -> np.ndarray:
        costs = np.empty((block.n_rows, len(state.centers)), np.float32)
        KamilaMethod.assign(block, state, costs)
        return costs.astype(np.float64) + np.log(len(state.centers))  # clusters weigh the same
