"""Numbers that stand for "no answer", such as -999, 99 or a survey's -1 to -9.

A code that is plainly outside its column's range counts as missing. One that may be a real value
only gets a warning. The thresholds are conventions, which tests/data/test_codes.py holds from both
sides.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mixscale.data.names import word_set, words
from mixscale.data.profile import ColumnProfile
from mixscale.data.readers.parts import quoted

_USUAL = re.compile(r"-?(9+[6-9]|8{2,}|7{2,}|6{3,}|9{2,}\.9+)|-(9\.9+|1{3,}|32768|2147483648)")
_MAX_CODES = 6  # at one end of a column: refused, don't know, not asked and the like
_MIN_NEIGHBOURS = 5  # values that lie as close inside a gap as the code lies outside it
_SPIKE = 4  # a code next to real values is this many times as common as they are
_MAX_SHARE = 0.4  # a commoner code says something of its own, such as "never contacted"
_MAX_DIGIT_SHARE = 0.15  # if commoner, 7, 8 and 9 are categories after one that never occurs
_MIN_REPEATS = 3
_FAR = 4  # times the range of the other values
_MIN_BATTERY = 3  # so many columns with one code, and one in 50, are a survey's convention
_MIN_DENSE = 10  # fewer values, unevenly spaced, may be a price list that ends in 99
_THIN = 0.02  # a last value with a smaller share is the tail of a count, and no end of a scale
_SIGNED_WORDS = word_set(
    "change changes diff difference delta growth gain loss net balance profit margin return "
    "returns temp temperature celsius lag offset delay floor quantity qty amount units sentiment"
)
_PRICE_WORDS = word_set("price prices cost fee amount fare charge")
_PERCENT_WORDS = word_set("percent percentage pct percentile rate share coverage")


class _End(NamedTuple):
    """A column's distinct values and their counts, from one end; the first may be codes."""

    values: np.ndarray
    counts: np.ndarray
    n_codes: int

    @property
    def codes(self) -> np.ndarray:
        return self.values[: self.n_codes]

    @property
    def rest(self) -> np.ndarray:
        return self.values[self.n_codes :]

    @property
    def gap(self) -> float:
        return float(abs(self.codes[-1] - self.rest[0]))

    @property
    def span(self) -> float:
        return float(abs(self.rest[-1] - self.rest[0]))

    @property
    def median(self) -> float:
        below = np.cumsum(self.counts[self.n_codes :])
        return float(self.rest[below.searchsorted(below[-1] / 2)])

    @property
    def share(self) -> float:
        return float(self.counts[: self.n_codes].sum() / self.counts.sum())

    @property
    def is_scale(self) -> bool:
        """Whether the other values are 0 or 1, and the next few whole numbers."""
        return min(self.rest[[0, -1]]) in (0, 1) and self.span == len(self.rest) - 1 <= 10


def is_usual_code(value: float) -> bool:
    """Whether a number looks like a code wherever it stands: 99, 998, -999, 999.9, 8888..."""
    return bool(_USUAL.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}"))


def plain_codes(profiles: Mapping[str, ColumnProfile]) -> dict[str, tuple[float, ...]]:
    """The codes that cannot be real values, for each column that has any.

    Codes that are plain in several columns are the table's convention, and need less evidence in
    the others: there they may occur once, or lie right below a scale that starts at 0.
    """
    ends = {name: list(_ends(name, profile)) for name, profile in profiles.items()}
    ends = {n: [e for e in own if _could_be_plain(n, e)] for n, own in ends.items() if own}
    uses: Counter[float] = Counter()
    for own in ends.values():
        shown = [end for end in own if _is_plain(end) or _is_below_scale(end)]
        uses.update({code for end in shown for code in end.codes.tolist()})
    enough = max(_MIN_BATTERY, len(profiles) / 50)
    usual = {code for code, n_columns in uses.items() if n_columns >= enough}
    found = {}
    for name, own in ends.items():
        taken = [end for end in own if _is_plain(end) or _follows(end, usual)]
        if codes := {code for end in taken for code in end.codes.tolist()}:
            found[name] = tuple(sorted(codes))
    return found


def likely_codes(name: str, profile: ColumnProfile) -> list[float]:
    """Code-like values at either end of a column that stand apart from its other values."""
    apart = [end for end in _ends(name, profile) if _stand_apart(end)]
    return sorted({code for end in apart for code in end.codes.tolist()})


def plain_codes_notices(codes: Mapping[str, tuple[float, ...]]) -> list[str]:
    if not codes:
        return []
    values = [f"{value:.10g}" for value in sorted(set().union(*codes.values()))]
    return [
        f"In {quoted(list(codes))}, {' or '.join(values[:8])} lies outside the range of the other "
        "values, and counts as missing; --numeric or --categorical keeps it in a column."
    ]


def codes_notices(codes: Mapping[str, list[float]]) -> list[str]:
    """One sentence for each set of codes, with the columns that have it."""
    alike = defaultdict(list)
    for name, values in codes.items():
        alike[tuple(f"{value:.10g}" for value in sorted(set(values)))].append(name)
    notices = []
    for texts, names in alike.items():
        # Declared for every column, the code could take real values from the others.
        column = names[0] if re.fullmatch(r"[\w.]+", names[0]) else "COLUMN"
        notices.append(
            f"In {quoted(names)}, {' and '.join(texts)} may stand for a missing value. If so, say "
            f"{'for each: ' if len(names) > 1 else ''}--na {column}={','.join(texts)}"
        )
    return notices


