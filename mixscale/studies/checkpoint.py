"""Rows saved as they arrive, so that a study that is stopped loses only its running batches.

Parts are only ever added, under names of their own, and a fit that appears twice counts once. So
neither a kill at any moment nor a second driver on the same folder can spoil them.
"""

import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

import pyarrow as pa
import pyarrow.parquet as pq

from mixscale.errors import InputError, MixscaleWarning
from mixscale.runs.output import REPORT_FILE, SUMMARY_FILE
from mixscale.studies.folder import Folder
from mixscale.version import __version__

MANIFEST_FILE = "study.json"
RESULTS_FILE = "results.parquet"
TABLE_FILE = "summary.csv"

_OUTPUTS = (RESULTS_FILE, TABLE_FILE, REPORT_FILE)
_PARTS_FOLDER = "checkpoints"
_FORMAT_VERSION = 1
_SAVE_SECONDS = 0.5
_MOST_NAMED = 4


def refuse_foreign(folder: Folder) -> None:
    """Refuse a folder, not known to be a study's, that holds files which one would replace."""
    if taken := sorted({*_OUTPUTS, SUMMARY_FILE} & set(folder.names())):
        raise InputError(f"{folder.name} holds another {taken[0]}. Pass --overwrite to replace it.")


class Checkpoint:
    """The saved rows of one study. Opening it refuses a folder that holds a different study."""

    def __init__(self, folder: Folder, fingerprint: Mapping[str, str], overwrite: bool) -> None:
        self._folder = folder
        self._parts = folder / _PARTS_FOLDER
        self._fingerprint = dict(fingerprint)
        self._known: list[str] = []
        self._resumes = not overwrite and MANIFEST_FILE in folder.names()
        if self._resumes:
            self._refuse_changes()
        elif not overwrite:
            refuse_foreign(folder)

    def load(self, schema: pa.Schema) -> list[pa.Table]:
        """The rows saved so far. A folder that is not being resumed is started afresh."""
        names = [name for name in self._parts.names() if name.startswith("part-")]
        if not self._resumes:
            for name in (MANIFEST_FILE, *_OUTPUTS):
                self._folder.remove(name)
            for name in names:
                self._parts.remove(name)
            manifest = {
                "version": _FORMAT_VERSION,
                "mixscale": __version__,
                "fingerprint": self._fingerprint,
            }
            self._folder.write_json(MANIFEST_FILE, {"format": "mixscale study"} | manifest)
            return []
        self._known = names
        tables = []
        for name in names:
            try:
                part = pq.read_table(pa.BufferReader(self._parts.read(name)))
                tables.append(part.select(schema.names))
            except (pa.ArrowException, OSError, KeyError):
                message = f"{self._parts.name}/{name} cannot be read, so its fits run again."
                warnings.warn(message, MixscaleWarning, stacklevel=2)
        return tables

    @contextmanager
    def saving(self) -> Iterator[Callable[[pa.Table], None]]:
        """Yield a function that hands rows to a writing thread: a slow store idles no worker."""
        arrived: SimpleQueue[pa.Table] = SimpleQueue()
        ended = threading.Event()

        def keep_writing() -> None:
            while True:
                last = ended.wait(_SAVE_SECONDS)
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
            for name in replaced:
                self._parts.remove(name)

    def _add(self, table: pa.Table) -> None:
        name = f"part-{uuid.uuid4().hex}.parquet"
        self._parts.write(name, parquet_bytes(table))
        self._known.append(name)

    def _refuse_changes(self) -> None:
        manifest = self._folder.read_json(MANIFEST_FILE, _FORMAT_VERSION)
        if (release := manifest.get("mixscale", __version__)) != __version__:
            message = f"{self._folder.name} was begun by mixscale {release}, whose fits may differ."
            warnings.warn(message, MixscaleWarning, stacklevel=2)
        before = manifest.get("fingerprint", {})
        now = self._fingerprint
        changes = [
            f"{part} is {'new' if part not in before else 'different' if part in now else 'gone'}"
            for part in now | before
            if before.get(part) != now.get(part)
        ]
        if changes:
            more = "; ..." if changes[_MOST_NAMED:] else ""
            raise InputError(
                f"The study has changed since {self._folder.name} was started: "
                f"{'; '.join(changes[:_MOST_NAMED])}{more}. Choose another --out, or pass "
                "--overwrite to discard those results."
            )


def parquet_bytes(table: pa.Table) -> bytes:
    """A Parquet file's content, marked with the version of its layout."""
    buffer = pa.BufferOutputStream()
    metadata = {**(table.schema.metadata or {}), "mixscale.study.version": str(_FORMAT_VERSION)}
    pq.write_table(table.replace_schema_metadata(metadata), buffer)
    return buffer.getvalue().to_pybytes()
