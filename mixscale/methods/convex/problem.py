"""A convex clustering problem, which shrinks as its rows fuse into groups."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mixscale.engine.threads import parallel_map
from mixscale.methods.convex.kernels import merge_edges, total_variation
from mixscale.methods.convex.loss import Loss, membership

_EDGES_PER_TASK = 1 << 21  # with the next, fixes how a sweep is split over threads
_MAX_TASKS = 8
_SMOOTHING_STEPS = 12  # rounds of averaging over neighbours, which order rows for the cache
_SCALE_CELLS = 1 << 18  # values sampled to estimate the spacing, and so the fusion radius


class Solution(NamedTuple):
    """The centroids at one `lam`.

    Attributes
    ----------
    groups : int32 array of shape (n_rows,)
        Rows in one group share a centroid.
    centroids : float64 array of shape (n_groups, n_coordinates)
    gap : float or None
        A proven bound on the objective's relative distance from the optimum.
    """

    lam: float
    groups: np.ndarray
    centroids: np.ndarray
    objective: float
    converged: bool = True
    gap: float | None = None


class Problem(NamedTuple):
    """Minimise loss + lam * sum over edges of weight * |centroid - centroid|.

    Attributes
    ----------
    loss : Loss
    graph : float32 CSR array of shape (n_groups, n_groups)
        Symmetric and connected.
    groups : int32 array of shape (n_rows,)
    sizes : int64 array of shape (n_groups,)
    spacing : float
        The typical distance between neighbouring rows, in centroid units.
    lam_unit : float
        About the `lam` at which a row's edges can pull it that far.
    haste : float
        The path takes the steps that suit a graph with this many times the edges.
    """

    loss: Loss
    graph: csr_array
    groups: np.ndarray
    sizes: np.ndarray
    spacing: float
    lam_unit: float
    haste: float = 1.0

    @classmethod
    def of(cls, loss: Loss, graph: csr_array) -> "Problem":
        """From one loss and one vertex per row. Identical rows become one group."""
        whole = cls._of_rows(loss, graph)
        return whole.merged(_distinct_rows(loss, _local_order(whole.graph)))

    @classmethod
    def of_groups(
        cls, loss: Loss, groups: np.ndarray, own: Loss, graph: csr_array, stands_for: np.ndarray
    ) -> "Problem":
        """From the loss of whole groups, and the graph and `own` loss of a few rows of each.

        An edge counts for as many edges as its lighter end stands for rows. `groups` and `sizes`
        then refer to those few rows.
        """
        rows = cls._of_rows(own, graph)
        ends = np.repeat(stands_for, np.diff(graph.indptr)), stands_for[graph.indices]
        scaled = rows.graph.copy()
        scaled.data *= np.minimum(*ends)
        return rows._replace(graph=scaled).merged(groups)._replace(loss=loss)

    @classmethod
    def _of_rows(cls, loss: Loss, graph: csr_array) -> "Problem":
        graph, n_rows = graph.astype(np.float32, copy=False), len(loss.totals)
        force = _neighbor_force(loss, graph)
        degree = float(graph.data.sum(dtype=np.float64)) / n_rows or 1.0
        rows = np.arange(n_rows, dtype=np.int32)
        spacing = force / (loss.masses.max() or 1.0)
        return cls(loss, graph, rows, np.ones(n_rows, np.int64), spacing, force / degree)

    @property
    def n_groups(self) -> int:
        return len(self.sizes)

    @property
    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.graph.indptr, self.graph.indices, self.graph.data

    @property
    def n_tasks(self) -> int:
        """Into how many ranges a pass is cut. It never depends on the number of threads."""
        return min(1 << (self.graph.nnz // _EDGES_PER_TASK).bit_length(), _MAX_TASKS)

    def merged(self, parents: np.ndarray) -> "Problem":
        """The problem in which groups with the same parent are one."""
        sizes = np.bincount(parents, self.sizes).astype(np.int64)
        count = len(sizes)
        by_parent = membership(parents).tocsr()
        bounds = by_parent.indptr[np.arange(1, self.n_tasks) * count // self.n_tasks]
        runs = [run for run in np.split(by_parent.indices.astype(np.int32), bounds) if len(run)]
        parts = parallel_map(lambda run: merge_edges(run, parents, count, *self.edges), runs)
        degrees, neighbors, weights = map(np.concatenate, zip(*parts, strict=True))
        starts = np.cumulative_sum(degrees, dtype=np.int32, include_initial=True)
        return self._replace(
            loss=self.loss.merged(parents),
            graph=csr_array((weights, neighbors, starts), shape=(count, count)),
            groups=parents[self.groups],
            sizes=sizes,
        )

    def parents_in(self, groups: np.ndarray) -> np.ndarray:
        """The number that each of our groups has in a coarser grouping of the rows."""
        parents = np.empty(self.n_groups, np.int32)
        parents[self.groups] = groups
        return parents

    def averaged(self, centroids: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """The mean centroid of each parent's rows."""
        shares = membership(parents)
        shares.data = self.sizes / np.bincount(parents, self.sizes)[parents]
        return shares @ centroids

    def objective(self, centroids: np.ndarray, lam: float) -> float:
        return self.loss.value(centroids) + lam * total_variation(*self.edges, centroids)

    def solution(self, centroids: np.ndarray, lam: float, converged: bool = True) -> Solution:
        centroids = np.ascontiguousarray(centroids, dtype=np.float64)
        return Solution(lam, self.groups, centroids, self.objective(centroids, lam), converged)


def _neighbor_force(loss: Loss, graph: csr_array) -> float:
    """The mean pull of a row's loss on a centroid placed at a neighbour that differs from it."""
    edges = np.arange(0, graph.nnz, 1 + graph.nnz * loss.totals.shape[1] // _SCALE_CELLS)
    heads = np.searchsorted(graph.indptr, edges, side="right") - 1
    forces = np.linalg.norm(loss.totals[heads] - loss.totals[graph.indices[edges]], axis=1)
    return float(forces[forces > 0].mean()) if forces.any() else 1.0


def _local_order(graph: csr_array) -> np.ndarray:
    """Rows in an order that keeps a large graph's neighbours near each other in memory."""
    n_rows = graph.shape[0]
    if graph.nnz < _EDGES_PER_TASK:
        return np.arange(n_rows)
    degrees = graph @ np.ones(n_rows, np.float32)
    position = np.random.default_rng(0).standard_normal(n_rows, np.float32)
    for _ in range(_SMOOTHING_STEPS):
        position = graph @ position / degrees
    return np.argsort(position, kind="stable")


def _distinct_rows(loss: Loss, order: np.ndarray) -> np.ndarray:
    """Number the distinct rows by their first appearance in `order`."""
    rng = np.random.default_rng(0)
    keys = np.zeros(len(order), np.uint64)
    for values in (loss.totals, loss.masses):
        bits = (values + 0.0).view(np.uint64)  # adding zero removes negative zeros
        bits ^= bits >> np.uint64(32)  # round numbers differ only in their high bits
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(29)
        keys += bits @ (rng.integers(2**64, size=bits.shape[1], dtype=np.uint64) | np.uint64(1))
    _, firsts, distinct = np.unique(keys[order], return_index=True, return_inverse=True)
    numbers = np.cumsum(np.bincount(firsts, minlength=len(order))) - 1
    groups = np.empty(len(order), np.int32)
    groups[order] = numbers[firsts][distinct]
    return groups