def _may_be_code(value: float) -> bool:
    return value in (7, 8, 9) or value in range(-9, 0) or is_usual_code(value)


def _ends(name: str, profile: ColumnProfile) -> Iterator[_End]:
    """Each way to take the values at one end for codes."""
    sides = [side for side, end in ((1, profile.low), (-1, profile.high)) if _may_be_code(end)]
    if not sides:
        return
    if profile.levels is None:
        values, counts = np.unique(profile.sorted_sample, return_counts=True)
    else:
        values, counts = profile.level_values()
    for side in sides:
        if side == -1 and all(map(_may_be_code, values[values < 0].tolist())):
            values, counts = values[values >= 0], counts[values >= 0]  # codes at both ends
        for n_codes in range(1, min(_MAX_CODES, len(values) - 2) + 1):
            end = _End(values[::side], counts[::side], n_codes)
            if not _may_be_code(float(end.codes[-1])):
                break
            if _is_outside(name, end):
                yield end


def _is_outside(name: str, end: _End) -> bool:
    """Whether the codes could lie outside the column's own range."""
    code, edge = end.codes[-1], end.rest[0]
    if code < edge:
        # One digit is a code only below values that are never negative.
        return bool(code < 0 and (edge >= 0 or (code < -9 and end.gap > 1)))
    if end.gap <= 1 or code < 0:
        return False
    if code <= 9:
        return end.is_scale and (9 in end.codes or end.n_codes > 1)
    if end.gap > end.span / 2:
        return True
    # Values that crowd towards the top, as percentages do, run on to 99.
    is_percent = "%" in name or not _PERCENT_WORDS.isdisjoint(words(name))
    return not is_percent and bool(edge - end.median > end.span / 3)


def _stand_apart(end: _End) -> bool:
    """Whether the codes lie beyond a gap, or are far commoner than their neighbours."""
    code_counts, counts = np.split(end.counts, [end.n_codes])
    step = np.median(np.abs(np.diff(end.rest[: _MIN_NEIGHBOURS + 1])))
    if end.gap > 1.5 * step:
        # A code repeats. One that occurs once must be far out.
        n_near = counts[np.abs(end.rest - end.rest[0]) <= end.gap].sum()
        if n_near >= _MIN_NEIGHBOURS and (code_counts.max() > 1 or end.gap > end.span):
            return True
    if len(end.rest) < _MIN_NEIGHBOURS:
        return False
    is_spike = code_counts.min() > _SPIKE * counts[:_MIN_NEIGHBOURS].max()
    return bool(is_spike and code_counts.sum() >= 2 * _MIN_NEIGHBOURS)


def _could_be_plain(name: str, end: _End) -> bool:
    """Whether neither the name nor the codes' share speaks for real values."""
    is_far = abs(end.codes[-1]) >= 999 and end.gap > _FAR * end.span
    telling = _SIGNED_WORDS if end.codes[0] < 0 else _PRICE_WORDS
    return end.share <= _MAX_SHARE and (is_far or telling.isdisjoint(words(name)))


def _is_plain(end: _End) -> bool:
    code = end.codes[-1]
    code_counts, counts = np.split(end.counts, [end.n_codes])
    # Among measurements, one or two such values may be chance; if far out, they are wild cells.
    if not (end.is_scale or code_counts.max() >= _MIN_REPEATS) or not _stand_apart(end):
        return False
    if code < -9:
        return bool(end.rest[0] >= 0 or end.gap > end.span / 2)
    if code < 0:
        is_mirror = -end.codes[0] == end.rest[-1]  # a scale such as -2, -1, 1, 2
        is_returns = end.rest[0] == 1 and counts.argmax() == 0 and len(counts) > _MIN_DENSE
        return not is_mirror and not is_returns
    if code <= 9:
        is_tail = counts[0] < _THIN * counts.sum() and code_counts.sum() <= 2 * counts[0]
        return not is_tail and end.share <= _MAX_DIGIT_SHARE
    if end.is_scale:
        return True
    # A long tail can reach far beyond the next value, and 99999 may be where it was capped.
    is_skewed = end.median - end.rest[-1] < end.span / 10
    return len(end.rest) >= _MIN_DENSE and end.gap > (_FAR if is_skewed else 1) * end.span


def _is_below_scale(end: _End) -> bool:
    """Whether rare negative codes lie right below a long scale, such as 0 to 10."""
    return end.is_scale and -end.span / 4 < end.codes[0] < 0 and end.share < 0.1


def _follows(end: _End, usual: set[float]) -> bool:
    """Whether these are codes of the table's convention, in a column that leaves room for them."""
    if not usual.issuperset(end.codes.tolist()):
        return False
    if end.codes[0] > 0:
        return end.is_scale or end.gap > end.span / 4
    return bool(end.rest[0] > 0 or end.rest[-1] > -3 * end.codes[0])
