"""The interface that methods are written against. An engine decides only where blocks live."""

import gc
import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, compress
from typing import TYPE_CHECKING, Any, Self, TypeVar
from weakref import WeakSet

import numpy as np

from mixscale.data.blocks import Block, Layout, block_rows, concatenate
from mixscale.data.scan import RowRange
from mixscale.engine import summation
from mixscale.engine.deferred import DeferredLabels, Labels, RowRule, is_large
from mixscale.engine.job import Job
from mixscale.engine.memory import require_memory
from mixscale.engine.seeds import stream

if TYPE_CHECKING:
    from mixscale.data.schema import Schema
    from mixscale.data.source import Source
    from mixscale.store.location import Location

Result = TypeVar("Result")

# How many ranges' results the driver holds at a time, of about two million rows each.
_STREAMED_RANGES = 4
_GATHERED_RANGES = 16


class Shards(ABC):
    """An encoded table, cut into blocks by row number and held by an engine.

    Functions given to `map` and `sum` are pure: they keep no state between calls, so a worker
    that is lost can be replaced. They are called as `function(block, *arguments)`, or as
    `function(block, per_row[block.start:block.stop], *arguments)` when `per_row` is given.

    Attributes
    ----------
    ranges : list of RowRange
        Runs of whole blocks that cover the table, each held in one place. No result may depend
        on them, as they follow the files and the workers.
    """

    _holds_labels = False
    """Whether the rows are in the driver's memory, so that their labels may as well be."""

    rereads = False
    """Whether every pass reads the files again. It then runs in this process."""

    def __init__(
        self, engine: "Engine", layout: Layout, n_rows: int, ranges: list[RowRange]
    ) -> None:
        self.engine = engine
        self.layout = layout
        self.n_rows = n_rows
        self.ranges = ranges
        self.block_rows = block_rows(n_rows, layout.n_columns)
        self._unseen: dict[RowRange, Counter[str]] = {}
        self._deferred: WeakSet[DeferredLabels] | None = None

    @abstractmethod
    def _execute(self, job: Job, per_row: np.ndarray | None) -> list[list[Any]]:
        """`job.run` on runs of consecutive blocks that cover its rows, in order."""

    @abstractmethod
    def _release(self) -> None:
        """Free the blocks."""

    def _in_turns(self) -> list[RowRange]:
        """The ranges, in an order in which neighbours can be worked on at the same time."""
        return self.ranges

    @property
    def unseen(self) -> Counter[str]:
        """For each column, how many of the cells read so far have a level unknown to the schema."""
        return sum(self._unseen.values(), Counter())

    @cached_property
    def _weight_sums(self) -> tuple[float, float]:
        return self.sum(_weight_sums) if self.layout.weighted else (self.n_rows, self.n_rows)

    @property
    def total_weight(self) -> float:
        """The sum of the row weights; without any, the number of rows."""
        return self._weight_sums[0]

    @property
    def effective_rows(self) -> float:
        """Kish's effective sample size: how many equal rows would be as precise as these."""
        total, squares = self._weight_sums
        return total * (total / squares) if total else 0.0

    def map(
        self, function: Callable[..., Result], *arguments: Any, per_row: Labels | None = None
    ) -> list[Result]:
        """The function's result for each block, in block order."""
        return self._run(Job(function, arguments, self.block_rows), per_row)

    def sum(
        self, function: Callable[..., Result], *arguments: Any, per_row: Labels | None = None
    ) -> Result:
        """The sum over blocks of a number, an array, or a (named) tuple of them."""
        job = Job(function, arguments, self.block_rows, summed=True)
        return summation.total(self._run(job, per_row))

    def stream(
        self, function: Callable[..., Result], *arguments: Any, per_row: Labels | None = None
    ) -> Iterator[Result]:
        """The results of `map`, of which the driver holds only a few ranges' worth at a time."""
        job = Job(function, arguments, self.block_rows)
        for _, results in self._in_batches(job, per_row, self.ranges, _STREAMED_RANGES):
            yield from results

    def map_ranges(
        self,
        consume: Callable[[RowRange, Iterator[Any]], Result],
        function: Callable[..., Any],
        *arguments: Any,
        per_row: Labels | None = None,
        on_workers: bool = True,
    ) -> list[Result]:
        """`consume(rows, the function's results for its blocks)` for each range.

        `consume` must take all the results, and may run twice. It runs where the blocks are, or on
        the driver if it needs files that the workers cannot see.
        """
        if on_workers:
            return self._run(Job(function, arguments, self.block_rows, consume=consume), per_row)
        gathered = self._gather(function, arguments, per_row)
        consumed = {rows: consume(rows, iter(results)) for rows, results in gathered}
        return [consumed[rows] for rows in self.ranges]

    def per_row(self, function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        """Join the function's arrays, which have one entry per row, on the driver."""
        if not is_large(self.n_rows):
            return np.concatenate(self.map(function, *arguments))
        joined = None
        for rows, parts in self._gather(function, arguments):
            if joined is None:
                joined = np.empty((self.n_rows, *parts[0].shape[1:]), parts[0].dtype)
            np.concatenate(parts, out=joined[rows.start : rows.stop])
        assert joined is not None
        return joined

    def labels(self, function: Callable[..., np.ndarray], *arguments: Any) -> Labels:
        """The int32 labels that the function gives each block: the way to make `Fit.labels`.

        They are an array, as from `per_row`, unless the table is very large and not in the
        driver's memory. They are then deferred: passed as `per_row`, they are computed where the
        blocks are.
        """
        if self._holds_labels or not is_large(self.n_rows):
            return self.per_row(function, *arguments)
        labels = DeferredLabels(self.n_rows, partial(self.stream, function, *arguments))
        labels.rule = RowRule(function, arguments)
        labels.pick = partial(self._pick, labels.rule)
        self._deferred = self._deferred or WeakSet()
        self._deferred.add(labels)
        return labels

    def renumbered(self, labels: np.ndarray, numbers: np.ndarray) -> Labels:
        """`numbers[labels]`; looked up on use, if the table is too large to keep."""
        return numbers[labels]

    def for_labels(self, labels: Labels) -> "Shards":
        """Shards for a pass that looks at these labels alone. Their blocks may have no columns."""
        return self

    def expect(self, rows: np.ndarray) -> None:
        """Say which rows `take` will be asked for, so that an earlier pass can gather them."""
        return

    def take(self, rows: np.ndarray) -> Block:
        """The rows with these numbers, in the order given, on the driver."""
        order = np.argsort(rows, kind="stable")
        wanted = np.asarray(rows, dtype=np.int64)[order]
        found = concatenate(self._run(self._job_on(wanted, take_sorted), None))
        return found.take(np.argsort(order))

    def sample_rows(self, size: int, seed: int) -> np.ndarray:
        """Sorted numbers of `size` rows drawn without replacement, or of all if there are fewer."""
        if size >= self.n_rows:
            return np.arange(self.n_rows)
        return np.sort(stream(seed, "sample").choice(self.n_rows, size, replace=False))

    def sample(self, size: int, seed: int) -> Block:
        """The rows of `sample_rows`, on the driver."""
        return self.collect() if size >= self.n_rows else self.take(self.sample_rows(size, seed))

    def collect(self) -> Block:
        """The whole table, on the driver."""
        require_memory(
            0 if self._holds_labels else 2 * self.n_rows * self.layout.row_bytes,
            f"Bringing all {self.n_rows:,} rows together, as this method does,",
            "Use a method that works on blocks, such as KAMILA, or fit a sample.",
        )
        blocks = self.map(_same)
        return blocks[0] if len(blocks) == 1 else concatenate(blocks)

    def fingerprint(self, schema: "Schema") -> str:
        """A hash of the clustered values, the same for any file format or layout."""
        scales = [(c.name, c.kind, c.center, c.scale, c.levels) for c in schema.used]
        return hashlib.sha256(b"".join([repr(scales).encode(), *self._digests()])).hexdigest()

    def close(self, keep_labels: bool = True) -> None:
        """Release the blocks, once any deferred labels that are still in use can do without."""
        try:
            if keep_labels and self._deferred:
                gc.collect()  # or a discarded fit could cost a pass
                for labels in list(self._deferred):
                    labels.detach(self._gather(_given_labels, (), labels))
        finally:
            self._deferred = None
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *details: object) -> None:
        self.close(keep_labels=failure is None)

    def _digests(self) -> list[bytes]:
        return self.map(digest)

    def _pick(self, rule: RowRule, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self._run(self._job_on(rows, partial(_labels_at, rule)), None))

    def _job_on(self, rows: np.ndarray, function: Callable[..., Any]) -> Job:
        """A job given sorted row numbers, which reads only the ranges that hold some of them."""
        if len(self.ranges) == 1:
            return Job(function, (rows,), self.block_rows)
        before = np.searchsorted(rows, self.ranges)
        only = list(compress(self.ranges, before[:, 0] < before[:, 1])) or self.ranges[:1]
        return Job(function, (rows,), self.block_rows, only=only)

    def _gather(
        self, function: Callable[..., Any], arguments: tuple, per_row: Labels | None = None
    ) -> Iterator[tuple[RowRange, list[Any]]]:
        """Each range with its blocks' results, in the order that keeps the most workers busy."""
        job = Job(function, arguments, self.block_rows)
        size = min(self.engine.n_workers, _GATHERED_RANGES)
        return self._in_batches(job, per_row, self._in_turns(), size)

    def _in_batches(
        self, job: Job, per_row: Labels | None, ranges: list[RowRange], size: int
    ) -> Iterator[tuple[RowRange, list[Any]]]:
        if isinstance(per_row, DeferredLabels) and per_row.rule is None:
            per_row = np.asarray(per_row)
        for at in range(0, len(ranges), size):
            only = ranges[at : at + size]
            results = self._run(job._replace(consume=_listed, only=only), per_row)
            yield from zip(only, results, strict=True)

    def _run(self, job: Job, per_row: Labels | None) -> list[Any]:
        if isinstance(per_row, DeferredLabels) and per_row.rule is not None:
            job, per_row = job._replace(function=partial(_given, per_row.rule, job.function)), None
        own = None if per_row is None else np.asarray(per_row)
        return list(chain.from_iterable(self._execute(job, own)))


