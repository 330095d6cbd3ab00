"""Whether new rows still resemble the fitted ones.

Every question is put as a share of rows, then and now: below a quantile, beyond the range, at a
level, missing, in a cluster. A share has moved if the change is both large (Cohen's h) and beyond
chance (Fisher's exact test), which assumes nothing about a column's distribution.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import asin, exp, lgamma, nextafter, sqrt
from typing import NamedTuple

import numpy as np

from mixscale.data.column import Column
from mixscale.data.profile import ColumnProfile, sample_size
from mixscale.data.readers.parts import quoted
from mixscale.data.schema import Schema
from mixscale.data.times import time_text

EMPTY_ROWS = "\0"
"""The key under which `Encoded.unseen` counts the rows that have no value."""

_MIN_EFFECT = 0.3  # Cohen's h, between "small" and "medium": 0 to 2%, 25 to 39%, or 50 to 65%
_FALSE_ALARMS = 0.001  # the chance of any alarm on a fresh sample, by Bonferroni's bound
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_WATCHED_ROWS = 2048  # enough to show the least effect in a single block
_WATCHED_LEVELS = 12  # the first, which are the commonest; a change in another goes unseen
_ROUNDING = 1e-6  # of a value that has been through single precision
_MOST_NAMED = 8


class Share(NamedTuple):
    """How many rows, of how many, had some property in the fit and have it now.

    With `at_most`, the fitted count is only a bound, or a fall is of no interest.
    """

    subject: str
    property: str
    fitted: tuple[float, float]
    new: tuple[float, float]
    at_most: bool = False

    def effect(self) -> float:
        (before, n_before), (now, n_now) = self.fitted, self.new
        if not n_before or not n_now:
            return 0.0
        h = 2 * (asin(sqrt(min(now / n_now, 1))) - asin(sqrt(before / n_before)))
        return max(h, 0) if self.at_most else abs(h)

    def chance(self) -> float:
        """A close upper bound on Fisher's two-sided p-value. SciPy's is too slow for wide tables.

        The terms of a hypergeometric tail fall faster than those of a geometric series.
        """
        before, n_before, now, n_now = map(round, (*self.fitted, *self.new))
        if now * n_before < before * n_now:
            before, now = n_before - before, n_now - now
        log_term = _log_choose(n_before, before) + _log_choose(n_now, now)
        log_term -= _log_choose(n_before + n_now, before + now)
        ratio = before * (n_now - now) / ((now + 1) * (n_before - before + 1))
        return min(2 * exp(log_term) / (1 - ratio), 1)

    def __str__(self) -> str:
        now, before = self.new[0] / self.new[1], self.fitted[0] / self.fitted[1]
        bound = "at most " if self.at_most and before >= 0.005 else ""
        return f"{self.subject}: {now:.0%} {self.property}, against {bound}{before:.0%} in the fit"


def quantile_marks(profile: ColumnProfile) -> tuple[tuple[float, float], ...]:
    """Cuts near some quantiles, and the share below each. They lie between values, not on ties."""
    values = profile.sorted_sample
    if not len(values):
        return ()
    picked = [values[int(quantile * len(values))] for quantile in _QUANTILES]
    ranks = sorted({*values.searchsorted(picked, "right").tolist()} - {len(values)})
    return tuple((values.item(at - 1) / 2 + values.item(at) / 2, at / len(values)) for at in ranks)


def watch_numbers(column: Column, values: np.ndarray, counts: Counter[str]) -> None:
    """Count how some of a block's numbers fall."""
    values = _watched(values)
    counts[_key(column.name, "rows")] += len(values)
    *below, n_present = (
        np.sort(values).searchsorted([*(c for c, _ in _cuts(column)), np.inf]).tolist()
    )
    counts[_key(column.name, "missing")] += len(values) - n_present
    for at, count in enumerate(below):
        counts[_key(column.name, at)] += count


def watch_codes(column: Column, codes: np.ndarray, counts: Counter[str]) -> None:
    """Count some of a block's level codes."""
    codes = _watched(codes)
    n_missing, *at_levels = np.bincount(codes.astype(np.int64) + 1)[: _WATCHED_LEVELS + 1].tolist()
    counts[_key(column.name, "rows")] += len(codes)
    counts[_key(column.name, "missing")] += n_missing
    counts.update({_key(column.name, code): count for code, count in enumerate(at_levels)})


def new_rows_notices(
    schema: Schema, counts: Counter[str], n_rows: int, clusters: Sequence[Share] = ()
) -> list[str]:
    """What could not be used in new rows, and what has moved since the fit."""
    notices = []
    for what, is_number in (("Levels unseen during", False), ("Values far outside those of", True)):
        names = [c.name for c in schema.inputs if counts[c.name] and _is_number(c) == is_number]
        if names:
            listed = _some([f"{name!r} ({counts[name]:,})" for name in sorted(names)], ", ")
            notices.append(f"{what} the fit were treated as missing, in: {listed}.")
    if counts[EMPTY_ROWS]:
        notices.append(empty_rows_notice(counts[EMPTY_ROWS]))
    if drifted := drift_notice(schema, counts, n_rows, clusters):
        notices.append(drifted)
    return notices


