"""The timed cases. Each runs in a process of its own, so that its peak memory is its own."""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.peers import PEERS, yardstick
from mixscale.methods.registry import make_estimator
from mixscale.studies.designs.registry import DESIGNS

_REPEAT_SECONDS = 6.0
_WARM_ROWS = 20_000
_GRID_LAMS = np.geomspace(0.01, 10, 10).tolist()


class Timing(NamedTuple):
    seconds: float
    ari: float | None


def time_yardstick(n_rows: int) -> Timing:
    frame, truth = DESIGNS["blobs"](np.random.default_rng(0), n_rows)
    return _timed(yardstick(frame), lambda: truth)


def time_peer(n_rows: int, name: str) -> Timing:
    frame, truth = DESIGNS[PEERS[name].design](np.random.default_rng(0), n_rows)
    return _timed(lambda: PEERS[name].cluster(frame), lambda: truth)


def time_fit(n_rows: int, method: str, design: str, shape: dict, parameters: dict) -> Timing:
    """A fit from a DataFrame, with its kernels compiled."""
    frame, truth = DESIGNS[design](np.random.default_rng(0), n_rows, **shape)
    return _time_frame(frame, truth, method, {"n_clusters": int(truth.max()) + 1} | parameters)


def time_public(n_rows: int, path: str, method: str, parameters: dict) -> Timing:
    """A fit of a public table from a DataFrame, with the column types of its `columns.json`."""
    file = Path(path)
    entry = json.loads(file.with_name("columns.json").read_text())[file.name]
    frame = pd.read_parquet(file) if file.suffix == ".parquet" else pd.read_csv(file)
    truth = frame.pop(entry["label"]).to_numpy() if entry["label"] else None
    roles = {role: entry[role] for role in ("numeric", "categorical", "ordinal")}
    return _time_frame(frame.drop(columns=entry["ignore"]), truth, method, roles | parameters)


def _time_frame(
    frame: pd.DataFrame, truth: np.ndarray | None, method: str, parameters: dict
) -> Timing:
    model = make_estimator(method, random_state=0, **parameters)
    model.fit(frame[:: max(10, len(frame) // _WARM_ROWS)] if len(frame) > 5_000 else frame)
    return _timed(lambda: model.fit_predict(frame), None if truth is None else lambda: truth)


def time_reading(n_rows: int, path: str, by_arrow: bool) -> Timing:
    """CSV into memory: typed and checked by mixscale, or merely parsed by PyArrow."""
    from pyarrow.csv import read_csv

    from mixscale.data.table import read_table

    return _timed(lambda: (read_csv if by_arrow else read_table)(path), None)


def time_file(n_rows: int, path: str, method: str, truth: str, parameters: dict) -> Timing:
    """A fit from a file or folder, reading included, with Ray already up if it is used."""
    from mixscale.data.classes import read_classes
    from mixscale.data.readers import open_source

    model = make_estimator(method, random_state=0, **parameters)
    model.fit(min(Path(path).glob("*.parquet")) if Path(path).is_dir() else path)
    return _timed(lambda: model.fit_predict(path), lambda: read_classes(open_source(path), truth))


def time_grid(n_rows: int, warm: bool) -> Timing:
    """MIDACC at 2 x 10 points: as one grid, or as a fit for each."""
    from mixscale.selection.grid import grid_search

    frame, _ = DESIGNS["blobs"](np.random.default_rng(0), n_rows)
    model, gammas = make_estimator("midacc", random_state=0), [0.2, 0.4]
    grid_search(model, frame[:3_000], {"lam": _GRID_LAMS})

    def fit() -> None:
        if warm:
            grid_search(model, frame, {"gamma": gammas, "lam": _GRID_LAMS})
            return
        for gamma in gammas:
            for lam in _GRID_LAMS:
                model.set_params(gamma=gamma, lam=lam).fit(frame)

    return _timed(fit, None)


def time_penalties(n_rows: int) -> Timing:
    """RegClustMD at every `lam` of its default grid, which a plain fit may end early."""
    from mixscale.methods.mixture.latent.path import LAMS
    from mixscale.selection.grid import grid_search

    frame, truth = DESIGNS["ar1"](np.random.default_rng(0), n_rows)
    model = make_estimator("regclustmd", n_clusters=2, random_state=0)
    grid_search(model, frame, {"lam": LAMS[:1]})
    return _timed(lambda: grid_search(model, frame, {"lam": LAMS}).model.labels_, lambda: truth)


def time_command(n_rows: int, words: list[str], out: str) -> Timing:
    """A command as a whole process, with report and tracking, after a first run."""
    _run_command(words, out)
    seconds = _timed(lambda: _run_command(words, out), None).seconds
    return Timing(seconds, json.loads(Path(out, "summary.json").read_text())["scores"].get("ari"))


def time_compiling(n_rows: int, words: list[str], out: str) -> Timing:
    """How much longer a command takes the first time, when no kernel has been compiled."""
    with TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        started = time.perf_counter()
        _run_command([*words, "--no-track"], out)
        first = time.perf_counter() - started
        later = _timed(lambda: _run_command([*words, "--no-track"], out), None).seconds
    return Timing(first - later, None)


def _run_command(words: list[str], out: str) -> None:
    command = [sys.executable, "-m", "mixscale", *words, "--out", out, "--overwrite"]
    subprocess.run(command, check=True, capture_output=True)


def _timed(call: Callable[[], Any], truth: Callable[[], np.ndarray] | None) -> Timing:
    """The median of three runs, or of as many as start within a few seconds."""
    from mixscale.metrics.external import external_scores

    times: list[float] = []
    while len(times) < 3 and sum(times) < _REPEAT_SECONDS:
        started = time.perf_counter()
        labels = call()
        times.append(time.perf_counter() - started)
    return Timing(
        float(np.median(times)), external_scores(truth(), labels)["ari"] if truth else None
    )


def _peak_bytes() -> int:
    import resource

    own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return max(own.ru_maxrss, children.ru_maxrss) * (1 if sys.platform == "darwin" else 1024)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    timer, arguments = json.loads(sys.argv[1])
    timing = globals()[f"time_{timer}"](**arguments)
    print(json.dumps([*timing, _peak_bytes()]))
