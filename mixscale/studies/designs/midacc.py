"""The experiments of Brink (2021): equal clusters, and categories of four levels.

References
----------
Brink, T. K. G. (2021). Convex Clustering of Mixed Numerical and Categorical Data. Master's thesis,
Erasmus School of Economics, Erasmus University Rotterdam.
"""

import numpy as np
import pandas as pd

from mixscale.studies.designs.parts import classes, draw_levels, favouring, moons, named, table
from mixscale.studies.designs.sample import Sample, generator

_UNIFORM = 0.25


@generator
def spherical(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Brink's experiment I: both kinds of column carry two spherical clusters.

    Four numbers have variance 2 about 1 or -1, and four categories take their cluster's own level
    75% of the time.

    Examples
    --------
    >>> frame, truth = spherical(np.random.default_rng(0))
    >>> frame.shape, np.bincount(truth).tolist()
    ((100, 8), [50, 50])
    """
    truth = classes(rng, n_rows, [1, 1])
    numbers = _numbers(rng, 1 - 2 * truth, np.sqrt(2))
    return Sample(table(numbers, _levels(rng, truth, 0.75)), truth)


@generator
def half_moons(rng: np.random.Generator, n_rows: int = 100, noise: float = 0.3) -> Sample:
    """Brink's experiment II: two pairs of half-moon columns, and four weak categories.

    A category takes its cluster's own level half of the time.

    Parameters
    ----------
    noise : float, default 0.3
        The standard deviation of the normal noise about half circles of radius 1. Brink says only
        "30% noise"; 0.09 matches his results.

    Examples
    --------
    >>> frame, truth = half_moons(np.random.default_rng(0), noise=0.09)
    >>> frame.shape
    (100, 8)
    """
    truth = classes(rng, n_rows, [1, 1])
    numbers = [*moons(rng, truth, noise), *moons(rng, truth, noise)]
    return Sample(table(numbers, _levels(rng, truth, 0.5)), truth)


@generator
def half_noise(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Brink's experiment III: four informative and four noise columns of each kind.

    The informative ones are those of `separated`, with two clusters.

    Examples
    --------
    >>> frame, truth = half_noise(np.random.default_rng(0))
    >>> frame.shape, frame.filter(like="noise").shape
    ((100, 16), (100, 8))
    """
    frame, truth = separated(rng, n_rows)
    noise = named("noise_x", _numbers(rng, np.zeros(n_rows)))
    noise |= named("noise_c", _levels(rng, truth, _UNIFORM))
    return Sample(frame.assign(**noise), truth)


@generator
def categorical_signal(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Brink's experiment IV: the categories carry two clusters, and the numbers are noise.

    A category takes its cluster's own level 75% of the time.

    Examples
    --------
    >>> frame, truth = categorical_signal(np.random.default_rng(0))
    >>> list(frame.columns)
    ['noise_x1', 'noise_x2', 'noise_x3', 'noise_x4', 'c1', 'c2', 'c3', 'c4']
    """
    truth = classes(rng, n_rows, [1, 1])
    noise = named("noise_x", _numbers(rng, np.ones(n_rows)))
    return Sample(pd.DataFrame(noise | named("c", _levels(rng, truth, 0.75))), truth)


@generator
def numeric_signal(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Brink's experiment V: the numbers carry two clusters, and the categories are noise.

    The numbers have unit variance about 1 or -1.

    Examples
    --------
    >>> frame, truth = numeric_signal(np.random.default_rng(0))
    >>> list(frame.columns)
    ['x1', 'x2', 'x3', 'x4', 'noise_c1', 'noise_c2', 'noise_c3', 'noise_c4']
    """
    truth = classes(rng, n_rows, [1, 1])
    numbers = named("x", _numbers(rng, 1 - 2 * truth))
    return Sample(pd.DataFrame(numbers | named("noise_c", _levels(rng, truth, _UNIFORM))), truth)


@generator
def separated(rng: np.random.Generator, n_rows: int = 100, n_clusters: int = 2) -> Sample:
    """The tables on which Brink chooses the number of clusters.

    Four numbers have unit variance about means that lie two apart, and four categories take their
    cluster's own level 70% of the time.

    Parameters
    ----------
    n_clusters : int, default 2
        The number of clusters. Beyond four, they share their own levels.

    Examples
    --------
    >>> frame, truth = separated(np.random.default_rng(0), n_clusters=4)
    >>> np.bincount(truth).tolist()
    [25, 25, 25, 25]
    """
    truth = classes(rng, n_rows, np.ones(n_clusters).tolist())
    numbers = _numbers(rng, n_clusters - 1 - 2 * truth)
    return Sample(table(numbers, _levels(rng, truth, 0.7)), truth)


def _numbers(rng: np.random.Generator, means: np.ndarray, deviation: float = 1) -> list[np.ndarray]:
    return [rng.normal(means, deviation) for _ in range(4)]


def _levels(rng: np.random.Generator, truth: np.ndarray, own: float) -> list[pd.Categorical]:
    probabilities = favouring(np.arange(truth.max() + 1) % 4, 4, own)
    return [draw_levels(rng, truth, probabilities) for _ in range(4)]
