"""The labels of a very large fit, which lie beside its model file and are read on demand."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mixscale.engine.deferred import Chunks
from mixscale.errors import InputError
from mixscale.store.location import Location
from mixscale.store.output import PART_PREFIX

LABELS_FILE = "labels.parquet"


def labels_in(folder: Location, counts: Sequence[int]) -> Chunks:
    """A reader of the labels in an output folder. `counts` has the number of rows with each."""
    return partial(_read, Location(folder.path) if folder.on_disk else folder, list(counts))


def _read(folder: Location, counts: list[int]) -> Iterator[np.ndarray]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    parts = folder / LABELS_FILE
    left = np.array(counts)
    for name in parts.names(f"{PART_PREFIX}*") if parts.is_folder() else ():
        try:
            with (parts / name).open() as file:
                labels = pq.ParquetFile(file).read(["cluster"])["cluster"].to_numpy()
        except (pa.ArrowException, OSError, KeyError):
            break
        left -= np.bincount(labels, minlength=len(left))[: len(left)]
        if labels.max() >= len(left) or left.min() < 0:
            break
        yield labels
    else:
        if not left.any():
            return
    raise InputError(
        f"The labels of this model were in {parts}, which is gone or has changed. "
        "Its `predict` gives the labels of a table again."
    )
