"""The studies of Wang, Zhu and Dong (2018)."""

from collections.abc import Mapping, Sequence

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
    names = [method.name for method in _METHODS]
    return [Published(source, {d: dict(zip(names, row, strict=True)) for d, row in table.items()})]


def _heart(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    """All rows and all grades of disease. A cholesterol or pressure of 0 was not measured."""
    frame = table.drop(columns="num").replace({"chol": 0, "trestbps": 0}, np.nan)
    return Sample(frame, table["num"].to_numpy())


SYNTHETIC = Study(
    "pgmm-synthetic",
    [Design(name, "stages", params={"shares": shares}) for name, shares in _SHARES.items()],
    _METHODS,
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
    _METHODS,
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
