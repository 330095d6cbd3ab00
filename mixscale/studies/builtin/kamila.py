"""The studies of Foss et al. (2016). Our copy has no tables, so figures come from its prose."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixscale.methods.centroid.kamila.whitening import estimate_whitening
from mixscale.methods.registry import make_estimator
from mixscale.studies.designs.sample import Sample
from mixscale.studies.study import Design, Method, Published, Study

_OVERLAPS = [0.01, 0.15, 0.3, 0.45]
_KAMILA = Method("KAMILA", "kamila")
_ALGORITHM_1 = {"init": "random", "smoothing": 0, "tol": 0, "wild_cells": "keep"}
_PUBLISHED = Method("KAMILA, as published", "kamila", params=_ALGORITHM_1)
_DIAGONAL_MIXTURE = {"size_model": "none", "covariance": "diag"}
_DIAGONAL = Method("diagonal mixture", "pgmm", params=_DIAGONAL_MIXTURE)
_SPHERICAL = Method(
    "spherical mixture", "pgmm", params={"size_model": "none", "covariance": "spherical"}
)
_HENNIG_LIAO = Method("Hennig-Liao", "kmeans", params={"weighting": "hennig-liao"})
_MODHA_SPANGLER = Method("Modha-Spangler", "modha-spangler")
_METHODS = [_KAMILA, _PUBLISHED, _DIAGONAL, _SPHERICAL, _HENNIG_LIAO, _MODHA_SPANGLER]
_MIXTURES = "The mixtures are PGMM without its size model."
_ROUNDED = "Published figures have two decimals; their standard error here is that of the rounding."
_ROUNDING_ERROR = 0.01 / math.sqrt(12)
_SHAPES = {
    "kurtosis 6": ("p-normal", 0.7785),
    "kurtosis 7": ("p-normal", 0.7363),
    "kurtosis 8": ("p-normal", 0.7019),
    "skewness 1": ("lognormal", 0.3143),
    "skewness 2.5": ("lognormal", 0.6409),
    "skewness 9": ("lognormal", 1.1310),
}
_BANDS_ASIDE = ["timestamp", "cylinder_number", "customer", "job_number"]
_BANDS_CODES = ["press", "unit_number", "plating_tank"]
_MOST_MISSING = 8


def _credit(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    codes = dict.fromkeys(["A1", "A4", "A5", "A6", "A8", "A9", "A11", "A12"], "category")
    return Sample(table.drop(columns="class").astype(codes), table["class"].to_numpy())


def _bands(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    """Columns with many gaps go, then rows with any, then columns that differ in one row only."""
    table = table.drop(columns=_BANDS_ASIDE)
    table = table.loc[:, table.isna().sum() <= _MOST_MISSING].dropna().reset_index(drop=True)
    varied = [name for name in table if table[name].value_counts().iloc[1:].sum() > 1]
    frame = table[varied].drop(columns="band_type")
    codes = {name: "category" for name in _BANDS_CODES if name in frame}
    return Sample(frame.astype(codes), table["band_type"].to_numpy())


def _insurance(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    frame = table.drop(columns=["customer_subtype", "customer_main_type"])
    codes = dict.fromkeys(frame.columns[3:], "category")
    return Sample(frame.astype(codes), table["customer_main_type"].to_numpy())


def _whitened_mixture(sample: Sample, n_clusters: int, random_state: int) -> Any:
    """A diagonal mixture on the numbers, whitened as elliptical KAMILA whitens them."""
    numbers = sample.frame.select_dtypes("number")
    scaled = ((numbers - numbers.mean()) / numbers.std()).to_numpy()
    used, ties = np.ones(scaled.shape[1], bool), np.zeros(scaled.shape[1])
    frame = sample.frame.copy()
    frame[numbers.columns] = estimate_whitening(scaled, used, n_clusters, ties).apply(scaled)
    settings = {"n_clusters": n_clusters, "random_state": random_state}
    return make_estimator("pgmm", **settings, **_DIAGONAL_MIXTURE).fit(frame)


def _is_stable(model: Any, sample: Sample) -> float:
    return float(model.selection_.stable)


def _quoted(source: str, figures: dict[str, dict[str, float]]) -> Published:
    rounded = {
        design: {method: (mean, _ROUNDING_ERROR) for method, mean in row.items()}
        for design, row in figures.items()
    }
    return Published(source, rounded)


def _weighted_gower(weight: float) -> Method:
    def weights(sample: Sample) -> dict[str, object]:
        return {"feature_weights": dict.fromkeys(sample.frame.select_dtypes("category"), weight)}

    return Method(f"PAM Gower weight={weight}", "pam", params=weights)


WEIGHTS = Study(
    "kamila-weights",
    [
        Design(
            f"{{n_categorical}} categorical, clear {clear}",
            "overlap",
            params={
                "n_rows": 500,
                "n_numeric": 1,
                "numeric_overlap": numeric,
                "categorical_overlap": categorical,
            },
            grid={"n_categorical": [1, 2]},
        )
        for clear, numeric, categorical in (("number", 0.01, 0.3), ("categories", 0.3, 0.01))
    ],
    [
        _KAMILA,
        _PUBLISHED,
        Method("k-means c={dummy_weight}", "kmeans", grid={"dummy_weight": [0.5, 1, 1.25, 2, 3]}),
        Method(
            "PAM c={dummy_weight}",
            "pam",
            params={"metric": "dummy"},
            grid={"dummy_weight": [0.5, 1, 2, 3]},
        ),
        *map(_weighted_gower, (0.1, 0.5, 1, 6)),
    ],
    reps=500,
    title="No fixed weight suits both kinds of table (section 2.2)",
    notes=(
        "The clear columns overlap by 1%, and the others by 30%. Each level has a dummy coded 0 or "
        "c. Foss et al. give the ranges of the weights; the values within them are our choice. "
        f"{_ROUNDED}"
    ),
    published=[
        _quoted(
            "section 2.2",
            {
                "1 categorical, clear number": {"k-means c=1.25": 0.97},
                "1 categorical, clear categories": {
                    "KAMILA": 0.91,
                    _PUBLISHED.name: 0.91,
                    "k-means c=0.5": 0.54,
                    "k-means c=1": 0.70,
                    "k-means c=1.25": 0.81,
                },
                "2 categorical, clear number": {"k-means c=1.25": 0.98},
                "2 categorical, clear categories": {"k-means c=1.25": 0.97},
            },
        )
    ],
    published_reps=500,
)

SHAPES = Study(
    "kamila-a",
    [
        Design(
            f"{name}, overlaps {{numeric_overlap}} and {{categorical_overlap}}",
            "overlap",
            params={"law": law, "shape": shape},
            grid={"numeric_overlap": _OVERLAPS, "categorical_overlap": _OVERLAPS},
        )
        for name, (law, shape) in _SHAPES.items()
    ],
    _METHODS,
    reps=500,
    title="Heavy-tailed and skewed clusters, by numeric and categorical overlap",
    notes=(
        "Tables have 1,000 rows. We chose two numeric columns and two categorical ones of four "
        f"levels, as in simulation D, and the replication count of section 2.2. {_MIXTURES}"
    ),
)

_BINARY_OVERLAPS = [*_OVERLAPS, 0.6, 0.75, 0.9]
_MISLED = {0.01: {_MODHA_SPANGLER.name: 0.98}, 0.9: {_MODHA_SPANGLER.name: 0.01}}

ONE_BINARY = Study(
    "kamila-b",
    [
        Design(
            "overlap {categorical_overlap}",
            "overlap",
            params={"n_numeric": 4, "n_categorical": 1, "n_levels": 2, "numeric_overlap": 0.01},
            grid={"categorical_overlap": _BINARY_OVERLAPS},
        )
    ],
    _METHODS,
    reps=500,
    title="Four clear numbers and one binary column, which misleads Modha-Spangler",
    notes=f"Tables have 1,000 rows. {_ROUNDED} {_MIXTURES}",
    published=[
        _quoted(
            "section 4.3",
            {
                f"overlap {overlap}": {method.name: 1.0 for method in _METHODS[:-1]}
                | _MISLED.get(overlap, {})
                for overlap in _BINARY_OVERLAPS
            },
        )
    ],
)

ELLIPSES = Study(
    "kamila-c",
    [Design("p-normal", "ellipses"), Design("normal", "ellipses", params={"power": 2})],
    [
        Method("KAMILA elliptical", "kamila", params={"covariance": "elliptical"}),
        Method(
            "KAMILA elliptical, as published",
            "kamila",
            params=_ALGORITHM_1 | {"covariance": "elliptical"},
        ),
        _KAMILA,
        Method("full mixture", "pgmm", params={"size_model": "none"}),
        Method("whitened mixture", _whitened_mixture),
        _DIAGONAL,
    ],
    reps=500,
    title="Elliptical clusters",
    notes=(
        "We chose 1,000 rows. The whitened mixture is a diagonal one on whitened numbers. Foss et "
        "al. (2016) report 0.99 or more for all their methods on normal tables."
    ),
)

SIZES = Study(
    "kamila-d",
    [
        Design(
            "n={n_rows}", "overlap", grid={"n_rows": [250, 500, 1000, 2500, 5000, 7500, 10_000]}
        ),
        Design(
            "large n={n_rows}",
            "overlap",
            grid={"n_rows": [2_500_000, 5_000_000, 7_500_000]},
            max_reps=3,
        ),
    ],
    [_KAMILA, *(replace(m, designs=["n=*"]) for m in (_PUBLISHED, _DIAGONAL, _MODHA_SPANGLER))],
    reps=1000,
    title="Time and accuracy as tables grow",
    notes="Two numeric and two categorical columns overlap by 30% each.",
    metrics=["ari", "seconds", "n_iter"],
    published_reps=1000,
)

REAL = Study(
    "kamila-real",
    [
        Design("Australian credit", _credit, files=["australian_credit.csv"]),
        Design("cylinder bands", _bands, files=["cylinder_bands.csv"]),
        Design(
            "CoIL 2000",
            _insurance,
            files=["coil2000.csv"],
            columns={"numeric": ["number_of_houses", "avg_household_size", "avg_age"]},
        ),
    ],
    [
        *_METHODS,
        Method("KAMILA by ratio", "kamila", params={"criterion": "ratio"}),
        Method("k-means", "kmeans", params={"dummy_weight": 1 / math.sqrt(2)}),
    ],
    reps=5,
    title="Australian credit, cylinder bands and CoIL 2000",
    notes=(
        "Replications differ only in the methods' seeds. The bands lose their date, customer and "
        f"identifiers, and are otherwise prepared as by Foss et al. {_MIXTURES}"
    ),
    metrics=["purity", "precision", "recall", "ari"],
)

COUNTS = Study(
    "kamila-k",
    [
        Design("blobs"),
        Design("overlap 0.3", "overlap"),
        Design(
            "overlap 0.6",
            "overlap",
            params=dict.fromkeys(["numeric_overlap", "categorical_overlap"], 0.6),
        ),
        Design("ellipses"),
        Design("twenty clusters", "wide", params={"n_rows": 5000}, max_reps=3),
    ],
    [
        Method(
            "KAMILA threshold {strength_threshold}",
            "kamila",
            params={"n_clusters": "auto"},
            grid={"strength_threshold": [0.8, 0.6]},
        )
    ],
    reps=10,
    title="The number of clusters by prediction strength",
    notes="Foss et al. (2016, section 6) lower the threshold to 0.6, to allow for overlap.",
    measures={"stable": _is_stable},
    metrics=["ari", "n_clusters"],
)
