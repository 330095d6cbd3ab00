"""The file of labels, and the column of true classes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mixscale.data.schema import Schema
from mixscale.data.source import Source
from mixscale.data.values import level_name

LABELS_FILE = "labels.parquet"

_METADATA = {"mixscale.format": "labels", "mixscale.version": "1"}
_GROUP_ROWS = 1 << 20


def _identifiers(source: Source, schema: Schema) -> list[str]:
    """The identifier columns that accompany the labels."""
    present = set(source.schema.names)
    return [
        column.name for column in schema.columns if column.identifier and column.name in present
    ]


def write_labels(path: Path, labels: np.ndarray, source: Source, schema: Schema) -> None:
    """Write `row` (from 0), `cluster` and the identifier columns, streamed."""
    identifiers = _identifiers(source, schema)
    fields = [pa.field("row", pa.int64()), pa.field("cluster", pa.int32())]
    for name in identifiers:
        clash = name in ("row", "cluster")
        fields.append(source.schema.field(name).with_name(f"{name}_input" if clash else name))
    layout = pa.schema(fields, _METADATA)
    pieces = source.read(0, len(labels), _GROUP_ROWS, identifiers) if identifiers else None
    encodings = {"use_dictionary": ["cluster"], "column_encoding": {"row": "DELTA_BINARY_PACKED"}}
    with pq.ParquetWriter(path, layout, **encodings) as writer:
        for start in range(0, len(labels), _GROUP_ROWS):
            own = labels[start : start + _GROUP_ROWS]
            others: Sequence[pa.ChunkedArray] = next(pieces).columns if pieces else ()
            rows = np.arange(start, start + len(own))
            writer.write_table(pa.table([rows, own, *others], schema=layout))


def read_classes(source: Source, column: str) -> np.ndarray:
    """A number for each row's class in this column; -1 where it has none."""
    numbers: dict[str | None, int] = {None: -1}
    parts = []
    for table in source.scan(0, source.n_rows, [column]):
        for chunk in table[column].chunks:
            if not pa.types.is_dictionary(chunk.type):
                chunk = chunk.dictionary_encode()
            names = map(level_name, chunk.dictionary.to_pylist())
            known = [numbers.setdefault(name, len(numbers) - 1) for name in names]
            indices = chunk.indices.cast(pa.int32()).fill_null(len(known))
            parts.append(np.array([*known, -1], dtype=np.int32).take(indices.to_numpy()))
    return np.concatenate(parts)
