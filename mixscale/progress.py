"""Named stages of work. The library is silent; a caller may observe them to draw bars or time."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar

Advance = Callable[[], None]
Observer = Callable[[str, int | None], AbstractContextManager[Advance]]

_observers: ContextVar[tuple[Observer, ...]] = ContextVar("observers", default=())


@contextmanager
def stage(name: str, total: int | None = None, visible: bool = True) -> Iterator[Advance]:
    """Mark a stage of `total` steps; call the yielded function after each step."""
    with ExitStack() as stack:
        observers = _observers.get() if visible else ()
        listeners = [stack.enter_context(observer(name, total)) for observer in observers]

        def advance() -> None:
            for listener in listeners:
                listener()

        yield advance


def observe(observer: Observer) -> AbstractContextManager[None]:
    """Send this thread's stages to `observer` as well."""
    return _observed_by((*_observers.get(), observer))


def unobserved() -> AbstractContextManager[None]:
    """Hide the stages of inner fits, which would flood the display."""
    return _observed_by(())


@contextmanager
def _observed_by(observers: tuple[Observer, ...]) -> Iterator[None]:
    token = _observers.set(observers)
    try:
        yield
    finally:
        _observers.reset(token)
