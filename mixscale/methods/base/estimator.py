"""The base of every estimator: input, engines, checks, prediction and storage, written once."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixscale.data.blocks import Block, Layout
from mixscale.data.per.rows import keys_of
from mixscale.data.schema import Overrides, Schema, column_names
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels, is_large
from mixscale.engine.table import Table, open_like, open_table
from mixscale.errors import InputError, MixscaleWarning
from mixscale.methods.base.cautions import general_cautions
from mixscale.methods.base.describing import describe
from mixscale.methods.base.editing import Editing
from mixscale.methods.base.edits import Edits
from mixscale.methods.base.notices import warn_of_drift, warn_of_reading
from mixscale.methods.base.profile import profile_frame
from mixscale.methods.base.shown_rows import random_rows
from mixscale.methods.base.strength import instability, select_by_strength
from mixscale.methods.base.watching import fit_watchers
from mixscale.methods.fit import Fit
from mixscale.methods.storage import models
from mixscale.parameters import cluster_counts, require_choice, resolve_seed
from mixscale.progress import stage
from mixscale.stats.distinct import count_distinct_rows
from mixscale.stats.sums import ClusterSums, sums_by_cluster


@dataclass(repr=False, eq=False)
class Clusterer(ClusterMixin, Editing):
    """Parameters and behaviour that all estimators share.

    Parameters
    ----------
    n_clusters : int, sequence of int or "auto", default "auto"
        The number of clusters. Given several, or "auto", the method's own rule chooses, and
        `selection_` says how.
    random_state : int, NumPy generator or None, default None
        The same integer gives the same labels on any engine, thread count or file layout.
    engine : {"local", "ray"}, default "local"
        Work on this machine's threads, or on Ray: in the running session, else on the cluster at
        `RAY_ADDRESS`, else in a private one.
    numeric : sequence of column names, optional
        Read these as numbers, or as dates and durations, whatever they look like. The columns of
        a NumPy array are named by position.
    categorical : sequence of column names, optional
        Read these as categories with no order.
    ordinal : mapping of column name to its levels, optional
        Read these as ordered categories. Give the levels lowest first.
    cyclic : mapping of column name to its period, optional
        Such a column is placed on a circle: `{"hour": 24}`.
    log : sequence of column names, optional
        Numeric columns to cluster on a logarithmic scale.
    ignore : sequence of column names, optional
        Leave these out.
    describe : sequence of column names, optional
        Profile these for each cluster, and do not cluster them. Wildcards such as "q*" work.
    on : sequence of column names, optional
        Cluster only these, and describe the rest. Wildcards work.
    per : column name, optional
        For a table with a row for each purchase or visit: cluster one row for each value of this
        key, made of counts, days since, totals, means and shares. Labels, also those of
        `predict`, are then one for each key, in the keys' sorted order.
    scaling : {"standard", "auto", "none"}, default "standard"
        "standard" gives each numeric column unit variance. "auto" first puts skewed ones on a log
        scale that takes zeros and negative values. "none" is for columns in one common unit.
    wild_cells : {"missing", "keep"}, default "missing"
        Whether a number that lies far outside the rest of its column counts as missing.

    Attributes
    ----------
    labels_ : int32 array of shape (n_rows,)
        The cluster of each fitted row, from 0, in the table's order.
    keys_ : array of shape (n_rows,)
        With `per`, the key of each label. It is not saved with the model.
    n_clusters_ : int
        The number of clusters, given or chosen.
    names_ : array of str, of shape (n_clusters,)
        Those given by `rename`; for other clusters, a short name from their traits.
    converged_ : bool
        False if the iteration limit stopped the fit.
    n_iter_ : int
        The number of iterations.
    objective_ : float or None
        What the method minimises, at the end; None if it has no objective.
    history_ : array of shape (n_iterations,)
        The objective after each iteration.
    selection_ : Selection or None
        How `n_clusters_` was chosen, when it was not given: the `rule` in words, the `criterion`,
        the `candidates` and their `scores`.
    schema_ : Schema
        How each column was read, and why: see `schema_.to_frame()` and `schema_.notices`.
    seed_ : int
        Passing it as `random_state` repeats the fit.
    n_features_in_ : int
        The number of columns in the fitted table, used or not.
    feature_names_in_ : array of str
        Their names, if the table had any.

    Examples
    --------
    A method of your own subclasses this, and writes `_state_type`, `_fit` and `_assign`. The
    manual's page on the architecture shows a whole one.

    >>> from mixscale import KAMILA
    >>> isinstance(KAMILA(), Clusterer)
    True
    """

    n_clusters: int | Literal["auto"] | Sequence[int] = "auto"
    _: KW_ONLY
    random_state: Any = None
    engine: Literal["local", "ray"] = "local"
    numeric: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    ordinal: Mapping[str, Sequence[Any]] | None = None
    cyclic: Mapping[str, float] | None = None
    log: Sequence[str] | None = None
    ignore: Sequence[str] | None = None
    describe: Sequence[str] | None = None
    on: Sequence[str] | None = None
    per: str | None = None
    scaling: Literal["standard", "auto", "none"] = "standard"
    wild_cells: Literal["missing", "keep"] = "missing"

    # The hooks of a method. It must give `_state_type`, `_fit` and `_assign`; the rest have
    # defaults. Hooks read the parameters and never change the estimator, so any worker can run one.

    _state_type: ClassVar[type]
    """The named tuple that holds what the method learns. It is stored field by field."""

    _auto_counts: ClassVar[Sequence[int]] = range(2, 9)
    """The numbers of clusters that "auto" tries; about as many segments as people can act on."""

    _takes_weights: ClassVar[bool] = False
    """Whether the method honours `Block.weights`. If not, `sample_weight` is refused."""

    _leaves_out_totals: ClassVar[bool] = False
    """Whether rows that are totals of other rows come with a weight of zero."""

    _few_passes: ClassVar[bool] = False
    """Whether a sample and a pass or two are enough. A very large table is then not kept."""

    _models_ordinal_codes: ClassVar[bool] = False
    """Whether ordinal columns come as ordered codes. If not, they come among the numbers."""

    def _check_parameters(self) -> None:
        """Raise an `InputError` for a bad parameter, before any data is read."""

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        """Raise an `InputError` for a table beyond the method's limits, before it is loaded."""

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        """Fit a given number of clusters."""
        raise NotImplementedError

    @staticmethod
    def _assign(block: Block, state: Any) -> np.ndarray:
        """The int32 label of each row, whatever other rows the block holds."""
        raise NotImplementedError

    def _prepare(self, shards: Shards, seed: int) -> Callable[[int], Fit]:
        """Do the work that every number of clusters shares; return a function that fits one."""
        return lambda n_clusters: self._fit(shards, n_clusters, seed)

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        """Choose among several numbers of clusters, and fit. By default, by prediction strength."""
        n_clusters, selection = select_by_strength(self, shards, counts, seed)
        return self._fit(shards, n_clusters, seed)._replace(selection=selection)

    def _for_halves(self) -> Self:
        """A variant for the many small fits of prediction strength, with fewer starts perhaps."""
        return self

    def _stand_ins(self) -> dict[str, Any]:
        """Plain data to record in place of parameters that are too large or rich to store."""
        return {}

    def _walk(
        self, shards: Shards, lams: Sequence[float] | None, seed: int
    ) -> Iterator[tuple[float | None, Fit]]:
        """Yield (lam, fit) along a grid's chain. A method with `lam` warm-starts this walk.

        It visits `lams` in the order that suits it, or its own path of values if given None.
        """
        if lams is not None:
            raise InputError(f"{type(self).__name__} has no parameter lam.")
        yield None, self._solve(shards, seed)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        """Yield what the user should know of a finished fit, with the remedy. Each is a warning."""
        yield from ()

    # The public interface.

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster a table.

        Parameters
        ----------
        X : table or path
            A pandas, Polars, Arrow, Dask or NumPy table, or the file or folder at a path.
        y : None
            Unused; scikit-learn passes it.
        sample_weight : column name or array of shape (n_rows,), optional
            How much each row counts; only the ratios matter. Such a column is not clustered, and
            `predict` does not need it. KAMILA, KPrototypes, the mixtures and AutoCluster take it.

        Returns
        -------
        self

        Warns
        -----
        MixscaleWarning
            If columns were set aside, or cells look wrong; `schema_.notices` has every decision.
        """
        table = self._open(X, sample_weight=sample_weight)
        warn_of_reading(table.schema)
        with table.load(few_passes=self._few_passes) as shards:
            self._fit_encoded(shards, table.schema)
            if table.schema.described or not is_large(shards.n_rows):  # it costs further passes
                self._describe(table, shards)
            if (keys := keys_of(table.source, table.schema)) is not None:
                self.keys_ = keys
            for watcher in fit_watchers:
                watcher(self, table, shards)
        return self

    def predict(self, X: Any, names: bool = False) -> np.ndarray:
        """The cluster of each row of a new table.

        Parameters
        ----------
        X : table or path
            Rows with the fitted columns, in any order. A file is read as the fitted one was.
        names : bool, default False
            Give each row its cluster's name, in place of its number.

        Returns
        -------
        array of shape (n_rows,)
            Of int32, or of str.

        Warns
        -----
        MixscaleWarning
            If the rows no longer resemble the fitted ones. It names the columns that moved.
        """
        labels = self._per_row(X, self._edits.labelling(self._assign), gives_labels=True)
        return self.names_[labels] if names else labels

    @cached_property
    def labels_(self) -> np.ndarray:
        """The cluster of each fitted row. Those of a very large table are read on first use."""
        check_is_fitted(self)
        return np.asarray(self._result.labels)

    def profile(self) -> pd.DataFrame:
        """Sum up each cluster in the table's own units.

        Returns
        -------
        DataFrame
            A row for each cluster: its size, its share, and each column's mean or commonest
            level. The mean of a logged column is taken on that scale, and a cyclic one's round
            the circle. Described columns follow, with plain means. After `rename`, `name` leads.
        """
        check_is_fitted(self)
        figures = self._description.of(self.n_clusters_) if self._description else None
        names = self.names_ if self._edits.given else None
        return profile_frame(self._segments, self.schema_, figures, names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file of JSON and arrays, for `mixscale.load`.

        Parameters
        ----------
        path : path or fsspec URL
            The file to write. An earlier one is replaced.
        """
        check_is_fitted(self)
        models.save(self, path)

    def __getstate__(self) -> dict[str, Any]:
        # A pickle carries none of the user's rows.
        state = super().__getstate__()
        own_rows = ("_sample", "_described_rows", "keys_")
        return state | {name: None for name in own_rows if name in state}

    def __copy__(self) -> Self:
        # The default would go through `__getstate__`, and lose those rows.
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __sklearn_clone__(self) -> Self:
        if not isinstance(init := getattr(self, "init", None), Clusterer):
            return super().__sklearn_clone__()
        # scikit-learn would clone a model given as `init` too, and so forget its fit.
        return copy(self).set_params(init=None).__sklearn_clone__().set_params(init=init)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags

    # The steps of `fit`. The layers above reach them through `fitting`.

    @property
    def _overrides(self) -> Overrides:
        roles = self.numeric, self.categorical, self.ordinal, self.cyclic, self.log, self.ignore
        overrides = Overrides.of(*roles, self.scaling, self.wild_cells)
        overrides = replace(
            overrides, describe=column_names(self.describe), on=column_names(self.on)
        )
        if not isinstance(self.per, str | int | np.integer | None):
            raise InputError(f"per (--per) takes the name of one column, not {self.per!r}.")
        key = None if self.per is None else str(self.per)
        return replace(
            overrides,
            ordinal_codes=self._models_ordinal_codes,
            leaves_out_totals=self._leaves_out_totals,
            per=key,
        )

    def _check(self, schema: Schema | None = None) -> None:
        require_choice("engine", self.engine, ("local", "ray"))
        resolve_seed(self.random_state if np.isscalar(self.random_state) else None)
        self._requested_counts()
        self._check_parameters()
        if schema is not None:
            self._check_table(schema.n_rows, schema.layout)

    def _open(self, data: Any, **options: Any) -> Table:
        self._check()
        if options.get("sample_weight") is not None and not self._takes_weights:
            raise InputError(
                f"{type(self).__name__} does not take sample_weight (--weight). KAMILA, "
                "KPrototypes, the mixtures and AutoCluster do."
            )
        table = open_table(data, self._overrides, self.engine, **options)
        self._check(table.schema)
        return table

    @property
    def _is_auto(self) -> bool:
        return isinstance(self.n_clusters, str) and self.n_clusters == "auto"

    def _requested_counts(self) -> list[int]:
        return list(self._auto_counts) if self._is_auto else cluster_counts(self.n_clusters)

    def _counts(self, shards: Shards) -> list[int]:
        """The requested numbers of clusters that the table has enough distinct rows for."""
        counts = self._requested_counts()
        n_distinct = count_distinct_rows(shards, enough=counts[-1])
        if counts[0] > n_distinct:
            raise InputError(
                f"Cannot make {counts[0]:,} clusters from {n_distinct:,} distinct rows; "
                "lower n_clusters (-k)."
            )
        return [count for count in counts if count <= n_distinct]

    def _solve(self, shards: Shards, seed: int) -> Fit:
        counts = self._counts(shards)
        if len(counts) == 1:
            return self._fit(shards, counts[0], seed)
        return self._select(shards, counts, seed)

    def _fit_encoded(
        self, shards: Shards, schema: Schema, found: tuple[Fit, int] | None = None
    ) -> Self:
        """Fit encoded rows, unless a search already has, and warn of what fell short."""
        fit, seed = found or (None, resolve_seed(self.random_state))
        if shards.rereads:
            shards.expect(random_rows(shards, seed))
        if fit is None:
            with stage("fit"):
                fit = self._solve(shards, seed)
        with stage("describe"):
            segments = self._sums(shards, fit)
        edits = self._inherited_edits(fit.n_clusters)
        self._restore(fit, schema, segments, seed)
        self._edits, self._description, self._described_rows = edits, None, None
        name = type(self).__name__
        if not fit.converged:
            message = f"{name} reached its iteration limit before converging; raise max_iter."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        wanted = max(fit.n_clusters, 1 if self._is_auto else self._requested_counts()[0])
        general = general_cautions(name, segments.sizes, wanted, shards.n_rows)
        self._cautioned: list[str] = [*self._cautions(fit, shards, schema), *general]
        self._cautioned += instability(name, fit.selection)
        for message in self._cautioned:
            warnings.warn(message, MixscaleWarning, stacklevel=3)
        return self

    def _sums(self, shards: Shards, fit: Fit) -> ClusterSums:
        """Each cluster's statistics. A method that already has them can spare this pass."""
        return sums_by_cluster(shards, fit.labels, fit.n_clusters)

    def _restore(self, fit: Fit, schema: Schema, segments: ClusterSums, seed: int) -> Self:
        self._result = fit
        self._segments = segments
        self._cautioned = []
        self._sample = None
        self._edits = Edits()
        self.schema_ = schema
        self.seed_: int = seed
        self.__dict__.pop("labels_", None)
        self.__dict__.pop("keys_", None)
        if isinstance(fit.labels, np.ndarray):
            self.labels_ = fit.labels
        self.n_clusters_ = int(fit.n_clusters)
        self.converged_ = bool(fit.converged)
        self.objective_ = fit.objective
        self.history_ = np.asarray(fit.history, dtype=np.float64)
        self.n_iter_ = max(len(fit.history), 1)
        self.selection_ = fit.selection
        self.n_features_in_ = len(schema.columns)
        self.__dict__.pop("feature_names_in_", None)
        if schema.named:
            self.feature_names_in_ = np.array(schema.names, dtype=object)
        return self

    def _describe(self, table: Table, shards: Shards) -> None:
        self._description, self._sample, self._described_rows = describe(self, table, shards)

    @property
    def _labels(self) -> Labels:
        return vars(self).get("labels_", self._result.labels)

    @property
    def _state(self) -> Any:
        check_is_fitted(self)
        return self._result.state

    def _load_new(self, data: Any, one_pass: bool = False) -> Shards:
        """New rows, encoded as the fitted ones were."""
        check_is_fitted(self)
        if not isinstance(data, Table):
            data = open_like(data, self.schema_, type(self).__name__, self.engine)
        return data.load(one_pass)

    def _warn_of_drift(self, shards: Shards, sizes: np.ndarray | None = None) -> None:
        """After a pass over new rows, which counts what this needs; `sizes` are their clusters'."""
        fitted: np.ndarray | None = self._segments.sizes
        if self.schema_.weight is not None:  # new rows have no weights, so rows are compared
            labels = vars(self).get("labels_")
            fitted = None if labels is None else np.bincount(labels, minlength=self.n_clusters_)
        warn_of_drift(self.schema_, shards, fitted, sizes)

    def _apply(self, data: Any, probabilities: Callable[[Block, Any], np.ndarray]) -> np.ndarray:
        """Each new row's probability of each cluster. Those of merged clusters add."""
        return self._per_row(data, self._edits.pooling(probabilities, np.add))

    def _per_row(
        self, data: Any, function: Callable[[Block, Any], np.ndarray], gives_labels: bool = False
    ) -> np.ndarray:
        """`function(block, state)` over new rows, joined."""
        with self._load_new(data, one_pass=True) as shards, stage("predict"):
            values = shards.per_row(function, self._state)
            self._warn_of_drift(shards, np.bincount(values) if gives_labels else None)
        return values
