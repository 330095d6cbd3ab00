"""What `gamma="auto"` learns from a sample, before any graph is built."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine.seeds import stream
from mixscale.graph.neighbors import POOL_NEIGHBORS, GraphRecipe
from mixscale.methods.convex.midacc.relevance import informative_columns
from mixscale.methods.convex.midacc.valleys import DensityTree
from mixscale.stats.ties import jitter_ties

_PILOT_ROWS = 5000  # every pair of them is compared; shapes too fine for them are missed
_LEAST_ROWS = 2 * POOL_NEIGHBORS  # fewer cannot show two pieces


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
        if rows.n_rows > _PILOT_ROWS:
            rows = rows.take(rng.choice(rows.n_rows, _PILOT_ROWS, replace=False))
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
