"""A fit that follows an earlier one: its settings, and which rows changed cluster."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mixscale.data.export import write_csv
from mixscale.data.names import is_identifier_name, is_reference_name
from mixscale.data.schema import Schema
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.registry import load
from mixscale.methods.storage.label_files import LABELS_FILE
from mixscale.runs.table import TableRequest
from mixscale.store.location import Location
from mixscale.store.output import Draft

MOVED_FILE = "moved.csv"

_NOT_ABOUT_COLUMNS = ("n_clusters", "random_state", "engine")
_EXAMPLES = 100


def read_like(request: TableRequest, earlier: str) -> TableRequest:
    """The request, with the earlier model's choices of columns wherever it makes none."""
    model = load(earlier)
    names = [name for name in Clusterer().get_params() if name not in _NOT_ABOUT_COLUMNS]
    given = {name: value for name, value in (request.columns or {}).items() if value is not None}
    columns = {name: getattr(model, name) for name in names} | given
    fitted, reading = model.schema_.reading, request.reading
    if not reading.na:
        reading = replace(reading, na=fitted.na)
    weight = model.schema_.weight if model.schema_.weight in model.schema_.names else None
    return request._replace(columns=columns, reading=reading, weight=request.weight or weight)


def write_moves(folder: Draft, earlier: Location, schema: Schema) -> dict[str, Any] | None:
    """Match the drafted labels with an earlier folder's by their key, and list those that moved.

    Returns the summary's entry; or None, if there is no key or the labels are in parts.
    """
    if not ((earlier / LABELS_FILE).is_file() and (folder / LABELS_FILE).is_file()):
        return None
    with (earlier / LABELS_FILE).open() as file:
        tables = pq.read_table(file), pq.read_table(folder / LABELS_FILE)
    shared = [name for name in _keys(schema) if all(name in t.column_names for t in tables)]
    if (key := next((n for n in shared if all(_is_unique(t[n]) for t in tables)), None)) is None:
        return None
    before, now = (
        pa.table({"key": table[key].cast(pa.string()), when: table["cluster"]}).drop_null()
        for table, when in zip(tables, ("before", "now"), strict=True)
    )
    both = before.join(now, "key", join_type="full outer").sort_by("key")
    old, new = (both[when].fill_null(-1).to_numpy() for when in ("before", "now"))
    # The last row and column, which -1 leads to, count the rows that are new and that have gone.
    counts = np.zeros((max(old.max(), new.max()) + 2,) * 2, np.int64)
    np.add.at(counts, (old, new), 1)
    moved = both.filter((old != new) & (old >= 0) & (new >= 0))
    write_csv(moved.rename_columns([key, "cluster_before", "cluster"]), folder / MOVED_FILE)
    return {
        "key": key,
        "counts": counts[:-1, :-1].tolist(),
        "arrived": counts[-1, :-1].tolist(),
        "left": counts[:-1, -1].tolist(),
        "file": MOVED_FILE,
        "examples": [list(row.values()) for row in moved.slice(0, _EXAMPLES).to_pylist()],
    }


def _keys(schema: Schema) -> list[str]:
    """The identifiers, likeliest first. One that only numbers a file's rows matches nothing."""
    if schema.reading.grouping is not None:
        return [schema.reading.grouping.key]
    identifiers = [column for column in schema.columns if column.identifier]
    named = [c for c in identifiers if is_identifier_name(c.name) or is_reference_name(c.name)]
    others = [
        c for c in identifiers if "numbers the rows" not in c.reason and "index" not in c.reason
    ]
    return [column.name for column in (*named, *others)]


def _is_unique(values: pa.ChunkedArray) -> bool:
    present = values.drop_null()
    return 0 < len(present) == len(present.unique())
