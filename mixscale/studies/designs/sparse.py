"""The simulations of Zhang (2024). Noise columns are named noise_*.

References
----------
Zhang, Y. (2024). Sparse Mixed Convex Clustering. Master's thesis, Erasmus School of Economics,
Erasmus University Rotterdam.
"""

import numpy as np
import pandas as pd

from mixscale.errors import InputError
from mixscale.studies.designs.parts import classes, draw_levels, favouring, moons, named, table
from mixscale.studies.designs.sample import Sample, generator

_INFORMATIVE_PER_KIND = 10


@generator
def spherical(rng: np.random.Generator, n_rows: int = 60, n_columns: int = 100) -> Sample:
    """Three clusters in ten numeric and ten categorical columns, among many of noise.

    The informative numbers have unit variance about 1, 2 or 3, and the informative categories take
    their cluster's own level, of three, 75% of the time.

    Parameters
    ----------
    n_columns : int, default 100
        The table's width, at least 20. Half of the noise columns are of each kind.

    Examples
    --------
    >>> frame, truth = spherical(np.random.default_rng(0), n_columns=500)
    >>> frame.filter(like="noise").shape
    (60, 480)
    """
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


@generator
def half_moons(
    rng: np.random.Generator, n_rows: int = 200, noise: float = 0.15, agreement: float | None = 0.7
) -> Sample:
    """Two interlocking half-moons, and a binary column that loosely follows them.

    Parameters
    ----------
    noise : float, default 0.15
        The standard deviation of the normal noise about half circles of radius 1.
    agreement : float or None, default 0.7
        How often the binary column names the row's own moon. None leaves the column out.

    Examples
    --------
    >>> frame, truth = half_moons(np.random.default_rng(0))
    >>> list(frame.columns)
    ['x1', 'x2', 'c1']
    """
    truth = classes(rng, n_rows, [1, 1])
    numbers = moons(rng, truth, noise)
    if agreement is None:
        return Sample(table(numbers, []), truth)
    binary = draw_levels(rng, truth, favouring(np.arange(2), 2, agreement))
    return Sample(table(numbers, [binary]), truth)
