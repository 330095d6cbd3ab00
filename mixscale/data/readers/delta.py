"""A Delta table at its current version. `deltalake` reads the log, and the files are Parquet."""

import os
from itertools import takewhile
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from mixscale.data.readers import parts
from mixscale.data.readers.files import FORMATS, File, Files
from mixscale.data.readers.parquet import ParquetSource
from mixscale.data.readers.snapshot import Snapshot, field_id, through_library
from mixscale.data.source import ReadOptions, Source
from mixscale.errors import InputError
from mixscale.urls import redact

_NEWEST_READER = 3
# Any other feature may change what the files mean, so the protocol forbids reading past it.
_KNOWN_FEATURES = frozenset(
    {"columnMapping", "deletionVectors", "timestampNtz", "typeWidening"}
    | {"v2Checkpoint", "vacuumProtocolCheck"}
)
_STORED_NAME, _STORED_ID = b"delta.columnMapping.physicalName", b"delta.columnMapping.id"


def open_files(found: Files, options: ReadOptions) -> Source:
    system, root = found.system, found.files[0].path
    with through_library(found.name, FORMATS["delta"].title, "delta"):
        from deltalake import DeltaTable

        url = root if isinstance(system, LocalFileSystem) else system.unstrip_protocol(root)
        table = DeltaTable(url, storage_options=_storage_options())
        _check_protocol(table.protocol(), found.name)
        actions = pa.table(table.get_add_actions())
        wanted = [
            name for name in ("path", "size_bytes", "partition") if name in actions.schema.names
        ]
        files = [_file(system, root, action) for action in actions.select(wanted).to_pylist()]
        snapshot = _snapshot(table, _deleted_rows(table, files, found.name))
    notice = f"The Delta table was read at version {table.version()}."
    return ParquetSource(found.with_files(files, notice), snapshot)


def _storage_options() -> dict[str, str] | None:
    """Unlike fsspec, the library must be told that the user's own endpoint may be plain HTTP."""
    is_plain = os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://")
    return {"allow_http": "true"} if is_plain else None


def _check_protocol(protocol: Any, name: str) -> None:
    unknown = sorted({*(protocol.reader_features or ())} - _KNOWN_FEATURES)
    if protocol.min_reader_version > _NEWEST_READER:
        unknown = [f"reader version {protocol.min_reader_version}"]
    if unknown:
        raise InputError(
            f"{name} is a Delta table that uses {', '.join(unknown)}, which mixscale cannot read. "
            "Save its rows as Parquet."
        )


def _file(system: Any, root: str, action: dict[str, Any]) -> File:
    path = unquote(action["path"])
    # A shallow clone names the files of another table in full.
    is_absolute = path.startswith(("/", "file:")) or "://" in path
    path = system._strip_protocol(path) if is_absolute else f"{root}/{path}"
    return File(path, redact(path), action["size_bytes"], action.get("partition") or {})


def _deleted_rows(table: Any, files: list[File], name: str) -> dict[str, np.ndarray]:
    """The positions that each file's deletion vector removes."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    # The library spells these paths as URLs, with links resolved, so they are matched by their end.
    by_base_name: dict[str, list[str]] = {}
    for file in files:
        by_base_name.setdefault(file.path.rpartition("/")[2], []).append(file.path)
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for url, is_kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            steps = unquote(url.as_py()).split("/")
            if not (paths := by_base_name.get(steps[-1])):
                raise InputError(f"{name} has a deletion vector for a file that it does not list.")
            path = max(paths, key=lambda path: _shared_ending(path.split("/"), steps))
            deleted[path] = np.flatnonzero(~is_kept.values.to_numpy(zero_copy_only=False))
    return deleted


def _shared_ending(one: list[str], other: list[str]) -> int:
    """How many steps two paths have in common at their ends."""
    return sum(takewhile(bool, map(str.__eq__, reversed(one), reversed(other))))


def _snapshot(table: Any, deleted: dict[str, np.ndarray]) -> Snapshot:
    nested = pa.schema(table.schema().to_arrow())
    flat = parts.flat_schema(nested)
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
    by_id, by_path = {}, {}
    for name, fields in zip(flat.names, parts.leaves(nested), strict=True):
        steps = [field.name for field in fields]
        if mode != "none":
            steps = [field.metadata[_STORED_NAME].decode() for field in fields]
        by_path[tuple(step.lower() for step in steps)] = name
        if mode == "id" and (number := field_id(fields[-1], _STORED_ID)) is not None:
            by_id[number] = name
    return Snapshot(flat, by_id, by_path, deleted)
