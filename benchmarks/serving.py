"""The time of the MLflow model against that of `predict`: python -m benchmarks.serving."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from mixscale import KAMILA
from mixscale.methods.storage.models import MODEL_FILE
from mixscale.runs.mlflow_model import model_files
from mixscale.runs.mlflow_store import import_mlflow
from mixscale.runs.table import versions
from mixscale.studies.designs.blobs import blobs

_ROWS, _FITTED_ROWS, _REPEATS = 300_000, 5_000, 7


def least_seconds(work: Callable[[], object], clock: Callable[[], float]) -> float:
    seconds = []
    for _ in range(_REPEATS):
        started = clock()
        work()
        seconds.append(clock() - started)
    return min(seconds)


def main() -> None:
    rows = blobs(np.random.default_rng(0), _ROWS).frame
    model = KAMILA(4, random_state=0).fit(rows[:_FITTED_ROWS])
    with TemporaryDirectory() as folder:
        model.save(Path(folder, MODEL_FILE))
        Path(folder, "MLmodel").write_text(
            yaml.safe_dump(model_files(model, versions())["MLmodel"])
        )
        served = import_mlflow().pyfunc.load_model(folder, suppress_warnings=True)
    np.testing.assert_array_equal(served.predict(rows), model.predict(rows))
    for name, clock in (("wall", time.perf_counter), ("CPU", time.process_time)):
        direct = least_seconds(lambda: model.predict(rows), clock)
        logged = least_seconds(lambda: served.predict(rows), clock)
        print(f"{name}: predict {direct:.3f} s, pyfunc {logged:.3f} s, ratio {logged / direct:.2f}")


if __name__ == "__main__":
    main()
