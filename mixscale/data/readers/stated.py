"""What `read_table` knew about a file, carried by the frame that it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from mixscale.data.column import Column
from mixscale.data.readers.missing import without_declared
from mixscale.data.schema import Overrides
from mixscale.data.source import ArrowSource, Code, Reading, Source
from mixscale.data.values import is_number_type

if TYPE_CHECKING:
    import pandas as pd

_KEY = "mixscale"


def attach(
    frame: "pd.DataFrame", source: Source, overrides: Overrides, columns: Sequence[Column]
) -> None:
    """Note on the frame how it was read. pandas copies `attrs`, and saves them as JSON."""
    roles = ("numeric", "categorical", "ordinal")
    # The frame no longer shows these codes and units, but new files will.
    codes = [(c.name, f"{code:.17g}") for c in columns for code in c.missing_codes]
    notations = tuple((c.name, *c.notation) for c in columns if c.notation)
    reading = source.reading._replace(na=(*source.reading.na, *codes), notations=notations)
    frame.attrs[_KEY] = {
        "reading": reading._asdict(),
        "stated": {name: role for role in roles for name in getattr(overrides, role)},
        "measured": list(source.measured),
        "survey_export": source.survey_export,
    }


def restore(source: ArrowSource, attrs: Mapping[Any, Any]) -> None:
    """Give a frame's source what was attached, as far as the caller's edits have left it true."""
    if not isinstance(noted := attrs.get(_KEY), Mapping):
        return
    held = {field.name: _role_of(field.type) for field in source.schema}
    source.stated = {name: role for name, role in noted["stated"].items() if held.get(name) == role}
    source.measured = tuple(name for name in noted["measured"] if held.get(name) == "numeric")
    source.survey_export = noted["survey_export"]
    reading = Reading.of(noted["reading"])
    # A code that has been put back, as by fillna(0), is a value in the fit and so in new rows.
    absent = tuple(code for code in reading.na if not _holds(source.table, code))
    if reading.grouping is None:  # a column's own codes go when it is dropped
        absent = tuple(code for code in absent if isinstance(code, str) or code[0] in held)
    source.reading = reading._replace(na=absent)


def with_stated(overrides: Overrides, source: Source) -> Overrides:
    """The overrides, and those of `read_table` for the columns that they do not name."""
    taken = overrides.roles(source)
    left = {name: role for name, role in source.stated.items() if name not in taken}

    def having(role: str) -> list[str]:
        return [name for name in left if left[name] == role]

    orders = {name: _levels(source, name) for name in having("ordinal")}
    return replace(
        overrides,
        numeric=(*overrides.numeric, *having("numeric")),
        categorical=(*overrides.categorical, *having("categorical")),
        ordinal={**overrides.ordinal, **orders},
    )


def _role_of(column_type: pa.DataType) -> str | None:
    if pa.types.is_dictionary(column_type):
        return "ordinal" if column_type.ordered else "categorical"
    return "numeric" if is_number_type(column_type) or pa.types.is_temporal(column_type) else None


def _holds(table: pa.Table, code: Code) -> bool:
    """Whether the code occurs."""
    if not isinstance(code, str):
        name, code = code
        return name in table.column_names and _holds(table.select([name]), code)
    chunks = (chunk for column in table.columns for chunk in column.chunks)
    return any(without_declared(chunk, [code]).null_count > chunk.null_count for chunk in chunks)


def _levels(source: Source, name: str) -> tuple[Any, ...]:
    (top,) = source.read(0, 1, 1, [name])
    return tuple(top[name].chunk(0).dictionary.to_pylist())
