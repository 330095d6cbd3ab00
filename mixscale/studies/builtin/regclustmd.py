"""The studies of Choi, Ahn and Kim (2023), who introduced regClustMD."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from mixscale.metrics.internal import INDICES, InternalScorer
from mixscale.studies.designs.sample import Sample
from mixscale.studies.study import Design, Method, Published, Study

_REPS = 100
_RHOS = [0.0, 0.2, 0.4, 0.6, 0.8]
_STRUCTURES = {"AR(1)": "ar1", "random": "random-precision"}
_METHODS = [
    Method("ClustMD", "clustmd", params={"covariance": "VVI"}),
    Method("RegClustMD", "regclustmd"),
]
_ONE_START = {"n_init": 1, "criterion": "complete", "wild_cells": "keep"}
_AS_PUBLISHED = [
    Method("ClustMD, as published", "clustmd", params=_ONE_START | {"covariance": "VVI"}),
    Method("RegClustMD, as published", "regclustmd", params=_ONE_START),
]
# On real data, the authors' scripts give ClustMD the EVI model, and RegClustMD no penalty.
_SCRIPTED = [
    Method("ClustMD, as published", "clustmd", params=_ONE_START | {"covariance": "EVI"}),
    Method("RegClustMD, as published", "regclustmd", params=_ONE_START | {"lam": 0.0}),
]
_NOTES = (
    "The designs are those that made the tables of Choi, Ahn and Kim (2023), and differ from their "
    "text: AR(1) has the precision rho^|i-j|, and a random precision keeps each uniform entry with "
    "probability rho. We draw new random precisions for every table, where their script "
    "fixes one pair by a seed. 'As published' has one start and their BIC. Their means leave out "
    "failed fits."
)

# A row for each rho: ClustMD and RegClustMD on AR(1), then both on random precisions.
# Tables 1 and 2: the mean accuracy, and 1,000 times its standard error.
_MAIN = {
    "shift 0.5": (
        ((0.641, 7.25), (0.625, 7.38), (0.641, 7.25), (0.625, 7.38)),
        ((0.583, 5.63), (0.579, 6.11), (0.604, 6.40), (0.623, 7.01)),
        ((0.563, 4.90), (0.572, 5.27), (0.568, 5.87), (0.652, 9.71)),
        ((0.555, 4.33), (0.568, 5.08), (0.569, 5.78), (0.674, 13.71)),
        ((0.553, 3.72), (0.575, 7.09), (0.581, 7.09), (0.670, 12.90)),
    ),
    "shift 1": (
        ((0.909, 3.73), (0.890, 4.60), (0.909, 3.73), (0.890, 4.60)),
        ((0.939, 3.45), (0.942, 3.29), (0.814, 8.23), (0.823, 10.98)),
        ((0.952, 5.14), (0.966, 6.06), (0.746, 7.85), (0.862, 13.11)),
        ((0.944, 9.15), (0.984, 6.34), (0.718, 9.02), (0.893, 12.11)),
        ((0.919, 11.52), (0.993, 3.68), (0.689, 9.08), (0.839, 13.95)),
    ),
}
# Tables 3 to 6: the mean accuracy and its standard deviation, which is printed as "S.E.".
_SENSITIVITY = {
    "shares 3:1": (
        ((0.920, 0.034), (0.903, 0.048), (0.920, 0.034), (0.903, 0.048)),
        ((0.936, 0.055), (0.921, 0.078), (0.660, 0.100), (0.650, 0.141)),
        ((0.886, 0.128), (0.904, 0.145), (0.619, 0.083), (0.585, 0.061)),
        ((0.778, 0.171), (0.959, 0.117), (0.591, 0.088), (0.614, 0.090)),
        ((0.750, 0.170), (0.929, 0.150), (0.609, 0.098), (0.628, 0.117)),
    ),
    "3 clusters": (
        ((0.719, 0.115), (0.682, 0.107), (0.719, 0.115), (0.682, 0.107)),
        ((0.728, 0.124), (0.721, 0.111), (0.642, 0.073), (0.679, 0.105)),
        ((0.692, 0.107), (0.746, 0.115), (0.636, 0.097), (0.692, 0.128)),
        ((0.673, 0.094), (0.847, 0.125), (0.619, 0.091), (0.652, 0.121)),
        ((0.650, 0.094), (0.891, 0.104), (0.567, 0.072), (0.632, 0.117)),
    ),
    "4 clusters": (
        ((0.708, 0.093), (0.672, 0.073), (0.708, 0.093), (0.672, 0.073)),
        ((0.721, 0.080), (0.706, 0.082), (0.628, 0.074), (0.704, 0.085)),
        ((0.696, 0.106), (0.718, 0.097), (0.592, 0.089), (0.678, 0.089)),
        ((0.675, 0.102), (0.742, 0.122), (0.705, 0.101), (0.706, 0.081)),
        ((0.695, 0.093), (0.796, 0.120), (0.591, 0.050), (0.694, 0.088)),
    ),
    "50 rows": (
        ((0.894, 0.061), (0.869, 0.072), (0.894, 0.061), (0.869, 0.072)),
        ((0.912, 0.061), (0.907, 0.087), (0.817, 0.090), (0.799, 0.117)),
        ((0.917, 0.083), (0.926, 0.092), (0.776, 0.110), (0.778, 0.117)),
        ((0.899, 0.114), (0.953, 0.087), (0.754, 0.107), (0.775, 0.120)),
        ((0.884, 0.132), (0.951, 0.113), (0.741, 0.124), (0.775, 0.109)),
    ),
    "200 rows": (
        ((0.924, 0.023), (0.915, 0.026), (0.924, 0.023), (0.915, 0.026)),
        ((0.953, 0.019), (0.955, 0.019), (0.810, 0.059), (0.922, 0.078)),
        ((0.978, 0.016), (0.989, 0.008), (0.749, 0.057), (0.950, 0.088)),
        ((0.989, 0.013), (0.995, 0.026), (0.704, 0.087), (0.961, 0.091)),
        ((0.986, 0.033), (0.999, 0.014), (0.698, 0.093), (0.913, 0.114)),
    ),
    "5 columns": (
        ((0.777, 0.065), (0.760, 0.082), (0.777, 0.065), (0.760, 0.082)),
        ((0.740, 0.097), (0.748, 0.097), (0.713, 0.081), (0.716, 0.100)),
        ((0.696, 0.096), (0.674, 0.120), (0.667, 0.081), (0.697, 0.109)),
        ((0.648, 0.085), (0.633, 0.112), (0.702, 0.048), (0.698, 0.070)),
        ((0.621, 0.078), (0.626, 0.103), (0.693, 0.066), (0.733, 0.081)),
    ),
    "20 columns": (
        ((0.978, 0.016), (0.977, 0.017), (0.978, 0.016), (0.977, 0.017)),
        ((0.992, 0.009), (0.994, 0.008), (0.953, 0.055), (0.988, 0.033)),
        ((0.999, 0.004), (0.999, 0.002), (0.897, 0.089), (0.980, 0.049)),
        ((1.000, 0.000), (1.000, 0.000), (0.889, 0.096), (0.965, 0.067)),
        ((1.000, 0.000), (1.000, 0.000), (0.878, 0.111), (0.955, 0.087)),
    ),
}
_VARIANTS: dict[str, tuple[int, dict[str, Any]]] = {  # the table, and the generator's parameters
    "shift 0.5": (1, {"shift": 0.5}),
    "shift 1": (2, {}),
    "shares 3:1": (3, {"shares": (3, 1)}),
    "3 clusters": (4, {"shares": (1, 1, 1)}),
    "4 clusters": (4, {"shares": (1, 1, 1, 1)}),
    "50 rows": (5, {"n_rows": 50}),
    "200 rows": (5, {"n_rows": 200}),
    "5 columns": (6, {"n_columns": 5}),
    "20 columns": (6, {"n_columns": 20}),
}
# Tables 7 and 8: ClustMD with three clusters, and RegClustMD with two.
_INDICES = {
    ("table 7", "prostate"): {
        "c_index": (0.2568, 0.2782),
        "dunn": (0.0091, 0.0086),
        "gamma_index": (0.4043, 0.4649),
        "g_plus": (0.1425, 0.1280),
        "mcclain": (0.6943, 0.6751),
        "point_biserial": (0.2976, 0.3458),
        "silhouette": (0.1927, 0.2634),
        "tau": (0.2796, 0.3216),
    },
    ("table 8", "athletes"): {
        "c_index": (0.1479, 0.1619),
        "dunn": (0.0221, 0.1019),
        "gamma_index": (0.6404, 0.6460),
    },
}
_SPORTS = dict.fromkeys(["B_Ball", "Netball", "Tennis"], "court") | dict.fromkeys(
    ["W_Polo", "Row"], "water"
)


def _simulation(name: str, title: str, tables: Mapping[str, Sequence[Any]], to_se: float) -> Study:
    designs, published = [], []
    for variant, rows in tables.items():
        number, params = _VARIANTS[variant]
        values: dict[str, dict[str, Any]] = {}
        for at, (structure, generator) in enumerate(_STRUCTURES.items()):
            stem = f"{variant}, {structure}"
            designs.append(Design(stem, generator, params=params, grid={"rho": _RHOS}))
            for rho, row in zip(_RHOS, rows, strict=True):
                pairs = zip(_METHODS + _AS_PUBLISHED, 2 * row[2 * at : 2 * at + 2], strict=True)
                values[f"{stem} rho={rho}"] = {m.name: (a, b * to_se) for m, (a, b) in pairs}
        published.append(Published(f"table {number}", values, "accuracy"))
    return Study(
        name,
        designs,
        _METHODS + _AS_PUBLISHED,
        reps=_REPS,
        title=title,
        notes=_NOTES,
        metrics=["accuracy", "ari"],
        published=published,
        published_reps=_REPS,
    )


def _prostate(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    """Prepared as in the clustMD package's example."""
    ordered = ["performance_rating", "cardiovascular_history", "bone_metastases"]
    frame = table.drop(columns=["patient_id", "survival_status", "stage"]).assign(
        tumour_size=np.sqrt(table["tumour_size"]),
        acid_phosphatase=np.log(table["acid_phosphatase"]),
        ekg_code=pd.Categorical((table["ekg_code"] + 2) // 3),
        **{name: pd.Categorical(table[name], ordered=True) for name in ordered},
    )
    return Sample(frame, table["stage"].to_numpy())


def _athletes(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    """Nine numbers, sex, and the sports in three groups. The authors' script drops the swimmers."""
    table = table[table["sport"] != "Swim"].reset_index(drop=True)
    frame = table.drop(columns=["Ht", "Wt"])
    sport = pd.Categorical(table["sport"].map(_SPORTS).fillna("other"))
    return Sample(frame.assign(sport=sport), table["sex"].to_numpy())


def _prototype_distances(frame: pd.DataFrame) -> np.ndarray:
    """Squared differences of standardised numbers, plus mismatches over the mean Gini impurity."""
    numbers, levels = frame.select_dtypes("number"), frame.select_dtypes(exclude="number")
    impurity = np.mean([1 - (levels[c].value_counts(normalize=True) ** 2).sum() for c in levels])
    codes = np.column_stack([pd.factorize(levels[column])[0] for column in levels])
    mismatches = pdist(codes, "hamming") * codes.shape[1]
    return pdist(numbers / numbers.std(), "sqeuclidean") + mismatches / impurity


def _index(name: str, model: Any, sample: Sample) -> float:
    return InternalScorer(_prototype_distances(sample.frame)).scores(model.labels_)[name]


MAIN = _simulation("regclustmd-main", "Accuracy as columns grow more dependent", _MAIN, 1e-3)

SENSITIVITY = _simulation(
    "regclustmd-sensitivity",
    "Other shares, cluster counts, table lengths and widths",
    _SENSITIVITY,
    _REPS**-0.5,
)

_REAL_TABLES = [
    Design("prostate", _prostate, files=["byar_prostate.csv"]),
    Design("athletes", _athletes, files=["ais.csv"]),
]
_PENALISED = {"prostate": "RegClustMD", "athletes": "RegClustMD, lam by BIC"}

REAL = Study(
    "regclustmd-real",
    _REAL_TABLES,
    [
        Method("ClustMD", "clustmd", params={"n_clusters": 3, "covariance": "EVI"}),
        Method("RegClustMD", "regclustmd", per_design={"athletes": {"lam": 0.0}}),
        Method("RegClustMD, lam by BIC", "regclustmd", designs=["athletes"]),
        replace(_SCRIPTED[0], per_design={"*": {"n_clusters": 3}}),
        _SCRIPTED[1],
    ],
    reps=3,
    title="Internal indices on the prostate cancer and athletes tables",
    notes=(
        "Each method has the number of clusters that Choi, Ahn and Kim (2023) chose by BIC. As in "
        "their scripts, the indices use the k-prototypes distance, ClustMD has the EVI model, and "
        "the swimmers are left out. RegClustMD has no penalty where it is 'as published', which "
        "also has one start, nor on the athletes unless lam is by BIC. Sex is "
        "clustered, so the athletes' ARI against it flatters. Three rows of table 8 are entered."
    ),
    measures={name: partial(_index, name) for name in INDICES},
    published=[
        Published(source, {design: dict(zip(methods, pair, strict=True))}, name)
        for (source, design), table in _INDICES.items()
        for methods in (["ClustMD", _PENALISED[design]], [method.name for method in _SCRIPTED])
        for name, pair in table.items()
    ],
)

_GROUPS = {"n_clusters": [1, 2, 3, 4]}

GROUPS = Study(
    "regclustmd-groups",
    _REAL_TABLES,
    [
        Method("RegClustMD", "regclustmd", params=_GROUPS),
        replace(_SCRIPTED[1], per_design={"*": _GROUPS}),
    ],
    reps=3,
    title="The number of clusters that BIC chooses on the prostate cancer and athletes tables",
    notes="The choice is from 1 to 4. 'As published' has one start, their BIC and no penalty.",
    metrics=["n_clusters", "ari"],
    published=[
        Published(source, {design: {"RegClustMD": 2, _SCRIPTED[1].name: 2}}, "n_clusters")
        for source, design in (("figure 1", "prostate"), ("figure 2", "athletes"))
    ],
)
