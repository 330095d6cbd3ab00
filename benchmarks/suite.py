"""Which cases a benchmark runs, and its table."""

import json
import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks.peers import PEERS
from mixscale.runs.tracking import tracked

GROUPS = ("methods", "auto", "peers", "public", "shapes", "scale", "kernels")

_MILLION = 1_000_000
_FLIGHTS = 336_776
_TRIPLE_AS_CSV = """
import pathlib, sys, pandas
header, *lines = pandas.read_parquet(sys.argv[1]).to_csv(index=False).splitlines(keepends=True)
file, folder, lines = pathlib.Path(sys.argv[2]), pathlib.Path(sys.argv[3]), 3 * lines
file.write_text("".join([header, *lines]), newline="")
folder.mkdir()
for at in range(0, len(lines), 50_000):
    (folder / f"{at:07d}.csv").write_text("".join([header, *lines[at : at + 50_000]]), newline="")
"""
_MANY_CLUSTERS = {"n_clusters": 200, "n_numeric": 24, "n_categorical": 16}
_QUICK_METHODS = {"KAMILA": "kamila", "KPrototypes": "kprototypes", "PGMM": "pgmm"}


class Case(NamedTuple):
    """`timer` names a `time_*` function in `cases`."""

    title: str
    n_rows: int
    timer: str
    arguments: dict[str, Any]


def benchmark(
    groups: Collection[str],
    n_rows: int,
    largest: int,
    data_dir: Path | None,
    track: bool,
    only: Collection[str] = (),
) -> Iterator[str]:
    """Run the cases one at a time, yielding the lines of Markdown tables.

    Given `only`, a case runs if its title has one of those texts. Y always does.
    """
    figures: dict[str, float | None] = {}
    with TemporaryDirectory() as scratch:
        yield "| Case | Rows | Seconds | Y | Peak GB | ARI |"
        yield "| --- | ---: | ---: | ---: | ---: | ---: |"
        unit = None
        for case in _cases(groups, n_rows, largest, data_dir, Path(scratch)):
            if unit and only and not any(text in case.title for text in only):
                continue
            seconds, ari, peak = _measure(case, scratch)
            unit = unit or seconds
            cells = f"{seconds:.2f} | {seconds / unit:.2f} | {peak / 1e9:.2f}"
            score = "" if ari is None else f"{ari:.3f}"
            yield f"| {case.title} | {case.n_rows:,} | {cells} | {score} |"
            key = f"{case.title} {case.n_rows}"
            figures |= {f"{key}.y": seconds / unit, f"{key}.gb": peak / 1e9, f"{key}.ari": ari}
    if "kernels" in groups:
        from benchmarks.kernels import kernel_table

        yield from kernel_table()
    with tracked("benchmark", track) as run:  # only now, so that MLflow takes no core from a case
        run.metrics(figures)
    if run.note:
        yield f"\n{run.note}"


