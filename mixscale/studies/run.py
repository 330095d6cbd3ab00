"""Running a study to its table of results, resuming from what its folder holds."""

import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, nullcontext
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple

import pandas as pd
import pyarrow as pa

from mixscale.errors import InputError
from mixscale.parameters import require_choice, require_integer
from mixscale.progress import stage
from mixscale.runs.table import versions
from mixscale.runs.tracking import Run, tracked
from mixscale.store.claim import claimed
from mixscale.store.location import Location
from mixscale.studies.catalogue import find_studies
from mixscale.studies.checkpoint import SavedRows
from mixscale.studies.fingerprint import fingerprint
from mixscale.studies.fitting import KEYS, TIMED_OUT, Replication, result_schema
from mixscale.studies.outputs import log_study, write_study
from mixscale.studies.plan import make_plan
from mixscale.studies.schedule import Backlog, run_backlog
from mixscale.studies.study import Point, Study, matches
from mixscale.studies.summary import summarise


class Options(NamedTuple):
    """How to run studies. With no `engine`, Ray is used where it is found or pays.

    Each design gets `share` of its replications, rounded up, or more if a pattern in `at_least`
    matches its name and has a higher count.
    """

    reps: int | None = None
    seed: int = 0
    data_dir: str | None = None
    engine: str | None = None
    address: str | None = None
    overwrite: bool = False
    track: bool = True
    time_limit: float | None = None
    share: float = 1.0
    at_least: Mapping[str, int] = {}


class Outcome(NamedTuple):
    """A finished study. `busy_seconds` is the workers' time on this run's batches, summed."""

    results: pd.DataFrame
    summary: pd.DataFrame
    n_resumed: int
    busy_seconds: float
    note: str | None


