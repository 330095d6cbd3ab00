"""Joining files that are each read whole."""

from collections.abc import Callable

import pyarrow as pa

from mixscale.data.readers import parts
from mixscale.data.readers.files import File, Files, reading
from mixscale.data.source import ArrowSource, Source


def join_files(found: Files, read: Callable[[File], ArrowSource]) -> Source:
    """One source from all files. What they say about their columns is taken from the last."""
    tables, notices = [], list(found.notices)
    for file in found.files:
        with reading(file.name):
            part = read(file)
        table, renamed = parts.plain_table(part.table, file.name)
        tables.append((file, table))
        notices += [*part.notices, *renamed]
    stored = parts.common_schema([(file.name, table.schema) for file, table in tables])
    keys = parts.partition_schema([file.partition for file in found.files], stored)
    schema = pa.schema([*stored, *keys])
    present = [([*table.schema.names, *file.partition], len(table)) for file, table in tables]
    notices += parts.absence_notices(present, stored.names)
    joined = pa.concat_tables(
        parts.completed(
            dict(zip(table.schema.names, table.columns, strict=True)),
            len(table),
            file.partition,
            schema,
        )
        for file, table in tables
    )
    source = ArrowSource(joined, found.name, list(dict.fromkeys(notices)))
    source.index_columns = parts.pandas_index(part.schema)
    source.measured, source.reading = part.measured, part.reading
    return source
