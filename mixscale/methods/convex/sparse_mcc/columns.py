"""What SparseMCC measures of each column on its own, and taking some columns of a table."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from mixscale.data.blocks import Block, Layout
from mixscale.methods.centroid.dummies import describe_rows

_MOST_LEVELS = 8  # of one column, the commonest; signal in its rarer levels is not screened


class Coordinates(NamedTuple):
    """Centred values in which dependence is measured; 0 where missing.

    Attributes
    ----------
    values : array of shape (n_rows, n_coordinates)
    owners : array of shape (n_coordinates,)
        The column of each coordinate, in ascending order, numeric columns first.
    """

    values: np.ndarray
    owners: np.ndarray
    n_columns: int

    def by_column(self, amounts: np.ndarray) -> np.ndarray:
        """Sum one amount per coordinate over each column."""
        return np.bincount(self.owners, amounts, self.n_columns)

    def of_columns(self, wanted: np.ndarray) -> "Coordinates":
        """Only the coordinates of the columns in this mask."""
        kept = wanted[self.owners]
        return Coordinates(self.values[:, kept], self.owners[kept], self.n_columns)


def coordinates(rows: Block, layout: Layout) -> Coordinates:
    """Ranks of the numbers and dummies of the commonest levels, each with unit variance.

    Outliers and rare levels would otherwise give large correlations by coincidence.
    """
    counts, owners = describe_rows(rows, layout).level_counts[0], layout.level_owners
    order = np.lexsort((-counts, owners))
    rank = np.arange(len(owners)) - layout.offsets[owners]
    # The rarer level of a binary column repeats the other.
    levels = order[rank < np.where(layout.n_levels == 2, 1, _MOST_LEVELS)[owners]]
    codes = rows.codes[:, owners[levels]]
    dummies = np.where(codes < 0, np.nan, codes == levels - layout.offsets[owners[levels]])
    values = np.hstack([_ranks(rows.numeric), dummies])
    present = ~np.isnan(values)
    means = np.nansum(values, axis=0) / np.maximum(present.sum(axis=0), 1)
    values = np.where(present, values - means, 0.0)
    squares = np.square(values)
    spread = squares.mean(axis=0)
    # This is about the number of rows on which a coordinate's variance rests.
    support = squares.sum(axis=0) ** 2 / np.maximum(np.square(squares).sum(axis=0), 1e-300)
    usable = support >= min(5, rows.n_rows / 8)
    columns = np.append(np.arange(layout.n_numeric), layout.n_numeric + owners[levels])
    return Coordinates(
        values[:, usable] / np.sqrt(spread[usable]), columns[usable], layout.n_columns
    )


def _ranks(numeric: np.ndarray) -> np.ndarray:
    missing = np.isnan(numeric)
    if not numeric.size:
        return numeric
    return np.where(missing, np.nan, rankdata(np.where(missing, np.inf, numeric), axis=0))


def expected_distances(rows: Block, layout: Layout) -> np.ndarray:
    """Each column's mean absolute difference, or share of mismatches, over all pairs of values."""
    ordered = np.sort(rows.numeric, axis=0).astype(np.float64)
    present = np.count_nonzero(~np.isnan(ordered), axis=0)
    # Of m sorted values, the i-th exceeds i others and falls short of m - 1 - i.
    balance = 2 * np.arange(rows.n_rows)[:, None] - (present - 1)
    differences = 2 * np.nansum(balance * ordered, axis=0)
    counts = describe_rows(rows, layout).level_counts[0].astype(np.float64)
    totals = layout.column_totals(counts)
    mismatches = totals**2 - layout.column_totals(counts**2)
    sizes = np.append(present, totals)
    return np.maximum(np.append(differences, mismatches), 0) / np.maximum(sizes * (sizes - 1), 1)


def distance_scales(rows: Block, layout: Layout, common_unit: bool) -> np.ndarray:
    """The expected distances. Numbers in a `common_unit` all get the mean of theirs."""
    scales = expected_distances(rows, layout)
    if common_unit and layout.n_numeric:
        scales[: layout.n_numeric] = scales[: layout.n_numeric].mean()
    return scales


def take_columns(rows: Block, layout: Layout, kept: np.ndarray) -> tuple[Block, Layout]:
    """The table of the columns in this mask, which lists numeric columns first."""
    numeric, categorical = np.split(kept, [layout.n_numeric])
    return rows.only(numeric, categorical), layout.only(numeric, categorical)
