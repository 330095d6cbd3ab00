"""Algorithms 2 and 3 of Zhang (2024), in which selection alternates with the convex solver."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mixscale.data.blocks import Block, Layout
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import build_graph
from mixscale.methods.convex.sparse_mcc import ama
from mixscale.methods.convex.sparse_mcc.columns import expected_distances
from mixscale.methods.convex.sparse_mcc.features import (
    WEIGHT_TOL,
    Weights,
    bounded_weights,
    equal_weights,
)
from mixscale.methods.convex.sparse_mcc.loss import Coding, coordinate_owners
from mixscale.progress import stage, unobserved

DEFAULT_LAM = 1.0
"""The penalty at which columns are selected if none is given: the middle of Zhang's table 3."""

_MAX_ROUNDS = (
    20  # then the last weights stand: the rounds have no common objective, so they can cycle
)


class Alternation(NamedTuple):
    """The inputs of the two algorithms. `n_candidates` is their r, and `sparsity` their s."""

    lam: float
    gamma: float | None
    ridge: float
    phi: float
    n_neighbors: int
    n_candidates: int
    sparsity: float
    tol: float
    max_iter: int

    def select(self, rows: Block, layout: Layout, scales: np.ndarray, seed: int) -> Weights:
        """Algorithm 3: from equal weights, solve and weigh again until the weights settle."""
        weights = self._with_gamma(equal_weights(layout).columns, layout)
        with stage("select", _MAX_ROUNDS) as advance:
            for _ in range(_MAX_ROUNDS):
                kept = weights.columns > 0
                gower = Gower.of(layout, weights.columns, scales, weights.gamma)
                coding = Coding.of(rows, layout, kept, scales, weights.gamma, self.ridge)
                with unobserved():
                    graph = build_graph(
                        rows, gower, seed, None, self.n_neighbors, rows.n_rows, self.phi
                    )
                    loss = coding.ridged(rows)
                    loss = loss._replace(targets=loss.targets - coding.means)
                    centroids = ama.optimal_centroids(
                        ama.Quadratic.of(loss, graph.weights), self.lam, self.tol, self.max_iter
                    )
                neighborhoods = self._neighborhoods(centroids, coding.points(rows), layout, kept)
                importance = between_distances(rows, layout, scales, neighborhoods)
                blocks = np.split(importance, [layout.n_numeric])
                columns = np.concatenate([bounded_weights(part, self.sparsity) for part in blocks])
                if not columns.any():
                    return weights
                earlier, weights = weights, self._with_gamma(columns, layout)
                advance()
                if np.linalg.norm(columns - earlier.columns) <= WEIGHT_TOL:
                    return weights
        return weights._replace(settled=False)

    def _with_gamma(self, columns: np.ndarray, layout: Layout) -> Weights:
        """Unless it is given, each block counts by the sum of its weights, as in equation 11."""
        share = float(columns[layout.n_numeric :].sum() / columns.sum())
        return Weights(columns, share if self.gamma is None or share in (0, 1) else self.gamma)

    def _neighborhoods(
        self, centroids: np.ndarray, points: np.ndarray, layout: Layout, kept: np.ndarray
    ) -> np.ndarray:
        """Algorithm 2, lines 1 to 10: each row and its nearest, in the least shrunken columns.

        `centroids` are centred. Rows whose centroids have fused are all equally near, so their own
        `points` break the tie.
        """
        owners = coordinate_owners(layout, kept)
        deviations = np.bincount(owners, np.square(centroids).sum(axis=0), len(kept)).round(9)
        names = np.array(layout.numeric_names + layout.categorical_names)
        order = np.lexsort((names, -deviations))
        order = order[kept[order]]
        numeric = order < layout.n_numeric
        chosen = np.append(
            order[numeric][: self.n_candidates], order[~numeric][: self.n_candidates]
        )
        reduced = (values[:, np.isin(owners, chosen)] for values in (points, centroids))
        nearest = np.lexsort([cdist(values, values).round(6) for values in reduced])
        return nearest[:, : self.n_neighbors + 1]


def between_distances(
    rows: Block, layout: Layout, scales: np.ndarray, neighborhoods: np.ndarray
) -> np.ndarray:
    """Equation 32: each column's mean distance over all pairs, less that within neighbourhoods.

    Distances are in units of `scales`. A negative result becomes 0.
    """
    present = np.hstack([~np.isnan(rows.numeric), rows.codes >= 0])
    totals, counts = np.zeros(layout.n_columns), np.zeros(layout.n_columns)
    for members in neighborhoods:
        totals += expected_distances(rows.take(members), layout)
        counts += present[members].sum(axis=0) > 1
    gains = counts * expected_distances(rows, layout) - totals
    usable = (gains > 0) & (scales > 0)
    return np.divide(gains, counts * scales, out=np.zeros(len(scales)), where=usable)
