"""How often a model's SQL gives the label of `predict`, in DuckDB, on a folder of CSV files.

python -m benchmarks.sql FOLDER [--methods auto,kamila] [--only NAME,NAME]

If FOLDER has a tables.json, the column that it gives as a table's "label" is left out. The model is
fitted on two thirds of the rows, so the others may have unseen levels and wild values. Each table
is scored as it is, and again with a tenth of its cells blanked.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from mixscale.methods.registry import make_estimator


def agreement(model: Any, frame: pd.DataFrame) -> tuple[int, int]:
    """The number of rows on which the two agree, and the number of rows."""
    with duckdb.connect() as database:
        database.register("given", frame)
        labels = database.sql(model.to_sql("given")).df()["cluster"].to_numpy()
    return int((labels == model.predict(frame)).sum()), len(frame)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", default="auto")
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    index = arguments.folder / "tables.json"
    labels = (
        {n: t["label"] for n, t in json.loads(index.read_text()).items()} if index.exists() else {}
    )
    for method in arguments.methods.split(","):
        counts = []
        for path in sorted(arguments.folder.glob("*.csv*")):
            name, rng = path.name.partition(".")[0], np.random.default_rng(0)
            if arguments.only and name not in arguments.only.split(","):
                continue
            frame = pd.read_csv(path).drop(columns=labels.get(name, []))
            model = make_estimator(
                method, n_clusters="auto" if method == "auto" else 4, random_state=0
            )
            model.fit(frame[rng.random(len(frame)) < 2 / 3])
            both = pd.concat([frame, frame.mask(rng.random(frame.shape) < 0.1)], ignore_index=True)
            counts.append(agreement(model, both))
            print(f"{method:12} {name:24} {counts[-1][0]:,} of {counts[-1][1]:,}", flush=True)
        same, rows = np.array(counts).T
        print(f"{method}: {same.sum():,} of {rows.sum():,}; worst table {(same / rows).min():.2%}")


if __name__ == "__main__":
    main()
