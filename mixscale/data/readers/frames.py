"""Tables that Python holds: frames, arrays and lists; and lazy frames, datasets and streams."""

import sys
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixscale.data.limits import check_width
from mixscale.data.readers import parts, stated, streams
from mixscale.data.source import ArrowSource, Source
from mixscale.data.values import as_number, is_marker, level_name
from mixscale.errors import InputError

_NAME = Source.name

Loader = Callable[[list[str]], Iterable[pa.Table]]


class LazySource(Source):
    """Pieces that are computed whenever they are scanned, so that one is held at a time."""

    def __init__(self, schema: pa.Schema, loaders: Sequence[Loader], sizes: Sequence[int]) -> None:
        self.schema = schema
        self._loaders = loaders
        self._edges = [0, *accumulate(sizes)]
        self.n_rows = self._edges[-1]

    def boundaries(self) -> Sequence[int]:
        return self._edges[:-1]

    def scan(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        schema = pa.schema(self.schema.field(name) for name in columns)
        for piece in parts.overlapping(self._edges, start, stop):
            tables = self._loaders[piece](list(columns))
            for table in parts.rows_within(tables, self._edges[piece], start, stop):
                yield parts.conform(table, schema)


def open_object(data: Any) -> Source:
    """A source for any table that is not a path."""
    if _is_a(data, "scipy.sparse", "sparray") or _is_a(data, "scipy.sparse", "spmatrix"):
        raise InputError("Sparse input is not supported; pass a dense table, as from X.toarray().")
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"The columns do not make a table: {error}") from error
    elif isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        table, notices = from_pandas(data)
        # As in scikit-learn, a frame whose columns are merely numbered goes by position.
        numbered = table.column_names == list(map(str, range(table.num_columns)))
        named = not numbered or all(isinstance(name, str) for name in data.columns)
        source = ArrowSource(table, notices=notices, named=named)
        stated.restore(source, data.attrs)
        return source
    if _is_a(data, "dask.dataframe", "DataFrame"):
        return _from_dask(data)
    if _is_a(data, "pyarrow.dataset", "Dataset"):
        return _from_dataset(data)
    if _is_a(data, "polars", "LazyFrame"):
        return streams.open_lazy_polars(data)
    is_column = isinstance(data, pd.Series | pa.ChunkedArray) or _is_a(data, "polars", "Series")
    if hasattr(data, "__arrow_c_stream__") and not is_column:
        is_held = isinstance(data, pa.Table | pa.RecordBatch) or _is_a(data, "polars", "DataFrame")
        return streams.open_stream(data, is_held)
    return ArrowSource(_from_array(data), named=False)


