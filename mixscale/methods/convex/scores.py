"""Information criteria of a partition, at its clusters' own means and shares. Lower is better."""

import numpy as np
from scipy.special import xlogy

from mixscale.data.blocks import Layout
from mixscale.methods.centroid.dummies import level_shares
from mixscale.stats.sums import ClusterSums

LEAST_VARIANCE = 0.01
"""Of a standardised column within clusters; keeps a column of few values from deciding all."""


def column_losses(segments: ClusterSums, layout: Layout) -> np.ndarray:
    """Half the sum of squares of each numeric column, then each categorical one's log loss."""
    counts = segments.level_counts
    log_losses = layout.column_totals(-xlogy(counts, level_shares(counts, layout)))
    return np.hstack([segments.deviations / 2, log_losses]).sum(axis=0)


def loss_bic(segments: ClusterSums, layout: Layout, weights: np.ndarray) -> float:
    """Four times the weighted loss, plus log n for each coordinate of each centroid."""
    loss = weights @ column_losses(segments, layout)
    return float(4 * loss + _penalty(segments, layout))


def classification_bic(segments: ClusterSums, layout: Layout) -> float:
    """The BIC of rows and labels together, under Gaussian and multinomial clusters.

    It is -2 sum(log(share of the row's cluster * its density there)) + n_parameters * log n, with
    one variance for each column: the ICL of Biernacki, Celeux and Govaert (2000). No tuning
    parameter enters it, so it compares partitions from any fits of one table, and it charges for
    the labels, so splitting a cluster gains nothing however many rows there are.
    """
    squares, log_losses = np.split(column_losses(segments, layout), [layout.n_numeric])
    present, sizes = segments.present.sum(axis=0), segments.sizes
    variances = np.maximum(2 * squares / np.maximum(present, 1), LEAST_VARIANCE)
    numeric = present / 2 * np.log(2 * np.pi * variances) + squares / variances
    labels = -xlogy(sizes, sizes / sizes.sum())
    return float(2 * (numeric.sum() + log_losses.sum() + labels.sum()) + _penalty(segments, layout))


def _penalty(segments: ClusterSums, layout: Layout) -> float:
    n_coordinates = layout.n_numeric + int((layout.n_levels - 1).sum())
    return len(segments.sizes) * n_coordinates * float(np.log(segments.sizes.sum()))
