"""Cells that list several options, as a column of 0 and 1 for each option."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.column import Column
from mixscale.data.levels import LevelIndex

JOINER = "\x1f"  # stands between the items of a column whose type is a list


def write_options(column: Column, cells: pa.ChunkedArray, out: np.ndarray) -> int:
    """Fill `out`, of shape (n_options, n_rows), with 0 and 1; count cells with unknown options."""
    texts = cells_as_text(cells).fill_null("").combine_chunks().dictionary_encode()
    index = LevelIndex(column.levels)
    ticked = np.zeros((len(out) + 1, len(texts.dictionary)), dtype=np.int16)
    for at, cell in enumerate(texts.dictionary.to_pylist()):
        for item in items_of(cell, column.separator or JOINER):
            ticked[-1 if (code := index.find(item)) is None else code, at] = 1
    ticked = ticked[:, texts.indices.to_numpy()]
    out[:] = ticked[:-1]
    return int(ticked[-1].sum())


def is_list_type(column_type: pa.DataType) -> bool:
    return pa.types.is_list(column_type) or pa.types.is_large_list(column_type)


def cells_as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_list_type(cells.type):
        return pc.binary_join(cells.cast(pa.list_(pa.string())), JOINER)
    return cells.cast(pa.string())


def items_of(cell: str, separator: str) -> Sequence[str]:
    """The distinct items of a cell. A separator inside brackets belongs to its item."""
    parts = re.split(rf"{JOINER}|{re.escape(separator)}(?![^()]{{0,200}}\))", cell)
    items = dict.fromkeys(part.strip(" \t\r[]'\"") for part in parts)
    return [item for item in items if item]
