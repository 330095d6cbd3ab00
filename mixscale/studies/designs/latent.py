"""The latent Gaussian mixtures of Choi, Ahn and Kim (2023), as their tables were made.

Parameters
----------
shift : float, default 1
    How far the other clusters' means lie from the first's, in every latent dimension.
n_columns : int, default 10
    The table's width, at least 3. The last three columns are categorical.

Notes
-----
The last four latent dimensions become a binary column (cut at its median), an ordinal one (cut at
its quartiles) and a nominal one of three levels; the others are numeric columns. There are at most
four clusters.

References
----------
Choi, Y.-G., Ahn, S. and Kim, J. (2023). Model-based clustering of mixed data with sparse
dependence. IEEE Access, 11. doi:10.1109/ACCESS.2023.3296790
"""

from collections.abc import Sequence

import numpy as np

from mixscale.errors import InputError
from mixscale.studies.designs.parts import as_levels, classes, table
from mixscale.studies.designs.sample import Sample, generator

_CATEGORICAL_DIMENSIONS = 4
_LEAST_EIGENVALUE = 0.1


@generator
def ar1(
    rng: np.random.Generator,
    n_rows: int = 100,
    rho: float = 0.4,
    shift: float = 1.0,
    shares: Sequence[float] = (1, 1),
    n_columns: int = 10,
) -> Sample:
    """Clusters with one correlation matrix, whose inverse has a first-order autoregressive pattern.

    Parameters
    ----------
    rho : float in (-1, 1), default 0.4
        The precision matrix is `rho ** abs(i - j)`, before it is scaled to unit variances.

    Examples
    --------
    >>> frame, truth = ar1(np.random.default_rng(0), shares=(3, 1))
    >>> frame.shape, np.bincount(truth).tolist()
    ((100, 10), [75, 25])
    """
    covariance = ar1_covariance(n_columns + 1, rho)
    return _observe(rng, n_rows, shares, shift, [covariance] * len(shares))


@generator
def random_precision(
    rng: np.random.Generator,
    n_rows: int = 100,
    rho: float = 0.4,
    shift: float = 1.0,
    shares: Sequence[float] = (1, 1),
    n_columns: int = 10,
    structure_seed: int | None = None,
) -> Sample:
    """Clusters that each have a sparse, random precision matrix of their own.

    Parameters
    ----------
    rho : float in [0, 1], default 0.4
        The chance that an entry off the diagonal is not zero, but uniform on (-1, 1).

    Examples
    --------
    >>> frame, truth = random_precision(np.random.default_rng(0), n_columns=5)
    >>> list(frame.columns)
    ['x1', 'x2', 'c1', 'c2', 'c3']
    """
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
