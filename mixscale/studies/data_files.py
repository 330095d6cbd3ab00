"""Which of a study's data files are absent, and where those of the built-in studies come from."""

from fnmatch import fnmatchcase

from mixscale.store.location import Location
from mixscale.studies.study import Study

_UCI = "at https://archive.ics.uci.edu"
_SOURCES = {
    "heart_*.csv": f"Heart Disease, {_UCI}",
    "australian_credit.csv": f"Statlog (Australian Credit Approval), {_UCI}",
    "cylinder_bands.csv": f"Cylinder Bands, {_UCI}",
    "coil2000.csv": f"Insurance Company Benchmark, {_UCI}",
    "byar_prostate.csv": "Byar, in the R package clustMD",
    "ais.csv": "ais, in the R package sn",
    "golub_*.csv.gz": "the data of Golub et al. 1999, Science 286: 531-537",
}


def absent_files(study: Study, data_dir: str | None) -> list[str]:
    """The study's files that the data folder lacks; with no folder, all of them."""
    if data_dir is None:
        return study.files
    return [file for file in study.files if not _exists(f"{data_dir}/{file}")]


def wants(files: list[str]) -> str:
    """The words "needs FILE (its source)", for these files."""
    by_source: dict[str, list[str]] = {}
    for file in files:
        known = (f" ({text})" for pattern, text in _SOURCES.items() if fnmatchcase(file, pattern))
        by_source.setdefault(next(known, ""), []).append(file)
    return "needs " + "; ".join(", ".join(names) + source for source, names in by_source.items())


def _exists(path: str) -> bool:
    """A pattern or a web address is left for the reader to find."""
    if path.startswith(("http://", "https://")) or any(mark in path for mark in "*?["):
        return True
    return Location(path).is_file() or Location(path).is_folder()
