"""The rules that set `gamma`, the weight of the categorical part."""

from typing import Literal

import numpy as np
from scipy.special import xlogy

from mixscale.data.blocks import Block, Layout
from mixscale.methods.centroid.dummies import describe_rows, level_shares
from mixscale.methods.convex.scores import classification_bic, column_losses
from mixscale.stats.sums import ClusterSums

GammaRule = Literal["auto", "loss", "distance", "gini", "mode", "model"]
_SHARED_NATS = 0.1  # what related categories must tell of each other, per row; a convention


def balanced_gamma(rule: str, rows: Block, layout: Layout, weights: np.ndarray) -> float:
    """h_num / (h_num + h_cat), where h is the weighted mean dispersion of a type's columns."""
    numeric_weights, categorical_weights = np.split(weights, [layout.n_numeric])
    whole = describe_rows(rows, layout)
    shares = np.split(level_shares(whole.level_counts, layout)[0], layout.offsets[1:-1])
    numeric = whole.deviations[0] / np.maximum(whole.present[0], 1)
    if rule == "loss":
        numeric, categorical = numeric / 2, [-xlogy(p, p).sum() for p in shares]
    elif rule == "mode":
        categorical = [1 - p.max() for p in shares]
    else:
        categorical = [1 - p @ p for p in shares]
    if rule == "distance":
        differences = np.array([_mean_difference(column) for column in rows.numeric.T])
        numeric = differences / np.maximum(layout.high - layout.low, 1e-300)
    h_numeric = np.average(numeric, weights=numeric_weights)
    total = h_numeric + np.average(categorical, weights=categorical_weights)
    return float(h_numeric / total) if total > 0 else 0.5


def categories_suffice(kept: ClusterSums, lowered: ClusterSums, layout: Layout) -> bool:
    """Whether the clusters found at the loss rule's `gamma` are real, and beat those at a lower.

    The cells of unrelated columns tell no more about the categories than it costs to name them.
    """
    whole = kept.pooled()
    explained = (column_losses(whole, layout) - column_losses(kept, layout))[layout.n_numeric :]
    n_rows, sizes = kept.sizes.sum(), kept.sizes
    by_chance = (len(sizes) - 1) * (layout.n_levels - 1).sum() / 2
    shared = explained.sum() + xlogy(sizes, sizes / n_rows).sum() - by_chance
    better = classification_bic(kept, layout) < classification_bic(lowered, layout)
    return bool(shared > _SHARED_NATS * n_rows and better)


def _mean_difference(values: np.ndarray) -> float:
    """Gini's mean difference: 2 sum((2 i - n - 1) x_i) / n^2, over the sorted values present."""
    ordered = np.sort(values[~np.isnan(values)]).astype(np.float64)
    count = len(ordered)
    return 2 * float(ordered @ np.arange(1 - count, count, 2)) / max(count, 1) ** 2