def _cases(
    groups: Collection[str], n_rows: int, largest: int, data_dir: Path | None, scratch: Path
) -> Iterator[Case]:
    def fit(
        title: str,
        method: str,
        rows: int,
        design: str = "blobs",
        shape: dict | None = None,
        **parameters: Any,
    ) -> Case:
        arguments = {
            "method": method,
            "design": design,
            "shape": shape or {},
            "parameters": parameters,
        }
        return Case(title, rows, "fit", arguments)

    yield Case("Y: scikit-learn KMeans, 10 starts", _MILLION, "yardstick", {})
    if "methods" in groups:
        for title, method in _QUICK_METHODS.items():
            yield fit(title, method, n_rows)
        for title, method in _QUICK_METHODS.items():
            yield fit(f"{title}, wide", method, n_rows // 2, "wide")
        yield fit("KAMILA, k = 200, 40 columns", "kamila", n_rows // 5, "wide", _MANY_CLUSTERS)
        yield fit("MIDACC", "midacc", n_rows // 10)
        yield fit("MIDACC", "midacc", n_rows)
        yield Case("RegClustMD, AR(1), 17 values of lam", 100, "penalties", {})
        for rows in (n_rows // 10, n_rows):
            yield fit("RegClustMD, AR(1), one lam", "regclustmd", rows, "ar1", lam=0.01)
        shape = {"n_columns": 200}
        yield fit("SparseMCC, 200 columns", "sparse-mcc", n_rows // 10, "sparse-spherical", shape)
    if "auto" in groups:
        yield fit("KAMILA, no k", "kamila", n_rows, n_clusters="auto")
        yield fit("AutoCluster, no k", "auto", n_rows, n_clusters="auto")
        for rows in (n_rows // 200, n_rows // 2):
            yield fit("AutoCluster, no k, wide", "auto", rows, "wide", n_clusters="auto")
    if "public" in groups and data_dir:
        yield from _public_cases(data_dir, scratch)
    if "peers" in groups:
        for name, peer in PEERS.items():
            if find_spec(peer.package):
                yield Case(name, min(peer.n_rows, n_rows), "peer", {"name": name})
    if "shapes" in groups:
        yield fit("PGMM, 19 clusters, 5,000 levels", "pgmm", n_rows * 65 // 100, "shopping-trips")
        yield Case("MIDACC, a grid of 2 x 10", n_rows // 100, "grid", {"warm": True})
        yield Case("MIDACC, the same 20 fits", n_rows // 100, "grid", {"warm": False})
        for name, rows in (("golub_train", 38), ("golub_independent", 34)) if data_dir else ():
            path = Path(data_dir or "", f"{name}.csv.gz")
            yield _from_file(f"SparseMCC, {name}", rows, path, "sparse-mcc", "cancer", n_clusters=2)
    if "scale" in groups:
        for rows in sorted({n_rows, min(20 * n_rows, largest), largest}):
            table = _simulated(rows, scratch)
            yield _from_file("KAMILA, Parquet", rows, table, "kamila", "truth", n_clusters=4)
            if rows == n_rows:
                words = ["fit", str(table), "-k", "4", "--truth", "truth"]
                places = {"words": words, "out": str(scratch / "segments")}
                yield Case("`mixscale fit`, whole process", rows, "command", places)
            if rows == min(20 * n_rows, largest):
                title = "KAMILA, Parquet, on Ray (driver's memory)"
                yield _from_file(title, rows, table, "kamila", "truth", n_clusters=4, engine="ray")


def _public_cases(data_dir: Path, scratch: Path) -> Iterator[Case]:
    def fit(title: str, method: str, file: str, n_rows: int, n_clusters: int | str) -> Case:
        given = {"method": method, "parameters": {"n_clusters": n_clusters}}
        return Case(title, n_rows, "public", {"path": str(data_dir / file), **given})

    flights, csv = str(data_dir / "nycflights13.parquet"), str(scratch / "flights.csv")
    parts = str(scratch / "flights")
    # In another process, since every later case would inherit this one's peak memory.
    subprocess.run([sys.executable, "-c", _TRIPLE_AS_CSV, flights, csv, parts], check=True)
    yield fit("PGMM, flights, k = 8", "pgmm", "nycflights13.parquet", _FLIGHTS, 8)
    yield fit("KAMILA, flights, no k", "kamila", "nycflights13.parquet", _FLIGHTS, "auto")
    yield fit("ClustMD, CoIL", "clustmd", "coil2000.csv", 9_822, 10)
    yield fit("RegClustMD, adult", "regclustmd", "adult.csv.gz", 48_842, 2)
    n_rows = 3 * _FLIGHTS
    for title, by_arrow in (("`pyarrow.csv`", True), ("`read_table`", False)):
        yield Case(f"{title}, flights CSV", n_rows, "reading", {"path": csv, "by_arrow": by_arrow})
    title = "`read_table`, flights CSV in 21 files"
    yield Case(title, n_rows, "reading", {"path": parts, "by_arrow": False})
    penguins = str(data_dir / "penguins.csv")
    for name, path, rows in (("flights CSV", csv, n_rows), ("penguins", penguins, 344)):
        for command in ("fit", "segment"):
            call = {"words": [command, path], "out": str(scratch / "segments")}
            yield Case(f"`mixscale {command}`, {name}, whole process", rows, "command", call)
    yield Case("Compiling, on the first `mixscale segment`", 344, "compiling", call)


def _from_file(title: str, n_rows: int, path: Path, method: str, truth: str, **given: Any) -> Case:
    parameters = {"ignore": [truth], **given}
    arguments = {"path": str(path), "method": method, "truth": truth, "parameters": parameters}
    return Case(title, n_rows, "file", arguments)


def _simulated(n_rows: int, scratch: Path) -> Path:
    out = scratch / f"blobs-{n_rows}"
    command = ["mixscale", "simulate", "blobs", "--rows", str(n_rows), "--out", str(out)]
    subprocess.run([sys.executable, "-m", *command], check=True, stdout=subprocess.DEVNULL)
    return out


def _measure(case: Case, scratch: str) -> tuple[float, float | None, int]:
    request = json.dumps([case.timer, {"n_rows": case.n_rows, **case.arguments}])
    environment = os.environ | {"MIXSCALE_HOME": scratch, "MLFLOW_TRACKING_URI": ""}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "benchmarks.cases", request]
    done = subprocess.run(
        command,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
        env=environment,
        cwd=Path(__file__).parents[1],
    )
    seconds, ari, peak = json.loads(done.stdout.splitlines()[-1])
    return seconds, ari, peak
