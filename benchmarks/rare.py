"""Whether AutoCluster finds 300 rows among millions, and invents no segment in heavy tails.

Run it as `python -m benchmarks.rare --rows 100000000 --engines local ray`. The tables are written
as Parquet to a temporary folder, at about 40 bytes a row. It prints Markdown tables.
"""

import argparse
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng

from mixscale import AutoCluster, MixscaleWarning

N_RARE = 300
_PART_ROWS = 1_000_000
_N_NUMBERS = 8
_SHARES = 0.4, 0.3, 0.2, 0.1
_CENTRES = 3.5 * np.array(
    [
        [1, 1, 1, 1, 0, 0, -1, -1],
        [-1, -1, 1, 0, 1, -1, 0, 1],
        [0, 1, -1, -1, -1, 1, 0, 1],
        [1, -1, 0, -1, 1, 1, 1, -1],
    ]
)
# Each of its numbers is some cluster's mean, and it is ten deviations from the nearest cluster.
_RARE_CENTRE = 3.5 * np.array([-1, 0, -1, 1, 0, 1, 1, -1])

Noise = Callable[[Generator, tuple[int, int]], np.ndarray]


def _student(degrees: float) -> Noise:
    def noise(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
        return rng.normal(size=shape) * np.sqrt(degrees / rng.chisquare(degrees, (shape[0], 1)))

    return noise


def _contaminated(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.normal(size=shape) * np.where(rng.random((shape[0], 1)) < 0.002, 5, 1)


def _bent(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    noise, reach = rng.normal(size=shape), rng.exponential(0.4, shape[0])
    noise[:, :2] += np.c_[2 * reach, 0.5 * reach**2]
    return noise


HEAVY_TAILS: dict[str, Noise] = {
    "t(3) rows": _student(3),
    "t(5) rows": _student(5),
    "t(10) rows": _student(10),
    "t(3) cells": lambda rng, shape: 0.7 * rng.standard_t(3, shape),
    "Laplace": lambda rng, shape: rng.laplace(0, 0.7, shape),
    "log-normal": lambda rng, shape: rng.lognormal(0, 0.6, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "Pareto": lambda rng, shape: rng.normal(0, 0.7, shape) + rng.pareto(3, shape),
    "scattered outliers": _contaminated,
    "a bent tail": _bent,
}


def _normal(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def table(
    rng: Generator, n_rows: int, rare: np.ndarray, noise: Noise = _normal, spread: float = 0.7
) -> pd.DataFrame:
    """Four clusters in eight numbers and two categories, with the segment in the rows `rare`."""
    truth = rng.choice(len(_SHARES), n_rows, p=_SHARES)
    numbers = _CENTRES[truth] + noise(rng, (n_rows, _N_NUMBERS))
    numbers[rare] = _RARE_CENTRE + rng.normal(0, spread, (len(rare), _N_NUMBERS))
    frame = pd.DataFrame(numbers.astype(np.float32)).add_prefix("x")
    for name in ("c0", "c1"):
        codes = np.where(rng.random(n_rows) < 0.6, truth, rng.integers(4, size=n_rows))
        frame[name] = pd.Categorical.from_codes(codes, list("abcd"))
    return frame


def f_score(rare: np.ndarray, labels: np.ndarray) -> float:
    """Of the cluster that holds most of the rows `rare`."""
    hits = np.bincount(labels[rare])
    return 2 * hits.max() / (len(rare) + np.count_nonzero(labels == hits.argmax()))


def _write(folder: str, n_rows: int, rare: np.ndarray, noise: Noise) -> None:
    for start in range(0, n_rows, _PART_ROWS):
        size = min(_PART_ROWS, n_rows - start)
        own = rare[(rare >= start) & (rare < start + size)] - start
        part = table(default_rng([0, start]), size, own, noise)
        part.to_parquet(Path(folder, f"part-{start:012}.parquet"))


def planted(n_rows: int, engines: list[Literal["local", "ray"]]) -> None:
    rare = default_rng(0).choice(n_rows, N_RARE, replace=False)
    print("| Rows | Engine | k | F | Outliers | Checksum of the labels | Seconds |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        _write(folder, n_rows, rare, _normal)
        for engine in engines:
            start = time.perf_counter()
            model = AutoCluster(random_state=0, engine=engine).fit(folder)
            seconds, labels = time.perf_counter() - start, model.labels_
            print(
                f"| {n_rows:,} | {engine} | {model.n_clusters_} | {f_score(rare, labels):.3f} | "
                f"{model.n_outliers_} | {zlib.crc32(labels.data):08x} | {seconds:.1f} |",
                flush=True,
            )


def heavy_tails(n_rows: int) -> None:
    print("| Tails | k | Rare segments | Rows in the smallest cluster | Outliers |")
    print("| --- " * 5 + "|")
    for name, noise in HEAVY_TAILS.items():
        with tempfile.TemporaryDirectory() as folder:
            _write(folder, n_rows, np.empty(0, int), noise)
            model = AutoCluster(random_state=0).fit(folder)
        sizes = np.bincount(model.labels_)
        n_rare = np.count_nonzero(sizes < n_rows / 200)
        print(
            f"| {name} | {len(sizes)} | {n_rare} | {sizes.min():,} | {model.n_outliers_:,} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000, help="0 skips the planted segment")
    parser.add_argument("--tail-rows", type=int, default=10_000_000, help="0 skips the tails")
    parser.add_argument("--engines", nargs="+", choices=["local", "ray"], default=["local"])
    given = parser.parse_args()
    warnings.simplefilter("ignore", MixscaleWarning)
    if given.rows:
        planted(given.rows, given.engines)
    if given.tail_rows:
        print()
        heavy_tails(given.tail_rows)


if __name__ == "__main__":
    main()
