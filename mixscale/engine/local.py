"""The embedded engine: blocks held by this process, work on its threads."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mixscale.data.blocks import Block, Layout, block_rows, stretch_rows
from mixscale.data.disk import disk_has_room
from mixscale.data.scan import RowRange, plan_ranges, threaded_scheduler
from mixscale.engine.base import Engine, Result, Shards
from mixscale.engine.deferred import is_large
from mixscale.engine.holding import Encoder, Holding, encode_blocks
from mixscale.engine.job import Job
from mixscale.engine.memory import memory_limit, table_memory
from mixscale.engine.out_of_core import OutOfCoreShards, RereadShards
from mixscale.engine.threads import as_finished, parallel_map, thread_count
from mixscale.progress import stage

if TYPE_CHECKING:
    from mixscale.data.schema import Schema
    from mixscale.data.source import Source
    from mixscale.store.location import Location

_RUNS_PER_THREAD = 8
_LABEL_BYTES = 8  # a row's label in two fits
_BRIEFLY_HELD_BYTES = 1e9  # keeping a table saves one reading of it, which is not worth more memory


class LocalShards(Shards):
    """Blocks in this process's memory."""

    _holds_labels = True

    def __init__(
        self, blocks: list[Block], layout: Layout, ranges: list[RowRange] | None = None
    ) -> None:
        n_rows = blocks[-1].stop
        super().__init__(LocalEngine(), layout, n_rows, ranges or [RowRange(0, n_rows)])
        self._blocks = blocks

    @classmethod
    def of(cls, rows: Block, layout: Layout, whole: bool = False) -> "LocalShards":
        """Shards over encoded rows, cut exactly as a table of that size would be.

        `whole` keeps them in one block, which is quicker where one thread works on them alone.
        """
        size = rows.n_rows if whole else block_rows(rows.n_rows, layout.n_columns)
        return cls(rows._replace(start=0).split(size), layout)

    def _execute(self, job: Job, per_row: np.ndarray | None) -> list[list[Any]]:
        def run(blocks: list[Block]) -> list[Any]:
            rows = RowRange(blocks[0].start, blocks[-1].stop)
            own = None if per_row is None else per_row[rows.start : rows.stop]
            return job.run(rows, blocks, own)

        if len(self._blocks) == 1:
            return [run(self._blocks)]
        if job.consume is not None:
            return parallel_map(run, map(self._blocks_in, job.only or self.ranges))
        blocks = self._blocks
        if job.only is not None:
            blocks = [block for rows in job.only for block in self._blocks_in(rows)]
        step = -(-len(blocks) // (_RUNS_PER_THREAD * thread_count()))
        return parallel_map(run, [blocks[at : at + step] for at in range(0, len(blocks), step)])

    def _blocks_in(self, rows: RowRange) -> list[Block]:
        size = self._blocks[0].n_rows
        return self._blocks[rows.start // size : -(-rows.stop // size)]

    def _release(self) -> None:
        self._blocks = []


class LocalEngine(Engine):
    """Threads in this process."""

    @property
    def n_workers(self) -> int:
        return thread_count()

    def scheduler(
        self, source: "Source", writes_to: "Location | None" = None
    ) -> Callable[..., Any]:
        return threaded_scheduler(self.n_workers)

    def load(self, source: "Source", schema: "Schema", keep: bool = True) -> Shards:
        layout = schema.layout
        encode, ranges = self._plan(source, schema)
        n_bytes = source.n_rows * layout.row_bytes
        # A table that does not fit is spilled whole: the system's cache then keeps what it can.
        fits = keep and _held_bytes(source, layout) <= table_memory(memory_limit())
        spills = keep and not fits and disk_has_room(n_bytes)
        holding = Holding(encode, layout.row_bytes, np.inf if fits else 0, spills)
        with stage("encode", len(ranges), visible=keep) as advance:
            for _ in as_finished(holding.load, ranges):
                advance()
        if not fits:
            return OutOfCoreShards(self, holding, layout, ranges)
        shards = LocalShards([b for rows in ranges for b in holding.blocks(rows)], layout, ranges)
        shards._unseen = holding.unseen
        return shards

    def load_briefly(self, source: "Source", schema: "Schema") -> Shards:
        layout, limit = schema.layout, memory_limit()
        most = min(table_memory(None), _BRIEFLY_HELD_BYTES) if limit is None else limit
        # A sample by weight takes three passes of its own.
        may_reread = is_large(source.n_rows) and source.rereads_quickly and not layout.weighted
        if not may_reread or _held_bytes(source, layout) <= most:
            return self.load(source, schema)
        return RereadShards(self, source, schema, self._plan(source, schema)[1])

    def _plan(self, source: "Source", schema: "Schema") -> tuple[Encoder, list[RowRange]]:
        n_columns = schema.layout.n_columns
        size = block_rows(source.n_rows, n_columns)
        ranges = plan_ranges(source, size, self.n_workers, stretch_rows(size, n_columns))
        return partial(encode_blocks, source, schema, size), ranges

    def run(
        self, function: Callable[..., Result], tasks: Sequence[Any], *shared: Any
    ) -> Iterator[tuple[int, Result]]:
        return as_finished(lambda task: function(task, *shared), tasks)


def _held_bytes(source: "Source", layout: Layout) -> int:
    return source.n_rows * (layout.row_bytes + _LABEL_BYTES)
