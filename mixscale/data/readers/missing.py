"""The values that the caller declares missing: words match by spelling, numbers by value."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.source import Code, Source
from mixscale.data.values import (
    INFINITY,
    NUMBER,
    as_number,
    is_marker,
    is_number,
    is_number_type,
    is_text_type,
    value_type,
)

_PADDED = r"^[+-]?0\d"
_PROBE_ROWS = 1000  # Affects speed only.


def codes_for(na: Sequence[Code], name: str | None = None) -> tuple[str, ...]:
    """The codes that are declared for every column, and for this one."""
    own = (code[1] for code in na if not isinstance(code, str) and code[0] == name)
    return (*(code for code in na if isinstance(code, str)), *own)


def declared_numbers(na: Sequence[str]) -> list[float]:
    """The values of those codes that are numbers. 00000 is a spelling, and leaves 0 alone."""
    return [number for text in na if (number := _value(text.strip())) is not None]


def is_declared(texts: pa.Array, na: Sequence[str]) -> np.ndarray:
    """Whether each text is a declared spelling, or a declared number however it is written."""
    texts = pc.utf8_trim_whitespace(texts)
    found = pc.is_in(texts, pa.array([text.strip() for text in na], texts.type))
    if numbers := declared_numbers(na):
        pointed = pc.replace_substring(texts, ",", ".", max_replacements=1)
        is_plain = pc.match_substring_regex(pointed, r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$")
        # 1.000 may be one or a thousand, so it waits until its column's decimal mark is known.
        is_unclear = pc.match_substring_regex(pointed, rf"{_PADDED}|^[+-]?[1-9]\d{{0,2}}\.\d{{3}}$")
        values = pc.if_else(pc.and_not(is_plain, is_unclear), pointed, None).cast(pa.float64())
        found = pc.or_(found, pc.is_in(values, pa.array(numbers)))
    return found.to_numpy(zero_copy_only=False)


def without_declared(values: pa.Array, na: Sequence[str]) -> pa.Array:
    """The same array, with nulls for the declared values."""
    if not na:
        return values
    if pa.types.is_dictionary(values.type):
        is_kept = without_declared(values.dictionary, na).is_valid().take(values.indices)
        indices = pc.if_else(is_kept, values.indices, None)
        return pa.DictionaryArray.from_arrays(
            indices, values.dictionary, ordered=values.type.ordered
        )
    if is_text_type(values.type):
        coded = values.dictionary_encode()
        found = pa.array(is_declared(coded.dictionary, na)).take(coded.indices)
    elif is_number_type(values.type):
        # In single precision, -99.9 is another number than in double.
        precision = np.float32 if values.type == pa.float32() else np.float64
        numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        with np.errstate(over="ignore"):
            found = np.isin(numbers, np.array(declared_numbers(na), dtype=precision))
    elif pa.types.is_temporal(values.type):
        found = pc.is_in(values, _declared_times(na, values.type))
    else:
        return values
    return pc.if_else(found, None, values)


class WithoutDeclared(Source):
    """A typed source in which the declared values are null.

    A column that was text only because of a declared word, such as "refused", becomes numbers.
    """

    def __init__(self, source: Source, na: Sequence[Code], as_text: Sequence[str] = ()) -> None:
        self._source, self._na = source, na
        self.name, self.notices, self.n_rows = source.name, source.notices, source.n_rows
        self.portable, self.named, self.typed = source.portable, source.named, source.typed
        self.index_columns, self.measured = source.index_columns, source.measured
        self.reading, self.stated = source.reading, dict(source.stated)
        self.survey_export = source.survey_export
        texts = [field.name for field in source.stored_schema if is_text_type(field.type)]
        self._numbers = {name for name in texts if name not in as_text and self._is_numbers(name)}
        self.schema = self._retyped(source.schema)

    @property
    def stored_schema(self) -> pa.Schema:
        return self._retyped(self._source.stored_schema)

    def boundaries(self) -> Sequence[int] | None:
        return self._source.boundaries()

    def reachable(self) -> bool:
        return self._source.reachable()

    def scan(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        schema = pa.schema(self.schema.field(name) for name in columns)
        for table in self._source.scan(start, stop, columns):
            yield pa.table([self._column(table[f.name], f) for f in schema], schema=schema)

    def _column(self, values: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
        codes = codes_for(self._na, field.name)
        chunks = [without_declared(chunk, codes) for chunk in values.chunks]
        if field.name in self._numbers:
            chunks = [_as_numbers(chunk) for chunk in chunks]
        return pa.chunked_array(chunks, field.type)

    def _retyped(self, schema: pa.Schema) -> pa.Schema:
        fields = (f.with_type(pa.float64()) if f.name in self._numbers else f for f in schema)
        return pa.schema(fields, schema.metadata)

    def _is_numbers(self, name: str) -> bool:
        codes = codes_for(self._na, name)
        if len(declared_numbers(codes)) == len(codes):
            return False
        has_word = has_number = False
        for stop in (min(_PROBE_ROWS, self.n_rows), self.n_rows):
            for table in self._source.scan(0, stop, [name]):
                column = table[name]
                texts = pc.unique(column.cast(value_type(column.type))).drop_null()
                declared = is_declared(texts, codes)
                has_word |= any(_value(text) is None for text in texts.filter(declared).to_pylist())
                for text in texts.filter(~declared).to_pylist():
                    if not is_marker(text):
                        if "," in text or _value(text.strip()) is None:
                            return False
                        has_number = True
        return has_word and has_number


def _value(text: str) -> float | None:
    digits = text.lstrip("+-")
    if digits[:1] == "0" and digits[1:2].isdigit():
        return None
    if "," in text and is_number(text) != is_number(text, ","):
        return as_number(text.replace(",", "" if is_number(text) else "."))
    return as_number(text)


def _as_numbers(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_trim_whitespace(texts.cast(value_type(texts.type)))
    is_value = pc.match_substring_regex(texts, f"^[+-]?({NUMBER['.']}|{INFINITY})$")
    return pc.if_else(is_value, texts, None).cast(pa.float64())


def _declared_times(na: Sequence[str], wanted: pa.DataType) -> pa.Array:
    times = []
    for text in na:
        with suppress(pa.ArrowException):
            times.append(pa.array([text.strip()]).cast(wanted))
    return pa.concat_arrays([pa.array([], wanted), *times])
