"""What a cell spells: a missing value, a number under either decimal mark, or text."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data import values
from mixscale.data.readers.missing import is_declared

# The kinds of cell. Each spelling of a missing number is a kind of its own, after these.
EMPTY = 0
DECLARED = 1  # Named by --na.
WHOLE = 2
PADDED = 3  # Digits that a number would not keep: 007, or twenty of them.
EXPONENT = 4
POINT = 5  # A number only if the decimal mark is a point: 1.5 or 1,234,567.
COMMA = 6
POINT_OR_GROUP = 7  # 1.234
COMMA_OR_GROUP = 8
REGION = 9  # A country or region code: in such a column, NA is Namibia or North America.
MARK = 10  # A sign that statistics offices put for a missing figure, or else a level: *, x, [c].
TEXT = 11
MARKER_KINDS = {marker: TEXT + 1 + at for at, marker in enumerate(sorted(values.MARKERS - {""}))}
N_KINDS = TEXT + 1 + len(MARKER_KINDS)

MISSING = [EMPTY, DECLARED, *MARKER_KINDS.values()]
NUMBERS = list(range(WHOLE, REGION))
WORDS = [REGION, MARK, TEXT]

SIGN = r"[A-Z]{0,2}\$|[€£¥₹₽₩%]|USD|EUR|GBP|CHF"
_MEASURE = r"[mck]m|[mk]?g|m[lL]|m|lbs?|oz|ft|km/h|mph|kWh|°[CF]?|min|sec|hours?|days?|years?|yrs"
_UNIT = f"(?:{SIGN}|{_MEASURE})"
# A cell takes the first kind that fits; the last two are the whole grammar.
_PATTERNS = {
    WHOLE: r"0|[1-9]\d{0,17}",
    PADDED: r"\d+",
    POINT_OR_GROUP: r"[1-9]\d{0,2}\.\d{3}",
    COMMA_OR_GROUP: r"[1-9]\d{0,2},\d{3}",
    EXPONENT: rf"\d+{values.EXPONENT}|{values.INFINITY}",
    POINT: values.NUMBER["."],
    COMMA: values.NUMBER[","],
}
_PLAIN_DECIMAL = re.compile(rf"[+-]?(?!({_PATTERNS[POINT_OR_GROUP]})$)\d+\.\d+", re.ASCII)
_DIGITS = r"[-+(\d.,)\x{2212}\x{FF0B}-\x{FF0E}\x{FF10}-\x{FF19}]"
_SPACER = r"[\p{Zs}'\x{2019}]"
_MARK = (
    r"[-.:*#/_?·†\x{2013}\x{2014}\x{2026}]+|[xX]|: ?[a-z]{1,2}|[(\[][A-Za-z]{1,3}[)\]]"
    r"|(?i:[nks][./] ?[a-z]\.?)"
)
_GROUP_CELLS, _PROBE_CELLS = 1 << 16, 64  # These affect speed only.


def classify(cells: pa.Array, width: int, declared: Sequence[str] = ()) -> np.ndarray:
    """The kind of each cell, by column and row, of columns laid end to end."""
    # Short columns go together, so that a wide table costs no more per cell than a tall one.
    n_rows = len(cells) // width
    step = max(_GROUP_CELLS // (4 * n_rows), 1) * n_rows
    groups = [cells.slice(at, step) for at in range(0, len(cells), step)]
    classify_group = classify_column if step == n_rows else _kinds_of_distinct
    kinds = [classify_group(group, declared) for group in groups]
    return np.concatenate(kinds).reshape(width, n_rows)


def classify_column(
    cells: pa.Array, declared: Sequence[str], is_distinct: bool = False
) -> np.ndarray:
    """The kind of each cell of one column."""
    if not declared and any(map(_PLAIN_DECIMAL.fullmatch, cells[:_PROBE_CELLS].to_pylist())):
        # Parsing decimals is quicker than hashing and matching them.
        filled = pc.not_equal(cells, "")
        numbers = _cast(cells.filter(filled), pa.float64())
        if numbers is not None and not pc.any(pc.is_nan(numbers)).as_py():
            return np.where(_mask(filled), np.uint8(POINT), np.uint8(EMPTY))
    return (_kinds if is_distinct else _kinds_of_distinct)(cells, declared)


def among(kinds: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
    """Whether each kind is a wanted one."""
    table = np.zeros(N_KINDS, dtype=bool)
    table[list(wanted)] = True
    return table[kinds]


def parse_numbers(cells: pa.Array, decimal: str, wanted: pa.DataType) -> pa.Array:
    """Cells that are each null or a number under this decimal mark."""
    if decimal == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    if (numbers := _cast(cells, wanted)) is not None:
        return numbers
    bare = pc.replace_substring(_without_formatting(pc.utf8_trim_whitespace(cells)), ",", "")
    return pc.utf8_ltrim(bare, "+").cast(wanted)


def find_units(cells: pa.Array, kinds: np.ndarray, owners: np.ndarray) -> Iterator[tuple[int, str]]:
    """Each (column, unit) that occurs beside a number, given each cell's kind and column."""
    is_number = among(kinds, NUMBERS)
    numbers = cells.filter(is_number)
    if len(numbers) and numbers.buffers()[2].to_pybytes().translate(None, b"0123456789.,+-eE "):
        before = rf"^[-+(\s]*(?P<a>{SIGN})(?:[^a-z]*(?P<millions>m)\s*$)?"
        found = pc.extract_regex(numbers, rf"{before}|(?P<b>{_UNIT})[)\s]*$")
        columns = owners[is_number][_mask(found.is_valid())]
        units = pc.binary_join_element_wise(*found.drop_null().flatten(), "")
        pairs = pa.table([columns, units], ["column", "unit"]).group_by(["column", "unit"])
        yield from ((row["column"], row["unit"]) for row in pairs.aggregate([]).to_pylist())


