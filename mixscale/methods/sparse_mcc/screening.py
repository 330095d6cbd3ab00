"""Screening: columns that carry the same clusters depend on each other, and noise does not."""

import numpy as np
from scipy.special import chdtri, fdtri

from mixscale.engine.threads import parallel_map
from mixscale.methods.sparse_mcc.columns import Coordinates

_CHANCE_PARTNERS = 10
_TILE = 256
_MOST_PRODUCTS = 2e10
_MOST_PAIRS = 3e8
_N_SLICES = 16
_LEAST_SLICE = 5


def dependence_scores(coordinates: Coordinates) -> np.ndarray:
    """For each column, how far its squared correlations with other columns exceed chance.

    Chance is the level that about ten of a coordinate's partners pass if all are unrelated.
    """
    values, owners = coordinates.values, coordinates.owners
    n_rows, width = values.shape
    if not width:
        return np.zeros(coordinates.n_columns)
    partners = _partners(values)
    others, their_owners = np.ascontiguousarray(values[:, partners]), owners[partners]
    chance = chdtri(1, min(_CHANCE_PARTNERS / len(partners), 0.05)) / n_rows

    def excess(first: int) -> np.ndarray:
        own = owners[first : first + _TILE]
        products = values[:, first : first + _TILE].T @ others
        low, high = np.searchsorted(their_owners, (own[0], own[-1] + 1))
        products[:, low:high][own[:, None] == their_owners[low:high]] = 0
        floor = chance * n_rows**2
        np.maximum(np.square(products, out=products), floor, out=products)
        return (products.sum(axis=1) - floor * len(partners)) / n_rows**2

    excesses = np.concatenate(parallel_map(excess, range(0, width, _TILE)))
    scores = coordinates.by_column(excesses) / np.maximum(coordinates.by_column(np.ones(width)), 1)
    return np.maximum(scores.round(9), 0)


def _partners(values: np.ndarray) -> np.ndarray:
    """Every coordinate or, if that costs too much, those most correlated with all the others."""
    n_rows, width = values.shape
    affordable = max(int(min(_MOST_PRODUCTS / n_rows, _MOST_PAIRS) / width), _TILE)
    if width <= affordable:
        return np.arange(width)
    # A sum of squared correlations needs only the rows' inner products, not every pair of columns.
    totals = (values * (values @ values.T @ values)).sum(axis=0)
    return np.sort(np.argsort(-totals, kind="stable")[:affordable])


def valley_depths(numeric: np.ndarray, false_alarm: float) -> np.ndarray:
    """For each column, 1 minus the density between two modes over that at the lower of them.

    A column with several modes holds clusters even if no other column shares them. The depth is 0
    where chance could explain it, and in a column of few values, whose gaps mean nothing.
    """
    present = np.count_nonzero(~np.isnan(numeric), axis=0)
    n_slices = min(_N_SLICES, len(numeric) // _LEAST_SLICE)
    if n_slices < 3:
        return np.zeros(numeric.shape[1])
    # Slices of the sorted values hold equal numbers of rows, so a wide one has a low density.
    ends = np.arange(n_slices + 1)[:, None] * np.maximum(present - 1, 0) // n_slices
    widths = np.diff(np.take_along_axis(np.sort(numeric, axis=0), ends, axis=0), axis=0)
    continuous = (widths > 0).all(axis=0)
    widths = np.where(continuous, widths, 1.0)
    below = np.minimum.accumulate(widths, axis=0)
    above = np.minimum.accumulate(widths[::-1], axis=0)[::-1]
    ratios = (widths / np.maximum(below, above)).max(axis=0)
    freedom = 2 * np.maximum(present // n_slices, 1)
    chance = fdtri(freedom, freedom, 1 - false_alarm / n_slices**2)
    return np.where(ratios > chance, 1 - 1 / ratios.astype(np.float64), 0.0)
