"""Algorithms 1 and 2 of Brink (2021) as written, and his search for a number of clusters.

Every `lam` starts afresh from the data, any two centroids fuse once they are within δ, and the
descent stops on the size of its subgradient. So its result is not the convex optimum.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import triu
from scipy.spatial.distance import pdist

from mixscale.data.blocks import Block
from mixscale.methods.convex.midacc.coding import Coding
from mixscale.methods.convex.problem import Problem, Solution

MAX_ROWS = 1000
"""Each fusion compares every pair of centroids, so the cost is cubic in the rows."""

_BLIND_STEP_EVERY = 10  # so often the step is 1 / iteration, with no line search
_MAX_HALVINGS = 40  # the line search as written never ends where no step descends
_SEARCH_STEPS = 30  # values of lam tried for one number of clusters, before giving up


class Descent(NamedTuple):
    """Algorithm 1 on one problem.

    Attributes
    ----------
    start : array of shape (n_groups, n_coordinates)
        The numbers, and 0-1 dummies in place of logits.
    radius : float
        δ, from `fusion_radius`.
    loss_factor : float
        The mean of the two types' losses in a single cluster. It divides the whole objective
        here, so that `lam` means what it does for the other solvers.
    solved : dict of lam to Solution
        Searches for several numbers of clusters try many of the same values.
    """

    problem: Problem
    start: np.ndarray
    radius: float
    loss_factor: float
    max_iter: int
    tol: float
    solved: dict[float, Solution]

    @classmethod
    def of(
        cls, problem: Problem, rows: Block, coding: Coding, gamma: float, max_iter: int, tol: float
    ) -> "Descent":
        plain = coding._replace(weights=np.ones(len(coding.weights))).loss(rows)
        whole = plain.merged(np.zeros(rows.n_rows, np.int32))
        radius = fusion_radius(rows, coding.weights, gamma)
        start = np.zeros((problem.n_groups, plain.totals.shape[1]))
        np.add.at(start, problem.groups, plain.totals / problem.sizes[problem.groups, None])
        loss_factor = whole.value(whole.minimiser()) / 2 or 1.0
        return cls(problem, start, radius, loss_factor, max_iter, tol, {})

    def solve(self, lam: float) -> Solution:
        problem, edges = self.problem, triu(self.problem.graph, format="coo")
        centroids, parents = self.start.copy(), np.arange(problem.n_groups)
        groups = _Groups(
            problem.loss.totals / self.loss_factor,
            problem.loss.masses / self.loss_factor,
            problem.sizes.astype(np.float64),
            problem.loss.offsets,
            np.column_stack(edges.coords).astype(np.int64),
            lam * edges.data.astype(np.float64) / self.loss_factor,
        )
        converged = _descend(groups, centroids, parents, self.radius, self.max_iter, self.tol)
        tops, parents = np.unique(parents, return_inverse=True)
        return problem.merged(parents.astype(np.int32)).solution(centroids[tops], lam, converged)

    def search(self, n_clusters: int) -> Solution:
        """A solution with this many groups, by bisection; else the one with the fewest more."""
        low, high, lam = 0.0, np.inf, self.problem.lam_unit
        best = self.problem.solution(self.start, 0.0)
        for _ in range(_SEARCH_STEPS):
            if len(best.centroids) <= n_clusters:
                break
            solution = self.solved[lam] = self.solved.get(lam) or self.solve(lam)
            if n_clusters <= len(solution.centroids) < len(best.centroids):
                best = solution
            low, high = (lam, high) if len(solution.centroids) > n_clusters else (low, lam)
            lam = 4 * low if high == np.inf else (low + high) / 2
        return best


def fusion_radius(rows: Block, weights: np.ndarray, gamma: float) -> float:
    """δ: half the least of ||w * (x - y)|| + sum(w * mismatches), over the rows that differ.

    `weights`, of shape (n_columns,), are the columns' in the loss. If they are just 1 - gamma and
    gamma, they are w (equation 16). Under feature weights, w is scaled to sum to 1 (equation 86).
    """
    n_numeric = rows.numeric.shape[1]
    by_type = np.where(np.arange(len(weights)) < n_numeric, 1 - gamma, gamma)
    if not np.allclose(weights, by_type):
        weights = weights / weights.sum()
    numeric, categorical = np.split(weights, [n_numeric])
    distances = np.zeros(rows.n_rows * (rows.n_rows - 1) // 2)
    if numeric.any():
        distances += pdist(np.nan_to_num(rows.numeric) * numeric)
    if categorical.any():
        distances += categorical.sum() * pdist(rows.codes, "hamming", w=categorical)
    return float(distances[distances > 0].min() / 2) if distances.any() else 0.0


class _Groups(NamedTuple):
    """The kernels' state. A group that has fused into another has size 0 and no edges."""

    totals: np.ndarray
    masses: np.ndarray
    sizes: np.ndarray
    offsets: np.ndarray
    ends: np.ndarray
    weights: np.ndarray


