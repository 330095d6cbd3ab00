"""Refusing, at the start, work that cannot fit in this machine's memory."""

from pathlib import Path

import psutil

from mixscale.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_NEGLIGIBLE_BYTES = 1 << 26


def available_memory() -> int:
    """Bytes that this process can still take, within a container's limit if there is one."""
    available = psutil.virtual_memory().available
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit) - psutil.Process().memory_info().rss)
    return max(available, 0)


def require_memory(n_bytes: float, work: str, advice: str) -> None:
    """Raise an `InputError` with the estimate if `work` needs more memory than there is."""
    if n_bytes > _NEGLIGIBLE_BYTES and n_bytes > (available := available_memory()):
        raise InputError(
            f"{work} needs about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available. {advice}"
        )
