"""Several studies under one folder: each has a folder of its own, and their tables are joined."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from mixscale.errors import InputError
from mixscale.runs.tracking import Run
from mixscale.store.claim import claimed
from mixscale.store.location import Location
from mixscale.store.output import REPORT_FILE, json_bytes, out_location
from mixscale.studies.catalogue import SHORT_RUN, builtin_studies, find_studies
from mixscale.studies.checkpoint import MANIFEST_FILE, TABLE_FILE, refuse_foreign
from mixscale.studies.data_files import absent_files, wants
from mixscale.studies.effort import SHORT_REPS, core_seconds
from mixscale.studies.outputs import csv_bytes, write_tables
from mixscale.studies.report import write_overview
from mixscale.studies.run import Options, Outcome, StudyRun
from mixscale.studies.scoreboard import SIDES, Evidence, markdown, scoreboard
from mixscale.studies.study import Study

DEFAULT_FOLDER = "mixscale-results"

_MARKER_FILE = "studies.json"
_SCOREBOARD = "scoreboard"
_FORMAT_VERSION = 1


class Collection:
    """The studies of one command, all checked before the first is run.

    Attributes
    ----------
    runs : list of StudyRun
    skipped : dict of str to str
        The studies that "all" and "papers" leave out for want of data, and what each needs.
    covers_papers : bool
        Whether either of those two was named.
    """

    def __init__(self, names: Sequence[str], out: Location | None, options: Options) -> None:
        studies: list[Study] = []
        in_full: set[str] = set()
        self.skipped: dict[str, str] = {}
        self.covers_papers = "all" in names or SHORT_RUN in names
        for name in dict.fromkeys(names):
            for study in find_studies(name):
                if name != SHORT_RUN:
                    in_full.add(study.name)
                if name in ("all", SHORT_RUN) and (absent := absent_files(study, options.data_dir)):
                    self.skipped[study.name] = wants(absent)
                elif study not in studies:
                    studies.append(study)
        if not 0 < options.share <= 1:
            raise InputError(f"--share is above 0 and at most 1, not {options.share:g}.")
        if not in_full and (options.reps is not None or options.share < 1):
            raise InputError("papers has its own counts; --reps and --share go with all.")
        [(name, count)] = Counter(study.name for study in studies).most_common(1)
        if count > 1:
            raise InputError(f"{count} different studies are called {name!r}.")

        self.folder = out_location(DEFAULT_FOLDER) if out is None else out
        held = self.folder.names()
        several = len(studies) + len(self.skipped) > 1
        self._nested = several or out is None or _MARKER_FILE in held
        if self._nested and MANIFEST_FILE in held:
            raise InputError(f"{self.folder.name} holds a single study. Choose another --out.")
        if self._nested and _MARKER_FILE not in held and not options.overwrite:
            refuse_foreign(self.folder)
        self.runs = []
        for study in studies:
            how = options
            if SHORT_RUN in names and study.name in SHORT_REPS:
                how = how._replace(at_least=SHORT_REPS[study.name])
            if study.name not in in_full:
                # An MLflow run for each design and method would take longer than these few fits.
                how = how._replace(share=0.0, track=False)
            folder = self.folder / study.name if self._nested else self.folder
            self.runs.append(StudyRun(study, folder, how))
        if self._nested:
            marker = {"format": "mixscale studies", "version": _FORMAT_VERSION}
            (self.folder / _MARKER_FILE).write(json_bytes(marker))

    def cost(self) -> tuple[int, float]:
        """The number of fits asked for, and about how many seconds they would take one core."""
        fits = [(run.study.name, design) for run in self.runs for design, _, _ in run.wanted()]
        return len(fits), sum(n * core_seconds(*key) for key, n in Counter(fits).items())

    def scoreboard(self, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
        """The verdicts on the papers. A user's study of the same name as ours has no say."""
        ours = builtin_studies()
        evidence = {
            study.name: Evidence(study, outcomes[study.name].results, outcomes[study.name].summary)
            for study in (run.study for run in self.runs)
            if study == ours.get(study.name)
        }
        return scoreboard(evidence, self.skipped, self.covers_papers)

    def log_scoreboard(self, run: Run, board: pd.DataFrame) -> None:
        """Give an MLflow run the count of each verdict, and the files at the top of the folder."""
        for side in SIDES:
            counts = board[side].value_counts()
            run.metrics(
                {f"{side}.{mark}".lower().replace(" ", "_"): n for mark, n in counts.items()}
            )
        for name in (f"{_SCOREBOARD}.csv", TABLE_FILE, REPORT_FILE):
            run.artifact(self.folder / name)

    def write_overview(self, outcomes: Mapping[str, Outcome], board: pd.DataFrame) -> None:
        """Join these studies' tables at the top of the folder, unless one study is the folder."""
        if not self._nested:
            return
        results = pd.concat([outcome.results for outcome in outcomes.values()], ignore_index=True)
        for name in results.columns[results.dtypes == "object"]:
            results[name] = results[name].astype("string")  # numbers in one study, text in another
        summaries = {name: outcome.summary for name, outcome in outcomes.items()}
        summary = pd.concat(summaries, names=["study"]).reset_index("study")
        studies = [run.study for run in self.runs]
        # Commands may run different studies under one folder, and take turns at the overview.
        with claimed(self.folder, wait=True), TemporaryDirectory() as scratch:
            write_tables(self.folder, Path(scratch), results, summary)
            with (self.folder / REPORT_FILE).writing() as report:
                write_overview(report, studies, results, summary, self.skipped, board)
            if self.covers_papers:
                (self.folder / f"{_SCOREBOARD}.csv").write(csv_bytes(board))
                (self.folder / f"{_SCOREBOARD}.md").write(markdown(board).encode())
