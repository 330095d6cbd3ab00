"""Several studies under one folder: each has a folder of its own, and their tables are joined."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from mixscale.errors import InputError
from mixscale.store.claim import claimed
from mixscale.store.location import Location
from mixscale.store.output import REPORT_FILE, json_bytes, out_location
from mixscale.studies.catalogue import find_studies
from mixscale.studies.checkpoint import MANIFEST_FILE, refuse_foreign
from mixscale.studies.outputs import write_tables
from mixscale.studies.report import write_overview
from mixscale.studies.run import Options, Outcome, StudyRun
from mixscale.studies.study import Study

DEFAULT_FOLDER = "mixscale-results"

_MARKER_FILE = "studies.json"
_FORMAT_VERSION = 1


class Collection:
    """The studies of one command, all checked before the first is run.

    Attributes
    ----------
    runs : list of StudyRun
    skipped : list of str
        The real-data studies that "all" leaves out when there is no data folder.
    """

    def __init__(self, names: Sequence[str], out: Location | None, options: Options) -> None:
        studies: list[Study] = []
        self.skipped: list[str] = []
        for name in dict.fromkeys(names):
            for study in find_studies(name):
                if name == "all" and study.files and options.data_dir is None:
                    self.skipped.append(study.name)
                elif study not in studies:
                    studies.append(study)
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
        self.runs = [
            StudyRun(study, self.folder / study.name if self._nested else self.folder, options)
            for study in studies
        ]
        if self._nested:
            marker = {"format": "mixscale studies", "version": _FORMAT_VERSION}
            (self.folder / _MARKER_FILE).write(json_bytes(marker))

    def write_overview(self, outcomes: Mapping[str, Outcome]) -> None:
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
                write_overview(report, studies, results, summary, self.skipped)
