"""The centre, scale and transform of each numeric column, under each choice of `scaling`."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from mixscale.data.column import Column, negative_error
from mixscale.data.profile import ColumnProfile, Profiler
from mixscale.data.readers.parts import quoted

_SKEWED = 1.0  # the usual rule of thumb for "highly skewed"
_MIN_WIDTH_SHARE = 0.02  # the log is nearly straight over at least this share of the values
_MAX_WRONG_SIGN = 0.25  # up to this share, negative amounts are exceptions such as refunds
_LOPSIDED = 0.4  # octile skewness; an exponential distribution has 0.49, a normal one 0
_LONG_TAILED = 4.0  # kurtosis; an exponential has 9, and a far group of a fifth of the rows 3.25
_MIN_VALUES = 20  # the skewness of fewer is mostly chance


def scale_columns(
    profiler: Profiler,
    columns: Mapping[str, Column],
    profiles: Mapping[str, ColumnProfile],
    scaling: str,
    log: Collection[str],
) -> dict[str, Column]:
    """Refit the columns, which come standardised, that `log` or `scaling` treats otherwise."""
    changed = {}
    for name, column in columns.items():
        if name in log:
            changed[name] = _on_log_scale(column)
        elif scaling == "auto" and column.kind == "numeric":
            found = signed_log(profiles[name])
            if found is not None:
                reason = f"{column.reason}, on a log scale as they are skewed"
                changed[name] = column._replace(signed_log=found, reason=reason)
    for name, profile in profiler.profile(list(changed.values())).items():
        center, scale = profile.mean_and_deviation()
        changed[name] = changed[name]._replace(center=center, scale=scale or 1.0)
    scaled = {**columns, **changed}
    if scaling == "none" and scaled:
        # One divisor keeps the columns' ratios, and the mean variance of 1 that methods expect.
        common = math.hypot(*sorted(c.scale for c in scaled.values())) / math.sqrt(len(scaled))
        scaled = {name: column._replace(scale=common) for name, column in scaled.items()}
    return scaled


def skew_hint(columns: Mapping[str, Column], profiles: Mapping[str, ColumnProfile]) -> list[str]:
    """A notice for the columns that are left heavily skewed."""
    names = [
        name
        for name, column in columns.items()
        if column.kind == "numeric"
        and not column.is_logged
        and _is_heavily_skewed(profiles[name].sorted_sample)
    ]
    if not names:
        return []
    return [
        f"The values of {quoted(names)} are heavily skewed, so a few large ones may decide the "
        "clusters. Try scaling='auto' (--scaling auto)."
    ]


def signed_log(profile: ColumnProfile) -> tuple[float, float] | None:
    """The origin and width of the gentlest signed log that removes a column's high skew.

    The origin is the short end. Values beyond it, now or in new rows, get the mirror image.
    """
    values, weights = profile.sorted_sample, profile.sorted_weights()
    if len(values) < _MIN_VALUES or abs(skew := skewness(values, weights)) <= _SKEWED:
        return None
    side = math.copysign(1.0, skew)
    origin = profile.low if skew > 0 else profile.high
    if 0 < np.average(side * values < 0, weights=weights) <= _MAX_WRONG_SIGN:
        origin = 0.0
    distances, weights = (side * (values - origin))[:: int(side)], weights[:: int(side)]
    positive, below = distances[distances > 0], np.cumsum(weights[distances > 0])
    narrow = positive[np.searchsorted(below, _MIN_WIDTH_SHARE * below[-1], "right")]
    wide = 100 * positive[-1]
    sizes, signs = np.abs(distances), np.sign(distances)
    for _ in range(16):
        width = math.sqrt(narrow) * math.sqrt(wide)
        is_even = skewness(signs * np.log1p(sizes / width), weights) <= 0
        narrow, wide = (width, wide) if is_even else (narrow, width)
    return origin, float(narrow)


def skewness(values: np.ndarray, weights: np.ndarray | float = 1.0) -> float:
    total = float(np.sum(weights)) if np.ndim(weights) else len(values)
    centred = values - (weights * values).sum() / total
    if not (largest := np.abs(centred).max()):
        return 0.0
    centred /= largest
    squares = weights * centred * centred
    return float((squares * centred).sum() * math.sqrt(total) / squares.sum() ** 1.5)


def _kurtosis(values: np.ndarray) -> float:
    squares = np.square((values - values.mean()) / (values[-1] - values[0]))
    return float(np.square(squares).mean() / squares.mean() ** 2)


def _is_heavily_skewed(values: np.ndarray) -> bool:
    """Skewed in the bulk and long in the tail: a distant group alone is no reason for a log."""
    if len(values) < _MIN_VALUES:
        return False
    n_outer = len(values) // 100
    bulk = values[n_outer : len(values) - n_outer]
    for side, ordered in ((1, values), (-1, -values[::-1])):
        rest = ordered[ordered.searchsorted(ordered[0], "right") :]  # without a spike of zeros
        if len(rest) >= _MIN_VALUES:
            low, middle, high = (rest.item(eighth * len(rest) // 8) for eighth in (1, 4, 7))
            is_lopsided = high + low - 2 * middle > _LOPSIDED * (high - low)
            if is_lopsided and side * skewness(bulk) > _SKEWED:
                return _kurtosis(values) >= _LONG_TAILED
    return False


def _on_log_scale(column: Column) -> Column:
    """log(x), or log(1 + x) where zeros occur."""
    if column.low < 0:
        raise negative_error(column.name)
    shift = float(column.low == 0)
    reason = f"on request, as {'log(1 + x)' if shift else 'log(x)'}"
    return column._replace(log_shift=shift, reason=reason)
