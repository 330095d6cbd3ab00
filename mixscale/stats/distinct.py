"""Counting distinct rows, only as far as is needed."""

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import Shards


def count_distinct_rows(shards: Shards, enough: int) -> int:
    """The number of distinct rows that have any weight, or `enough` if there are that many."""
    if enough <= shards.n_rows:
        head = shards.take(np.arange(min(shards.n_rows, 2 * enough + 16)))
        if len(_distinct(head, enough)) == enough:
            return enough
    return min(len(set().union(*shards.map(_distinct, enough))), enough)


def _distinct(block: Block, enough: int) -> set[bytes]:
    if block.weights is not None:
        block = block.take(np.flatnonzero(block.weights))
    # Equal values must have equal bytes: one NaN, and no negative zero.
    numeric = np.where(np.isnan(block.numeric), np.float32(np.nan), block.numeric + np.float32(0))
    cells = np.hstack([numeric.view(np.uint8), block.codes.view(np.uint8)])
    rows = np.ascontiguousarray(cells).view(f"V{cells.shape[1]}").ravel()
    return set(np.unique(rows)[:enough].tolist())
