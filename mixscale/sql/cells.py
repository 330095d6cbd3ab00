"""A table's cells in SQL: the numbers and level codes that `data.cells` reads."""

from collections import Counter

from mixscale.data.column import BLANK, Column
from mixscale.data.options import JOINER
from mixscale.data.readers.missing import codes_for, declared_numbers
from mixscale.data.schema import Schema
from mixscale.data.values import MARKERS, as_number, level_name
from mixscale.errors import InputError
from mixscale.sql.query import case, identifier, literal, string

# A spreadsheet's errors are left out for brevity. They stop the query, as other text does.
_GAPS = sorted(marker for marker in MARKERS if marker.isascii() and marker[:1] not in ("#", "\\"))
_TRUTH = {"true": "1", "false": "0"}
_LIST_PADDING = " []'\""
_JULIAN_1970 = 2440587.5


def reads_as_number(column: Column) -> bool:
    return column.is_numeric and column.score != "position"


def number_of(column: Column, schema: Schema, dialect: str) -> str:
    """The cell of table `t` as a double in original units, or NULL."""
    cell = f"t.{identifier(column.name)}"
    if column.unit == "duration":
        raise _refusal(column, "holds durations")
    if column.notation is not None:
        raise _refusal(column, "holds numbers with units or signs, as text")
    if column.unit is None:
        value = f"CAST({cell} AS DOUBLE)"
    elif dialect == "sqlite":
        value = f"JULIANDAY({cell}) - {_JULIAN_1970}"
    else:
        value = f"CAST(EPOCH(CAST({cell} AS TIMESTAMP)) AS DOUBLE) / 86400"
    if column.spelling and dialect == "postgres":  # stop at text such as 3/4/2020; it would guess
        value += f" + 0 * CAST(SUBSTRING(CAST({cell} AS TEXT), 1, 4) AS INT)"
    if dialect == "sqlite":  # it would take any text for 0, and has no plainer way to stop
        is_valid = f"{value} = {cell}" if column.unit is None else f"{cell} LIKE '____-__-__%'"
        value = case("", {is_valid: value}, f"JSON_PATCH('{{}}', 'not a number: ' || {cell})")
    declared = codes_for(schema.reading.na, column.name)
    gaps = dict.fromkeys([*_GAPS, *(code.strip().lower() for code in declared)])
    is_gap = f"LOWER(TRIM(CAST({cell} AS TEXT))) IN ({', '.join(map(string, gaps))})"
    value = case("", {f"{cell} IS NULL OR {is_gap}": "NULL"}, value)
    for code in (*declared_numbers(declared), *column.missing_codes):
        value = f"NULLIF({value}, {literal(float(code))})"
    return value


def text_of(column: Column) -> str:
    """The cell of table `t` as text; empty for a gap."""
    return f"COALESCE(TRIM(CAST(t.{identifier(column.name)} AS TEXT)), '')"


def code_of(column: Column, text: str) -> str:
    """The level's code, found as `LevelIndex` does; NULL for a gap or an unseen level."""
    exact = {string(level): str(code) for code, level in enumerate(column.levels)}
    exact["''"] = str(column.levels.index(BLANK)) if column.tick_box else "NULL"
    loosened, spellings = _loosely(column, text)
    loose = {string(spelling): str(code) for spelling, code in spellings.items()}
    return case(text, exact, case(loosened, loose))


def is_level(column: Column, code: int, text: str) -> str:
    """Whether `code_of` is this code."""
    loosened, spellings = _loosely(column, text)
    exact = f"{text} = {string(column.levels[code])}"
    if not (own := [string(spelling) for spelling in spellings if spellings[spelling] == code]):
        return exact
    return f"({exact} OR {text} <> '' AND {loosened} IN ({', '.join(own)}))"


def has_option(column: Column, code: int, text: str) -> str:
    """Whether a cell that lists several options has this one, whatever its case and spacing."""
    if column.separator in (None, JOINER):
        raise _refusal(column, "holds arrays")
    option = column.levels[code].lower()
    for mark in _LIST_PADDING:
        text, option = f"REPLACE({text}, {string(mark)}, '')", option.replace(mark, "")
    separator = str(column.separator).strip()
    cell = f"{string(separator)} || LOWER({text}) || {string(separator)}"
    return f"STRPOS({cell}, {string(separator + option + separator)}) > 0"


def _loosely(column: Column, text: str) -> tuple[str, dict[str, int]]:
    """A looser form of the text, and the code for each such form that fits only one level."""
    levels = [level.lower() for level in column.levels]
    numbers = [as_number(_TRUTH.get(level, level)) for level in levels]
    if None in numbers:
        loosened = f"RTRIM(REPLACE(REPLACE(LOWER({text}), '  ', ' '), '  ', ' '), '.')"
        forms = [[" ".join(level.split()).rstrip(".")] for level in levels]
    else:  # a database may hold the level 1 as 1.0, 01 or true
        bare = case("", {f"{text} LIKE '%.%'": f"RTRIM(RTRIM({text}, '0'), '.')"}, f"LOWER({text})")
        loosened = f"LTRIM({bare}, '0')"
        names = [str(level_name(number)) for number in numbers]
        forms = [[name.lstrip("0"), *(w for w in _TRUTH if _TRUTH[w] == name)] for name in names]
    uses = Counter(form for own in forms for form in own)
    return loosened, {f: code for code, own in enumerate(forms) for f in own if uses[f] == 1}


def _refusal(column: Column, why: str) -> InputError:
    return InputError(
        f"The column {column.name!r} {why}, which SQL cannot read as predict does. Fit on a table "
        "in which it is a plain number or category, or leave it out with ignore (--ignore)."
    )
