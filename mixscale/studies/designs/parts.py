"""Pieces that the generators share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixscale.errors import InputError


def classes(rng: np.random.Generator, n_rows: int, shares: Sequence[float]) -> np.ndarray:
    """Each row's class, in random order, with sizes as near to `shares` as whole rows allow."""
    edges = np.cumsum(shares) / np.sum(shares)
    return rng.permutation(np.searchsorted(edges, (np.arange(n_rows) + 0.5) / n_rows))


def favouring(own: np.ndarray, n_levels: int, probability: float) -> np.ndarray:
    """Level probabilities of shape (len(own), n_levels): one level's given, the rest equal."""
    if not 0 <= probability <= 1:
        raise InputError(f"A level's probability lies between 0 and 1, not at {probability}.")
    others = (1 - probability) / (n_levels - 1)
    return np.where(np.arange(n_levels) == np.asarray(own)[:, None], probability, others)


def draw_levels(
    rng: np.random.Generator, truth: np.ndarray, probabilities: np.ndarray
) -> pd.Categorical:
    """A categorical column, from level probabilities of shape (n_classes, n_levels)."""
    draws = rng.random(len(truth))
    codes = np.empty(len(truth), np.int16)
    for group, edges in enumerate(np.cumsum(probabilities, axis=1)):
        codes[truth == group] = np.searchsorted(edges[:-1], draws[truth == group], side="right")
    return as_levels(codes, probabilities.shape[1])


def as_levels(codes: np.ndarray, n_levels: int, ordered: bool = False) -> pd.Categorical:
    names = [f"L{level + 1}" for level in range(n_levels)]
    return pd.Categorical.from_codes(codes, names, ordered=ordered)


def moons(rng: np.random.Generator, truth: np.ndarray, noise: float) -> list[np.ndarray]:
    """Two interlocking half circles of radius 1, with normal noise of this deviation."""
    angles = rng.uniform(0, np.pi, len(truth))
    flip = 1 - 2 * truth
    points = truth + flip * np.cos(angles), 0.5 * truth + flip * np.sin(angles)
    return [coordinate + rng.normal(0, noise, len(truth)) for coordinate in points]


def named(prefix: str, columns: Sequence[object]) -> dict[str, object]:
    return {f"{prefix}{number}": column for number, column in enumerate(columns, 1)}


def table(numeric: Sequence[object], categorical: Sequence[object]) -> pd.DataFrame:
    """Columns x1, x2, ... and c1, c2, ..."""
    return pd.DataFrame(named("x", numeric) | named("c", categorical))
