"""Rows saved as they arrive, so that a study that is stopped loses only its running batches.

Parts are only ever added, under names of their own, and a fit that appears twice counts once. So
neither a kill at any moment nor a paused driver that has lost its claim can spoil them.
"""

import json
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mixscale.errors import InputError, MixscaleWarning
from mixscale.store.location import Location
from mixscale.store.output import CHECKPOINTS_FOLDER, REPORT_FILE, SUMMARY_FILE, json_bytes
from mixscale.studies.fingerprint import Fingerprint
from mixscale.version import __version__

MANIFEST_FILE = "study.json"
RESULTS_FILE = "results.parquet"
TABLE_FILE = "summary.csv"
DIFFERENCES_FILE = "differences.csv"
EXPORTS_FOLDER = "exports"

_OUTPUTS = (RESULTS_FILE, TABLE_FILE, DIFFERENCES_FILE, REPORT_FILE)
_FORMAT_VERSION = 1
# Rows are saved every twentieth of the time run so far, within these bounds. A kill then loses
# little of the work, and an hour leaves some 200 files.
_SHARE_AT_RISK = 0.05
_MIN_SAVE_SECONDS = 0.5
_MAX_SAVE_SECONDS = 30.0
_MOST_NAMED = 4
# A row depends on no other design, method or file than its own, so these may come and go.
_OPTIONAL_PARTS = ("design ", "method ", "the file ")


def refuse_foreign(folder: Location) -> None:
    """Refuse a folder, not known to be a study's, that holds files which one would replace."""
    if taken := sorted({*_OUTPUTS, SUMMARY_FILE} & set(folder.names())):
        raise InputError(f"{folder.name} holds another {taken[0]}. Pass --overwrite to replace it.")


