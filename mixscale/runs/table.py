"""The table of a run: opening it as the flags ask, and saying exactly what it was."""

import platform
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from mixscale.data.schema import Schema
from mixscale.data.source import ReadOptions
from mixscale.engine.table import Table
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import open_for
from mixscale.metrics.external import external_scores
from mixscale.progress import Advance, observe
from mixscale.version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "numba",
    "scikit-learn",
    "dask",
    "ray",
    "mlflow",
)


class TableRequest(NamedTuple):
    """Where the table is, how to read it, and where to work on it.

    `columns` holds the estimators' column overrides by parameter name. The `truth` column is left
    out of the fit, and the `weight` column weighs the rows.
    """

    data: Any
    reading: ReadOptions = ReadOptions()
    columns: dict[str, Any] | None = None
    truth: str | None = None
    engine: str = "local"
    address: str | None = None
    weight: str | None = None

    def estimator_parameters(self) -> dict[str, Any]:
        """`engine` and the column overrides, with the truth among the ignored."""
        columns = dict(self.columns or {})
        if self.truth is not None and self.truth not in (columns.get("describe") or ()):
            columns["ignore"] = list(dict.fromkeys([*(columns.get("ignore") or ()), self.truth]))
        return {"engine": self.engine, **columns}

    def open(self, model: Clusterer | None = None) -> Table:
        """The table for any method, or for a model that has `estimator_parameters`."""
        model = model or Clusterer(**self.estimator_parameters())
        options = {"reading": self.reading, "address": self.address, "sample_weight": self.weight}
        return open_for(model, self.data, needed={"--truth": self.truth}, **options)


def describe_columns(schema: Schema) -> list[dict[str, Any]]:
    """How each column was read, for a summary."""
    return [
        {"name": c.name, "kind": c.kind, "reason": c.reason, "missing": c.n_missing}
        for c in schema.columns
    ]


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    own = {"mixscale": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def score_against(classes: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """External indices over the rows that have a class, as `read_classes` gives them."""
    if (known := classes >= 0).all():
        return external_scores(classes, labels)
    if not known.any():
        raise InputError("The --truth column is empty.")
    return external_scores(classes[known], labels[known])


@contextmanager
def stage_timer() -> Iterator[dict[str, float]]:
    """Yield a dict that fills with the seconds spent in each named stage."""
    seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def timed(name: str, total: int | None) -> Iterator[Advance]:
        started = time.perf_counter()
        yield lambda: None
        seconds[name] += time.perf_counter() - started

    with observe(timed):
        yield seconds
