"""Missing numbers under correlated Gaussians: their distribution given the values present.

Clusters run along the vector lanes, so they are the last axis of every table.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from mixscale.kernels.vectors import (
    INNER,
    KERNEL,
    LANES,
    add_product,
    load,
    nan_to_zero,
    store,
    zeros,
)


class MissingValues(NamedTuple):
    """The missing values in row order. Row i has those from `starts[i]` to `starts[i + 1]`."""

    starts: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, numeric: np.ndarray) -> "MissingValues":
        starts, cells = np.zeros(len(numeric) + 1, np.int64), np.isnan(numeric).ravel().nonzero()[0]
        if not len(cells):
            return cls(starts, cells, cells)
        rows, columns = np.divmod(cells, numeric.shape[1])
        np.bincount(rows, minlength=len(numeric)).cumsum(out=starts[1:])
        return cls(starts, rows, columns)


def impute(
    numeric: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    means: np.ndarray,
    scales: np.ndarray,
    precisions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each missing value's expected deviation from each cluster's mean, and its variance.

    With the precision P, and the deviations d of the values present (o), those of the missing
    ones (m) are normal, with the mean -inverse(P_mm) P_mo d and the covariance inverse(P_mm).

    The variances are those given the values present and the row's later missing ones, so they
    multiply to that covariance's determinant. Clusters come in groups: `means` and `scales` are
    (groups, n_numeric, LANES). `precisions` is (groups, n_numeric, n_numeric, LANES), of the
    deviations times `scales`; it has one group if all share it.
    """
    size, shape = numeric.shape[1], (len(columns), len(means) * LANES)
    imputed, variances = np.empty((2, *shape))
    work = *np.empty((2, size, LANES)), _room_for_inverses(precisions)
    _impute(numeric, starts, columns, means, scales, precisions, *work, imputed, variances)
    return imputed, variances


@njit(**KERNEL)
def _impute(
    numeric: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    means: np.ndarray,
    scales: np.ndarray,
    precisions: np.ndarray,
    deviations: np.ndarray,
    pulls: np.ndarray,
    inverses: np.ndarray,
    imputed: np.ndarray,
    variances: np.ndarray,
) -> None:
    size = numeric.shape[1]
    last = last_count = 0
    for row in range(len(numeric)):
        first, count = starts[row], starts[row + 1] - starts[row]
        if not count:
            continue
        changed = count != last_count
        for i in range(min(count, last_count)):
            changed |= columns[first + i] != columns[last + i]
        last, last_count = first, count
        for group in range(len(means)):
            own = min(group, len(precisions) - 1)
            if changed and own == group:
                _invert(precisions, own, columns, first, count, inverses)
            for j in range(size):
                deviation = load(means, (group, j, 0), LANES) - numeric[row, j]
                deviation = nan_to_zero(deviation * load(scales, (group, j, 0), LANES))
                store(deviations, (j, 0), deviation)
            for i in range(count):
                pull, column = zeros(means, LANES), columns[first + i]
                for j in range(size):
                    precision = load(precisions, (own, column, j, 0), LANES)
                    pull = add_product(pull, precision, load(deviations, (j, 0), LANES))
                store(pulls, (i, 0), pull)
            for i in range(count):
                expected, index = zeros(means, LANES), (first + i, group * LANES)
                for j in range(count):
                    covariance = load(inverses, (own, i, j, 0), LANES)
                    expected = add_product(expected, covariance, load(pulls, (j, 0), LANES))
                unit = 1.0 / load(scales, (group, columns[first + i], 0), LANES)
                store(imputed, index, expected * unit)
                store(variances, index, load(inverses, (own, i, count, 0), LANES) * unit * unit)


def add_conditional_covariances(
    starts: np.ndarray,
    columns: np.ndarray,
    precisions: np.ndarray,
    memberships: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each row's inverse(P_mm), as in `impute`, times its membership, to `sums`."""
    work = _room_for_inverses(precisions), np.empty(LANES)
    _add_covariances(starts, columns, precisions, memberships, weights, *work, sums)


def _room_for_inverses(precisions: np.ndarray) -> np.ndarray:
    n_groups, size = precisions.shape[:2]
    return np.empty((n_groups, size, size + 1, LANES))


@njit(**KERNEL)
def _add_covariances(
    starts: np.ndarray,
    columns: np.ndarray,
    precisions: np.ndarray,
    memberships: np.ndarray,
    weights: np.ndarray,
    inverses: np.ndarray,
    row_weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(len(weights)):
        first, count = starts[row], starts[row + 1] - starts[row]
        for group in range(len(sums) if count else 0):
            held = False
            for lane in range(LANES):
                k = group * LANES + lane
                row_weights[lane] = (
                    weights[row] * memberships[k, row] if k < len(memberships) else 0.0
                )
                held |= row_weights[lane] > 0
            if not held:
                continue
            own = min(group, len(precisions) - 1)
            _invert(precisions, own, columns, first, count, inverses)
            for i in range(count):
                for j in range(count):
                    index = (group, columns[first + i], columns[first + j], 0)
                    term = load(inverses, (own, i, j, 0), LANES) * load(row_weights, (0,), LANES)
                    store(sums, index, load(sums, index, LANES) + term)


@njit(**INNER)
def _invert(
    precisions: np.ndarray,
    group: int,
    columns: np.ndarray,
    first: int,
    count: int,
    inverses: np.ndarray,
) -> None:
    """Gauss-Jordan elimination on P_mm, of size `count`. One over each pivot follows its row."""
    for i in range(count):
        for j in range(count):
            index = (group, columns[first + i], columns[first + j], 0)
            store(inverses, (group, i, j, 0), load(precisions, index, LANES))
    for at in range(count):
        reciprocal = 1.0 / load(inverses, (group, at, at, 0), LANES)
        store(inverses, (group, at, count, 0), reciprocal)
        store(inverses, (group, at, at, 0), zeros(inverses, LANES) + 1.0)
        for j in range(count):
            store(
                inverses, (group, at, j, 0), load(inverses, (group, at, j, 0), LANES) * reciprocal
            )
        for i in range(count):
            if i != at:
                factor = load(inverses, (group, i, at, 0), LANES) * -1.0
                store(inverses, (group, i, at, 0), zeros(inverses, LANES))
                for j in range(count):
                    entry = load(inverses, (group, i, j, 0), LANES)
                    entry = add_product(entry, factor, load(inverses, (group, at, j, 0), LANES))
                    store(inverses, (group, i, j, 0), entry)
