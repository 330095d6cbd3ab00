"""The PGMM estimator."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from mixscale.data.blocks import Layout
from mixscale.data.schema import Schema, column_names
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.base.declaration import estimator
from mixscale.methods.fit import Fit
from mixscale.methods.mixture import em
from mixscale.methods.mixture.estimator import Mixture
from mixscale.methods.mixture.pgmm.acceleration import accelerated_steps
from mixscale.methods.mixture.pgmm.conditioning import Conditioning
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.methods.mixture.pgmm.high_cardinality import high_cardinality, partition_by_levels
from mixscale.methods.mixture.pgmm.indices import fit_indices, relative_entropy
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.methods.mixture.pgmm.ordered import ordered_columns
from mixscale.methods.mixture.pgmm.parameters import FitSummary
from mixscale.parameters import require_choice, require_number
from mixscale.stats.sampling import sample_of
from mixscale.stats.sums import table_sums
from mixscale.stats.ties import tie_probabilities

MAX_FULL_COLUMNS = 200  # more are refused: full covariances are quadratic in the columns

_CORRELATED = ("full", "shared")
_SINGLE_PRECISION_TOL = 1e-5  # a finer tol needs doubles: singles round a log density by about 1e-6
_TIE_ROWS = 16_384  # they give the chance of a tie, and so the least variances; and the entropy
_SMALL_CELLS = 100_000  # in a table that is taken to its maximum: a cycle costs a few milliseconds
# There, the shares of `tol` to which each start is taken, and then the best. On 1,000 rows they
# are by default 0.01 and 0.0001 in the log-likelihood; rival maxima often differ by about 1.
_START_TOL_SHARE = 0.1
_FINAL_TOL_SHARE = 0.001
_START_CYCLES = 30  # of three iterations; a start that is slower still is undervalued
_START_ROWS = 4_000  # the least sample for the starts, which miss a cluster with few of them
_START_ROWS_PER_CLUSTER = 1_000  # a cluster of a twentieth of the mean size then has 50 rows
# A cluster has swollen if the odds of belonging to it grew by this factor: a third of a small
# cluster's rows are then other clusters'. The growth must also pass chance, in standard errors.
_SWOLLEN_ODDS = 1.5
_STANDARD_ERRORS = 3
# Each parameter gains about half a unit of log-likelihood by chance. At four for each row, chance
# outweighs what a row's cluster can say about it: log(k) is 2 for seven clusters.
_COVARIANCES_A_ROW = 4


@estimator
class PGMM(Mixture):
    """A Gaussian-multinomial mixture with a Poisson model of the clusters' sizes.

    Each cluster has a normal distribution for the numbers and a probability for each level.
    Ordinal columns keep their order, and missing values are integrated out.

    Parameters
    ----------
    covariance : {"full", "shared", "diag", "spherical"}, default "full"
        "shared" gives each cluster its own variances, and all one correlation matrix. "spherical"
        is one variance for all columns and clusters. "full" and "shared" take at most
        200 numeric columns.
    size_model : {"poisson", "none"}, default "poisson"
        "poisson" makes a cluster's prior nearly proportional to the root of its size. "none" is
        the ordinary mixture.
    condition_on : sequence of column names, optional
        These shift the other columns by the same amount in every cluster, and define no cluster.
    shrinkage : float, default 0
        From 0 to 1: the share by which "full" or "shared" correlations are pulled towards 0.
    min_variance : float, default 0
        The least variance within a cluster, as a share of the column's variance over all rows.
    smoothing : float, default 0.1
        Each cluster gains this many phantom rows for each level of a column (half a row at least),
        spread over the levels as the table's rows are. 0 turns that off.
    prior_rows : float, default 0.1
        Each cluster gains this many phantom rows with the pooled variance, which steady the
        variances of a small one. It must be positive.

    Attributes
    ----------
    log_likelihood_ : float
        That of the fitted rows, in the units of `means_`, with the clusters' shares as priors.
    fit_indices_ : DataFrame
        A row for each number of clusters that was tried, in the same units: `log_likelihood`,
        `n_parameters`, `aic`, `bic`, `adjusted_bic`, `entropy`, `smallest_share`, and the `n_rows`
        on which they were taken.
    means_ : DataFrame of shape (n_clusters, n_numeric)
        In the columns' own units (their logs, for logged columns; cosine and sine, for cyclic
        ones). Conditions are left out, and held at their mean or commonest level.
    covariances_ : array of shape (n_clusters, n_numeric, n_numeric), or (n_clusters, n_numeric)
        In the units of `means_`. Under "diag" and "spherical", only the variances.
    level_probabilities_ : dict of column name to DataFrame of shape (n_clusters, n_levels)
        With conditions, those of rows at the conditions' commonest level or lowest band.

    Warns
    -----
    MixscaleWarning
        If the Poisson model swells a cluster far beyond its size at the start, or if there are
        too few rows for full covariances.

    References
    ----------
    Wang, L., Zhu, D. and Dong, M. (2018). Clustering over-dispersed data with mixed feature types.
    Statistical Analysis and Data Mining, 11(2).

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import PGMM
    >>> table = pd.DataFrame(
    ...     {"age": [21.5, 24.0, 22.1, 26.4, 61.0, 64.2, 66.3], "plan": list("aaabbbb")}
    ... )
    >>> model = PGMM(2, random_state=0).fit(table)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1, 1]
    >>> model.means_["age"].round(1).tolist()
    [23.5, 63.8]
    """

    covariance: Literal["full", "shared", "diag", "spherical"] = "full"
    size_model: Literal["poisson", "none"] = "poisson"
    condition_on: Sequence[str] | None = None
    shrinkage: float = 0.0
    min_variance: float = 0.0
    smoothing: float = 0.1
    prior_rows: float = 0.1

    _state_type = PgmmModel
    _takes_weights = True
    _models_ordinal_codes = True

    @property
    def log_likelihood_(self) -> float:
        return float(fit_indices([self._summary], self._log_scale)["log_likelihood"].iloc[0])

    @property
    def fit_indices_(self) -> pd.DataFrame:
        return fit_indices(self._state.candidates or [self._summary], self._log_scale)

    @property
    def _summary(self) -> FitSummary:
        if self._state.summary is not None:
            return self._state.summary
        # Earlier releases stored no entropy, nor the effective number of weighted rows.
        n_rows = self._segments.sizes.sum() if self.schema_.weight is None else math.nan
        return _summarise(self._result, n_rows, math.nan)

    @property
    def _log_scale(self) -> float:
        """The mean, over rows, of the summed log scales of the modelled numbers that a row has."""
        present = self._segments.present.sum(axis=0) / self._segments.sizes.sum()
        logs = present * np.log(self.schema_.numeric_units()[1])
        return float(logs[~self._state.conditioning.numeric].sum())

    @property
    def means_(self) -> pd.DataFrame:
        kept = ~self._state.conditioning.numeric
        centers, scales = self.schema_.numeric_units()
        names = np.array(self.schema_.coordinate_names(), dtype=object)[kept]
        means = self._state.means * scales[kept] + centers[kept]
        return pd.DataFrame(means, columns=names).rename_axis("cluster")

    @property
    def covariances_(self) -> np.ndarray:
        spreads = self._state.covariances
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
        require_choice("covariance", self.covariance, ("full", "shared", "diag", "spherical"))
        require_choice("size_model", self.size_model or "none", ("poisson", "none"))
        require_number("shrinkage", self.shrinkage, high=1.0)
        require_number("min_variance", self.min_variance)
        require_number("smoothing", self.smoothing)
        require_number("prior_rows", self.prior_rows)
        if not self.prior_rows:
            raise InputError("prior_rows must be positive, or a lone row has no variance.")
        if self.shrinkage and self.covariance not in _CORRELATED:
            raise InputError(
                f"covariance={self.covariance!r} has no correlations for shrinkage to act on; "
                "use 'full' or 'shared'."
            )

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        Conditioning.of(column_names(self.condition_on), layout)
        if self.covariance in _CORRELATED and layout.n_numeric > MAX_FULL_COLUMNS:
            raise InputError(
                f"Covariance matrices take at most {MAX_FULL_COLUMNS} numeric columns; this table "
                f"has {layout.n_numeric:,}. Use covariance='diag', or KAMILA or SparseMCC."
            )

    def _start_rows(self, layout: Layout, n_clusters: int) -> int:
        return max(_START_ROWS, _START_ROWS_PER_CLUSTER * n_clusters)

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        conditioning = Conditioning.of(column_names(self.condition_on), shards.layout)
        if conditioning.categorical.any():
            conditioning = conditioning.with_references(table_sums(shards), shards.layout)
        rows = sample_of(shards, _TIE_ROWS, seed)
        ties = tie_probabilities(rows.numeric, rows.weights)[~conditioning.numeric]
        rest = conditioning.rest_of(shards.layout)
        is_fine = self.tol < _SINGLE_PRECISION_TOL or _is_small(shards)
        family = PgmmFamily(
            self.covariance,
            self.size_model or "none",
            conditioning,
            np.maximum(ties**2, self.min_variance),
            rest.offsets,
            ordered=ordered_columns(rest),
            shrinkage=self.shrinkage,
            prior_rows=self.prior_rows,
            smoothing=self.smoothing,
            dtype=np.float64 if is_fine else np.float32,
        )
        fit = self._converge(family, shards, n_clusters, seed)
        summary = _summarise(fit, shards.effective_rows, relative_entropy(rows, fit.state))
        return fit._replace(state=fit.state._replace(summary=summary))

    def _with_candidates(self, fit: Fit, candidates: Sequence[Fit]) -> Fit:
        summaries = tuple(candidate.state.summary for candidate in candidates)
        return fit._replace(state=fit.state._replace(candidates=summaries))

    def _converge(self, family: PgmmFamily, shards: Shards, n_clusters: int, seed: int) -> Fit:
        schedule = self._schedule(shards, n_clusters)
        # Starts are judged as BIC is, without the Poisson weights, which reward equal sizes.
        ordinary = family._replace(size_model="none")
        if _is_small(shards) and self.init is None:
            start = _maximum(ordinary, shards, n_clusters, seed, schedule)
        else:
            start = _best_start(ordinary, shards, n_clusters, seed, schedule)
        if family.size_model == "none":
            return em.finish(family, shards, start, schedule)
        if self.init is None and not em.refines(shards, schedule.start_rows):
            start = em.iterate(ordinary, shards, start, self.max_iter, self.tol).model
        weights = family.weights(start.shares * shards.total_weight)
        start = start._replace(weights=weights, start_shares=start.shares)
        fit = em.finish(family, shards, start, schedule)
        if self.init is not None:  # a given start may be poor, and then sizes ought to move
            before, after = (family.ordinary_likelihood(shards, one) for one in (start, fit.state))
            if after >= before:
                return fit._replace(state=fit.state._replace(start_shares=None))
        return fit

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        start_rows = self._start_rows(shards.layout, fit.n_clusters)
        yield from size_cautions(fit.state, min(shards.effective_rows, start_rows))
        yield from covariance_cautions(fit.state, shards.effective_rows)


def _is_small(shards: Shards) -> bool:
    return shards.n_rows * shards.layout.n_columns <= _SMALL_CELLS


def _summarise(fit: Fit, n_rows: float, entropy: float) -> FitSummary:
    assert fit.bic is not None
    n_parameters, smallest = fit.state.n_parameters, float(fit.state.shares.min())
    return FitSummary(fit.n_clusters, float(n_rows), n_parameters, fit.bic, entropy, smallest)


def _maximum(
    family: PgmmFamily, shards: Shards, n_clusters: int, seed: int, schedule: em.Schedule
) -> PgmmModel:
    """Compare the starts near their maxima, and take the best to its own, by accelerated EM."""
    max_cycles, tol = min(schedule.max_iter, _START_CYCLES), _START_TOL_SHARE * schedule.tol
    steps = partial(accelerated_steps, max_cycles=max_cycles, tol=tol)
    start = _best_start(family, shards, n_clusters, seed, schedule._replace(start_steps=steps))
    tol = _FINAL_TOL_SHARE * schedule.tol
    return deque(accelerated_steps(family, shards, start, schedule.max_iter, tol), 1)[0].model


def _best_start(
    family: PgmmFamily, shards: Shards, n_clusters: int, seed: int, schedule: em.Schedule
) -> PgmmModel:
    """The best start, or an extra one from a high-cardinality column that the starts left out."""
    if not family.smoothing:
        # A level that a starting cluster lacks would have no probability, and never gain any.
        family = family._replace(smoothing=PgmmFamily._field_defaults["smoothing"])
    layout, conditioning = shards.layout, family.conditioning
    left_out = high_cardinality(layout, n_clusters, min(schedule.start_rows, shards.n_rows))
    left_out &= ~conditioning.categorical
    others = np.append(~conditioning.numeric, ~conditioning.categorical & ~left_out)
    if schedule.init is not None or not (left_out.any() and others.any()):
        return em.best_start(family, shards, n_clusters, seed, schedule)
    without = schedule._replace(left_out=np.flatnonzero(left_out).tolist())
    starts = [em.best_start(family, shards, n_clusters, seed, without)]
    usable = np.flatnonzero(left_out & ~high_cardinality(layout, n_clusters, shards.n_rows))
    if n_clusters == 1 or not len(usable):
        return starts[0]
    column = max(usable, key=lambda at: (layout.n_levels[at], layout.categorical_names[at]))
    if (labels := partition_by_levels(shards, int(column), others, n_clusters, seed)) is not None:
        starts.append(em.from_partition(family, shards, labels, n_clusters))
    return em.best_of(family, shards, starts, schedule)


def size_cautions(model: PgmmModel, n_rows: float) -> Iterator[str]:
    """Say so if the Poisson weights swelled a cluster far beyond its share at a better start.

    That share was estimated from `n_rows` rows.
    """
    before, after = model.start_shares, model.shares
    if before is None or len(before) == 1:
        return
    growth = after * (1 - before) / (before * (1 - after))
    growth[after - before <= _STANDARD_ERRORS * np.sqrt(before * (1 - before) / n_rows)] = 1
    if growth[cluster := growth.argmax()] > _SWOLLEN_ODDS:
        yield (
            f"PGMM's Poisson size model grew cluster {cluster} from {before[cluster]:.1%} to "
            f"{after[cluster]:.1%} of the rows, away from a better start. The clusters' sizes are "
            "too uneven for it: use size_model='none' (-p size_model=none)."
        )


def covariance_cautions(model: PgmmModel, n_rows: float) -> Iterator[str]:
    """Say so if the clusters' own covariance matrices would fit any partition well."""
    n_clusters, size = model.means.shape
    count = n_clusters * size * (size - 1) // 2
    if model.spreads.ndim == 3 and n_clusters > 1 and count > _COVARIANCES_A_ROW * n_rows:
        yield (
            f"PGMM estimated {count:,} covariances from {n_rows:,.0f} rows, so its clusters may "
            "be those of chance. Use covariance='diag' (-p covariance=diag) or 'shared'."
        )
