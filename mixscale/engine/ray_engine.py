"""The cluster engine: one actor for each core, each keeping its own blocks."""

import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, ClassVar, NamedTuple

import ray

from mixscale.data.blocks import block_rows
from mixscale.data.scan import Scheduler, in_waves, threaded_scheduler
from mixscale.data.schema import Schema
from mixscale.data.source import Source
from mixscale.engine import ray_worker
from mixscale.engine.base import Engine, Result, Shards
from mixscale.engine.holding import encode_blocks
from mixscale.engine.memory import memory_limit
from mixscale.engine.ray_demand import Demand
from mixscale.engine.ray_pool import CRASH_MESSAGE, MAX_DEATHS, WORKER_LOSSES, Core, Pool
from mixscale.engine.ray_shards import RayShards, deal_rows
from mixscale.engine.ray_worker import Share, fetch, pack, put_recipe
from mixscale.engine.threads import thread_count
from mixscale.engine.workers import announce_once, counted, max_workers
from mixscale.errors import InputError, MixscaleWarning, as_written
from mixscale.progress import stage
from mixscale.store.location import Location, mark_fault, shared_mark
from mixscale.urls import redact

_REPORT_LAG_SECONDS = 3.0  # Ray reports a CPU as taken for a moment after its task has ended
_NODE_CHECK_SECONDS = 5.0


class Crash(NamedTuple):
    """In place of a result: the task lost every worker that it was given to."""

    message: str = CRASH_MESSAGE


class _Call(NamedTuple):
    task: Any
    core: Core
    n_deaths: int = 0


