"""The cluster engine: one actor for each core, each keeping its own blocks."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mixscale.data.blocks import block_rows
from mixscale.data.encode import encode_rows
from mixscale.data.scan import RowRange, threaded_scheduler
from mixscale.data.schema import Schema
from mixscale.data.source import Source
from mixscale.engine import ray_worker
from mixscale.engine.base import Engine, Job, Result, Shards
from mixscale.engine.ray_worker import Parcel, Worker, make_parcel, pack, unpack
from mixscale.engine.threads import thread_count
from mixscale.errors import InputError
from mixscale.progress import stage

# Actors reserve no CPU. If they did, one whose node is lost could not restart on a full cluster,
# and Dask's tasks would wait for ever. A call may be retried without limit, as it must be while
# a dead node goes unnoticed; the limit on restarts ends a call that itself kills the actor.
# They do ask for a little memory: Ray places an actor that asks for nothing on a random node.
_Actor = ray.remote(num_cpus=0, memory=1 << 20, max_restarts=5, max_task_retries=-1)(Worker)

_NODE_CHECK_SECONDS = 5.0


class RayEngine(Engine):
    """A pool of actors that lasts as long as the Ray session, so later fits start at once."""

    _current: ClassVar["RayEngine | None"] = None

    def __init__(self, session: tuple[str, str]) -> None:
        self._session = session
        self._workers: list[Any] = []
        self._nodes: dict[str, list[Any]] = {}

    @classmethod
    def attach(cls) -> "RayEngine":
        """The engine of the running Ray session."""
        context = ray.get_runtime_context()
        session = (context.get_node_id(), context.get_job_id())
        if cls._current is None or cls._current._session != session:
            cls._current = cls(session)
        cls._current._follow_nodes()
        return cls._current

    @property
    def n_workers(self) -> int:
        return len(self._workers)

    def scheduler(self, source: Source) -> Callable[..., Any]:
        return (
            _dask_on_ray if self._workers_can_read(source) else threaded_scheduler(thread_count())
        )

    def load(self, source: Source, schema: Schema) -> Shards:
        size = block_rows(source.n_rows, schema.layout.n_columns)
        n_blocks = -(-source.n_rows // size)
        workers = self._workers[:n_blocks]
        cuts = [n_blocks * at // len(workers) * size for at in range(len(workers))]
        ranges = [RowRange(*pair) for pair in pairwise([*cuts, source.n_rows])]
        with stage("encode"):
            if self._workers_can_read(source):
                parcels = [make_parcel(encode_rows, source, schema, size, rows) for rows in ranges]
            else:
                encoded = (encode_rows(source, schema, size, rows) for rows in ranges)
                parcels = [make_parcel(ray_worker.as_given, part) for part in encoded]
            return RayShards(self, source, schema, list(zip(workers, parcels, ranges, strict=True)))

    def run(
        self, function: Callable[..., Result], tasks: Sequence[Any], *shared: Any
    ) -> Iterator[tuple[int, Result]]:
        parcel = make_parcel(ray_worker.as_given, (function, shared))
        waiting = deque(enumerate(tasks))
        running: dict[Any, tuple[int, Any]] = {}
        next_check = time.monotonic() + _NODE_CHECK_SECONDS

        def feed_idle_workers() -> None:
            busy = {worker for _, worker in running.values()}
            for worker in self._workers:
                if waiting and worker not in busy:
                    position, task = waiting.popleft()
                    request = pack((ray_worker.run_task, (task,)))
                    running[worker.call.remote(parcel, request)] = position, worker

        try:
            feed_idle_workers()
            while running:
                ready, _ = ray.wait(list(running), timeout=_NODE_CHECK_SECONDS)
                finished = [(running.pop(reply)[0], reply) for reply in ready]
                if time.monotonic() > next_check:
                    self._follow_nodes()
                    next_check = time.monotonic() + _NODE_CHECK_SECONDS
                feed_idle_workers()
                for position, reply in finished:
                    yield position, unpack(ray.get(reply))
        finally:
            if ray.is_initialized():
                for worker in self._workers:
                    worker.release.remote(parcel.key)

    def _follow_nodes(self) -> None:
        """Start actors on nodes that have joined, and give no new work to those of lost nodes."""
        cores = {
            node["NodeID"]: int(node["Resources"].get("CPU", 0))
            for node in ray.nodes()
            if node["Alive"]
        }
        if not any(cores.values()):  # a head with no cores, whose workers are yet to come
            cores[self._session[0]] = 1
        self._nodes = {
            node: self._nodes.get(node) or [_start_actor(node) for _ in range(count)]
            for node, count in cores.items()
            if count
        }
        self._workers = [worker for workers in self._nodes.values() for worker in workers]

    def _workers_can_read(self, source: Source) -> bool:
        """Files that only the driver can see are read there, and sent out encoded."""
        if not source.portable:
            return False
        parcel = make_parcel(ray_worker.as_given, source)
        scouts = [workers[0] for workers in self._nodes.values()]
        request = pack((ray_worker.is_reachable, ()))
        replies = [scout.call.remote(parcel, request) for scout in scouts]
        for scout in scouts:
            scout.release.remote(parcel.key)
        return all(map(unpack, ray.get(replies)))


class RayShards(Shards):
    """Blocks held by actors: (actor, its parcel, its rows) for each."""

    def __init__(
        self,
        engine: RayEngine,
        source: Source,
        schema: Schema,
        holdings: list[tuple[Any, Parcel, RowRange]],
    ) -> None:
        super().__init__(engine, schema.layout, source.n_rows)
        self._holdings = holdings
        try:
            counts = self._ask(lambda rows: (ray_worker.unseen_levels, ()))
        except BaseException:
            self.close()
            raise
        self.unseen = sum(counts, Counter())

    def _execute(self, job: Job, per_row: np.ndarray | None) -> list[list[Any]]:
        packed = pack(job)

        def request(rows: RowRange) -> tuple[Any, ...]:
            own = None if per_row is None else per_row[rows.start : rows.stop]
            return ray_worker.run_job, (packed, own)

        return self._ask(request)

    def _ask(self, request: Callable[[RowRange], tuple[Any, ...]]) -> list[Any]:
        replies = [
            worker.call.remote(parcel, pack(request(rows)))
            for worker, parcel, rows in self._holdings
        ]
        return [unpack(ray.get(reply)) for reply in replies]

    def close(self) -> None:
        if ray.is_initialized():
            for worker, parcel, _ in self._holdings:
                worker.release.remote(parcel.key)
        self._holdings = []


def _start_actor(node: str) -> Any:
    placement = NodeAffinitySchedulingStrategy(node, soft=True)
    return _Actor.options(scheduling_strategy=placement).remote()


def _dask_on_ray(graph: Any, keys: Any, **options: Any) -> Any:
    from ray.util.dask import ray_dask_get

    try:
        return ray_dask_get(graph, keys, **options)
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise error.cause from None
        raise
