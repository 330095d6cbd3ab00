"""Reading a source in parallel: row ranges as Dask tasks."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from mixscale.data.source import Source

Result = TypeVar("Result")
Scheduler = Callable[..., Any]

_RANGES_PER_WORKER = 4
_MAX_RANGE_BLOCKS = 32


class RowRange(NamedTuple):
    start: int
    stop: int


def plan_ranges(
    source: Source, block_rows: int, n_workers: int, least_rows: int = 0
) -> list[RowRange]:
    """Cut the table at block edges, just after the source's own boundaries where it has any.

    Ranges aim at no fewer than `least_rows`, which is a whole number of blocks.
    """
    n_blocks = -(-source.n_rows // block_rows)
    step = min(-(-n_blocks // (_RANGES_PER_WORKER * n_workers)), _MAX_RANGE_BLOCKS) * block_rows
    cuts = set(range(0, source.n_rows, max(step, least_rows)))
    if (boundaries := source.boundaries()) is not None:
        edges = sorted({0, *boundaries, source.n_rows})
        cuts = {-(-edges[bisect_left(edges, cut)] // block_rows) * block_rows for cut in cuts}
    starts = sorted(cut for cut in cuts if cut < source.n_rows)
    return [RowRange(*pair) for pair in pairwise([*starts, source.n_rows])]


def threaded_scheduler(n_threads: int) -> Scheduler:
    """Dask's scheduler for this machine's threads."""

    def schedule(graph: Any, keys: Any, **options: Any) -> Any:
        import dask.threaded

        if n_threads == 1:
            return dask.get(graph, keys, **options)
        return dask.threaded.get(graph, keys, num_workers=n_threads, **options)

    return schedule


def in_waves(scheduler: Scheduler, width: int) -> Scheduler:
    """A scheduler that gives another at most `width` of the independent tasks at a time."""

    def schedule(graph: Any, keys: Any, **options: Any) -> Any:
        from dask.optimization import cull

        tasks = dict(graph if isinstance(graph, Mapping) else graph.__dask_graph__())
        waves = (list(keys[at : at + width]) for at in range(0, len(keys), width))
        return [r for wave in waves for r in scheduler(cull(tasks, wave)[0], wave, **options)]

    return schedule


def run_tasks(
    function: Callable[[Any], Result], items: Sequence[Any], scheduler: Scheduler
) -> list[Result]:
    """`function` of each item, in order, on a Dask scheduler."""
    if len(items) == 1:
        return [function(items[0])]
    import dask

    # Bound in a partial, the arguments stay opaque: Dask neither hashes nor searches them.
    tasks = [dask.delayed(partial(function, item), pure=False)() for item in items]
    return list(dask.compute(*tasks, scheduler=scheduler))
