"""The clusterpath: raise `lam` step by step, and contract the graph as centroids fuse."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mixscale.engine.threads import parallel_map
from mixscale.kernels.vectors import padded
from mixscale.methods.convex.kernels import close_groups, sweep
from mixscale.methods.convex.problem import Problem, Solution

START_SHRINKAGE = 0.2  # towards the table's level shares, so that the starting logits are finite


class PathSchedule(NamedTuple):
    """How closely a graph of up to `n_edges` (both directions) follows the optimum."""

    n_edges: float
    start: float  # the first lam, in units of `Problem.lam_unit`
    growth: float  # from one lam to the next
    radius: float  # centroids fuse within this share of `Problem.spacing`
    sweeps: int  # at most, for one lam


# Larger graphs take coarser steps, to bound the cost. The first is tested against the optimum.
_SCHEDULES = (
    PathSchedule(3e4, 0.1, 1.06, 0.003, 60),
    PathSchedule(1e6, 0.5, 1.1, 0.02, 12),
    PathSchedule(4e6, 1.4, 1.25, 0.05, 6),
    PathSchedule(np.inf, 2.3, 1.35, 0.08, 4),
)
_STILL = 0.02  # a sweep that moves centroids by this share of the radius ends a step
_WORTH_CONTRACTING = 0.1  # the share of a large graph's groups that must be about to fuse
_IDLE_STEPS = 8  # after so many without a fusion the steps lengthen


class Step(NamedTuple):
    """Where the path stands at one `lam`."""

    lam: float
    problem: Problem
    centroids: np.ndarray
    converged: bool = True

    def solution(self) -> Solution:
        """At `lam` = 0 it has the rows' own centroids, and not those from which the path starts."""
        centroids = self.centroids if self.lam else self.problem.loss.minimiser()
        return self.problem.solution(centroids, self.lam, self.converged)

    def fused(self, parents: np.ndarray) -> "Step":
        """With the groups that share a parent joined at their mean centroid."""
        if parents.max() + 1 == len(parents):
            return self
        centroids = self.problem.averaged(self.centroids, parents)
        return self._replace(problem=self.problem.merged(parents), centroids=centroids)

    def fused_within(self, radius: float) -> "Step":
        graph = self.problem.graph
        return self.fused(close_groups(graph.indptr, graph.indices, padded(self.centroids), radius))


Solver = Callable[[Step], Step]
"""Moves and fuses the centroids of a step towards the optimum at its `lam`."""


def majorise(step: Step) -> Step:
    """Sweeps of the majorisation kernel, fusing neighbours whenever they come close."""
    n_sweeps, still = 0, False
    while not still and step.problem.n_groups > 1:
        problem, schedule = step.problem, _schedule(step.problem)
        if n_sweeps >= schedule.sweeps:
            break
        radius = schedule.radius * problem.spacing
        enough = 1 if schedule is _SCHEDULES[0] else _WORTH_CONTRACTING * problem.n_groups
        copies, before, n_close = padded(step.centroids, copies=2), 0, 0
        while n_sweeps < schedule.sweeps and n_close < enough and not still:
            moved, n_close = _sweep(problem, copies, before, step.lam, radius)
            before = problem.n_groups - before
            still = moved < problem.n_groups * (_STILL * radius) ** 2
            n_sweeps += 1
        latest = copies[before : before + problem.n_groups, : step.centroids.shape[1]]
        step = step._replace(centroids=latest)
        if n_close >= enough or (n_close and schedule in _SCHEDULES[:2]):
            step = step.fused_within(radius)
            still = still and step.problem is problem
    return step


def follow_path(
    problem: Problem, stops: Sequence[float] = (), solver: Solver = majorise
) -> Iterator[Step]:
    """Yield steps from `lam` = 0 until all rows have fused and every one of `stops` is passed."""
    step = Step(0.0, problem, problem.loss.minimiser(START_SHRINKAGE))
    yield step
    waiting = sorted({float(lam) for lam in stops if lam > 0}, reverse=True)
    lam, idle = _schedule(problem).start * problem.lam_unit, 0
    while waiting or step.problem.n_groups > 1:
        n_groups = step.problem.n_groups
        if waiting and (waiting[-1] <= lam or n_groups == 1):
            step = solver(solver(step._replace(lam=waiting.pop())))
        else:
            step = solver(step._replace(lam=lam))
        if step.problem.n_groups == 1:
            step = step._replace(centroids=step.problem.loss.minimiser())
        yield step
        if step.lam >= lam:
            idle = idle + 1 if step.problem.n_groups == n_groups else 0
            lam *= _schedule(step.problem).growth ** min(1 + idle // _IDLE_STEPS, 4)


def _schedule(problem: Problem) -> PathSchedule:
    n_edges = problem.haste * problem.graph.nnz
    return next(schedule for schedule in _SCHEDULES if n_edges <= schedule.n_edges)


def _sweep(
    problem: Problem, copies: np.ndarray, before: int, lam: float, radius: float
) -> tuple[float, int]:
    after = problem.n_groups - before
    arguments = (*problem.edges, *problem.loss[:3], copies, before, after, lam, radius)
    if (n_tasks := problem.n_tasks) == 1:
        return sweep(0, problem.n_groups, *arguments)
    bounds = np.searchsorted(problem.graph.indptr, np.linspace(0, problem.graph.nnz, n_tasks + 1))
    results = parallel_map(lambda span: sweep(*span, *arguments), pairwise(bounds.tolist()))
    return sum(moved for moved, _ in results), sum(n_close for _, n_close in results)