def replicate(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    reps: int | None = None,
    seed: int = 0,
    data_dir: str | os.PathLike[str] | None = None,
    engine: Literal["local", "ray"] = "local",
    overwrite: bool = False,
    track: bool = False,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Run a study, and return one row for each fit.

    Parameters
    ----------
    study : Study, or the name of a built-in one, or the path of a YAML or Python file
        `mixscale replicate --list` names the built-in ones.
    out : folder or object-store URL, optional
        Receives checkpoints, results and report. The same call resumes from it, and one with more
        methods, designs or replications fits only those.
    reps : int, optional
        By default, the study's own count.
    seed : int, default 0
        With a design's name and a replication's number, it fixes the table and the fits.
    data_dir : folder or URL, optional
        Where the files of real-data designs are.
    engine : {"local", "ray"}, default "local"
        The rows are the same on both, apart from `seconds`.
    overwrite : bool, default False
        Discard what `out` holds, instead of resuming.
    track : bool, default False
        Record the study in MLflow.
    time_limit : float, optional
        Seconds after which a fit is stopped, and gets the status "timed out".

    Returns
    -------
    DataFrame
        `design`, `method`, `rep`, the scores such as `ari`, `seconds`, `status` and `warnings`.

    Examples
    --------
    >>> from mixscale.studies import Design, Study
    >>> study = Study("small", [Design("blobs", params={"n_rows": 100})], ["kamila"])
    >>> replicate(study, reps=2)["status"].tolist()
    ['ok', 'ok']
    """
    found = [study] if isinstance(study, Study) else find_studies(study)
    if len(found) > 1:
        raise InputError(f"{study} stands for {len(found)} studies; pass one.")
    data = None if data_dir is None else os.fspath(data_dir)
    options = Options(reps, seed, data, engine, None, overwrite, track, time_limit)
    folder = None if out is None else Location(out)
    return StudyRun(found[0], folder, options).run().results


class StudyRun:
    """A study that has passed every check, and has as yet written nothing."""

    def __init__(self, study: Study, folder: Location | None, options: Options) -> None:
        self.reps = study.reps if options.reps is None else options.reps
        require_integer("reps", self.reps)
        if options.engine is not None:
            require_choice("engine", options.engine, ("local", "ray"))
        if options.engine == "local" and options.address is not None:
            raise InputError("An address names a Ray cluster; drop --engine local.")
        self.study = study
        self.folder = folder
        self._options = options
        self._plan = make_plan(study, options.seed, options.data_dir, options.time_limit)
        self._schema = result_schema(study)
        self._checkpoint = None
        if folder is not None:
            self._checkpoint = SavedRows(folder, fingerprint(self._plan), options.overwrite)

    def run(self) -> Outcome:
        """Fit what is missing, then write the results and report."""
        study, options = self.study, self._options
        claiming = nullcontext() if self.folder is None else claimed(self.folder)
        started = time.perf_counter()
        # Artifacts must outlast the tracked run.
        with (
            TemporaryDirectory() as scratch,
            tracked(f"study {study.name}", options.track) as run,
            claiming as claim,
        ):
            self._log_request(run)
            results, n_resumed, busy_seconds = self._complete()
            summary = summarise(study, results)
            if self.folder is not None and claim is not None:
                claim.confirm()
                with stage("report"):
                    write_study(self.folder, Path(scratch), study, results, summary, options.seed)
            log_study(run, study, results, summary, Path(scratch))
            run.metrics({"n_resumed": n_resumed, "seconds": time.perf_counter() - started})
        return Outcome(results, summary, n_resumed, busy_seconds, run.note)

    def _log_request(self, run: Run) -> None:
        run.params({"study": self.study.name, "reps": self.reps, "seed": self._options.seed})
        run.params({"share": self._options.share, "time_limit": self._options.time_limit})
        run.tags({f"version.{name}": number for name, number in versions().items()})
        if self.folder is not None:
            run.tags({"output": self.folder.name})

    def _complete(self) -> tuple[pd.DataFrame, int, float]:
        checkpoint, schema, options = self._checkpoint, self._schema, self._options
        parts = checkpoint.load(schema) if checkpoint else []
        saved = {key for part in parts for key in _settled(part, options.time_limit)}
        wanted = list(self.wanted())
        missing: dict[tuple[str, int], list[str]] = {}
        for design, method, rep in wanted:
            if (design, method, rep) not in saved:
                missing.setdefault((design, rep), []).append(method)
        backlog = Backlog(Replication(*key, tuple(names)) for key, names in missing.items())
        n_missing = sum(map(len, missing.values()))

        busy_seconds = 0.0
        saving = checkpoint.saving() if checkpoint else nullcontext(lambda part: None)
        batches = run_backlog(backlog, self._plan, options.engine, options.address)
        with saving as save, closing(batches), stage(self.study.name, n_missing) as advance:
            for rows, seconds in batches:
                parts.append(pa.Table.from_pylist(rows, schema))
                save(parts[-1])
                busy_seconds += seconds
                for _ in rows:
                    advance()

        every = _one_row_a_fit(pa.concat_tables(parts).to_pandas())
        if checkpoint:
            checkpoint.compact(pa.Table.from_pandas(every, schema, preserve_index=False))
        results = pd.DataFrame(wanted, columns=KEYS).merge(every, on=KEYS, how="left")
        return self._with_grids(results), len(wanted) - n_missing, busy_seconds

    def wanted(self) -> Iterator[tuple[str, str, int]]:
        """The keys of the results, in their order."""
        for name, design, _ in self.study.design_points.values():
            full = min(self.reps, design.max_reps or self.reps)
            counts = [n for pattern, n in self._options.at_least.items() if matches(name, pattern)]
            counts.append(math.ceil(round(self._options.share * full, 9)))  # 0.07 * 100 exceeds 7
            yield from product([name], self.study.methods_on(name), range(min(max(counts), full)))

    def _with_grids(self, results: pd.DataFrame) -> pd.DataFrame:
        """Add the study's name, and a column for each parameter of a grid."""
        results.insert(0, "study", self.study.name)
        axes = {"design": self.study.design_points, "method": self.study.method_points}
        for kind, points in axes.items():
            for key in dict.fromkeys(key for point in points.values() for key in point.setting):
                results[f"{kind}.{key}"] = results[kind].map(_grid_values(points.values(), key))
        return results


def _settled(part: pa.Table, time_limit: float | None) -> Iterator[tuple[str, str, int]]:
    """The keys of the saved fits, but for those that were stopped sooner than they now would be."""
    columns = part.select([*KEYS, "status", "seconds"]).to_pydict().values()
    for design, method, rep, status, seconds in zip(*columns, strict=True):
        if status != TIMED_OUT or seconds >= (time_limit or math.inf):
            yield design, method, rep


def _one_row_a_fit(rows: pd.DataFrame) -> pd.DataFrame:
    """Of a fit's rows, the first that ran to its end, or else the one that ran longest."""
    stopped = rows["status"] == TIMED_OUT
    longest_first = rows[stopped].sort_values("seconds", ascending=False)
    return pd.concat([rows[~stopped], longest_first]).drop_duplicates(KEYS)


def _grid_values(points: Iterable[Point], key: str) -> dict[str, Any]:
    """Numbers if all are, else text: a Parquet column has one type."""
    values = {point.name: point.setting[key] for point in points if key in point.setting}
    if all(type(value) in (int, float) for value in values.values()):
        return values
    return {name: str(value) for name, value in values.items()}
