"""How often AutoCluster, given no settings, finds the right clusters and the right verdict.

Run it as `python -m benchmarks.quality [FOLDER] [--groups ...]`. The simulated groups need no
folder; "real" and "textbook" read the tables that docs/data.md lists. It prints Markdown tables.
"""

import argparse
import json
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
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
    ARTEFACTS,
    HARD,
    LATENT_CLASSES,
    WITH_CLUSTERS,
    WITHOUT_CLUSTERS,
    Design,
    cloud,
    frame_of,
    spheres,
)
from mixscale import AutoCluster, MixscaleWarning, compare, read_table
from mixscale.datasets import blobs, wide

_MILLION = 1_000_000
_SEEDS = range(3)
_VERDICTS = "none", "weak", "clear"

Rows = Iterator[tuple[Any, ...]]


class Labelled(NamedTuple):
    """A public table. `types` holds an estimator's `numeric`, `categorical` and `ordinal`."""

    frame: pd.DataFrame
    truth: np.ndarray
    n_classes: int
    types: dict[str, Any]


def planted(folder: Path) -> Rows:
    """The hard tables at 10,000 rows."""
    return _recovered(HARD, 10_000)


def awkward(folder: Path) -> Rows:
    """Clusters of other kinds at 5,000 rows."""
    return _recovered(WITH_CLUSTERS, 5_000)


def classes(folder: Path) -> Rows:
    """Latent classes that overlap: the fits of three that find their number."""
    sizes = 300, 1_000, 5_000
    yield "Table", *(f"{n:,} rows" for n in sizes), "Mean ARI"
    for name, design in LATENT_CLASSES.items():
        right, scores = Counter[int](), []
        for n_rows, seed in product(sizes, _SEEDS):
            frame, truth = design(default_rng([seed, n_rows]), n_rows)
            model = _fit(frame, seed)
            right[n_rows] += model.n_clusters_ == truth.max() + 1 and model.verdict_ != "none"
            scores.append(adjusted_rand_score(truth, model.labels_))
        yield name, *(right[n] for n in sizes), np.mean(scores)


def clouds(folder: Path) -> Rows:
    """Verdicts on tables without clusters, of 100 to 20,000 rows."""
    sizes = np.geomspace(100, 20_000, 10).astype(int).tolist()
    yield "Tables", *_VERDICTS
    for name, design in WITHOUT_CLUSTERS.items():
        yield name, *_verdicts(design(default_rng(seed), n) for seed, n in enumerate(sizes))
    shapes = enumerate(product((100, 200, 300), (12, 20, 40, 60), range(2)))
    narrow = (frame_of(cloud(default_rng(seed), n, p)) for seed, (n, p, _) in shapes)
    yield "100 to 300 rows of 12 to 60 correlated columns", *_verdicts(narrow)


def artefacts(folder: Path) -> Rows:
    """Verdicts on one cloud with an artefact, of 500 to 8,000 rows."""
    yield "Tables", *_VERDICTS
    for name, design in ARTEFACTS.items():
        yield name, *_verdicts(design(default_rng(seed), 500 << seed) for seed in range(5))


def real(folder: Path) -> Rows:
    """Public tables. Agreement is the ARI of a fit with one of a shuffled 90% and another seed."""
    tables: dict[str, Any] = {**labelled_tables(folder)}
    for path in sorted((folder / "data/unlabelled").glob("*.csv*")):
        tables[path.name] = Labelled(read_table(path), np.empty(0), 0, {})
    yield "Table", "k", "Verdict", "Stability", "Agreement", "ARI, no k", "ARI, true k"
    found = []
    for name, table in tables.items():
        found.append(_real(table))
        yield name, *found[-1].values()
    fits = pd.DataFrame(found)
    is_labelled = fits["free"].notna()
    parts = {
        "labelled": is_labelled,
        "unlabelled": ~is_labelled,
        "clear": fits["verdict"] == "clear",
    }
    for name, part in (parts | {"all": fits["k"] > 0}).items():
        own = fits[part]
        halves = f"2 in {(own['k'] == 2).sum()}"
        means = own[["stability", "agreement", "free", "given"]].mean()
        yield f"**{len(own)} {name}**", halves, f"{(own['verdict'] == 'clear').sum()} clear", *means


