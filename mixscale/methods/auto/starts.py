"""Starting partitions, by k-means on the numbers and dummies."""

import numpy as np

from mixscale.methods.auto.sample import Sample
from mixscale.stats.seeding import k_means

_MAX_SPHERED_COLUMNS = 200  # sphering is cubic in the columns; a cost cap
# What a dummy counts beside a standardised number, and whether the numbers are sphered.
_TURNS = ((1.0, False), (0.3, False), (1.0, True), (3.0, False))


def start(sample: Sample, n_clusters: int, number: int, rng: np.random.Generator) -> np.ndarray:
    """The labels from which start `number` sets out. Starts take turns in what they stress."""
    dummy, sphered = _TURNS[number % len(_TURNS)]
    points, n_numeric = sample.points.copy(), sample.layout.n_numeric
    points[:, n_numeric:] *= dummy
    if sphered and 1 < n_numeric <= min(_MAX_SPHERED_COLUMNS, sample.n_rows // 2):
        numbers = points[:, :n_numeric] - points[:, :n_numeric].mean(axis=0)
        values, axes = np.linalg.eigh((numbers.T @ numbers / len(numbers)).astype(np.float64))
        points[:, :n_numeric] = numbers @ (axes / np.sqrt(values.clip(0) + 1e-3)) @ axes.T
    return k_means(points, sample.weights, n_clusters, rng)
