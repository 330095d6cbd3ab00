"""The benchmark table."""

import numpy as np
import pandas as pd

from mixscale.studies.designs.sample import Sample, generator

_MEANS = np.array([3.0, 1.0, -1.0, -3.0])
_LEVELS = ["a", "b", "c", "d"]
_OWN_LEVEL_PROBABILITY = 0.7


@generator
def blobs(rng: np.random.Generator, n_rows: int = 1000) -> Sample:
    """Four equally likely clusters in four numeric and four categorical columns.

    The numbers have unit variance about means of 3, 1, -1 and -3. A category takes its cluster's
    own level 70% of the time.

    Examples
    --------
    >>> frame, truth = blobs(np.random.default_rng(0), n_rows=5)
    >>> list(frame.columns)
    ['x1', 'x2', 'x3', 'x4', 'c1', 'c2', 'c3', 'c4']
    """
    truth = rng.integers(4, size=n_rows)
    columns: dict[str, object] = {}
    for column in range(1, 5):
        columns[f"x{column}"] = _MEANS[truth] + rng.standard_normal(n_rows)
    for column in range(1, 5):
        other = (truth + rng.integers(1, 4, size=n_rows)) % 4
        codes = np.where(rng.random(n_rows) < _OWN_LEVEL_PROBABILITY, truth, other)
        columns[f"c{column}"] = pd.Categorical.from_codes(codes, _LEVELS)
    return Sample(pd.DataFrame(columns), truth)
