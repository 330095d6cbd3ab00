"""The regClustMD paper's latent Gaussian mixtures, as its published tables were made.

The last four latent dimensions become a binary column (cut at its median), an ordinal one (cut at
its quartiles) and a nominal one of three levels; the others are numeric columns.
"""

from collections.abc import Sequence

import numpy as np

from mixscale.errors import InputError
from mixscale.studies.designs.parts import as_levels, classes, table
from mixscale.studies.designs.sample import Sample

_CATEGORICAL_DIMENSIONS = 4
_LEAST_EIGENVALUE = 0.1


def ar1(
    rng: np.random.Generator,
    n_rows: int = 100,
    rho: float = 0.4,
    shift: float = 1.0,
    shares: Sequence[float] = (1, 1),
    n_columns: int = 10,
) -> Sample:
    """Every cluster has the covariance of `ar1_covariance`."""
    covariance = ar1_covariance(n_columns + 1, rho)
    return _observe(rng, n_rows, shares, shift, [covariance] * len(shares))


def random_precision(
    rng: np.random.Generator,
    n_rows: int = 100,
    rho: float = 0.4,
    shift: float = 1.0,
    shares: Sequence[float] = (1, 1),
    n_columns: int = 10,
    structure_seed: int | None = None,
) -> Sample:
    """Each cluster has its own `random_covariance`: new for each table, or fixed by the seed."""
    structure = rng if structure_seed is None else np.random.default_rng(structure_seed)
    covariances = [random_covariance(structure, n_columns + 1, rho) for _ in shares]
    return _observe(rng, n_rows, shares, shift, covariances)


def ar1_covariance(size: int, rho: float) -> np.ndarray:
    """The correlation matrix of the precision rho ** |i - j|."""
    if not -1 < rho < 1:
        raise InputError(f"rho must lie strictly between -1 and 1, not at {rho}.")
    return _correlation(float(rho) ** np.abs(np.subtract.outer(np.arange(size), np.arange(size))))


def random_covariance(rng: np.random.Generator, size: int, rho: float) -> np.ndarray:
    """The correlation matrix of a precision whose entries are uniform with probability rho."""
    upper = np.triu(rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < rho), k=1)
    precision = upper + upper.T
    lift = _LEAST_EIGENVALUE - np.linalg.eigvalsh(precision)[0]
    return _correlation(precision + lift * np.eye(size))


def _correlation(precision: np.ndarray) -> np.ndarray:
    covariance = np.linalg.inv(precision)
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def _observe(
    rng: np.random.Generator,
    n_rows: int,
    shares: Sequence[float],
    shift: float,
    covariances: Sequence[np.ndarray],
) -> Sample:
    size = len(covariances[0])
    n_numeric = size - _CATEGORICAL_DIMENSIONS
    if n_numeric < 0 or not 1 <= len(shares) <= 4:
        raise InputError("This design has at least 3 columns, and 1 to 4 clusters.")
    opposed = np.where(np.arange(size) < n_numeric, 1.0, -1.0)
    means = shift * np.array([np.zeros(size), np.ones(size), opposed, -np.ones(size)])
    truth = classes(rng, n_rows, shares)
    latent = rng.standard_normal((n_rows, size))
    for group, covariance in enumerate(covariances):
        own = truth == group
        latent[own] = means[group] + latent[own] @ np.linalg.cholesky(covariance).T
    halved, quartered, nominal = latent[:, -4], latent[:, -3], latent[:, -2:]
    categorical = [
        as_levels((halved > np.median(halved)).astype(int), 2, ordered=True),
        as_levels(np.digitize(quartered, np.quantile(quartered, [0.25, 0.75])), 3, ordered=True),
        as_levels(np.where(nominal.max(axis=1) < 0, 2, nominal.argmax(axis=1)), 3),
    ]
    return Sample(table(list(latent.T[:n_numeric]), categorical), truth)
