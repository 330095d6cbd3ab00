"""Each method's ARI at the true k on the hard tables and on the labelled ones, as Markdown.

Run it as `python -m benchmarks.choosing [FOLDER]`. The last row needs the folder, which holds
data/labelled/ (see docs/data.md). A star marks a score of which every fit under 0.5 had warned.
"""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.quality import f_of_smallest, labelled_tables
from benchmarks.quality_tables import HARD
from mixscale.methods.base.fitting import cautions_of
from mixscale.methods.registry import make_estimator

_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "AutoCluster": ("auto", {}),
    "KAMILA": ("kamila", {}),
    "KPrototypes": ("kprototypes", {}),
    "MIDACC": ("midacc", {}),
    "SparseMCC": ("sparse-mcc", {}),
    "PGMM": ("pgmm", {}),
    "PGMM, ordinary mixture": ("pgmm", {"size_model": "none"}),
}
_ROWS = 10_000
_FAILED = 0.5


def _cell(title: str, tables: Iterable[tuple[Any, Any]], by_smallest: bool, star: bool) -> str:
    method, parameters = _METHODS[title]
    scores, warned = [], []
    for frame, truth in tables:
        model = make_estimator(method, n_clusters=len(set(truth)), random_state=0, **parameters)
        score = f_of_smallest if by_smallest else adjusted_rand_score
        scores.append(score(truth, model.fit_predict(frame)))
        if scores[-1] < _FAILED:
            warned.append(bool(cautions_of(model) or model.schema_.cautions))
    return f"{np.mean(scores):.2f}" + r"\*" * (star and bool(warned) and all(warned))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--seeds", type=int, default=3, help="tables drawn from each design")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Table |", " | ".join(_METHODS), "|\n| --- |" + " ---: |" * len(_METHODS))
    for name, design in HARD.items():
        tables = [design(np.random.default_rng(seed), _ROWS) for seed in range(given.seeds)]
        cells = (_cell(title, tables, name == "tiny", star=True) for title in _METHODS)
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    if given.folder is None:
        return
    real = [(table.frame, table.truth) for table in labelled_tables(given.folder).values()]
    cells = (_cell(title, real, False, star=False) for title in _METHODS)
    print(f"| {len(real)} public tables |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
