"""Whole commands on very large tables: CPU time, peak memory, and the driver's share of the work.

    python -m benchmarks.scale [billion] [driver] [midacc]

billion: KAMILA on threads, at 100 million and a billion rows.
driver:  KAMILA's fit and predict on Ray, at 2 and 100 million rows.
midacc:  MIDACC at 2 million rows on Ray and on threads, and at 20 million on threads.

Tables beyond 20 million rows are hard links to the same files, so the system's cache serves their
reading. The temporary folder (TMPDIR) needs about 30 GB for the billion, and 1 GB otherwise.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import psutil

_SMALL, _DISTINCT, _LARGE, _BILLION = 2_000_000, 20_000_000, 100_000_000, 1_000_000_000
_WARM_ROWS = 250_000  # enough for MIDACC to use partitions
_FILE_BYTES, _SPILL_BYTES = 45, 28  # for a row, with room for its label


class Usage(NamedTuple):
    """What one command took. CPU time is user and system time together.

    `worker_cpu` is that of Ray's workers. `stages` has the driver's and the workers' CPU seconds
    in each stage. `peak_bytes` is the driver's largest resident size; on threads, it is all.
    """

    wall: float
    driver_cpu: float
    worker_cpu: float
    peak_bytes: int
    stages: dict[str, list[float]]


class Bench:
    """Makes tables in a folder and runs commands on them. Row counts are divided by `shrink`."""

    def __init__(self, folder: Path, shrink: int) -> None:
        self._folder = folder
        self._shrink = shrink
        self._warm: set[str] = set()

    def require_disk(self, n_spilled: int) -> None:
        needed = (_DISTINCT * _FILE_BYTES + n_spilled * _SPILL_BYTES) / self._shrink
        if needed > (free := shutil.disk_usage(self._folder).free):
            sys.exit(f"{self._folder} has {free / 1e9:.0f} GB free, and needs {needed / 1e9:.0f}.")

    def fit(self, method: str, n_rows: int, engine: str) -> Usage:
        flags = ["--method", method, "-k", 4, "--truth", "truth", "--no-track", "--overwrite"]
        if method not in self._warm:  # so that no case pays for compiling
            warm = self._simulated(_WARM_ROWS)
            measure("fit", warm, *flags, "--out", self._folder / "warm")
            self._warm.add(method)
        out = self._out(method, n_rows, engine)
        usage = measure("fit", self._table(n_rows), *flags, "--out", out, *_placed(engine))
        ari = json.loads((out / "summary.json").read_text())["scores"]["ari"]
        self._show(f"fit, {method}, {engine}", out / "labels.parquet", usage, f"{ari:.4f}")
        return usage

    def predict(self, n_rows: int) -> Usage:
        model, out = self._out("kamila", _SMALL, "Ray"), self._folder / f"new-{n_rows}.parquet"
        usage = measure("predict", model, self._table(n_rows), "--out", out, *_placed("Ray"))
        self._show("predict, kamila, Ray", out, usage, "")
        return usage

    def engines_agree(self, method: str, n_rows: int) -> bool:
        import pyarrow.parquet as pq

        files = (self._out(method, n_rows, e) / "labels.parquet" for e in ("threads", "Ray"))
        one, other = (pq.read_table(file, columns=["cluster"]) for file in files)
        return bool(one.equals(other))

    def _out(self, method: str, n_rows: int, engine: str) -> Path:
        return self._folder / f"{method}-{n_rows}-{engine}"

    def _table(self, n_rows: int) -> Path:
        distinct = self._simulated(min(n_rows, _DISTINCT) // self._shrink)
        if n_rows <= _DISTINCT:
            return distinct
        if not (linked := self._folder / f"linked-{n_rows}").exists():
            linked.mkdir()
            for copy in range(n_rows // _DISTINCT):
                for file in distinct.glob("*.parquet"):
                    os.link(file, linked / f"{copy:03d}-{file.name}")
        return linked

    def _simulated(self, n_rows: int) -> Path:
        if not (table := self._folder / f"blobs-{n_rows}").exists():
            measure("simulate", "blobs", "--rows", n_rows, "--out", table)
        return table

    @staticmethod
    def _show(title: str, labels: Path, usage: Usage, ari: str) -> None:
        import pyarrow.dataset

        cells = (
            f"{pyarrow.dataset.dataset(labels).count_rows():,}",
            *(f"{seconds:,.1f}" for seconds in usage[:3]),
            f"{usage.peak_bytes / 1e9:.2f}",
        )
        print(f"| {title} | {' | '.join(cells)} | {ari} |", flush=True)


def billion(bench: Bench) -> Iterator[str]:
    large, largest = (bench.fit("kamila", n_rows, "threads") for n_rows in (_LARGE, _BILLION))
    yield (
        f"Ten times the rows take {largest.driver_cpu / large.driver_cpu:.1f} times the CPU time, "
        f"and {largest.wall / large.wall:.1f} times the wall time."
    )
    for title, usage in (("the smaller table", large), ("the larger", largest)):
        stages = ", ".join(f"{name} {cpu:.1f}" for name, (cpu, _) in usage.stages.items())
        yield f"CPU seconds by stage on {title} (some stages lie within others): {stages}."


def driver(bench: Bench) -> Iterator[str]:
    fits = [bench.fit("kamila", n_rows, "Ray") for n_rows in (_SMALL, _LARGE)]
    predictions = [bench.predict(n_rows) for n_rows in (_SMALL, _LARGE)]
    for command, (small, large) in (("fit", fits), ("predict", predictions)):
        growth = (large.peak_bytes - small.peak_bytes) / 1e6
        yield f"With 50 times the rows, the driver's peak in {command} changes by {growth:+.0f} MB."


def midacc(bench: Bench) -> Iterator[str]:
    usage = bench.fit("midacc", _SMALL, "Ray")
    for n_rows in (_SMALL, _DISTINCT):
        bench.fit("midacc", n_rows, "threads")
    own, workers = usage.stages["fit"]
    yield (
        f"On Ray, the driver does {own / (own + workers):.0%} of the CPU work of MIDACC's fit, and "
        f"{usage.driver_cpu / (usage.driver_cpu + usage.worker_cpu):.0%} of the whole command's."
    )
    agree = bench.engines_agree("midacc", _SMALL)
    yield f"MIDACC's labels on threads and on Ray {'are the same' if agree else 'DIFFER'}."


_GROUPS: dict[str, Callable[[Bench], Iterator[str]]] = {
    group.__name__: group for group in (billion, driver, midacc)
}


def _placed(engine: str) -> list[str]:
    return ["--address", "local"] if engine == "Ray" else []  # a Ray of its own, never a cluster


def measure(*arguments: Any) -> Usage:
    """Run a command in a process of its own, so that the peak memory is its own."""
    code = "import sys; from benchmarks.scale import run_here; run_here(sys.argv[1:])"
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=environment,
        cwd=Path(__file__).parents[1],
    )
    if done.returncode:
        sys.exit(f"mixscale {arguments[0]} failed:\n{done.stderr[-4000:]}")
    return Usage(*json.loads(done.stdout.splitlines()[-1]))


def run_here(arguments: list[str]) -> None:
    """Run a command as the driver, and print its `Usage`."""
    from mixscale.cli import app
    from mixscale.progress import observe

    started = time.perf_counter()
    workers: dict[int, float] = {}
    stages: dict[str, list[float]] = {}

    def cpu_seconds() -> tuple[float, float]:
        """The driver's and the workers'. A worker that has ended counts as it was last seen."""
        for process in psutil.Process().children(recursive=True) if "ray" in sys.modules else ():
            with suppress(psutil.Error):
                if process.name().startswith("ray::"):
                    workers[process.pid] = sum(process.cpu_times()[:2])
        return time.process_time(), sum(workers.values())

    @contextmanager
    def timed(name: str, total: int | None) -> Iterator[Callable[[], None]]:
        before = cpu_seconds()
        yield lambda: None
        spent = zip(stages.get(name, (0, 0)), before, cpu_seconds(), strict=True)
        stages[name] = [earlier + end - start for earlier, start, end in spent]

    with observe(timed), redirect_stdout(sys.stderr):
        if status := app(arguments, standalone_mode=False):
            sys.exit(status)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(json.dumps(Usage(time.perf_counter() - started, *cpu_seconds(), peak, stages)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("groups", nargs="*", help="by default, all three")
    parser.add_argument("--shrink", type=int, default=1, help="divide every row count by this")
    asked = parser.parse_args()
    groups = asked.groups or list(_GROUPS)
    if not set(groups) <= set(_GROUPS):
        parser.error(f"choose from {', '.join(_GROUPS)}")
    with TemporaryDirectory(prefix="mixscale-") as folder:
        bench = Bench(Path(folder), asked.shrink)
        bench.require_disk(_BILLION if "billion" in groups else 0)
        print("| Command | Rows | Wall s | Driver CPU s | Workers CPU s | Driver peak GB | ARI |")
        print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |", flush=True)
        findings = [finding for group in groups for finding in _GROUPS[group](bench)]
    print("", *findings, sep="\n")


if __name__ == "__main__":
    main()
