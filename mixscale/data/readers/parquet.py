"""Parquet files as a source: a small recipe that any worker can stream rows from."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from mixscale.data.readers import parts
from mixscale.data.readers.files import File, Files, open_binary, reading
from mixscale.data.readers.remote import PageCache
from mixscale.data.readers.snapshot import Snapshot
from mixscale.data.source import ORDERED_BY_VALUE, ReadOptions, Source
from mixscale.data.values import is_text_type
from mixscale.errors import InputError

SHARD_FORMAT = {b"mixscale.format": b"shard", b"mixscale.version": b"1"}
FROM_TEXT = b"mixscale.from_text"
INDEX_COLUMN = b"mixscale.index"

_BATCH_CELLS = 1 << 22
_BATCH_ROWS = 1 << 17
_BUFFER_BYTES = 1 << 16
_REMOTE_BUFFER_BYTES = 1 << 22  # for each column; a request to a bucket should be worth its wait
_INT96_UNIT = "us"  # Spark's own; nanoseconds reach only from 1677 to 2262, and then wrap round
_NO_ROWS = np.empty(0, np.int64)
_FOOTER_THREADS = 8
_MOST_PROBES = 32
# Plain text takes over four bytes a value, so text that takes fewer was stored as a dictionary.
_DICTIONARY_BYTES_PER_ROW = 3


class _Footer(NamedTuple):
    """What a file holds. `schema` is flat, and `paths` says where each of its columns is stored."""

    file: File
    schema: pa.Schema
    paths: dict[str, tuple[str, ...]]
    group_rows: list[int]
    text_bytes: Counter[str]


class _Group(NamedTuple):
    """A row group: the number of its file, its own in that file, and the rows that it stores."""

    file: int
    number: int
    start: int
    stop: int


def open_files(found: Files, options: ReadOptions) -> Source:
    return ParquetSource(found)


class ParquetSource(Source):
    """One or many Parquet files, read a batch at a time; as a `snapshot` says, if there is one."""

    portable = True

    def __init__(self, found: Files, snapshot: Snapshot | None = None) -> None:
        if not found.files:
            raise InputError(f"There are no rows in {found.name}.")
        with ThreadPoolExecutor(_FOOTER_THREADS) as pool:
            footers = list(pool.map(partial(_read_footer, found.system, snapshot), found.files))
        # An empty part often has placeholder types.
        footers = [footer for footer in footers if sum(footer.group_rows)] or footers[:1]
        first = footers[0].schema
        stored = _table_schema(footers, snapshot)
        self.name = found.name
        self.typed = FROM_TEXT not in (first.metadata or {})
        marked = [field.name for field in first if INDEX_COLUMN in (field.metadata or {})]
        self.index_columns = (*parts.pandas_index(first), *marked)
        self._system = found.system
        self._pages = None if isinstance(found.system, LocalFileSystem) else PageCache()
        self.rereads_quickly = self._pages is None
        self._files = [footer.file for footer in footers]
        # Files with the same columns share one mapping, which keeps the recipe small.
        shared: dict[Any, dict[str, tuple[str, ...]]] = {}
        self._paths = [shared.setdefault(tuple(f.paths.items()), f.paths) for f in footers]
        self._deleted = snapshot.deleted if snapshot else {}
        self._groups = [
            _Group(at, number, *rows)
            for at, footer in enumerate(footers)
            for number, rows in enumerate(pairwise([0, *accumulate(footer.group_rows)]))
        ]
        sizes = [g.stop - g.start - len(self._deleted_from(g)) for g in self._groups]
        self._edges = [0, *accumulate(sizes)]
        self.n_rows = self._edges[-1]

        file_rows = np.bincount([g.file for g in self._groups], sizes, len(footers)).astype(int)
        present = [[*footer.paths, *footer.file.partition] for footer in footers]
        absences = parts.absence_notices(list(zip(present, file_rows, strict=True)), stored.names)
        self.notices = (*found.notices, *absences)
        partitions = [] if snapshot else [file.partition for file in self._files]
        keys = parts.partition_schema(partitions, stored)
        self._stored = pa.schema([*_with_categories(stored, first), *keys])
        text_bytes = sum((footer.text_bytes for footer in footers), Counter[str]())
        self._as_dictionary = {
            field.name
            for field in stored
            if is_text_type(field.type)
            and text_bytes[field.name] < _DICTIONARY_BYTES_PER_ROW * self.n_rows
        }
        coded = pa.dictionary(pa.int32(), pa.string())
        self.schema = pa.schema(
            field.with_type(coded) if field.name in self._as_dictionary else field
            for field in self._stored
        )

    @property
    def stored_schema(self) -> pa.Schema:
        return self._stored

    def boundaries(self) -> Sequence[int]:
        return self._edges[:-1]

    def reachable(self) -> bool:
        probes = self._files[:: -(-len(self._files) // _MOST_PROBES)]
        try:
            return all(self._system.size(file.path) == file.size for file in probes)
        except Exception:  # each store has errors of its own, as for missing credentials
            return False

    def scan(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        schema = pa.schema(self.schema.field(name) for name in columns)
        by_file: dict[int, list[int]] = {}
        for piece in parts.overlapping(self._edges, start, stop):
            by_file.setdefault(self._groups[piece].file, []).append(piece)
        for at, pieces in by_file.items():
            with reading(self._files[at].name):
                tables = self._read(at, pieces, schema)
                yield from parts.rows_within(tables, self._edges[pieces[0]], start, stop)

    def _read(self, at: int, pieces: list[int], schema: pa.Schema) -> Iterator[pa.Table]:
        file = self._files[at]
        paths = {name: self._paths[at][name] for name in schema.names if name in self._paths[at]}
        dotted = {name: ".".join(path) for name, path in paths.items()}
        size = max(min(_BATCH_ROWS, _BATCH_CELLS // max(len(paths), 1)), 1)
        with open_binary(self._system, file, self._pages) as stream:
            reader = pq.ParquetFile(
                stream,
                read_dictionary=[dotted[name] for name in paths if name in self._as_dictionary],
                buffer_size=_BUFFER_BYTES if self._pages is None else _REMOTE_BUFFER_BYTES,
                pre_buffer=False,
                coerce_int96_timestamp_unit=_INT96_UNIT,
                page_checksum_verification=True,
            )
            wanted = list(dict.fromkeys(dotted.values()))
            for group in map(self._groups.__getitem__, pieces):
                row, deleted = group.start, self._deleted_from(group)
                for batch in reader.iter_batches(size, [group.number], wanted, use_threads=False):
                    stored = pa.table(batch)
                    columns = {name: parts.leaf(stored, path) for name, path in paths.items()}
                    _check_text(columns.values())
                    table = parts.completed(columns, batch.num_rows, file.partition, schema)
                    yield _without_rows(table, deleted - row) if len(deleted) else table
                    row += batch.num_rows
                if row != group.stop:
                    raise InputError(f"{file.name} is damaged, or changed while it was being read.")

    def _deleted_from(self, group: _Group) -> np.ndarray:
        """The positions in its file of a row group's deleted rows."""
        positions = self._deleted.get(self._files[group.file].path, _NO_ROWS)
        return positions[slice(*positions.searchsorted([group.start, group.stop]))]