def _real(table: Labelled) -> dict[str, Any]:
    """One fit, and three of subsamples. ARI with the labels is over all four; with k, over two."""
    frame, types, n_rows = table.frame, table.types, len(table.frame)
    model = _fit(frame, **types)
    others = []
    for seed in range(1, 4):
        rows = default_rng(seed).permutation(n_rows)[: n_rows * 9 // 10]
        others.append(_fit(frame.iloc[rows], seed, **types).predict(frame))
    free = given = np.nan
    if table.n_classes:
        score = partial(adjusted_rand_score, table.truth)
        free = np.mean([score(labels) for labels in (model.labels_, *others)])
        fits = (_fit(frame, seed, n_clusters=table.n_classes, **types) for seed in range(2))
        given = np.mean([score(fit.labels_) for fit in fits])
    return {
        "k": model.n_clusters_,
        "verdict": model.verdict_,
        "stability": model.stability_.mean(),
        "agreement": np.mean([adjusted_rand_score(model.labels_, labels) for labels in others]),
        "free": free,
        "given": given,
    }


def textbook(folder: Path) -> Rows:
    """Tables with published fits."""
    published = {"carcinoma": 3, "values": 2, "gss82": 3, "cheating": 2}
    published |= dict.fromkeys(("diabetes", "thyroid", "iris"), 3)
    yield "Table", "Published k", "k", "ARI, no k", "ARI, true k"
    for name, count in published.items():
        frame = pd.read_csv(folder / f"data/textbook/{name}.csv")
        truth = frame.pop("label") if "label" in frame else None
        free = [_fit(frame, seed) for seed in _SEEDS]
        scores: list[Any] = ["", ""]
        if truth is not None:
            given = [_fit(frame, seed, n_clusters=count) for seed in _SEEDS]
            scores = [
                np.mean([adjusted_rand_score(truth, model.labels_) for model in models])
                for models in (free, given)
            ]
        yield name, count, ", ".join(str(model.n_clusters_) for model in free), *scores


def recommended(folder: Path) -> Rows:
    """What `compare` recommends on every fourth labelled table, beside AutoCluster alone."""
    yield "Table", "compare", "AutoCluster"
    scores = []
    for name, table in list(labelled_tables(folder).items())[::4]:
        models = (
            compare(table.frame, random_state=0, **table.types).model,
            _fit(table.frame, **table.types),
        )
        scores.append(
            [adjusted_rand_score(table.truth, model.labels_) for model in models if model]
        )
        yield name, *scores[-1]
    yield "**Mean**", *np.mean(scores, axis=0)


def times(folder: Path) -> Rows:
    """Fits from a DataFrame with no k, with kernels compiled. It needs an idle machine."""
    rng, million = default_rng(0), blobs(default_rng(0), _MILLION)
    skewed = frame_of(np.exp(cloud(rng, 5_000, 50)))
    tables: dict[str, Any] = {
        "wide, 5,000 rows": wide(rng, 5_000),
        "60 clusters, 5,000 rows of 50 columns": spheres(rng, 5_000, [1] * 60, 48),
        "a skewed cloud, 5,000 rows of 50 columns": (skewed, None),
        "blobs, a million rows": million,
        "wide, 500,000 rows": wide(rng, _MILLION // 2),
        "200 clusters, 200,000 rows of 40 columns": spheres(rng, 200_000, [1] * 200, 38, gap=8),
        "300 clusters, 200,000 rows of 12 columns": spheres(rng, 200_000, [1] * 300, 10, gap=6),
    }
    for frame, _ in list(tables.values())[:4]:
        _fit(frame[:1_000])
    unit = _timed(yardstick(million[0]))[1]
    yield "Table", "Seconds", "Y", "k", "ARI"
    for name, (frame, truth) in tables.items():
        model, seconds = _timed(partial(_fit, frame))
        score = "" if truth is None else adjusted_rand_score(truth, model.labels_)
        yield name, seconds, seconds / unit, model.n_clusters_, score


SIMULATED = {
    group.__name__: group for group in (planted, awkward, classes, clouds, artefacts, times)
}
GROUPS = SIMULATED | {group.__name__: group for group in (real, textbook, recommended)}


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


def _recovered(designs: Mapping[str, Design], n_rows: int) -> Rows:
    yield "Table", "Mean ARI", "Least ARI", "F of the smallest cluster", "k", "Verdicts"
    for name, design in designs.items():
        scores, smallest, counts, found = [], [], [], set()
        for seed in _SEEDS:
            frame, truth = design(default_rng(seed), n_rows)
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
    counts = Counter[str](_fit(frame, seed).verdict_ for seed, frame in enumerate(frames))
    return [counts[verdict] for verdict in _VERDICTS]


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def print_table(rows: Rows) -> None:
    for at, row in enumerate(rows):
        cells = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row]
        print("|", " | ".join(cells), "|", flush=True)
        if at == 0:
            print("|", " | ".join(["---"] * len(cells)), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--groups", nargs="+", choices=GROUPS)
    given = parser.parse_args()
    names = given.groups or list(GROUPS if given.folder else SIMULATED)
    if {*names} - {*SIMULATED} and not (given.folder and (given.folder / "data").is_dir()):
        parser.error("the real tables need a FOLDER that holds data/; see docs/data.md")
    warnings.simplefilter("ignore", MixscaleWarning)
    for name in names:
        print(f"\n{GROUPS[name].__doc__}\n")
        print_table(GROUPS[name](given.folder))


if __name__ == "__main__":
    main()
