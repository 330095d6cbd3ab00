"""The file of labels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mixscale.data.schema import Schema
from mixscale.data.source import Source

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
