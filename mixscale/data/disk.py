"""How much the temporary folder can take."""

import shutil
import tempfile
from functools import cache
from pathlib import Path

import psutil

_DISK_SHARE = 0.8  # of the free space, which leaves room for the labels and for other programs


def disk_has_room(n_bytes: float) -> bool:
    """Whether the temporary folder can take this much, and is not itself kept in memory."""
    folder = tempfile.gettempdir()
    return not _is_in_memory(folder) and n_bytes <= _DISK_SHARE * shutil.disk_usage(folder).free


@cache
def _is_in_memory(folder: str) -> bool:
    path = Path(folder).resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    innermost = max(mounts[::-1], key=lambda m: len(m.mountpoint), default=None)
    return innermost is not None and innermost.fstype in ("tmpfs", "ramfs")
