"""What a design generates, and what the built-in generators' docstrings share."""

import sys
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mixscale.methods.base.docstrings import complete_function_docstring

Generate = TypeVar("Generate", bound=Callable[..., "Sample"])

_SHARED = """
Parameters
----------
rng : numpy.random.Generator
    The source of all randomness.
n_rows : int
    The table's length.
shares : sequence of float
    The clusters' relative sizes, one for each cluster.
structure_seed : int, optional
    Fixes the clusters' parameters, so that every table comes from one population. By default
    they are drawn anew for each table.

Returns
-------
Sample
    The table, and each row's cluster.
"""


class Sample(NamedTuple):
    """What a design generates.

    Parameters
    ----------
    frame : DataFrame
        The table. Its dtypes, floats and categories, say how it is read.
    truth : array of shape (n_rows,)
        Each row's class.

    Examples
    --------
    >>> frame, truth = Sample(pd.DataFrame({"x": [0.1, 5.2]}), np.array([0, 1]))
    >>> len(frame)
    2
    """

    frame: pd.DataFrame
    truth: np.ndarray


def generator(function: Generate) -> Generate:
    """Add the shared parameters to a generator's docstring, and any sections of its module's."""
    shared = [sys.modules[function.__module__].__doc__, _SHARED]
    function.__doc__ = complete_function_docstring(function, shared)
    return function
