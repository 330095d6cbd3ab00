"""A fitted estimator behind MLflow's `python_function` interface: requests in, answers out."""

import os
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from mlflow import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE

from mixscale.data.drift import Share, drift_notice
from mixscale.data.export import unclashed
from mixscale.data.per.new_rows import has_features
from mixscale.data.per.rows import Grouped, keys_of
from mixscale.data.readers.parts import quoted
from mixscale.data.schema import Schema
from mixscale.data.source import ReadOptions
from mixscale.engine.table import Table, open_like
from mixscale.errors import InputError, MixscaleWarning, as_written
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import check_drift, encode_new, label_new, row_scorer, sizes_of
from mixscale.runs.mlflow_requests import csv_text
from mixscale.store.location import Location

# The least change that counts as drift (Cohen's h of 0.3) is 6.8 standard errors in 512 rows.
_WINDOW_ROWS = 512
_FIRST_LOOK_ROWS = 32
_MISSPELT = 0.8  # difflib's likeness of two names: one wrong letter in five


class BadRequest(InputError, MlflowException):
    """MLflow's server shows the cause only of its own errors."""

    def __init__(self, message: str) -> None:
        MlflowException.__init__(self, message, error_code=INVALID_PARAMETER_VALUE)


class Served:
    """What `mlflow.pyfunc` calls. `always` holds the options that every request gets."""

    def __init__(self, model: Clusterer, always: Mapping[str, bool]) -> None:
        self._model = model
        self._always = always
        self._window = DriftWindow(model)

    def predict(self, data: Any, params: Mapping[str, bool] | None = None) -> Any:
        """The labels; or a frame that adds their keys, or the `names` or `scores` asked for."""
        wanted = {name for given in (self._always, params or {}) for name in given if given[name]}
        try:
            with self._opened(data) as table:
                answer = self._answer(table, wanted)
        except InputError as error:
            raise BadRequest(as_written(error)) from error
        return pd.DataFrame(answer) if len(answer) > 1 else answer["cluster"]

    def get_raw_model(self) -> Clusterer:
        return self._model

    @contextmanager
    def _opened(self, data: Any) -> Iterator[Table]:
        schema, owner = self._model.schema_, type(self._model).__name__
        if (text := csv_text(data)) is None:
            yield open_like(_completed(_as_table(data), schema), schema, owner)
            return
        # As a file, it is read exactly as `predict` reads one. MLflow's CSV always has a header.
        reading = ReadOptions(encoding="utf-8", header=None if schema.named else 1)
        file = Location(f"memory://{uuid.uuid4().hex}.csv")
        file.write(text.encode())
        try:
            yield open_like(file.name, schema, owner, reading=reading)
        except InputError as error:
            raise InputError(as_written(error).replace(file.name, "the request")) from error
        finally:
            file.remove()

    def _answer(self, table: Table, wanted: set[str]) -> dict[str, Any]:
        model = self._model
        scorer = row_scorer(model) if "scores" in wanted else None
        with encode_new(model, table) as shards:
            labels = np.asarray(label_new(model, shards))
            scores = shards.map(scorer) if scorer else [{}]
            sizes = np.bincount(labels, minlength=model.n_clusters_)
            check_drift(model, shards, sizes)
            if shards.n_rows < _WINDOW_ROWS:
                self._window.add(table.schema, shards.unseen, sizes)
        answer = {"cluster": labels}
        if "names" in wanted:
            answer["cluster_name"] = model.names_[labels]
        answer |= {name: np.concatenate([part[name] for part in scores]) for name in scores[0]}
        if not isinstance(table.source, Grouped):
            return answer
        # These labels are not in the request's order, so they would mean nothing alone.
        [key] = unclashed([table.source.grouping.key], list(answer))
        return {key: keys_of(table.source, table.schema)} | answer


