"""Stopping a fit that runs too long, without losing the process or its compiled kernels."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

_PREPARING = ("importlib._bootstrap", "numba.core.dispatcher")


class OutOfTime(BaseException):
    """Not an Exception, so that a method's own `except Exception` lets it through."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Raise `OutOfTime` if the block takes longer, as soon as Python's interpreter has control.

    Only the main thread of a POSIX process can be interrupted. Elsewhere the block runs to its end
    and then raises.
    """
    if seconds is None:
        yield
    elif hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread():
        with _alarm(seconds):
            yield
    else:
        started = time.monotonic()
        yield
        if time.monotonic() - started > seconds:
            raise OutOfTime


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    expired = False

    def ring(number: int, frame: FrameType | None) -> None:
        nonlocal expired
        # An import or a compilation is no part of the fit, and would be left half done.
        if not any(at.f_globals.get("__name__") in _PREPARING for at, _ in walk_stack(frame)):
            expired = True
            raise OutOfTime

    handler = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
    try:
        yield
    except Exception:
        if not expired:  # native code may turn the interruption into an error of its own
            raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, *timer)
    if expired:
        raise OutOfTime