def drift_notice(
    schema: Schema, counts: Counter[str], n_rows: int, clusters: Sequence[Share] = ()
) -> str | None:
    """What has moved since the fit, if anything."""
    groups = [list(_shares(column, schema, counts, n_rows)) for column in schema.used]
    level = _FALSE_ALARMS / max(len(clusters) + sum(map(len, groups)), 1)
    moved = [share for group in groups if (share := _most_moved(group, level))]
    described = [str(share) for share in sorted(moved, key=Share.effect, reverse=True)]
    parts = [_some(described, "; ")] if described else []
    if share := _most_moved(clusters, level):
        parts.append(f"the cluster shares have shifted ({share})")
    if not parts:
        return None
    return (
        f"The new rows have drifted from the fitted ones: {'; '.join(parts)}. Check for a "
        "changed unit or spelling; if the change is real, fit again."
    )


def empty_rows_notice(count: int) -> str:
    if count == 1:
        return "1 row has no value in any clustered column, so its label says nothing."
    return f"{count:,} rows have no value in any clustered column, so their labels say nothing."


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


def _key(name: str, what: str | int) -> str:
    """These counts travel with those of unseen levels, which go by the bare name."""
    return f"{name}\0{what}"


def _is_number(column: Column) -> bool:
    return column.is_numeric and column.score != "position"


def _watched(values: np.ndarray) -> np.ndarray:
    return values if len(values) <= _WATCHED_ROWS else values[_watched_rows(len(values))]


@lru_cache(maxsize=4)
def _watched_rows(n_rows: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(n_rows, _WATCHED_ROWS, replace=False))


def _cuts(column: Column) -> list[tuple[float, float]]:
    """Values, and the fitted share below each; the ends of the range come first."""
    if column.period is not None:
        return []
    low, high = column.low - _ROUNDING * abs(column.low), column.high + _ROUNDING * abs(column.high)
    ends = [(low, 0.0), (nextafter(high, np.inf), 1.0)]
    if column.marks:
        return [*ends, *column.marks]
    # An older model has only a mean and a deviation. At most half of any column lies a deviation
    # or more to one side of its mean (Cantelli's inequality).
    return [*ends, *((float(cut), 0.5) for cut in column.decode(np.array([-1.001, 1.001])))]


def _shares(column: Column, schema: Schema, counts: Counter[str], n_rows: int) -> Iterator[Share]:
    name, subject = column.name, quoted([column.name])
    n_fitted = schema.n_rows - column.n_missing
    fitted: tuple[float, float]
    n_watched, n_missing = counts[_key(name, "rows")], counts[_key(name, "missing")]
    n_new = n_watched - n_missing
    if not _is_number(column) and counts[name]:
        # Levels seen once tell how often a fresh row brings a new one (Good and Turing).
        fitted = (column.counts.count(1), n_fitted)
        yield Share(subject, "have an unseen level", fitted, (counts[name], n_rows), True)
        n_missing = max(n_missing - counts[name] * n_watched // n_rows, 0)
    fitted = (column.n_missing, schema.n_rows)
    yield Share(subject, "are missing", fitted, (n_missing, n_watched), True)
    if not _is_number(column):
        for code, level in enumerate(column.levels[:_WATCHED_LEVELS]):
            fitted = (column.counts[code], n_fitted)
            yield Share(
                subject, f"are {quoted([level])}", fitted, (counts[_key(name, code)], n_new)
            )
        return
    n_sampled = n_fitted * sample_size(schema.n_rows, len(schema.columns)) / schema.n_rows
    for at, (cut, below) in enumerate(_cuts(column)):
        text = time_text(column, cut) if column.unit else f"{cut:.4g}"
        is_end = at < 2
        n_below = counts[_key(name, at)]
        n = n_fitted if is_end else n_sampled
        is_bound = is_end or not column.marks
        is_upper_bound = is_bound and at % 2 == 1  # bounds come in pairs, the lower first
        has_risen = not is_bound and n_below < below * n_new
        if is_upper_bound or has_risen:
            fitted, new = ((1 - below) * n, n), (n_new - n_below, n_new)
            yield Share(subject, f"lie above {text}", fitted, new, is_bound)
        else:
            yield Share(subject, f"lie below {text}", (below * n, n), (n_below, n_new), is_bound)


def _most_moved(shares: Sequence[Share], level: float) -> Share | None:
    large = [share for share in shares if share.effect() >= _MIN_EFFECT]
    return next((s for s in sorted(large, key=Share.effect)[::-1] if s.chance() < level), None)


def _some(items: list[str], separator: str) -> str:
    more = [f"and {len(items) - _MOST_NAMED:,} more"] if len(items) > _MOST_NAMED else []
    return separator.join([*items[:_MOST_NAMED], *more])
