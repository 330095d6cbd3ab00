"""The studies of Brink (2021), with the published algorithm beside our defaults."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixscale.studies.designs.sample import Sample
from mixscale.studies.study import Design, Method, Published, Study

_REPS = 200
_NUMERALS = ("I", "II", "III", "IV", "V")
_MIDACC = Method("MIDACC", "midacc")
_ALGORITHM_1 = {"solver": "published", "reassign": False, "max_iter": 1000, "wild_cells": "keep"}
_PUBLISHED = Method("MIDACC, as published", "midacc", params=_ALGORITHM_1 | {"gamma": "loss"})
# The R package's starts, as many as Brink gives it, and its rule for picking the best.
_BRINKS_KAMILA = Method(
    "KAMILA, as published",
    "kamila",
    params={"init": "random", "criterion": "ratio", "n_init": 100, "wild_cells": "keep"},
)
_RIVALS = [
    Method("KAMILA", "kamila"),
    Method("k-prototypes", "kprototypes"),
    Method("HAC", "gower-hierarchical"),
]
_CLEAN_MOONS = Design("II, noise 0.09", "midacc-2", params={"noise": 0.09})
_NAMES = [method.name for method in (_MIDACC, *_RIVALS)]
_DEFAULTS = "Unless marked as published, the rivals run with our defaults; Brink gives 100 starts."

# Tables 1 to 5: the mean and standard deviation of the ARI, in the order of _NAMES.
_ARI = {
    "I": ((0.951, 0.044), (0.947, 0.051), (0.951, 0.045), (0.867, 0.081)),
    "II": ((0.932, 0.055), (0.887, 0.068), (0.899, 0.058), (0.600, 0.141)),
    "III": ((0.956, 0.038), (0.968, 0.035), (0.950, 0.046), (0.791, 0.092)),
    "IV": ((0.849, 0.079), (0.158, 0.272), (0.820, 0.088), (0.781, 0.097)),
    "V": ((0.834, 0.080), (0.899, 0.063), (0.864, 0.069), (0.113, 0.120)),
}

# The mean ARI in experiments I to V. Table 7 is a part of it.
_TABLE_9 = {
    "gamma=0.0": (0.614, 0.926, 0.879, 0.001, 0.880),
    "gamma=0.1": (0.893, 0.946, 0.955, 0.162, 0.877),
    "gamma=0.2": (0.945, 0.937, 0.968, 0.823, 0.870),
    "gamma=0.3": (0.932, 0.903, 0.960, 0.836, 0.845),
    "gamma=0.4": (0.924, 0.852, 0.935, 0.840, 0.784),
    "gamma=0.5": (0.908, 0.785, 0.908, 0.836, 0.655),
    "gamma=0.6": (0.892, 0.676, 0.869, 0.838, 0.403),
    "gamma=0.7": (0.885, 0.616, 0.858, 0.839, 0.299),
    "gamma=0.8": (0.885, 0.578, 0.852, 0.836, 0.202),
    "gamma=0.9": (0.882, 0.534, 0.844, 0.837, 0.113),
    "gamma=1.0": (0.860, 0.097, 0.807, 0.808, 0.001),
    "gamma=loss": (0.944, 0.925, 0.964, 0.831, 0.856),
    "gamma=distance": (0.938, 0.895, 0.964, 0.826, 0.850),
    "gamma=gini": (0.892, 0.707, 0.881, 0.837, 0.531),
    "gamma=mode": (0.888, 0.666, 0.871, 0.837, 0.429),
    "gamma=model": (0.944, 0.937, 0.963, 0.830, 0.873),
    "KAMILA": (0.944, 0.872, 0.974, 0.200, 0.887),
    "k-prototypes": (0.946, 0.894, 0.961, 0.817, 0.852),
    "HAC": (0.846, 0.600, 0.789, 0.775, 0.120),
}


def _experiments(numerals: Sequence[str]) -> list[Design]:
    return [Design(numeral, f"midacc-{_NUMERALS.index(numeral) + 1}") for numeral in numerals]


def _comparison(name: str, title: str, designs: Sequence[Design], notes: str = "") -> Study:
    published = []
    for design in designs:
        numeral = design.name.split(",")[0]
        figures = [(mean, deviation / _REPS**0.5) for mean, deviation in _ARI[numeral]]
        row = dict(zip(_NAMES, figures, strict=True))
        row |= {_PUBLISHED.name: figures[0], _BRINKS_KAMILA.name: figures[1]}
        published.append(Published(f"table {_NUMERALS.index(numeral) + 1}", {design.name: row}))
    return Study(
        name,
        designs,
        [_MIDACC, _PUBLISHED, *_RIVALS, _BRINKS_KAMILA],
        reps=_REPS,
        title=title,
        notes=f"{_DEFAULTS} {notes}".strip(),
        metrics=["ari", "accuracy"],
        published=published,
        published_reps=_REPS,
    )


def _found_true_count(model: Any, sample: Sample) -> float:
    return float(model.n_clusters_ == len(np.unique(sample.truth)))


def _known_weights(sample: Sample) -> dict[str, Any]:
    """Informative columns weigh eight times as much as noise."""
    return {"feature_weights": {c: 1.0 if c.startswith("noise") else 8.0 for c in sample.frame}}


def _published_weights(sample: Sample) -> dict[str, Any]:
    """Equations 80 and 81 have weights w that sum to 1, and no gamma.

    In their distance each type counts by its mean w, which is what gamma does in ours. Our loss
    multiplies a weight by gamma or 1 - gamma, so that factor is divided out.
    """
    weights = pd.Series(_known_weights(sample)["feature_weights"])
    weights /= weights.sum()
    is_category = sample.frame.dtypes == "category"
    categorical, numeric = weights[is_category].mean(), weights[~is_category].mean()
    gamma = float(categorical / (categorical + numeric))
    weights /= np.where(is_category, gamma, 1 - gamma)
    return _ALGORITHM_1 | {"gamma": gamma, "feature_weights": weights.to_dict()}


def _heart(rng: np.random.Generator, table: pd.DataFrame) -> Sample:
    complete = table.dropna().reset_index(drop=True)
    return Sample(complete.drop(columns="num"), (complete["num"] > 0).to_numpy())


SHAPES = _comparison(
    "midacc-shapes",
    "Spherical clusters (I) and half-moons (II)",
    [*_experiments(["I", "II"]), _CLEAN_MOONS],
    notes=(
        "Brink does not define his '30% noise'. II reads it as a standard deviation of 0.3. "
        "Uniform noise of width 0.3 would have a deviation of 0.09, so that is run too."
    ),
)

NOISE = _comparison(
    "midacc-noise",
    "Noise in half the columns (III), in the numbers (IV) and in the categories (V)",
    _experiments(["III", "IV", "V"]),
)

COUNTS = Study(
    "midacc-k",
    [Design("{n_clusters} clusters", "midacc-k", grid={"n_clusters": [2, 4]})],
    [
        Method(
            "{criterion}",
            "midacc",
            params={"n_clusters": list(range(1, 11))},
            grid={"criterion": ["bic", "persistence"]},
        ),
        Method(
            _PUBLISHED.name,
            "midacc",
            params=_ALGORITHM_1
            | {"n_clusters": list(range(1, 11)), "gamma": "loss", "criterion": "shrunken-bic"},
        ),
    ],
    reps=100,
    title="How often MIDACC chooses the true number of clusters",
    notes=(
        "The choice is from 1 to 10: by BIC at the clusters' own means, by persistence (the "
        "default), or as published, by BIC at the shrunken centroids of algorithm 1."
    ),
    measures={"true_count": _found_true_count},
    published=[
        Published(
            "table 6",
            {
                "2 clusters": dict.fromkeys([_PUBLISHED.name, "persistence"], (0.72, 0.045)),
                "4 clusters": dict.fromkeys([_PUBLISHED.name, "persistence"], (0.39, 0.049)),
            },
            metric="true_count",
        )
    ],
    published_reps=100,
)

_GAMMAS = [*(tenth / 10 for tenth in range(11)), "loss", "distance", "gini", "mode", "model"]
_BRINKS_DESIGNS = ("I", _CLEAN_MOONS.name, "III", "IV", "V")

GAMMA = Study(
    "midacc-gamma",
    [*_experiments(_NUMERALS), _CLEAN_MOONS],
    [
        Method("gamma={gamma}", "midacc", grid={"gamma": _GAMMAS}, designs=_NUMERALS),
        Method(
            f"{_PUBLISHED.name}, gamma={{gamma}}",
            "midacc",
            params=_ALGORITHM_1,
            grid={"gamma": _GAMMAS},
            designs=_BRINKS_DESIGNS,
        ),
        *_RIVALS,
    ],
    reps=50,
    title="The weight of the categorical part",
    notes=f"The rules gini and mode are Brink's proto1 and proto2. {_DEFAULTS}",
    metrics=["ari", "gamma"],
    published=[
        Published(
            "table 9",
            {
                numeral: {method: row[at] for method, row in _TABLE_9.items()}
                for at, numeral in enumerate(_NUMERALS)
            },
        ),
        Published(
            "table 9",
            {
                design: {
                    f"{_PUBLISHED.name}, gamma={gamma}": _TABLE_9[f"gamma={gamma}"][at]
                    for gamma in _GAMMAS
                }
                for at, design in enumerate(_BRINKS_DESIGNS)
            },
        ),
    ],
    published_reps=50,
)

WEIGHTS = Study(
    "midacc-weights",
    _experiments(["III", "IV", "V"]),
    [
        Method("W-MIDACC", "midacc", params=_known_weights),
        _MIDACC,
        Method("W-MIDACC, as published", "midacc", params=_published_weights),
    ],
    reps=_REPS,
    title="MIDACC when the informative columns are known",
    notes=(
        "They weigh eight times as much as noise. Brink's table 10 numbers these experiments "
        "I to III; its other rows are those of midacc-noise."
    ),
    published=[
        Published(
            "table 10",
            {
                design: {"W-MIDACC": weighted, "W-MIDACC, as published": weighted, "MIDACC": plain}
                for design, weighted, plain in (
                    ("III", 0.968, 0.956),
                    ("IV", 0.849, 0.849),
                    ("V", 0.880, 0.834),
                )
            },
        )
    ],
    published_reps=_REPS,
)

_HEART_COLUMNS = {
    "numeric": ["age", "trestbps", "chol", "thalach", "oldpeak"],
    "categorical": ["sex", "cp", "fbs", "restecg", "exang", "slope", "ca", "thal"],
}

HEART = Study(
    "midacc-heart",
    [Design("Cleveland", _heart, files=["heart_cleveland.csv"], columns=_HEART_COLUMNS)],
    [
        _MIDACC,
        _PUBLISHED,
        *_RIVALS,
        Method("gamma={gamma}", "midacc", grid={"gamma": [step / 20 for step in range(21)]}),
        Method(f"{_PUBLISHED.name}, gamma=0.35", "midacc", params=_ALGORITHM_1 | {"gamma": 0.35}),
    ],
    reps=1,
    title="Heart disease in Cleveland",
    notes=f"The 297 complete rows, with and without disease. {_DEFAULTS}",
    published=[
        Published(
            "table 8", {"Cleveland": dict(zip(_NAMES, (0.394, 0.369, 0.322, 0.353), strict=True))}
        ),
        Published(
            "table 8",
            {"Cleveland": dict(zip(_NAMES, (0.815, 0.805, 0.785, 0.798), strict=True))},
            metric="accuracy",
        ),
        Published("table 8", {"Cleveland": {_PUBLISHED.name: 0.394}}),
        Published("table 8", {"Cleveland": {_PUBLISHED.name: 0.815}}, metric="accuracy"),
        Published(
            "figure 2",
            {"Cleveland": {"gamma=0.35": 0.419, f"{_PUBLISHED.name}, gamma=0.35": 0.419}},
        ),
    ],
)
