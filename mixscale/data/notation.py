"""Numbers as people write them: "1248 CC", "€1.2M", "Rs. 5,000", "3,5 Mio. €"."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.values import NUMBER, as_numbers, is_marker, is_text_type, value_type

_FACTORS = {
    word: factor
    for factor, spellings in (
        (1e3, "k thousand tsd tys тыс"),
        (1e5, "lakh lakhs lac lacs"),
        (1e6, "m mm mn mio mln mill million millions millionen millones milioni млн"),
        (1e7, "cr crore crores"),
        (1e9, "b bn bln mrd mld md billion billions milliarden milliards млрд"),
        (1e12, "t tn trillion"),
    )
    for word in spellings.split()
}
_ALSO_UNITS = frozenset({"k", "m", "mm", "b", "t", "tn"})  # kelvin, metres, bytes, tonnes

# Letters before a number are a code, as in "SKU 123", unless they name a currency.
_CURRENCY = (
    r"[A-Z]{0,3}\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SGD|HKD|BRL|MXN|ZAR|SEK|NOK|DKK"
    r"|PLN|CZK|HUF|RUB|TRY|AED|SAR|KES|NGN|IDR|PKR|(?:Rs|Rp|RM|Ksh|[kK]r|Fr|zł)\.?"
)
_SPACER = r"['\x{2019} ]"
_CELL = (
    rf"^[~≈]?(?P<sign>[-+]?)(?P<currency>(?:{_CURRENCY})?) ?(?P<inner_sign>-?)"
    rf"(?P<digits>\d{{1,3}}(?:{_SPACER}\d{{3}})+(?:[.,]\d+)?|[\d.,]{{0,30}}\d)"
    # The only digits in a unit are those of m2, CO2 and l/100 km.
    r"(?:,-)? ?(?P<suffix>(?:(?:[\pL\p{Sc}%‰°/\x22'+]|\pL[23])(?:\D|\pL[23]|/100){0,20})?)$"
)
_MIN_READ_SHARE = 0.9  # a convention: with fewer cells in one unit, the column mixes several


class Notation(NamedTuple):
    """How the numbers of a column of text are written.

    Attributes
    ----------
    unit : str
        The currency and the unit, folded. A number with another unit is missing.
    decimal : {".", ","}
    multiplies : bool
        Whether K, M, B and the like multiply the number. If not, they are units.
    """

    unit: str
    decimal: str
    multiplies: bool


class _Parts(NamedTuple):
    """For each text, its signed digits and what stands round them. Null if it has no number."""

    digits: pa.Array
    affixes: pa.Array


def find_notation(counts: Mapping[str, int], decimal: str | None = None) -> Notation | None:
    """The notation of nearly all cells, given the count of each text; None if there is none."""
    counts = {text: count for text, count in counts.items() if not is_marker(text)}
    texts, weights = pa.array(list(counts), pa.string()), np.array(list(counts.values()))
    parts = _split(texts)
    affixes: Counter[str] = Counter()
    for affix, count in zip(parts.affixes.to_pylist(), counts.values(), strict=True):
        if affix is not None:
            affixes[affix] += count
    if not affixes or pc.any(pc.match_substring_regex(parts.digits, r"^0\d")).as_py():
        return None
    multiplies = _are_amounts(affixes)
    units: Counter[str] = Counter()
    for affix, count in affixes.items():
        units[_factor_and_unit(affix, multiplies)[1]] += count
    # Letters after a few numbers are typos, and not their unit.
    unit = next((u for u, count in units.most_common() if u and count >= units[""]), "")
    notation = Notation(unit, _decimal_mark(parts.digits, decimal), multiplies)
    is_read = ~np.isnan(_values(parts, notation))
    return notation if weights[is_read].sum() >= _MIN_READ_SHARE * weights.sum() else None


def written_values(texts: Iterable[str], notation: Notation) -> np.ndarray:
    """The number in each text; NaN if it has none, or another unit."""
    return _values(_split(pa.array(list(texts), pa.string())), notation)


def as_written_numbers(
    cells: pa.ChunkedArray, notation: Notation, name: str, origin: str, first_row: int
) -> np.ndarray:
    """As `as_numbers`, for a column whose text has this notation."""
    if not is_text_type(value_type(cells.type)):
        return as_numbers(cells, name, origin, first_row)
    coded = cells.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
    return _values(_split(coded.dictionary), notation)[coded.indices.to_numpy()]


def are_abbreviated(texts: Iterable[str]) -> bool:
    """Whether every text is a number with K, M, B or the like."""
    affixes = _split(pa.array(list(texts), pa.string())).affixes.to_pylist()
    return all(affix and _factor_and_unit(affix, True)[0] > 1 for affix in affixes)


def _split(texts: pa.Array) -> _Parts:
    texts = pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, r"\p{Zs}+", " "))
    texts = pc.replace_substring(texts, "\N{MINUS SIGN}", "-").cast(pa.string())
    sign, currency, inner_sign, digits, suffix = pc.extract_regex(texts, _CELL).flatten()
    digits = pc.replace_substring_regex(digits, _SPACER, "")
    return _Parts(
        pc.binary_join_element_wise(pc.utf8_ltrim(sign, "+"), inner_sign, digits, ""),
        pc.binary_join_element_wise(currency, suffix, "|"),
    )


def _values(parts: _Parts, notation: Notation) -> np.ndarray:
    is_number = pc.match_substring_regex(parts.digits, f"^-?({NUMBER[notation.decimal]})$")
    digits = pc.if_else(is_number, parts.digits, None)
    digits = pc.replace_substring(digits, "," if notation.decimal == "." else ".", "")
    numbers = pc.replace_substring(digits, ",", ".").cast(pa.float64())
    affixes = parts.affixes.fill_null("|").dictionary_encode()
    factors = np.full(len(affixes.dictionary), np.nan)
    for at, affix in enumerate(affixes.dictionary.to_pylist()):
        factor, unit = _factor_and_unit(affix, notation.multiplies)
        if unit in ("", notation.unit):
            factors[at] = factor
    return numbers.to_numpy(zero_copy_only=False) * factors[affixes.indices.to_numpy()]


def _factor_and_unit(affix: str, multiplies: bool) -> tuple[float, str]:
    """1e6 and "€" for the affix of "€2M", "2 Mio. €" or "2M€+"."""
    currency, _, suffix = affix.casefold().replace(".", " ").replace("+", "").partition("|")
    factor = 1.0
    if multiplies and (word := _first_word(suffix)) in _FACTORS:
        factor, suffix = _FACTORS[word], suffix[len(word) :]
    unit = "".join((currency + suffix).split())
    return factor, unit.removesuffix("s") if len(unit) > 3 else unit


def _first_word(text: str) -> str:
    end = next((at for at, letter in enumerate(text) if not letter.isalpha()), len(text))
    return "" if text[end : end + 1] == "/" or text[end : end + 1].isdigit() else text[:end]


def _are_amounts(affixes: Counter[str]) -> bool:
    """Whether K or M multiply. One such letter after every number, with no currency, is a unit."""
    leading = {_first_word(affix.casefold().partition("|")[2]) for affix in affixes}
    found = leading & _FACTORS.keys()
    if not found or found == {"mm", "m"}:
        return False
    if len(found) > 1 or found - _ALSO_UNITS or _has_currency(affixes):
        return True
    # People leave out a unit now and then, but write all small amounts in full.
    has_bare = affixes["|"] > (0 if found == {"k"} else (1 - _MIN_READ_SHARE) * affixes.total())
    counts_things = found == {"k"} and any(_factor_and_unit(a, True)[1] for a in affixes)
    return has_bare or counts_things


def _has_currency(affixes: Iterable[str]) -> bool:
    found = pc.match_substring_regex(pa.array(list(affixes)), _CURRENCY)
    return bool(pc.any(found).as_py())


def _decimal_mark(digits: pa.Array, usual: str | None) -> str:
    """The mark under which more cells are numbers; where both fit, the file's `usual` one."""

    def n_matching(pattern: str) -> int:
        return int(pc.sum(pc.match_substring_regex(digits, f"^-?({pattern})$")).as_py())

    point, comma = n_matching(NUMBER["."]), n_matching(NUMBER[","])
    if point != comma:
        return "," if comma > point else "."
    # Beside 998, the point of 1.248 groups thousands.
    is_grouped = n_matching(r"\d{3}") and n_matching(r"\d+\.\d{3}")
    return usual or ("," if is_grouped else ".")
