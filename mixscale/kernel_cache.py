"""Somewhere for Numba to keep compiled kernels, also in a read-only container.

Numba tries NUMBA_CACHE_DIR, the package's own folders and the user's cache folder. If it can write
in none, it refuses to define a kernel. This runs before any is defined, without importing Numba.
"""

import os
import stat
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

from mixscale.errors import MixscaleWarning

_VARIABLE = "NUMBA_CACHE_DIR"
_SHARED_MEMORY = "/dev/shm"  # writable in a container that has no volume at /tmp


def provide_kernel_cache() -> None:
    """Point Numba to a temporary folder if it has no other."""
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = [os.environ.get(_VARIABLE), Path(__file__).with_name("__pycache__"), f"{users}/numba"]
    if any(_can_write(folder) for folder in usual if folder):
        return
    if (folder := _private_folder()) is None:
        message = f"No folder can take compiled kernels. Set {_VARIABLE} to one that is writable."
        warnings.warn(message, MixscaleWarning, stacklevel=2)
        return
    os.environ[_VARIABLE] = folder
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()


def _can_write(folder: str | Path) -> bool:
    """Whether this folder, or the nearest one above it that exists, takes new files."""
    path = Path(folder).absolute()
    nearest = next(at for at in (path, *path.parents) if os.path.exists(at))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _private_folder() -> str | None:
    """The same folder for each of the user's runs, so that only the first compiles."""
    try:
        parent = tempfile.gettempdir()
    except OSError:
        parent = _SHARED_MEMORY
    if hasattr(os, "getuid"):
        folder = Path(parent, f"mixscale-kernels-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            # Numba runs what it finds there, so nobody else may have been able to put it there.
            is_closed = stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077
            if is_closed and found.st_uid == os.getuid():
                return str(folder)
    with suppress(OSError):
        return tempfile.mkdtemp(prefix="mixscale-kernels-", dir=parent)
    return None
