"""ADMM: the optimum at one `lam`, to a proven relative gap.

The centroids M are split three ways: U = M carries the loss, and V = DM, their differences along
the edges, carries the penalty. Each update is then exact, and the linear system for M is the same
for every `lam` and step size.
"""

import numpy as np
from numba import njit
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy

from mixscale.methods.convex.loss import Loss
from mixscale.methods.convex.path import Step
from mixscale.methods.convex.problem import Problem, Solution

_RELAXATION = 1.7  # within the 1.5 to 1.8 usual for ADMM
_ANCHORING = 0.1  # the weight of U = M, where a row's edges together weigh about 2
_CHECK_EVERY = 20  # iterations between duality gaps, which cost about as much as a few
_ADAPT_UNTIL = 2000  # a step size that settles keeps the proof of convergence
_NEWTON_STEPS = 30


class Admm:
    """The iterates for one problem; each `solve` starts from where the last one ended."""

    def __init__(self, problem: Problem, centroids: np.ndarray) -> None:
        self._problem = problem
        edges = triu(problem.graph, format="coo")
        self._weights = edges.data.astype(np.float64)
        self._ends = np.column_stack([edges.row, edges.col]).astype(np.int32)
        signs, starts = np.tile([1.0, -1.0], edges.nnz), np.arange(0, 2 * edges.nnz + 1, 2)
        shape = (edges.nnz, problem.n_groups)
        self._differences = csr_array((signs, self._ends.ravel(), starts), shape=shape)
        # An edge's constraint counts by its weight, so heavy and light edges settle together.
        self._stiffness = self._weights / (self._weights.sum() / problem.n_groups or 1.0)
        laplacian = (self._differences.T * self._stiffness @ self._differences).toarray()
        self._system = cho_factor(laplacian + _ANCHORING * np.eye(problem.n_groups))
        self._grounded = cho_factor(laplacian + 1 / problem.n_groups)
        self._rho = float(problem.loss.masses.max())
        self._fitted = np.array(centroids, dtype=np.float64, order="C")
        self._gaps = self._differences @ self._fitted
        self._row_duals, self._edge_duals = np.zeros_like(self._fitted), np.zeros_like(self._gaps)
        self._pull = self._differences.T @ (self._stiffness[:, None] * self._gaps)

    def solve(self, lam: float, max_iter: int, tol: float) -> Solution:
        """Iterate until the duality gap is at most `tol` of the objective."""
        problem = self._problem
        if lam == 0 or problem.n_groups == 1:
            return problem.solution(problem.loss.minimiser(), lam)._replace(gap=0.0)
        for done in range(0, max_iter, _CHECK_EVERY):
            for _ in range(min(_CHECK_EVERY, max_iter - done)):
                primal, dual = self._iterate(lam)
            parents, centroids = self._fused()
            objective = problem.objective(centroids[parents], lam)
            gap = max(objective - self._lower_bound(lam), 0.0) / max(objective, 1e-300)
            if gap <= tol:
                break
            if done < _ADAPT_UNTIL and primal > 0 and dual > 0:
                self._rescale(float(np.clip((primal / dual) ** 0.25, 0.5, 2)))
        return Solution(lam, parents[problem.groups], centroids, objective, gap <= tol, gap)

    def _iterate(self, lam: float) -> tuple[float, float]:
        """One round. Returns the squared sizes of the primal and the dual residual."""
        target = _ANCHORING * (self._fitted - self._row_duals) + self._pull
        centroids = np.ascontiguousarray(cho_solve(self._system, target, check_finite=False))
        self._row_duals += _RELAXATION * centroids + (1 - _RELAXATION) * self._fitted
        previous = self._fitted.copy()
        _fit_rows(*self._problem.loss[:3], self._row_duals, self._rho * _ANCHORING, self._fitted)
        self._row_duals -= self._fitted
        primal, dual = _shrink_edges(
            self._ends,
            self._stiffness,
            lam * self._weights / self._stiffness / self._rho,
            centroids,
            self._gaps,
            self._edge_duals,
            self._pull,
        )
        primal += float((_ANCHORING * (centroids - self._fitted) ** 2).sum())
        dual += float((_ANCHORING * (previous - self._fitted) ** 2).sum())
        return primal, dual

    def _rescale(self, factor: float) -> None:
        self._rho *= factor
        self._row_duals /= factor
        self._edge_duals /= factor
        self._pull = self._differences.T @ (
            self._stiffness[:, None] * (self._gaps - self._edge_duals)
        )

    def _fused(self) -> tuple[np.ndarray, np.ndarray]:
        """The groups that edges with no difference connect, and their centroids."""
        problem = self._problem
        heads, tails = self._ends[~self._gaps.any(axis=1)].T
        fused = csr_array((np.ones(len(heads)), (heads, tails)), shape=problem.graph.shape)
        count, parents = connected_components(fused, directed=False)
        if count == 1:
            return parents, problem.loss.merged(parents).minimiser()
        return parents, problem.averaged(self._fitted, parents)

    def _lower_bound(self, lam: float) -> float:
        """The dual value of the edge forces, corrected to be feasible."""
        loss, stiffness = self._problem.loss, self._stiffness[:, None]
        residuals = balanced_residuals(loss, self._fitted)
        forces = self._rho * stiffness * self._edge_duals
        potentials = cho_solve(self._grounded, residuals - self._differences.T @ forces)
        forces += stiffness * (self._differences @ potentials)
        strain = (np.linalg.norm(forces, axis=1) / (lam * self._weights)).max()
        return dual_value(loss, residuals / max(strain, 1.0))


