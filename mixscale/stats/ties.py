"""How finely numeric columns are resolved. Tied values would otherwise have infinite density."""

import numpy as np


def tie_probabilities(numeric: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """For each standardised column, the chance that two rows have the same value.

    For m equally common, equally spaced values that is 1 / m, which is also the deviation of the
    error in rounding to them. So it serves as the least spread that a cluster can claim.

    If a column's distinct values have the counts c, which sum to n, it is
    sum(c (c - 1)) / (n (n - 1)): Simpson's (1949) index.

    Parameters
    ----------
    numeric : array of shape (n_rows, n_columns)
        NaN where missing.
    weights : array of shape (n_rows,), optional
        A row of weight w counts as w rows.

    Returns
    -------
    array of shape (n_columns,)
    """
    columns = np.ascontiguousarray(numeric.T)
    ordered = np.sort(columns, axis=1)
    repeats = ordered[:, 1:] == ordered[:, :-1]
    counts = np.ones(len(numeric)) if weights is None else weights
    known = ~np.isnan(columns)
    present = np.einsum("ij,j", known, counts)
    squares = np.einsum("ij,j", known, counts**2)  # the sum of c^2, where no two rows tie
    for at in np.flatnonzero(repeats.any(axis=1)):
        own = counts if weights is None else counts[np.argsort(columns[at], kind="stable")]
        firsts = np.flatnonzero(np.append(True, ~repeats[at]))
        totals = np.add.reduceat(own * ~np.isnan(ordered[at]), firsts)
        squares[at] = np.square(totals).sum()
    return (squares - present) / np.maximum(present * (present - 1), 2)


def rounding_errors(numeric: np.ndarray) -> np.ndarray:
    """For each tied value, half the step to its nearer neighbours; 0 for any other.

    The step from a value that m rows share reaches the mean of the next m rows. That is one unit
    for a count, and the typical amount for the zeros of a zero-inflated column.
    Both `numeric` and the result have the shape (n_rows, n_columns).
    """
    columns = np.ascontiguousarray(numeric.T)
    order = np.argsort(columns, axis=1)  # missing values go last
    ordered = np.take_along_axis(columns, order, axis=1)
    n_present = np.count_nonzero(~np.isnan(ordered), axis=1)
    totals = np.pad(ordered.cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0)))

    # The runs of equal values, in all the columns: each has an owner, a start and a length.
    is_start = np.ones(ordered.shape, bool)
    is_start[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    lengths = np.diff(np.flatnonzero(is_start), append=is_start.size)
    is_tie = lengths > 1
    owners, starts = (index[is_tie] for index in np.nonzero(is_start))
    counts = lengths[is_tie]
    stops = starts + counts

    steps = []  # down, and up; NaN at an end of the column
    for first, last in ((starts - counts, starts), (stops, stops + counts)):
        first, last = first.clip(0), np.minimum(last, n_present[owners])
        means = (totals[owners, last] - totals[owners, first]) / np.maximum(last - first, 1)
        steps.append(np.where(last > first, np.abs(means - ordered[owners, starts]), np.nan))
    by_run = np.zeros(len(lengths), np.float32)
    by_run[is_tie] = np.nan_to_num(np.fmin(*steps) / 2)
    errors = np.empty(numeric.shape, np.float32)
    np.put_along_axis(errors.T, order, by_run.repeat(lengths).reshape(order.shape), axis=1)
    return errors


def jitter_ties(numeric: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A copy with x + e z for each tied value x, where e is its rounding error and z is normal.

    Neighbouring steps then lie two deviations apart, where two normals just make one mode. So
    rounding leaves no valleys. `numeric` has the shape (n_rows, n_columns); NaN stays NaN.
    """
    ordered = np.sort(numeric, axis=0)
    tied = np.flatnonzero((ordered[1:] == ordered[:-1]).any(axis=0))
    noise = rng.standard_normal((len(tied), len(numeric))).T
    jittered = numeric.copy()
    jittered[:, tied] += rounding_errors(numeric[:, tied]) * noise
    return jittered
