"""Record every method's labels, and compare them with a record, to prove that a change moves none.

Run `python -m benchmarks.labels record FILE` before the change, and `compare FILE` after it.
The exit status is 1 if any label differs.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import default_rng
from sklearn.metrics import adjusted_rand_score

from benchmarks.quality_tables import WITH_CLUSTERS
from mixscale.methods.registry import METHODS, make_estimator

_DESIGNS = ("blobs", "customers", "a fifth missing", "counts and ratings", "categories alone")
_ROWS = 400
_MANY_ROWS = 70_000  # more than a block, and than the samples on which starts are compared
_SCALABLE = ("auto", "kamila", "kprototypes", "pgmm", "midacc")
_CHOOSING_K = ("auto", "kamila", "pgmm", "midacc", "sparse-mcc")


def cases(methods: list[str]) -> Iterator[tuple[str, str, pd.DataFrame, int | str]]:
    """Each fit's name, method, table and number of clusters."""
    for design in _DESIGNS:
        frame, _ = WITH_CLUSTERS[design](default_rng(0), _ROWS)
        for method in methods:
            yield f"{method}, {design}, k = 4", method, frame, 4
            if method in _CHOOSING_K:
                yield f"{method}, {design}, no k", method, frame, "auto"
    frame, _ = WITH_CLUSTERS["blobs"](default_rng(0), _MANY_ROWS)
    for method in methods:
        if method in _SCALABLE:
            yield f"{method}, {_MANY_ROWS:,} rows, k = 4", method, frame, 4


def fitted_labels(methods: list[str]) -> dict[str, np.ndarray]:
    """The labels of each case. A table that the method refuses has none."""
    labels = {}
    for name, method, frame, n_clusters in cases(methods):
        model = make_estimator(method, n_clusters=n_clusters, random_state=0)
        try:
            labels[name] = model.fit(frame).labels_
        except ValueError:
            labels[name] = np.empty(0, np.int32)
    return labels


def differences(before: dict[str, np.ndarray], after: dict[str, np.ndarray]) -> Iterator[str]:
    """A line for each fit whose labels are not the recorded ones."""
    for name, labels in after.items():
        if name not in before:
            yield f"{name}: not in the record"
        elif len(before[name]) != len(labels):
            yield f"{name}: {len(before[name]):,} labels before, and {len(labels):,} now"
        elif n_moved := np.count_nonzero(before[name] != labels):
            agreement = adjusted_rand_score(before[name], labels)
            yield f"{name}: {n_moved:,} labels differ (ARI {agreement:.3f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file", type=Path)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    given = parser.parse_args()
    if given.action == "compare" and not given.file.is_file():
        parser.error(f"there is no record at {given.file}")
    warnings.simplefilter("ignore")
    labels = fitted_labels(given.methods)
    if given.action == "record":
        with given.file.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **labels)
        print(f"Recorded {len(labels)} fits.")
        return
    lines = list(differences(dict(np.load(given.file)), labels))
    print(*lines, f"{len(labels) - len(lines)} of {len(labels)} fits are identical.", sep="\n")
    sys.exit(1 if lines else 0)


if __name__ == "__main__":
    main()
