"""Saving and loading fitted models."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from mixscale.data.column import Column
from mixscale.data.schema import Schema
from mixscale.data.source import Reading
from mixscale.engine.deferred import LARGE_ROWS, DeferredLabels, is_large
from mixscale.errors import InputError
from mixscale.methods.catalogue import METHODS, method_name
from mixscale.methods.fit import Fit
from mixscale.methods.storage.archive import ChunkedArray, read_archive, rebuild, write_archive
from mixscale.methods.storage.label_files import labels_in
from mixscale.stats.sums import ClusterSums
from mixscale.store.location import Location, Where
from mixscale.store.output import is_incomplete

MODEL_FILE = "model.mixscale"
"""The model's name inside an output folder."""

_FORMAT = "mixscale model"
_VERSION = 2  # from 2, a very large fit's labels may lie beside the file
_HERE = {"engine": "local"}  # whoever loads a model may have no cluster, and want no Ray


class Storable(Protocol):
    """What storage needs of an estimator."""

    _state_type: ClassVar[type]
    _result: Fit
    _segments: ClusterSums
    _cautioned: list[str]
    schema_: Schema
    seed_: int

    def get_params(self, deep: bool = True) -> dict[str, Any]: ...

    def _stand_ins(self) -> dict[str, Any]: ...

    def _restore(self, fit: Fit, schema: Schema, segments: ClusterSums, seed: int) -> Self: ...


Model = TypeVar("Model", bound=Storable)


def save(model: Storable, path: Where, label_counts: Sequence[int] | None = None) -> None:
    """Write a fitted model to `path`, or into it if it is a folder.

    Given `label_counts`, the labels are in the folder already, and only those counts are stored.
    """
    method = method_name(model)
    if method not in METHODS:
        raise InputError(f"{method} is not a registered method, so it could not be loaded again.")
    schema, fit = model.schema_, model._result
    narrowest = np.min_scalar_type(fit.n_clusters)
    labels: Any
    if label_counts is not None:
        labels = {"counts": list(label_counts)}
    elif isinstance(fit.labels, DeferredLabels):
        labels = ChunkedArray(fit.labels, narrowest)
    else:
        labels = fit.labels.astype(narrowest)
    content = {
        "method": method,
        "parameters": plain_parameters(model),
        "seed": model.seed_,
        "schema": {field.name: getattr(schema, field.name) for field in fields(schema)},
        "segments": model._segments,
        "warnings": model._cautioned,
        "fit": fit._replace(labels=labels),
    }
    write_archive(_model_file(path), _FORMAT, _VERSION, content)


def load(path: Where, estimator_class: Callable[[str], type[Model]]) -> Model:
    """The model stored at `path`, as the class that its method's name stands for."""
    file, content = _read(path)
    try:
        model = estimator_class(content["method"])(**content["parameters"] | _HERE)
        schema = _schema(content["schema"])
        if isinstance(labels := content["fit"]["labels"], dict):
            chunks = labels_in(file.parent, labels["counts"])
            content["fit"]["labels"] = DeferredLabels(sum(labels["counts"]), chunks)
        fit = rebuild_fit(model, content["fit"])
        model._restore(fit, schema, ClusterSums(**content["segments"]), content["seed"])
        model._cautioned = list(content.get("warnings", ()))
        return model
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{Location(path)} is damaged ({error!r}).") from error


def load_segments(path: Where) -> tuple[ClusterSums, Schema]:
    """The clusters' statistics and the schema of a stored model of any method."""
    _, content = _read(path)
    try:
        return ClusterSums(**content["segments"]), _schema(content["schema"])
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{Location(path)} is damaged ({error!r}).") from error


def _read(path: Where) -> tuple[Location, Any]:
    if Location(path).is_folder() and is_incomplete(Location(path)):
        raise InputError(f"{Location(path)} is incomplete: its run is still writing, or stopped.")
    _, content = read_archive(file := _model_file(path), _FORMAT, _VERSION)
    return file, content


def _schema(stored: dict[str, Any]) -> Schema:
    columns = tuple(Column(**column) for column in stored["columns"])
    reading = Reading.of(stored.get("reading", {}))
    parts: dict[str, Any] = stored | {"columns": columns, "reading": reading}
    return Schema(**parts)


def rebuild_fit(model: Storable, stored: dict[str, Any]) -> Fit:
    """A `Fit` of this estimator, from the form in which `read_archive` returns it."""
    fit = rebuild(Fit, stored)
    state = rebuild(model._state_type, fit.state)
    if isinstance(narrow := fit.labels, np.ndarray):
        n_rows = len(narrow)
        deferred = DeferredLabels(n_rows, partial(np.array_split, narrow, 1 + n_rows // LARGE_ROWS))
        fit = fit._replace(labels=deferred if is_large(n_rows) else narrow.astype(np.int32))
    return fit._replace(state=state)


def plain_parameters(model: Storable) -> dict[str, Any]:
    """The estimator's parameters as JSON-like data; a generator gives way to the seed drawn."""
    parameters = model.get_params(deep=False) | model._stand_ins()
    if isinstance(parameters["random_state"], np.random.Generator | np.random.RandomState):
        parameters["random_state"] = getattr(model, "seed_", None)
    return as_plain(parameters)


def as_plain(value: Any) -> Any:
    """A parameter's value in Python's own types."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "to_dict"):
        value = value.to_dict()
    if isinstance(value, Mapping):
        return {as_plain(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, Iterable):
        items = [as_plain(item) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return str(value)


def _model_file(path: Where) -> Location:
    place = Location(path)
    return place / MODEL_FILE if place.is_folder() else place
