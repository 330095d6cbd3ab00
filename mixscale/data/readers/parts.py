"""One flat schema for a table whose parts differ in their columns, widths or dictionaries."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.limits import check_width
from mixscale.data.values import is_number_type, is_plain_number, value_type
from mixscale.errors import InputError


def unique_names(names: Iterable[Any], origin: str) -> tuple[list[str], list[str]]:
    """Names as distinct strings, a second `x` becoming `x.1`; and the notice of that, if any."""
    given = [str(name) for name in names]
    check_width(len(given), origin)
    taken = set(given)
    if len(taken) == len(given):
        return given, []
    repeats: dict[str, int] = {}
    unique, renamed = [], []
    for name in given:
        if name in repeats:
            while (candidate := f"{name}.{repeats[name]}") in taken:
                repeats[name] += 1
            taken.add(name := candidate)
            renamed.append(name)
        repeats.setdefault(name, 1)
        unique.append(name)
    return unique, [f"Columns that repeat a name were renamed: {quoted(renamed)}."]


def quoted(names: Sequence[str], most: int = 5) -> str:
    """A list for a message, cut short."""
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def plain_type(column_type: pa.DataType) -> pa.DataType:
    """The nearest type that all of Arrow's kernels accept."""
    if pa.types.is_dictionary(column_type):
        return pa.dictionary(pa.int32(), plain_type(column_type.value_type), column_type.ordered)
    if pa.types.is_string_view(column_type):
        return pa.large_string()
    return pa.float32() if pa.types.is_float16(column_type) else column_type


def check_same_columns(part: str, names: Sequence[str], first: str, wanted: Sequence[str]) -> None:
    if odd := sorted(set(names) ^ set(wanted)):
        raise InputError(
            f"{part} and {first} are not parts of one table: only one of them has {quoted(odd)}."
        )


def common_schema(parts: Sequence[tuple[str, pa.Schema]], related: bool = False) -> pa.Schema:
    """The schema that holds every part, each given with its name; columns go as they first appear.

    Parts with little in common are refused, unless they are known to be `related`.
    """
    first_name, first = parts[0]
    types = dict(zip(first.names, map(plain_type, first.types), strict=True))
    for name, schema in parts[1:]:
        if schema.equals(first):
            continue
        # A table gains and loses a few columns; two tables share a key or so.
        if (
            2 * len({*schema.names} & {*first.names}) <= min(len(schema), len(first))
            and not related
        ):
            check_same_columns(name, schema.names, first_name, first.names)
        for field in schema:
            try:
                earlier = types.get(field.name, pa.null())
                types[field.name] = _common_type(earlier, plain_type(field.type))
            except pa.ArrowException:
                raise InputError(
                    f"Column {field.name!r} holds {field.type} in {name}, "
                    f"but {types[field.name]} in the parts before it."
                ) from None
    return pa.schema(types)


def absence_notices(parts: Sequence[tuple[Iterable[str], int]], names: Sequence[str]) -> list[str]:
    """A notice of the columns that some files lack, given each file's columns and row count."""
    n_filled = Counter[str]()
    for present, n_rows in parts:
        n_filled.update(dict.fromkeys(present, n_rows))
    n_total = sum(n_rows for _, n_rows in parts)
    if not (lacking := [name for name in names if n_filled[name] < n_total]):
        return []
    most = n_total - min(n_filled[name] for name in lacking)
    count = f"{most:,}" if len({n_filled[name] for name in lacking}) == 1 else f"up to {most:,}"
    return [f"Some files lack {quoted(lacking)}, read as missing in {count} of {n_total:,} rows."]


def leaves(fields: Iterable[pa.Field]) -> Iterator[tuple[pa.Field, ...]]:
    """Each column that is no struct, after the structs that hold it."""
    for field in fields:
        if pa.types.is_struct(field.type) and field.type.num_fields:
            yield from ((field, *inner) for inner in leaves(field.type))
        else:
            yield (field,)


def flat_schema(schema: pa.Schema) -> pa.Schema:
    """The schema with each struct as the columns `a.b`."""
    chains = list(leaves(schema))
    names, _ = unique_names((".".join(f.name for f in chain) for chain in chains), "the table")
    fields = (
        pa.field(n, c[-1].type, metadata=c[-1].metadata) for n, c in zip(names, chains, strict=True)
    )
    return pa.schema(fields, schema.metadata)


def flat_table(table: pa.Table) -> pa.Table:
    """The table with each struct as the columns `a.b`. Their names may repeat."""
    while any(pa.types.is_struct(kind) and kind.num_fields for kind in table.schema.types):
        table = table.flatten()
    return table


def leaf(table: pa.Table, path: Sequence[str]) -> pa.ChunkedArray:
    """A column, or a field inside it; null wherever a struct around it is."""
    return pc.struct_field(table[path[0]], list(path[1:])) if path[1:] else table[path[0]]


