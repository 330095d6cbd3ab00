"""The KAMILA paper's simulations, calibrated by overlap.

A column's overlap is the area under the smaller of its two clusters' densities: 0 when they are
wholly apart, 1 when they are the same.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, stats

from mixscale.errors import InputError
from mixscale.studies.designs.parts import classes, draw_levels, table
from mixscale.studies.designs.sample import Sample

_LAWS = {"normal": stats.norm, "p-normal": stats.gennorm, "lognormal": stats.lognorm}
_ELLIPSE_CENTRES = np.array([[-5.0, -5.0], [0.0, 0.0], [2.0, -5.0], [5.0, 0.0]])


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
    """Two equal clusters, with the given overlap in every column.

    `law` is "normal", "p-normal" with its power as `shape`, or "lognormal" with the deviation of
    its logarithm as `shape`. The second cluster is the first, shifted.
    """
    truth = classes(rng, n_rows, [1, 1])
    shift = shift_for_overlap(law, shape, numeric_overlap)
    noise = distribution(law, shape).rvs((n_numeric, n_rows), random_state=rng)
    probabilities = level_probabilities(n_levels, categorical_overlap)
    levels = [draw_levels(rng, truth, probabilities) for _ in range(n_categorical)]
    return Sample(table(list(noise + shift * truth), levels), truth)


def ellipses(rng: np.random.Generator, n_rows: int = 1000, power: float = 0.7784) -> Sample:
    """Simulation C: four tilted ellipses, p-normal (2 is normal), and three weak binaries."""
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