class DriftWindow:
    """The counts of recent requests that are each too small to show drift.

    They are judged whenever their rows have doubled, so that a gross change shows early and
    chance gets few tries. The window starts again once it is full, or has shown drift.
    """

    _next_look: int

    def __init__(self, model: Clusterer) -> None:
        self._schema = model.schema_
        self._fitted_sizes = sizes_of(model)
        self._is_weighted = model.schema_.weight is not None
        self._lock = threading.Lock()  # the server answers on several threads
        self._restart()

    def add(self, schema: Schema, counts: Counter[str], sizes: np.ndarray) -> None:
        """Count a request, whose clusters have these sizes, and warn if the window has drifted."""
        with self._lock:
            if schema.names != self._schema.names:  # counts go by name, and these rows by position
                self._schema = schema
                self._restart()
            self._counts.update(counts)
            self._sizes += sizes
            if (n_rows := int(self._sizes.sum())) < self._next_look:
                return
            notice = drift_notice(self._schema, self._counts, n_rows, self._cluster_shares(n_rows))
            self._next_look = min(2 * n_rows, _WINDOW_ROWS)
            if notice or n_rows >= _WINDOW_ROWS:
                self._restart()
        if notice:
            message = f"Over the last {n_rows:,} rows served: {notice}"
            warnings.warn(message, MixscaleWarning, stacklevel=2)

    def _cluster_shares(self, n_rows: int) -> list[Share]:
        if self._is_weighted:  # the fitted sizes are then weights, and not rows
            return []
        sizes = zip(self._fitted_sizes.tolist(), self._sizes.tolist(), strict=True)
        return [
            Share(f"cluster {at}", "of the rows", (before, self._schema.n_rows), (now, n_rows))
            for at, (before, now) in enumerate(sizes)
        ]

    def _restart(self) -> None:
        self._counts: Counter[str] = Counter()
        self._sizes = np.zeros(len(self._fitted_sizes), np.int64)
        self._next_look = _FIRST_LOOK_ROWS


def _as_table(data: Any) -> Any:
    """Rows or columns from JSON as a frame; any other table as it is."""
    if isinstance(data, str | bytes | os.PathLike):  # `predict` would open a file of this name
        raise InputError("Send rows, and not text or a path.")
    if isinstance(data, Mapping):
        # MLflow makes an array of each value, even of a single one.
        columns = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in data.items()}
        try:
            is_one_row = not any(map(pd.api.types.is_list_like, columns.values()))
            return pd.DataFrame([columns] if is_one_row else columns)
        except ValueError as error:
            raise InputError(f"The columns do not make a table: {error}") from error
    if isinstance(data, list) and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)
    return data


def _completed(data: Any, schema: Schema) -> Any:
    """The frame with an empty column for each key that all of its rows omit."""
    if not isinstance(data, pd.DataFrame) or not schema.named:
        return data
    needed, given = [column.name for column in schema.inputs], list(data.columns)
    if given == list(map(str, range(len(needed)))) and not set(given) <= set(schema.names):
        return data.set_axis(needed, axis=1)  # as Spark numbers the arguments of a function
    if not all(isinstance(name, str) for name in given):
        return data  # it goes by position
    keys = {name.strip() for name in given}
    if (grouping := schema.reading.grouping) is not None and not has_features(keys, schema):
        if grouping.key not in keys:
            return data  # it is refused, as rows cannot be grouped without their key
        sources = (feature.column for feature in grouping.features if feature.name in needed)
        needed = list(dict.fromkeys(sources))
    if not (omitted := [name for name in needed if name.strip() not in keys]) or not len(data):
        return data
    if len(omitted) == len(needed):
        raise InputError(f"The request has none of the model's columns: {quoted(needed)}.")
    unknown = {name.casefold(): name for name in keys - {*schema.names, *needed}}
    for name in omitted:
        for near in get_close_matches(name.casefold(), unknown, 1, _MISSPELT):
            raise InputError(
                f"The request has {unknown[near]!r}, but not the model's {name!r}. Correct the "
                f"name, or send {name!r} as null."
            )
    message = f"A request omitted {quoted(omitted)}, which counts as missing."
    warnings.warn(message, MixscaleWarning, stacklevel=2)
    return data.reindex(columns=[*given, *omitted])
