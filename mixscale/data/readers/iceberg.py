"""An Iceberg table at its current snapshot. `pyiceberg` plans the scan; the files are Parquet."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mixscale.data.readers import parts
from mixscale.data.readers.files import FORMATS, ICEBERG_METADATA, File, Files
from mixscale.data.readers.parquet import ParquetSource
from mixscale.data.readers.snapshot import Snapshot, field_id, through_library
from mixscale.data.source import ReadOptions, Source
from mixscale.errors import InputError
from mixscale.urls import redact


class _Folder:
    """The table's files, as a `FileIO` of pyiceberg's.

    Iceberg names each file in full, so those of a copied table are looked for in the copy.
    """

    def __init__(self, system: Any, root: str) -> None:
        self.system, self.root = system, root
        self.written_at = root

    def path_of(self, location: str) -> str:
        inner = location.removeprefix(self.written_at.rstrip("/") + "/")
        return (
            self.system._strip_protocol(location) if inner == location else f"{self.root}/{inner}"
        )

    def new_input(self, location: str) -> Any:
        from pyiceberg.io.fsspec import FsspecInputFile

        return FsspecInputFile(self.path_of(location), self.system)

    def metadata(self, path: str) -> Any:
        from pyiceberg.serializers import FromInputFile

        return FromInputFile.table_metadata(self.new_input(path))


def open_files(found: Files, options: ReadOptions) -> Source:
    with through_library(found.name, FORMATS["iceberg"].title, "iceberg"):
        from pyiceberg.io.pyarrow import schema_to_pyarrow

        folder = _Folder(found.system, found.files[0].path.rsplit("/", 2)[0])
        current = _current_metadata(folder, [file.path for file in found.files], found.name)
        metadata = folder.metadata(current)
        folder.written_at = metadata.location
        tasks = _plan(folder, metadata, found.name)

        nested = schema_to_pyarrow(metadata.schema())
        flat = parts.flat_schema(nested)
        ids = [field_id(fields[-1]) or 0 for fields in parts.leaves(nested)]
        by_id = dict(zip(ids, flat.names, strict=True))
        files = [_file(folder, metadata, task.file, by_id) for task in tasks]
        by_path = _names_without_ids(metadata, by_id)
        snapshot = Snapshot(flat, by_id, by_path, _deleted_rows(folder, tasks))
    notice = f"The Iceberg table was read as {current.rpartition('/')[2]} describes it."
    return ParquetSource(found.with_files(files, notice), snapshot)


def _current_metadata(folder: _Folder, paths: list[str], name: str) -> str:
    """The file with the highest version. Only a catalog knows for sure, so doubt is an error."""
    versions: dict[int, list[str]] = {}
    for path in paths:
        number = re.match(r"v?(\d+)[-.]", path.rpartition("/")[2])
        versions.setdefault(int(number[1]) if number else -1, []).append(path)
    newest = versions[max(versions)]
    # A table that was dropped and made again leaves two histories in one folder.
    repeated = [path for same in versions.values() if len(same) > 1 for path in same]
    probes = {*newest, *versions[min(versions)], *repeated}
    # Version 1 of the format may have no table id, and the library then makes one up.
    described = [folder.metadata(path) for path in probes] if len(probes) > 1 else []
    tables = {each.table_uuid for each in described if "table_uuid" in each.model_fields_set}
    if len(newest) > 1 or len(tables) > 1:
        raise InputError(
            f"{name} is an Iceberg table whose folder does not show which metadata is current. "
            f"Give the path of the {ICEBERG_METADATA} file that its catalog names."
        )
    return newest[0]


def _plan(folder: _Folder, metadata: Any, name: str) -> list[Any]:
    """A task for each current data file, with the delete files that apply to it."""
    from pyiceberg.manifest import FileFormat
    from pyiceberg.table import DataScan

    io: Any = folder
    try:
        tasks = list(DataScan(metadata, io).plan_files())
    except (ValueError, NotImplementedError) as error:
        if "equality delete" not in str(error):
            raise
        raise InputError(
            f"{name} is an Iceberg table with equality delete files, which mixscale cannot apply. "
            "Compact it (rewrite_data_files), or save its rows as Parquet."
        ) from None
    if others := {task.file.file_format.name for task in tasks} - {FileFormat.PARQUET.name}:
        raise InputError(
            f"{name} is an Iceberg table with {' and '.join(sorted(others))} data files, and "
            "mixscale reads only its Parquet ones. Save its rows as Parquet."
        )
    return tasks


def _file(folder: _Folder, metadata: Any, data_file: Any, by_id: dict[int, str]) -> File:
    """With the values of the columns that the file may lack: defaults, and its partition's."""
    from pyiceberg.transforms import IdentityTransform

    schema = metadata.schema()
    values = {name: schema.find_field(number).initial_default for number, name in by_id.items()}
    for at, field in enumerate(metadata.specs()[data_file.spec_id].fields):
        if isinstance(field.transform, IdentityTransform) and field.source_id in by_id:
            values[by_id[field.source_id]] = data_file.partition[at]
    given = {name: value for name, value in values.items() if value is not None}
    path = folder.path_of(data_file.file_path)
    return File(path, redact(path), data_file.file_size_in_bytes, given)


def _names_without_ids(metadata: Any, by_id: dict[int, str]) -> dict[tuple[str, ...], str]:
    """For files that were added to the table as they were: its own mapping of their names."""
    from pyiceberg.table.name_mapping import create_mapping_from_schema

    def paths(fields: Iterable[Any], above: tuple[str, ...]) -> Iterator[tuple[Any, str]]:
        for field in fields:
            for stored in field.names:
                path = (*above, stored.lower())
                if field.field_id in by_id:
                    yield path, by_id[field.field_id]
                yield from paths(field.fields, path)

    return dict(paths(metadata.name_mapping() or create_mapping_from_schema(metadata.schema()), ()))


def _deleted_rows(folder: _Folder, tasks: list[Any]) -> dict[str, np.ndarray]:
    """The positions that delete files remove from each data file."""
    read: dict[str, dict[str, np.ndarray]] = {}
    deleted = {}
    for task in tasks:
        positions = []
        for delete_file in task.delete_files:
            if delete_file.file_path not in read:
                read[delete_file.file_path] = _positions(folder, delete_file)
            positions.append(read[delete_file.file_path].get(task.file.file_path, ()))
        if positions:
            joined = np.concatenate(positions).astype(np.int64)
            deleted[folder.path_of(task.file.file_path)] = np.unique(joined)
    return deleted


def _positions(folder: _Folder, delete_file: Any) -> dict[str, np.ndarray]:
    """The positions that one delete file holds, by data file."""
    kind = delete_file.file_format.name
    if kind != "PARQUET":
        what = "deletion vectors" if kind == "PUFFIN" else f"{kind} delete files"
        raise ValueError(f"its {what} cannot be applied. Compact it, or save its rows as Parquet.")
    content = folder.system.cat_file(folder.path_of(delete_file.file_path))
    table = pq.ParquetFile(pa.BufferReader(content)).read(["file_path", "pos"])
    return {
        path.as_py(): table["pos"].filter(pc.equal(table["file_path"], path)).to_numpy()
        for path in pc.unique(table["file_path"])
    }
