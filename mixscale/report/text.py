"""Numbers and names as a reader should see them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from mixscale.data.column import Column
from mixscale.data.names import words
from mixscale.data.schema import Schema
from mixscale.data.times import time_text

ABSENT = "\N{EN DASH}"
FULL_LENGTH = 300
"""A name up to this long is shown in full. Survey questions are rarely longer."""

_SCALES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))

# Control characters, direction overrides and code points that XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def shorten(text: object, limit: int = 40) -> str:
    """One printable line. The middle gives way, as long names often differ only at the end."""
    line = _UNPRINTABLE.sub(" ", str(text))
    if len(line) <= limit:
        return line
    tail = limit // 3
    return f"{line[: limit - tail - 1]}\N{HORIZONTAL ELLIPSIS}{line[-tail:]}"


def number(value: float, spread: float | None = None) -> str:
    """Three significant digits, or as many as it takes to resolve a tenth of `spread`."""
    if not math.isfinite(value):
        return ABSENT
    if value == 0 or (spread and abs(value) < 1e-5 * spread):  # all that rounding left of zero
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    last = magnitude - 2
    if spread:
        last = max(min(last, math.floor(math.log10(spread)) - 1), magnitude - 14)
    if not -5 <= magnitude < 15:
        return f"{value:.{magnitude - last + 1}g}"
    digits = f"{value:,.{max(-last, 0)}f}"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def amount(value: float, spread: float | None = None) -> str:
    """As `number`, but a million or more in words, unless `spread` needs its last digits."""
    if not 999_500 <= abs(value) < 1e15:
        return number(value, spread)
    unit, word = next(scale for scale in _SCALES if abs(value) >= 0.9995 * scale[0])
    if spread and spread < 1e-3 * abs(value) and unit < 1e12:
        return number(value, spread)
    return f"{number(value / unit, spread and spread / unit)} {word}"


def is_year(column: Column) -> bool:
    """Whether a column of numbers holds calendar years, by its range and, failing that, name."""
    is_whole = column.low % 1 == column.high % 1 == 0 and column.unit is None
    is_named = not {"year", "yr", "built", "born"}.isdisjoint(words(column.name))
    first, last = (1000, 2300) if is_named else (1850, 2100)
    return is_whole and first <= column.low and column.high <= last


def shown(column: Column, value: float, spread: float | None = None) -> str:
    """A value of a numeric column as its user would write it. `spread` is as for `number`."""
    if not math.isfinite(value):
        return ABSENT
    if column.score == "position":
        return quote(column.levels[int(column.nearest_levels(np.array(value)))])
    if column.unit is not None:
        return time_text(column, value)
    if is_year(column):
        return f"{value:.{1 if spread and spread < 3 else 0}f}".removesuffix(".0")
    return amount(value, spread)


def shown_together(column: Column, values: Sequence[float], spread: float | None) -> list[str]:
    """Values that are read side by side. A small one gets no more decimals than the others need."""
    finite = [abs(value) for value in values if math.isfinite(value)]
    is_plain = column.unit is None and column.score != "position"
    if not is_plain or max(finite, default=0) < 0.1 or (spread or 1) < 0.1:
        return [shown(column, value, spread) for value in values]
    return [
        "<0.01" if 1e-6 < value < 0.005 else shown(column, round(value, 2), spread)
        for value in values
    ]


def quote(text: str) -> str:
    return f"“{shorten(text, FULL_LENGTH)}”"


def subject(name: str) -> str:
    """A column's name in a sentence: in full, and in quotes if it is a sentence itself."""
    return quote(name) if "?" in name or len(name.split()) > 5 else shorten(name, FULL_LENGTH)


def percent(share: float) -> str:
    """A whole percentage that says 0% and 100% only when they are exact."""
    if not math.isfinite(share):
        return ABSENT
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_text(size: float) -> str:
    """A count of rows, or a sum of weights."""
    return f"{size:,.0f}" if size == round(size) or size >= 100 else number(size)


def size_heading(schema: Schema) -> str:
    """What a cluster's size counts."""
    return "Rows" if schema.weight is None else "Weight"


def listed(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def column_values(column: Column) -> str:
    if column.unit is not None:
        return f"{time_text(column, column.low)} to {time_text(column, column.high)}"
    if column.is_numeric and column.score != "position":
        if is_year(column):
            return f"{column.low:.0f} to {column.high:.0f}"
        return f"{_exact(column.low)} to {_exact(column.high)}"
    return some_of(list(column.levels), 4)


def _exact(value: float) -> str:
    if abs(value) >= 1e9:
        return amount(value)
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"


def some_of(names: list[str], limit: int) -> str:
    shown = ", ".join(shorten(name, 28) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"
