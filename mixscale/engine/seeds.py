"""Random streams keyed by purpose, so that no result depends on who draws first."""

import zlib

import numpy as np


def stream(seed: int, *keys: int | str) -> np.random.Generator:
    """The generator for (seed, keys), for example `stream(seed, "start", 3)`."""
    spawn_key = [zlib.crc32(key.encode()) if isinstance(key, str) else int(key) for key in keys]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))


def derive_seed(seed: int, *keys: int | str) -> int:
    """A seed for an inner fit, small enough for scikit-learn."""
    return int(stream(seed, *keys).integers(2**31))
