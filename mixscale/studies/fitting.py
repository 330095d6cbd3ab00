"""What a worker does: draw a replication's table, fit methods to it, and score each fit."""

import inspect
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from mixscale.data.schema import Overrides, Schema
from mixscale.engine import Shards
from mixscale.engine.seeds import derive_seed, stream
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import check, fit_encoded, open_for, overrides_of
from mixscale.methods.base.notices import warn_of_reading
from mixscale.methods.registry import make_estimator
from mixscale.progress import unobserved
from mixscale.runs.table import score_against
from mixscale.studies.designs.registry import DESIGNS
from mixscale.studies.designs.sample import Sample
from mixscale.studies.study import Point, Study, matches
from mixscale.studies.time_limit import OutOfTime, time_limit

KEYS = ["design", "method", "rep"]
TIMED_OUT = "timed out"

_FITTED = ("lam", "gamma", "bic", "n_iter", "converged")
_MAX_ERROR_LENGTH = 500
_MOST_WARNINGS = 10
# These speak of the code and not of the fit, and most come only once in a process.
_UNRECORDED = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)

Row = dict[str, Any]


class Plan(NamedTuple):
    """All that a replication depends on. `tables` holds the study's data files by name."""

    study: Study
    seed: int
    tables: Mapping[str, pd.DataFrame]
    time_limit: float | None = None


class Replication(NamedTuple):
    """One table of a design, and the methods yet to be fitted to it."""

    design: str
    rep: int
    methods: tuple[str, ...]


class Finished(NamedTuple):
    """A batch's rows, and how long its worker took."""

    rows: list[Row]
    seconds: float


def result_schema(study: Study) -> pa.Schema:
    """The columns of a fit's row."""
    names = [*_score_names(), "n_clusters", *_FITTED, *study.measures, "seconds"]
    keys = zip(KEYS, (pa.string(), pa.string(), pa.int64()), strict=True)
    numbers = ((name, pa.float64()) for name in names)
    texts = ((name, pa.string()) for name in ("status", "error", "warnings"))
    return pa.schema([*keys, *numbers, *texts])


def run_batch(batch: Sequence[Replication], plan: Plan) -> Finished:
    """A row for each fit. What a generator or method raises becomes a failed row."""
    started = time.perf_counter()
    # A worker has one BLAS thread, and sums round differently on more.
    with threadpool_limits(1), warnings.catch_warnings(), unobserved():
        warnings.simplefilter("ignore")
        rows = [row for replication in batch for row in _run_replication(replication, plan)]
    return Finished(rows, time.perf_counter() - started)


def failed_rows(replication: Replication, error: str) -> list[Row]:
    """The rows of a replication none of whose fits took place."""
    design, rep, methods = replication
    return [{"design": design, "method": name, "rep": rep} | _failure(error) for name in methods]


def draw_sample(plan: Plan, design: str, rep: int) -> Sample:
    """The table of a replication, which depends on (seed, design, rep) alone."""
    _, declared, setting = plan.study.design_points[design]
    tables = [plan.tables[file].copy() for file in declared.files]
    if declared.generator is None:
        frame = pd.concat(tables, ignore_index=True)
        return Sample(frame.drop(columns=declared.truth), frame[declared.truth].to_numpy())
    rng = stream(plan.seed, "table", design, rep)
    drawn = generator_of(declared.generator)(rng, *tables, **{**declared.params, **setting})
    if not isinstance(drawn, tuple) or len(drawn) < 2 or len(drawn[0]) != len(drawn[1]):
        raise InputError("A generator must return (frame, truth), both of the same length.")
    return drawn if isinstance(drawn, Sample) else Sample(drawn[0], np.asarray(drawn[1]))


def generator_of(generator: str | Callable[..., Any]) -> Callable[..., Any]:
    """The generator itself, or the built-in one of this name."""
    if callable(generator):
        return generator
    if not isinstance(generator, str) or generator not in DESIGNS:
        raise InputError(f"There is no generator {generator!r}. Choose from: {', '.join(DESIGNS)}.")
    return DESIGNS[generator]


def method_parameters(method: Point, design: str, sample: Sample | None) -> dict[str, Any]:
    """What the study sets for a method on a design; without a sample, the part known before."""
    given = method.declared.params
    if callable(given):
        given = {} if sample is None else given(sample)
    parameters = dict(given)
    for pattern, further in method.declared.per_design.items():
        if matches(design, pattern):
            parameters |= further
    return parameters | method.setting


