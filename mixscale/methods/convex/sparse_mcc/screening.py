"""Screening: columns that carry the same clusters depend on each other, and noise does not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mixscale.engine.threads import parallel_map
from mixscale.methods.convex.sparse_mcc.columns import Coordinates
from mixscale.stats.relevance import COPY_DEPENDENCE, linear_copies

_CHANCE_PARTNERS = 10  # correlations per coordinate that pass the screen by chance; a heuristic
_TILE = 256
_MOST_PRODUCTS = 2e10  # the screen compares only the likeliest partners beyond so many products
_MOST_PAIRS = 3e8  # or so many pairs of coordinates
_MOST_PAIRED = 256  # the best-scoring columns among which pairs are sought
_MOST_SUSPECTS = 1_000  # the best-scoring columns, which are compared as possible copies


class Pairs(NamedTuple):
    """Each column's partner, which is itself if it has none, and the R² between the two."""

    partners: np.ndarray
    dependence: np.ndarray

    @classmethod
    def none(cls, n_columns: int) -> "Pairs":
        return cls(np.arange(n_columns), np.zeros(n_columns))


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


def copies(coordinates: Coordinates, scores: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Which columns repeat another, as a code repeats a name. One of each group is not marked."""
    ranked = np.lexsort((np.array(names), -scores.round(6)))[:_MOST_SUSPECTS]
    suspects = ranked[scores[ranked] > COPY_DEPENDENCE / 2]
    marked = np.zeros(coordinates.n_columns, bool)
    if len(suspects) < 2:
        return marked
    own = (coordinates.values[:, coordinates.owners == column] for column in suspects)
    marked[suspects] = linear_copies(own, len(coordinates.values))
    return marked


def close_pairs(coordinates: Coordinates, scores: np.ndarray) -> Pairs:
    """Columns that are each other's closest, and owe most of their scores to each other."""
    partners, dependence = Pairs.none(len(scores))
    suspects = np.sort(np.argsort(-scores, kind="stable")[:_MOST_PAIRED])
    suspects = suspects[scores[suspects] > 0]
    if len(suspects) < 2:
        return Pairs(partners, dependence)
    values, owners, _ = coordinates.of_columns(np.isin(partners, suspects))
    firsts, widths = np.unique(owners, return_index=True, return_counts=True)[1:]
    squares = np.square(values.T @ values / len(values))
    squares = np.add.reduceat(np.add.reduceat(squares, firsts), firsts, axis=1)
    squares /= np.maximum.outer(widths, widths)
    np.fill_diagonal(squares, 0)
    closest, own = squares.argmax(axis=1), np.arange(len(suspects))
    strongest = squares[own, closest]
    dominant = strongest > scores[suspects] / 2
    paired = (closest[closest] == own) & dominant & dominant[closest]
    partners[suspects[paired]] = suspects[closest[paired]]
    dependence[suspects[paired]] = np.minimum(strongest[paired], 1)
    return Pairs(partners, dependence)


def _partners(values: np.ndarray) -> np.ndarray:
    """Every coordinate or, if that costs too much, those most correlated with all the others."""
    n_rows, width = values.shape
    affordable = max(int(min(_MOST_PRODUCTS / n_rows, _MOST_PAIRS) / width), _TILE)
    if width <= affordable:
        return np.arange(width)
    # A sum of squared correlations needs only the rows' inner products, not every pair of columns.
    totals = (values * (values @ values.T @ values)).sum(axis=0)
    return np.sort(np.argsort(-totals, kind="stable")[:affordable])
