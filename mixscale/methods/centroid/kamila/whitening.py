"""Making elliptical clusters spherical (Art, Gnanadesikan and Kettenring, 1982).

Most of the closest pairs of rows share a cluster, so their differences estimate the
within-cluster covariance without any labels.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.spatial.distance import pdist

MAX_ROWS = 1_500  # the covariance rests on so many, since all their pairs are compared
MAX_COLUMNS = 300  # leaves five sampled rows for each column

_MAX_ROUNDS = 20  # then the last transform stands, settled or not
_TOLERANCE = 1e-3  # a convention: the relative change in the transform at which rounds stop
_RIDGE = 1e-6  # keeps a singular covariance invertible


class Whitening(NamedTuple):
    """The inverse root of the within-cluster covariance, and the total precision, which imputes."""

    transform: np.ndarray
    precision: np.ndarray

    def apply(self, numeric: np.ndarray) -> np.ndarray:
        """Whitened float32 rows; a row with no number at all stays missing."""
        whitened = (_completed(numeric, self.precision) @ self.transform).astype(np.float32)
        whitened[np.isnan(numeric).all(axis=1)] = np.nan
        return whitened


def estimate_whitening(
    numeric: np.ndarray,
    used: np.ndarray,
    n_clusters: int,
    ties: np.ndarray,
    weights: np.ndarray | None = None,
) -> Whitening:
    """Alternate between finding the close pairs and measuring their spread, in `used` columns.

    Rows that tie in a column, or were imputed alike, lie in a plane, onto which the close
    pairs would collapse. So `ties`, and the variance that filling leaves out, are added back.
    """
    counts = np.ones(len(numeric)) if weights is None else weights
    shares = counts / counts.sum()
    filled = np.nan_to_num(numeric).astype(np.float64) * used
    precision = np.linalg.inv(filled.T * shares @ filled + _RIDGE * np.eye(len(used)))
    hidden = np.diag((ties**2 + shares @ np.isnan(numeric) / np.diag(precision))[used])
    rows = _completed(numeric, precision)[:, used]
    ones, others = np.triu_indices(len(rows), k=1)
    pair_weights = None if weights is None else weights[ones] * weights[others]
    n_pairs = int(counts.sum() * (counts.sum() - 1) / 2)
    # Two thirds of the pairs that equal clusters would hold. Copies of a row are the closest.
    n_close = min(max(2 * n_pairs // (3 * n_clusters), 2 * rows.shape[1]), n_pairs)
    n_apart = max(n_close - int(counts @ (counts - 1) / 2), min(2 * rows.shape[1], len(ones)))
    root = np.eye(rows.shape[1])
    for _ in range(_MAX_ROUNDS if n_close else 0):
        close, taken = _closest(pdist(rows @ root, "sqeuclidean"), pair_weights, n_apart)
        pairs = np.zeros((len(rows), len(rows)))
        pairs[ones[close], others[close]] = taken
        pairs += pairs.T
        scatter = rows.T @ (pairs.sum(axis=1)[:, None] * rows - pairs @ rows)
        values, vectors = np.linalg.eigh(scatter / (2 * n_close) + hidden)
        values = np.maximum(values, _RIDGE * max(values[-1], _RIDGE))
        previous, root = root, (vectors / np.sqrt(values)) @ vectors.T
        if np.linalg.norm(root - previous) <= _TOLERANCE * np.linalg.norm(root):
            break
    transform = np.zeros_like(precision)
    transform[np.ix_(used, used)] = root
    return Whitening(transform, precision)


def _closest(
    distances: np.ndarray, weights: np.ndarray | None, count: int
) -> tuple[np.ndarray, np.ndarray | float]:
    """The places of the `count` least distances, and how many times each is taken."""
    if weights is None:
        return np.argpartition(distances, count - 1)[:count], 1.0
    order = np.argsort(distances)
    ordered = weights[order]
    return order, (float(count) - (np.cumsum(ordered) - ordered)).clip(0, ordered)


def _completed(numeric: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Rows with each missing value filled by its regression on the values that the row has."""
    rows = numeric.astype(np.float64)
    if np.isnan(rows).any():
        _fill(rows, precision)
    return rows


@njit(cache=True, nogil=True)
def _fill(rows: np.ndarray, precision: np.ndarray) -> None:
    for row in rows:
        lacks = np.flatnonzero(np.isnan(row))
        if len(lacks):
            row[lacks] = 0.0
            own = precision[lacks]
            row[lacks] = -np.linalg.solve(own[:, lacks], (own * row).sum(axis=1))
