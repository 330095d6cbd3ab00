"""What counts as a number or a missing value, and Arrow columns as numbers or level names."""

import math
import re
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.errors import InputError

GAP_MARKERS = frozenset(
    {"", "?", "\\n", "(blank)", "<na>", "nan", "-nan", "null", "(null)"}
    | {"#n/a", "#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)
"""Spellings that mean a missing value in any column of a text file, in lower case."""

MARKERS = (
    GAP_MARKERS
    | {"na", "n/a", "n.a.", "none", "nil", "missing", "unknown"}
    | {"..", "...", "\N{HORIZONTAL ELLIPSIS}", ":", "n.d.", "n/d", "k.a.", "s/d"}
    | {"-", "--", ".", "\N{EN DASH}", "\N{EM DASH}"}
)
"""Spellings of a missing number, in lower case."""

DecimalMark = Literal[".", ","]

EXPONENT, INFINITY = r"([eE][+-]?\d+)", "(?i:inf(inity)?)"
NUMBER = {
    ".": rf"((\d+|[1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}})(\.\d*)?|\.\d+){EXPONENT}?",
    ",": rf"((\d+|[1-9]\d{{0,2}}(\.\d{{3}})+)(,\d+)?|,\d+){EXPONENT}?",
}
"""The one grammar of a number's digits, by decimal mark; the other mark may group thousands."""


def value_type(column_type: pa.DataType) -> pa.DataType:
    return column_type.value_type if pa.types.is_dictionary(column_type) else column_type


def is_number_type(column_type: pa.DataType) -> bool:
    checks = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(check(column_type) for check in checks)


def is_text_type(column_type: pa.DataType) -> bool:
    checks = (pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view)
    return any(check(column_type) for check in checks)


def as_numbers(values: pa.ChunkedArray, name: str, origin: str, first_row: int) -> np.ndarray:
    """Float64 values, NaN where missing. Text that is no number, or an infinity, is an error."""
    if pa.types.is_integer(values.type):  # quicker than a cast, on a table of many short columns
        return values.to_numpy().astype(np.float64, copy=False)
    stored = value_type(values.type)
    if is_text_type(stored):
        values = _parse(values.cast(stored), name, origin, first_row)
    elif values.type not in (pa.float32(), pa.float64()):
        try:
            values = values.cast(stored).cast(pa.float64(), safe=False)
        except pa.ArrowException:
            raise InputError(f"Column {name!r} of {origin} holds {stored}, not numbers.") from None
    chunks = [chunk.to_numpy(zero_copy_only=False) for chunk in values.chunks] or [np.empty(0)]
    if any(np.isinf(chunk).any() for chunk in chunks):
        infinite = np.isinf(np.concatenate(chunks))
        raise InputError(
            f"Column {name!r} of {origin} has an infinite value in row "
            f"{first_row + int(infinite.argmax()) + 1:,}. Replace it, or leave the cell empty."
        )
    if len(chunks) == 1:
        return chunks[0].astype(np.float64, copy=False)
    return np.concatenate(chunks, dtype=np.float64)


def _parse(texts: pa.ChunkedArray, name: str, origin: str, first_row: int) -> pa.ChunkedArray:
    texts = pc.utf8_trim_whitespace(texts)
    texts = pc.if_else(pc.is_in(pc.utf8_lower(texts), pa.array(MARKERS)), None, texts)
    valid = pc.match_substring_regex(texts, f"^[+-]?({NUMBER['.']}|{INFINITY})$")
    valid = pc.and_not(valid, pc.match_substring(texts, ","))
    if (row := pc.index(valid, False).as_py()) >= 0:
        raise InputError(
            f"Column {name!r} of {origin} is not numeric: row {first_row + row + 1:,} has "
            f"{texts[row].as_py()[:60]!r}. Correct it, or make the column categorical or ignored."
        )
    return texts.cast(pa.float64())


def level_name(value: Any) -> str | None:
    """The name of the level that a value belongs to, or None if it is missing."""
    if value is None:
        return None
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return None
        return str(int(value)) if float(value).is_integer() else repr(float(value))
    return str(value).strip() or None


def is_marker(text: str) -> bool:
    """Whether `text`, among numbers, stands for a missing one."""
    return text.strip().lower() in MARKERS


def is_number(text: str, decimal: DecimalMark = ".") -> bool:
    return re.fullmatch(f"[+-]?({NUMBER[decimal]}|{INFINITY})", text, re.ASCII) is not None


def as_number(text: str) -> float | None:
    """The value of a number that has a decimal point, if any, and no thousands separator."""
    return float(text) if "," not in text and is_number(text) else None


def is_plain_number(text: str) -> bool:
    """Whether `text` is the level name of some number."""
    number = as_number(text)
    return number is not None and math.isfinite(number) and level_name(number) == text
