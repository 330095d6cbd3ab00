"""The RegClustMD estimator."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixscale.engine import Shards
from mixscale.methods.base.declaration import estimator
from mixscale.methods.fit import Fit
from mixscale.methods.mixture import em
from mixscale.methods.mixture.latent.estimator import LatentMixture
from mixscale.methods.mixture.latent.family import SPARSE
from mixscale.methods.mixture.latent.path import LAMS, walk_penalties
from mixscale.methods.search.grid import Chain, walk_chain
from mixscale.parameters import require_number
from mixscale.progress import stage, unobserved


@estimator
class RegClustMD(LatentMixture):
    """A latent Gaussian mixture with a sparse precision matrix for each cluster.

    It finds clusters that differ in how their columns depend on each other, not only in their
    means.

    Parameters
    ----------
    lam : float or "auto", default "auto"
        The graphical lasso's penalty. "auto" takes the lowest BIC among 2, 1, 1/2, ... 2**-15.

    Attributes
    ----------
    lam_ : float
        The penalty that was used.
    partial_correlations_ : list of DataFrame
        For each cluster, by `latent_names_`.

    See Also
    --------
    ClustMD : The same latent space with independent columns, and much quicker.

    References
    ----------
    Choi, Y.-G., Ahn, S. and Kim, J. (2023). Model-based clustering of mixed data with sparse
    dependence. IEEE Access, 11. doi:10.1109/ACCESS.2023.3296790

    Examples
    --------
    Two clusters that have the same means, and opposite correlations:

    >>> import numpy as np
    >>> import pandas as pd
    >>> from mixscale import RegClustMD
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> frame = pd.DataFrame({"x": x, "y": np.repeat([1, -1], [200, 100]) * x + 0.2 * noise})
    >>> model = RegClustMD(n_clusters=2, lam=0.01, random_state=0).fit(frame)
    >>> [round(float(table.loc["x", "y"]), 1) for table in model.partial_correlations_]
    [1.0, -1.0]
    """

    lam: float | Literal["auto"] = "auto"

    @property
    def lam_(self) -> float:
        return self._state.lam

    @property
    def partial_correlations_(self) -> list[pd.DataFrame]:
        names = self.latent_names_
        tables = []
        for precision in self._state.precisions:
            roots = np.sqrt(np.diag(precision))
            partial = 2 * np.eye(len(names)) - precision / np.outer(roots, roots)
            tables.append(pd.DataFrame(partial, index=names, columns=names))
        return tables

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_number("lam", self.lam, also=["auto"])

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        if not isinstance(self.lam, str):
            return next(self._path(shards, n_clusters, [self.lam], seed))[1]
        sample = self._for_choosing(shards, n_clusters, seed)
        with stage("choose lam"), unobserved():
            chain = walk_chain(clone(self).set_params(n_clusters=n_clusters), sample, None, seed)
        return self._on_all_rows(chain, sample, shards, seed)

    def _on_all_rows(self, chain: Chain, sample: Shards, shards: Shards, seed: int) -> Fit:
        fit, n_clusters = chain.fit, chain.fit.n_clusters
        if sample is not shards:
            # Sampling noise in a correlation, which the penalty must clear, falls with root n.
            shrinkage = math.sqrt(sample.effective_rows / shards.effective_rows)
            lam = fit.state.lam * (shrinkage if self.lam == "auto" else 1)
            family = self._family(shards, SPARSE, lam)
            model = family.maximise(sample.sum(em.expect, family, fit.state), fit.state)
            fit = em.finish(family, shards, model, self._schedule(shards, n_clusters))
        tried = tuple(sorted((cell.lam, cell.bic) for cell in chain.cells))
        return fit._replace(state=fit.state._replace(tried=tried))

    def _walk(
        self, shards: Shards, lams: Sequence[float] | None, seed: int
    ) -> Iterator[tuple[float | None, Fit]]:
        if lams is None and not isinstance(self.lam, str):
            lams = [self.lam]
        counts = self._counts(shards)
        if len(counts) == 1:
            yield from self._path(shards, counts[0], lams, seed)
        else:
            for lam in LAMS if lams is None else lams:
                yield lam, clone(self).set_params(lam=lam)._solve(shards, seed)

    def _path(
        self, shards: Shards, n_clusters: int, lams: Sequence[float] | None, seed: int
    ) -> Iterator[tuple[float, Fit]]:
        family, schedule = self._family(shards, SPARSE), self._schedule(shards, n_clusters)
        return walk_penalties(family, shards, n_clusters, lams, seed, schedule)
