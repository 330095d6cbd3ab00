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
    """One finished fit.

    Attributes
    ----------
    state : named tuple
        Everything that prediction and the fitted attributes need, as the estimator's
        `_state_type`. It is stored field by field; see `storage` for the types allowed.
    labels : int32 array of shape (n_rows,)
        From 0 to `n_clusters` - 1. Made by `Shards.labels`, a very large table's are deferred:
        pass them as `per_row`, since any use as an array brings them all to the driver.
    history : sequence of float
        The objective after each iteration.
    bic : float or None
        Lower is better.
    """

    state: Any
    labels: Any
    n_clusters: int
    objective: float | None = None
    history: Sequence[float] = ()
    converged: bool = True
    bic: float | None = None
    selection: Selection | None = None
