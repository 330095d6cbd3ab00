"""Checking a stored model's arrays against its table, since kernels do not check their indices.

A state says what it expects in a method `shapes(layout, n_clusters)`. That returns a dict which
gives, for each field that holds arrays, one of these:

- a tuple: the shape of an array of numbers, with None for any length;
- `Indices`: an array of integers that point into something else;
- an array or an int: the very value;
- a dict, for a named tuple, or a list, for a sequence: the same again for its parts;
- None: nothing may be there.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mixscale.data.blocks import Layout
from mixscale.methods.fit import Fit
from mixscale.stats.sums import ClusterSums

Shapes = dict[str, Any]


class Indices(NamedTuple):
    """An array of this shape whose entries are integers from 0 up to, but without, `stop`."""

    shape: tuple[int | None, ...]
    stop: int


class ShapeError(ValueError):
    """A stored value is not what the rest of its model calls for."""


def check_fit(fit: Fit, layout: Layout, n_rows: int) -> None:
    """Raise a `ShapeError` unless this can be a fit of `n_rows` rows with these columns."""
    if isinstance(fit.labels, np.ndarray):
        check(fit.labels, Indices((n_rows,), fit.n_clusters), "labels")
    elif fit.labels is not None:
        check(len(fit.labels), n_rows, "the number of labels")
    if hasattr(fit.state, "shapes"):
        try:
            expected = fit.state.shapes(layout, fit.n_clusters)
        except (IndexError, TypeError, ValueError) as error:  # some shapes follow from other arrays
            raise ShapeError(f"state does not suit the columns: {error}") from error
        check(fit.state, expected, "state")


def sums_shapes(layout: Layout, n_clusters: int) -> Shapes:
    """The shapes of a `ClusterSums`."""
    shapes: Shapes = dict.fromkeys(ClusterSums._fields, (n_clusters, layout.n_numeric))
    return shapes | {"sizes": (n_clusters,), "level_counts": (n_clusters, layout.offsets[-1])}


def check(value: Any, expected: Any, name: str) -> None:
    """Raise a `ShapeError`, which names the part at fault, unless `value` is as `expected`."""
    match expected:
        case None:
            if value is not None:
                raise ShapeError(f"{name} should be absent")
        case dict():
            for field, inner in expected.items():
                check(getattr(value, field), inner, f"{name}.{field}")
        case list():
            check(len(value), len(expected), f"the length of {name}")
            for at, (item, inner) in enumerate(zip(value, expected, strict=True)):
                check(item, inner, f"{name}[{at}]")
        case Indices(shape, stop):
            check(value, shape, name)
            is_whole = value.dtype.kind in "iu"
            if value.size and not (is_whole and value.min() >= 0 and value.max() < stop):
                raise ShapeError(f"{name} should hold whole numbers from 0 to {stop - 1}")
        case tuple():
            _check_shape(value, expected, name)
        case _:
            is_same_kind = np.asarray(value).dtype.kind == np.asarray(expected).dtype.kind
            if not (is_same_kind and np.array_equal(value, expected)):
                raise ShapeError(f"{name} is {value}, and should be {expected}")


def _check_shape(value: Any, shape: tuple[int | None, ...], name: str) -> None:
    if sparse.issparse(value):
        try:
            value.check_format(full_check=True)
        except ValueError as error:
            raise ShapeError(f"{name} is no sparse matrix: {error}") from error
    elif not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise ShapeError(f"{name} is not an array of numbers")
    pairs = zip(shape, value.shape, strict=False)
    if value.ndim != len(shape) or any(wanted not in (None, found) for wanted, found in pairs):
        lengths = ", ".join("any" if length is None else str(length) for length in shape)
        raise ShapeError(f"{name} has shape {value.shape}, and should have ({lengths})")
