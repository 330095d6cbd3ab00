"""A fitted estimator as an MLflow model. Logged models name this module, so it must not move."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from mixscale.errors import InputError
from mixscale.methods.registry import load, method_name
from mixscale.methods.storage.models import MODEL_FILE
from mixscale.runs.mlflow_store import find_destination, import_mlflow
from mixscale.urls import redact

if TYPE_CHECKING:
    from mixscale.methods.base.estimator import Clusterer

_REQUIRED = ("mixscale", "mlflow", "numba", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy")
_LABELS = [{"type": "tensor", "tensor-spec": {"dtype": "int32", "shape": [-1]}}]
# MLflow's own defaults keep a command waiting for minutes on a server that is down.
_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


def model_files(model: "Clusterer", versions: Mapping[str, str]) -> dict[str, Any]:
    """The content of the files that make a folder with the model file an MLflow model.

    They are written out here, as `mlflow.pyfunc.log_model` would cost seconds of imports.
    """
    schema = model.schema_
    # MLflow's "double" refuses integers, its "long" gaps, and its "string" categories and codes.
    # So the signature requires the names, and the model checks the values, as `predict` does.
    if schema.named:
        inputs = [{"type": "any", "name": c.name, "required": True} for c in schema.inputs]
    else:
        inputs = [{"type": "any", "required": True} for _ in schema.columns]
    pins = [f"{name}=={versions[name]}" for name in _REQUIRED]
    python = versions["python"]
    flavor = {
        "loader_module": __name__,
        "data": MODEL_FILE,
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        "python_version": python,
    }
    return {
        "MLmodel": {
            "flavors": {"python_function": flavor},
            "signature": {"inputs": json.dumps(inputs), "outputs": json.dumps(_LABELS)},
            "mlflow_version": versions["mlflow"],
            "metadata": {"method": method_name(model), "n_clusters": model.n_clusters_},
        },
        "requirements.txt": "\n".join(pins) + "\n",
        "python_env.yaml": {
            "python": python,
            "build_dependencies": ["pip"],
            "dependencies": ["-r requirements.txt"],
        },
        "conda.yaml": {
            "name": "mixscale",
            "channels": ["conda-forge"],
            "dependencies": [f"python={python}", "pip", {"pip": pins}],
        },
    }


class _Served:
    """What `mlflow.pyfunc` calls."""

    def __init__(self, model: "Clusterer") -> None:
        self._model = model

    def predict(self, data: Any) -> np.ndarray:
        return self._model.predict(data)

    def get_raw_model(self) -> "Clusterer":
        return self._model


def _load_pyfunc(path: str) -> _Served:
    """The entry point that MLflow looks for."""
    _allow_csv_requests()
    return _Served(load(path))


@cache
def _allow_csv_requests() -> None:
    """MLflow's server refuses CSV for inputs of type "any", as it has no dtype for them."""
    from mlflow.types.schema import AnyType, Schema

    usual = Schema.pandas_types

    def pandas_types(schema: Any) -> list[Any]:
        is_any = [isinstance(spec.type, AnyType) for spec in schema.inputs]
        return [np.dtype(object)] * len(is_any) if all(is_any) else usual(schema)

    Schema.pandas_types = pandas_types


@contextmanager
def fetched(address: str) -> Iterator[str]:
    """A local copy of the model at a runs:/ or models:/ address; any other path as it is."""
    if not address.startswith(("runs:/", "models:/")):
        yield address
        return
    where = find_destination()
    hint = "MLFLOW_TRACKING_URI chooses the store."
    if where.file and not where.file.exists():
        raise InputError(f"Cannot fetch {address}: there is no store at {where.file}. {hint}")
    mlflow = import_mlflow()
    # MLflow finds a registered version's files through the environment, and no argument.
    settings = _DEFAULTS | {"MLFLOW_TRACKING_URI": where.uri}
    with TemporaryDirectory(prefix="mixscale-") as folder, _defaulted(settings):
        try:
            mlflow.artifacts.download_artifacts(address, dst_path=folder)
        except Exception as error:  # each store has errors of its own
            cause = " ".join(str(error).split())[:300].rstrip(".")
            raise InputError(
                redact(f"Cannot fetch {address} from {where.uri}: {cause}. {hint}")
            ) from error
        if (file := next(Path(folder).rglob(MODEL_FILE), None)) is None:
            raise InputError(f"{address} holds no mixscale model.")
        yield str(file)


@contextmanager
def _defaulted(settings: Mapping[str, str]) -> Iterator[None]:
    """Set those environment variables that have no value, for a while."""
    added = {name: value for name, value in settings.items() if not os.environ.get(name)}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
