"""How often AutoCluster, given no settings, finds the right clusters and the right verdict.

Run it as `python -m benchmarks.quality FOLDER`. The folder holds hard_tables.py, cases/ and
data/labelled/; the groups "shapes" and "clouds" need none of them. It prints Markdown tables.
"""

import argparse
import json
import runpy
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import default_rng
from sklearn.metrics import adjusted_rand_score

from benchmarks.peers import yardstick
from benchmarks.quality_tables import (
    WITH_CLUSTERS,
    WITHOUT_CLUSTERS,
    Planted,
    cloud,
    frame_of,
    spheres,
)
from mixscale import AutoCluster, MixscaleWarning
from mixscale.studies.designs.blobs import blobs

_HARD = "plain uneven tiny fifty correlated money typos noise_columns wide".split()  # noqa: SIM905
_ROWS, _MILLION = 10_000, 1_000_000
_SEEDS = range(5)

Rows = Iterator[tuple[Any, ...]]


class Labelled(NamedTuple):
    """A public table. `types` holds an estimator's `numeric`, `categorical` and `ordinal`."""

    frame: pd.DataFrame
    truth: np.ndarray
    n_classes: int
    types: dict[str, Any]


def planted(folder: Path) -> Rows:
    """The hard tables at 10,000 rows, over five seeds."""
    make = hard_tables(folder)
    return _recovered((name, partial(make, name, _ROWS)) for name in _HARD)


def large(folder: Path) -> Rows:
    """Two of the hard tables at a million rows, over five seeds."""
    make = hard_tables(folder)
    return _recovered((name, partial(make, name, _MILLION)) for name in ("wide", "tiny"))


def shapes(folder: Path) -> Rows:
    """Clusters of other kinds at 5,000 rows, over five seeds."""

    def make(name: str, seed: int) -> Planted:
        return WITH_CLUSTERS[name](default_rng(seed), 5_000)

    return _recovered((name, partial(make, name)) for name in WITH_CLUSTERS)


def verdicts(folder: Path) -> Rows:
    """Verdicts on tables of 100 to 100,000 rows."""
    make, sizes = hard_tables(folder), np.geomspace(100, 100_000, 100).astype(int).tolist()

    def without_clusters(seed: int, n_rows: int) -> pd.DataFrame:
        if seed % 3 == 2:
            return WITHOUT_CLUSTERS["skewed cloud"](default_rng(seed), n_rows)
        return make(("independent", "one_cloud")[seed % 3], n_rows, seed)[0]

    yield "Tables", "none", "weak", "clear"
    yield "no clusters", *_verdicts(without_clusters(*pair) for pair in enumerate(sizes))
    yield "plain", *_verdicts(make("plain", n_rows, seed)[0] for seed, n_rows in enumerate(sizes))


def clouds(folder: Path) -> Rows:
    """Verdicts on other tables without clusters, of 100 to 20,000 rows."""
    sizes = np.geomspace(100, 20_000, 20).astype(int).tolist()
    yield "Tables", "none", "weak", "clear"
    for name, design in WITHOUT_CLUSTERS.items():
        yield name, *_verdicts(design(default_rng(seed), n) for seed, n in enumerate(sizes))
    shapes = enumerate(product((100, 200, 300), (12, 20, 40, 60), range(5)))
    wide = (frame_of(cloud(default_rng(seed), n, p)) for seed, (n, p, _) in shapes)
    yield "100 to 300 rows of 12 to 60 correlated columns", *_verdicts(wide)


def labelled(folder: Path) -> Rows:
    """Mean ARI on public tables, over three seeds. Every third by name had no part in tuning."""
    tables = labelled_tables(folder)
    names = list(tables)
    yield "Tables", "Column types", "True k", "No k", "No k, by seed", "none / weak / clear"
    for declared in (True, False):
        results = {name: _labelled(tables[name], declared) for name in names}
        parts = {"tuned on": {*names} - {*names[2::3]}, "held out": names[2::3], "all": names}
        for part, own in parts.items():
            given, free, found = zip(*(row for name in own for row in results[name]), strict=True)
            counts = " / ".join(str(found.count(word)) for word in ("none", "weak", "clear"))
            types = "declared" if declared else "inferred"
            seeds = ", ".join(f"{mean:.3f}" for mean in np.reshape(free, (len(own), -1)).mean(0))
            yield f"{len(own)} {part}", types, np.mean(given), np.mean(free), seeds, counts


def cases(folder: Path) -> Rows:
    """Three clusters beside an unrelated column, and beside columns that repeat each other."""
    yield "File", "k", "ARI", "Verdict", "Left out"
    for name in ("coin_flip", "nested_places"):
        frame = pd.read_csv(folder / f"cases/{name}.csv")
        truth = frame.pop("truth")
        model = _fit(frame)
        score = adjusted_rand_score(truth, model.labels_)
        yield name, model.n_clusters_, score, model.verdict_, ", ".join(model.left_out_)


