"""The PGMM estimator."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from mixscale.data.blocks import Layout
from mixscale.data.schema import column_names
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.common.estimator import estimator
from mixscale.methods.common.fit import Fit
from mixscale.methods.common.parameters import require_choice
from mixscale.methods.mixture import em
from mixscale.methods.mixture.estimator import Mixture
from mixscale.methods.pgmm.conditioning import Conditioning
from mixscale.methods.pgmm.family import PgmmFamily, PgmmModel

MAX_FULL_COLUMNS = 200

_MANY_LEVELS = 50
_RACE_ROWS = 4_000
_RACE_ROWS_PER_CLUSTER = 1_000


@estimator
class PGMM(Mixture):
    """A Gaussian-multinomial mixture with a Poisson model of the clusters' sizes.

    See `Mixture` and `Clusterer` for the shared parameters and attributes.

    Parameters
    ----------
    covariance : {"full", "diag", "spherical"}, default "full"
        "spherical" is one variance for all columns and clusters.
    size_model : {"poisson", "none"}, default "poisson"
        "poisson" makes a cluster's prior nearly proportional to the root of its size. "none" is
        the ordinary mixture.
    condition_on : sequence of column names, optional
        These shift the other columns by the same amount in every cluster, and define no cluster.

    Attributes
    ----------
    means_ : DataFrame of shape (n_clusters, n_numeric)
    covariances_ : array of shape (n_clusters, n_numeric, n_numeric), or (n_clusters, n_numeric)
        Both are in the columns' own units (their logs, for `log` columns). Conditions are left
        out, and held at their mean or commonest level.
    level_probabilities_ : dict of column name to DataFrame of shape (n_clusters, n_levels)
        With conditions, those of rows at the conditions' commonest level or lowest band.
    """

    covariance: str = "full"
    size_model: str = "poisson"
    condition_on: Sequence[str] | None = None

    _state_type = PgmmModel

    @property
    def means_(self) -> pd.DataFrame:
        kept = ~self._state.conditioning.numeric
        centers, scales = self.schema_.numeric_units()
        names = np.array(self.schema_.layout.numeric_names, dtype=object)[kept]
        means = self._state.means * scales[kept] + centers[kept]
        return pd.DataFrame(means, columns=names).rename_axis("cluster")

    @property
    def covariances_(self) -> np.ndarray:
        spreads = self._state.spreads
        scales = self.schema_.numeric_units()[1][~self._state.conditioning.numeric]
        return spreads * (np.outer(scales, scales) if spreads.ndim == 3 else scales**2)

    @property
    def level_probabilities_(self) -> dict[str, pd.DataFrame]:
        state = self._state
        columns = compress(self.schema_.categorical, ~state.conditioning.categorical)
        tables = np.split(np.exp(state.log_probabilities[0]), state.offsets[1:])
        return {
            column.name: pd.DataFrame(table.T, columns=list(column.levels)).rename_axis("cluster")
            for column, table in zip(columns, tables, strict=False)
        }

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_choice("covariance", self.covariance, ("full", "diag", "spherical"))
        require_choice("size_model", self.size_model or "none", ("poisson", "none"))

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        Conditioning.of(column_names(self.condition_on), layout)
        if self.covariance == "full" and layout.n_numeric > MAX_FULL_COLUMNS:
            raise InputError(
                f"Full covariances take at most {MAX_FULL_COLUMNS} numeric columns; this table has "
                f"{layout.n_numeric:,}. Use covariance='diag', or KAMILA or SparseMCC."
            )

    def _race_rows(self, layout: Layout, n_clusters: int) -> int:
        return max(_RACE_ROWS, _RACE_ROWS_PER_CLUSTER * n_clusters)

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        layout = shards.layout
        conditioning = Conditioning.of(column_names(self.condition_on), layout)
        family = PgmmFamily(
            self.covariance,
            self.size_model or "none",
            conditioning,
            int(np.count_nonzero(~conditioning.numeric)),
            conditioning.rest_of(layout).offsets,
        )
        schedule = self._schedule(shards, n_clusters)
        # A column with more parameters than the race has rows would reward splitting at random.
        n_rows = min(schedule.race_rows, shards.n_rows)
        crowded = (layout.n_levels > _MANY_LEVELS) & (layout.n_levels * n_clusters > n_rows)
        crowded &= ~conditioning.categorical
        if crowded.sum() < conditioning.rest_of(layout).n_columns:
            schedule = schedule._replace(muted=np.flatnonzero(crowded).tolist())
        # Starts are judged as BIC is, without the Poisson weights, which reward equal sizes.
        plain = family._replace(size_model="none")
        start = em.best_start(plain, shards, n_clusters, seed, schedule)
        start = start._replace(weights=family.weights(start.shares * shards.n_rows))
        return em.finish(family, shards, start, schedule)
