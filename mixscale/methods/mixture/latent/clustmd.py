"""The ClustMD estimator."""

from typing import Literal

from mixscale.engine import Shards
from mixscale.methods.base.declaration import estimator
from mixscale.methods.fit import Fit
from mixscale.methods.mixture import em
from mixscale.methods.mixture.latent.diagonal import MODELS, DiagonalModel
from mixscale.methods.mixture.latent.estimator import LatentMixture
from mixscale.methods.search.grid import walk_grid
from mixscale.parameters import require_choice
from mixscale.progress import stage


@estimator
class ClustMD(LatentMixture):
    """A latent Gaussian mixture whose columns are independent within each cluster.

    Parameters
    ----------
    covariance : {"auto", "EII", "VII", "EEI", "VEI", "EVI", "VVI"}, default "auto"
        Whether the clusters' volumes (first letter) and shapes (second) are Equal, Varying or the
        Identity. "auto" takes the lowest BIC.

    Attributes
    ----------
    covariance_ : str
        The model that was fitted.

    See Also
    --------
    RegClustMD : The same latent space, with dependence between the columns.

    References
    ----------
    McParland, D. and Gormley, I. C. (2016). Model based clustering for mixed data: clustMD.
    Advances in Data Analysis and Classification, 10(2), 155-169.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from mixscale import ClustMD
    >>> spend = np.random.default_rng(0).normal([0] * 60 + [8] * 30)
    >>> frame = pd.DataFrame({"spend": spend, "plan": list("aab" * 20 + "bcc" * 10)})
    >>> model = ClustMD(n_clusters=2, covariance="VVI", random_state=0).fit(frame)
    >>> np.bincount(model.labels_).tolist()
    [60, 30]
    >>> model.latent_names_
    ['spend', 'plan=b', 'plan=c']
    """

    covariance: Literal["auto"] | DiagonalModel = "auto"

    @property
    def covariance_(self) -> str:
        return self._state.covariance

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_choice("covariance", self.covariance, ("auto", *MODELS))

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        schedule = self._schedule(shards, n_clusters)
        if self.covariance != "auto":
            family = self._family(shards, self.covariance)
            start = em.best_start(family, shards, n_clusters, seed, schedule)
            fit = em.finish(family, shards, start, schedule)
            return fit._replace(state=fit.state._replace(tried=((self.covariance, fit.bic),)))
        sample = self._for_choosing(shards, n_clusters, seed)
        settings = [{"n_clusters": n_clusters, "covariance": model} for model in MODELS]
        with stage("choose covariance"):
            chains = dict(walk_grid(self, sample, settings, None, seed))
        fits = [chains[at].fit for at in range(len(MODELS))]
        fit = min(fits, key=lambda fit: fit.bic or 0.0)
        if sample is not shards:
            fit = em.finish(self._family(shards, fit.state.covariance), shards, fit.state, schedule)
        return fit._replace(state=fit.state._replace(tried=tuple(f.state.tried[0] for f in fits)))
