"""The time from which a key's days are counted back."""

from datetime import UTC, datetime

import numpy as np

from mixscale.data.grouping import Grouping
from mixscale.data.per import features
from mixscale.data.per.totals import KeyTotals
from mixscale.errors import InputError

_DAY_SECONDS = 86_400


def reference_time(grouping: Grouping, totals: KeyTotals, given: str | None) -> float | None:
    """The time from which days are counted back, in days since 1970.

    Unless given, it is the table's latest date. For new rows it is never before the fit's, so
    any part of the fitted table gets its fitted features, and a later table moves it forward.
    """
    dates = {column.name: column for column in grouping.columns if features.is_date(column)}
    if not dates:
        if given is not None:
            raise needless_date()
        return None
    events = [f.column for f in grouping.features if f.statistic == "since_first"]
    # A key's own dates, such as that of joining, say nothing of when new rows were drawn.
    watched = events or (list(dates) if grouping.as_of is None and given is None else [])
    maxima = [np.fmax.reduce(totals.of(name, "max"), initial=-np.inf) for name in watched]
    latest = float(max(maxima, default=-np.inf))
    if given is None:
        return latest if grouping.as_of is None else max(latest, grouping.as_of)
    as_of = _days(given, has_times=any(dates[name].unit == "timestamp" for name in events))
    if latest > as_of:
        raise InputError(
            f"as_of (--as-of) is {given}, but {events[0]!r} goes on to {time_text(latest)}. "
            "Give a later date, or leave the later rows out."
        )
    return as_of


def _days(text: str, has_times: bool) -> float:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"as_of (--as-of) takes a date as YYYY-MM-DD, not {text!r}.") from None
    is_whole_day = has_times and ":" not in text  # so the day's own rows are before it
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() / _DAY_SECONDS + is_whole_day


def time_text(days: float) -> str:
    time = np.datetime64(round(days * _DAY_SECONDS), "s")
    return str(time).removesuffix("T00:00:00").replace("T", " ")


def needless_date() -> InputError:
    return InputError("as_of (--as-of) applies only where per (--per) groups rows that have dates.")
