"""What RegClustMD and ClustMD share: the latent space, its limits, and its names and units."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from mixscale.data.blocks import Layout
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.base.declaration import estimator
from mixscale.methods.fit import Fit
from mixscale.methods.mixture.estimator import Mixture
from mixscale.methods.mixture.latent.family import SPARSE, LatentFamily, LatentModel
from mixscale.methods.mixture.latent.space import latent_space, latent_widths
from mixscale.parameters import require_choice, require_integer
from mixscale.stats.distinct import count_distinct_rows
from mixscale.stats.sums import table_sums

MAX_DIMENSIONS = 120  # more are refused: the E-step and the graphical lasso are cubic in it

_START_BUDGET = 32_000  # sets rows x latents x clusters in the starts' sample
_START_ROWS = (500, 4_000)  # that sample's least and greatest size, whatever the budget gives
_START_ROWS_PER_CLUSTER = 100  # but never fewer: a correlation is then known to about 0.1
_DISTINCT_ROWS = 1_024  # a table of repeats gets as many points in all as this many rows would
_SPIKE_SAMPLE = 5_000  # rows that are searched for repeated values
_SPIKE_SHARE = 0.9  # of a cluster has one value; the rest may lie close to it
_SPIKE_ROWS = 10  # fewer rows can share a rounded value by chance
_SPIKE_VARIANCE = 0.01  # a tenth of the column's deviation makes each row ten times as likely


@estimator
class LatentMixture(Mixture):
    """A Gaussian mixture over the numbers and over latent dimensions behind the levels.

    Parameters
    ----------
    max_levels : int, default 6
        A nominal column with more levels keeps its commonest, and has the rest pooled into one.
    n_points : int, default 32
        RegClustMD's quasi-random points for each row and cluster; labels use twice as many. For
        ClustMD, the quadrature nodes of a nominal column, of which it uses at least 16.
        Points are drawn 32 at a time, so fewer save nothing.
    criterion : {"observed", "complete"}, default "observed"
        The BIC that selects: -2 log-likelihood + DF log n, or that of Choi, Ahn and Kim (2023),
        which is minus the expected complete-data log-likelihood + DF log n.

    Attributes
    ----------
    latent_names_ : list of str
        A numeric or ordinal column's name, or "column=level".
    means_ : DataFrame of shape (n_clusters, n_dimensions)
        In the numeric columns' own units, or their logs where they were logged.
    precisions_ : array of shape (n_clusters, n_dimensions, n_dimensions)
        The inverse covariances, in the units of `means_`.
    bic_path_ : Series
        The BIC of each `lam` or covariance model tried for the final number of clusters.

    Warns
    -----
    MixscaleWarning
        If levels were pooled, or a cluster has collapsed onto one value of a numeric column.
    """

    max_levels: int = 6
    n_points: int = 32
    criterion: Literal["observed", "complete"] = "observed"

    _state_type = LatentModel
    _models_ordinal_codes = True
    _takes_weights = True

    @property
    def latent_names_(self) -> list[str]:
        widths = dict(self._state.regions.columns[:, [0, 2]].tolist())
        names = self.schema_.coordinate_names()
        for at, column in enumerate(self.schema_.categorical):
            levels = list(column.levels[1 : widths[at] + 1])
            if len(column.levels) > widths[at] + 1:
                levels[-1] = "(rarer levels)"
            ordinal = column.kind == "ordinal"
            names += [column.name] if ordinal else [f"{column.name}={level}" for level in levels]
        return names

    @property
    def means_(self) -> pd.DataFrame:
        centers, scales = self._units()
        means = pd.DataFrame(self._state.means * scales + centers, columns=self.latent_names_)
        return means.rename_axis("cluster")

    @property
    def precisions_(self) -> np.ndarray:
        _, scales = self._units()
        return self._state.precisions / np.outer(scales, scales)

    @property
    def bic_path_(self) -> pd.Series:
        return pd.Series(dict(self._state.tried), name="bic")

    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        n_latents = self._state.means.shape[1] - self.schema_.layout.n_numeric
        centers, scales = self.schema_.numeric_units()
        return np.append(centers, np.zeros(n_latents)), np.append(scales, np.ones(n_latents))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_integer("max_levels", self.max_levels, low=3)
        require_integer("n_points", self.n_points, low=4)
        require_choice("criterion", self.criterion, ("observed", "complete"))

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        size = layout.n_numeric + int(latent_widths(layout, self.max_levels).sum())
        if size > MAX_DIMENSIONS:
            raise InputError(
                f"{type(self).__name__} is cubic in latent dimensions and takes at most "
                f"{MAX_DIMENSIONS}; this table needs {size:,}. Use KAMILA or SparseMCC, ignore "
                "some columns, or lower max_levels."
            )

    def _start_rows(self, layout: Layout, n_clusters: int) -> int:
        n_latents = max(int(latent_widths(layout, self.max_levels).sum()), 1)
        affordable = int(np.clip(_START_BUDGET // (n_latents * n_clusters), *_START_ROWS))
        return max(affordable, _START_ROWS_PER_CLUSTER * n_clusters)

    def _family(self, shards: Shards, covariance: str, lam: float = 0.0) -> LatentFamily:
        counts = table_sums(shards).level_counts[0]
        space = latent_space(shards.layout, counts, self.max_levels)
        n_points = self.n_points
        if covariance == SPARSE and space.n_latents:
            n_points *= _repetition(shards)
        return LatentFamily(space, covariance, lam, n_points, self.criterion)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        nominal = (column for column in schema.categorical if column.kind == "nominal")
        if pooled := [column.name for column in nominal if len(column.levels) > self.max_levels]:
            yield (
                f"All but the {self.max_levels - 1} commonest levels were pooled in "
                f"{', '.join(map(repr, pooled))}; raise max_levels to keep more."
            )
        if fit.n_clusters > 1 and (spikes := _spikes(fit, shards)):
            yield (
                f"A cluster holds just one value of {', '.join(map(repr, spikes))}, and that "
                "outweighs the other columns. Bin the values and pass them as categorical "
                "(--categorical), or use AutoCluster (mixscale segment)."
            )


def _spikes(fit: Fit, shards: Shards) -> list[str]:
    """Numeric columns in which a cluster's variance has collapsed onto a repeated value."""
    variances = np.diagonal(np.linalg.inv(fit.state.precisions), axis1=1, axis2=2)
    suspects = np.argwhere(variances[:, : shards.layout.n_numeric] < _SPIKE_VARIANCE)
    if not len(suspects):
        return []
    numbers = shards.sample_rows(_SPIKE_SAMPLE, 0)
    numeric, labels, names = shards.take(numbers).numeric, fit.labels[numbers], []
    for cluster, column in suspects:
        values = numeric[labels == cluster, column]
        counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
        if counts.max(initial=0) >= max(_SPIKE_ROWS, _SPIKE_SHARE * counts.sum()):
            names.append(shards.layout.numeric_names[column])
    return list(dict.fromkeys(names))


def _repetition(shards: Shards) -> int:
    """The power of two by which a table of few distinct rows multiplies the sampler's points.

    Equal rows share their points, so their errors do not cancel; but they are sampled only once.
    """
    n_rows = int(min(shards.total_weight, _DISTINCT_ROWS))
    copies = max(n_rows // count_distinct_rows(shards, enough=n_rows // 2 + 1), 1)
    return 2 ** (copies.bit_length() - 1)