@njit(cache=True, nogil=True)
def _descend(
    groups: _Groups,
    centroids: np.ndarray,
    parents: np.ndarray,
    radius: float,
    max_iter: int,
    tol: float,
) -> bool:
    direction, trial, unused = centroids.copy(), centroids.copy(), centroids.copy()
    for iteration in range(1, max_iter + 1):
        objective, square = _evaluate(groups, centroids, direction), 0.0
        for group in range(len(centroids)):
            for at in range(centroids.shape[1]):
                direction[group, at] /= max(groups.sizes[group], 1.0)
                square += groups.sizes[group] * direction[group, at] ** 2
        if square < tol * groups.sizes.sum() * centroids.shape[1]:
            return True
        blind = iteration % _BLIND_STEP_EVERY == 0
        length = 1 / iteration if blind else 0.5
        for _ in range(_MAX_HALVINGS):
            for group in range(len(centroids)):
                for at in range(centroids.shape[1]):
                    trial[group, at] = centroids[group, at] - length * direction[group, at]
            if blind or _evaluate(groups, trial, unused) < objective:
                break
            length /= 2
        for group in range(len(centroids)):
            for at in range(centroids.shape[1]):
                centroids[group, at] = trial[group, at]
        while _fuse_nearest(groups, centroids, parents, radius):
            pass
    return False


@njit(cache=True, nogil=True)
def _evaluate(groups: _Groups, centroids: np.ndarray, gradient: np.ndarray) -> float:
    """The objective less a constant. `gradient` receives each group's summed subgradient."""
    totals, masses, sizes, offsets, ends, weights = groups
    value = 0.0
    gradient.fill(0.0)
    for group in range(len(centroids)):
        if sizes[group] == 0:
            continue
        for at in range(centroids.shape[1]):
            value -= totals[group, at] * centroids[group, at]
            gradient[group, at] = -totals[group, at]
        for at in range(offsets[0]):
            value += masses[group, at] * centroids[group, at] ** 2 / 2
            gradient[group, at] += masses[group, at] * centroids[group, at]
        for column in range(len(offsets) - 1):
            mass, normaliser = masses[group, offsets[0] + column], 1.0
            for at in range(offsets[column], offsets[column + 1]):
                normaliser += np.exp(centroids[group, at])
            value += mass * np.log(normaliser)
            for at in range(offsets[column], offsets[column + 1]):
                gradient[group, at] += mass * np.exp(centroids[group, at]) / normaliser
    for edge in range(len(ends)):
        head, tail = ends[edge, 0], ends[edge, 1]
        if head == tail:
            continue
        distance = np.sqrt(_squared_distance(centroids, head, tail))
        if distance > 0:
            value += weights[edge] * distance
            for at in range(centroids.shape[1]):
                pull = weights[edge] / distance * (centroids[head, at] - centroids[tail, at])
                gradient[head, at] += pull
                gradient[tail, at] -= pull
    return value


@njit(cache=True, nogil=True)
def _fuse_nearest(
    groups: _Groups, centroids: np.ndarray, parents: np.ndarray, radius: float
) -> bool:
    """Fuse the nearest two centroids, if they are within `radius`."""
    totals, masses, sizes, _, ends, _ = groups
    least, kept, lost = radius**2, -1, -1
    for one in range(len(centroids)):
        for other in range(one if sizes[one] else 0):
            square = _squared_distance(centroids, one, other) if sizes[other] else np.inf
            if square < least:
                least, kept, lost = square, other, one
    if kept < 0:
        return False
    share = sizes[lost] / (sizes[kept] + sizes[lost])
    for at in range(centroids.shape[1]):
        centroids[kept, at] += share * (centroids[lost, at] - centroids[kept, at])
        totals[kept, at] += totals[lost, at]
    for column in range(masses.shape[1]):
        masses[kept, column] += masses[lost, column]
    sizes[kept], sizes[lost] = sizes[kept] + sizes[lost], 0.0
    for numbers in (parents, ends.reshape(-1)):
        for at in range(len(numbers)):
            numbers[at] = kept if numbers[at] == lost else numbers[at]
    return True


@njit(cache=True, nogil=True)
def _squared_distance(centroids: np.ndarray, one: int, other: int) -> float:
    square = 0.0
    for at in range(centroids.shape[1]):
        square += (centroids[one, at] - centroids[other, at]) ** 2
    return square
