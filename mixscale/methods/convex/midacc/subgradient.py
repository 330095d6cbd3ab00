"""Subgradient descent along the path: warm-started, and fusing only neighbours that nearly meet.

It has the steps of Brink's algorithm 1, but aims at the optimum. `published` is that algorithm.
"""

import numpy as np

from mixscale.methods.convex.loss import membership
from mixscale.methods.convex.path import Step

_FUSION_RADIUS = 0.01  # as a share of the spacing between neighbouring rows
_BLIND_STEP_EVERY = 10  # so often the step is 1 / iteration, with no line search
_MAX_HALVINGS = 40


def descend(step: Step, max_iter: int, tol: float) -> Step:
    """Step against each group's mean subgradient until its mean square falls below `tol`."""
    radius = _FUSION_RADIUS * step.problem.spacing
    step = step._replace(centroids=np.ascontiguousarray(step.centroids, dtype=np.float64))
    for iteration in range(1, max_iter + 1):
        direction = _mean_subgradient(step)
        if np.average((direction**2).mean(axis=1), weights=step.problem.sizes) < tol:
            return step._replace(converged=True)
        length = _backtrack(step, direction) if iteration % _BLIND_STEP_EVERY else 1 / iteration
        step = step._replace(centroids=step.centroids - length * direction).fused_within(radius)
    return step._replace(converged=False)


def _mean_subgradient(step: Step) -> np.ndarray:
    problem, centroids = step.problem, step.centroids
    edges = problem.graph.tocoo()
    differences = centroids[edges.row] - centroids[edges.col]
    springs = step.lam * edges.data / np.maximum(np.linalg.norm(differences, axis=1), 1e-300)
    gradient = problem.loss.gradient(centroids)
    if edges.nnz:
        gradient += membership(edges.row) @ (springs[:, None] * differences)
    return gradient / problem.sizes[:, None]


def _backtrack(step: Step, direction: np.ndarray) -> float:
    objective, length = step.problem.objective(step.centroids, step.lam), 1.0
    for _ in range(_MAX_HALVINGS):
        length /= 2
        if step.problem.objective(step.centroids - length * direction, step.lam) < objective:
            break
    return length
