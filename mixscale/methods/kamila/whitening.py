"""Making elliptical clusters spherical (Art, Gnanadesikan and Kettenring, 1982).

Most of the closest pairs of rows share a cluster, so their differences estimate the
within-cluster covariance without any labels.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

SAMPLE_ROWS = 1_500
MAX_COLUMNS = 300

_MAX_ROUNDS = 20
_TOLERANCE = 1e-3
_RIDGE = 1e-6


class Whitening(NamedTuple):
    """The inverse root of the within-cluster covariance, and the total covariance to fill gaps."""

    transform: np.ndarray
    covariance: np.ndarray

    def apply(self, numeric: np.ndarray) -> np.ndarray:
        """Whitened float32 rows; a row with no number at all stays missing."""
        whitened = (_completed(numeric, self.covariance) @ self.transform).astype(np.float32)
        whitened[np.isnan(numeric).all(axis=1)] = np.nan
        return whitened


def estimate_whitening(numeric: np.ndarray, used: np.ndarray, n_clusters: int) -> Whitening:
    """Alternate between finding the close pairs and measuring their spread, in `used` columns."""
    filled = np.nan_to_num(numeric).astype(np.float64) * used
    covariance = filled.T @ filled / len(filled) + _RIDGE * np.eye(len(used))
    rows = _completed(numeric, covariance)[:, used]
    ones, others = np.triu_indices(len(rows), k=1)
    # Two thirds of the pairs that equal clusters would hold.
    n_close = min(max(2 * len(ones) // (3 * n_clusters), 2 * rows.shape[1]), len(ones))
    root = np.eye(rows.shape[1])
    for _ in range(_MAX_ROUNDS if n_close else 0):
        close = np.argpartition(pdist(rows @ root, "sqeuclidean"), n_close - 1)[:n_close]
        pairs = np.zeros((len(rows), len(rows)))
        pairs[ones[close], others[close]] = 1
        pairs += pairs.T
        scatter = rows.T @ (pairs.sum(axis=1)[:, None] * rows - pairs @ rows)
        values, vectors = np.linalg.eigh(scatter / (2 * n_close))
        values = np.maximum(values, _RIDGE * max(values[-1], _RIDGE))
        previous, root = root, (vectors / np.sqrt(values)) @ vectors.T
        if np.linalg.norm(root - previous) <= _TOLERANCE * np.linalg.norm(root):
            break
    transform = np.zeros_like(covariance)
    transform[np.ix_(used, used)] = root
    return Whitening(transform, covariance)


def _completed(numeric: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Rows with each gap filled by its regression on the values that the row has."""
    rows = numeric.astype(np.float64)
    gaps = np.isnan(rows)
    incomplete = np.flatnonzero(gaps.any(axis=1))
    if not len(incomplete):
        return rows
    patterns, which = np.unique(gaps[incomplete], axis=0, return_inverse=True)
    groups = np.split(incomplete[np.argsort(which.ravel())], np.cumsum(np.bincount(which.ravel())))
    for lacks, members in zip(patterns, groups, strict=False):
        has = ~lacks
        slopes = np.linalg.solve(covariance[np.ix_(has, has)], covariance[np.ix_(has, lacks)])
        rows[np.ix_(members, lacks)] = rows[np.ix_(members, has)] @ slopes
    return rows
