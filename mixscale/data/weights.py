"""A table with an array of row weights beside it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mixscale.data.source import Source
from mixscale.errors import InputError


class WithWeights(Source):
    """A table that also yields an array of weights, under a name that its schema lacks."""

    def __init__(self, source: Source, weights: Any) -> None:
        self._source = source
        self._weights = _as_array(weights, source.n_rows)
        for name in Source.__annotations__:
            setattr(self, name, getattr(source, name))
        self.portable = False  # or every task would carry the whole array
        self.weight = "sample_weight"
        while self.weight in source.schema.names:
            self.weight += "_"

    @property
    def stored_schema(self) -> pa.Schema:
        return self._source.stored_schema

    def boundaries(self) -> Sequence[int] | None:
        return self._source.boundaries()

    def scan(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        if not (own := [name for name in columns if name != self.weight]):
            yield pa.table({self.weight: self._weights[start:stop]})
            return
        for table in self._source.scan(start, stop, own):
            weights = pa.array(self._weights[start : start + table.num_rows])
            yield table.append_column(self.weight, weights).select(list(columns))
            start += table.num_rows


def _as_array(weights: Any, n_rows: int) -> np.ndarray:
    try:
        array = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"sample_weight must be a column's name, or a number for each row: {error}."
        ) from None
    if array.shape not in ((), (n_rows,)):
        raise InputError(f"sample_weight has shape {array.shape}, for {n_rows:,} rows.")
    return np.broadcast_to(array, n_rows)
