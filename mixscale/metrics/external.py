"""Agreement between a clustering and known classes, from their contingency counts."""

from typing import Any

import numpy as np
import pandas as pd

from mixscale.errors import InputError
from mixscale.stats.resampling import adjusted_rand

_CHUNK_ROWS = 1 << 22
_MAX_CELLS = 50_000_000  # a contingency table of 400 MB


def external_scores(truth: Any, labels: Any) -> dict[str, float]:
    """Every external index of `labels` against `truth`. Rows without a class are left out.

    Parameters
    ----------
    truth : sequence of shape (n_rows,)
        Each row's known class: any values, with None or NaN where it is unknown.
    labels : sequence of shape (n_rows,)
        Each distinct value is a cluster.

    Returns
    -------
    dict
        `ari` and `rand`; `accuracy` under the best one-to-one matching of clusters to classes, and
        `error_rate`, the share of pairs of rows on which the two disagree; `purity`; and macro
        `precision` and `recall` when each cluster stands for its commonest class.

    See Also
    --------
    internal_scores : Indices that need no classes.

    References
    ----------
    Hubert, L. and Arabie, P. (1985). Comparing partitions. Journal of Classification, 2, 193-218.

    Examples
    --------
    >>> from mixscale.metrics import external_scores
    >>> scores = external_scores(["a", "a", "b", "b", None], [1, 1, 0, 1, 0])
    >>> scores["accuracy"], scores["rand"]
    (0.75, 0.5)
    """
    return scores_of_counts(contingency(truth, labels))


def scores_of_counts(table: np.ndarray) -> dict[str, float]:
    """`external_scores` from counts of classes by clusters, with no empty row or column."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and few fits need it

    n_rows = int(table.sum())
    class_sizes, cluster_sizes = table.sum(axis=1), table.sum(axis=0)
    total, both = n_rows * (n_rows - 1) // 2, _pairs(table)
    by_class, by_cluster = _pairs(class_sizes), _pairs(cluster_sizes)
    accuracy = float(table[linear_sum_assignment(table, maximize=True)].sum() / n_rows)
    hits = table.max(axis=0)
    # Of tied classes the smallest stands, so that the order of rows decides nothing.
    commonest_sizes = np.where(table == hits, class_sizes[:, None], n_rows).min(axis=0)
    return {
        "ari": adjusted_rand(table),
        "rand": (total + 2 * both - by_class - by_cluster) / total if total else 1.0,
        "accuracy": accuracy,
        "error_rate": (by_class + by_cluster - 2 * both) / total if total else 0.0,
        "purity": float(hits.sum() / n_rows),
        "precision": float((hits / cluster_sizes).mean()),
        "recall": float((hits / commonest_sizes).mean()),
    }


def contingency(truth: Any, labels: Any) -> np.ndarray:
    """Counts of shape (n_classes, n_clusters), with no empty row or column."""
    (classes, n_classes), (clusters, n_clusters) = _numbered(truth), _numbered(labels)
    if len(classes) != len(clusters):
        raise InputError(f"There are {len(classes):,} classes for {len(clusters):,} labels.")
    check_table_size(n_classes, n_clusters)
    counts = np.zeros(n_classes * n_clusters, np.int64)
    for at in range(0, len(classes), _CHUNK_ROWS):
        one, other = classes[at : at + _CHUNK_ROWS], clusters[at : at + _CHUNK_ROWS]
        cells = (one.astype(np.int64) * n_clusters + other)[(one >= 0) & (other >= 0)]
        counts += np.bincount(cells, minlength=len(counts))
    if not counts.any():
        raise InputError("No row has both a class and a label.")
    table = counts.reshape(n_classes, n_clusters)
    return table[table.any(axis=1)][:, table.any(axis=0)]


def check_table_size(n_classes: int, n_clusters: int) -> None:
    if n_classes * n_clusters > _MAX_CELLS:
        raise InputError(f"{n_classes:,} classes by {n_clusters:,} clusters are too many to score.")


def _numbered(values: Any) -> tuple[np.ndarray, int]:
    """A number from 0 for each value, -1 where it is missing, and how many numbers there are."""
    if not isinstance(values, np.ndarray):
        values = pd.Series(values).to_numpy()
    if values.ndim != 1:
        raise InputError("Classes and labels must be one-dimensional.")
    if values.dtype.kind == "i" and len(values) and 0 <= values.min() <= values.max() < 1000:
        return values, int(values.max()) + 1
    numbers, distinct = pd.factorize(values)
    return numbers, len(distinct)


def _pairs(counts: np.ndarray) -> int:
    return int((counts * (counts - 1) // 2).sum())
