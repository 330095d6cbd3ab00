"""Weka's ARFF files, dense or sparse, as a source.

SciPy's reader refuses string attributes, sparse rows and text outside ASCII, so it is not used.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.limits import MAX_CELL_LENGTH, check_sparse, check_width
from mixscale.data.readers.files import File, Files
from mixscale.data.readers.missing import codes_for, without_declared
from mixscale.data.readers.text.decoding import read_text
from mixscale.data.readers.whole import join_files
from mixscale.data.source import ArrowSource, ReadOptions, Source
from mixscale.data.values import as_number
from mixscale.errors import InputError

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(rf"{_QUOTED}|[{{}}%]|[^\s,{{}}%]+")
# Between commas, people leave out the quotes that a value with spaces should have.
_FIELD = re.compile(rf"{_QUOTED}|[{{}}%]|[^\s,{{}}%](?:[^,{{}}%\t]*[^\s,{{}}%])?")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*\}}|\w+)", re.IGNORECASE)
_NUMERIC = ("numeric", "real", "integer")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


class _Attribute(NamedTuple):
    name: str
    kind: str
    levels: list[str]


def open_files(found: Files, options: ReadOptions) -> Source:
    return join_files(found, lambda file: _read(found, file, options))


def _read(found: Files, file: File, options: ReadOptions) -> ArrowSource:
    text, notices = read_text(found.system, file, options)
    numbered = enumerate(map(str.strip, text.split("\n")), start=1)
    lines = ((f"{file.name}, line {n}", line) for n, line in numbered if line and line[0] != "%")
    attributes = list(_attributes(lines))
    check_width(len(attributes), file.name)
    rows: list[list[str | None]] = []
    places, n_values = [], 0
    # A sparse row leaves out zeros, and first levels.
    defaults = [each.levels[0] if each.levels else "0" for each in attributes]
    for place, line in lines:
        n_values += min(line.count(",") + 1 if line[0] == "{" else len(line), len(attributes))
        check_sparse(len(rows) + 1, len(attributes), n_values, file.name, "Leave out rare columns.")
        places.append(place)
        rows.append(_row(line, defaults, place))
    if not rows or not attributes:
        raise InputError(f"There are no rows in {file.name}; an ARFF file has them after @data.")
    cells = zip(attributes, zip(*rows, strict=True), strict=True)
    columns = [_column(attribute, texts, places, options) for attribute, texts in cells]
    source = ArrowSource(pa.table(columns, [each.name for each in attributes]), notices=notices)
    source.measured = tuple(each.name for each in attributes if each.kind in _NUMERIC)
    return source


def _attributes(lines: Iterator[tuple[str, str]]) -> Iterator[_Attribute]:
    """The declarations, leaving `lines` at the first row."""
    for place, line in lines:
        if line.lower().startswith("@data"):
            return
        if line.lower().startswith("@relation"):
            continue
        if "{" in line and "}" not in line:
            line = _to_closing_brace(line, lines, place)
        if (found := _ATTRIBUTE.match(line)) is None:
            raise InputError(f"{place}: expected @attribute or @data, not {line[:60]!r}.")
        name, kind = _unquoted(found[1]), found[2]
        if kind.startswith("{"):
            levels = map(_unquoted, _values(kind[1:], "," in kind))
            yield _Attribute(name, "nominal", list(dict.fromkeys(levels)))
        elif kind.lower() in (*_NUMERIC, "string", "date"):
            yield _Attribute(name, kind.lower(), [])
        else:
            raise InputError(f"{place}: an attribute of the type {kind!r} is not a column.")


def _to_closing_brace(line: str, lines: Iterator[tuple[str, str]], place: str) -> str:
    """A list of levels that runs over several lines, as one."""
    parts, length = [line], len(line)
    for _, following in lines:
        parts.append(following)
        length += len(following)
        if "}" in following:
            return " ".join(parts)
        if length > MAX_CELL_LENGTH:
            break
    raise InputError(
        f"{place}: the brace is not closed within the limit of {MAX_CELL_LENGTH:,} characters."
    )


def _values(text: str, by_comma: bool) -> list[str]:
    """The values before a comment, a closing brace, or the braces of a row's weight."""
    tokens = (_FIELD if by_comma else _TOKEN).findall(text)
    return tokens[: min((tokens.index(end) for end in "{}%" if end in tokens), default=None)]


def _row(line: str, defaults: list[str], place: str) -> list[str | None]:
    if line.startswith("{"):
        row: list[str | None] = list(defaults)
        tokens = _values(line[1:], False)
        try:
            for at, value in zip(tokens[::2], tokens[1::2], strict=True):
                row[int(at)] = _cell(value)
        except (ValueError, IndexError):
            raise InputError(f"{place}: a sparse row holds pairs of index and value.") from None
        return row
    if len(values := _values(line, "," in line)) != len(defaults):
        raise InputError(f"{place}: {len(values):,} values where {len(defaults):,} were declared.")
    return list(map(_cell, values))


def _cell(token: str) -> str | None:
    return None if token == "?" else _unquoted(token)


def _unquoted(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token[1:-1])


def _column(
    attribute: _Attribute, texts: tuple[str | None, ...], places: list[str], options: ReadOptions
) -> pa.Array:
    values = pa.array(texts, pa.string())
    if attribute.kind == "string":
        return values
    values = without_declared(values, codes_for(options.na, attribute.name))
    if attribute.kind == "date":
        with suppress(pa.ArrowInvalid):
            return values.cast(pa.timestamp("s"))
    if attribute.kind in _NUMERIC:
        for wanted in (pa.int64(), pa.float64()):
            with suppress(pa.ArrowInvalid):
                return values.cast(wanted)
        odd = [text for text in values.drop_null().to_pylist() if as_number(text) is None]
    elif attribute.kind == "nominal":
        levels = pa.array(attribute.levels, pa.string())
        codes = pc.index_in(values, levels)
        if not (odd := values.filter(codes.is_null()).drop_null().to_pylist()):
            return pa.DictionaryArray.from_arrays(codes, levels)
    else:
        return values
    raise InputError(
        f"{places[texts.index(odd[0])]}: {odd[0][:60]!r} is not a value of the {attribute.kind} "
        f"attribute {attribute.name!r}. Correct it, or declare it missing with --na."
    )
