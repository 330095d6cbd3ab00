"""Starting partitions by k-means."""

import numpy as np

_LLOYD_STEPS = 6  # a start need not converge, since EM does the rest


def k_means(
    points: np.ndarray, weights: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """The labels after a few of Lloyd's (1982) steps from greedy k-means++ seeds.

    Each seed is the best of 2 + log k rows, drawn with chances w D^2, where D is a row's distance
    from its nearest seed so far (Arthur and Vassilvitskii, 2007). The best leaves the least
    sum(w D^2). scikit-learn's spends longer on checking its input than this does on a start.

    Parameters
    ----------
    points : float32 array of shape (n_rows, n_coordinates)
    weights : array of shape (n_rows,)
    """
    lengths = np.einsum("ij,ij->i", points, points)
    nearest = np.full(len(points), np.inf, np.float32)  # D^2
    seeds: list[int] = []
    mass = weights.cumsum()
    for _ in range(n_clusters):
        n_trials = 2 + int(np.log(n_clusters)) if seeds else 1
        draws = rng.random(n_trials) * mass[-1]
        tried = np.searchsorted(mass, draws).clip(max=len(points) - 1)
        distances = lengths[tried, None] + lengths - 2 * points[tried] @ points.T
        distances = distances.clip(0, nearest)  # (n_trials, n_rows)
        best = (distances @ weights).argmin()
        seeds.append(tried[best])
        nearest = distances[best]
        mass = (nearest * weights).cumsum()
    centres = points[seeds]
    for _ in range(_LLOYD_STEPS):
        labels = (np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        members = np.zeros((n_clusters, len(points)), np.float32)
        members[labels, np.arange(len(points))] = weights
        sizes = members.sum(axis=1, keepdims=True)
        np.divide(members @ points, sizes, out=centres, where=sizes > 0)
    return labels
