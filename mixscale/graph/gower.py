"""Weighted Gower distances between encoded rows."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numba import njit

from mixscale.data.blocks import Block, Layout
from mixscale.engine.threads import parallel_map

Result = TypeVar("Result")

_TILE_CELLS = 1 << 18


class Gower(NamedTuple):
    """A weighted mean of scaled differences, over the columns in which both rows have a value.

    A column differs by |a - b| / scale if it is numeric, and by 0 or 1 / scale if it is
    categorical. Rows that share no weighted column are at distance 1.

    Attributes
    ----------
    weights, scales : float64 arrays of shape (n_columns,)
        Numeric columns come first. A column of scale 0 never differs.
    """

    weights: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(
        cls,
        layout: Layout,
        weights: np.ndarray | None = None,
        scales: np.ndarray | None = None,
        gamma: float | None = None,
    ) -> "Gower":
        """By default Gower's own distance: equal weights, and numbers scaled by their range.

        With `gamma`, the categorical columns share that much of the weight between them, and
        the numeric columns the rest.
        """
        weights = np.ones(layout.n_columns) if weights is None else np.array(weights, np.float64)
        if scales is None:
            scales = np.concatenate([layout.high - layout.low, np.ones(layout.n_categorical)])
        numeric, categorical = np.split(weights, [layout.n_numeric])
        if gamma is not None and numeric.any() and categorical.any():
            numeric *= (1 - gamma) / numeric.sum()
            categorical *= gamma / categorical.sum()
        return cls(weights / weights.sum(), np.asarray(scales, dtype=np.float64))

    def pairwise(self, rows: Block, others: Block | None = None) -> np.ndarray:
        """A float64 array of shape (rows, others); `others` defaults to `rows`."""
        others = rows if others is None else others
        distances = np.empty((rows.n_rows, others.n_rows))

        def keep(first: int, tile: np.ndarray) -> None:
            distances[first : first + len(tile)] = tile

        self.over_tiles(keep, rows, others)
        return distances

    def condensed(self, rows: Block) -> np.ndarray:
        """The distance of every pair, in the order of SciPy's `pdist`."""
        n_rows = rows.n_rows
        distances = np.empty(n_rows * (n_rows - 1) // 2)

        def keep(first: int, tile: np.ndarray) -> None:
            for row, found in enumerate(tile, first):
                at = row * (2 * n_rows - row - 1) // 2
                distances[at : at + n_rows - row - 1] = found[row + 1 :]

        self.over_tiles(keep, rows, rows)
        return distances

    def nearest(self, rows: Block, others: Block) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the position of the nearest of `others` and the distance to it.

        Distances that agree to single precision are tied, and the first position wins.
        """

        def least(first: int, tile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            positions = tile.astype(np.float32).argmin(axis=1)
            return positions, tile[np.arange(len(tile)), positions]

        positions, distances = zip(*self.over_tiles(least, rows, others), strict=True)
        return np.concatenate(positions), np.concatenate(distances)

    def over_tiles(
        self, function: Callable[[int, np.ndarray], Result], rows: Block, others: Block
    ) -> list[Result]:
        """`function(first row, distances)` for runs of rows, so that no full matrix is held."""
        columns = np.ascontiguousarray(self.points(others).T)
        has_missing, terms = np.isnan(columns).any(axis=1), self.terms(rows.numeric.shape[1])

        def run(part: Block) -> Result:
            return function(part.start, _pairwise(self.points(part), columns, has_missing, terms))

        step = max(_TILE_CELLS // max(others.n_rows, 1), 1)
        return parallel_map(run, rows._replace(start=0).split(step) or [rows])

    def points(self, rows: Block) -> np.ndarray:
        """The weighted columns as one float32 array, with NaN for a missing level too."""
        codes = np.where(rows.codes < 0, np.float32(np.nan), rows.codes)
        return np.hstack([rows.numeric, codes]).compress(self.weights > 0, axis=1)

    def terms(self, n_numeric: int) -> np.ndarray:
        """For each column of `points`: its weight, the cost of a unit difference, and the cap."""
        rates = np.divide(
            self.weights, self.scales, out=np.zeros(len(self.scales)), where=self.scales > 0
        )
        caps = np.where(np.arange(len(rates)) < n_numeric, np.inf, 1.0)
        shares = np.column_stack([self.weights, rates]) / self.weights.sum()
        return np.column_stack([shares, caps])[self.weights > 0]


@njit(cache=True, nogil=True)
def distances_from(
    point: np.ndarray,
    columns: np.ndarray,
    has_missing: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
    lost: np.ndarray,
) -> None:
    """Fill `out` with the distances from one row of `Gower.points` to many, held by column.

    `has_missing` marks the columns that may hold NaN, and `lost` is scratch of the size of `out`.
    """
    count = len(out)
    incomplete = False
    for other in range(count):
        out[other], lost[other] = 0.0, 0.0
    for column in range(len(point)):
        value, values = np.float64(point[column]), columns[column]
        weight, rate, cap = terms[column, 0], terms[column, 1], terms[column, 2]
        if has_missing[column] or value != value:
            incomplete = True
            for other in range(count):
                difference = abs(values[other] - value)
                out[other] += (
                    rate * (difference if difference < cap else cap)
                    if difference == difference
                    else 0.0
                )
                lost[other] += 0.0 if difference == difference else weight
        else:
            for other in range(count):
                difference = abs(values[other] - value)
                out[other] += rate * (difference if difference < cap else cap)
    if incomplete:
        for other in range(count):
            shared = 1.0 - lost[other]
            out[other] = out[other] / shared if shared > 1e-12 else 1.0


@njit(cache=True, nogil=True)
def _pairwise(
    points: np.ndarray, columns: np.ndarray, has_missing: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    distances, lost = np.empty((len(points), columns.shape[1])), np.empty(columns.shape[1])
    for row in range(len(points)):
        distances_from(points[row], columns, has_missing, terms, distances[row], lost)
    return distances
