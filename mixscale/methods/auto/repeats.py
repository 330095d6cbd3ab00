"""Values that many rows share. They part rows sharply, yet say little of natural groups."""

from collections.abc import Iterator

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.methods.auto.constants import NEARLY_ALL, ROWS_PER_CLUSTER
from mixscale.stats.relevance import FEW_LEVELS


class Repeats:
    """Each cell's value as a number that equal cells share, and what kind of column it is in.

    Attributes
    ----------
    measured, listed : bool arrays of shape (n_columns,)
        Whether a column has many values; and whether they repeat as the prices of a list do.
    """

    def __init__(self, rows: Block, layout: Layout) -> None:
        self.names = layout.numeric_names + layout.categorical_names
        self.measured, self.listed = np.zeros((2, layout.n_columns), bool)
        self.cells = np.empty((rows.n_rows, layout.n_columns), np.int32)
        self.cells[:, layout.n_numeric :] = rows.codes
        for at, column in enumerate(rows.numeric.T):
            values, places, counts = np.unique(column, return_inverse=True, return_counts=True)
            self.cells[:, at] = np.where(np.isnan(column), -1, places)
            present = ~np.isnan(values)
            self.measured[at] = present.sum() > FEW_LEVELS
            self.listed[at] = self.measured[at] and _is_list(values[present], counts[present])

    def suspects(self, first: np.ndarray, second: np.ndarray) -> Iterator[np.ndarray]:
        """Masks of the columns without which a valley between these rows must still show."""
        one, other = self._fixed(first), self._fixed(second)
        # A short scale or a category that is fixed on both sides is one step, which jitter fills.
        steps = one & other & ~self.measured
        for mask in (one & ~steps, other & ~steps, self.listed):
            if mask.any():
                yield mask

    def once(self, rows: np.ndarray) -> np.ndarray:
        """One of these rows for each combination of listed values."""
        return rows[np.unique(self.cells[rows][:, self.listed], axis=0, return_index=True)[1]]

    def most_different(self, first: np.ndarray, second: np.ndarray, among: np.ndarray) -> str:
        """The column in the mask whose values two sets of rows share least."""

        def overlap(column: int) -> float:
            one, other = (self.cells[rows, column] for rows in (first, second))
            shares = [
                np.bincount(cells + 1, minlength=self.cells[:, column].max() + 2) / len(cells)
                for cells in (one, other)
            ]
            return float(np.minimum(*shares).sum())

        return self.names[min(np.flatnonzero(among).tolist(), key=overlap)]

    def _fixed(self, rows: np.ndarray) -> np.ndarray:
        """The columns in which nearly all of these rows have one value, or have none."""
        cells = self.cells[rows[: 4 * ROWS_PER_CLUSTER]]  # they are in random order
        medians = np.partition(cells, len(cells) // 2, axis=0)[len(cells) // 2]
        return (cells == medians).mean(axis=0) >= NEARLY_ALL


def _is_list(values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether most rows repeat a value that rounding does not explain.

    Rounding leaves even steps, on a log scale too. Of values at random, two in three lie over
    twice as far from one neighbour as from the other.
    """
    steps = np.diff(values)
    uneven = np.maximum(steps[1:], steps[:-1]) > 2.1 * np.minimum(steps[1:], steps[:-1])
    repeats = counts[1:-1] - 1
    return bool(repeats @ uneven > counts.sum() / 3)
