"""AutoCluster on curves, shells, blobs and noise, beside scikit-learn's HDBSCAN and Genie.

Run it as `python -m benchmarks.shapes`. Genie takes part if genieclust is installed; it is under
the AGPL, and so is no dependency. Scores are ARI over the rows that are not background. The peers
get the raw numbers. It prints Markdown tables.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import default_rng
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import KNeighborsClassifier

from benchmarks.quality import print_table
from benchmarks.shape_sets import CLUSTERED, HELD_OUT, UNCLUSTERED, draw, uneven_gaussians
from mixscale import AutoCluster, MixscaleWarning

_CLUSTER_SIZES = (5, 15, 30, 60)  # HDBSCAN's min_cluster_size; the first is its default

Rows = Iterator[tuple[Any, ...]]


def shapes(seeds: range) -> Rows:
    """Each design. HDBSCAN's noise goes to the nearest cluster, which raises its scores."""
    methods = ["No k", *(f"HDBSCAN {size}" for size in _CLUSTER_SIZES), "True k", "Genie"]
    yield "Design", "Rows", "Clusters", *methods
    scores = {}
    for design in CLUSTERED:
        tables = [draw(design, seed) for seed in seeds]
        scores[design] = np.mean(
            [_scores(*table, seed) for seed, table in zip(seeds, tables, strict=True)], axis=0
        )
        truth = tables[0][1]
        name = design.__name__ + " (held out)" * (design in HELD_OUT)
        yield name, len(truth), truth.max() + 1, *scores[design]
    tuned = [design for design in CLUSTERED if design not in HELD_OUT]
    for name, designs in {"tuned on": tuned, "held out": HELD_OUT, "all": CLUSTERED}.items():
        yield f"**{len(designs)} {name}**", "", "", *np.mean([scores[d] for d in designs], axis=0)


def gaussians(seeds: range) -> Rows:
    """Uneven normal clusters, 30 tables a seed, on which the graph should change nothing."""
    tables = [draw(uneven_gaussians, 1000 + at) for at in range(30 * len(seeds))]

    def means() -> np.ndarray:
        return np.mean([_own_scores(*table, 0) for table in tables], axis=0)

    yield "", "No k", "True k"
    yield "With the graph", *means()
    with patch("mixscale.methods.auto.shapes._usable_rows", return_value=None):
        yield "Without", *means()


def unclustered(seeds: range) -> Rows:
    """Verdicts on one shape of 150, 400, 1,000 and 3,000 rows."""
    yield "Design", "none", "weak", "clear"
    for name, design in UNCLUSTERED.items():
        counts = Counter(
            AutoCluster(random_state=seed).fit(design(default_rng([seed, n]), n)).verdict_
            for seed in seeds
            for n in (150, 400, 1000, 3000)
        )
        yield name, counts["none"], counts["weak"], counts["clear"]


def _scores(rows: np.ndarray, truth: np.ndarray, seed: int) -> list[float]:
    free, given = _own_scores(rows, truth, seed)
    by_density = [_ari(truth, _hdbscan(rows, size)) for size in _CLUSTER_SIZES]
    return [free, *by_density, given, _genie(rows, truth)]


def _own_scores(rows: np.ndarray, truth: np.ndarray, seed: int) -> list[float]:
    models = [AutoCluster(count, random_state=seed) for count in ("auto", int(truth.max()) + 1)]
    return [_ari(truth, model.fit_predict(rows)) for model in models]


def _hdbscan(rows: np.ndarray, cluster_size: int) -> np.ndarray:
    labels = HDBSCAN(cluster_size, copy=True).fit_predict(rows)
    if (is_noise := labels < 0).any() and not is_noise.all():
        nearest = KNeighborsClassifier(1).fit(rows[~is_noise], labels[~is_noise])
        labels[is_noise] = nearest.predict(rows[is_noise])
    return labels


def _genie(rows: np.ndarray, truth: np.ndarray) -> float:
    if find_spec("genieclust") is None:
        return np.nan
    from genieclust import Genie

    return _ari(truth, Genie(n_clusters=int(truth.max()) + 1).fit_predict(rows))


def _ari(truth: np.ndarray, labels: np.ndarray) -> float:
    return adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])


def main() -> None:
    groups = {group.__name__: group for group in (shapes, gaussians, unclustered)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=groups, default=list(groups))
    parser.add_argument("--seeds", type=int, default=1, help="how many; none was tuned on")
    given = parser.parse_args()
    warnings.simplefilter("ignore", MixscaleWarning)
    for name in given.groups:
        print(f"\n{groups[name].__doc__}\n")
        print_table(groups[name](range(200, 200 + given.seeds)))


if __name__ == "__main__":
    main()