def _without_rows(table: pa.Table, rows: np.ndarray) -> pa.Table:
    is_kept = np.ones(table.num_rows, bool)
    is_kept[rows[(rows >= 0) & (rows < table.num_rows)]] = False
    return table.filter(is_kept)


def _table_schema(footers: Sequence[_Footer], snapshot: Snapshot | None) -> pa.Schema:
    schemas = [(footer.file.name, footer.schema) for footer in footers]
    if snapshot is None:
        return parts.common_schema(schemas)
    # Lists and maps keep their stored types, as the names inside them may be mapped too.
    nested = [(n, pa.schema(f for f in s if pa.types.is_nested(f.type))) for n, s in schemas]
    kept = parts.common_schema(nested, related=True)
    fields = (kept.field(f.name) if f.name in kept.names else f for f in snapshot.schema)
    return pa.schema({field.name: parts.plain_type(field.type) for field in fields})


def _read_footer(system: Any, snapshot: Snapshot | None, file: File) -> _Footer:
    with reading(file.name), open_binary(system, file) as stream:
        reader = pq.ParquetFile(stream, coerce_int96_timestamp_unit=_INT96_UNIT)
        schema, metadata = reader.schema_arrow, reader.metadata
        if parts.unique_names(schema.names, file.name)[1]:
            raise InputError(f"{file.name} has several columns of one name; rename them.")
        marks = schema.metadata or {}
        if marks.get(b"mixscale.format") == b"shard" and not SHARD_FORMAT.items() <= marks.items():
            raise InputError(f"{file.name} was written by a newer mixscale; upgrade to read it.")
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        if any(group.num_rows < 0 for group in groups) or metadata.num_rows != sum(
            group.num_rows for group in groups
        ):
            raise InputError(f"{file.name} is damaged: its row counts disagree.")

        fields, paths = [], {}
        for field, chain in zip(parts.flat_schema(schema), parts.leaves(schema), strict=True):
            path = tuple(step.name for step in chain)
            if (name := snapshot.name_of(path, field) if snapshot else field.name) is not None:
                fields.append(field.with_name(name))
                paths[name] = path
        text = {".".join(paths[f.name]): f.name for f in fields if is_text_type(f.type)}
        text_bytes: Counter[str] = Counter()
        for at in range(metadata.num_columns if text else 0):
            if (name := text.get(metadata.schema.column(at).path)) is not None:
                text_bytes[name] = sum(g.column(at).total_uncompressed_size for g in groups)
        flat = pa.schema(fields, None if snapshot else schema.metadata)
        return _Footer(file, flat, paths, [group.num_rows for group in groups], text_bytes)


