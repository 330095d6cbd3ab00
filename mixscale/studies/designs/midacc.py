"""The experiments of the MIDACC paper: equal clusters, and categories of four levels."""

import numpy as np
import pandas as pd

from mixscale.studies.designs.parts import classes, draw_levels, favouring, moons, named, table
from mixscale.studies.designs.sample import Sample

_UNIFORM = 0.25


def spherical(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Experiment I: both kinds of column carry two spherical clusters."""
    truth = classes(rng, n_rows, [1, 1])
    numbers = _numbers(rng, 1 - 2 * truth, np.sqrt(2))
    return Sample(table(numbers, _levels(rng, truth, 0.75)), truth)


def half_moons(rng: np.random.Generator, n_rows: int = 100, noise: float = 0.3) -> Sample:
    """Experiment II: two pairs of half-moon columns, and weak categories."""
    truth = classes(rng, n_rows, [1, 1])
    numbers = [*moons(rng, truth, noise), *moons(rng, truth, noise)]
    return Sample(table(numbers, _levels(rng, truth, 0.5)), truth)


def half_noise(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Experiment III: four informative and four noise columns of each kind."""
    frame, truth = separated(rng, n_rows)
    noise = named("noise_x", _numbers(rng, np.zeros(n_rows)))
    noise |= named("noise_c", _levels(rng, truth, _UNIFORM))
    return Sample(frame.assign(**noise), truth)


def categorical_signal(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Experiment IV: the numbers are noise."""
    truth = classes(rng, n_rows, [1, 1])
    noise = named("noise_x", _numbers(rng, np.ones(n_rows)))
    return Sample(pd.DataFrame(noise | named("c", _levels(rng, truth, 0.75))), truth)


def numeric_signal(rng: np.random.Generator, n_rows: int = 100) -> Sample:
    """Experiment V: the categories are noise."""
    truth = classes(rng, n_rows, [1, 1])
    numbers = named("x", _numbers(rng, 1 - 2 * truth))
    return Sample(pd.DataFrame(numbers | named("noise_c", _levels(rng, truth, _UNIFORM))), truth)


def separated(rng: np.random.Generator, n_rows: int = 100, n_clusters: int = 2) -> Sample:
    """The tables on which k is chosen: means two apart in every column."""
    truth = classes(rng, n_rows, np.ones(n_clusters).tolist())
    numbers = _numbers(rng, n_clusters - 1 - 2 * truth)
    return Sample(table(numbers, _levels(rng, truth, 0.7)), truth)


def _numbers(rng: np.random.Generator, means: np.ndarray, deviation: float = 1) -> list[np.ndarray]:
    return [rng.normal(means, deviation) for _ in range(4)]


def _levels(rng: np.random.Generator, truth: np.ndarray, own: float) -> list[pd.Categorical]:
    probabilities = favouring(np.arange(truth.max() + 1) % 4, 4, own)
    return [draw_levels(rng, truth, probabilities) for _ in range(4)]
