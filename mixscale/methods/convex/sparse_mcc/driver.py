"""SparseMCC on one table: select the columns, build their graph, and solve along `lam`."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.memory import require_memory
from mixscale.engine.seeds import stream
from mixscale.errors import InputError
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import GraphRecipe
from mixscale.methods.convex.crossing import lowered_gamma
from mixscale.methods.convex.cutting import PathLabeller, PathModel
from mixscale.methods.convex.partitions import Partitioning
from mixscale.methods.convex.pilot import PilotFit, dependent_columns, pilot_rows
from mixscale.methods.convex.posing import pose, tuning_rows
from mixscale.methods.convex.problem import Problem, Solution
from mixscale.methods.convex.sparse_mcc import ama
from mixscale.methods.convex.sparse_mcc.alternation import DEFAULT_LAM, Alternation
from mixscale.methods.convex.sparse_mcc.columns import distance_scales, take_columns
from mixscale.methods.convex.sparse_mcc.features import Weights, equal_weights, select_columns
from mixscale.methods.convex.sparse_mcc.loss import Coding, coordinate_owners
from mixscale.methods.convex.trace import trace_path
from mixscale.methods.fit import Fit
from mixscale.methods.storage.shapes import Shapes

ADVICE = "Solve it in partitions, with partitioned=True, or select fewer columns."

_SELECTION_ROWS = 1_000  # columns are selected on so many, since every pair is compared
_SELECTION_NEIGHBORS = 20  # a sixth of the rows up to this many, so that links stay in a cluster
_LEAST_SELECTION_ROWS = 12  # with fewer, a sixth is a single neighbour, and all columns are kept
_BYTES_PER_COORDINATE = 80
# Sparsity guards against having too few rows to judge the columns. From this many rows for each
# related column, the usual rule for estimating a model, that guard is not needed.
_ROWS_PER_COLUMN = 10
_WIDENING = 1.5  # a convention: the related columns replace the selected if they are so many more


class SparseModel(NamedTuple):
    """A fitted SparseMCC. The graph is kept only when `lam` was given, and it is whole.

    `curved` says that the graph was one of valleys in the numbers.
    """

    path: PathModel
    weights: Weights
    graph: sparse.csr_array | None
    curved: bool = False

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        return {
            "path": self.path.shapes(layout, n_clusters),
            "weights": {"columns": (layout.n_columns,)},
            "graph": None if self.graph is None else (self.path.n_leaves,) * 2,
        }


class SparseSettings(NamedTuple):
    """The parameters that shape the problem; `gamma` is None for the automatic rule.

    With `widens`, columns that selection dropped may return, and with `has_pilot` the graph and
    the cut are chosen as MIDACC's are. The fields after `alternating` serve only that way of
    selecting columns.
    """

    gamma: float | None
    sparsity: float | None
    ridge: float
    n_neighbors: int | None
    pool_size: int | None
    phi: float
    reassign: bool
    common_unit: bool
    widens: bool
    has_pilot: bool
    alternating: bool
    n_candidates: int
    lam: float | None
    tol: float
    max_iter: int


class SparseSetup(NamedTuple):
    """The convex problem on the selected columns, for any `lam`."""

    labeller: PathLabeller
    weights: Weights
    coding: Coding
    problem: Problem

    def traced(self) -> Callable[[Sequence[int]], Fit]:
        """Follow the whole path once; the result cuts it at the best of some counts."""
        trace = trace_path(self.problem)
        return lambda counts: self._adopt(self.labeller.cut(trace, counts))

    def walk_path(
        self, lams: Sequence[float] | None, counts: Sequence[int] | None
    ) -> Iterator[tuple[float, Fit]]:
        """The contracting path's approximate solutions, in increasing `lam`."""
        trace = trace_path(self.problem, lams)
        for lam, fit in self.labeller.walk(trace, trace.solutions, counts):
            yield lam, self._adopt(fit)

    def walk_ama(
        self, lams: Sequence[float] | None, counts: Sequence[int] | None, tol: float, max_iter: int
    ) -> Iterator[tuple[float, Fit]]:
        """The optima in increasing `lam`, each started from the duals of the last."""
        loss = self.coding.ridged(self.labeller.rows)
        quadratic = ama.Quadratic.of(loss, self.labeller.graph.weights)
        n_edges = len(quadratic.heads)
        n_bytes = 24 * n_edges * len(quadratic.curvatures)
        require_memory(n_bytes, f"AMA on {n_edges:,} edges", "Use solver='path'.")
        trace = trace_path(self.problem, None if lams is None else ())
        stops = [solution.lam for solution in trace.solutions] if lams is None else lams
        history: list[float] = []

        def solutions() -> Iterator[Solution]:
            duals = None
            for lam in sorted(set(map(float, stops))):
                found = ama.solve(quadratic, lam, tol, max_iter, duals)
                duals = found.duals
                history[:] = [value + loss.constant for value in found.history]
                gap = found.gap / history[-1] if history[-1] else 0.0
                solution = Solution(
                    lam, found.groups, found.centroids, history[-1], found.converged
                )
                yield solution._replace(gap=gap)

        for lam, fit in self.labeller.walk(trace, solutions(), counts):
            yield lam, self._adopt(fit._replace(history=list(history)))

    def _adopt(self, fit: Fit) -> Fit:
        has_graph = fit.state.solution is not None and self.labeller.delegates is None
        graph = self.labeller.graph.weights if has_graph else None
        curved = self.labeller.density_tree is not None
        return fit._replace(state=SparseModel(fit.state, self.weights, graph, curved))


