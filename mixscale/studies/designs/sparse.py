"""The simulations of the sparse mixed convex clustering paper. Noise columns are named noise_*."""

import numpy as np
import pandas as pd

from mixscale.errors import InputError
from mixscale.studies.designs.parts import classes, draw_levels, favouring, moons, named, table
from mixscale.studies.designs.sample import Sample

_INFORMATIVE_PER_KIND = 10


def spherical(rng: np.random.Generator, n_rows: int = 60, n_columns: int = 100) -> Sample:
    """Three clusters in ten numeric and ten categorical columns; the others are noise."""
    n_noise = n_columns - 2 * _INFORMATIVE_PER_KIND
    if n_noise < 0:
        raise InputError(f"This design has at least 20 columns, not {n_columns}.")
    truth = classes(rng, n_rows, [1, 1, 1])
    signal, flat = favouring(np.arange(3), 3, 0.75), np.full((3, 3), 1 / 3)
    informative = range(_INFORMATIVE_PER_KIND)
    columns = named("x", [rng.normal(truth + 1.0) for _ in informative])
    columns |= named("c", [draw_levels(rng, truth, signal) for _ in informative])
    columns |= named("noise_x", list(rng.normal(0, np.sqrt(2), (n_noise - n_noise // 2, n_rows))))
    columns |= named("noise_c", [draw_levels(rng, truth, flat) for _ in range(n_noise // 2)])
    return Sample(pd.DataFrame(columns), truth)


def half_moons(
    rng: np.random.Generator, n_rows: int = 200, noise: float = 0.15, agreement: float | None = 0.7
) -> Sample:
    """Two half-moons, and unless `agreement` is None a binary column that follows them so often."""
    truth = classes(rng, n_rows, [1, 1])
    numbers = moons(rng, truth, noise)
    if agreement is None:
        return Sample(table(numbers, []), truth)
    binary = draw_levels(rng, truth, favouring(np.arange(2), 2, agreement))
    return Sample(table(numbers, [binary]), truth)