def _is_a(data: Any, module: str, name: str) -> bool:
    """`isinstance` that imports nothing: without its module, no such object can exist."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def from_pandas(frame: pd.DataFrame) -> tuple[pa.Table, list[str]]:
    names, notices = parts.unique_names(frame.columns, _NAME)
    _require_columns(frame.shape)
    columns = [
        _column(series, name) for name, (_, series) in zip(names, frame.items(), strict=True)
    ]
    return pa.table(columns, names=names), notices


def _from_array(data: Any) -> pa.Table:
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.array(None), data.data)
    # As objects, the numbers in a list of mixed rows stay numbers.
    array = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if array.ndim == 1 and array.dtype.names:
        return from_pandas(pd.DataFrame(array))[0]
    if array.ndim == 0:
        raise InputError(f"Expected a table or a path, not {type(data).__name__}.")
    if array.ndim != 2:
        raise InputError(
            f"Expected a 2D table whose rows have one length, got a {array.ndim}D array instead. "
            "Reshape your data, with reshape(-1, 1) for one column or reshape(1, -1) for one row."
        )
    _require_columns(array.shape)
    check_width(array.shape[1], _NAME)
    names = list(map(str, range(array.shape[1])))
    convert = _mixed_column if array.dtype.kind == "U" else _column
    return pa.table(list(map(convert, array.T, names)), names=names)


def _require_columns(shape: tuple[int, ...]) -> None:
    if shape[1] == 0:
        raise InputError(
            f"The table has no columns: 0 feature(s) (shape={shape}) "
            "while a minimum of 1 is required."
        )


def _column(values: Any, name: str) -> pa.Array | pa.ChunkedArray:
    if values.dtype.kind == "c":
        raise InputError(f"Complex data not supported, as in column {name!r}.")
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        numbers = np.asarray(values)
        if not numbers.dtype.isnative or numbers.dtype.char in "eg":
            numbers = numbers.astype(np.float64)
        return pa.array(numbers)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _category_column(values.array)
    column = _converted(values)
    if column is None or (values.dtype == object and pa.types.is_binary(column.type)):
        return _mixed_column(values, name)
    plain = parts.plain_type(column.type)
    return column if pa.types.is_dictionary(plain) or plain == column.type else column.cast(plain)


def _converted(values: Any) -> pa.Array | pa.ChunkedArray | None:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return None


def _category_column(values: pd.Categorical) -> pa.DictionaryArray:
    """The codes are shared with pandas, which has checked them."""
    empty = _converted(values[:0])
    if empty is None or isinstance(empty.type.value_type, pa.ExtensionType):
        # Intervals, as from pd.cut, or levels of several types.
        levels = pa.array(map(_text, values.categories), pa.string())
    else:
        levels = empty.dictionary
    is_missing = values.codes < 0
    codes = pa.array(values.codes, mask=is_missing if is_missing.any() else None)
    return pa.DictionaryArray.from_arrays(codes, levels, ordered=values.ordered, safe=False)


def _mixed_column(values: Iterable[Any], name: str) -> pa.Array:
    """Python objects of several types: numbers if they all are, or mark a gap; else text."""
    texts = [_text(value) for value in values]
    if any(isinstance(value, dict | list | set | np.ndarray) for value in values):
        return pa.array(texts, pa.binary())
    present = {text for text in texts if text is not None and not is_marker(text)}
    numbers = {text: as_number(text) for text in present}
    if not numbers or None in numbers.values():
        return pa.array(texts, pa.string())
    return pa.array([numbers.get(text or "") for text in texts], pa.float64())


def _text(value: Any) -> str | None:
    if value is pd.NA or value is pd.NaT:
        return None
    name = level_name(
        value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
    )
    return name and name.encode(errors="backslashreplace").decode()


def _from_dask(frame: Any) -> Source:
    import dask

    partitions = frame.to_delayed()
    # After a shuffle, each partition alone would repeat nearly all of the work.
    if _share_work(partitions):
        if _dask_stays_here():
            return _computed_once(frame, partitions)
        partitions = list(dask.persist(*partitions))
    shapes = dask.compute(*map(dask.delayed(_shape), partitions))
    return _partitioned(frame, shapes, [partial(_compute_partition, each) for each in partitions])


def _partitioned(
    frame: Any, shapes: Sequence[tuple[int, pa.Schema]], loaders: Sequence[Loader]
) -> Source:
    filled = [(f"partition {at}", schema) for at, (size, schema) in enumerate(shapes) if size]
    schema = parts.common_schema(filled or [(_NAME, shapes[0][1])])
    source = LazySource(schema, loaders, [size for size, _ in shapes])
    source.notices = tuple(parts.unique_names(frame.columns, _NAME)[1])
    return source


def _share_work(partitions: Sequence[Any]) -> bool:
    """Whether any task is needed by two of a frame's partitions."""
    from dask.optimization import cull

    graph, seen = dict(partitions[0].__dask_graph__()), set[Any]()
    for partition in partitions:
        needed = cull(graph, [partition.key])[0].keys()
        if not seen.isdisjoint(needed):
            return True
        seen.update(needed)
    return False


def _dask_stays_here() -> bool:
    import dask.base
    import dask.threaded

    return dask.base.get_scheduler() in (None, dask.get, dask.threaded.get)


def _computed_once(frame: Any, partitions: Sequence[Any]) -> Source:
    """Compute all partitions together, each into a temporary file."""
    import dask

    folder = tempfile.TemporaryDirectory(prefix="mixscale-", ignore_cleanup_errors=True)
    paths = [f"{folder.name}/{at}.arrows" for at in range(len(partitions))]
    shapes = dask.compute(*map(dask.delayed(_write_partition), partitions, paths))
    source = _partitioned(frame, shapes, [partial(_read_partition, path) for path in paths])
    weakref.finalize(source, folder.cleanup)
    return source


def _write_partition(partition: pd.DataFrame, path: str) -> tuple[int, pa.Schema]:
    table = from_pandas(partition)[0]
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)
    return table.num_rows, table.schema


def _read_partition(path: str, columns: list[str]) -> list[pa.Table]:
    return [pa.ipc.open_stream(pa.memory_map(path)).read_all()]


def _shape(partition: pd.DataFrame) -> tuple[int, pa.Schema]:
    return len(partition), from_pandas(partition)[0].schema


def _compute_partition(partition: Any, columns: list[str]) -> list[pa.Table]:
    import dask.base

    # Scans already run side by side. A cluster's client keeps the work, as it may hold the data.
    scheduler = dask.base.get_scheduler() or "synchronous"
    return [from_pandas(partition.compute(scheduler=scheduler))[0]]


def _from_dataset(dataset: Any) -> Source:
    from mixscale.data.readers.files import reading

    def batches(fragment: Any, columns: list[str]) -> Iterator[pa.Table]:
        with reading(_NAME):
            yield from map(pa.table, fragment.to_batches(schema=dataset.schema, columns=columns))

    with reading(_NAME):
        if any(map(pa.types.is_struct, dataset.schema.types)):  # which a stream flattens
            return streams.open_stream(dataset.scanner().to_reader())
        try:
            fragments = list(dataset.get_fragments())
        except ValueError:  # A filtered dataset does not show its fragments.
            return streams.open_stream(dataset.scanner().to_reader())
        source = LazySource(
            parts.common_schema([(_NAME, dataset.schema)]),
            [partial(batches, fragment) for fragment in fragments],
            [fragment.count_rows() for fragment in fragments],
        )
    source.index_columns = parts.pandas_index(dataset.schema)
    return source