def _kinds_of_distinct(cells: pa.Array, declared: Sequence[str]) -> np.ndarray:
    coded = cells.dictionary_encode()
    return _kinds(coded.dictionary, declared)[coded.indices.to_numpy()]


def _kinds(cells: pa.Array, declared: Sequence[str]) -> np.ndarray:
    cells = pc.utf8_trim_whitespace(cells)
    kinds = _number_kinds(cells)
    if len(others := np.flatnonzero(kinds == TEXT)):
        rest = cells.take(others)
        markers = pc.index_in(pc.utf8_lower(rest), pa.array(["", *MARKER_KINDS]))
        found = np.array([EMPTY, *MARKER_KINDS.values(), TEXT], dtype=np.uint8)
        found = found[markers.fill_null(len(found) - 1).to_numpy()]
        found[(found == TEXT) & _matches(rest, "[A-Z]{2}|APAC|EMEA|LATAM")] = REGION
        found[(found == TEXT) & _matches(rest, _MARK)] = MARK
        formatted = _matches(rest, rf"({_UNIT}|{_DIGITS}|{_SPACER})+") & (found == TEXT)
        if formatted.any():
            found[formatted] = _number_kinds(_without_formatting(rest.filter(formatted)))
        kinds[others] = found
    if declared:
        kinds[is_declared(cells, declared)] = DECLARED
    return kinds


def _number_kinds(cells: pa.Array) -> np.ndarray:
    kinds = np.full(len(cells), TEXT, dtype=np.uint8)
    places = np.flatnonzero(_matches(cells, rf"[-+\d.,eE]+|[+-]?{values.INFINITY}"))
    for kind, pattern in _PATTERNS.items():
        if not len(places):
            break
        matched = _matches(cells.take(places), f"[+-]?({pattern})")
        kinds[places[matched]] = kind
        places = places[~matched]
    return kinds


def _without_formatting(cells: pa.Array) -> pa.Array:
    """Without a unit or spaces between thousands; the accountant's (5) and 5- become -5."""
    cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\N{MINUS SIGN}", "-")
    for pattern, replacement in (
        (rf"^([-+(]?)(?:{SIGN}) *", r"\1"),
        (rf" *{_UNIT}(\)?)$", r"\1"),
        (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    spaced = pc.match_substring_regex(cells, rf"^[+-]?[1-9]\d{{0,2}}({_SPACER}\d{{3}})+([.,]\d+)?$")
    return pc.if_else(spaced, pc.replace_substring_regex(cells, _SPACER, ""), cells)


def _cast(cells: pa.Array, wanted: pa.DataType) -> pa.Array | None:
    try:
        # A failing cast visits every cell, so try a few first.
        cells[:_PROBE_CELLS].cast(wanted)
        return cells.cast(wanted)
    except pa.ArrowInvalid:
        return None


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return _mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def _mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)
