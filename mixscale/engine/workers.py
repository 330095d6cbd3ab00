"""How many workers a run may use or must wait for, and telling the user how many it has."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mixscale.errors import InputError

_VARIABLES = {"min": "MIXSCALE_MIN_WORKERS", "max": "MIXSCALE_MAX_WORKERS"}

_listener: ContextVar[tuple[Callable[[str], None], list[str]] | None] = ContextVar(
    "listener", default=None
)


def min_workers() -> int:
    """The number of Ray workers to wait for; 0 for none."""
    least, most = _limit("min") or 0, max_workers()
    if most is not None and least > most:
        raise InputError(f"--min-workers ({least}) is more than --max-workers ({most}).")
    return least


def max_workers() -> int | None:
    """The cap on threads or Ray workers, if there is one."""
    return _limit("max")


def _limit(end: str) -> int | None:
    if not (text := os.environ.get(_VARIABLES[end])):
        return None
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{_VARIABLES[end]} takes a positive whole number, not {text!r}.")
    return int(text)


@contextmanager
def limit_workers(least: int | None, most: int | None) -> Iterator[None]:
    """Set the limits that are not None while this is entered, as the variables would.

    The cap also holds for Arrow's threads, which parse text files.
    """
    import pyarrow as pa

    n_parsers = pa.cpu_count()
    pa.set_cpu_count(min(n_parsers, most or n_parsers))
    given = {_VARIABLES["min"]: least, _VARIABLES["max"]: most}
    before = {name: os.environ.get(name) for name in given}
    os.environ.update({name: str(count) for name, count in given.items() if count is not None})
    try:
        yield
    finally:
        pa.set_cpu_count(n_parsers)
        for name, text in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if text is None else {name: text})


@contextmanager
def watch_workers(say: Callable[[str], None]) -> Iterator[None]:
    """While this is entered, `say` gets a sentence whenever the workers in use change."""
    token = _listener.set((say, []))
    try:
        yield
    finally:
        _listener.reset(token)


def announce(sentence: str, only_first: bool = False) -> None:
    """Tell the watcher, unless this is what it heard last, or `only_first` and it has heard any."""
    if (listener := _listener.get()) is None:
        return
    say, said = listener
    if not said or not (only_first or said[-1] == sentence):
        said.append(sentence)
        say(sentence)


def announce_once(sentence: str) -> None:
    """Tell the watcher, unless it has heard this before."""
    if (listener := _listener.get()) is None:
        return
    say, said = listener
    if sentence not in said:
        said.insert(0, sentence)  # the last entry stays the one about the workers in use
        say(sentence)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