class Engine(ABC):
    """Holds tables and runs independent tasks."""

    @property
    @abstractmethod
    def n_workers(self) -> int:
        """How many tasks run at once."""

    @abstractmethod
    def scheduler(
        self, source: "Source", writes_to: "Location | None" = None
    ) -> Callable[..., Any]:
        """The Dask scheduler on which to profile this source, or copy it into a folder."""

    @abstractmethod
    def load(self, source: "Source", schema: "Schema", keep: bool = True) -> Shards:
        """Encode a table and hold it until the shards are closed; or read it at every pass."""

    def load_briefly(self, source: "Source", schema: "Schema") -> Shards:
        """As `load`, for a sample and a pass or two: a very large table need not be held."""
        return self.load(source, schema)

    def workers_reach(self, source: "Source | None", folder: "Location | None" = None) -> bool:
        """Whether every worker can read this source, and write in this folder.

        If not, the driver must, and the user is told why.
        """
        return True

    def note_driver_work(self, does: str, cause: str) -> None:
        """On a cluster, have a command say: "The driver `does` itself, as `cause`."."""
        return

    @abstractmethod
    def run(
        self, function: Callable[..., Result], tasks: Sequence[Any], *shared: Any
    ) -> Iterator[tuple[int, Result]]:
        """Yield (position, `function(task, *shared)`) as tasks finish.

        `shared` travels once to each worker. A task may run twice if its worker is lost.
        """

    def map(
        self, function: Callable[..., Result], tasks: Sequence[Any], *shared: Any
    ) -> list[Result]:
        """The results of `run`, in task order."""
        results = dict(self.run(function, tasks, *shared))
        return [results[position] for position in range(len(tasks))]


