"""What `gamma="auto"` learns from a sample, before any graph is built."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine.seeds import stream
from mixscale.graph.neighbors import POOL_NEIGHBORS, GraphRecipe
from mixscale.methods.convex.cutting import PathLabeller
from mixscale.methods.convex.regrouping import Regrouping
from mixscale.methods.convex.valleys import DensityTree
from mixscale.stats.modes import has_second_mode
from mixscale.stats.relevance import dependence_p_values, mid_ranks
from mixscale.stats.ties import jitter_ties

_PILOT_ROWS = 5000  # every pair of them is compared; shapes too fine for them are missed
_LEAST_ROWS = 2 * POOL_NEIGHBORS  # fewer cannot show two pieces
# The chance that some pure noise column is kept; the usual level. A false discovery rate keeps more
# of them, and one is enough to hide two rings.
_FALSE_ALARMS = 0.05
_LEAST_SCREENED_ROWS = 40  # a convention: with fewer, every column is kept
_MOST_SCREENED_COLUMNS = 2000  # with more too, since each is compared with the others
_SURE_ROWS = 640  # a convention: from here on, even a few noise columns are left out
_FEW_COLUMNS = 10  # a convention; regrouping copes with the 8 of Brink's experiment III


class PilotFit(NamedTuple):
    """What the sample showed.

    Attributes
    ----------
    weights : array of shape (n_columns,)
        0 for a noise column.
    density : DensityTree or None
        There is one if at least two numbers count.
    n_curved : int
        Into how many pieces clear valleys part the rows; 0 if flat boundaries would do as well.
    """

    weights: np.ndarray
    density: DensityTree | None = None
    n_curved: int = 0

    @classmethod
    def of(
        cls,
        rows: Block,
        layout: Layout,
        weights: np.ndarray,
        screens: bool,
        pool_size: int | None,
        seed: int,
    ) -> "PilotFit":
        """`screens` says whether noise columns may lose their weight."""
        rng = stream(seed, "survey")
        rows = pilot_rows(rows, rng)
        if screens:
            weights = weights * informative_columns(
                rows, jitter_ties(rows.numeric, rng), weights > 0
            )
        # One number alone has no shapes.
        if rows.n_rows < _LEAST_ROWS or np.count_nonzero(weights[: layout.n_numeric]) < 2:
            return cls(weights)
        # A small pool, asked for, would link across the valleys.
        resolves = pool_size is None or pool_size >= rows.n_rows
        # So would a row that lacks one of the numbers.
        whole = ~np.isnan(rows.numeric[:, weights[: layout.n_numeric] > 0]).any(axis=1)
        if whole.sum() >= max(rows.n_rows / 2, _LEAST_ROWS):
            rows = rows.take(np.flatnonzero(whole))
        density = DensityTree.of(rows, layout, weights, rng)
        return cls(weights, density, density.count_curved_pieces() if resolves else 0)

    def is_curved(self, counts: Sequence[int] | None) -> bool:
        """Whether the curved pieces can supply one of these numbers of clusters."""
        return self.n_curved >= max(min(counts or [2]), 2)

    def guide(self, labeller: PathLabeller, curved: bool) -> PathLabeller:
        """The labeller, with cuts that follow the valleys, or else are regrouped by likelihood."""
        rows, layout = labeller.rows, labeller.shards.layout
        if curved:
            assert self.density is not None
            recut = partial(self.density.recut, rows)
            return labeller._replace(regrouping=recut, density_tree=self.density.tree)
        if not labeller.reassign:
            return labeller
        graph = labeller.graph.weights
        regrouping = Regrouping(rows, layout, labeller.weights, graph, self.density)
        return labeller._replace(regrouping=regrouping.recut)

    def local_recipe(
        self, n_rows: int, n_neighbors: int | None, pool_size: int | None, phi: float
    ) -> GraphRecipe:
        """The graph in which the valleys were seen, with weights that fade across them."""
        assert self.density is not None
        n_sampled = self.density.rows.n_rows
        return GraphRecipe(
            self.density.gower,
            n_neighbors or min(POOL_NEIGHBORS, int(np.log2(n_sampled))),
            pool_size or min(n_sampled, n_rows - 1),  # pools pass over identical rows
            phi / self.density.spacing,
        )


def pilot_rows(rows: Block, rng: np.random.Generator) -> Block:
    """As many of these rows as the pilot can afford."""
    if rows.n_rows <= _PILOT_ROWS:
        return rows
    return rows.take(rng.choice(rows.n_rows, _PILOT_ROWS, replace=False))


def dependent_columns(rows: Block, allowed: np.ndarray) -> np.ndarray | None:
    """Which of the `allowed` columns depend on another; None if the table cannot be tested."""
    n_allowed = np.count_nonzero(allowed)
    if rows.n_rows < _LEAST_SCREENED_ROWS or not 3 <= n_allowed <= _MOST_SCREENED_COLUMNS:
        return None
    is_numeric = np.arange(len(allowed)) < rows.numeric.shape[1]
    ranks = mid_ranks(rows)[:, allowed]
    p_values = dependence_p_values(ranks, is_numeric[allowed], np.ones(rows.n_rows))
    dependent = np.zeros(len(allowed), bool)
    dependent[allowed] = p_values < _FALSE_ALARMS / n_allowed
    return dependent


def informative_columns(rows: Block, jittered: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Which of the `allowed` columns depend on another, or have two modes; all, if none does.

    Columns that share clusters are dependent, whatever the clusters' shape. `jittered` holds the
    numbers without ties. Both masks have the shape (n_columns,), numeric columns first.
    """
    if (kept := dependent_columns(rows, allowed)) is None:
        return allowed
    is_numeric = np.arange(len(allowed)) < jittered.shape[1]
    for column in np.flatnonzero(allowed & ~kept & is_numeric):
        kept[column] = has_second_mode(jittered[:, column])
    # A small table can hide a real dependence, and a few noise columns do it little harm.
    are_few = (allowed & ~kept).sum() <= max(kept.sum(), _FEW_COLUMNS)
    is_unsure = rows.n_rows < _SURE_ROWS and are_few
    return allowed if is_unsure or not kept.any() else kept
