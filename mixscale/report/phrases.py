"""Columns and levels in a few words, from which clusters' names are made."""

import re

from mixscale.data.column import Column
from mixscale.data.grouping import Grouping
from mixscale.data.names import word_set, words
from mixscale.report.text import shorten

_MAX_WORDS, _MAX_LENGTH = 4, 28
_COUNT_OF = re.compile(r"^((no|type|kind) of|(nr|num|number|n)( of)?) ", re.IGNORECASE)
_COUNT_WORDS = word_set("no nr num number n")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_FILLERS = word_set(
    "a an the of at in on to for do does did is are was were be will would have has had you your "
    "yours i my what what's which who how where when why these this that any ever typically "
    "usually please select all apply following type kind describe or and with it if"
)
_DERIVED = {
    "count": ("infrequent", "frequent"),
    "since_last": ("recent", "lapsed"),
    "since_first": ("new", "long-standing"),
}
_YES, _NO = word_set("yes y true t 1"), word_set("no n false f 0")
# Levels that mean nothing without their column's name.
_VAGUE = word_set(
    "high low medium mid middle other others none some all never always often rarely sometimes "
    "good bad poor fair average normal small large big short long unknown agree disagree neutral "
    "not very no yes selected present absent positive negative"
)


def phrase(name: str) -> str:
    """A column's name as a few plain words: "cash advance" for CASH_ADVANCE."""
    text = _CAMEL_HUMP.sub(" ", shorten(name, 1000)).replace("_", " ").strip()
    if text.isdigit():
        return f"column {text}"
    if is_code(name):
        return name
    parts = _COUNT_OF.sub("", text).split()
    if "?" in text or len(parts) > _MAX_WORDS:
        # The items of a grid of questions differ only after the question.
        parts = re.findall(r"[\w'/$%-]+", text.rpartition(" - ")[2])
        parts = [part for part in parts if part.lower() not in _FILLERS] or parts
    is_shouted = name.isupper() and len(name) > 4
    if "?" not in text:  # within a question, a capital marks a proper name
        parts = [part.lower() if is_shouted or part.istitle() else part for part in parts]
    return _clipped(parts) or shorten(name, _MAX_LENGTH)


def derived_labels(grouping: Grouping | None) -> dict[str, tuple[str, str]]:
    """For the columns that `per` derives: the labels of a low value and of a high one."""
    labels = {}
    columns = {column.name: column for column in grouping.columns} if grouping else {}
    for feature in grouping.features if grouping else ():
        name, statistic, source = feature.name, feature.statistic, feature.column
        if feature.level is not None:
            level = level_label(columns[source], feature.level, is_common=True)
            labels[name] = f"less often {level}", f"often {level}"
        elif statistic == "count" or name in ("days_since_last", "days_since_first"):
            labels[name] = _DERIVED[statistic]
        elif statistic in ("total", "mean") and name != source:
            labels[name] = f"low {statistic} {phrase(source)}", f"high {statistic} {phrase(source)}"
    return labels


def is_code(name: str) -> bool:
    """Whether a name only numbers its column, as Q8_7 and x12 do."""
    return re.fullmatch(r"[A-Za-z]{0,2}\d[\d._]{0,8}[a-z]?", name) is not None


def is_count_name(name: str) -> bool:
    """As in no_of_children or num_orders."""
    return len(own := words(name)) > 1 and own[0] in _COUNT_WORDS


def level_label(column: Column, code: int, is_common: bool) -> str:
    """A label for the rows that have a level; or, if it is not common among them, that lack it."""
    level, name = column.levels[code], phrase(column.name)
    spellings = {level.casefold() for level in column.levels}
    if len(spellings) == 2 and spellings & _YES and spellings & _NO:
        is_yes = (level.casefold() in _YES) == is_common
        return name if is_yes else f"{name}: no"
    text = _clipped(shorten(level, 1000).replace("_", " ").split())
    own_words = re.findall(r"[^\W\d_]{3,}", text.lower())
    if not own_words or own_words[0] in _VAGUE:
        return f"{name}: {text}" if is_common else f"{name}: not {text}"
    return text if is_common else f"not {text}"


def _clipped(parts: list[str]) -> str:
    parts = parts[:_MAX_WORDS]
    while len(parts) > 1 and len(" ".join(parts)) > _MAX_LENGTH:
        parts = parts[:-1]
    return shorten(" ".join(parts), _MAX_LENGTH)
