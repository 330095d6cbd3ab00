"""Signs that a table breaks the assumption of round clusters of about one size."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.seeds import stream
from mixscale.methods.centroid.nearest import centers_of
from mixscale.methods.fit import Fit
from mixscale.parameters import column_weights
from mixscale.stats.sampling import sample_of
from mixscale.stats.separation import Separation
from mixscale.stats.sums import ClusterSums, cluster_sums

_CHECKED_ROWS = 4_000  # in which a misfit is looked for; it decides warnings, and no label
# In few rows the tests of separation miss valleys. So a cluster must have a conventional number
# of rows, and the means must be as near as those of a flat distribution's halves, in deviations.
_ENOUGH_ROWS = 30
_WIDEST_SLICES = 12**0.5
# Clusters count as elongated if their longest axis has this many times the variance that it would
# have in uncorrelated columns. A convention: two columns reach it at a correlation of 0.5.
_ELONGATED = 1.5
_ALIGNED = 0.9  # a convention: the cosine from which two means lie along the long axis
_POWER_STEPS = 10  # an axis that stands out this much is found in a few
_AUTO = "AutoCluster (mixscale segment)"

Pair = tuple[int, int]


def misfit(
    name: str,
    fit: Fit,
    shards: Shards,
    assign: Callable[[Block, Any], np.ndarray],
    feature_weights: Mapping[str, float] | None,
    if_correlated: str | None,
    seed: int,
) -> str | None:
    """What is plainly wrong with this fit, judged on a sample, and the remedy.

    Sizes and correlations are blamed only once they have done harm, which shows as neighbouring
    clusters that are slices of one group. Long tails are reported when the table is read.
    `if_correlated` is the remedy for correlated numbers; None if the fit has allowed for them.
    """
    if fit.n_clusters == 1 or (fit.selection and not fit.selection.stable):
        return None  # an unstable choice has its own warning
    rows, rng = sample_of(shards, _CHECKED_ROWS, seed), stream(seed, "misfit")
    labels = assign(rows, fit.state)
    names = shards.layout.numeric_names, shards.layout.categorical_names
    counted = [part > 0 for part in column_weights(feature_weights, *names)]
    rows, layout = rows.only(*counted), shards.layout.only(*counted)
    segments = cluster_sums(rows._replace(weights=None), labels, labels.max() + 1, layout.offsets)
    centers, residuals = _standardised(rows, segments, labels)
    axis = None if if_correlated is None else _long_axis(residuals, rng)

    def is_suspect(pair: Pair) -> bool:
        fewest = segments.sizes[list(pair)].min()
        if axis is not None:
            return fewest > 1
        return fewest >= _ENOUGH_ROWS and _distance(segments, pair) < _WIDEST_SLICES

    def is_aligned(pair: Pair) -> bool:
        step = centers[pair[0]] - centers[pair[1]]
        return is_suspect(pair) and abs(step @ axis) > _ALIGNED * np.linalg.norm(step)

    pair = next(Separation(rows, layout, rng).failures(labels, is_suspect), None)
    if pair is None and axis is not None:
        # Slices along the axis can still differ a little in their levels, so they need a valley.
        numbers = np.ones(layout.n_numeric, bool), np.zeros(layout.n_categorical, bool)
        separation = Separation(rows.only(*numbers), layout.only(*numbers), rng)
        pair = next(separation.failures(labels, is_aligned), None)
    if pair is None:
        return None
    found = f"{name} made clusters {pair[0]} and {pair[1]} that look like slices of one group"
    if axis is not None:
        return (
            f"{found}. It assumes round clusters, but the numeric columns are correlated within "
            f"them. Use {if_correlated}, or {_AUTO}."
        )
    return (
        f"{found}. It assumes clusters of about one size, and would sooner split a large group "
        f"than find a small one. Use {_AUTO}, which allows any sizes, or lower n_clusters (-k)."
    )


def _standardised(
    rows: Block, segments: ClusterSums, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The means, and the rows' residuals (0 if missing), in within-cluster deviations."""
    centers = centers_of(segments)
    residuals = np.nan_to_num(rows.numeric - centers[labels]).astype(np.float64)
    known = np.maximum(segments.present.sum(axis=0), 1)
    spread = np.sqrt(np.square(residuals).sum(axis=0) / known)
    spread[spread < 1e-5] = np.inf  # only rounding error
    return centers / spread, residuals / spread


def _distance(segments: ClusterSums, pair: Pair) -> float:
    """The distance between two clusters' means, in their own standard deviations."""
    both = list(pair)
    variances = segments.deviations[both].sum(0) / np.maximum(segments.present[both].sum(0), 1)
    squares = np.square(np.diff(segments.means[both], axis=0)[0])
    # A column that is constant within both is a category that parts them, and no distance.
    return float(np.sqrt(np.nansum(squares / np.where(variances > 1e-10, variances, np.inf))))


def _long_axis(residuals: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """The first principal axis, if the clusters are elongated."""
    n_rows, n_columns = residuals.shape
    axis = rng.standard_normal(n_columns)
    for _ in range(_POWER_STEPS):
        axis = residuals.T @ (residuals @ axis) / (n_rows * np.linalg.norm(axis) or 1)
    variance = np.linalg.norm(axis)
    by_chance = (1 + np.sqrt(n_columns / n_rows)) ** 2  # the edge of the Marchenko-Pastur law
    return axis / variance if variance > _ELONGATED * by_chance else None
