"""Following a whole path once, and keeping what cuts, grids and plots need of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mixscale.methods.convex.hierarchy import Hierarchy
from mixscale.methods.convex.path import Solver, Step, follow_path, majorise
from mixscale.methods.convex.problem import Problem, Solution
from mixscale.methods.convex.strays import is_real
from mixscale.progress import stage

_TRAIL_ROWS = 300


class Trails(NamedTuple):
    """The way that some rows' centroids take, on their two principal axes.

    Attributes
    ----------
    rows : int array of shape (n_trails,)
    points : float32 array of shape (n_steps, n_trails, 2)
    """

    rows: np.ndarray
    points: np.ndarray


class Trace(NamedTuple):
    """A finished path. `converged` says whether its solver finished every step."""

    hierarchy: Hierarchy
    trails: Trails
    solutions: list[Solution]
    converged: bool


def trace_path(
    problem: Problem, lams: Sequence[float] | None = (), solver: Solver = majorise
) -> Trace:
    """Follow the path to its end, keeping the solutions at `lams`, in increasing order.

    Given None, keep the first solution with each new number of real groups.
    """
    n_rows = len(problem.groups)
    count = min(n_rows, _TRAIL_ROWS)
    rows = np.arange(count) * n_rows // count
    solutions: list[Solution] = []
    positions, finished, counts_seen = [], [], {0}

    def watched() -> Iterator[Step]:
        for step in follow_path(problem, () if lams is None else lams, solver):
            if step.lam > 0 or problem.n_groups == 1:
                positions.append(step.centroids[step.problem.groups[rows]].astype(np.float32))
            if lams is None:
                n_real = int(is_real(step.problem.sizes).sum())
                wanted = n_real not in counts_seen or (step.problem.n_groups == 1 and not solutions)
                counts_seen.add(n_real)
            else:
                wanted = step.lam in lams
            if wanted:
                solutions.append(step.solution())
            finished.append(step.converged)
            yield step

    with stage("path"):
        hierarchy = Hierarchy.of(watched())
    return Trace(hierarchy, Trails(rows, _flattened(positions)), solutions, all(finished))


def _flattened(positions: list[np.ndarray]) -> np.ndarray:
    centre = positions[0].mean(axis=0)
    axes = np.linalg.svd(positions[0] - centre, full_matrices=False)[2][:2]
    points = np.zeros((len(positions), len(positions[0]), 2), np.float32)
    points[..., : len(axes)] = [(position - centre) @ axes.T for position in positions]
    return points
