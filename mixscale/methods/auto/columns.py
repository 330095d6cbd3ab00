"""The columns that take part, and how they are recoded for the mixture."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import MISSING, Block, Layout
from mixscale.methods.storage.shapes import Indices, Shapes


class Columns(NamedTuple):
    """It is stored field by field. Three steps recode a block, and then columns are picked.

    Attributes
    ----------
    numeric, categorical : int arrays
        The places of the columns that take part. Flags follow the block's categorical columns:
        those of the spikes, then those of the gaps.
    spiked, spikes : arrays
        Numeric columns with an end value that many rows share, such as the zeros among amounts;
        and that value. Whether a row has it becomes a flag, and its number then counts as missing.
    gapped : int array or None
        Columns, counting the numeric ones first, with a flag for whether the value is missing.
    last_levels : int16 array or None
        For each of the block's categorical columns, the level into which all rarer ones are pooled.
    """

    numeric: np.ndarray
    categorical: np.ndarray
    spiked: np.ndarray
    spikes: np.ndarray
    gapped: np.ndarray | None = None
    last_levels: np.ndarray | None = None

    def of(self, block: Block) -> Block:
        numeric, codes, flags = block.numeric, block.codes, []
        if len(self.spiked):
            numeric, values = numeric.copy(), numeric[:, self.spiked]
            numeric[:, self.spiked] = np.where(values == self.spikes, np.nan, values)
            flags.append(np.where(np.isnan(values), MISSING, values == self.spikes))
        if self.gapped is not None:
            flags.append(is_missing(block)[:, self.gapped])
        if self.last_levels is not None:
            codes = np.minimum(codes, self.last_levels)
        if flags:
            codes = np.hstack([codes, *flags], dtype=codes.dtype, casting="unsafe")
        return block._replace(
            numeric=numeric.take(self.numeric, 1), codes=codes.take(self.categorical, 1)
        )

    def layout(self, whole: Layout) -> Layout:
        every = whole.numeric_names + whole.categorical_names
        flagged = [every[at] for at in (*self.spiked, *self._gapped)]
        names = (*whole.categorical_names, *flagged)
        n_levels = whole.n_levels if self.last_levels is None else self.last_levels + np.int64(1)
        return whole._replace(
            numeric_names=tuple(whole.numeric_names[at] for at in self.numeric),
            categorical_names=tuple(names[at] for at in self.categorical),
            n_levels=np.append(n_levels, np.full(len(flagged), 2))[self.categorical],
            ordinal=np.append(whole.ordinal, np.zeros(len(flagged), bool))[self.categorical],
            low=whole.low[self.numeric],
            high=whole.high[self.numeric],
        )

    def shapes(self, whole: Layout) -> Shapes:
        n_flags = len(self.spiked) + len(self._gapped)
        expected: Shapes = {
            "numeric": Indices((None,), whole.n_numeric),
            "categorical": Indices((None,), whole.n_categorical + n_flags),
            "spiked": Indices((None,), whole.n_numeric),
            "spikes": self.spiked.shape,
        }
        if self.gapped is not None:
            expected["gapped"] = Indices((None,), whole.n_columns)
        if self.last_levels is not None:
            expected["last_levels"] = Indices((whole.n_categorical,), int(whole.n_levels.max()))
        return expected

    @property
    def _gapped(self) -> np.ndarray:
        return np.empty(0, int) if self.gapped is None else self.gapped


def is_missing(block: Block) -> np.ndarray:
    """A mask of shape (n_rows, n_columns), with the numeric columns first."""
    return np.hstack([np.isnan(block.numeric), block.codes < 0])