class SparseTuner(NamedTuple):
    """A table, with what is known of it before the number of clusters is.

    `rows` are those of `tuning_rows`.
    """

    settings: SparseSettings
    shards: Shards
    rows: Block
    weights: Weights
    pilot: PilotFit
    seed: int

    @classmethod
    def of(
        cls, settings: SparseSettings, shards: Shards, partitioning: Partitioning | None, seed: int
    ) -> "SparseTuner":
        """Select the columns, and look for curved shapes in them."""
        layout, rows = shards.layout, tuning_rows(shards, partitioning, seed)
        weights = _column_weights(shards, settings, partitioning, seed)
        surveyed = weights.columns > 0
        if settings.widens:
            weights, surveyed = _widened(weights, rows, layout, settings.gamma, seed)
        pilot = PilotFit(surveyed.astype(float))
        if settings.has_pilot:
            pilot = PilotFit.of(rows, layout, pilot.weights, False, settings.pool_size, seed)
        return cls(settings, shards, rows, weights, pilot, seed)

    def set_up(
        self, counts: Sequence[int] | None, partitioning: Partitioning | None
    ) -> SparseSetup:
        """Pose the convex problem on the selected columns, or on the numbers of curved shapes."""
        settings, shards, rows, weights, pilot, seed = self
        layout = shards.layout
        if curved := pilot.is_curved(counts):
            assert pilot.density is not None
            weights = equal_weights(layout, pilot.density.weights > 0)
        kept = weights.columns > 0
        own_rows, own_layout = take_columns(rows, layout, kept)
        require_memory(
            _BYTES_PER_COORDINATE * rows.n_rows * len(coordinate_owners(layout, kept)),
            f"SparseMCC on {rows.n_rows:,} rows of {own_layout.n_columns:,} selected columns",
            ADVICE,
        )
        scales = np.zeros(layout.n_columns)
        scales[kept] = distance_scales(own_rows, own_layout, settings.common_unit)
        gamma, budget = weights.gamma, (settings.n_neighbors, settings.pool_size)
        lone_category = own_layout.n_numeric and own_layout.n_categorical == 1
        if lone_category and settings.gamma is None and not settings.alternating:
            # It was selected for agreeing with the numbers, so its levels are not the clusters.
            gamma, budget = lowered_gamma(
                gamma, own_rows, own_layout, weights.columns[kept], seed, *budget, scales[kept]
            )
        if curved:
            recipe = pilot.local_recipe(rows.n_rows, *budget, settings.phi)
        else:
            gower = Gower.of(layout, weights.columns, scales, gamma)
            recipe = GraphRecipe(gower, *budget, settings.phi)
        coding = Coding.of(rows, layout, kept, scales, gamma, settings.ridge)
        posed = pose(shards, rows, recipe, coding.loss, seed, partitioning)
        counted = kept.astype(float)
        labeller = PathLabeller(
            shards,
            posed.rows,
            posed.graph,
            counted,
            counted,
            reassign=settings.reassign,
            delegates=posed.delegates,
        )
        if settings.has_pilot:
            labeller = pilot.guide(labeller, curved)
        return SparseSetup(labeller, weights._replace(gamma=gamma), coding, posed.problem)


