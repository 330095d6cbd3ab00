"""Whether values along a line have a second mode."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

_WIDTHS = np.array([2, 4, 8, 13])  # of the windows, in bins: narrow for many rows, wide for few
_COLUMN_BINS = 72  # over the range of one column


class Valley(NamedTuple):
    """The thinnest place between two groups.

    Attributes
    ----------
    evidence : float
        Against a flat density, in standard deviations.
    depth : float
        From 0 to 1: the share by which the density falls from the lower peak, less its error.
    distance : float
        Between the groups' centres, in their own standard deviations.
    looseness : float
        The smaller group's variance, over all columns, as a multiple of the larger one's.
    n_rows : tuple of int
        In the smaller group, and in the larger.
    """

    evidence: float = 0.0
    depth: float = 0.0
    distance: float = 0.0
    looseness: float = 1.0
    n_rows: tuple[int, int] = (0, 0)


def valley_in_column(values: np.ndarray, weights: np.ndarray) -> Valley:
    """The thinnest place among one column's values, whose steps must have been blurred."""
    present = ~np.isnan(values)
    if not present.any():
        return Valley()
    return thinnest(np.histogram(values[present], _COLUMN_BINS, weights=weights[present])[0], 0)


def thinnest(counts: np.ndarray, margin: int) -> Valley:
    """Compare each window, but those in the margins, with the fullest on either side of it."""
    totals, n_bins = np.append(0.0, counts.cumsum()), len(counts)
    edges, widths = np.arange(n_bins + 1), _WIDTHS[:, None]
    before = np.maximum.accumulate(totals - totals[(edges - widths).clip(0)], axis=1)
    after = totals[(edges + widths).clip(max=n_bins)] - totals
    after = np.maximum.accumulate(after[:, ::-1], axis=1)[:, ::-1]
    which, starts = np.nonzero((edges >= margin) & (edges + widths <= n_bins - margin))
    width = _WIDTHS[which]
    inside = (totals[starts + width] - totals[starts]).clip(0)
    peaks = np.stack([before[:, starts], after[:, starts + width]]).clip(0)  # side, width, window
    # The likelihood ratio of two Poisson counts, against one rate for both windows.
    rate = (peaks + inside) / (widths + width) + 1e-12
    ratio = xlogy(peaks, peaks / (rate * widths)) + xlogy(inside, inside / (rate * width))
    evidence = np.sqrt(2 * ratio.clip(0)) * (peaks * width > inside * widths)
    height = ((peaks - np.sqrt(peaks)) / widths).max(axis=1).min(axis=0)
    depth = 1 - (inside + np.sqrt(inside + 0.25)) / width / height.clip(1e-12)
    return Valley(float(evidence.max(axis=1).min(axis=0).max()), max(float(depth.max()), 0.0))
