"""Finding the columns that cannot carry clusters: those with one mode and no tie to any other."""

import numpy as np
from scipy.stats import chi2

from mixscale.data.blocks import Block
from mixscale.stats.modes import has_second_mode

_FALSE_ALARMS = 0.05  # the chance that some pure noise column is kept; the usual level
_MAX_BINS = 8  # enough to see a ring in two columns
_SURE_ROWS = 640  # from here on the test has all its bins
_FEW_COLUMNS = 10  # a convention; regrouping copes with the 8 of Brink's experiment III
_ROWS_PER_CELL = 10  # twice the usual minimum for a chi-squared test
_MAX_INDICATORS = 4000  # bins of all columns together; a cost cap


def informative_columns(rows: Block, smooth: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Which of the `allowed` columns depend on another, or have two modes; all, if none does.

    Columns that share clusters are dependent, whatever the clusters' shape. `smooth` holds the
    dithered numbers.
    """
    n_bins = min(int((rows.n_rows / _ROWS_PER_CELL) ** 0.5), _MAX_BINS)
    n_bins = min(n_bins, _MAX_INDICATORS // allowed.sum())
    if n_bins < 2 or allowed.sum() < 3:
        return allowed
    binned = [_bin_numbers(column, n_bins) for column in rows.numeric.T]
    binned += [_bin_levels(codes, n_bins) for codes in rows.codes.T]
    kept = np.zeros(len(allowed), bool)
    kept[allowed] = _dependent([binned[column] for column in np.flatnonzero(allowed)])
    for column in np.flatnonzero((allowed & ~kept)[: smooth.shape[1]]):
        kept[column] = has_second_mode(smooth[:, column])
    # A small table can hide a real tie, and a few noise columns do it little harm.
    few = (allowed & ~kept).sum() <= max(kept.sum(), _FEW_COLUMNS)
    unsure = rows.n_rows < _SURE_ROWS and few
    return allowed if unsure or not kept.any() else kept


def _bin_numbers(values: np.ndarray, n_bins: int) -> np.ndarray:
    """Bins of equal count, and -1 for a missing value."""
    present = ~np.isnan(values)
    if not present.any():
        return np.full(len(values), -1)
    edges = np.quantile(values[present], np.arange(1, n_bins) / n_bins, method="lower")
    top = values[present].max()
    return np.where(
        present, np.searchsorted(edges, values) + (values == edges[-1]) * (values == top), -1
    )


def _bin_levels(codes: np.ndarray, n_bins: int) -> np.ndarray:
    """The commonest levels keep a bin each, and the rest share those bins in turn."""
    ranks = np.argsort(np.argsort(-np.bincount(codes + 1)[1:], kind="stable"))
    return np.append(ranks % (2 * n_bins), -1)[codes]


def _dependent(binned: list[np.ndarray]) -> np.ndarray:
    """Pearson's test of each column against each other one, and against all of them together."""
    parts = [bins[:, None] == np.unique(bins[bins >= 0]) for bins in binned]
    parts = [part if part.size else np.zeros((len(part), 1), bool) for part in parts]
    widths = np.array([part.shape[1] for part in parts])
    starts, owners = np.cumsum(widths) - widths, np.repeat(np.arange(len(parts)), widths)
    indicators = np.hstack(parts).astype(np.float32)
    counts = (indicators.T @ indicators).astype(np.float64)  # whole numbers, so exact
    margins = np.add.reduceat(counts, starts, axis=1)
    shared = np.add.reduceat(margins, starts, axis=0)
    expected = margins[:, owners] * margins[:, owners].T / np.maximum(shared, 1)[owners][:, owners]
    cells = (counts - expected) ** 2 / np.maximum(expected, 1)  # a rare cell proves nothing
    statistics = np.add.reduceat(np.add.reduceat(cells, starts, axis=1), starts, axis=0)
    freedom = np.maximum(np.outer(widths - 1, widths - 1), 1)
    np.fill_diagonal(statistics, 0)
    np.fill_diagonal(freedom, 0)
    level = _FALSE_ALARMS / len(parts)
    singly = chi2.sf(statistics, np.maximum(freedom, 1)).min(axis=1) < level / len(parts)
    return singly | (chi2.sf(statistics.sum(axis=1), freedom.sum(axis=1)) < level)
