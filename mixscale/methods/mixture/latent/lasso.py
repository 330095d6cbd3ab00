"""The graphical lasso (Friedman, Hastie and Tibshirani, 2008), warm-started.

EM solves thousands of tiny, nearly identical problems, on which scikit-learn's solver spends its
time in Python and cannot start from the last answer.
"""

import numpy as np
from numba import njit

_TOLERANCE = 1e-6  # on a covariance entry's change in a sweep; well below EM's own tolerance
_MAX_SWEEPS = 30  # the next M-step goes on from where this one stopped
_MAX_INNER_SWEEPS = 20  # likewise, for one column's lasso


def graphical_lasso(scatters: np.ndarray, lam: float, earlier: np.ndarray) -> np.ndarray:
    """For each S, the P that maximises log det P - tr(S P) - lam * |off-diagonal of P|."""
    if lam == 0:
        return np.linalg.inv(scatters)
    covariances = scatters + np.clip(np.linalg.inv(earlier) - scatters, -lam, lam)
    diagonal = np.arange(scatters.shape[1])
    covariances[:, diagonal, diagonal] = scatters[:, diagonal, diagonal]
    cold = np.linalg.eigvalsh(covariances)[:, 0] <= 0
    covariances[cold] = scatters[cold]
    precisions = earlier.copy()
    for scatter, covariance, precision in zip(scatters, covariances, precisions, strict=True):
        _descend(scatter, lam, covariance, precision)
    # On a nearly singular problem the sweeps can run out before the sparse matrix is definite.
    for cluster in np.flatnonzero(np.linalg.eigvalsh(precisions)[:, 0] <= 0):
        definite = np.linalg.eigvalsh(covariances[cluster])[0] > 0
        precisions[cluster] = np.linalg.inv((covariances if definite else scatters)[cluster])
    return precisions


@njit(cache=True, nogil=True, error_model="numpy")
def _descend(
    scatter: np.ndarray, lam: float, covariance: np.ndarray, precision: np.ndarray
) -> None:
    """Lasso each column on the others in turn, updating both matrices in place."""
    size = len(scatter)
    slopes, fitted, work = np.empty((size, size)), np.empty(size), np.empty((size, size + 1))
    for j in range(size):
        for i in range(size):
            slopes[j, i] = 0.0 if i == j else -precision[j, i] / precision[j, j]
    for _ in range(_MAX_SWEEPS):
        moved = 0.0
        for j in range(size):
            _lasso(covariance, scatter[j], lam, j, slopes[j], fitted, work)
            residual = covariance[j, j]
            for i in range(size):
                residual -= slopes[j, i] * fitted[i]
            if not residual > 0:  # an unfinished lasso would make the matrix indefinite
                moved = np.inf
                continue
            for i in range(size):
                if i != j:
                    moved = max(moved, abs(fitted[i] - covariance[j, i]))
                    covariance[j, i] = covariance[i, j] = fitted[i]
        if moved <= _TOLERANCE:
            break
    for j in range(size):
        residual = covariance[j, j]
        for i in range(size):
            residual -= slopes[j, i] * covariance[j, i]
        for i in range(size):
            precision[j, i] = (1.0 if i == j else -slopes[j, i]) / max(residual, 1e-12)
    for j in range(size):
        for i in range(j):
            precision[i, j] = precision[j, i] = 0.5 * (precision[i, j] + precision[j, i])


@njit(cache=True, nogil=True, error_model="numpy")
def _lasso(
    gram: np.ndarray,
    target: np.ndarray,
    lam: float,
    skipped: int,
    slopes: np.ndarray,
    fitted: np.ndarray,
    work: np.ndarray,
) -> None:
    """Coordinate descent on `slopes`; `fitted` ends as gram @ slopes."""
    size = len(slopes)
    for sweep in range(_MAX_INNER_SWEEPS):
        if sweep % 2 == 0:
            _solve_active(gram, target, lam, slopes, work)
            for i in range(size):
                fitted[i] = 0.0
            for i in range(size):
                if slopes[i] != 0:
                    for other in range(size):
                        fitted[other] += slopes[i] * gram[i, other]
        moved = 0.0
        for i in range(size):
            partial = target[i] - fitted[i] + gram[i, i] * slopes[i]
            step = (partial - min(max(partial, -lam), lam)) / gram[i, i] - slopes[i]
            if i != skipped and step != 0:
                slopes[i] += step
                moved = max(moved, abs(step) * gram[i, i])
                for other in range(size):
                    fitted[other] += step * gram[i, other]
        if moved <= 0.1 * _TOLERANCE:
            break


@njit(cache=True, nogil=True, error_model="numpy")
def _solve_active(
    gram: np.ndarray, target: np.ndarray, lam: float, slopes: np.ndarray, system: np.ndarray
) -> None:
    """Move the non-zero slopes to their exact optimum, or until one of them reaches zero.

    Coordinate descent alone converges slowly when columns are nearly dependent.
    """
    active, size = np.empty(len(slopes), np.int64), 0
    for i in range(len(slopes)):
        active[size] = i
        size += slopes[i] != 0
    for i in range(size):
        for j in range(i, size):
            system[i, j] = gram[active[i], active[j]]
        system[i, size] = target[active[i]] - (lam if slopes[active[i]] > 0 else -lam)
    for pivot in range(size):
        if system[pivot, pivot] <= 0:
            return
        for i in range(pivot + 1, size):
            ratio = system[pivot, i] / system[pivot, pivot]
            for j in range(i, size + 1):
                system[i, j] -= ratio * system[pivot, j]
    fraction, first_zero = 1.0, -1
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            system[i, size] -= system[i, j] * system[j, size]
        system[i, size] /= system[i, i]
        slope = slopes[active[i]]
        if slope * system[i, size] < 0 and slope / (slope - system[i, size]) < fraction:
            fraction, first_zero = slope / (slope - system[i, size]), i
    for i in range(size):
        step = fraction * (system[i, size] - slopes[active[i]])
        slopes[active[i]] = 0.0 if i == first_zero else slopes[active[i]] + step
