"""Starting partitions: k-means on numbers and dummies, for many weightings of the rows at once."""

import numpy as np

from mixscale.methods.auto.constants import EM_STEPS, MAX_CORRELATED
from mixscale.methods.auto.sample import Sample

_QUIET_DUMMY = 0.3  # beside a standardised number, in the start that stresses the numbers


def start_geometries(sample: Sample) -> list[np.ndarray]:
    """The rows as points: as they are, with the numbers stressed, and with the numbers sphered."""
    n_numeric = sample.layout.n_numeric
    stressed, sphered = sample.points.copy(), sample.points.copy()
    stressed[:, n_numeric:] *= _QUIET_DUMMY
    if 1 < n_numeric <= min(MAX_CORRELATED, sample.n_rows // 2):
        numbers = sphered[:, :n_numeric] - sphered[:, :n_numeric].mean(axis=0)
        variances, axes = np.linalg.eigh((numbers.T @ numbers / len(numbers)).astype(np.float64))
        sphered[:, :n_numeric] = numbers @ (axes / np.sqrt(variances.clip(0) + 1e-3)) @ axes.T
    return [sample.points, stressed, sphered]


def k_means(
    points: np.ndarray, weights: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """A few of Lloyd's steps from greedy k-means++ seeds (Arthur and Vassilvitskii, 2007).

    `points` has shape (n_rows, n_features). Each row of `weights`, of shape (n_runs, n_rows), is a
    run of its own, and the labels have that shape too.
    """
    runs, n_rows = np.arange(len(weights)), len(points)
    lengths = np.einsum("ij,ij->i", points, points)
    nearest = np.full(weights.shape, np.inf, np.float32)
    seeds = np.empty((len(runs), n_clusters), np.intp)
    mass = weights.cumsum(axis=1)
    for cluster in range(n_clusters):
        draws = rng.random((len(runs), 2 + int(np.log(n_clusters)) if cluster else 1))
        tried = np.array(
            [np.searchsorted(own, at * own[-1]) for own, at in zip(mass, draws, strict=True)]
        )
        tried = tried.clip(max=n_rows - 1)
        distances = (
            lengths[tried][:, :, None] + lengths - 2 * stacked_product(points[tried], points.T)
        )
        distances = distances.clip(0, nearest[:, None])
        best = np.einsum("rtn,rn->rt", distances, weights).argmin(axis=1)
        seeds[:, cluster], nearest = tried[runs, best], distances[runs, best]
        mass = (nearest * weights).cumsum(axis=1)
    return lloyd(points, weights, points[seeds])[0]


def lloyd(
    points: np.ndarray, weights: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From `centres` of shape (n_runs, n_clusters, n_features): each run's labels, and its scatter.

    The scatter is the sum of squared distances to the centres, less that to the origin.
    """
    for _ in range(EM_STEPS):
        closeness = 2 * stacked_product(centres, points.T)
        closeness -= np.square(centres).sum(axis=2, keepdims=True)
        closest = closeness.max(axis=1, keepdims=True)
        members = (closeness == closest) * weights[:, None]
        sizes = members.sum(axis=2, keepdims=True)
        np.divide(stacked_product(members, points), sizes, out=centres, where=sizes > 0)
    return closeness.argmax(axis=1), -np.einsum("rn,rn->r", closest[:, 0], weights)


def stacked_product(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`stack @ matrix` as one product, which BLAS does far faster than one for each layer."""
    n_layers, height, width = stack.shape
    return (stack.reshape(n_layers * height, width) @ matrix).reshape(n_layers, height, -1)


def one_hot(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """From labels of shape (n_runs, n_rows), memberships of shape (n_runs, n_clusters, n_rows)."""
    return (labels[:, None] == np.arange(n_clusters)[:, None]).astype(np.float32)
