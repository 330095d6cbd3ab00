"""Whether a partition comes back when the rows are resampled."""

from collections.abc import Iterable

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


def mean_jaccards(
    labels: np.ndarray, n_clusters: int, refits: Iterable[np.ndarray], weights: np.ndarray | None
) -> np.ndarray:
    """Each cluster's stability over these refits' labels, of shape (n_clusters,); 0 if empty."""
    means = np.mean([matched_jaccards(labels, other, weights) for other in refits], axis=0)
    return np.pad(means, (0, n_clusters - len(means)))


def adjusted_rand(table: np.ndarray) -> float:
    """The adjusted Rand index (Hubert and Arabie, 1985) of two partitions, from their crosstab.

    ARI = (both - chance) / ((first + second) / 2 - chance). The terms count the pairs of rows that
    are together in both partitions, in the first and in the second; chance = first * second / all.
    """
    margins = table, table.sum(axis=1), table.sum(axis=0), table.sum(keepdims=True)
    # Python's own numbers: for integers, the products pass 2**63 from about 80,000 rows.
    both, first, second, every = (np.sum(sizes * (sizes - 1)).item() for sizes in margins)
    room = every * (first + second) - 2 * first * second
    return 2 * (every * both - first * second) / room if room else 1.0
