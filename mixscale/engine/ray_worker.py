"""The actor that holds blocks and runs tasks.

It has no state that it cannot rebuild: every call names the recipe for what it needs, so any actor
can take over from a lost one, load its blocks and answer the same call.
"""

import hashlib
import os
import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import ray

from mixscale.data.blocks import Block
from mixscale.data.disk import disk_has_room
from mixscale.data.scan import RowRange
from mixscale.engine import summation
from mixscale.engine.holding import Encoder, Holding
from mixscale.engine.memory import table_memory
from mixscale.errors import InputError

_INSTALL_ALIKE = (
    "Install the same mixscale on every node: `ray up` does so, but with --no-restart it updates "
    "the head alone."
)
_OTHER_CODE = f"A Ray worker has other mixscale code than this process. {_INSTALL_ALIKE}"
_STAY_LOCAL = "The local engine does without workers."


class Recipe(NamedTuple):
    """A call that a worker makes once, and whose result it keeps under `key`."""

    key: str
    reference: Any


def pack(value: Any) -> bytes:
    # Ray would hand arrays over read-only, and Numba would compile every kernel again for them.
    return cloudpickle.dumps(value)


def fetch(reply: Any) -> Any:
    """A worker's result. Bad input or a full disk is raised as it was, with no traceback."""
    try:
        value = pickle.loads(ray.get(reply))
    except ray.exceptions.RayActorError as error:
        if not error.actor_init_failed:
            raise
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"A Ray worker cannot start ({cause}). {_INSTALL_ALIKE}") from error
    if isinstance(value, InputError | OSError):
        raise value
    return value


def put_recipe(function: Callable[..., Any], *arguments: Any, stored: Any = None) -> Recipe:
    """Put a recipe in the object store, where it outlives any worker.

    `stored` is a last argument that holds references to that store, which Ray must see to count.
    """
    try:
        packed = pack((function, arguments))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"The work cannot be sent to Ray: {error}. {_STAY_LOCAL}") from error
    reference = ray.put((packed, () if stored is None else (stored,)))
    return Recipe(reference.hex(), reference)


@cache
def source_hash() -> str:
    """A hash of this package's code."""
    root = Path(__file__).parents[1]
    paths = sorted(root.rglob("*.py"), key=lambda path: path.relative_to(root).parts)
    code = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()


class Worker:
    """One core's worth of work."""

    n_on_node = 1
    """How many workers share this process's machine."""

    def __init__(self, driver_hash: str, n_on_node: int) -> None:
        os.environ["NUMBA_NUM_THREADS"] = "1"
        Worker.n_on_node = n_on_node
        self._has_same_code = driver_hash == source_hash()
        self._kept: dict[str, Any] = {}

    def call(self, recipe: Recipe, request: bytes) -> bytes:
        """`function(result of the recipe, *arguments)` for a packed (function, arguments)."""
        if not self._has_same_code:
            return pack(InputError(_OTHER_CODE))
        try:
            if recipe.key not in self._kept:
                packed, stored = ray.get(recipe.reference)
                build, ingredients = pickle.loads(packed)
                self._kept[recipe.key] = build(*ingredients, *stored)
            function, arguments = pickle.loads(request)
            return pack(function(self._kept[recipe.key], *arguments))
        except (InputError, OSError) as error:
            return pack(error)
        except ModuleNotFoundError as error:
            return pack(InputError(f"A Ray worker lacks the module {error.name!r}. {_STAY_LOCAL}"))

    def release(self, key: str) -> None:
        self._kept.pop(key, None)


def as_given(value: Any) -> Any:
    return value


class Share(NamedTuple):
    """What a worker is to expect of a table. `memory_limit` is the user's, for each machine."""

    n_rows: int
    row_bytes: int
    memory_limit: float | None
    keep: bool


def hold(share: Share, encode: Encoder) -> Holding:
    """Keep the share in memory if it fits in this worker's part of the machine's."""
    memory = table_memory(share.memory_limit) / Worker.n_on_node
    n_bytes = share.n_rows * share.row_bytes
    fits = share.keep and n_bytes <= memory
    spills = share.keep and disk_has_room(n_bytes * Worker.n_on_node)
    return Holding(encode, share.row_bytes, memory if fits else 0, spills)


def hold_stored(share: Share, stored: dict[RowRange, Any]) -> Holding:
    """Hold ranges that the driver has encoded and put in the object store."""
    return hold(share, partial(_stored_blocks, stored))


def _stored_blocks(
    stored: dict[RowRange, Any], rows: RowRange, unseen: Counter[str]
) -> Iterator[Block]:
    blocks, counts = pickle.loads(ray.get(stored[rows]))
    unseen.update(counts)
    yield from blocks


def load_ranges(holding: Holding, ranges: Sequence[RowRange]) -> tuple[list[None], Any]:
    for rows in ranges:
        holding.load(rows)
    return [None] * len(ranges), holding.unseen


def run_job(
    holding: Holding, packed: bytes, ranges: Sequence[RowRange], per_row: list[np.ndarray | None]
) -> tuple[list[list[Any]], Any]:
    """The results for each range, and the unseen levels of ranges that were read just now."""
    job = pickle.loads(packed)
    known = set(holding.unseen)
    pairs = zip(ranges, per_row, strict=True)
    results = (job.run(rows, holding.blocks(rows), own) for rows, own in pairs)
    if job.summed:  # the fewer subtotals travel, the less the driver has to add
        answers = [summation.merge(chain.from_iterable(results)), *([] for _ in ranges[1:])]
    else:
        answers = list(results)
    return answers, {rows: holding.unseen[rows] for rows in holding.unseen.keys() - known}


def run_task(work: tuple[Callable[..., Any], tuple[Any, ...]], task: Any) -> Any:
    function, shared = work
    return function(task, *shared)


def on_numbered(function: Callable[..., Any], numbered: tuple[int, Any], *shared: Any) -> Any:
    return function(numbered[1], *shared)
