"""The studies of the sparse mixed convex clustering paper."""

from typing import Any

import numpy as np
import pandas as pd

from mixscale.studies.designs.sample import Sample
from mixscale.studies.study import Design, Method, Published, Study

_WIDTHS = (20, 100, 500, 1000)
_SPHERICAL = Design("p={n_columns}", "sparse-spherical", grid={"n_columns": _WIDTHS})
_SPARSE_MCC = Method("SparseMCC", "sparse-mcc")
_RIVALS = [
    Method("k-prototypes", "kprototypes"),
    Method("KAMILA", "kamila"),
    Method("sparse k-means", "sparse-kmeans"),
    Method("HAC", "gower-hierarchical"),
]
_WARD = "HAC has Ward's linkage, where the paper reports whichever linkage scored best."


def _informative_share(model: Any, sample: Sample) -> float | None:
    if not hasattr(model, "selected_features_"):
        return None
    return float(np.mean([not name.startswith("noise") for name in model.selected_features_]))


def _edges_within_classes(model: Any, sample: Sample) -> float | None:
    if not hasattr(model, "graph_"):
        return None
    heads, tails = model.graph_.nonzero()
    return float(np.mean(sample.truth[heads] == sample.truth[tails]))


def _golub(
    rng: np.random.Generator,
    table: pd.DataFrame,
    logs: bool = False,
    calls: bool = True,
    by_row: bool = False,
) -> Sample:
    """With `logs`, the customary preparation of these arrays: clip, drop flat probes, take logs."""
    values = table.drop(columns="patient").select_dtypes("number").astype(float)
    if logs:
        values = values.clip(100, 16_000)
        low, high = values.min(), values.max()
        values = np.log10(values.loc[:, (high > 5 * low) & (high > low + 500)])
    if by_row:  # arrays differ in overall brightness
        values = values.sub(values.mean(axis=1), axis=0).div(values.std(axis=1), axis=0)
    frame = values.join(table[values.columns + "_call"]) if calls else values
    return Sample(frame, table["cancer"].to_numpy())


def _by_method(*figures: Any) -> dict[str, Any]:
    names = [method.name for method in (_SPARSE_MCC, *_RIVALS)]
    return {name: figure for name, figure in zip(names, figures, strict=True) if figure is not None}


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
    [_SPARSE_MCC, *_RIVALS],
    title="Three clusters in 20 columns, among up to 980 of noise",
    notes=(
        f"Tables have 60 rows. {_WARD} The paper's standard errors for its own method are too "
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
        *_RIVALS,
    ],
    title="Two half-moons",
    notes=(
        "The noisier tables have 200 rows and a binary column; the others have 400 rows and none. "
        f"The paper's figures come from one table. {_WARD}"
    ),
    published=[Published("table 2", {"15% noise": _by_method(0.917, 0.279, 0.301, 0.448, 0.329)})],
    published_reps=1,
)

_LAMS = (0.2, 1.0, 2.0)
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
        Method(
            "K={n_neighbors} lam={lam}",
            "sparse-mcc",
            params={"n_clusters": "auto"},
            grid={"n_neighbors": list(_TABLE_3), "lam": _LAMS},
        ),
    ],
    reps=5,
    title="SparseMCC's number of neighbours and penalty",
    notes=(
        "At a given lam the clusters are the groups fused there; 'path' cuts the whole path at "
        "three. The grid is part of the paper's, whose figures come from one table. The paper "
        "does not give its gamma, ridge or scale of distances, so equal lams need not correspond."
    ),
    metrics=["ari", "n_clusters"],
    published=[
        Published(
            "table 3",
            {
                "p=1000": {
                    f"K={count} lam={lam}": figure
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
        "selected columns only. The paper's figure 5 prints no numbers."
    ),
    measures={"edges_within_classes": _edges_within_classes},
)

_GOLUB_TABLES = ("train", "independent")
_PREPARATIONS = {
    "": {},
    ", logs": {"logs": True, "calls": False},
    ", logs by row": {"logs": True, "calls": False, "by_row": True},
    ", logs and calls": {"logs": True},
}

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
            "SparseMCC sparsity={sparsity}",
            "sparse-mcc",
            grid={"sparsity": [10, None]},
            designs=_GOLUB_TABLES,
        ),
        Method(
            "SparseMCC K={n_neighbors}",
            "sparse-mcc",
            grid={"n_neighbors": range(2, 11)},
            designs=_GOLUB_TABLES,
        ),
        *(Method(rival.name, rival.estimator, designs=_GOLUB_TABLES) for rival in _RIVALS),
    ],
    reps=1,
    title="Two kinds of leukaemia in 14,258 columns",
    notes=(
        "The paper's figures for its own method are at the K that scored best against the labels; "
        f"they stand here beside the defaults. {_WARD}"
    ),
    published=[
        Published("table 4", {"train": _by_method(0.911, 0.041, None, 0.041, 0.011)}),
        Published("table 5", {"independent": _by_method(0.758, 0.144, None, 0.144, 0.144)}),
    ],
)