class SavedRows:
    """The saved rows of one study. Opening it refuses a folder that holds a different study."""

    def __init__(self, folder: Location, fingerprint: Fingerprint, overwrite: bool) -> None:
        self._folder = folder
        self._parts = folder / CHECKPOINTS_FOLDER
        self._fingerprint = fingerprint
        self._overwrite = overwrite
        self._known: list[str] = []
        if self._resumes():
            manifest = _read_manifest(folder / MANIFEST_FILE)
            if (release := manifest.get("mixscale", __version__)) != __version__:
                message = f"{folder} was begun by mixscale {release}, whose fits may differ."
                warnings.warn(message, MixscaleWarning, stacklevel=2)
            if gone := [p for p in manifest.get("fingerprint", {}) if p not in fingerprint.parts]:
                message = (
                    f"The study no longer has {_some(gone)}. Those fits stay in the checkpoints "
                    f"of {folder.name}, and are left out of the results."
                )
                warnings.warn(message, MixscaleWarning, stacklevel=2)

    def load(self, schema: pa.Schema) -> list[pa.Table]:
        """The rows saved so far. A folder that is not being resumed is started afresh."""
        # Decided anew, as another command may have used the folder while this study waited.
        resumes = self._resumes()
        names = self._parts.names("part-*")
        if not resumes:
            self._folder.each(Location.remove, [MANIFEST_FILE, *_OUTPUTS])
            self._parts.each(Location.remove, names)
            manifest = {
                "format": "mixscale study",
                "version": _FORMAT_VERSION,
                "mixscale": __version__,
                "fingerprint": self._fingerprint.parts,
                "imported_code": self._fingerprint.imported_code,
            }
            (self._folder / MANIFEST_FILE).write(json_bytes(manifest))
            return []
        self._enter_new_parts()
        self._known = names
        tables = self._parts.each(partial(_read_part, schema), names)
        for name, table in zip(names, tables, strict=True):
            if table is None:
                message = f"{self._parts / name} cannot be read, so its fits run again."
                warnings.warn(message, MixscaleWarning, stacklevel=2)
        return [table for table in tables if table is not None]

    @contextmanager
    def saving(self) -> Iterator[Callable[[pa.Table], None]]:
        """Yield a function that hands rows to a writing thread: a slow store idles no worker."""
        arrived: SimpleQueue[pa.Table] = SimpleQueue()
        ended = threading.Event()

        def keep_writing() -> None:
            started = time.monotonic()
            while True:
                last = ended.wait(save_interval(time.monotonic() - started))
                if tables := [arrived.get() for _ in range(arrived.qsize())]:
                    self._add(pa.concat_tables(tables))
                if last:
                    return

        def save(rows: pa.Table) -> None:
            if writing.done():
                writing.result()  # stop at once if the store has failed
            arrived.put(rows)

        with ThreadPoolExecutor(1, "mixscale-checkpoint") as thread:
            writing = thread.submit(keep_writing)
            try:
                yield save
            finally:
                ended.set()
        writing.result()

    def compact(self, table: pa.Table) -> None:
        """Replace the parts read or written here by one that holds all their rows."""
        if len(self._known) > 1:
            replaced, self._known = self._known, []
            self._add(table)
            self._parts.each(Location.remove, replaced)

    def _enter_new_parts(self) -> None:
        """Record added designs and methods before their first row, so that edits are noticed."""
        manifest = _read_manifest(self._folder / MANIFEST_FILE)
        parts, code = self._fingerprint
        if parts.keys() - manifest["fingerprint"].keys():
            manifest["fingerprint"] |= parts
            manifest["imported_code"] = manifest.get("imported_code", {}) | code
            (self._folder / MANIFEST_FILE).write(json_bytes(manifest))

    def _add(self, table: pa.Table) -> None:
        self._refuse_changes()  # another study may have taken the folder over
        name = f"part-{uuid.uuid4().hex}.parquet"
        (self._parts / name).write(parquet_bytes(table))
        self._known.append(name)

    def _resumes(self) -> bool:
        if self._overwrite:
            return False
        if resumes := MANIFEST_FILE in self._folder.names():
            self._refuse_changes()
        else:
            refuse_foreign(self._folder)
        return resumes

    def _refuse_changes(self) -> None:
        manifest = _read_manifest(self._folder / MANIFEST_FILE)
        before, now = manifest.get("fingerprint", {}), self._fingerprint.parts
        # A study begun before imported code was hashed is compared by its parts alone.
        code = manifest.get("imported_code", self._fingerprint.imported_code)
        edited = {part for part in code if code[part] != self._fingerprint.imported_code.get(part)}
        changes = [
            f"{part} is {'new' if part not in before else 'different' if part in now else 'gone'}"
            for part in now | before
            if (part in before and part in now) or not part.startswith(_OPTIONAL_PARTS)
            if before.get(part) != now.get(part) or part in edited
        ]
        if changes:
            raise InputError(
                f"The study has changed since {self._folder.name} was started: {_some(changes)}. "
                "Choose another --out, or pass --overwrite to discard those results."
            )


def _some(items: list[str]) -> str:
    return "; ".join(items[:_MOST_NAMED]) + ("; ..." if items[_MOST_NAMED:] else "")


def save_interval(seconds_run: float) -> float:
    return min(max(_SHARE_AT_RISK * seconds_run, _MIN_SAVE_SECONDS), _MAX_SAVE_SECONDS)


def _read_part(schema: pa.Schema, file: Location) -> pa.Table | None:
    try:
        table = pq.read_table(pa.BufferReader(file.read()))
        if "warnings" not in table.column_names:  # 0.1.0 recorded none
            table = table.append_column("warnings", pa.nulls(len(table), pa.string()))
        return table.select(schema.names)
    except (pa.ArrowException, OSError, KeyError):
        return None


def _read_manifest(file: Location) -> dict[str, Any]:
    content = file.read()
    try:
        manifest = json.loads(content)
        version = manifest["version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged, or not from mixscale.") from None
    if version != _FORMAT_VERSION:
        raise InputError(f"{file} has format {version!r}; this reads {_FORMAT_VERSION}.")
    return manifest


def parquet_bytes(table: pa.Table) -> bytes:
    """A Parquet file's content, marked with the version of its layout."""
    buffer = pa.BufferOutputStream()
    metadata = {**(table.schema.metadata or {}), "mixscale.study.version": str(_FORMAT_VERSION)}
    pq.write_table(table.replace_schema_metadata(metadata), buffer)
    return buffer.getvalue().to_pybytes()
