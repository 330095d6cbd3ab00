"""Columns of text that hold numbers: which are read as numbers, and what to say of them."""

import re
from collections.abc import Collection, Mapping
from itertools import islice

import numpy as np
import pyarrow as pa

from mixscale.data.column import Column
from mixscale.data.infer.choices import list_separator
from mixscale.data.names import is_identifier_name, is_phone_name, is_postal_name, is_reference_name
from mixscale.data.notation import Notation, find_notation, written_values
from mixscale.data.profile import MAX_CODES, ColumnProfile
from mixscale.data.readers.parts import quoted
from mixscale.data.values import as_number, is_marker

_PROBE_LEVELS = 1000  # a cap on the values that are looked at one by one
_MOSTLY = 0.8  # a convention for "nearly all"
_STARTS_WITH_NUMBER = re.compile(r"\W{0,3}(\w{1,3}\W{1,2})?\d|[A-Z]{2,3}\d+[.,]")
_NUMBER_WITH_TEXT = re.compile(r"[^\w\s]{0,2} ?\d[\d.,]*(?![-/:\d]).*")
_MAX_NOTICES = 10


def spells_numbers(name: str, profile: ColumnProfile) -> bool:
    """Whether text is measurements, as pandas leaves them when a "?" or a typo is among them."""
    if len(profile.examples) <= MAX_CODES or is_identifier_name(name) or is_postal_name(name):
        return False
    texts = list(islice(profile.examples, _PROBE_LEVELS))
    numbers = [text for text in texts if as_number(text) is not None]
    n_strays = sum(not is_marker(text) for text in texts) - len(numbers)
    # Digits alone may well be codes that were made text on purpose.
    is_codes = len(numbers) == len(texts) and all(map(str.isdigit, numbers))
    is_padded = any(text[0] == "0" and text[1:2].isdigit() for text in numbers)
    return n_strays <= 1 and len(numbers) > MAX_CODES and not is_codes and not is_padded


def written_column(
    name: str, profile: ColumnProfile, decimal: str | None, is_asked: bool
) -> Column | None:
    """The column as numbers, if they have one unit, or are amounts such as 850K.

    Unless it `is_asked` for as numbers, it must have more values than a scale has.
    `decimal` is the file's mark, if that is known.
    """
    top = list(islice(profile.examples, 2 * MAX_CODES))
    if 2 * sum(bool(_STARTS_WITH_NUMBER.match(text)) for text in top) <= len(top):
        return None
    is_varied = len(top) > MAX_CODES or 2 * len(top) > max(profile.n_present, 4)
    is_key = is_identifier_name(name) or is_postal_name(name) or is_reference_name(name)
    if not is_asked and (is_key or is_phone_name(name) or not is_varied):
        return None
    notation = find_notation(profile.levels or dict.fromkeys(profile.examples, 1), decimal)
    if notation is None or not _are_formatted(profile.examples, notation):
        return None
    is_bare = not (notation.unit or notation.multiplies)
    if is_bare and not is_asked and list_separator(pa.string(), profile.examples):
        return None  # "1,3" may list two options
    reason = "amounts with K, M or the like" if notation.multiplies else "numbers"
    reason += f" in {quoted([notation.unit])}" if notation.unit else ""
    return Column(name, "numeric", reason, notation=tuple(notation))


def is_mostly_numbers(profile: ColumnProfile) -> bool:
    """Whether text has many values, and nearly all are a number with or without more text."""
    texts = list(islice(profile.examples, _PROBE_LEVELS))
    if len(texts) <= MAX_CODES or all(map(str.isdigit, texts)):
        return False
    counts = profile.levels or dict.fromkeys(texts, 1)
    n_numbers = sum(counts[text] for text in texts if _NUMBER_WITH_TEXT.fullmatch(text))
    return n_numbers >= _MOSTLY * sum(counts[text] for text in texts)


def written_notices(
    columns: Mapping[str, Column], texts: Mapping[str, ColumnProfile]
) -> tuple[list[str], list[str]]:
    """The notices, and the cautions, on columns whose `texts` look like numbers."""
    read, cautions = [], []
    for name, profile in texts.items():
        column = columns[name]
        if column.notation and column.kind != "ignored":
            read.append(name)
            values = written_values(profile.examples, Notation(*column.notation))
            unread = [t for t, x in zip(profile.examples, values, strict=True) if np.isnan(x)]
            if strays := [text for text in unread if not is_marker(text)]:
                cautions.append(
                    f"In {name!r}, cells such as {quoted(strays[:2])} are not {column.reason} like "
                    "the rest, and count as missing."
                )
        elif column.kind == "nominal" and column.reason == "text" and is_mostly_numbers(profile):
            cautions.append(
                f"{name!r} is nearly all numbers, such as {quoted(column.levels[:2])}, but not in "
                f"one notation, so it became {len(column.levels):,} categories. Make them alike, "
                "or confirm it with categorical (--categorical)."
            )
    notice = f"Numbers were read from the text of {quoted(read)}; --categorical keeps the text."
    return [notice] if read else [], cautions[:_MAX_NOTICES]


def _are_formatted(texts: Collection[str], notation: Notation) -> bool:
    """Whether several of the numbers are not plain ones: "1,200", "2,5" or "500+"."""
    others = [text for text in islice(texts, _PROBE_LEVELS) if as_number(text) is None]
    return bool(np.count_nonzero(~np.isnan(written_values(others, notation))) > 1)
