"""Which rows the search sees, and in what order."""

import numpy as np

from mixscale.data.blocks import Block
from mixscale.stats.relevance import FEW_LEVELS


def shuffled_by_content(rows: Block, rng: np.random.Generator) -> Block:
    """The rows in a random order that follows from their values, and not from their old order.

    A cell stands for its rank, or for its level's count. So the order is also the same for any
    units, level names and order of the columns.
    """
    numbers = [*rows.numeric.T] if rows.weights is None else [*rows.numeric.T, rows.weights]
    cells = [np.searchsorted(np.sort(column), column) for column in numbers]
    keys = sum(map(_hashed, cells), np.zeros(rows.n_rows, np.uint64))
    for codes in rows.codes.T + 1:
        cells.append(codes)
        keys += _hashed(rows.n_rows + np.bincount(codes)[codes])

    # Levels that are equally common are told apart by the rows that have them.
    tie_breaks = np.zeros(rows.n_rows, np.uint64)
    for column in cells:
        totals = np.zeros(column.max() + 1, np.uint64)
        np.add.at(totals, column, keys)
        tie_breaks += _hashed(totals[column])
    order = np.lexsort((tie_breaks, keys))

    # Copies of a row are numbered, so that they do not stay together.
    keys = keys[order]
    copy_numbers = np.arange(rows.n_rows) - np.searchsorted(keys, keys)
    places = _hashed(keys + _hashed(copy_numbers + rng.integers(1 << 62)))
    return rows.take(order[np.argsort(places, kind="stable")])


def without_copies(rows: Block) -> Block:
    """Each row once, if its measurements are too fine to recur by chance.

    Answers on short scales do recur, and their counts are the evidence for latent classes. A row's
    expected number of twins is n_rows times the product of its measurements' frequencies.
    """
    log_twins = np.full(rows.n_rows, np.log(rows.n_rows))
    for column in rows.numeric.T:
        values, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(values) > FEW_LEVELS:
            log_twins += np.log(counts[places] / rows.n_rows) * ~np.isnan(column)
    cells = np.hstack([np.nan_to_num(rows.numeric, nan=np.inf), rows.codes])
    whole_rows = np.ascontiguousarray(cells).view(f"V{cells.itemsize * cells.shape[1]}").ravel()
    stays = log_twins > 0
    stays[np.unique(whole_rows, return_index=True)[1]] = True
    return rows if stays.all() else rows.take(np.flatnonzero(stays))


def _hashed(keys: np.ndarray) -> np.ndarray:
    """The SplitMix64 mixing function (Steele, Lea and Flood, 2014) of each integer."""
    mixed = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
