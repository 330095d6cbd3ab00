"""What a method hands back to the estimator base."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Selection(NamedTuple):
    """Why this number of clusters: the rule as a sentence, and each candidate's score.

    Attributes
    ----------
    stable : bool or None
        For a choice by prediction strength: whether the clusters are reproducible and separate.
    threshold : float or None
        The strength from which they count as reproducible.
    """

    rule: str
    criterion: str
    candidates: Sequence[int]
    scores: Sequence[float]
    stable: bool | None = None
    threshold: float | None = None


class Fit(NamedTuple):
    """One finished fit: what a method's `_fit` returns.

    Attributes
    ----------
    state : named tuple
        Everything that prediction and the fitted attributes need, as the estimator's
        `_state_type`. It is stored field by field, so it may hold numbers, text, arrays, and
        lists, dicts and named tuples of those.
    labels : int32 array of shape (n_rows,)
        From 0 to `n_clusters` - 1. Made by `Shards.labels`, a very large table's are deferred:
        pass them as `per_row`, since any use as an array brings them all to the driver.
    n_clusters : int
        How many clusters the state describes.
    objective : float or None
        What the method minimises, at the end.
    history : sequence of float
        The objective after each iteration.
    converged : bool
        False if the iteration limit stopped the fit; the user is then warned.
    bic : float or None
        Lower is better.
    selection : Selection or None
        How the number of clusters was chosen, if the method chose it.

    Examples
    --------
    >>> import numpy as np
    >>> Fit(state=(), labels=np.array([0, 1, 0], np.int32), n_clusters=2).converged
    True
    """

    state: Any
    labels: Any
    n_clusters: int
    objective: float | None = None
    history: Sequence[float] = ()
    converged: bool = True
    bic: float | None = None
    selection: Selection | None = None
