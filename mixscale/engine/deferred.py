"""The labels of a very large table, which the driver does not hold."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.scan import RowRange

LARGE_ROWS = 10_000_000
"""Above this, labels stay off the driver and are written in parts. Up to it they take 40 MB."""

_CHUNK_ROWS = 1 << 20

Chunks = Callable[[], Iterable[np.ndarray]]
"""Gives a table's labels in row order, a bounded number at a time."""


def is_large(n_rows: int) -> bool:
    return n_rows > LARGE_ROWS


class RowRule(NamedTuple):
    """A pure function from a block to something for each of its rows, with its arguments."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()

    def __call__(self, block: Block) -> Any:
        return self.function(block, *self.arguments)


class DeferredLabels:
    """Stands for an int32 array of labels. `np.asarray` makes that array, anew each time.

    Attributes
    ----------
    rule : RowRule or None
        While the shards are open: how a worker computes the labels of a block. Passed as
        `per_row`, the labels are then made where the blocks are.
    pick : callable or None
        Likewise: has the workers compute the labels at some sorted row numbers.
    chunks : callable
        Reads the labels in row order, from the shards or from where they were stored.
    stored : callable or None
        Takes the place of `chunks` when the shards close. If it is None by then, the labels are
        put in a temporary file.
    """

    def __init__(self, n_rows: int, chunks: Chunks) -> None:
        self._n_rows = n_rows
        self.chunks = chunks
        self.rule: RowRule | None = None
        self.pick: Callable[[np.ndarray], np.ndarray] | None = None
        self.stored: Chunks | None = None

    def __len__(self) -> int:
        return self._n_rows

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        labels, at = np.empty(self._n_rows, dtype or np.int32), 0
        for chunk in self.chunks():
            labels[at : at + len(chunk)] = chunk
            at += len(chunk)
        return labels

    def __getitem__(self, rows: Any) -> np.ndarray:
        """As for an array. Given row numbers, the driver holds only their labels."""
        wanted = np.asarray(rows)
        if wanted.dtype.kind not in "iu" or not ((wanted >= 0) & (wanted < self._n_rows)).all():
            return np.asarray(self)[rows]
        if self.pick is not None:
            numbers, places = np.unique(wanted, return_inverse=True)
            return self.pick(numbers)[places].reshape(wanted.shape)[()]
        found, at = np.empty(wanted.shape, np.int32), 0
        for chunk in self.chunks():
            inside = (at <= wanted) & (wanted < at + len(chunk))
            found[inside] = chunk[wanted[inside] - at]
            at += len(chunk)
        return found[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)

    def detach(self, gathered: Iterable[tuple[RowRange, list[np.ndarray]]]) -> None:
        """Stop depending on the shards, which are about to close.

        `gathered` gives the labels of each range, in any order. It is read unless they are stored.
        """
        self.chunks = self.stored or _spooled(gathered)
        self.rule = self.pick = None


class LookedUpLabels(DeferredLabels):
    """Stands for `numbers[codes]`, where the codes take a byte or two a row. It needs no shards."""

    def __init__(self, codes: np.ndarray, numbers: np.ndarray) -> None:
        numbers = numbers.astype(np.int32)
        super().__init__(len(codes), partial(_looked_up_chunks, codes, numbers))
        self.rule = RowRule(_looked_up_block, (codes, numbers))
        self.pick = lambda rows: numbers[codes[rows]]


def _looked_up_chunks(codes: np.ndarray, numbers: np.ndarray) -> Iterator[np.ndarray]:
    return (numbers[codes[at : at + _CHUNK_ROWS]] for at in range(0, len(codes), _CHUNK_ROWS))


def _looked_up_block(block: Block, codes: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return numbers.take(codes[block.start : block.stop])


Labels = np.ndarray | DeferredLabels


def _spooled(gathered: Iterable[tuple[RowRange, list[np.ndarray]]]) -> Chunks:
    file = tempfile.TemporaryFile(prefix="mixscale-")  # noqa: SIM115
    lock = threading.Lock()
    places = {}
    for rows, parts in gathered:
        chunk = np.concatenate(parts)
        narrow = chunk.astype(np.min_scalar_type(-1 - int(chunk.max())))
        places[rows] = file.tell(), narrow.nbytes, narrow.dtype
        file.write(narrow.data)

    def read() -> Iterator[np.ndarray]:
        for _, (offset, n_bytes, dtype) in sorted(places.items()):
            with lock:
                file.seek(offset)
                content = file.read(n_bytes)
            yield np.frombuffer(content, dtype)

    weakref.finalize(read, file.close)
    return read
