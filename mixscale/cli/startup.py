"""Starting and ending quickly. For a small table, imports take longer than the fit."""

import atexit
import gc
import threading

_IMPORT_SECONDS = 3.0


def postpone_collection() -> None:
    """Spare the garbage collector the libraries' many objects, at the start and at exit."""
    gc.disable()
    timer = threading.Timer(_IMPORT_SECONDS, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)
