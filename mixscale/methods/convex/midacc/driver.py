"""One table at one `gamma`: its graph, its problem, and the solutions along `lam`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mixscale.data.blocks import Layout
from mixscale.methods.convex.cutting import PathLabeller, PathModel
from mixscale.methods.convex.hierarchy import STRAY
from mixscale.methods.convex.midacc.admm import Admm, optimise
from mixscale.methods.convex.midacc.coding import MAX_LEVELS, Coding
from mixscale.methods.convex.midacc.published import Descent
from mixscale.methods.convex.midacc.subgradient import descend
from mixscale.methods.convex.path import START_SHRINKAGE, Solver, Step, follow_path, majorise
from mixscale.methods.convex.problem import Problem, Solution
from mixscale.methods.convex.strays import attach_strays, is_real
from mixscale.methods.convex.trace import Trace, trace_path
from mixscale.methods.fit import Fit, Selection
from mixscale.methods.storage.shapes import Indices, Shapes

SolverName = Literal["path", "admm", "subgradient", "published"]

_BYTES_PER_EDGE = 72
_BYTES_PER_COORDINATE = 72
_SHRUNKEN_RULE = (
    "The number of clusters with the lowest Bayesian information criterion, at the centroids as "
    "the penalty leaves them."
)


class MidaccModel(NamedTuple):
    """A fitted MIDACC. The graph is kept only when `lam` was given.

    `weights` are the columns', and `curved` says that the graph was one of valleys in the numbers.
    """

    path: PathModel
    gamma: float
    level_orders: list[np.ndarray]
    graph: csr_array | None
    weights: np.ndarray | None = None
    curved: bool = False

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        return {
            "path": self.path.shapes(layout, n_clusters),
            "level_orders": [Indices((count,), count) for count in layout.n_levels],
            "graph": None if self.graph is None else (self.path.n_leaves,) * 2,
            "weights": None if self.weights is None else (layout.n_columns,),
        }


class NamedSolver(NamedTuple):
    """A solver by name, and when it stops."""

    name: SolverName
    max_iter: int
    tol: float

    @property
    def step_solver(self) -> Solver:
        """What follows the path. The published algorithm has none, and borrows the fast one."""
        if self.name in ("path", "published"):
            return majorise
        function = optimise if self.name == "admm" else descend
        return partial(function, max_iter=self.max_iter, tol=self.tol)


class MidaccSetup(NamedTuple):
    """Everything that does not depend on `lam`."""

    labeller: PathLabeller
    problem: Problem
    coding: Coding
    solver: NamedSolver
    gamma: float

    def traced(self, shrunken: bool = False) -> Callable[[Sequence[int]], Fit]:
        """Follow the path once; the result fits the best of some counts.

        With `shrunken`, the best is that with the least BIC at the shrunken centroids.
        """
        trace = trace_path(self.problem, (), self.solver.step_solver)
        return lambda counts: self._adopt(self._cut(trace, counts, shrunken))

    def walk(
        self, lams: Sequence[float] | None, counts: Sequence[int] | None, shrunken: bool = False
    ) -> Iterator[tuple[float, Fit]]:
        """The fits at `lams`, or along the path; all with the labels of one cut, given `counts`."""
        if self.solver.name == "path":
            trace = trace_path(self.problem, lams)
            solutions: Iterable[Solution] = trace.solutions
        else:
            trace = trace_path(self.problem, None if lams is None else ())
            lams = [solution.lam for solution in trace.solutions] if lams is None else lams
            solutions = self._solve_each(sorted(set(map(float, lams))))
        shared = None if counts is None else self._cut(trace, counts, shrunken)
        for solution in solutions:
            fit = shared
            if fit is None and self.solver.name == "published":
                fit = self.labeller.labelled(trace, solution.groups)
            yield solution.lam, self._adopt(self.labeller.solved(trace, solution, fit))

    def _cut(self, trace: Trace, counts: Sequence[int], shrunken: bool) -> Fit:
        if len(counts) == 1:
            count, selection = counts[0], None
        elif shrunken:
            scores = self._shrunken_bics(counts)
            count = counts[int(np.argmin(scores))]
            selection = Selection(_SHRUNKEN_RULE, "BIC", counts, scores)
        else:
            count, selection = self.labeller.choose(trace, counts)
        if self.solver.name != "published":
            return self.labeller.cut(trace, [count])._replace(selection=selection)
        solution = self._descent().search(count)
        ranks = np.argsort(np.argsort(-np.bincount(solution.groups), kind="stable"))
        cores = np.where(ranks < count, ranks, STRAY).astype(np.int32)[solution.groups]
        fit = self.labeller.labelled(trace, attach_strays(cores, self.labeller.graph.weights))
        state = fit.state._replace(lam=solution.lam)
        return fit._replace(state=state, converged=solution.converged, selection=selection)

    def _shrunken_bics(self, counts: Sequence[int]) -> list[float]:
        """Equation 22 for each count; infinite if no solution has so many clusters."""
        loss, losses = self.problem.loss, dict.fromkeys(counts, np.inf)
        if self.solver.name == "published":
            for solution in map(self._descent().search, counts):
                parents = self.problem.parents_in(solution.groups)
                if (count := len(solution.centroids)) in losses:
                    losses[count] = min(losses[count], loss.value(solution.centroids[parents]))
        else:
            for step in follow_path(self.problem, (), self.solver.step_solver):
                if (count := int(is_real(step.problem.sizes).sum())) in losses:
                    losses[count] = min(losses[count], step.problem.loss.value(step.centroids))
        penalty = loss.totals.shape[1] * np.log(self.labeller.shards.n_rows)
        return [float(4 * losses[count] + count * penalty) for count in counts]

    def _solve_each(self, lams: Sequence[float]) -> Iterator[Solution]:
        """The solution at each `lam`. ADMM and the subgradient solver start from the last."""
        problem, (name, max_iter, tol) = self.problem, self.solver
        step = Step(0.0, problem, problem.loss.minimiser(START_SHRINKAGE))
        if name == "published":
            yield from map(self._descent().solve, lams)
        elif name == "admm":
            admm = Admm(problem, step.centroids)
            yield from (admm.solve(lam, max_iter, tol) for lam in lams)
        else:
            for lam in lams:
                if lam == 0:
                    yield problem.solution(problem.loss.minimiser(), lam)
                else:
                    step = descend(step._replace(lam=lam), max_iter, tol)
                    yield step.solution()

    def _descent(self) -> Descent:
        rows = self.labeller.rows
        return Descent.of(self.problem, rows, self.coding, self.gamma, *self.solver[1:])

    def _adopt(self, fit: Fit) -> Fit:
        """The labeller's fit, with MIDACC's state."""
        labeller = self.labeller
        has_graph = fit.state.solution is not None and labeller.delegates is None
        graph = labeller.graph.weights if has_graph else None
        orders, curved = self.coding.orders, labeller.density_tree is not None
        state = MidaccModel(fit.state, self.gamma, orders, graph, labeller.weights, curved)
        return fit._replace(state=state)


def memory_needed(n_rows: int, layout: Layout, n_neighbors: int, solver: str) -> float:
    """Bytes at the peak, which comes when the graph is first contracted."""
    n_coordinates = layout.n_numeric + int((np.minimum(layout.n_levels, MAX_LEVELS) - 1).sum())
    per_edge = _BYTES_PER_EDGE + (0 if solver == "path" else 48 * n_coordinates)
    return n_rows * (n_neighbors * per_edge + n_coordinates * _BYTES_PER_COORDINATE)
