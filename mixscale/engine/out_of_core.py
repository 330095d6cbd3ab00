"""Tables that this process does not hold in memory: on its disk, or read again for each pass."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout, block_rows, concatenate
from mixscale.data.scan import RowRange
from mixscale.engine.base import Engine, Shards, digest, take_sorted
from mixscale.engine.deferred import Labels, LookedUpLabels
from mixscale.engine.holding import Encoder, Holding, encode_blocks
from mixscale.engine.job import Job
from mixscale.engine.threads import parallel_map

if TYPE_CHECKING:
    from mixscale.data.schema import Schema
    from mixscale.data.source import Source


class OutOfCoreShards(Shards):
    """Blocks that come from the disk, or from the source, at every pass."""

    def __init__(
        self, engine: Engine, holding: Holding, layout: Layout, ranges: list[RowRange]
    ) -> None:
        super().__init__(engine, layout, ranges[-1].stop, ranges)
        self._holding = holding
        self._unseen = holding.unseen

    def _execute(self, job: Job, per_row: np.ndarray | None) -> list[list[Any]]:
        def run(rows: RowRange) -> list[Any]:
            own = None if per_row is None else per_row[rows.start : rows.stop]
            return job.run(rows, self._holding.blocks(rows), own)

        return parallel_map(run, job.only or self.ranges)

    def _release(self) -> None:
        vars(self).pop("_holding", None)


class _Note(NamedTuple):
    """Of one block: its part of the fingerprint, and the rows that are expected to be taken."""

    digest: bytes
    rows: Block


class _Noting:
    """An encoder that takes a note of each block, the first time that it is read."""

    def __init__(self, encode: Encoder) -> None:
        self._encode = encode
        self.expected = np.empty(0, np.int64)
        self.notes: dict[int, _Note] = {}

    def __call__(self, rows: RowRange, unseen: Counter[str]) -> Iterator[Block]:
        for block in self._encode(rows, unseen):
            if block.start not in self.notes:
                self.notes[block.start] = _Note(digest(block), take_sorted(block, self.expected))
            yield block


class RereadShards(OutOfCoreShards):
    """A table that is not kept at all, for a method that needs a sample and a pass or two.

    What later steps need is noted as the rows first go by, so that they take no pass.
    """

    rereads = True

    def __init__(
        self, engine: Engine, source: "Source", schema: "Schema", ranges: list[RowRange]
    ) -> None:
        layout, size = schema.layout, block_rows(source.n_rows, schema.layout.n_columns)
        self._table = source, schema
        self._noting = _Noting(partial(encode_blocks, source, schema, size))
        holding = Holding(self._noting, layout.row_bytes, 0, spills=False)
        super().__init__(engine, holding, layout, ranges)

    def expect(self, rows: np.ndarray) -> None:
        self._noting.expected = np.unique(rows)
        self._noting.notes.clear()

    def take(self, rows: np.ndarray) -> Block:
        from mixscale.data.encode import encode_picked

        expected, notes = self._noting.expected, self._all_notes()
        if notes is not None and np.isin(rows, expected).all():
            return concatenate([note.rows for note in notes]).take(np.searchsorted(expected, rows))
        if not len(wanted := np.unique(rows)):
            return super().take(rows)
        by_range = np.split(wanted, wanted.searchsorted([own.start for own in self.ranges]))
        found = parallel_map(partial(encode_picked, *self._table), filter(len, by_range))
        return concatenate(found).take(np.searchsorted(wanted, rows))

    def renumbered(self, labels: np.ndarray, numbers: np.ndarray) -> Labels:
        return LookedUpLabels(labels, numbers)

    def for_labels(self, labels: Labels) -> Shards:
        if not isinstance(labels, np.ndarray | LookedUpLabels):
            return self
        holding = Holding(partial(_without_columns, self.block_rows), 1, 0, spills=False)
        return OutOfCoreShards(self.engine, holding, self.layout, self.ranges)

    def _digests(self) -> list[bytes]:
        notes = self._all_notes()
        return super()._digests() if notes is None else [note.digest for note in notes]

    def _all_notes(self) -> list[_Note] | None:
        """In block order, once every block has been read."""
        notes, starts = self._noting.notes, range(0, self.n_rows, self.block_rows)
        return [notes[start] for start in starts] if len(notes) == len(starts) else None


def _without_columns(size: int, rows: RowRange, unseen: Counter[str]) -> list[Block]:
    shape = rows.stop - rows.start, 0
    return Block(np.empty(shape, np.float32), np.empty(shape, np.int16), rows.start).split(size)
