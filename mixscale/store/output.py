"""Output that appears whole or not at all, and replaces nothing unasked.

A place is claimed, so that it has one writer. A result is drafted out of sight, then committed.
A new folder on a disk arrives by one rename. Otherwise its files arrive one by one, and until the
last has, the folder holds a marker. That is named like a Parquet file and is not one, so that no
reader takes some parts for the whole table.
"""

import json
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mixscale.errors import InputError
from mixscale.store.claim import claimed
from mixscale.store.location import DRAFT_PREFIX, Location, Where

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
CHECKPOINTS_FOLDER = "checkpoints"
INCOMPLETE_FILE = "INCOMPLETE.parquet"
PART_PREFIX = "rows-"
"""Begins the name of each file in a folder that stands for one very large file."""

_INCOMPLETE_NOTE = b"mixscale has not finished writing here. If it has stopped, run it again.\n"
_CONTENTS_FILE = ".mixscale-files"


class Draft(NamedTuple):
    """Where a result is written before it is committed. `draft / name` is a local path.

    Workers write to `shared`, which is the same folder on a disk and a hidden one in a bucket.
    """

    local: Path
    shared: Location
    target: Location

    def __truediv__(self, name: str) -> Path:
        return self.local / name

    def entries(self) -> dict[str, Location]:
        folders = (Location(self.local), self.shared)
        return {name: folder / name for folder in folders for name in _finished_names(folder)}


@contextmanager
def output_folder(out: Where, overwrite: bool, resumable: Collection[str] = ()) -> Iterator[Draft]:
    """Yield a draft; what it holds moves into the folder `out` if the block succeeds.

    Overwriting removes the files of the earlier result, and leaves any others alone. Entries named
    in `resumable` are work in progress, and do not make the folder count as occupied.
    """
    target = Location(out)
    with claimed(target) as claim, _draft_for(target, beside=target) as draft:
        _refuse_occupied(target, overwrite, resumable)
        yield draft
        claim.confirm()
        _refuse_occupied(target, overwrite, resumable)  # other programs make no claims
        _commit(draft.entries(), Location(draft.local), target)


@contextmanager
def output_file(out: Where, overwrite: bool) -> Iterator[Draft]:
    """Yield a draft; its file or folder of parts of the same name becomes `out` on success."""
    target = Location(out)
    with claimed(target, is_folder=False) as claim, _draft_for(target, target.parent) as draft:
        _refuse_existing(target, overwrite)
        yield draft
        claim.confirm()
        _refuse_existing(target, overwrite)  # other programs make no claims
        _put(draft.entries()[target.base_name], target)


def out_location(out: str) -> Location:
    """Where a command's `--out` is.

    A Ray job runs in a temporary copy of its working folder, which Ray deletes. A relative path is
    then taken from the home folder, as it is under `ray submit`.
    """
    in_job = {"runtime_resources", "working_dir_files"} <= set(Path.cwd().parts)
    if (location := Location(out)).on_disk and in_job:
        return Location(Path.home() / Path(out.removeprefix("file://")).expanduser())
    return location


def is_incomplete(folder: Location) -> bool:
    """Whether a commit to this folder is under way, or was cut short."""
    return (folder / INCOMPLETE_FILE).is_file()


