"""A column's Arrow cells as numbers or as level codes, the same way in every pass."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.blocks import MISSING
from mixscale.data.column import BLANK, Column
from mixscale.data.levels import LevelIndex, is_no_answer
from mixscale.data.notation import Notation, as_written_numbers
from mixscale.data.times import as_time_numbers
from mixscale.data.values import as_number, as_numbers, is_marker, level_name

_UNSEEN = -2


def read_numbers(column: Column, cells: pa.ChunkedArray, origin: str, first_row: int) -> np.ndarray:
    """Float64 values in original units, NaN where missing. Do not modify them."""
    if column.unit is not None:
        return as_time_numbers(column, cells, origin, first_row)
    if column.notation is not None:
        notation = Notation(*column.notation)
        values = as_written_numbers(cells, notation, column.name, origin, first_row)
    else:
        values = as_numbers(cells, column.name, origin, first_row)
    for code in column.missing_codes:
        values = np.where(values == code, np.nan, values)
    return values


class LevelCoder:
    """Gives the cells of a column with levels their codes."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._index = LevelIndex(column.levels)
        self._dictionary: pa.Array | None = None
        self._codes = np.empty(0, np.int16)

    def write(self, cells: pa.ChunkedArray, out: np.ndarray) -> int:
        """Fill `out` with level codes; return how many cells hold an unknown level."""
        n_unseen = at = 0
        for chunk in cells.chunks:
            if not pa.types.is_dictionary(chunk.type):
                chunk = chunk.dictionary_encode()
            known = self._codes_of(chunk.dictionary)
            indices = chunk.indices
            if indices.null_count:
                indices = indices.cast(pa.int32()).fill_null(len(known) - 1)
            codes = pc.take(known, indices).to_numpy()  # NumPy would first widen the indices
            if known.min() == _UNSEEN:
                n_unseen += int(np.count_nonzero(codes == _UNSEEN))
                codes = np.maximum(codes, MISSING)
            out[at : at + len(chunk)] = codes
            at += len(chunk)
        return n_unseen

    def _codes_of(self, dictionary: pa.Array) -> np.ndarray:
        """The code of each entry, and last of an empty cell. Blocks often share a dictionary."""
        if self._dictionary is None or not dictionary.equals(self._dictionary):
            names = [*map(level_name, dictionary.to_pylist()), None]
            self._dictionary = dictionary
            self._codes = np.array([self._code(name) for name in names], dtype=np.int16)
        return self._codes

    def _code(self, name: str | None) -> int:
        if name is None:
            return self._column.levels.index(BLANK) if self._column.tick_box else MISSING
        if (code := self._index.find(name)) is not None:
            return code
        is_gap = is_marker(name) or (self._column.kind == "ordinal" and is_no_answer(name))
        is_code = as_number(name) in self._column.missing_codes
        return MISSING if is_gap or is_code else _UNSEEN
