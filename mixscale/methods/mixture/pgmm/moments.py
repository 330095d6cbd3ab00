"""The sums that PGMM's M-step needs, in double precision, over each cluster's own rows."""

from typing import NamedTuple

import numpy as np
from numba import njit

from mixscale.kernels.vectors import INNER, KERNEL, LANES, add_product, load, store, widen

_BATCH = 64  # rows whose deviations are multiplied together while they are in the L1 cache


class Sums(NamedTuple):
    """Each cluster's sums over rows, weighted by membership. Deviations are from its last mean.

    Attributes
    ----------
    first : array of shape (n_clusters, n_numeric)
        Of the deviations.
    second : array of shape (n_clusters, n_numeric) or (n_clusters, n_numeric, n_numeric)
        Of their expected squares, or products.
    level_counts : array of shape (n_strata, total levels, n_clusters)
    gram : array of shape (n_clusters, n_covariates, 1 + n_covariates)
        Of each covariate times 1 and the covariates.
    cross : array of shape (n_clusters, n_covariates, n_numeric)
        Of each covariate times the deviations.
    """

    first: np.ndarray
    second: np.ndarray
    level_counts: np.ndarray
    gram: np.ndarray
    cross: np.ndarray


def work_space(n_rows: int, width: int) -> tuple[np.ndarray, ...]:
    """`add_moments`' members, row weights, deviations and weighted deviations."""
    return np.empty(n_rows + 1, np.uint64), np.empty(_BATCH), *np.empty((2, _BATCH, width))


@njit(**KERNEL)
def add_moments(
    memberships: np.ndarray,
    weights: np.ndarray,
    numeric: np.ndarray,
    levels: np.ndarray,
    missing_starts: np.ndarray,
    missing_columns: np.ndarray,
    imputed: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    members: np.ndarray,
    row_weights: np.ndarray,
    deviations: np.ndarray,
    weighted: np.ndarray,
    sizes: np.ndarray,
    first: np.ndarray,
    squares: np.ndarray,
    products: np.ndarray,
    level_counts: np.ndarray,
) -> None:
    """Add to the last five. Rows of no membership cost nothing.

    Columns are padded to `LANES`, except in `numeric`, which has `LANES` spare rows: what is
    read past a row's end reaches only the padding of the sums.
    `products` holds the last rows, or all, of each cluster's matrix, as a lower triangle.
    A missing value's deviation is `imputed`; if that is empty, it is 0 with a square `variances`.
    """
    n_rows, width = len(weights), means.shape[1]
    for k in range(len(memberships)):
        n_members = np.uint64(0)
        for row in range(n_rows):
            members[n_members] = row
            n_members += np.uint64(memberships[k, row] > 0)
        n_held = int(np.int64(n_members))
        for start in range(0, n_held, _BATCH):
            count, size = min(_BATCH, n_held - start), 0.0
            for at in range(count):
                member = members[np.uint64(start + at)]
                row_weight = row_weights[at] = weights[member] * memberships[k, member]
                size += row_weight
                for column in range(levels.shape[1]):
                    level_counts[k, levels[member, column]] += row_weight
                for j in range(0, width, LANES):
                    values = widen(load(numeric, (member, j), LANES))
                    store(deviations, (at, j), values - load(means, (k, j), LANES))
                for absent in range(missing_starts[member], missing_starts[member + np.uint64(1)]):
                    missing_column = missing_columns[absent]
                    if len(imputed):
                        deviations[at, missing_column] = imputed[absent, k]
                    else:
                        deviations[at, missing_column] = 0.0
                        squares[k, missing_column] += row_weight * variances[k, missing_column]
            sizes[k] += size
            for j in range(0, width, LANES):
                total, square = load(first, (k, j), LANES), load(squares, (k, j), LANES)
                for at in range(count):
                    deviation = load(deviations, (at, j), LANES)
                    product = deviation * row_weights[at]
                    store(weighted, (at, j), product)
                    total, square = total + product, add_product(square, product, deviation)
                store(first, (k, j), total)
                store(squares, (k, j), square)
            _add_products(deviations, weighted, count, products[k])


@njit(**INNER)
def _add_products(
    deviations: np.ndarray, weighted: np.ndarray, count: int, products: np.ndarray
) -> None:
    """Four rows of `products` at a time, so that each deviation that is loaded serves four sums."""
    for i in range(0, len(products), 4):
        column = np.uint32(products.shape[1] - len(products) + i)
        for j in range(0, column + 4, LANES):
            a, b = load(products, (i, j), LANES), load(products, (i + 1, j), LANES)
            c, d = load(products, (i + 2, j), LANES), load(products, (i + 3, j), LANES)
            for at in range(count):
                deviation = load(deviations, (at, j), LANES)
                a = add_product(a, deviation, weighted[at, column])
                b = add_product(b, deviation, weighted[at, column + 1])
                c = add_product(c, deviation, weighted[at, column + 2])
                d = add_product(d, deviation, weighted[at, column + 3])
            store(products, (i, j), a)
            store(products, (i + 1, j), b)
            store(products, (i + 2, j), c)
            store(products, (i + 3, j), d)
