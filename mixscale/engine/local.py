"""The embedded engine: blocks in this process's memory, work on its threads."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mixscale.data.blocks import Block, Layout, block_rows
from mixscale.engine.base import Engine, Job, Result, Shards
from mixscale.engine.memory import require_memory
from mixscale.engine.threads import as_finished, parallel_map, thread_count
from mixscale.progress import stage

if TYPE_CHECKING:
    from mixscale.data.schema import Schema
    from mixscale.data.source import Source

_RUNS_PER_THREAD = 8


class LocalShards(Shards):
    """Blocks held by this process."""

    def __init__(self, blocks: list[Block], layout: Layout) -> None:
        super().__init__(LocalEngine(), layout, blocks[-1].stop)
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
            own = None if per_row is None else per_row[blocks[0].start : blocks[-1].stop]
            return job.run(blocks, own)

        if len(self._blocks) == 1:
            return [run(self._blocks)]
        step = -(-len(self._blocks) // (_RUNS_PER_THREAD * thread_count()))
        runs = [self._blocks[at : at + step] for at in range(0, len(self._blocks), step)]
        return parallel_map(run, runs)

    def close(self) -> None:
        self._blocks = []


class LocalEngine(Engine):
    """Threads in this process."""

    @property
    def n_workers(self) -> int:
        return thread_count()

    def scheduler(self, source: "Source", writes_to: Path | None = None) -> Callable[..., Any]:
        from mixscale.data.scan import threaded_scheduler

        return threaded_scheduler(self.n_workers)

    def load(self, source: "Source", schema: "Schema") -> Shards:
        from mixscale.data.encode import encode_rows
        from mixscale.data.scan import plan_ranges

        layout = schema.layout
        require_memory(
            source.n_rows * (layout.row_bytes + 8),
            f"Holding the {source.n_rows:,} rows of {source.name}",
            "Use engine='ray' on a cluster, or fit a sample.",
        )
        size = block_rows(source.n_rows, layout.n_columns)
        ranges = plan_ranges(source, size, self.n_workers)
        blocks: list[Block] = []
        unseen: Counter[str] = Counter()
        with stage("encode", len(ranges)) as advance:
            for _, part in as_finished(partial(encode_rows, source, schema, size), ranges):
                blocks += part.blocks
                unseen += part.unseen
                advance()
        shards = LocalShards(sorted(blocks, key=lambda block: block.start), layout)
        shards.unseen = unseen
        return shards

    def run(
        self, function: Callable[..., Result], tasks: Sequence[Any], *shared: Any
    ) -> Iterator[tuple[int, Result]]:
        return as_finished(lambda task: function(task, *shared), tasks)
