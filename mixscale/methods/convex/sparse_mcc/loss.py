"""SparseMCC's loss: squared error on scaled numbers and on dummies, with the ridge folded in."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.methods.centroid.dummies import DummyCoding
from mixscale.methods.convex.loss import Loss
from mixscale.methods.convex.sparse_mcc.columns import take_columns

MAX_LEVELS = 50
"""In the loss, a column's later levels share the last of these dummies, and so count as one."""


class RidgedLoss(NamedTuple):
    """Loss plus ridge, as `constant` + sum of `curvatures` * (centroid - `targets`)**2 / 2."""

    targets: np.ndarray
    curvatures: np.ndarray
    constant: float


class Coding(NamedTuple):
    """Turns any rows of the table into the same coordinates, and into their loss.

    Attributes
    ----------
    kept : bool array of shape (n_columns,)
    means, weights : arrays of shape (n_coordinates,)
        Where the ridge draws each coordinate, and its weight in the squared error.
    """

    layout: Layout
    kept: np.ndarray
    dummies: DummyCoding
    means: np.ndarray
    weights: np.ndarray
    ridge: float

    @classmethod
    def of(
        cls,
        rows: Block,
        layout: Layout,
        kept: np.ndarray,
        scales: np.ndarray,
        gamma: float,
        ridge: float,
    ) -> "Coding":
        """Each kept number over its entry of `scales`, then 0-1 dummies."""
        layout = layout._replace(n_levels=np.minimum(layout.n_levels, MAX_LEVELS))
        rows, own = _capped_columns(rows, layout, kept)
        numeric_costs = np.where(scales > 0, scales, 1.0)[kept][: own.n_numeric] ** -2
        dummies = DummyCoding.of(rows, own, numeric_costs, np.full(own.n_categorical, 2.0))
        numbers = np.nan_to_num(rows.numeric).mean(axis=0, dtype=np.float64)
        means = np.append(numbers, dummies.shares) * dummies.scales
        weights = np.where(np.arange(len(means)) < own.n_numeric, 1 - gamma, gamma)
        return cls(layout, kept, dummies, means, weights, ridge)

    def points(self, rows: Block) -> np.ndarray:
        return self.dummies.points(_capped_columns(rows, self.layout, self.kept)[0])

    def ridged(self, rows: Block) -> RidgedLoss:
        """Complete the square."""
        deviations, shrinkage = self.points(rows) - self.means, self.weights / self.curvatures
        constant = self.ridge / 2 * float((shrinkage * np.square(deviations)).sum())
        return RidgedLoss(self.means + shrinkage * deviations, self.curvatures, constant)

    def loss(self, rows: Block) -> Loss:
        """One group for each row."""
        targets, curvatures, constant = self.ridged(rows)
        loss = Loss.of(targets, curvatures)
        return loss._replace(constant=loss.constant + constant)

    @property
    def curvatures(self) -> np.ndarray:
        return self.weights + self.ridge


def coordinate_owners(layout: Layout, kept: np.ndarray) -> np.ndarray:
    """The column of each coordinate of a `Coding`."""
    widths = np.append(np.ones(layout.n_numeric, int), np.minimum(layout.n_levels, MAX_LEVELS))
    return np.repeat(np.arange(layout.n_columns), widths * kept)


def _capped_columns(rows: Block, layout: Layout, kept: np.ndarray) -> tuple[Block, Layout]:
    rows, layout = take_columns(rows, layout, kept)
    return rows._replace(codes=np.minimum(rows.codes, MAX_LEVELS - 1)), layout