def json_bytes(content: Any) -> bytes:
    """Strict JSON: NumPy values become plain ones, and NaN or infinity becomes null."""
    loose = json.dumps(content, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    strict = json.loads(loose, parse_constant=lambda constant: None)
    return (json.dumps(strict, indent=2, ensure_ascii=False) + "\n").encode()


def write_json(path: Path, content: Any) -> None:
    path.write_bytes(json_bytes(content))


def write_table(path: Path, table: "pd.DataFrame", kind: str) -> None:
    """A table of results as Parquet, marked with its format. Columns of mixed types become text."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    mixed = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    arrow = pa.Table.from_pandas(table.astype(dict.fromkeys(mixed, str)), preserve_index=False)
    marks = {"mixscale.format": kind, "mixscale.version": "1"}
    pq.write_table(arrow.replace_schema_metadata(marks), path)


@contextmanager
def _draft_for(target: Location, beside: Location) -> Iterator[Draft]:
    with (beside if beside.is_folder() else target).scratch() as scratch:
        (local := scratch / "result").mkdir()
        if target.on_disk:
            yield Draft(local, Location(local), target)
            return
        shared = beside / f"{DRAFT_PREFIX}{uuid.uuid4().hex[:8]}"
        try:
            yield Draft(local, shared, target)
        finally:
            with suppress(InputError):
                shared.remove()


def _commit(entries: dict[str, Location], drafted: Location, target: Location) -> None:
    """Replace the earlier result in `target` by these entries of the folder `drafted`."""
    if target.on_disk and not target.is_folder():
        for entry in entries.values():
            if entry.is_folder():
                _seal(entry, entry.names())
        _seal(drafted, entries)
        target.receive(drafted)
        return
    held = set(target.names())
    replaced = sorted(held & {SUMMARY_FILE, *entries, *_listed(target)})
    target.each(_refuse_foreign_folder, replaced)
    (target / INCOMPLETE_FILE).write(_INCOMPLETE_NOTE)
    _list(target, {*replaced, *entries})
    # The summary is what people look for, so it is the first to go and the last to arrive.
    (target / SUMMARY_FILE).remove()
    target.each(_discard, replaced)
    for names in (entries.keys() - {SUMMARY_FILE}, entries.keys() & {SUMMARY_FILE}):
        target.each(lambda place: _put(entries[place.base_name], place), sorted(names))
    _list(target, entries)
    (target / INCOMPLETE_FILE).remove()


def _put(entry: Location, place: Location) -> None:
    """Move a drafted file, or folder of parts, to its place."""
    if not entry.is_folder():
        if place.is_folder():
            _discard(place)
        place.receive(entry)
        return
    if place.is_file():
        place.remove()
    _commit({name: entry / name for name in _finished_names(entry)}, entry, place)


def _discard(place: Location) -> None:
    if place.is_folder():
        (place / INCOMPLETE_FILE).write(_INCOMPLETE_NOTE)
        place.each(Location.remove, set(place.names()) - {INCOMPLETE_FILE, _CONTENTS_FILE})
    place.remove()


def _seal(drafted: Location, names: Collection[str]) -> None:
    """Ready a drafted folder on a disk for its rename: a lost worker may have left half a file."""
    drafted.each(Location.remove, drafted.names(f"{DRAFT_PREFIX}*"))
    _list(drafted, [name for name in names if not name.startswith(DRAFT_PREFIX)])


def _finished_names(folder: Location) -> list[str]:
    return [name for name in folder.names() if not name.startswith(DRAFT_PREFIX)]


def _list(folder: Location, names: Collection[str]) -> None:
    """Record which entries are the result's own."""
    (folder / _CONTENTS_FILE).write(json.dumps({"version": 1, "files": sorted(names)}).encode())


def _listed(folder: Location) -> set[str]:
    try:
        return set(json.loads((folder / _CONTENTS_FILE).read())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _refuse_occupied(target: Location, overwrite: bool, resumable: Collection[str]) -> None:
    names = set(_finished_names(target)) - set(resumable)
    if INCOMPLETE_FILE in names:
        names -= {INCOMPLETE_FILE, _CONTENTS_FILE, *_listed(target)}
    if names and not overwrite:
        raise InputError(f"{target} exists and is not empty. Pass --overwrite to write there.")


def _refuse_existing(target: Location, overwrite: bool) -> None:
    _refuse_foreign_folder(target)
    if not overwrite and (target.is_file() or (target.names() and not is_incomplete(target))):
        raise InputError(f"{target} exists. Pass --overwrite to replace it.")


def _refuse_foreign_folder(place: Location) -> None:
    """Only a folder of rows that mixscale wrote in place of one file is ever replaced whole."""
    if place.is_folder():
        names = set(_finished_names(place))
        others = names - {INCOMPLETE_FILE, _CONTENTS_FILE, *place.names(f"{PART_PREFIX}*")}
        if others or not names & {INCOMPLETE_FILE, _CONTENTS_FILE}:
            raise InputError(f"{place} is a folder; name a file.")
