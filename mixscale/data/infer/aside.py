"""The columns that say nothing about segments: keys, dates, free text and an export's records."""

import re
from collections.abc import Collection, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from mixscale.data import times
from mixscale.data.column import Column
from mixscale.data.names import (
    is_date_name,
    is_identifier_name,
    is_phone_name,
    is_postal_name,
    is_reference_name,
    word_set,
    words,
)
from mixscale.data.profile import ColumnProfile
from mixscale.data.readers.parts import quoted

# The thresholds here are conventions. Each decides only a default, which an override replaces.
MAX_TEXT_LEVELS = 1000  # plain text with more distinct values is not taken for a category
MIN_UNIQUE_ROWS = 8  # in fewer rows, a category's values may well all differ
MIN_SPARSE_LEVELS = 20  # with fewer values, "most occur once" or "they count up" may be chance

_ROW_NAME = re.compile(
    r"(?i)index|idx|row([ _]?(num(ber)?|no))?|#|№"
    r"|((s|sr|sl|lfd|serial)\W{0,2})?(n[or°º]|num)\.?|lp\.?|Unnamed: 0(\.\d+)?"
)
# 1920 to 2050 in days, as spreadsheets count them; 1990 to 2050 in Unix seconds and milliseconds.
_DATE_RANGES = ((7_306, 54_789), (6.3e8, 2.53e9), (6.3e11, 2.53e12))
_SMALLEST_KEY = 1000  # a smaller number named like a key may be a count
_SMALLEST_PHONE = 1e6
_KEY_DIGITS = 6  # so many digits in every cell are the mark of a key, not of an amount
_MAX_KEY_LEVELS = 100  # a column named like a key is a category up to this many values
_MAX_CLASSES = 30
_SENTENCE_WORDS = 8  # from this mean length, text is prose
_JUDGED_LEVELS = 100  # how many distinct values are looked at

# Qualtrics, SurveyMonkey and LimeSurvey add these. Only the first kind is rare in other tables.
_EXPORT_MARKS = word_set(
    "responseid durationinseconds recordeddate locationlatitude locationlongitude userlanguage "
    "distributionchannel externalreference externaldatareference recipientlastname recipientemail "
    "recipientfirstname collectorid customdata1 submitdate lastpage startlanguage datestamp"
)
_EXPORT_RECORDS = word_set(
    "respondentid startdate enddate status responsetype ipaddress ipaddr progress finished seed "
    "duration emailaddress firstname lastname locationaccuracy interviewtime"
)
_EXPORT_TIMERS = re.compile(
    r".*(firstclick|lastclick|pagesubmit|clickcount)|q(recaptcha|relevantid).*"
)
_MIN_EXPORT_MARKS = 3
# Likewise for the field tools: KoboToolbox, ODK, SurveyCTO, Survey Solutions and REDCap.
_FIELD_MARKS = re.compile(
    r"_(uuid|index|status|submission_time|submitted_by|validation_status|xform_id(_string)?)"
    r"|_.+_(altitude|precision)|_?_version__?|(meta[-/:.])?instance(ID|Name)|formhub[-/]uuid"
    r"|Submi(ssionDate|tterID|tterName)|Attachments(Present|Expected)|ReviewState|FormVersion"
    r"|formdef_version|devicephonenum|subscriberid|simserial|simid|interview__\w+|sssys_irnd"
    r"|has__errors|assignment__id|redcap_\w+"
)
_FIELD_RECORDS = re.compile(
    r"_(id|tags|notes|duration|parent_\w+|submission_\w+|.+_(latitude|longitude))|meta[-/:].+|KEY"
    r"|(?i:(start|end)(time)?|today|device_?id|username|phonenumber|audit(_url)?|caseid)|duration"
    r"|Status|Edits|.+(-|__)(Latitude|Longitude|Altitude|Accuracy|Timestamp)|\w+_complete"
)
_MIN_FIELD_MARKS = 2
_COMPOUND = re.compile(r"\d[\d.,]*+\D{0,20}[^\d\s.,/-]\D{0,20}\d")
_PUNCTUATION = re.compile(r"[\W_]+")

UNREAD = {
    "ignore": "ignored on request",
    "weight": "it holds the row weights",
    "index": "it is the index that the table was saved with",
    "record": "it is the survey tool's own record",
}
"""The roles that keep a column from being read at all, and the reason that each gives."""


class Aside(NamedTuple):
    """Why a column is not clustered, and whether it tells rows apart."""

    reason: str
    identifier: bool = False


def set_aside_notices(columns: Sequence[Column]) -> list[str]:
    """A sentence on the columns that were set aside without being asked for, if there are any."""
    asked = (UNREAD["ignore"], UNREAD["weight"], UNREAD["index"])
    by_reason: dict[str, list[str]] = {}
    for column in columns:
        if column.kind == "ignored" and column.reason not in asked:
            by_reason.setdefault(column.reason, []).append(column.name)
    if not by_reason:
        return []
    listed = "; ".join(f"{quoted(names, 10)} ({reason})" for reason, names in by_reason.items())
    return [f"Set aside: {listed}. numeric= or categorical= uses a column; ignore= confirms this."]


def bookkeeping(names: Sequence[str], is_export: bool) -> list[str]:
    """The columns that a survey tool added, if its header or several such names show one."""
    plain = {name: _PUNCTUATION.sub("", name).lower() for name in names}
    found = []
    if is_export or len(_EXPORT_MARKS & {*plain.values()}) >= _MIN_EXPORT_MARKS:
        known = _EXPORT_MARKS | _EXPORT_RECORDS
        found += [n for n in names if plain[n] in known or _EXPORT_TIMERS.fullmatch(plain[n])]
    if sum(bool(_FIELD_MARKS.fullmatch(name)) for name in names) >= _MIN_FIELD_MARKS:
        found += [n for n in names if _FIELD_MARKS.fullmatch(n) or _FIELD_RECORDS.fullmatch(n)]
    return found


