"""The studies of Zhang (2024), who introduced sparse mixed convex clustering."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from mixscale.studies.designs.sample import Sample
from mixscale.studies.study import Design, Method, Published, Study

_WIDTHS = (20, 100, 500, 1000)
_SPHERICAL = Design("p={n_columns}", "sparse-spherical", grid={"n_columns": _WIDTHS})
_SPARSE_MCC = Method("SparseMCC", "sparse-mcc")
# Zhang's s, and the low end of the advised ridge. Its r of 5 to 15 holds our default of 10.
# Zhang's distance is a weighted sum over the columns and ours a mean, so phi = 2 is multiplied by
# the sum of the selected weights, which is s for each of the two types.
_ALGORITHM_3 = {
    "selection": "alternating",
    "sparsity": 2,
    "ridge": 1,
    "reassign": False,
    "phi": 8,
    "wild_cells": "keep",
}
_AS_PUBLISHED = Method("SparseMCC, as published", "sparse-mcc", params=_ALGORITHM_3)
_RIVALS = [
    Method("k-prototypes", "kprototypes"),
    Method("KAMILA", "kamila"),
    Method("sparse k-means", "sparse-kmeans"),
    Method("HAC", "gower-hierarchical"),
]
_WARD = "HAC has Ward's linkage, where Zhang (2024) reports whichever linkage scored best."


def _informative_share(model: Any, sample: Sample) -> float | None:
    if not hasattr(model, "selected_features_"):
        return None
    return float(np.mean([not name.startswith("noise") for name in model.selected_features_]))


def _edges_within_classes(model: Any, sample: Sample) -> float | None:
    if not hasattr(model, "graph_"):
        return None
    heads, tails = model.graph_.nonzero()
    return float(np.mean(sample.truth[heads] == sample.truth[tails]))


def _reaches_090(model: Any, sample: Sample) -> float:
    return float(adjusted_rand_score(sample.truth, model.labels_) >= 0.9)


def _golub(rng: np.random.Generator, table: pd.DataFrame, logs: bool = False) -> Sample:
    """With `logs`, the customary preparation of these arrays: clip, drop flat probes, take logs."""
    values = table.drop(columns="patient").select_dtypes("number").astype(float)
    if logs:
        values = values.clip(100, 16_000)
        low, high = values.min(), values.max()
        values = np.log10(values.loc[:, (high > 5 * low) & (high > low + 500)])
    frame = values if logs else values.join(table[values.columns + "_call"])
    return Sample(frame, table["cancer"].to_numpy())


def _by_method(*figures: Any) -> dict[str, Any]:
    names = [method.name for method in (_SPARSE_MCC, *_RIVALS)]
    pairs = (*zip(names, figures, strict=True), (_AS_PUBLISHED.name, figures[0]))
    return {name: figure for name, figure in pairs if figure is not None}


_ROOT_REPS = 20**0.5
_TABLE_1 = {
    "p=20": (
        (0.940, 0.066 / _ROOT_REPS),
        (0.915, 0.05),
        (0.990, 0.006),
        (0.987, 0.006),
        (0.933, 0.011),
    ),
    "p=100": (
        (0.837, 0.205 / _ROOT_REPS),
        (0.317, 0.036),
        (0.474, 0.038),
        (0.840, 0.053),
        (0.723, 0.025),
    ),
    "p=500": (
        (0.714, 0.232 / _ROOT_REPS),
        (0.0, 0.004),
        (0.0, 0.0),
        (-0.004, 0.005),
        (0.011, 0.006),
    ),
    "p=1000": (
        (0.786, 0.168 / _ROOT_REPS),
        (-0.001, 0.005),
        (0.0, 0.0),
        (-0.007, 0.003),
        (0.005, 0.006),
    ),
}

SPHERICAL = Study(
    "sparse-spherical",
    [_SPHERICAL],
    [
        _SPARSE_MCC,
        _AS_PUBLISHED,
        *_RIVALS,
        *(Method(f"{m.name}, one start", m.estimator, params={"n_init": 1}) for m in _RIVALS[:2]),
    ],
    title="Three clusters in 20 columns, among up to 980 of noise",
    notes=(
        f"Tables have 60 rows. {_WARD} Zhang's standard errors for SparseMCC are too "
        "large for a mean of 20, so they are read as standard deviations."
    ),
    measures={"informative_share": _informative_share},
    metrics=["ari", "error_rate"],
    published=[Published("table 1", {p: _by_method(*row) for p, row in _TABLE_1.items()})],
    published_reps=20,
)

MOONS = Study(
    "sparse-moons",
    [
        Design("15% noise", "half-moons"),
        Design("8% noise", "half-moons", params={"n_rows": 400, "noise": 0.08, "agreement": None}),
    ],
    [
        _SPARSE_MCC,
        Method("SparseMCC K={n_neighbors}", "sparse-mcc", grid={"n_neighbors": [3, 5, 10]}),
        # Zhang's distance is a sum over the columns and ours a mean, so phi is 2 for each column.
        Method("SparseMCC phi=6", "sparse-mcc", params={"phi": 6}),
        Method(
            _AS_PUBLISHED.name,
            "sparse-mcc",
            params=_ALGORITHM_3 | {"n_neighbors": 5},
            per_design={"15% noise": {"phi": 6}, "8% noise": {"phi": 4}},
        ),
        Method(
            "steep weights",
            "sparse-mcc",
            params={"sparsity": None, "gamma": 0.02, "phi": 20, "reassign": False},
        ),
        *_RIVALS,
    ],
    title="Two half-moons",
    notes=(
        "The noisier tables have 200 rows and a binary column; the others have 400 rows and none. "
        f"Zhang's figures come from one table. {_WARD}"
    ),
    measures={"reaches_0.9": _reaches_090},
    published=[Published("table 2", {"15% noise": _by_method(0.917, 0.279, 0.301, 0.448, 0.329)})],
    published_reps=1,
)

_LAMS = (0.2, 1.0, 2.0)
_SELECTIONS = {"": {}, f"{_AS_PUBLISHED.name}, ": _ALGORITHM_3}
_TABLE_3 = {
    2: (0.10, 0.17, 0.19),
    5: (0.61, 0.56, 0.62),
    10: (0.90, 0.87, 0.90),
    15: (0.90, 0.83, 0.45),
    20: (0.81, 0.0, 0.0),
    25: (0.0, 0.0, 0.0),
}

SENSITIVITY = Study(
    "sparse-sensitivity",
    [Design("p=1000", "sparse-spherical", params={"n_columns": 1000})],
    [
        Method("K={n_neighbors} path", "sparse-mcc", grid={"n_neighbors": list(_TABLE_3)}),
        *(
            Method(
                prefix + "K={n_neighbors} lam={lam}",
                "sparse-mcc",
                params={"n_clusters": "auto", **params},
                grid={"n_neighbors": list(_TABLE_3), "lam": _LAMS},
            )
            for prefix, params in _SELECTIONS.items()
        ),
    ],
    reps=5,
    title="SparseMCC's number of neighbours and penalty",
    notes=(
        "At a given lam the clusters are the groups fused there; 'path' cuts the whole path at "
        "three. The grid is part of Zhang's, whose figures come from one table. The thesis "
        "does not give its gamma, ridge or scale of distances, so equal lams need not correspond."
    ),
    metrics=["ari", "n_clusters"],
    published=[
        Published(
            "table 3",
            {
                "p=1000": {
                    f"{prefix}K={count} lam={lam}": figure
                    for prefix in _SELECTIONS
                    for count, row in _TABLE_3.items()
                    for lam, figure in zip(_LAMS, row, strict=True)
                }
            },
        )
    ],
    published_reps=1,
)

NEIGHBOURS = Study(
    "sparse-neighbours",
    [_SPHERICAL],
    [
        # A fit keeps its graph when lam is given, and lam = 0 needs no solving.
        Method(
            f"{name} K={{n_neighbors}}",
            method,
            params={"lam": 0.0, **params},
            grid={"n_neighbors": [5, 15]},
        )
        for name, method, params in (
            ("Gower", "midacc", {"gamma": 0.5}),
            ("scaled", "sparse-mcc", {"gamma": 0.5, "sparsity": None}),
            ("selected", "sparse-mcc", {}),
        )
    ],
    title="How often a row's neighbours share its class",
    notes=(
        "Gower's distance, the same scaled by each column's expected distance, and that on the "
        "selected columns only. Zhang's figure 5 prints no numbers."
    ),
    measures={"edges_within_classes": _edges_within_classes},
)

_GOLUB_TABLES = ("train", "independent")
_GOLUB_NEIGHBORS = (2, 3, 4, 6, 8, 10)
_PREPARATIONS = {"": {}, ", logs": {"logs": True}}

GOLUB = Study(
    "sparse-golub",
    [
        Design(name + suffix, _golub, params=params, files=[f"golub_{name}.csv.gz"])
        for name in _GOLUB_TABLES
        for suffix, params in _PREPARATIONS.items()
    ],
    [
        _SPARSE_MCC,
        Method(
            _AS_PUBLISHED.name,
            "sparse-mcc",
            params=_ALGORITHM_3 | {"n_neighbors": 5},
            designs=_GOLUB_TABLES,
        ),
        Method(
            "all columns, K={n_neighbors}",
            "sparse-mcc",
            params={"sparsity": None, "gamma": 0.5, "reassign": False, "wild_cells": "keep"},
            grid={"n_neighbors": (2, 5)},
            designs=_GOLUB_TABLES,
        ),
        Method(
            f"{_AS_PUBLISHED.name}, K={{n_neighbors}}",
            "sparse-mcc",
            params=_ALGORITHM_3,
            grid={"n_neighbors": _GOLUB_NEIGHBORS},
            designs=_GOLUB_TABLES,
        ),
        Method(
            "SparseMCC, all columns, scaling=none",
            "sparse-mcc",
            params={"sparsity": None, "scaling": "none"},
            designs=["*, logs"],
        ),
        Method(
            "k-means scaling={scaling}",
            "kmeans",
            params={"n_init": 100},
            grid={"scaling": ["standard", "none"]},
            designs=["*, logs"],
        ),
        *(Method(rival.name, rival.estimator, designs=_GOLUB_TABLES) for rival in _RIVALS),
    ],
    reps=1,
    title="Two kinds of leukaemia in 14,258 columns",
    notes=(
        "Zhang's figures for SparseMCC are at the K that scored best against the labels: 5, "
        "which 'as published' has unless it names another. "
        "'logs' clips the values to 100-16,000, drops flat probes "
        f"and the calls, and takes logarithms; it does not look at the classes. {_WARD}"
    ),
    published=[
        Published("table 4", {"train": _by_method(0.911, 0.041, None, 0.041, 0.011)}),
        Published("table 5", {"independent": _by_method(0.758, 0.144, None, 0.144, 0.144)}),
    ],
)

GOLUB_NEIGHBOURS = Study(
    "sparse-golub-neighbours",
    [Design(name, _golub, files=[f"golub_{name}.csv.gz"]) for name in _GOLUB_TABLES],
    [
        Method(
            "K={n_neighbors}",
            "sparse-mcc",
            params={"lam": 0.0, "gamma": 0.5, "sparsity": None},
            grid={"n_neighbors": (2, 5, 10, 15)},
        )
    ],
    reps=1,
    title="How often a patient's neighbours have the same leukaemia",
    notes="The scaled distance on all columns. Zhang's figure 8 prints no numbers.",
    measures={"edges_within_classes": _edges_within_classes},
)
