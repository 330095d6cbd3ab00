"""Each method's ARI at the true k on the hard tables and on the labelled ones, as Markdown.

Run it as `python -m benchmarks.choosing [FOLDER]`. The last row needs the folder, which holds
data/labelled/ (see docs/data.md). A star marks a score of which every fit under 0.5 had warned.
Options choose the methods, the tables, and how many of what size are drawn; see `--help`.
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
_PUBLIC = "public"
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
    parser.add_argument("--rows", type=int, default=10_000, help="in each drawn table")
    parser.add_argument("--tables", nargs="+", choices=[*HARD, _PUBLIC], default=[*HARD, _PUBLIC])
    methods = list(dict.fromkeys(method for method, _ in _METHODS.values()))
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    given = parser.parse_args()
    titles = [title for title, (method, _) in _METHODS.items() if method in given.methods]
    warnings.simplefilter("ignore")
    print("| Table |", " | ".join(titles), "|\n| --- |" + " ---: |" * len(titles))
    for name in filter(HARD.__contains__, given.tables):
        draws = (np.random.default_rng(seed) for seed in range(given.seeds))
        tables = [HARD[name](rng, given.rows) for rng in draws]
        cells = (_cell(title, tables, name == "tiny", star=True) for title in titles)
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    if given.folder is None or _PUBLIC not in given.tables:
        return
    real = [(table.frame, table.truth) for table in labelled_tables(given.folder).values()]
    cells = (_cell(title, real, False, star=False) for title in titles)
    print(f"| {len(real)} public tables |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
