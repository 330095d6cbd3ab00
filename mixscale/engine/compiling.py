"""Noticing when Numba compiles, which a first run spends most of its time on."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    """Numba compiles under one lock, so events nest but never overlap."""

    def __init__(self, during: Callable[[], AbstractContextManager[Any]]) -> None:
        self._during = during
        self._open = ExitStack()
        self._depth = 0

    def on_start(self, started: Any) -> None:
        if not self._depth:
            self._open.enter_context(self._during())
        self._depth += 1

    def on_end(self, ended: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._open.close()


def watch_compiler(
    during: Callable[[], AbstractContextManager[Any]],
) -> AbstractContextManager[Any]:
    """While this is entered, every compilation runs inside a `during()`."""
    return event.install_listener("numba:compile", _Listener(during))
