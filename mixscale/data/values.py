"""Arrow columns as numbers or as level names, the same way in every pass."""

import math
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.errors import InputError

MARKERS = frozenset(
    {"", "?", "-", "--", ".", "\N{EN DASH}", "\N{EM DASH}", "\\n", "(blank)", "missing", "unknown"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "(null)", "none", "nil"}
    | {"#n/a", "#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)
"""Spellings of a missing number, in lower case."""

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)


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
    if values.type != pa.float64():
        try:
            values = values.cast(value_type(values.type)).cast(pa.float64(), safe=False)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(f"Column {name!r} of {origin} is not numeric: {error}") from error
    numbers = values.to_numpy()
    if (infinite := np.isinf(numbers)).any():
        raise InputError(
            f"Column {name!r} of {origin} has an infinite value in row "
            f"{first_row + int(infinite.argmax()) + 1:,}. Replace it, or leave the cell empty."
        )
    return numbers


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


def as_number(text: str) -> float | None:
    """The number that `text` spells in the programmer's way, if it does."""
    return float(text) if _NUMBER.fullmatch(text) else None


def is_plain_number(text: str) -> bool:
    """Whether `text` is the level name of some number."""
    try:
        return math.isfinite(number := float(text)) and level_name(number) == text
    except ValueError:
        return False


def count_levels(values: pa.ChunkedArray) -> dict[str, int]:
    """How often each level occurs, in order of first appearance."""
    counts: dict[str, int] = {}
    for chunk in values.chunks:
        if pa.types.is_null(chunk.type):
            continue
        found = pc.value_counts(chunk)
        for value, count in zip(
            found.field("values").to_pylist(), found.field("counts").to_pylist(), strict=True
        ):
            if (name := level_name(value)) is not None:
                counts[name] = counts.get(name, 0) + count
    return counts
