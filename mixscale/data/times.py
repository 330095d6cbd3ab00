"""Dates, timestamps and durations as numbers: days since 1970, or seconds."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from mixscale.data.column import Column
from mixscale.data.names import word_set, words
from mixscale.data.values import as_number, is_marker, is_number_type, value_type
from mixscale.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_DAY_SECONDS = 86_400
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_EPOCH = datetime(1970, 1, 1)

_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DAY = r"[0-3]?\d(st|nd|rd|th|\.)?"
_TIME = r"[0-2]?\d:[0-5]\d(:\d\d([.,]\d+)?)?( ?[ap]m)?( ?(z|[a-z]{3,4}|[+-]\d\d(:?\d\d)?))?"
_DATE = re.compile(
    rf"([a-z]{{3,9}},? )?(\d{{4}}[-/.][01]?\d[-/.][0-3]?\d|[0-3]?\d[-/.][0-3]?\d[-/.](\d\d){{1,2}}"
    rf"|{_DAY}[- /]?{_MONTH}[- /,]*(\d\d){{1,2}}|{_MONTH} {_DAY},? \d{{4}})([t, ]+{_TIME})?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)\b(.*)")
_SPAN = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)?", re.I)
_CLOCK_WORDS = word_set("time hour hours hrs start end at arrival departure clock")
_CENTURY_PIVOT = 40  # a two-digit year from here on is of the 1900s, as most such birth years are


@lru_cache(maxsize=1024)
def is_date(text: str) -> bool:
    return len(text) <= 60 and _DATE.fullmatch(text) is not None


@lru_cache(maxsize=1024)
def is_time(text: str) -> bool:
    """Whether text is a time of day or a duration."""
    return len(text) <= 60 and bool(_SPAN.fullmatch(text) or re.fullmatch(_TIME, text, re.I))


def are_compact_dates(numbers: np.ndarray) -> bool:
    """Whether numbers are dates written as yyyymmdd."""
    year, month, day = numbers // 10_000, numbers // 100 % 100, numbers % 100
    is_valid = (abs(year - 2000) <= 200) & (abs(month - 6.5) < 6) & (abs(day - 16) < 16)
    return len(numbers) > 0 and bool(is_valid.all())


def time_column(name: str, column_type: pa.DataType, cells: Collection[str]) -> Column | None:
    """How to read a column of this type and these distinct cells, if it holds dates or times."""
    column = Column(name, "numeric", "dates, on request", unit="date")
    timestamps = column._replace(reason="timestamps, on request", unit="timestamp")
    durations = column._replace(reason="durations, on request", unit="duration")
    if pa.types.is_temporal(stored := value_type(column_type)):
        if pa.types.is_timestamp(stored):
            return timestamps
        return column if pa.types.is_date(stored) else durations
    texts = [text for text in cells if not is_marker(text)]
    if is_number_type(stored):
        return column if are_compact_dates(np.array([*map(as_number, texts)], float)) else None
    if 2 * len(spans := [*filter(None, map(_SPAN.fullmatch, texts))]) > len(texts):
        is_clock = all(span[4] is None and int(span[2]) <= 24 for span in spans)
        is_clock &= any(span[5] for span in spans) or not _CLOCK_WORDS.isdisjoint(words(name))
        spelling = "h:mm" if is_clock else "m:ss"
        if any(span[4] is None for span in spans):
            durations = durations._replace(reason=f"durations as {spelling}, on request")
        return durations._replace(spelling=spelling)
    if 2 * sum(map(is_date, texts)) <= len(texts):
        return None
    column = timestamps if any(":" in text for text in texts) else column
    if not (found := [*filter(None, map(_YEAR_LAST.fullmatch, texts))]):
        return column
    month_first = all(int(match[1]) <= 12 for match in found)
    day_first = all(int(match[3]) <= 12 for match in found)
    spelling = "m/d/y" if month_first and not (day_first and found[0][2] == ".") else "d/m/y"
    is_guessed = month_first and day_first
    doubt = ", which is a guess" if is_guessed else ""
    reason = f"{column.reason}, as {spelling}{doubt}"
    return column._replace(spelling=spelling, reason=reason, is_spelling_guessed=is_guessed)


def as_time_numbers(
    column: Column, cells: pa.ChunkedArray, origin: str, first_row: int
) -> np.ndarray:
    """Days for dates and timestamps, or seconds for durations; NaN where missing."""
    if pa.types.is_temporal(stored := value_type(cells.type)):
        if (column.unit == "duration") == (
            pa.types.is_date(stored) or pa.types.is_timestamp(stored)
        ):
            raise InputError(f"Column {column.name!r} of {origin} holds no {column.unit}s.")
        cells = cells.cast(pa.timestamp("ms") if pa.types.is_date(stored) else stored)
        ticks = cells.cast(pa.int32() if pa.types.is_time32(stored) else pa.int64())
        seconds = ticks.cast(pa.float64(), safe=False).to_numpy() / _PER_SECOND[cells.type.unit]
        return seconds if column.unit == "duration" else seconds / _DAY_SECONDS
    coded = cells.cast(stored).cast(pa.string()).fill_null("").combine_chunks().dictionary_encode()
    texts = ["" if is_marker(text) else text.strip() for text in coded.dictionary.to_pylist()]
    if column.unit == "duration":
        values = np.array([_seconds(text, column.spelling) for text in texts])
    else:
        values = _days([_year_first(text, column.spelling) for text in texts])
    indices = coded.indices.to_numpy()
    if (is_bad := (np.isnan(values) & np.array([*map(bool, texts)], bool))[indices]).any():
        row = int(is_bad.argmax())
        form = "h:mm:ss" if column.unit == "duration" else "YYYY-MM-DD"
        raise InputError(
            f"Column {column.name!r} of {origin} has {texts[indices[row]][:60]!r} in row "
            f"{first_row + row + 1:,}, which is no {column.unit} like the others. Write it as "
            f"{form}, or declare it missing with --na."
        )
    return values[indices]


def as_times(column: Column, values: np.ndarray) -> "pd.Index":
    """Numbers in the column's unit as pandas' own dates or durations."""
    import pandas as pd

    if column.unit == "duration":
        return pd.to_timedelta(np.round(values, 3), unit="s")
    seconds = (np.round(values) if column.unit == "date" else values) * _DAY_SECONDS
    return pd.DatetimeIndex(np.round(seconds).astype("datetime64[s]"))


def time_text(column: Column, value: float) -> str:
    """A number in the column's unit as people write it."""
    if column.unit == "duration":
        size = abs(value)
        return "-" * int(value < 0) + str(timedelta(seconds=round(size, 3 if size < 10 else 0)))
    if column.unit == "date" or column.high - column.low > 30:  # over a month, hours say little
        return str(np.datetime64(round(value), "D"))
    return str(np.datetime64(round(value * _DAY_SECONDS / 60), "m")).replace("T", " ")


