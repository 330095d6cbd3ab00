"""A fitted estimator as an MLflow model. Logged models name this module, so it must not move."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from mixscale.errors import InputError
from mixscale.methods.registry import load, method_name
from mixscale.methods.storage.models import MODEL_FILE
from mixscale.runs.mlflow_store import find_destination, import_mlflow
from mixscale.runs.wheel import wheel_name
from mixscale.urls import redact

if TYPE_CHECKING:
    from mixscale.methods.base.estimator import Clusterer
    from mixscale.runs.serving import Served

_REQUIRED = ("mlflow", "numba", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy")
_OPTIONS = ("names", "scores")
_LABELS = [{"type": "tensor", "tensor-spec": {"dtype": "int32", "shape": [-1]}}]
# MLflow's own defaults keep a command waiting for minutes on a server that is down.
_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


def model_files(model: "Clusterer", versions: Mapping[str, str]) -> dict[str, Any]:
    """The content of the files that make a folder with the model file an MLflow model.

    They are written out here, as `mlflow.pyfunc.log_model` would cost seconds of imports. The
    wheel has no content yet: the writer builds it, while the command shows its result.
    """
    wheel = f"wheels/{wheel_name()}"
    pins = [wheel, *(f"{name}=={versions[name]}" for name in _REQUIRED)]
    # The signature has no inputs. MLflow's "double" refuses integers, its "long" gaps, and its
    # "string" codes; and it checks "any" a cell at a time. So the model checks them itself.
    options = [{"name": name, "type": "boolean", "default": False} for name in _OPTIONS]
    signature = {"outputs": json.dumps(_LABELS), "params": json.dumps(options)}
    columns = {column.name: column.kind for column in model.schema_.inputs}
    python = versions["python"]
    flavor = {
        "loader_module": __name__,
        "data": MODEL_FILE,
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        "python_version": python,
        "config": dict.fromkeys(_OPTIONS, False),
    }
    return {
        "MLmodel": {
            "flavors": {"python_function": flavor},
            "signature": signature,
            "mlflow_version": versions["mlflow"],
            "metadata": {
                "method": method_name(model),
                "n_clusters": model.n_clusters_,
                "columns": columns,
            },
        },
        wheel: None,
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


def _load_pyfunc(path: str, model_config: Mapping[str, bool] | None = None) -> "Served":
    """The entry point that MLflow looks for."""
    from mixscale.runs.mlflow_requests import keep_requests_whole
    from mixscale.runs.serving import Served

    keep_requests_whole()
    return Served(load(path), model_config or {})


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