def _widened(
    weights: Weights, rows: Block, layout: Layout, gamma: float | None, seed: int
) -> tuple[Weights, np.ndarray]:
    """The weights, with every related column if selection dropped many; and where shapes may lie.

    Selection sees few rows, and only the dependence that moves a column's mean rank. So it loses
    columns that are each a faint sign of the clusters, and the coordinates of a ring.
    """
    selected = weights.columns > 0
    rows = pilot_rows(rows, stream(seed, "related columns"))
    related = dependent_columns(rows, _allowed(layout, gamma))
    if related is None or not related.any():
        return weights, selected
    if selected.all():  # nothing stood out, or everything did
        return weights, related
    related |= selected
    if rows.n_rows < _ROWS_PER_COLUMN * related.sum():
        return weights, selected
    if related.sum() > _WIDENING * selected.sum():
        weights = _with_given_gamma(equal_weights(layout, related), layout, gamma)
    return weights, related


def _allowed(layout: Layout, gamma: float | None) -> np.ndarray:
    """The columns of the blocks to which `gamma` gives any weight."""
    categorical = np.arange(layout.n_columns) >= layout.n_numeric
    allowed = categorical == gamma if gamma in (0, 1) else np.full(layout.n_columns, True)
    if not allowed.any():
        raise InputError(f"gamma={gamma:g} gives no weight to any column of this table.")
    return allowed


def _with_given_gamma(weights: Weights, layout: Layout, gamma: float | None) -> Weights:
    """A given `gamma` holds only if both blocks have a column."""
    has_both = all(block.any() for block in np.split(weights.columns, [layout.n_numeric]))
    return weights._replace(gamma=gamma) if has_both and gamma is not None else weights


def _column_weights(
    shards: Shards, settings: SparseSettings, partitioning: Partitioning | None, seed: int
) -> Weights:
    """Weights from a sample of the rows. A block to which `gamma` gives nothing gets none."""
    allowed = _allowed(shards.layout, settings.gamma)
    # In random order, so that ties between neighbours say nothing about how the file is sorted.
    n_rows = min(shards.n_rows, _SELECTION_ROWS)
    sample = shards.take(stream(seed, "selection").choice(shards.n_rows, n_rows, replace=False))
    rows, layout = take_columns(sample, shards.layout, allowed)
    if partitioning is None:
        found = _select(rows, layout, settings, seed)
    else:
        (found,) = shards.engine.map(_select, [rows], layout, settings, seed)
    columns = np.zeros(len(allowed))
    columns[allowed] = found.columns
    return _with_given_gamma(found._replace(columns=columns), shards.layout, settings.gamma)


def _select(rows: Block, layout: Layout, settings: SparseSettings, seed: int) -> Weights:
    if settings.sparsity is None or rows.n_rows < _LEAST_SELECTION_ROWS:
        return equal_weights(layout)
    scales = distance_scales(rows, layout, settings.common_unit)
    n_neighbors = settings.n_neighbors or min(rows.n_rows // 6, _SELECTION_NEIGHBORS)
    n_neighbors = min(n_neighbors, rows.n_rows // 2)
    if not settings.alternating:
        return select_columns(rows, layout, scales, n_neighbors, settings.sparsity)
    alternation = Alternation(
        DEFAULT_LAM if settings.lam is None else settings.lam,
        settings.gamma,
        settings.ridge,
        settings.phi,
        n_neighbors,
        settings.n_candidates,
        settings.sparsity,
        settings.tol,
        settings.max_iter,
    )
    return alternation.select(rows, layout, scales, seed)
