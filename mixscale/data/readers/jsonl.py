"""JSON Lines, or a JSON array of records, as a source. Nested objects become columns `a.b`."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.json

from mixscale.data.limits import MAX_NESTING, MAX_SPARSE_CELLS, check_sparse
from mixscale.data.readers.files import File, Files
from mixscale.data.readers.frames import from_pandas
from mixscale.data.readers.text.decoding import read_text
from mixscale.data.readers.whole import join_files
from mixscale.data.source import ArrowSource, ReadOptions, Source
from mixscale.errors import InputError

_BETWEEN_RECORDS = re.compile(r"[\s\x1e]*")
_AFTER_ITEM = re.compile(r"\s*(,\s*(?![\s\]])|(?=\]))")
_BARE_NULL = re.compile(r"\}\s*null")  # a row on which Arrow's parser crashes
_HEAD_CHARACTERS = 1 << 14  # affects speed only


def open_files(found: Files, options: ReadOptions) -> Source:
    return join_files(found, lambda file: _read(found, file, options))


def _read(found: Files, file: File, options: ReadOptions) -> ArrowSource:
    text, notices = read_text(found.system, file, options)
    try:
        table = _read_lines(text, file.name)
        while any(pa.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
    except pa.ArrowException:
        # Arrow refuses a key that holds both numbers and text, and names no line for bad syntax.
        rows = list(_rows(text, file.name))
        frame = pd.DataFrame(rows, dtype=object)
        objects = {name.rpartition(".")[0] for name in frame}
        frame = frame.drop(columns=[n for n in objects & set(frame) if frame[n].isna().all()])
        table = from_pandas(frame)[0] if any(rows) else pa.table({})
    if not table.num_columns:
        raise InputError(f"There are no rows in {file.name}.")
    if table.num_rows == 1 and file.path.lower().endswith(".json") and _holds_table(table):
        raise InputError(
            f"{file.name} is one object, not an object for each row. From pandas, save it with "
            'to_json(orient="records").'
        )
    return ArrowSource(table, notices=notices)


def _read_lines(text: str, name: str) -> pa.Table:
    """Arrow's parser has no limits of its own, so it is given only text that is known to fit them.

    If all rows have the first rows' keys and types, only those need checking.
    """
    if text.startswith("[", _skip_blanks(text, 0)):
        raise pa.ArrowInvalid("an array of records")
    head = text[: text.find("\n", _HEAD_CHARACTERS) + 1]
    if head and not _BARE_NULL.search(text):
        with suppress(pa.ArrowException, InputError):
            n_values = [len(row) for row in _rows(head, name)]
            first = pyarrow.json.read_json(pa.BufferReader(head.encode()))
            n_cells = text.count("{") * max(n_values)
            if n_cells <= max(MAX_SPARSE_CELLS, len(text)) and first.num_columns <= 10 * max(
                n_values
            ):
                alike = pyarrow.json.ParseOptions(first.schema, unexpected_field_behavior="error")
                return pyarrow.json.read_json(pa.BufferReader(text.encode()), parse_options=alike)
    for _ in _rows(text, name):
        pass
    return pyarrow.json.read_json(pa.BufferReader(text.encode()))


def _rows(text: str, name: str) -> Iterator[dict[str, Any]]:
    """Flat records, for as long as their table stays within the limits."""
    columns: set[str] = set()
    n_values = 0
    for n_rows, record in enumerate(_records(text, name), start=1):
        row = dict(_flattened(record, name))
        columns.update(row)
        n_values += len(row)
        check_sparse(n_rows, len(columns), n_values, name, "Do its keys hold data?")
        yield row


def _holds_table(row: pa.Table) -> bool:
    """Whether a lone record keeps its rows inside: in a list, or under their numbers."""
    return any(pa.types.is_list(field.type) or field.name.endswith(".0") for field in row.schema)


def _records(text: str, name: str) -> Iterator[dict[str, Any]]:
    """The objects one by one, whether they follow each other or are the items of an array."""
    decoder, at, in_array = json.JSONDecoder(), 0, False
    while (at := _skip_blanks(text, at)) < len(text):
        if text[at] == ("]" if in_array else "["):
            at, in_array = at + 1, not in_array
            continue
        try:
            record, end = decoder.raw_decode(text, at)
        except RecursionError:
            raise _too_deep(name) from None
        except ValueError as error:
            raise _at_line(text, at, name, f"this is not valid JSON ({error}).") from None
        if not isinstance(record, dict):
            raise _at_line(text, at, name, 'each row must be an object, {"a": 1}.')
        yield record
        at = end
        if in_array:
            if (separator := _AFTER_ITEM.match(text, at)) is None:
                raise _at_line(text, at, name, "this is not valid JSON (expected , or ]).")
            at = separator.end()
    if in_array:
        raise _at_line(text, at, name, "this is not valid JSON (the array does not end).")


def _at_line(text: str, at: int, name: str, fault: str) -> InputError:
    line = text.count("\n", 0, at) + 1
    return InputError(f"{name}, line {line}: {fault}")


def _too_deep(name: str) -> InputError:
    return InputError(f"A row of {name} is nested deeper than the limit of {MAX_NESTING} levels.")


def _skip_blanks(text: str, at: int) -> int:
    blanks = _BETWEEN_RECORDS.match(text, at)
    return blanks.end() if blanks else at


def _flattened(
    record: dict[str, Any], name: str, prefix: str = "", depth: int = 1
) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise _too_deep(name)
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, name, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list):
            yield prefix + key, _shallow(value, name, depth + 1)
        else:
            yield prefix + key, value


def _shallow(items: list[Any], name: str, depth: int) -> list[Any]:
    """The same list, after checking its depth."""
    level = items
    while level := [item for item in level if isinstance(item, list | dict)]:
        if (depth := depth + 1) > MAX_NESTING:
            raise _too_deep(name)
        level = [x for item in level for x in (item.values() if isinstance(item, dict) else item)]
    return items
