"""Checks of estimator parameters, with messages that name the parameter."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from mixscale.errors import InputError


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def require_integer(name: str, value: Any, low: int = 1) -> None:
    if not is_integer(value) or value < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")


def require_number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, also: Collection[Any] = ()
) -> None:
    """Accept a finite number from `low` to `high`, or one of the words (or None) in `also`."""
    if isinstance(value, str | None) and value in also:
        return
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        others = "".join(f" or {word!r}" for word in also)
        raise InputError(f"{name} must be a number {span}{others}, not {value!r}.")


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | bool | None) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def cluster_counts(n_clusters: Any) -> list[int]:
    """The sorted counts that an integer or a sequence of integers stands for."""
    several = isinstance(n_clusters, Iterable) and not isinstance(n_clusters, str)
    counts = list(n_clusters) if several else [n_clusters]
    if not counts or not all(is_integer(count) and count >= 1 for count in counts):
        raise InputError(
            "n_clusters must be a positive whole number, a sequence of them or 'auto', "
            f"not {n_clusters!r}."
        )
    return sorted({int(count) for count in counts})


def resolve_seed(random_state: Any) -> int:
    """The integer from which every random stream of a fit is derived."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    require_integer("random_state", random_state, low=0)
    return int(random_state)


def column_weights(
    weights: Any, numeric_names: Sequence[str], categorical_names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`feature_weights` as one array for each block; a column that is not named weighs 1."""
    if hasattr(weights, "to_dict"):
        weights = weights.to_dict()
    if not isinstance(weights, Mapping | None):
        raise InputError("feature_weights must map column names to weights.")
    named = {str(name): weight for name, weight in (weights or {}).items()}
    clustered = {*numeric_names, *categorical_names}
    for name, weight in named.items():
        if name not in clustered:
            raise InputError(f"feature_weights names {name!r}, which is not a clustered column.")
        require_number(f"The weight of {name!r}", weight)
    numeric = np.array([named.get(name, 1.0) for name in numeric_names], dtype=np.float64)
    categorical = np.array([named.get(name, 1.0) for name in categorical_names], dtype=np.float64)
    if not (numeric.any() or categorical.any()):
        raise InputError("feature_weights gives every column a weight of 0.")
    return numeric, categorical


def lone_gamma(gamma: float | str, categorical: bool) -> float:
    """With one type of column, a rule gives it all the weight, and a number must give it some."""
    if isinstance(gamma, str):
        return float(categorical)
    if gamma == float(not categorical):
        kind = "categorical" if categorical else "numeric"
        raise InputError(f"gamma={gamma:g} gives no weight to {kind} columns, and no others count.")
    return float(gamma)
