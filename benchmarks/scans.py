"""Whole commands on large Parquet, in scans: the time that two threads take to read the same files.

    python -m benchmarks.scans [segment] [fit] [billion]

segment: `mixscale segment` on 100 million rows.
fit:     `mixscale fit -k 4`, which is KAMILA, on the same.
billion: `mixscale segment` on ten times as many, against the first.

The table is `blobs` with float32 numbers, in files of a million rows. Beyond 20 files they are hard
links, so the system's cache serves their reading. The temporary folder needs 1 GB.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.scale import measure
from mixscale.datasets import blobs
from mixscale.metrics.external import external_scores

_FILE_ROWS, _DISTINCT_FILES = 1_000_000, 20
_COMMANDS = {"segment": ["segment"], "fit": ["fit", "-k", "4"]}
_CASES = (*_COMMANDS, "billion")
# In a process of its own, since every later command would inherit this one's peak memory.
_SCAN = """
import statistics, sys, timeit, pyarrow, pyarrow.parquet
pyarrow.set_cpu_count(2)
print(statistics.median(timeit.repeat(lambda: pyarrow.parquet.read_table(sys.argv[1]), number=1)))
"""

# What the projection assumes, and nothing here measures.
_WORKERS, _PROJECTED_ROWS = 100, 1_000_000_000
_START_SECONDS = 5.0  # each worker's imports, all at once
_BYTES_A_SECOND = 1e8  # from storage to one worker
_READINGS = 2  # to profile and to encode; workers then keep their rows
_CALL_SECONDS = 1.0  # ten passes of a call to each worker, at 1 ms a call


class Result(NamedTuple):
    """One command as a whole process, imports included. `ari` is that of the first file's rows."""

    n_rows: int
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    n_clusters: int
    ari: float


class Tables:
    """Folders of any number of files, and the commands run on them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._truth = blobs(np.random.default_rng(0), _FILE_ROWS).truth

    def of(self, n_files: int) -> Path:
        if not (table := self._folder / f"blobs-{n_files}").exists():
            table.mkdir()
            for at in range(n_files):
                os.link(self._file(at % _DISTINCT_FILES), table / f"part-{at:05d}.parquet")
        return table

    def row_bytes(self) -> float:
        return self._file(0).stat().st_size / _FILE_ROWS

    def scan(self, n_files: int) -> float:
        command = [sys.executable, "-c", _SCAN, str(self.of(n_files))]
        return float(subprocess.run(command, check=True, capture_output=True).stdout)

    def run(self, name: str, n_files: int) -> Result:
        table, out = self.of(n_files), self._folder / "out"
        started = time.perf_counter()
        usage = measure(*_COMMANDS[name], table, "--out", out, "--no-track", "--overwrite")
        seconds = time.perf_counter() - started
        summary = json.loads((out / "summary.json").read_text())
        first = out / "labels.parquet"
        first = min(first.glob("*.parquet")) if first.is_dir() else first
        labels = pq.read_table(first)["cluster"].to_numpy()[:_FILE_ROWS]
        ari = external_scores(self._truth[: len(labels)], labels)["ari"]
        spent = seconds, usage.driver_cpu, usage.peak_bytes
        return Result(summary["n_rows"], *spent, summary["n_clusters"], ari)

    def _file(self, seed: int) -> Path:
        if not (file := self._folder / f"{seed}.parquet").exists():
            frame = blobs(np.random.default_rng(seed), _FILE_ROWS).frame
            frame = frame.astype(dict.fromkeys(frame.select_dtypes("number"), np.float32))
            pq.write_table(pa.Table.from_pandas(frame, preserve_index=False), file)
        return file


def projection(pairs: dict[str, tuple[Result, Result]], row_bytes: float) -> Iterator[str]:
    """A table of seconds for a billion rows on 100 workers, from each command's two sizes.

    What the larger table adds in CPU time is shared out. The smaller's time stays with the driver.
    """
    each = _PROJECTED_ROWS / _WORKERS
    columns = [
        {
            "Starting the workers (assumed)": _START_SECONDS,
            "Profile, encode, fit and write (measured CPU time a row)": each
            * (large.cpu_seconds - small.cpu_seconds)
            / (large.n_rows - small.n_rows),
            f"Reading {row_bytes:.0f} bytes a row twice (100 MB/s a worker, assumed)": (
                _READINGS * each * row_bytes / _BYTES_A_SECOND
            ),
            "The driver's own work (the command on a million rows)": small.seconds,
            "Calls to workers (assumed)": _CALL_SECONDS,
        }
        for small, large in pairs.values()
    ]
    yield _row("Projected seconds, a billion rows on 100 workers", *(f"`{name}`" for name in pairs))
    yield _row("---", *["---:"] * len(pairs))
    for part in columns[0]:
        yield _row(part, *(f"{column[part]:.1f}" for column in columns))
    yield _row("In all", *(f"{sum(column.values()):.0f}" for column in columns))


def report(cases: list[str], n_files: int, tables: Tables) -> Iterator[str]:
    """Run the cases one at a time, yielding the lines of Markdown tables."""
    scan = tables.scan(n_files)

    def line(name: str, result: Result) -> str:
        scans = result.seconds / (scan * result.n_rows / (n_files * _FILE_ROWS))
        times = (f"{figure:.1f}" for figure in (result.seconds, scans, result.cpu_seconds))
        found = f"{result.peak_bytes / 1e9:.2f}", str(result.n_clusters), f"{result.ari:.3f}"
        return _row(f"`{' '.join(_COMMANDS[name])}`", f"{result.n_rows:,}", *times, *found)

    yield _row("Command", "Rows", "Seconds", "Scans", "CPU s", "Peak GB", "Clusters", "ARI")
    yield _row("---", *["---:"] * 7)
    yield _row("A scan", f"{n_files * _FILE_ROWS:,}", f"{scan:.1f}", "1.0", *[""] * 4)
    pairs = {}
    for name in _COMMANDS:
        if name in cases or (name == "segment" and "billion" in cases):
            tables.run(name, 1)  # so that no case pays for compiling
            pairs[name] = tables.run(name, 1), tables.run(name, n_files)
            yield line(name, pairs[name][1])
    if "billion" in cases:
        yield line("segment", largest := tables.run("segment", 10 * n_files))
        growth = largest.seconds / pairs["segment"][1].seconds
        yield f"\nTen times the rows take {growth:.1f} times as long."
    yield ""
    yield from projection(pairs, tables.row_bytes())


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help="by default, segment and fit")
    parser.add_argument("--files", type=int, default=100, help="of a million rows each")
    asked = parser.parse_args()
    if not set(asked.cases) <= set(_CASES):
        parser.error(f"choose from {', '.join(_CASES)}")
    if asked.files < 2:
        parser.error("--files takes 2 or more")
    with TemporaryDirectory(prefix="mixscale-") as folder:
        for line in report(asked.cases or list(_COMMANDS), asked.files, Tables(Path(folder))):
            print(line, flush=True)


if __name__ == "__main__":
    main()