class _DrawnTable:
    """A replication's table, encoded once for all the built-in methods that read it alike."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.classes = pd.factorize(np.asarray(sample.truth), sort=True)[0]
        self._encoded: list[tuple[Overrides, Schema, Shards]] = []

    def fit(self, model: Clusterer) -> float:
        """Fit as `model.fit` would, and return the seconds taken, apart from encoding."""
        schema, shards = self._encode(model)
        warn_of_reading(schema)
        started = time.perf_counter()
        fit_encoded(model, shards, schema)
        return time.perf_counter() - started

    def _encode(self, model: Clusterer) -> tuple[Schema, Shards]:
        for overrides, schema, shards in self._encoded:
            if overrides == overrides_of(model):
                check(model, schema)
                return schema, shards
        table = open_for(model, self.sample.frame)
        self._encoded.append((overrides_of(model), table.schema, table.load()))
        return self._encoded[-1][1:]


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that holds the block's distinct warnings, once the block has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield messages
        finally:
            kept = (each.message for each in caught if not issubclass(each.category, _UNRECORDED))
            messages += dict.fromkeys(" ".join(str(message).split()) for message in kept)


def _run_replication(replication: Replication, plan: Plan) -> list[Row]:
    design, rep, methods = replication
    try:
        table = _DrawnTable(draw_sample(plan, design, rep))
    except Exception as error:
        return failed_rows(replication, f"In the generator: {_describe(error)}")
    defaults = {
        "n_clusters": int(table.classes.max(initial=0)) + 1,
        "random_state": derive_seed(plan.seed, "fit", design, rep),
        **plan.study.design_points[design].declared.columns,
    }
    rows = []
    for name in methods:
        with _recorded_warnings() as messages:
            outcome = _attempt(plan.study.method_points[name], design, table, defaults, plan)
        warned = "\n".join(map(_storable, messages[:_MOST_WARNINGS])) or None
        rows.append({"design": design, "method": name, "rep": rep, "warnings": warned} | outcome)
    return rows


def _attempt(
    method: Point, design: str, table: _DrawnTable, defaults: Mapping[str, Any], plan: Plan
) -> Row:
    """The scores of one fit, or why there are none."""
    try:
        parameters = method_parameters(method, design, table.sample)
        with time_limit(plan.time_limit):
            model, labels, seconds = _fit(method.declared.estimator, table, defaults, parameters)
        return _measure(model, labels, table, plan.study) | {"seconds": seconds, "status": "ok"}
    except OutOfTime:
        message = f"Stopped at the time limit of {plan.time_limit:g} s."
        return {"status": TIMED_OUT, "error": message, "seconds": plan.time_limit}
    except Exception as error:
        return _failure(_describe(error))


def _fit(
    estimator: Any, table: _DrawnTable, defaults: Mapping[str, Any], parameters: Mapping[str, Any]
) -> tuple[Any, Any, float]:
    """The fitted model, its labels and the seconds that it took."""
    if isinstance(estimator, str):
        model = make_estimator(estimator, **{**defaults, **parameters, "engine": "local"})
        seconds = table.fit(model)
        return model, model.labels_, seconds
    # Copies, so that no method can change what the next one sees.
    sample = table.sample._replace(frame=table.sample.frame.copy(), truth=table.sample.truth.copy())
    started = time.perf_counter()
    if isinstance(estimator, type) or hasattr(estimator, "fit_predict") or not callable(estimator):
        model = _configured(estimator, defaults, parameters)
        predicts = hasattr(model, "fit_predict")
        labels = model.fit_predict(sample.frame) if predicts else model.fit(sample.frame).labels_
    else:
        model = estimator(sample, **{**_accepted(estimator, defaults), **parameters})
        labels = getattr(model, "labels_", model)
    return model, labels, time.perf_counter() - started


def _configured(estimator: Any, defaults: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
    """A new estimator. What an instance has set for itself outranks the defaults."""
    if isinstance(estimator, type):
        return estimator(**{**_accepted(estimator, defaults), **parameters})
    model = clone(estimator, safe=False)
    if not hasattr(model, "get_params"):
        vars(model).update(parameters)
        return model
    unset = {}
    for path, value in model.get_params().items():
        name = path.rpartition("__")[2]  # the steps of a pipeline have prefixes
        if name in defaults and (value is None or (isinstance(value, str) and value == "auto")):
            unset[path] = defaults[name]
    return model.set_params(**{**unset, **parameters})


def _accepted(function: Callable[..., Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    taken = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
    return {name: value for name, value in offered.items() if takes_any or name in taken}


def _measure(model: Any, labels: Any, table: _DrawnTable, study: Study) -> Row:
    if np.shape(labels) != table.classes.shape:
        raise InputError(f"Got labels of shape {np.shape(labels)} for {len(table.classes)} rows.")
    found, codes = np.unique(labels, return_inverse=True)
    values: dict[str, Any] = {**score_against(table.classes, codes), "n_clusters": len(found)}
    for name in _FITTED:
        if isinstance(value := getattr(model, f"{name}_", None), int | float | np.number):
            values[name] = value
    values |= {name: measure(model, table.sample) for name, measure in study.measures.items()}
    return {name: None if value is None else float(value) for name, value in values.items()}


def _failure(error: str) -> Row:
    return {"status": "failed", "error": _storable(error)}


def _storable(message: str) -> str:
    """Short, and without a lone surrogate, which Parquet cannot hold."""
    return message.encode(errors="replace").decode()[:_MAX_ERROR_LENGTH]


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


@cache
def _score_names() -> list[str]:
    return list(score_against(np.arange(2), np.arange(2)))