def judge_numbers(name: str, profile: ColumnProfile) -> Aside | None:
    if not profile.whole:
        return None
    n, span = profile.n_present, profile.high - profile.low
    if is_date_name(name) and (
        times.are_compact_dates(profile.sorted_sample)
        or any(first <= profile.low and profile.high <= last for first, last in _DATE_RANGES)
    ):
        return Aside("it holds dates or times")
    if _ROW_NAME.fullmatch(name) and profile.increasing:
        return Aside("it numbers the rows", True)
    if n >= MIN_SPARSE_LEVELS:
        variance = profile.mean_and_deviation()[1] ** 2
        is_permutation = span == n - 1 and abs(12 * variance / (n * n - 1) - 1) < 1e-9
        if is_permutation or (profile.increasing and span < 2 * n) or _runs_on(name, profile):
            return Aside("it numbers the rows", True)
    return None


def _runs_on(name: str, profile: ColumnProfile) -> bool:
    """Whether numbers count from the start, as row numbers do, though some rows share one."""
    n, span = profile.n_present, profile.high - profile.low
    if not n / 2 <= span < 2 * n or profile.low < 0:
        return False
    steps = np.diff(profile.sorted_sample)
    if 2 * np.count_nonzero(steps) < len(steps):
        return False
    if _ROW_NAME.fullmatch(name):
        return True
    # A table may be sorted by a measurement, but that skips values.
    in_order = profile.sample[~np.isnan(profile.sample)]
    is_even = steps.max(initial=0) <= 2 * n // len(profile.sample) - 1
    return bool(profile.low <= 1 and is_even and (np.diff(in_order) >= 0).all())


def are_keys(name: str, profile: ColumnProfile) -> bool:
    """Whether numbers are labels and not amounts, by their name and their values together."""
    if not profile.whole or profile.low < 0:
        return False
    if is_identifier_name(name) or (profile.high >= _SMALLEST_KEY and is_postal_name(name)):
        return True
    own = words(name)
    if own[-1:] in (("class",), ("type",), ("category",)) and profile.levels is None:
        values = np.unique(profile.sorted_sample)
        # Steps of one may be bands in their order; 20, 30, 45, 120 name kinds.
        return len(values) <= _MAX_CLASSES and profile.high - profile.low > 2 * len(values)
    if is_phone_name(name):
        return profile.low >= _SMALLEST_PHONE
    if is_reference_name(name):
        values = profile.sorted_sample
        is_distinct = len(values) >= MIN_SPARSE_LEVELS and bool((values[1:] > values[:-1]).all())
        return profile.low >= _SMALLEST_KEY or is_distinct
    digits = {len(f"{end:.0f}") for end in (profile.low, profile.high)}
    is_numbered = own[-1:] in (("number",), ("no",), ("nr",), ("num",))
    return is_numbered and len(digits) == 1 and min(digits) >= _KEY_DIGITS


def judge_keys(name: str, profile: ColumnProfile) -> Aside | None:
    """For numbers that are labels, profiled as levels. A few that repeat make a category."""
    n, n_levels = profile.n_present, len(profile.examples)
    is_long = profile.levels is None or n_levels > _MAX_KEY_LEVELS
    if not is_long and 2 * n_levels <= n:
        return None
    if is_postal_name(name):
        return Aside("it holds many different postal codes")
    kind = "an identifier" if is_identifier_name(name) else "a reference number"
    return Aside(f"its name and its many values mark {kind}", True)


def judge_text(name: str, profile: ColumnProfile, is_category: bool) -> Aside | None:
    """`is_category` means that the column's own type says so, which spares it some doubts."""
    examples = list(islice(profile.examples, _JUDGED_LEVELS))
    if not is_category and _are_dates(examples):
        return Aside("it holds dates or times")
    n, n_levels = profile.n_present, len(profile.examples)
    is_prose = sum(text.count(" ") + 1 for text in examples) >= _SENTENCE_WORDS * len(examples)
    is_unique = n_levels == n >= MIN_UNIQUE_ROWS
    is_sparse = profile.levels is None or (n_levels >= MIN_SPARSE_LEVELS and 2 * n_levels > n)
    is_long_list = not is_category and n_levels > _MAX_KEY_LEVELS
    if is_prose and (is_unique or is_sparse or is_long_list):
        return Aside("it is free text")
    if (is_unique or is_sparse or is_long_list) and is_postal_name(name):
        return Aside("it holds many different postal codes")
    if (n_levels == n or is_sparse or is_long_list) and is_identifier_name(name):
        return Aside("its name and its many values mark an identifier", True)
    if is_long_list and not is_unique and _are_compound(examples):
        return Aside("its cells mix several numbers and words")
    if is_unique:
        return Aside("each of its values occurs once", True)
    if profile.levels is None:
        return Aside("it has too many distinct values", True)
    if is_sparse:
        return Aside("most of its values occur once", n_levels > 0.95 * n)
    if not is_category and n_levels > MAX_TEXT_LEVELS:
        return Aside(f"it has more than {MAX_TEXT_LEVELS:,} distinct values")
    return None


def _are_compound(examples: Collection[str]) -> bool:
    """Whether cells are like "190Nm@ 2000rpm", which is neither one number nor a category."""
    return sum(bool(_COMPOUND.match(text)) for text in examples) >= 0.8 * len(examples)


def _are_dates(examples: Collection[str]) -> bool:
    # One word such as "never" may stand among dates.
    n_others = sum(not (times.is_date(text) or times.is_time(text)) for text in examples)
    return n_others <= len(examples) // 5
