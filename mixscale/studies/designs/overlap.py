"""The simulations of Foss et al. (2016), calibrated by overlap.

References
----------
Foss, A., Markatou, M., Ray, B. and Heching, A. (2016). A semiparametric method for clustering mixed
data. Machine Learning, 105(3), 419-458.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, stats

from mixscale.errors import InputError
from mixscale.studies.designs.parts import classes, draw_levels, table
from mixscale.studies.designs.sample import Sample, generator

_LAWS = {"normal": stats.norm, "p-normal": stats.gennorm, "lognormal": stats.lognorm}
_ELLIPSE_CENTRES = np.array([[-5.0, -5.0], [0.0, 0.0], [2.0, -5.0], [5.0, 0.0]])


@generator
def two_clusters(
    rng: np.random.Generator,
    n_rows: int = 1000,
    n_numeric: int = 2,
    n_categorical: int = 2,
    numeric_overlap: float = 0.3,
    categorical_overlap: float = 0.3,
    n_levels: int = 4,
    law: str = "normal",
    shape: float | None = None,
) -> Sample:
    """Two equal clusters, with a given overlap in every column.

    A column's overlap is the area under the smaller of its two clusters' densities: 0 when they are
    wholly apart, 1 when they are the same.

    Parameters
    ----------
    n_numeric : int, default 2
        The number of numeric columns.
    n_categorical : int, default 2
        The number of categorical columns.
    numeric_overlap : float in (0, 1), default 0.3
        The overlap in each number. The second cluster is the first, shifted.
    categorical_overlap : float in [0, 1], default 0.3
        The overlap in each category. Each cluster favours its own half of the levels.
    n_levels : even int, default 4
        The number of levels of each category.
    law : {"normal", "p-normal", "lognormal"}, default "normal"
        The distribution of a number within a cluster. "p-normal" is the generalised normal.
    shape : float, optional
        The power of "p-normal", or the standard deviation of the logarithm of "lognormal".

    Examples
    --------
    >>> frame, truth = two_clusters(np.random.default_rng(0), law="lognormal", shape=0.5)
    >>> list(frame.columns)
    ['x1', 'x2', 'c1', 'c2']
    """
    truth = classes(rng, n_rows, [1, 1])
    shift = shift_for_overlap(law, shape, numeric_overlap)
    noise = distribution(law, shape).rvs((n_numeric, n_rows), random_state=rng)
    probabilities = level_probabilities(n_levels, categorical_overlap)
    levels = [draw_levels(rng, truth, probabilities) for _ in range(n_categorical)]
    return Sample(table(list(noise + shift * truth), levels), truth)


@generator
def ellipses(rng: np.random.Generator, n_rows: int = 1000, power: float = 0.7784) -> Sample:
    """Simulation C of Foss et al.: four tilted ellipses, and three weak binary columns.

    Parameters
    ----------
    power : float, default 0.7784
        The power of the generalised normal distribution along each axis. 2 is normal, and the
        default has an excess kurtosis of 6.

    Examples
    --------
    >>> frame, truth = ellipses(np.random.default_rng(0), power=2)
    >>> frame.shape, np.bincount(truth).tolist()
    ((1000, 5), [250, 250, 250, 250])
    """
    truth = classes(rng, n_rows, [1, 1, 1, 1])
    along, across = distribution("p-normal", power).rvs((2, n_rows), random_state=rng)
    tilted = np.array([along - across / 4, along + across / 4]) / np.sqrt(2)
    levels = []
    for first_raised in (3, 2, 1):
        chance = np.where(np.arange(4) >= first_raised, 0.5, 0.45)
        levels.append(draw_levels(rng, truth, np.column_stack([chance, 1 - chance])))
    return Sample(table(list(tilted + _ELLIPSE_CENTRES[truth].T), levels), truth)


@cache
def distribution(law: str, shape: float | None) -> Any:
    """One cluster's distribution in a numeric column."""
    if law not in _LAWS or (law == "normal") != (shape is None):
        raise InputError("law is 'normal', or with a shape 'p-normal' or 'lognormal'.")
    if shape is None:
        return stats.norm()
    return _LAWS[law](shape, scale=np.e if law == "lognormal" else shape ** (1 / shape))


@cache
def shift_for_overlap(law: str, shape: float | None, overlap: float) -> float:
    """How far to shift a unimodal distribution for it to overlap itself by this much."""
    if not 0 < overlap < 1:
        raise InputError(f"An overlap lies strictly between 0 and 1, not at {overlap}.")
    one = distribution(law, shape)

    # The two densities cross once, where they are equal: so the overlap is the mass outside the
    # shortest interval, and the shift is that interval's width.
    def width(below: float) -> float:
        return float(one.isf(overlap - below) - one.ppf(below))

    options = {"xatol": 1e-10}
    return float(optimize.minimize_scalar(width, bounds=(0, overlap), options=options).fun)


def level_probabilities(n_levels: int, overlap: float) -> np.ndarray:
    """Each of two clusters favours its own half of the levels."""
    if n_levels < 2 or n_levels % 2 or not 0 <= overlap <= 1:
        raise InputError("n_levels must be even, and an overlap lies between 0 and 1.")
    first = np.repeat([2 - overlap, overlap], n_levels // 2) / n_levels
    return np.array([first, first[::-1]])
