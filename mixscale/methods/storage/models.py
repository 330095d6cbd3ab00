"""Saving and loading fitted models."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from mixscale.data.column import Column
from mixscale.data.schema import Schema
from mixscale.data.source import Reading
from mixscale.engine.deferred import LARGE_ROWS, DeferredLabels, is_large
from mixscale.errors import InputError
from mixscale.methods.catalogue import stored_name
from mixscale.methods.fit import Fit
from mixscale.methods.storage.archive import ChunkedArray, read_archive, rebuild, write_archive
from mixscale.methods.storage.label_files import labels_in
from mixscale.methods.storage.migrations import VERSION, migrate
from mixscale.methods.storage.shapes import check, check_fit, sums_shapes
from mixscale.stats.sums import ClusterSums
from mixscale.store.location import Location, Where
from mixscale.store.output import is_incomplete

MODEL_FILE = "model.mixscale"
"""The model's name inside an output folder."""

_FORMAT = "mixscale model"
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

    def _additions(self) -> dict[str, Any]: ...

    def _restore_additions(self, stored: Mapping[str, Any]) -> None: ...

    def _restore(self, fit: Fit, schema: Schema, segments: ClusterSums, seed: int) -> Self: ...


Model = TypeVar("Model", bound=Storable)


def save(model: Storable, path: Where, label_counts: Sequence[int] | None = None) -> None:
    """Write a fitted model to `path`, or into it if it is a folder.

    Given `label_counts`, the labels are in the folder already, and only those counts are stored.
    """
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
        "method": stored_name(type(model)),
        "parameters": plain_parameters(model),
        "seed": model.seed_,
        "schema": plain_schema(schema),
        "segments": model._segments,
        "warnings": model._cautioned,
        "fit": fit._replace(labels=labels),
        "additions": model._additions(),
    }
    write_archive(_model_file(path), _FORMAT, VERSION, content)


def load(path: Where, estimator_class: Callable[[str], type[Model]]) -> Model:
    """The model stored at `path`, as the class that its method's name stands for."""
    with refusing_damage(path):
        file, content = _read(path)
        model = estimator_class(content["method"])(**content["parameters"] | _HERE)
        sums, schema = _sums_and_schema(content)
        if isinstance(labels := content["fit"]["labels"], dict):
            chunks = labels_in(file.parent, labels["counts"])
            content["fit"]["labels"] = DeferredLabels(sum(labels["counts"]), chunks)
        additions, n_clusters = content.get("additions", {}), content["fit"]["n_clusters"]
        if (merged_into := additions.get("edits", {}).get("merged_into")) is not None:
            content["fit"]["n_clusters"] = len(merged_into)  # the state has the fitted clusters
        fit = rebuild_fit(model, content["fit"], schema)._replace(n_clusters=n_clusters)
        model._restore(fit, schema, sums, content["seed"])
        model._restore_additions(additions)
        model._cautioned = list(content["warnings"])
        return model


def load_segments(path: Where) -> tuple[ClusterSums, Schema]:
    """The clusters' statistics and the schema of a stored model of any method."""
    with refusing_damage(path):
        return _sums_and_schema(_read(path)[1])


def load_additions(path: Where) -> dict[str, Any]:
    """What a stored model of any method holds beside its fit, such as its names."""
    with refusing_damage(path):
        return _read(path)[1].get("additions", {})


@contextmanager
def refusing_damage(path: Where) -> Iterator[None]:
    """Turn a failure to make sense of a file's content into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{Location(path)} is damaged ({error!r}).") from error


def _read(path: Where) -> tuple[Location, Any]:
    if Location(path).is_folder() and is_incomplete(Location(path)):
        raise InputError(f"{Location(path)} is incomplete: its run is still writing, or stopped.")
    version, content = read_archive(file := _model_file(path), _FORMAT, VERSION)
    return file, migrate(content, version)


def _sums_and_schema(content: dict[str, Any]) -> tuple[ClusterSums, Schema]:
    sums, schema = ClusterSums(**content["segments"]), rebuild_schema(content["schema"])
    check(sums, sums_shapes(schema.layout, content["fit"]["n_clusters"]), "segments")
    return sums, schema


def plain_schema(schema: Schema) -> dict[str, Any]:
    """A schema as `write_archive` takes it."""
    return {field.name: getattr(schema, field.name) for field in fields(schema)}


def rebuild_schema(stored: dict[str, Any]) -> Schema:
    """A schema, from the form in which `read_archive` returns it."""
    columns = tuple(Column(**column) for column in stored["columns"])
    reading = Reading.of(stored.get("reading", {}))
    described = tuple(Column(**column) for column in stored.get("described", ()))
    parts: dict[str, Any] = {"columns": columns, "reading": reading, "described": described}
    return Schema(**stored | parts)


def rebuild_fit(model: Storable, stored: dict[str, Any], schema: Schema) -> Fit:
    """A `Fit` of this estimator, from the form in which `read_archive` returns it.

    Raises a `ShapeError` if it cannot be a fit of the table that `schema` describes.
    """
    fit = rebuild(Fit, stored)
    fit = fit._replace(state=rebuild(model._state_type, fit.state))
    check_fit(fit, schema.layout, schema.n_rows)
    if isinstance(narrow := fit.labels, np.ndarray):
        n_rows = len(narrow)
        deferred = DeferredLabels(n_rows, partial(np.array_split, narrow, 1 + n_rows // LARGE_ROWS))
        fit = fit._replace(labels=deferred if is_large(n_rows) else narrow.astype(np.int32))
    return fit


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