def _seconds(text: str, spelling: str | None) -> float:
    if (span := _SPAN.fullmatch(text)) is None:
        return np.nan
    days, lead, middle, last = (float(part or 0) for part in span.groups()[:4])
    if span[5]:
        lead = lead % 12 + 12 * (span[5].lower() == "pm")
    elif span[4] is None and spelling != "h:mm":
        return days * _DAY_SECONDS + 60 * lead + middle
    return days * _DAY_SECONDS + 3600 * lead + 60 * middle + last


def _year_first(text: str, spelling: str | None) -> str:
    """The date in a form that leaves no doubt about the order; empty if there is no such form."""
    if (match := _YEAR_LAST.fullmatch(text)) is None:
        return text if is_date(text) or (len(text) == 8 and text.isdigit()) else ""
    first, _, second, year, rest = match.groups()
    month, day = (int(first), int(second))[:: 1 if spelling == "m/d/y" else -1]
    if spelling is None or month > 12:
        return ""
    century = "" if len(year) == 4 else "19" if int(year) >= _CENTURY_PIVOT else "20"
    return f"{century}{year}-{month:02}-{day:02}{rest}"


def _days(texts: list[str]) -> np.ndarray:
    import pandas as pd

    days = np.full(len(texts), np.nan)
    for form in ("ISO8601", "mixed"):  # the second is slow, and takes only what is left
        left = np.flatnonzero(np.isnan(days))
        parsed = pd.to_datetime([texts[at] for at in left], format=form, errors="coerce", utc=True)
        days[left] = (parsed.tz_localize(None).as_unit("ms") - _EPOCH) / timedelta(days=1)
    return days
