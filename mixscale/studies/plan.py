"""Readying a study: its data is read, and what can be wrong is refused before any fit."""

import inspect
import math
from collections import Counter
from numbers import Real

import pandas as pd
import pyarrow as pa

from mixscale.data.readers import open_source
from mixscale.data.schema import Overrides
from mixscale.errors import InputError
from mixscale.methods.registry import make_estimator
from mixscale.parameters import require_integer
from mixscale.studies.data_files import absent_files, wants
from mixscale.studies.fitting import Plan, generator_of, method_parameters, result_schema
from mixscale.studies.study import Point, Study


def make_plan(
    study: Study, seed: int, data_dir: str | None, time_limit: float | None = None
) -> Plan:
    """Check a study against the generators, methods and files that it names."""
    require_integer("seed", seed, low=0)
    if time_limit is not None and not (isinstance(time_limit, Real) and 0 < time_limit < math.inf):
        raise InputError(f"A time limit is a positive number of seconds, not {time_limit!r}.")
    if absent := absent_files(study, data_dir):
        raise InputError(f"{study.name} {wants(absent)}. Name the folder with --data-dir.")
    tables = {file: _read(f"{data_dir}/{file}") for file in study.files}
    plan = Plan(study, seed, tables, time_limit)
    for design in study.design_points.values():
        _check_design(design, plan)
        for name in study.methods_on(design.name):
            _check_method(study.method_points[name], design.name)
    _check_metrics(study)
    return plan


def _read(path: str) -> pd.DataFrame:
    source = open_source(path)
    if source.n_rows == 0:
        raise InputError(f"There are no rows in {source.name}.")
    return pa.concat_tables(source.scan(0, source.n_rows, source.schema.names)).to_pandas()


def _check_design(design: Point, plan: Plan) -> None:
    name, declared, setting = design
    roles = inspect.signature(Overrides.of).parameters
    for role in declared.columns.keys() - roles.keys():
        raise InputError(f"Design {name!r}: columns takes {', '.join(roles)}; not {role!r}.")
    Overrides.of(**declared.columns)
    if declared.generator is None:
        if declared.params or setting:
            raise InputError(f"Design {name!r} has parameters, but no generator to take them.")
        for file in declared.files:
            if declared.truth not in plan.tables[file]:
                raise InputError(f"Design {name!r}: {file} has no column {declared.truth!r}.")
        return
    signature = inspect.signature(generator_of(declared.generator))
    try:
        signature.bind("rng", *declared.files, **{**declared.params, **setting})
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        raise InputError(f"Design {name!r}: {error}. Its generator takes: {takes}.") from None


def _check_method(method: Point, design: str) -> None:
    estimator = method.declared.estimator
    if isinstance(estimator, str):
        make_estimator(estimator, **method_parameters(method, design, None))
    elif not (
        callable(estimator) or hasattr(estimator, "fit") or hasattr(estimator, "fit_predict")
    ):
        raise InputError(
            f"Method {method.name!r}: {estimator!r} is no name, estimator or function."
        )


def _check_metrics(study: Study) -> None:
    schema = result_schema(study)
    [(name, count)] = Counter(["study", *schema.names]).most_common(1)
    if count > 1:
        raise InputError(f"The results have a column {name!r} already; rename that measure.")
    numbers = [field.name for field in schema if field.type == pa.float64()]
    for metric in study.shown_metrics:
        if metric not in numbers:
            raise InputError(f"There is no metric {metric!r}. Choose from: {', '.join(numbers)}.")
