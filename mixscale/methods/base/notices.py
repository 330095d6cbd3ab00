"""Warnings about a table, as opposed to a fit: how it was read, and whether it has drifted."""

import inspect
import warnings

import numpy as np

from mixscale.data.drift import Share, new_rows_notices
from mixscale.data.infer.aside import set_aside_notices
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.errors import MixscaleWarning


def warn_of_reading(schema: Schema) -> None:
    """For a caller in Python. The commands print the same things among their notices."""
    described = {column.name for column in schema.described}
    key = {schema.reading.grouping.key} if schema.reading.grouping else set()
    others = [column for column in schema.columns if column.name not in described | key]
    for message in (*set_aside_notices(others), *schema.cautions):
        _warn(message)


def warn_of_drift(
    schema: Schema, shards: Shards, fitted_sizes: np.ndarray | None, sizes: np.ndarray | None
) -> None:
    """One warning for new rows that have been read. The sizes count each cluster's rows."""
    clusters = []
    if sizes is not None and fitted_sizes is not None:
        sizes = np.pad(sizes, (0, len(fitted_sizes) - len(sizes)))
        clusters = [
            Share(f"cluster {at}", "of the rows", (before, schema.n_rows), (now, shards.n_rows))
            for at, (before, now) in enumerate(zip(fitted_sizes, sizes, strict=True))
        ]
    if notices := new_rows_notices(schema, shards.unseen, shards.n_rows, clusters):
        _warn(" ".join(notices))


def _warn(message: str) -> None:
    """Point to the first caller outside the package, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mixscale."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MixscaleWarning, stacklevel=level)