def optimise(step: Step, max_iter: int, tol: float) -> Step:
    """A step of the path, solved to optimality over the groups that remain."""
    admm = Admm(step.problem, step.centroids)
    solution = admm.solve(step.lam, max_iter, tol)
    parents = step.problem.parents_in(solution.groups)
    return Step(step.lam, step.problem.merged(parents), solution.centroids, solution.converged)


@njit(cache=True, nogil=True)
def _shrink_edges(
    ends: np.ndarray,
    stiffness: np.ndarray,
    thresholds: np.ndarray,
    centroids: np.ndarray,
    splits: np.ndarray,
    duals: np.ndarray,
    pull: np.ndarray,
) -> tuple[float, float]:
    """Soft-threshold each edge's difference as a vector, and gather the next system's target."""
    pull.fill(0.0)
    primal = dual = 0.0
    for edge in range(len(ends)):
        head, tail, square = ends[edge, 0], ends[edge, 1], 0.0
        for at in range(splits.shape[1]):
            difference = centroids[head, at] - centroids[tail, at]
            duals[edge, at] += _RELAXATION * difference + (1 - _RELAXATION) * splits[edge, at]
            square += duals[edge, at] ** 2
        kept = 1 - thresholds[edge] / max(np.sqrt(square), thresholds[edge], 1e-300)
        for at in range(splits.shape[1]):
            split = kept * duals[edge, at]
            primal += stiffness[edge] * (centroids[head, at] - centroids[tail, at] - split) ** 2
            dual += stiffness[edge] * (splits[edge, at] - split) ** 2
            splits[edge, at] = split
            duals[edge, at] -= split
            pull[head, at] += stiffness[edge] * (split - duals[edge, at])
            pull[tail, at] -= stiffness[edge] * (split - duals[edge, at])
    return primal, dual


@njit(cache=True, nogil=True)
def _fit_rows(
    totals: np.ndarray,
    masses: np.ndarray,
    offsets: np.ndarray,
    targets: np.ndarray,
    rho: float,
    fitted: np.ndarray,
) -> None:
    """Minimise each row's loss + rho / 2 * |fitted - target|², by Newton's method for logits."""
    probabilities, steps = np.empty(fitted.shape[1]), np.empty(fitted.shape[1])
    for row in range(len(fitted)):
        for at in range(offsets[0]):
            fitted[row, at] = (totals[row, at] + rho * targets[row, at]) / (masses[row, at] + rho)
        for column in range(len(offsets) - 1):
            span = range(offsets[column], offsets[column + 1])
            mass = masses[row, offsets[0] + column]
            for _ in range(_NEWTON_STEPS):
                normaliser = 1.0
                for at in span:
                    probabilities[at] = np.exp(min(fitted[row, at], 600.0))
                    normaliser += probabilities[at]
                # The Hessian is a diagonal less one outer product: Sherman and Morrison invert it.
                along, remainder, longest = 0.0, 1.0, 0.0
                for at in span:
                    probabilities[at] /= normaliser
                    force = totals[row, at] - mass * probabilities[at]
                    force += rho * (targets[row, at] - fitted[row, at])
                    steps[at] = force / (mass * probabilities[at] + rho)
                    along += probabilities[at] * steps[at]
                    remainder -= mass * probabilities[at] ** 2 / (mass * probabilities[at] + rho)
                for at in span:
                    leverage = mass * probabilities[at] / (mass * probabilities[at] + rho)
                    steps[at] += leverage * along / max(remainder, 1e-16)
                    longest = max(longest, abs(steps[at]))
                for at in span:
                    fitted[row, at] += steps[at] / max(longest, 1.0)
                if longest < 1e-4:
                    break


def balanced_residuals(loss: Loss, centroids: np.ndarray) -> np.ndarray:
    """Totals less fitted totals, adjusted to sum to zero as forces between rows must.

    The fitted probabilities are mixed with just enough of one distribution to remain one.
    """
    residuals = -loss.gradient(centroids)
    squared = slice(loss.n_squared)
    portions = loss.masses / np.maximum(loss.masses.sum(axis=0), 1e-300)
    residuals[:, squared] -= portions[:, squared] * residuals[:, squared].sum(axis=0)
    for column, span in loss.blocks:
        fitted = loss.totals[:, span] - residuals[:, span]
        mass = loss.masses[:, column].sum()
        wanted, found = (
            _with_reference(part.sum(axis=0), mass) for part in (loss.totals[:, span], fitted)
        )
        kept = np.min(wanted[found > 0] / found[found > 0], initial=1.0)
        fitted = kept * fitted + portions[:, [column]] * (wanted - kept * found)[:-1]
        residuals[:, span] = loss.totals[:, span] - fitted
    return residuals


def dual_value(loss: Loss, residuals: np.ndarray) -> float:
    """The least value of loss(M) + <residuals, M>."""
    fitted, masses = loss.totals - residuals, np.maximum(loss.masses, 1e-300)
    squared = slice(loss.n_squared)
    value = loss.constant - (fitted[:, squared] ** 2 / masses[:, squared]).sum() / 2
    for column, span in loss.blocks:
        counts = np.maximum(_with_reference(fitted[:, span], loss.masses[:, [column]]), 0)
        value -= xlogy(counts, counts / masses[:, [column]]).sum()
    return float(value)


def _with_reference(counts: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.concatenate([counts, mass - counts.sum(axis=-1, keepdims=True)], axis=-1)
