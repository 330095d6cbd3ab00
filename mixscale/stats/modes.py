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
    """The thinnest place in the histogram of one column.

    Parameters
    ----------
    values : array of shape (n_rows,)
        NaN where missing. Ties must have been jittered, or each step would pass for a valley.
    weights : array of shape (n_rows,)
        How many rows each counts as.
    """
    present = ~np.isnan(values)
    if not present.any():
        return Valley()
    counts, _ = np.histogram(values[present], _COLUMN_BINS, weights=weights[present])
    return thinnest(counts, 0)


def thinnest(counts: np.ndarray, margin: int) -> Valley:
    """Compare each window of bins with the fullest window on either side of it.

    Under one mode, no window has a lower density than a window on each side. Take counts as
    Poisson: a window of w bins holds x rows, and a peak of v bins holds y. With the common rate
    r = (x + y) / (w + v), the signed root of the likelihood ratio (Wilks, 1938) is

        z = sqrt(2 [x log(x / (r w)) + y log(y / (r v))])   if y / v > x / w, and else 0.

    A window scores the lesser of its two sides' best z, and `evidence` is the best window's score.
    It is a maximum over many windows, so it needs a higher threshold than one normal deviate.

    Parameters
    ----------
    counts : array of shape (n_bins,)
        A histogram with bins of equal width.
    margin : int
        So many bins at each end may be part of a peak, but not of a valley.
    """
    n_bins = len(counts)
    totals = np.append(0.0, counts.cumsum())
    edges = np.arange(n_bins + 1)
    widths = _WIDTHS[:, None]

    # The fullest window of each width that ends by, or starts from, each edge: (width, edge).
    ending_at = totals - totals[(edges - widths).clip(0)]
    starting_at = totals[(edges + widths).clip(max=n_bins)] - totals
    fullest_before = np.maximum.accumulate(ending_at, axis=1)
    fullest_after = np.maximum.accumulate(starting_at[:, ::-1], axis=1)[:, ::-1]

    # Each candidate valley, and the peaks beside it: (side, peak's width, valley).
    which, starts = np.nonzero((edges >= margin) & (edges + widths <= n_bins - margin))
    width = _WIDTHS[which]
    inside = (totals[starts + width] - totals[starts]).clip(0)
    peaks = np.stack([fullest_before[:, starts], fullest_after[:, starts + width]]).clip(0)

    rate = (peaks + inside) / (widths + width) + 1e-12
    peak_terms = xlogy(peaks, peaks / (rate * widths))
    valley_terms = xlogy(inside, inside / (rate * width))
    is_lower = peaks * width > inside * widths
    z_scores = np.sqrt(2 * (peak_terms + valley_terms).clip(0)) * is_lower
    z_score = z_scores.max(axis=1).min(axis=0).max()

    # Each count is moved a standard error towards the other, so that chance adds no depth.
    height = ((peaks - np.sqrt(peaks)) / widths).max(axis=1).min(axis=0)
    floor = (inside + np.sqrt(inside + 0.25)) / width
    depth = (1 - floor / height.clip(1e-12)).max()
    return Valley(float(z_score), max(float(depth), 0.0))
