"""The base of every estimator: input, engines, checks, prediction and storage, written once."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixscale.data.blocks import Block, Layout
from mixscale.data.infer import infer_schema
from mixscale.data.readers import open_source
from mixscale.data.schema import Overrides, Schema
from mixscale.data.source import Source
from mixscale.engine import Engine, Shards, get_engine
from mixscale.errors import InputError, MixscaleWarning
from mixscale.methods.common import storage
from mixscale.methods.common.distinct import count_distinct_rows
from mixscale.methods.common.fit import Fit
from mixscale.methods.common.segments import Segments, describe_segments, profile_frame
from mixscale.methods.common.strength import select_by_strength
from mixscale.parameters import cluster_counts, require_choice, resolve_seed
from mixscale.progress import stage

Class = TypeVar("Class", bound=type)


@dataclass_transform(kw_only_default=True, eq_default=False)
def estimator(cls: Class) -> Class:
    """Turn a `Clusterer` subclass's annotated fields into its keyword parameters."""
    dataclass(repr=False, eq=False, kw_only=True)(cls)
    return cls


@dataclass(repr=False, eq=False)
class Clusterer(ClusterMixin, BaseEstimator):
    """Parameters and behaviour that all estimators share.

    A method implements `_fit` and `_assign`, and names its `_state_type`. The hooks read the
    estimator's parameters and never change it, so they can run as tasks on any worker.

    Parameters
    ----------
    n_clusters : int, sequence of int or "auto", default "auto"
        Given several counts, or "auto", the method's own rule chooses.
    random_state : int, NumPy generator or None
        The same integer gives the same labels on any engine, thread count or file layout.
    engine : {"local", "ray"}, default "local"
    numeric, categorical, ignore : sequence of column names, optional
        Override how columns are read.
    ordinal : mapping of column name to its levels, lowest first, optional
    cyclic : mapping of column name to its period, optional
        Such a column is placed on a circle: `{"hour": 24}`.
    log : sequence of column names, optional
        Numeric columns to cluster on a logarithmic scale.

    Attributes
    ----------
    labels_ : int32 array of shape (n_rows,)
    n_clusters_ : int
    converged_ : bool
    n_iter_ : int
    objective_ : float or None
    history_ : array of shape (n_iter_,)
        The objective after each iteration.
    selection_ : Selection or None
        How `n_clusters_` was chosen, when it was not given.
    schema_ : Schema
        How each column was read.
    seed_ : int
        Passing it as `random_state` repeats the fit.
    """

    n_clusters: int | str | Sequence[int] = "auto"
    _: KW_ONLY
    random_state: Any = None
    engine: str = "local"
    numeric: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    ordinal: Mapping[str, Sequence[Any]] | None = None
    cyclic: Mapping[str, float] | None = None
    log: Sequence[str] | None = None
    ignore: Sequence[str] | None = None

    _state_type: ClassVar[type]
    _auto_counts: ClassVar[Sequence[int]] = range(2, 9)

    # Hooks for methods.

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

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        """Choose among several numbers of clusters, and fit. By default, by prediction strength."""
        n_clusters, selection = select_by_strength(self, shards, counts, seed)
        return self._fit(shards, n_clusters, seed)._replace(selection=selection)

    def _walk(
        self, shards: Shards, lams: Sequence[float] | None, seed: int
    ) -> Iterator[tuple[float | None, Fit]]:
        """Yield (lam, fit) along a grid's chain. A method with `lam` warm-starts this walk.

        It visits `lams` in the order that suits it, or its own path of values if given None.
        """
        if lams is not None:
            raise InputError(f"{type(self).__name__} has no parameter lam.")
        yield None, self._solve(shards, seed)

    # The public interface.

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster a pandas, Arrow, Dask or NumPy table, or the file or folder at a path."""
        source, schema, engine = self._open(X)
        self._check_table(source.n_rows, schema.layout)
        seed = resolve_seed(self.random_state)
        with engine.load(source, schema) as shards:
            with stage("fit"):
                fit = self._solve(shards, seed)
            return self._adopt(fit, shards, schema, seed)

    def predict(self, X: Any) -> np.ndarray:
        """The cluster of each row of a table that has the fitted columns, in any order."""
        return self._apply(X, self._assign)

    def profile(self) -> pd.DataFrame:
        """One row per cluster: size, share, and each column's mean or commonest level."""
        check_is_fitted(self)
        return profile_frame(self._segments, self.schema_)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file of JSON and arrays, for `mixscale.load`."""
        check_is_fitted(self)
        storage.save(self, path)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags

    # The steps of `fit`, which grids and comparisons also take.

    @property
    def _overrides(self) -> Overrides:
        return Overrides.of(
            self.numeric, self.categorical, self.ordinal, self.cyclic, self.log, self.ignore
        )

    def _validate(self) -> None:
        require_choice("engine", self.engine, ("local", "ray"))
        resolve_seed(self.random_state if np.isscalar(self.random_state) else None)
        self._requested_counts()
        self._check_parameters()

    def _open(self, data: Any) -> tuple[Source, Schema, Engine]:
        self._validate()
        overrides = self._overrides
        with stage("read"):
            source = open_source(data, overrides.read_options())
        engine = get_engine(self.engine)
        with stage("profile"):
            return source, infer_schema(source, overrides, engine.scheduler(source)), engine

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

    def _adopt(self, fit: Fit, shards: Shards, schema: Schema, seed: int) -> Self:
        """Become the fitted estimator for `fit`, and warn of what fell short."""
        with stage("describe"):
            segments = describe_segments(shards, fit.labels, fit.n_clusters)
        self._restore(fit, schema, segments, seed)
        name = type(self).__name__
        if not fit.converged:
            message = f"{name} reached its iteration limit before converging; raise max_iter."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        wanted = max(fit.n_clusters, 1 if self._is_auto else self._requested_counts()[0])
        if (in_use := np.count_nonzero(segments.sizes)) < wanted:
            message = f"{name} ended with {in_use} of {wanted} clusters in use."
            warnings.warn(message, MixscaleWarning, stacklevel=3)
        return self

    def _restore(self, fit: Fit, schema: Schema, segments: Segments, seed: int) -> Self:
        self._result = fit
        self._segments = segments
        self.schema_ = schema
        self.seed_ = seed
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

    @property
    def _state(self) -> Any:
        check_is_fitted(self)
        return self._result.state

    def _load_new(self, data: Any) -> Shards:
        """New rows, encoded as the fitted ones were."""
        check_is_fitted(self)
        with stage("read"):
            source = open_source(data, self.schema_.read_options())
        schema = self.schema_.matched_to(source, type(self).__name__)
        # Rows that this process already holds are labelled sooner here than sent to workers.
        shards = get_engine(self.engine if source.portable else "local").load(source, schema)
        if shards.unseen:
            listed = ", ".join(f"{name!r} ({n:,})" for name, n in sorted(shards.unseen.items()))
            message = f"Levels unseen during the fit were treated as missing, in: {listed}."
            warnings.warn(message, MixscaleWarning, stacklevel=4)
        return shards

    def _apply(self, data: Any, function: Callable[[Block, Any], np.ndarray]) -> np.ndarray:
        """`function(block, state)` over new rows, joined."""
        with self._load_new(data) as shards, stage("predict"):
            return shards.per_row(function, self._state)
