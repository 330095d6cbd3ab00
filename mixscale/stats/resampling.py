"""Whether a partition comes back when the rows are resampled."""

import numpy as np


def crosstab(first: np.ndarray, second: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The weight of the rows with each pair of labels, of shape (n_first, n_second)."""
    shape = int(first.max()) + 1, int(second.max()) + 1
    cells = first.astype(np.intp) * shape[1] + second
    return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)


def matched_jaccards(
    labels: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """For each cluster A of `labels`, the largest |A and B| / |A or B| over clusters B of `other`.

    Its mean over refits to resampled rows is the stability of Hennig (2007). Both partitions have
    shape (n_rows,), and the result (n_clusters,).
    """
    shared = crosstab(labels, other, weights)
    either = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    return (shared / np.where(either > 0, either, 1)).max(axis=1)
