"""Where one process keeps its blocks between passes: in memory, on its disk, or in the source.

The blocks are the same in all three cases, and so are the results.
"""

import mmap
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.scan import RowRange

if TYPE_CHECKING:
    from mixscale.data.schema import Schema
    from mixscale.data.source import Source

Encoder = Callable[[RowRange, Counter[str]], Iterable[Block]]
"""Gives the blocks of a range, and counts their unseen levels into the counter."""

_ALIGNMENT = 64


class Holding:
    """The blocks of some row ranges, each range loaded when it is first needed.

    Ranges stay in memory while `memory_bytes` last. Others go to a temporary file if `spills`, and
    otherwise are read from the source at every pass.
    """

    def __init__(self, encode: Encoder, row_bytes: int, memory_bytes: float, spills: bool) -> None:
        self.unseen: dict[RowRange, Counter[str]] = {}
        self._encode = encode
        self._row_bytes = row_bytes
        self._memory_left = memory_bytes
        self._spills = spills
        self._file = _SpillFile()
        self._in_memory: dict[RowRange, list[Block]] = {}
        self._on_disk: dict[RowRange, list[_SpilledBlock]] = {}

    def load(self, rows: RowRange) -> None:
        if rows in self._in_memory or rows in self._on_disk:
            return
        if (n_bytes := (rows.stop - rows.start) * self._row_bytes) <= self._memory_left:
            self._in_memory[rows] = list(self._read(rows))
            self._memory_left -= n_bytes
        elif self._spills:
            try:
                self._on_disk[rows] = [self._file.write(block) for block in self._read(rows)]
            except OSError:  # the disk has filled up after all
                self._spills = False

    def blocks(self, rows: RowRange) -> Iterable[Block]:
        self.load(rows)
        if rows in self._on_disk:
            return self._file.read(self._on_disk[rows])
        return self._in_memory.get(rows) or self._read(rows)

    def _read(self, rows: RowRange) -> Iterator[Block]:
        unseen: Counter[str] = Counter()
        yield from self._encode(rows, unseen)
        self.unseen[rows] = unseen


def encode_blocks(
    source: "Source", schema: "Schema", size: int, rows: RowRange, unseen: Counter[str]
) -> Iterator[Block]:
    from mixscale.data.encode import encoded_blocks

    return encoded_blocks(source, schema, size, rows, unseen)


class _SpilledArray(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int


class _SpilledBlock(NamedTuple):
    """A block's fields, with a `_SpilledArray` for each array, and its bytes in the file."""

    fields: list[Any]
    offset: int
    n_bytes: int


class _SpillFile:
    """A nameless file, so the system removes it however the process ends.

    It is mapped rather than read: the system then caches what memory allows, and a pass that
    wants a few rows touches only their pages.
    """

    def __init__(self) -> None:
        self._file: Any = None
        self._size = 0
        self._map: mmap.mmap | None = None
        self._lock = threading.Lock()

    def write(self, block: Block) -> _SpilledBlock:
        with self._lock:
            self._file = self._file or tempfile.TemporaryFile(prefix="mixscale-")  # noqa: SIM115
            start = self._size + -self._size % mmap.PAGESIZE
            self._file.seek(start)
            fields = [self._append(f) if isinstance(f, np.ndarray) else f for f in block]
            self._file.flush()
            self._size = self._file.tell()
            return _SpilledBlock(fields, start, self._size - start)

    def read(self, spilled: list[_SpilledBlock]) -> Iterator[Block]:
        with self._lock:
            if self._map is None or len(self._map) < self._size:
                self._map = mmap.mmap(self._file.fileno(), self._size)
            mapped = self._map
        for fields, offset, n_bytes in spilled:
            yield Block._make(
                np.ndarray(f.shape, f.dtype, mapped, f.offset) if type(f) is _SpilledArray else f
                for f in fields
            )
            if hasattr(mapped, "madvise"):  # or the pages would count as this process's memory
                mapped.madvise(mmap.MADV_DONTNEED, offset, n_bytes)

    def _append(self, array: np.ndarray) -> _SpilledArray:
        self._file.write(bytes(-self._file.tell() % _ALIGNMENT))
        spilled = _SpilledArray(array.shape, array.dtype, self._file.tell())
        self._file.write(array.ravel().data)
        return spilled

    def __del__(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