def digest(block: Block) -> bytes:
    """A block's part of the fingerprint."""
    numeric = block.numeric
    if (gaps := np.isnan(numeric)).any():  # NaN has many bit patterns, which differ between formats
        numeric = np.where(gaps, np.float32(np.inf), numeric)
    hashed = hashlib.sha256(numeric.data)
    hashed.update(block.codes.data)
    if block.weights is not None:
        hashed.update(block.weights.data)
    return hashed.digest()


def _weight_sums(block: Block) -> tuple[float, float]:
    if block.weights is None:
        return block.n_rows, block.n_rows
    return float(block.weights.sum()), float(np.square(block.weights).sum())


def _same(block: Block) -> Block:
    return block


def _listed(rows: RowRange, results: Iterator[Any]) -> list[Any]:
    return list(results)


def _given_labels(block: Block, labels: np.ndarray) -> np.ndarray:
    return labels


def _given(rule: RowRule, function: Callable[..., Any], block: Block, *arguments: Any) -> Any:
    return function(block, rule(block), *arguments)


def _labels_at(rule: RowRule, block: Block, rows: np.ndarray) -> np.ndarray:
    first, last = np.searchsorted(rows, (block.start, block.stop))
    return rule(block)[rows[first:last] - block.start] if first < last else np.empty(0, np.int32)


def take_sorted(block: Block, rows: np.ndarray) -> Block:
    """Those of the table's sorted `rows` that lie in this block."""
    first, last = np.searchsorted(rows, (block.start, block.stop))
    return block.take(rows[first:last] - block.start)
