"""Labelling a table with a stored model."""

from pathlib import PurePath

import numpy as np

from mixscale.data.export import check_exportable
from mixscale.data.source import ReadOptions
from mixscale.engine.table import open_like
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import (
    check_drift,
    encode_new,
    file_names_of,
    label_new,
    row_scorer,
)
from mixscale.methods.registry import load
from mixscale.progress import stage
from mixscale.runs.labels import RowResults, write_export, write_labels
from mixscale.runs.mlflow_model import fetched
from mixscale.store.location import Location, Where
from mixscale.store.output import output_file


def run_predict(
    model_path: str,
    data: str,
    out: Where,
    reading: ReadOptions,
    *,
    engine: str = "local",
    address: str | None = None,
    n_clusters: int | None = None,
    scores: bool = False,
    with_input: bool = False,
    overwrite: bool = False,
) -> np.ndarray:
    """Write the labels of `data`, or `with_input` the whole table too; return each one's count."""
    file = (out := Location(out)).base_name
    with output_file(out, overwrite) as draft:
        model = stored_model(model_path, n_clusters)
        scorer = row_scorer(model) if scores else None
        name = type(model).__name__
        table = open_like(data, model.schema_, name, engine, reading=reading, address=address)
        if with_input:
            check_exportable(table.source, file)
        elif PurePath(file).suffix.lower() != ".parquet":
            raise InputError(
                f"Labels are written as Parquet, so {out} must end in .parquet. "
                "With --with-input, the whole table can be written as .csv or .xlsx."
            )
        with encode_new(model, table, one_pass=True) as shards, stage("predict"):
            write = write_export if with_input else write_labels
            rows = RowResults(shards, label_new(model, shards), scorer, file_names_of(model))
            sizes = write(draft, file, table, rows)
            check_drift(model, shards, sizes)
    return sizes


def stored_model(address: str, n_clusters: int | None = None) -> Clusterer:
    """The model at a path or an MLflow address, or its alternative with so many clusters."""
    with fetched(address) as path:
        model = load(path)
    if n_clusters is None or n_clusters == model.n_clusters_:
        return model
    if not hasattr(model, "at"):
        raise InputError(
            f"This {type(model).__name__} model has {model.n_clusters_} clusters and no "
            f"alternatives, so -k {n_clusters} needs a new fit. Models from mixscale segment "
            "have alternatives."
        )
    return model.at(n_clusters)