def _common_type(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other or pa.types.is_null(other):
        return one
    if pa.types.is_null(one):
        return other
    if dictionaries := [each for each in (one, other) if pa.types.is_dictionary(each)]:
        values = _common_type(value_type(one), value_type(other))
        return pa.dictionary(pa.int32(), values, all(each.ordered for each in dictionaries))
    if all(map(is_number_type, (one, other))) and any(map(pa.types.is_floating, (one, other))):
        return pa.float64()
    schemas = [pa.schema({"": one}), pa.schema({"": other})]
    return pa.unify_schemas(schemas, promote_options="permissive").types[0]


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The columns of `schema`, in its order and types."""
    if table.schema.equals(schema):
        return table
    return pa.table([_cast(table[field.name], field.type) for field in schema], schema=schema)


def _cast(values: pa.ChunkedArray, wanted: pa.DataType) -> pa.ChunkedArray:
    if values.type == wanted:
        return values
    if values.null_count == len(values):
        return pa.chunked_array([pa.nulls(len(values), wanted)])
    if pa.types.is_dictionary(wanted) and not pa.types.is_dictionary(values.type):
        values = values.cast(wanted.value_type).dictionary_encode()
    elif pa.types.is_dictionary(wanted) and values.type.bit_width < wanted.bit_width:
        return pa.chunked_array([_widened(chunk, wanted) for chunk in values.chunks], wanted)
    return values.cast(wanted, safe=not pa.types.is_floating(wanted))


def _widened(chunk: pa.DictionaryArray, wanted: pa.DictionaryType) -> pa.DictionaryArray:
    """With wider indices. A cast would check them all, although none can overflow."""
    indices = chunk.indices.cast(wanted.index_type, safe=False)
    dictionary = _cast(pa.chunked_array([chunk.dictionary]), wanted.value_type).chunk(0)
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=wanted.ordered, safe=False)


def plain_table(table: pa.Table, origin: str) -> tuple[pa.Table, list[str]]:
    """A flat table with unique names and plain types, and the notices of that."""
    table = flat_table(table)
    names, notices = unique_names(table.column_names, origin)
    table = table.rename_columns(names)
    return conform(table, common_schema([(origin, table.schema)])), notices


def partition_schema(partitions: Sequence[dict[str, str | None]], stored: pa.Schema) -> pa.Schema:
    """The columns that `key=value` folders add: whole numbers where all values are, else text."""
    types = {}
    for key in dict.fromkeys(key for partition in partitions for key in partition):
        if key not in stored.names:
            values = {value for partition in partitions if (value := partition.get(key))}
            whole = all(is_plain_number(value) and value.lstrip("-").isdigit() for value in values)
            types[key] = pa.int64() if whole else pa.string()
    return pa.schema(types)


def completed(
    columns: Mapping[str, Any], n_rows: int, constants: Mapping[str, Any], schema: pa.Schema
) -> pa.Table:
    """A part's columns under the table's schema. One that it lacks is constant, or else missing."""

    def filling(field: pa.Field) -> pa.ChunkedArray:
        if (value := constants.get(field.name)) is None or value == "":
            return pa.chunked_array([pa.nulls(n_rows, field.type)])
        kind = value_type(field.type)
        scalar = pa.scalar(value).cast(kind) if isinstance(value, str) else pa.scalar(value, kind)
        return pa.chunked_array([pa.repeat(scalar, n_rows)])

    cells = (_cast(columns[f.name] if f.name in columns else filling(f), f.type) for f in schema)
    return pa.table(list(cells), schema=schema)


def pandas_index(schema: pa.Schema) -> tuple[str, ...]:
    """The columns in which pandas stored a frame's index."""
    stored = pandas_metadata(schema).get("index_columns", ())
    return tuple(name for name in stored if isinstance(name, str) and name in schema.names)


def pandas_metadata(schema: pa.Schema) -> dict[str, Any]:
    try:
        return schema.pandas_metadata or {}
    except ValueError:
        return {}


def overlapping(edges: Sequence[int], start: int, stop: int) -> Iterator[int]:
    """The pieces, lying between consecutive `edges`, that hold any of these rows."""
    for piece in range(bisect_right(edges, start) - 1, len(edges) - 1):
        if edges[piece] >= stop:
            return
        if edges[piece + 1] > edges[piece]:
            yield piece


def rows_within(tables: Iterable[pa.Table], at: int, start: int, stop: int) -> Iterator[pa.Table]:
    """Rows `start` to `stop` of consecutive tables, the first of which begins at row `at`."""
    for table in tables:
        skipped = max(start - at, 0)
        if skipped < table.num_rows:
            yield table.slice(skipped, stop - at - skipped)
        at += table.num_rows
        if at >= stop:
            return
