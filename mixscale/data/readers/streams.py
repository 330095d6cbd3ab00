"""Polars frames, and whatever else exports an Arrow stream, as a source. pandas has no part."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import pyarrow as pa

from mixscale.data.readers import parts
from mixscale.data.source import ArrowSource, Source
from mixscale.errors import InputError

MEMORY_BYTES = 1 << 28
"""The rows of a longer stream go to a temporary file."""


def open_stream(data: Any, is_held: bool = False) -> Source:
    """Draw a stream once: it may allow no more, or give its rows in another order next time.

    If the rows are held in memory already, their buffers are shared and not copied.
    """
    with _failures():
        reader = pa.RecordBatchReader.from_stream(data)
        return _gather(reader.schema, map(pa.table, reader), is_held)


def open_lazy_polars(frame: Any) -> Source:
    """Run the query once, on Polars' streaming engine where this version offers batches."""
    with _failures():
        rows = frame.collect_batches() if hasattr(frame, "collect_batches") else [frame.collect()]
        return _gather(pa.table(frame.clear().collect()).schema, map(pa.table, rows), False)


@contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own, as for a faulty query
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"Cannot read {Source.name}: {cause}") from error


def _gather(given: pa.Schema, pieces: Iterable[pa.Table], is_held: bool) -> Source:
    if not given.names:
        raise InputError("The table has no columns.")
    empty, notices = parts.plain_table(pa.Table.from_batches([], given), Source.name)
    schema = empty.schema
    flat = (parts.flat_table(piece).rename_columns(schema.names) for piece in pieces)
    tables = (parts.conform(table, schema) for table in flat)
    held, n_bytes = [], 0
    for table in tables:
        held.append(table)
        if not is_held and (n_bytes := n_bytes + table.nbytes) > MEMORY_BYTES:
            source = _spilled(chain(held, tables), schema)
            break
    else:
        source = ArrowSource(pa.concat_tables(held) if held else empty)
    source.notices, source.index_columns = tuple(notices), parts.pandas_index(given)
    return source


def _spilled(tables: Iterable[pa.Table], schema: pa.Schema) -> ArrowSource:
    """A source that maps a temporary file. Arrow's own format keeps every type as it is."""
    folder = tempfile.TemporaryDirectory(prefix="mixscale-", ignore_cleanup_errors=True)
    with pa.ipc.new_stream(path := f"{folder.name}/table.arrows", schema) as writer:
        for table in tables:
            writer.write_table(table)
    source = ArrowSource(pa.ipc.open_stream(pa.memory_map(path)).read_all())
    weakref.finalize(source, folder.cleanup)
    return source
