"""Whether values along a line have a second mode.

`thinnest` is the test to use. Two others remain, because it did worse in their place (mean ARI over
five seeds, where a loss of 0.02 on any design rules a merge out):

- `valley_between`, for the test of separation. KAMILA without k lost 0.03 on heavy tails.
- `valley_depths`, for SparseMCC. That lost 0.03 on rings, though it gained 0.38 on a lone column
  with two modes in 200 rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, xlogy

from mixscale.engine.seeds import stream
from mixscale.stats.ties import jitter_ties, tie_probabilities

_WIDTHS = np.array([2, 4, 8, 13])  # of the windows, in bins: narrow for many rows, wide for few
_COLUMN_BINS = 72  # over the range of one column
_SECOND_MODE = 4.0  # the z-score from which a column has one; AutoCluster's, above flat columns'

_BINS_BETWEEN = 32  # with the next, valleys from 1/32 to 1/4 of the range are looked for
_WIDTHS_BETWEEN = (1, 2, 4, 8)

_N_SLICES = 16  # quantile slices in the test for two modes, so a mode needs 1/16 of the rows
_LEAST_SLICE = 5  # rows in a slice; the usual least count for a cell
_LEAST_VALUES = 8  # a column with no more distinct values is not tested for modes; a heuristic
_MOST_TIES = 0.16  # nor is one whose ties imply a coarser resolution, in deviations; a heuristic


class Valley(NamedTuple):
    """The thinnest place between two groups.

    Attributes
    ----------
    z_score : float
        Against a flat density, in standard deviations.
    depth : float
        From 0 to 1: the share by which the density falls from the lower peak, less its error.
    distance : float
        Between the groups' centres, in their own standard deviations.
    variance_ratio : float
        The smaller group's variance, over all columns, as a multiple of the larger one's.
    n_rows : tuple of int
        In the smaller group, and in the larger.
    """

    z_score: float = 0.0
    depth: float = 0.0
    distance: float = 0.0
    variance_ratio: float = 1.0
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


def has_second_mode(values: np.ndarray) -> bool:
    """Whether one column, of shape (n_rows,) and with its ties jittered, has a clear valley."""
    return valley_in_column(values, np.ones(len(values))).z_score >= _SECOND_MODE


def thinnest(counts: np.ndarray, margin: int) -> Valley:
    """Compare each window of bins with the fullest window on either side of it.

    Under one mode, no window has a lower density than a window on each side. Take counts as
    Poisson: a window of w bins holds x rows, and a peak of v bins holds y. With the common rate
    r = (x + y) / (w + v), the signed root of the likelihood ratio (Wilks, 1938) is

        z = sqrt(2 [x log(x / (r w)) + y log(y / (r v))])   if y / v > x / w, and else 0.

    A window scores the lesser of its two sides' best z, and `z_score` is the best window's score.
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


def valley_between(
    position: np.ndarray, weights: np.ndarray, span: tuple[float, float], between: np.ndarray
) -> float:
    """By how many standard errors a window `between` two places is emptier than one on each side.

    Under a single mode, no window is expected to be. For counts x inside and y at the lower peak,
    that is sqrt(2) (sqrt(y + 3/8) - sqrt(x + 3/8)), after Anscombe (1948). `position` and `weights`
    have the shape (n_rows,), and the histogram covers `span`.
    """
    counts, edges = np.histogram(position, _BINS_BETWEEN, span, weights=weights)
    deepest = 0.0
    for width in _WIDTHS_BETWEEN:
        # Anscombe's root gives a count a variance of a quarter.
        roots = np.sqrt(np.convolve(counts, np.ones(width), "valid") + 3 / 8)
        left = np.maximum.accumulate(roots)[: -2 * width]
        right = np.maximum.accumulate(roots[::-1])[::-1][2 * width :]
        centers = (edges[:-width] + edges[width:])[width:-width] / 2
        depths = np.minimum(left, right) - roots[width:-width]
        inside = (centers > between[0]) & (centers < between[1])
        deepest = max(deepest, depths[inside].max(initial=0))
    return deepest * np.sqrt(2)


def valley_depths(numeric: np.ndarray, significance: float) -> np.ndarray:
    """For each column, 1 minus the density between two modes over that at the lower of them.

    A column with several modes holds clusters even if no other column shares them. The depth is 0
    where chance could explain it, and in a column of few values, whose steps mean nothing.

    Under a flat density, the ratio of the widths of two slices of m rows is F(2 m, 2 m).
    `numeric` has the shape (n_rows, n_columns), and `significance` is the level for each column.
    """
    present = np.count_nonzero(~np.isnan(numeric), axis=0)
    n_slices = min(_N_SLICES, len(numeric) // _LEAST_SLICE)
    if n_slices < 3:
        return np.zeros(numeric.shape[1])
    # Slices of the sorted values hold equal numbers of rows, so a wide one has a low density.
    ends = np.arange(n_slices + 1)[:, None] * np.maximum(present - 1, 0) // n_slices
    ordered = np.sort(numeric, axis=0)
    steps = np.diff(ordered, axis=0)
    continuous = (np.count_nonzero(steps > 0, axis=0) >= _LEAST_VALUES) & (
        tie_probabilities(numeric) <= _MOST_TIES
    )
    jittered = jitter_ties(ordered, stream(0, "dither"))  # or slices would differ by whole steps
    bounds = np.take_along_axis(np.sort(jittered, axis=0), ends, axis=0)
    widths = np.diff(bounds, axis=0)
    continuous &= (widths > 0).all(axis=0)
    widths = np.where(continuous, widths, 1.0)
    below = np.minimum.accumulate(widths, axis=0)
    above = np.minimum.accumulate(widths[::-1], axis=0)[::-1]
    ratios = (widths / np.maximum(below, above)).max(axis=0)
    freedom = 2 * np.maximum(present // n_slices, 1)
    chance = fdtri(freedom, freedom, 1 - significance / n_slices**2)
    return np.where(ratios > chance, 1 - 1 / ratios.astype(np.float64), 0.0)