def _with_categories(schema: pa.Schema, written: pa.Schema) -> Iterator[pa.Field]:
    """Parquet returns a category of numbers as plain numbers; pandas' own notes tell them apart."""
    ordered = {
        column.get("field_name"): bool((column.get("metadata") or {}).get("ordered"))
        for column in parts.pandas_metadata(written).get("columns", ())
        if column.get("pandas_type") == "categorical"
    }
    ordered |= {
        field.name: field.metadata[ORDERED_BY_VALUE] == b"1"
        for field in written
        if ORDERED_BY_VALUE in (field.metadata or {})
    }
    for field in schema:
        numbers = pa.types.is_integer(field.type) or pa.types.is_floating(field.type)
        if numbers and field.name in ordered:
            category = pa.dictionary(pa.int32(), field.type, ordered[field.name])
            yield pa.field(field.name, category, metadata={ORDERED_BY_VALUE: b"1"})
        else:
            yield field


def _check_text(columns: Iterable[pa.ChunkedArray]) -> None:
    """The reader trusts a file's text and dictionary indices, which damage can make invalid."""
    for column in columns:
        if is_text_type(column.type):
            column.validate(full=True)
        for chunk in column.chunks if pa.types.is_dictionary(column.type) else ():
            (chunk.dictionary if _points_inside(chunk) else chunk).validate(full=True)


def _points_inside(chunk: pa.DictionaryArray) -> bool:
    """Whether all indices are plainly valid. Arrow's own check takes ten times as long."""
    if chunk.null_count or not len(chunk):
        return False
    indices = chunk.indices.to_numpy()
    return bool(indices.min() >= 0 and int(indices.max()) < len(chunk.dictionary))
