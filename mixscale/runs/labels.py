"""Writing a row of results for each row of a table: labels with identifiers, or an export.

A very large table's Parquet is a folder of parts, which the workers write themselves if they can
reach it. Anything else is one file, which the driver writes a piece at a time.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mixscale.data.blocks import Block
from mixscale.data.export import beside, unclashed, write_labelled
from mixscale.data.readers.parts import conform
from mixscale.data.scan import RowRange
from mixscale.data.source import Source
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels, is_large
from mixscale.engine.table import Table
from mixscale.store.location import Location
from mixscale.store.output import PART_PREFIX, Draft

NAME_COLUMN = "cluster_name"

_METADATA = {"mixscale.format": "labels", "mixscale.version": "1"}
_GROUP_ROWS = 1 << 20

FileWriter = Callable[[Iterable[pa.Table], Path, RowRange], None]


class RowResults(NamedTuple):
    """What is written for each row: its label, its cluster's name, and any `further` columns.

    `further` is a pure function from a block to named arrays; it runs where the blocks are.
    """

    shards: Shards
    labels: Labels
    further: Callable[[Block], Mapping[str, np.ndarray]] | None = None
    names: Sequence[str] | None = None


def write_labels(draft: Draft, name: str, table: Table, results: RowResults) -> np.ndarray:
    """Write `row` (from 0), the results and the identifier columns. Return each label's count."""
    present = set(table.source.schema.names)
    identifiers = [c.name for c in table.schema.columns if c.identifier and c.name in present]
    source = table.source if identifiers else None
    return _write(draft, name, source, results, partial(_write_numbered, source, identifiers))


def write_export(draft: Draft, name: str, table: Table, results: RowResults) -> np.ndarray:
    """Write the whole table with its results, by the name's suffix. Return each label's count."""
    return _write(draft, name, table.source, results, partial(write_labelled, table.source))


def _write(
    draft: Draft, name: str, reads: Source | None, results: RowResults, write: FileWriter
) -> np.ndarray:
    shards, labels, further, names = results
    if further is None:
        shards = shards.for_labels(labels)
    as_table = partial(_as_table, names=names)
    if not is_large(shards.n_rows) or not name.lower().endswith(".parquet"):
        if is_large(shards.n_rows):
            shards.engine.note_driver_work(f"writes {name}", "only Parquet is written in parts")
        pieces: Iterable[pa.Table]
        if isinstance(labels, np.ndarray) and further is None:
            pieces = [as_table(None, labels, None)]
        else:
            pieces = shards.stream(as_table, further, per_row=labels)
        return _write_counting(write, draft / name, RowRange(0, shards.n_rows), pieces)
    folder = draft.shared / name
    write_parts = partial(
        shards.map_ranges, partial(_write_part, write, folder), as_table, further, per_row=labels
    )
    if shards.engine.workers_reach(reads, draft.shared):
        counts = write_parts()
        # A node that took over from a lost one was not checked, and may have used its own disk.
        if len(folder.names(f"{PART_PREFIX}*")) == len(counts):
            return _total(counts)
        shards.engine.note_driver_work(f"writes {name}", "some workers' parts did not arrive")
    return _total(write_parts(on_workers=False))


def result_columns(labels: np.ndarray, names: Sequence[str] | None) -> dict[str, pa.Array]:
    """`cluster`, and its name if there are names."""
    clusters = pa.array(labels, pa.int32())
    if names is None:
        return {"cluster": clusters}
    return {"cluster": clusters, NAME_COLUMN: pa.array(names, pa.string()).take(clusters)}


def _as_table(
    block: Block | None, labels: np.ndarray, further: Callable | None, names: Sequence[str] | None
) -> pa.Table:
    return pa.table({**result_columns(labels, names), **(further(block) if further else {})})


def _write_part(
    write: FileWriter, folder: Location, rows: RowRange, pieces: Iterable[pa.Table]
) -> np.ndarray:
    # Named by its first row, so that the parts sort in row order and a second try replaces one.
    with (folder / f"{PART_PREFIX}{rows.start:015d}.parquet").writing() as path:
        return _write_counting(write, path, rows, pieces)


def _write_counting(
    write: FileWriter, path: Path, rows: RowRange, pieces: Iterable[pa.Table]
) -> np.ndarray:
    counts = []

    def counting() -> Iterator[pa.Table]:
        for piece in pieces:
            counts.append(np.bincount(piece["cluster"].to_numpy()))
            yield piece

    write(counting(), path, rows)
    return _total(counts)


def _total(counts: list[np.ndarray]) -> np.ndarray:
    total = np.zeros(max(map(len, counts)), np.int64)
    for part in counts:
        total[: len(part)] += part
    return total


def _write_numbered(
    source: Source | None,
    identifiers: list[str],
    pieces: Iterable[pa.Table],
    path: Path,
    rows: RowRange,
) -> None:
    def tables() -> Iterator[pa.Table]:
        starts = range(rows.start, rows.stop, _GROUP_ROWS)
        numbers = (pa.table({"row": np.arange(s, min(s + _GROUP_ROWS, rows.stop))}) for s in starts)
        carried = source.read(*rows, _GROUP_ROWS, identifiers) if source else None
        for number, own in beside(numbers, pieces):
            names, columns = ["row", *own.column_names], [*number.columns, *own.columns]
            if source and carried:
                names += unclashed(identifiers, names)
                stored = pa.schema(map(source.stored_schema.field, identifiers))
                columns += conform(next(carried), stored).columns
            yield pa.table(columns, names, metadata=_METADATA)

    first = next(rest := tables())
    # Differences take a bit a row more than a dictionary of clusters, and half the time to write.
    encodings = {
        "use_dictionary": [NAME_COLUMN],
        "column_encoding": dict.fromkeys(("row", "cluster"), "DELTA_BINARY_PACKED"),
    }
    with pq.ParquetWriter(path, first.schema, **encodings) as writer:
        for table in chain([first], rest):
            writer.write_table(table)
