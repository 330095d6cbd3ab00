"""The encoded form of a table: what kernels see. Depends on NumPy alone."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

MISSING = -1
"""The code of a missing or unseen level. A missing number is NaN."""

_MIN_BLOCK_ROWS = 1024  # these four fix the order of sums, and so the last digits of results
_MAX_BLOCK_ROWS = 65_536
_MAX_BLOCK_CELLS = 1 << 22  # 16 MB of numbers
_PREFERRED_BLOCKS = 16  # enough to keep a laptop's cores busy
# Caps on the memory of a stretch. They change no result.
_STRETCH_BLOCKS, _STRETCH_ROWS, _STRETCH_CELLS = 4, 1 << 17, 1 << 23


class Block(NamedTuple):
    """Consecutive encoded rows. Both arrays are C-contiguous and writable; never modify them.

    Attributes
    ----------
    numeric : float32 array of shape (n_rows, n_numeric)
        Standardised to mean 0 and variance 1 over the fitted table; NaN where missing. Ordinal
        columns are among them, unless the method asks for their codes.
    codes : int16 array of shape (n_rows, n_categorical)
        Level numbers; `MISSING` where missing. Nominal levels are numbered from the most frequent
        (ties by first appearance), so renaming levels changes no code. Ordinal levels are
        numbered from the lowest.
    start : int
        The row number, in the whole table, of the first row.
    weights : float64 array of shape (n_rows,), or None
        How many rows each row counts as. The lightest positive weight of the table is 1.
    outlying : float32 array of shape (n_rows,), or None
        The squared distance by which a row's wild cells lay outside their columns' ranges. Only
        scores of unusualness read it, as `numeric` no longer shows those cells.
    """

    numeric: np.ndarray
    codes: np.ndarray
    start: int = 0
    weights: np.ndarray | None = None
    outlying: np.ndarray | None = None

    @property
    def n_rows(self) -> int:
        return len(self.numeric)

    @property
    def stop(self) -> int:
        return self.start + self.n_rows

    def take(self, rows: np.ndarray | slice) -> "Block":
        """The rows at these positions within the block, as a table of their own."""
        weights = None if self.weights is None else self.weights[rows]
        outlying = None if self.outlying is None else self.outlying[rows]
        return Block(_rows_of(self.numeric, rows), _rows_of(self.codes, rows), 0, weights, outlying)

    def only(self, numeric: np.ndarray, categorical: np.ndarray) -> "Block":
        """The rows with the columns in these two masks."""
        if numeric.all() and categorical.all():
            return self
        return self._replace(
            numeric=self.numeric.compress(numeric, 1), codes=self.codes.compress(categorical, 1)
        )

    def split(self, size: int) -> list["Block"]:
        """Views of `size` rows each."""
        return [
            self.take(slice(at, at + size))._replace(start=self.start + at)
            for at in range(0, self.n_rows, size)
        ]


def _rows_of(cells: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    # For row numbers, `take` is several times quicker than indexing.
    if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
        return cells.take(rows, axis=0)
    return cells[rows]


class Layout(NamedTuple):
    """What the columns of a `Block` are.

    Attributes
    ----------
    numeric_names : tuple of str
        The table column behind each numeric column. A cyclic column fills two: cosine, sine.
    categorical_names : tuple of str
    n_levels : int64 array of shape (n_categorical,)
    ordinal : bool array of shape (n_categorical,)
    low, high : float64 arrays of shape (n_numeric,)
        The range of each numeric column in the fitted table, in encoded units.
    weighted : bool
        Whether the blocks have row weights.
    roles : mapping of str to str
        `Column.role` by name, for the columns that have one.
    """

    numeric_names: tuple[str, ...]
    categorical_names: tuple[str, ...]
    n_levels: np.ndarray
    ordinal: np.ndarray
    low: np.ndarray
    high: np.ndarray
    weighted: bool = False
    roles: Mapping[str, str] = {}

    @property
    def n_numeric(self) -> int:
        return len(self.numeric_names)

    @property
    def n_categorical(self) -> int:
        return len(self.categorical_names)

    @property
    def n_columns(self) -> int:
        return self.n_numeric + self.n_categorical

    @property
    def offsets(self) -> np.ndarray:
        """Where each column's levels begin when all are laid end to end; the total comes last."""
        return np.concatenate(([0], np.cumsum(self.n_levels))).astype(np.int64)

    @property
    def level_owners(self) -> np.ndarray:
        """The categorical column of each level, when all levels are laid end to end."""
        return np.repeat(np.arange(self.n_categorical), self.n_levels)

    def column_totals(self, level_counts: np.ndarray) -> np.ndarray:
        """Sum the last axis over each column's levels."""
        if not self.n_categorical:
            return level_counts
        return np.add.reduceat(level_counts, self.offsets[:-1], axis=-1)

    @property
    def row_bytes(self) -> int:
        return 4 * self.n_numeric + 2 * self.n_categorical + 8 * self.weighted

    def only(self, numeric: np.ndarray, categorical: np.ndarray) -> "Layout":
        """The layout of the columns in these two masks."""
        return Layout(
            tuple(compress(self.numeric_names, numeric)),
            tuple(compress(self.categorical_names, categorical)),
            self.n_levels[categorical],
            self.ordinal[categorical],
            self.low[numeric],
            self.high[numeric],
            self.weighted,
            self.roles,
        )


def block_rows(n_rows: int, n_columns: int) -> int:
    """Rows per block. It depends on the table's shape alone, never on the machine or the files."""
    wanted = min(-(-n_rows // _PREFERRED_BLOCKS), _MAX_BLOCK_CELLS // max(n_columns, 1))
    return min(max(wanted, _MIN_BLOCK_ROWS), _MAX_BLOCK_ROWS)


def stretch_rows(size: int, n_columns: int) -> int:
    """How many rows to read at a time, in whole blocks of `size`.

    NumPy gives up the GIL for each operation on a column. Handing it over takes longer than an
    operation on one block does, which would make two threads slower than one.
    """
    most = min(_STRETCH_ROWS, _STRETCH_CELLS // max(n_columns, 1))
    return size * min(max(most // size, 1), _STRETCH_BLOCKS)


def concatenate(blocks: Sequence[Block]) -> Block:
    """Join blocks into a table of their own."""
    weights = [block.weights for block in blocks if block.weights is not None]
    return Block(
        np.concatenate([block.numeric for block in blocks]),
        np.concatenate([block.codes for block in blocks]),
        weights=np.concatenate(weights) if weights else None,
    )
