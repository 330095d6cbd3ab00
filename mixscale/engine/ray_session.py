"""Starting or joining Ray."""

import logging
import os
import sys

from mixscale.engine.threads import thread_count
from mixscale.errors import InputError


def prefer_private_ray() -> None:
    """Make a Ray that this process starts listen on loopback only and report no usage."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    # Ray reads that variable once, on import.
    if constants := sys.modules.get("ray._private.ray_constants"):
        allowed = os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"].lower() in ("1", "true")
        vars(constants)["ENABLE_RAY_CLUSTER"] = allowed


def ensure_session(address: str | None) -> None:
    """Keep a session that exists; else join `address` or RAY_ADDRESS; else start a private Ray."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        return
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    if address == "local":
        prefer_private_ray()
    import ray

    quiet = {"log_to_driver": False, "logging_level": logging.ERROR}
    if address == "local":
        ray.init("local", num_cpus=thread_count(), include_dashboard=False, **quiet)
        return
    try:
        ray.init(address, **quiet)
    except (OSError, ValueError, ray.exceptions.RayError) as error:
        raise InputError(f"Cannot join a Ray cluster at {address!r}: {error}") from error
