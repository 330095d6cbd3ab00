"""The studies of Wang, Zhu and Dong (2018)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixscale.studies.designs.sample import Sample
from mixscale.studies.study import Design, Method, Published, Study

_METHODS = [
    Method("PGMM", "pgmm", params={"condition_on": ["sex"]}),
    Method("GMM", "pgmm", params={"size_model": "none", "condition_on": ["sex"]}),
    Method("PMM", "poisson-size"),
    Method("DPMM", "dirichlet-process"),
    Method("DPC", "density-peaks"),
    Method("HC-A", "gower-hierarchical", params={"linkage": "average"}),
    Method("HC-S", "gower-hierarchical", params={"linkage": "single"}),
    Method("HC-C", "gower-hierarchical", params={"linkage": "complete"}),
    Method("spectral", "spectral"),
]
_AS_PUBLISHED = Method(
    "PGMM, as published",
    "pgmm",
    params={"condition_on": ["sex"], "smoothing": 0, "wild_cells": "keep"},
)
_GMM = "GMM differs from PGMM only in having no size model."

# In the order of _METHODS.
_TABLE_2 = {
    "1": (0.781, 0.724, 0.413, 0.637, 0.721, 0.753, 0.717, 0.732, 0.713),
    "2": (0.767, 0.553, 0.661, 0.695, 0.758, 0.749, 0.682, 0.721, 0.704),
    "3": (0.673, 0.772, 0.440, 0.587, 0.781, 0.718, 0.691, 0.705, 0.711),
    "4": (0.600, 0.754, 0.500, 0.744, 0.629, 0.706, 0.727, 0.673, 0.696),
}
_TABLE_3 = {
    "cleveland": (0.760, 0.514, 0.241, 0.715, 0.717, 0.749, 0.671, 0.679, 0.712),
    "hungarian": (0.751, 0.483, 0.540, 0.603, 0.651, 0.685, 0.677, 0.741, 0.673),
    "switzerland": (0.737, 0.564, 0.480, 0.629, 0.697, 0.733, 0.716, 0.734, 0.669),
    "va": (0.729, 0.664, 0.552, 0.597, 0.704, 0.723, 0.698, 0.712, 0.708),
}
_SHARES = {
    "1": (50, 25, 15, 7, 3),
    "2": (70, 15, 8, 4, 3),
    "3": (20, 20, 20, 20, 20),
    "4": (24, 22, 20, 18, 16),
}
_HEART_CODES = ["sex", "cp", "fbs", "restecg", "exang", "slope", "ca", "thal"]


def _published(source: str, table: Mapping[str, Sequence[float]]) -> list[Published]:
    names = [method.name for method in (*_METHODS, _AS_PUBLISHED)]
    values = {d: dict(zip(names, (*row, row[0]), strict=True)) for d, row in table.items()}
    return [Published(source, values)]


def _ranked_shares(labels: np.ndarray, length: int) -> np.ndarray:
    counts = np.sort(np.unique(labels, return_counts=True)[1])[::-1]
    return np.pad(counts, (0, length - len(counts))) / len(labels)


def _size_error(model: Any, sample: Sample) -> float:
    """Half the sum of |found - true| over the shares ranked by size: 0 at best, and below 1."""
    found, true = (
        _ranked_shares(each, len(sample.truth)) for each in (model.labels_, sample.truth)
    )
    return float(np.abs(found - true).sum() / 2)


def _largest_share(model: Any, sample: Sample) -> float:
    return float(_ranked_shares(model.labels_, len(sample.truth))[0])


def _size_study(name: str, source: Study, designs: Sequence[str], title: str) -> Study:
    return Study(
        name,
        [design for design in source.designs if design.name in designs],
        [*_METHODS[:3], _AS_PUBLISHED],
        reps=source.reps,
        title=title,
        notes=(
            f"The tables are those of {source.name}. size_error is the share of rows that would "
            f"have to move for the clusters' sizes to be the true ones. {_GMM}"
        ),
        measures={"size_error": _size_error, "largest_share": _largest_share},
        metrics=["size_error"],
    )


def _heart(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    """All rows and all grades of disease. A cholesterol or pressure of 0 was not measured."""
    frame = table.drop(columns="num").replace({"chol": 0, "trestbps": 0}, np.nan)
    return Sample(frame, table["num"].to_numpy())


SYNTHETIC = Study(
    "pgmm-synthetic",
    [Design(name, "stages", params={"shares": shares}) for name, shares in _SHARES.items()],
    [*_METHODS, _AS_PUBLISHED],
    title="Five clusters of uneven sizes (1, 2) and of even ones (3, 4)",
    notes=(
        "Wang et al. print neither their generator's parameters nor their sizes, and use one "
        "table of each kind. Ours have those columns, 1,000 rows, and new parameters for each "
        f"table, so only the order of the methods can be compared. {_GMM}"
    ),
    metrics=["ari", "rand"],
    published=_published("table II", _TABLE_2),
    published_reps=1,
)

HEART = Study(
    "pgmm-heart",
    [
        Design(site, _heart, files=[f"heart_{site}.csv"], columns={"categorical": _HEART_CODES})
        for site in _TABLE_3
    ],
    [*_METHODS, _AS_PUBLISHED],
    reps=5,
    title="Grades of heart disease at four hospitals",
    notes=(
        "Rows with gaps are kept, and replications differ only in the methods' seeds. The figures "
        "of Wang et al. are called adjusted Rand indices, but are of the size of plain ones, so "
        f"both are shown. Their Walmart table is left out. {_GMM}"
    ),
    metrics=["ari", "rand"],
    published=_published("table III", _TABLE_3),
    published_reps=1,
)

SIZES = _size_study(
    "pgmm-sizes", SYNTHETIC, ["2", "4"], "The recovery of uneven sizes (2) and of even ones (4)"
)

HEART_SIZES = _size_study(
    "pgmm-heart-sizes",
    HEART,
    ["cleveland", "switzerland"],
    "The recovery of the grades' sizes at two hospitals",
)