def times(folder: Path) -> Rows:
    """Fits from a DataFrame with no k, with kernels compiled. It needs an idle machine."""
    make, million = hard_tables(folder), blobs(default_rng(0), _MILLION)[0]
    tables = {
        "wide, 5,000 rows": make("wide", 5_000, 0)[0],
        "60 clusters, 5,000 rows of 50 columns": spheres(default_rng(0), 5_000, [1] * 60, 48)[0],
        "a skewed cloud, 5,000 rows of 50 columns": np.exp(
            default_rng(0).normal(size=(5_000, 50)) + default_rng(1).normal(size=(5_000, 1))
        ),
        "blobs, a million rows": million,
        "wide, 500,000 rows": make("wide", _MILLION // 2, 0)[0],
    }
    _fit(million[:1_000])
    unit = _seconds(yardstick(million))
    yield "Table", "Seconds", "Y"
    for name, frame in tables.items():
        yield name, (seconds := _seconds(partial(_fit, frame))), seconds / unit


GROUPS = {g.__name__: g for g in (planted, large, shapes, verdicts, clouds, labelled, cases, times)}


def hard_tables(folder: Path) -> Callable[[str, int, int], Planted]:
    return runpy.run_path(str(folder / "hard_tables.py"))["make"]


def labelled_tables(folder: Path) -> dict[str, Labelled]:
    """The tables of data/labelled, in the order of their names."""
    folder, tables = folder / "data/labelled", {}
    for name, about in sorted(json.loads((folder / "tables.json").read_text()).items()):
        frame = pd.read_csv(folder / f"{name}.csv.gz", keep_default_na=False, na_values=[""])
        truth = pd.factorize(frame.pop(about["label"]))[0]
        types = {kind: about[kind] for kind in ("numeric", "categorical", "ordinal")}
        tables[name] = Labelled(frame, truth, about["n_classes"], types)
    return tables


def _fit(frame: Any, seed: int = 0, **parameters: Any) -> AutoCluster:
    return AutoCluster(random_state=seed, **parameters).fit(frame)


def _recovered(designs: Iterable[tuple[str, Callable[[int], Planted]]]) -> Rows:
    yield "Table", "Mean ARI", "Least ARI", "F of the smallest cluster", "k", "Verdicts"
    for name, make in designs:
        scores, smallest, counts, found = [], [], [], set()
        for seed in _SEEDS:
            frame, truth = make(seed)
            model = _fit(frame, seed)
            scores.append(adjusted_rand_score(truth, model.labels_))
            smallest.append(f_of_smallest(truth, model.labels_))
            counts.append(str(model.n_clusters_))
            found.add(model.verdict_)
        words = ", ".join(counts), ", ".join(sorted(found))
        yield name, np.mean(scores), min(scores), np.mean(smallest), *words


def f_of_smallest(truth: np.ndarray, labels: np.ndarray) -> float:
    """The F-score of the cluster that best matches the smallest true one."""
    members, sizes = truth == np.bincount(truth).argmin(), np.bincount(labels)
    return float((2 * np.bincount(labels, members) / (sizes + members.sum())).max())


def _verdicts(frames: Iterable[pd.DataFrame]) -> list[int]:
    counts = Counter(_fit(frame, seed).verdict_ for seed, frame in enumerate(frames))
    return [counts["none"], counts["weak"], counts["clear"]]


def _labelled(table: Labelled, declared: bool) -> list[tuple]:
    """For each seed: ARI at the true k, ARI with no k, and the verdict with no k."""
    frame, truth, types = table.frame, table.truth, table.types if declared else {}
    results = []
    for seed in range(3):
        models = [_fit(frame, seed, n_clusters=k, **types) for k in (table.n_classes, "auto")]
        given, free = (adjusted_rand_score(truth, model.labels_) for model in models)
        results.append((given, free, models[1].verdict_))
    return results


def _seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    given = parser.parse_args()
    if {*given.groups} - {"shapes", "clouds"} and not (given.folder / "hard_tables.py").is_file():
        parser.error(f"{given.folder} has no hard_tables.py")
    warnings.simplefilter("ignore", MixscaleWarning)
    for name in given.groups:
        print(f"\n{GROUPS[name].__doc__}\n")
        for at, row in enumerate(GROUPS[name](given.folder)):
            cells = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row]
            print("|", " | ".join(cells), "|", flush=True)
            if at == 0:
                print("|", " | ".join(["---"] * len(cells)), "|")


if __name__ == "__main__":
    main()