class RayEngine(Engine):
    """It lasts as long as the Ray session, so that later fits find their actors running."""

    _current: ClassVar["RayEngine | None"] = None

    def __init__(self, session: tuple[str, str]) -> None:
        self._session = session
        self._pool = Pool(driver_node=session[0])

    @classmethod
    def attach(cls) -> "RayEngine":
        """The engine of the running Ray session, once it has the workers asked for."""
        context = ray.get_runtime_context()
        session = (context.get_node_id(), context.get_job_id())
        if cls._current is None or cls._current._session != session:
            cls._current = cls(session)
        pool = cls._current._pool
        pool.wait_for_workers()
        pool.follow_nodes()
        for core in pool.cores:
            core.start()
        return cls._current

    @property
    def n_workers(self) -> int:
        return len(self._pool.cores)

    def scheduler(self, source: Source, writes_to: Location | None = None) -> Scheduler:
        here = threaded_scheduler(thread_count())
        if not self.workers_reach(source, writes_to):
            return here
        # Dask's tasks need a free CPU, and a long study holds claims on all of them.
        if ray.cluster_resources().get("CPU") and not _cpu_comes_free():
            self.note_driver_work(f"scans {source.name}", "other work holds all the cluster's CPUs")
            return here
        checked = {core.node for core in self._pool.cores}

        def schedule(graph: Any, keys: Any, **options: Any) -> Any:
            from ray.util.dask import ray_dask_get

            try:
                return ray_dask_get(graph, keys, **options)
            except ray.exceptions.RayTaskError as error:
                if {node["NodeID"] for node in ray.nodes() if node["Alive"]} - checked:
                    cause = "a task failed, perhaps on a new node that cannot see the files"
                    self.note_driver_work(f"scans {source.name}", cause)
                    return here(graph, keys, **options)
                if isinstance(error.cause, InputError):
                    raise error.cause from None
                raise

        return in_waves(schedule, self.n_workers) if max_workers() else schedule

    def workers_reach(self, source: Source | None, folder: Location | None = None) -> bool:
        if source is not None and not source.portable:
            cause = "workers can read only Parquet files; mixscale shard makes them"
            self.note_driver_work(f"reads {source.name}", cause)
            return False
        if source is not None and not self._every_node_can(
            f"reads all of {source.name}", _reading_fault, source
        ):
            return False
        if folder is None:
            return True
        with shared_mark(folder) as mark:
            return self._every_node_can("writes the result", mark_fault, mark)

    def note_driver_work(self, does: str, cause: str) -> None:
        announce_once(f"The driver {does} itself, as {cause}.")

    def load(self, source: Source, schema: Schema, keep: bool = True) -> Shards:
        self._pool.follow_nodes()  # profiling may have made the autoscaler add some
        layout = schema.layout
        encode = partial(encode_blocks, source, schema, block_rows(source.n_rows, layout.n_columns))
        with stage("encode", visible=keep):
            readable = self.workers_reach(source)
            holders = deal_rows(source, layout, self._pool.cores)
            n_each = source.n_rows // len(set(holders.values()))
            share = Share(n_each, layout.row_bytes, memory_limit(), keep)
            if readable:
                recipe = put_recipe(ray_worker.hold, share, encode)
            else:  # files that only the driver can see are read there, and sent out encoded
                stored = {}
                for rows in holders:
                    unseen: Counter[str] = Counter()
                    stored[rows] = ray.put(pack((list(encode(rows, unseen)), unseen)))
                recipe = put_recipe(ray_worker.hold_stored, share, stored=stored)
            shards = RayShards(self, self._pool, layout, recipe, holders)
            try:
                if keep:
                    shards.load()
            except BaseException:
                shards.close()
                raise
            return shards

    def run(
        self, function: Callable[..., Result], tasks: Sequence[Any], *shared: Any
    ) -> Iterator[tuple[int, Result]]:
        started = time.monotonic()
        n_done = 0

        def backlog() -> tuple[int, float]:
            seconds_each = (time.monotonic() - started) / max(n_done / self.n_workers, 1)
            return len(tasks) - n_done, (len(tasks) - n_done) * seconds_each

        attempts = self.attempt(
            partial(ray_worker.on_numbered, function), enumerate(tasks), shared, backlog
        )
        with closing(attempts):
            for (position, _), outcome in attempts:
                if isinstance(outcome, Crash):
                    raise ChildProcessError(outcome.message)
                n_done += 1
                yield position, outcome

    def attempt(
        self,
        function: Callable[..., Result],
        tasks: Iterator[Any],
        shared: tuple[Any, ...],
        backlog: Callable[[], tuple[int, float]],
    ) -> Generator[tuple[Any, Result | Crash], None, None]:
        """Yield (task, `function(task, *shared)`) as tasks finish, or (task, `Crash`).

        A task is drawn only when a worker is free for it. `backlog` tells how many tasks are
        left and how many seconds they would take one core, so that the cluster can grow.
        """
        recipe = put_recipe(ray_worker.as_given, (function, shared))
        running: dict[Any, _Call] = {}
        orphans: deque[_Call] = deque()  # their node was lost
        pool, demand = self._pool, Demand()
        next_check = time.monotonic() + _NODE_CHECK_SECONDS

        def send(call: _Call) -> None:
            call.core.n_users += 1
            running[call.core.call(recipe, pack((ray_worker.run_task, (call.task,))))] = call

        def feed_idle_cores() -> None:
            busy = {call.core for call in running.values()}
            idle = [core for core in pool.cores if core not in busy]
            while idle and orphans:
                send(orphans.popleft()._replace(core=idle.pop()))
            for core, task in zip(idle, tasks, strict=False):
                send(_Call(task, core))

        def collect(reply: Any) -> Iterator[tuple[Any, Result | Crash]]:
            task, core, n_deaths = call = running.pop(reply)
            core.n_users -= 1
            try:
                yield task, fetch(reply)
            except WORKER_LOSSES:
                if not pool.survives(core):
                    orphans.append(call)
                elif n_deaths + 1 < MAX_DEATHS:
                    send(_Call(task, core, n_deaths + 1))
                else:
                    yield task, Crash()

        try:
            feed_idle_cores()
            while running:
                ready, _ = ray.wait(list(running), timeout=_NODE_CHECK_SECONDS)
                finished = [outcome for reply in ready for outcome in collect(reply)]
                if time.monotonic() > next_check:
                    pool.follow_nodes()
                    demand.adjust(*backlog(), self.n_workers)
                    next_check = time.monotonic() + _NODE_CHECK_SECONDS
                feed_idle_cores()
                yield from finished
        finally:
            if ray.is_initialized():
                demand.withdraw()
                for call in running.values():  # or later work would wait behind these
                    call.core.n_users -= 1
                    call.core.stop()
                pool.release(recipe)

    def _every_node_can(self, does: str, fault: Callable[[Any], str | None], value: Any) -> bool:
        """Whether no node finds a `fault` in `value`. Otherwise warn of what the driver `does`."""
        recipe = put_recipe(ray_worker.as_given, value)
        one_per_node = {core.node: core for core in self._pool.cores}.values()
        replies = [(core, core.call(recipe, pack((fault, ())))) for core in one_per_node]
        answers = []
        for core, reply in replies:
            core.release(recipe)
            try:
                answers.append(fetch(reply))
            except WORKER_LOSSES:
                self._pool.survives(core)
        faults = list(filter(None, answers)) if answers else ["none answered"]
        if faults:
            warnings.warn(
                f"The driver {does} itself, which is slower, as {len(faults):,} of "
                f"{counted(len(replies), 'node')} cannot ({faults[0].rstrip('.')}). Workers need "
                "their own credentials for a bucket, or a disk that they share with the driver.",
                MixscaleWarning,
                stacklevel=1,  # so that Python shows it once, and not for every step
            )
        return not faults


def _reading_fault(source: Source) -> str | None:
    """Why this machine cannot read the source, if it cannot."""
    if source.reachable():
        return None
    try:
        next(source.scan(0, 1, source.schema.names[:1]))
    except Exception as error:  # each store has errors of its own, as for missing credentials
        return redact(as_written(error)).partition("\n")[0] or type(error).__name__
    return "its files are missing or differ there"


def _cpu_comes_free() -> bool:
    deadline = time.monotonic() + _REPORT_LAG_SECONDS
    while not (free := ray.available_resources().get("CPU")) and time.monotonic() < deadline:
        time.sleep(0.05)
    return bool(free)
