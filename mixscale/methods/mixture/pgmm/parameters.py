"""PGMM's parameters, as they are stored."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Layout
from mixscale.methods.mixture.pgmm.conditioning import Conditioning
from mixscale.methods.storage.shapes import Shapes


class FitSummary(NamedTuple):
    """What the table of fit indices needs of one fit. `bic` is that of the standardised columns.

    With row weights, `n_rows` is Kish's effective number.
    """

    n_clusters: int
    n_rows: float
    n_parameters: int
    bic: float
    entropy: float
    smallest_share: float


class Parameters(NamedTuple):
    """Parameters over the columns that are not conditions.

    Attributes
    ----------
    weights, shares : arrays of shape (n_clusters,)
        The priors that label rows, and the clusters' shares of the rows.
    spreads : array
        Covariances (n_clusters, n_numeric, n_numeric), or variances (n_clusters, n_numeric).
    slopes : array of shape (n_covariates, n_numeric)
    log_probabilities : array of shape (n_strata, total levels, n_clusters)
    correlation : array of shape (n_numeric, n_numeric), or None
        Within every cluster, where `spreads` holds variances and the columns are not independent.
    start_shares : array of shape (n_clusters,), or None
        The shares before the Poisson iterations, unless they improved on a given start.
    summary : FitSummary or None
        Of the finished fit. Models that an earlier release stored have none.
    candidates : tuple of FitSummary
        Of each number of clusters that was tried, if the number was chosen.
    """

    weights: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    slopes: np.ndarray
    log_probabilities: np.ndarray
    offsets: np.ndarray
    conditioning: Conditioning
    n_parameters: int
    correlation: np.ndarray | None = None
    start_shares: np.ndarray | None = None
    summary: FitSummary | None = None
    candidates: tuple[FitSummary, ...] = ()

    @property
    def covariances(self) -> np.ndarray:
        """A matrix for each cluster, or only its diagonal where the columns are independent."""
        if self.correlation is None:
            return self.spreads
        deviations = np.sqrt(self.spreads)
        return self.correlation * deviations[:, :, None] * deviations[:, None, :]

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        conditions = self.conditioning
        rest = conditions.rest_of(layout)
        n_numeric = rest.n_numeric
        variances = (n_clusters, n_numeric)
        return {
            "conditioning": {
                "numeric": (layout.n_numeric,),
                "categorical": (layout.n_categorical,),
                "n_levels": layout.n_levels[conditions.categorical],
                "references": conditions.n_levels.shape,
            },
            "weights": (n_clusters,),
            "shares": (n_clusters,),
            "means": (n_clusters, n_numeric),
            "spreads": (*variances, n_numeric) if self.spreads.ndim == 3 else variances,
            "slopes": (conditions.n_covariates, n_numeric),
            "log_probabilities": (conditions.n_strata, rest.offsets[-1], n_clusters),
            "offsets": rest.offsets,
            "correlation": None if self.correlation is None else (n_numeric, n_numeric),
            "start_shares": None if self.start_shares is None else (n_clusters,),
        }
