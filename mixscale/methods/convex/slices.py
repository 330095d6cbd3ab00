"""Whether a convex method's clusters are only slices of one cloud."""

import numpy as np

from mixscale.engine import Shards
from mixscale.engine.seeds import stream
from mixscale.methods.fit import Fit
from mixscale.stats.separation import Separation

_SAMPLE_ROWS = 4000  # in which slices are looked for; it decides a warning, and no label
_LEAST_ROWS = 200  # in each of two clusters; fewer can hide a real valley
_MAX_CLUSTERS = 100  # more are a fine level of the path, and not meant as segments


def slicing_caution(
    name: str, fit: Fit, shards: Shards, weights: np.ndarray | None, least_share: float
) -> str | None:
    """A warning if over `least_share` of the rows lie in clusters not separate from a neighbour."""
    if not 1 < fit.n_clusters <= _MAX_CLUSTERS or shards.n_rows < 2 * _LEAST_ROWS:
        return None
    numbers = shards.sample_rows(_SAMPLE_ROWS, 0)
    rows, labels, layout = shards.take(numbers), fit.labels[numbers], shards.layout
    if weights is not None:
        numeric, categorical = np.split(weights > 0, [layout.n_numeric])
        rows, layout = rows.only(numeric, categorical), layout.only(numeric, categorical)
    large = np.bincount(labels) >= _LEAST_ROWS
    separation = Separation(rows, layout, stream(0, "slices"))
    pairs = list(separation.failures(labels, lambda pair: bool(large[list(pair)].all())))
    if (share := np.isin(labels, pairs).mean()) <= least_share:
        return None
    return (
        f"{name} found no gap between the clusters that hold {share:.0%} of the rows, so they may "
        "be slices of one cloud, as happens when columns are strongly correlated. Try fewer "
        "clusters, or AutoCluster (mixscale segment), which allows for correlation."
    )
