"""Merging and naming the clusters of a stored result, and finding the table that it came from."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from mixscale.data.source import ReadOptions
from mixscale.engine.table import Table, open_like
from mixscale.errors import InputError, MixscaleWarning
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import file_names_of, labels_of, row_scorer
from mixscale.methods.base.scoring import SCORE_COLUMNS
from mixscale.methods.storage.label_files import LABELS_FILE
from mixscale.methods.storage.models import MODEL_FILE
from mixscale.runs.fit import describe_result, log_result, write_pages, write_result
from mixscale.runs.labels import NAME_COLUMN, RowResults, result_columns, write_export
from mixscale.runs.moves import MOVED_FILE
from mixscale.runs.predict import stored_model
from mixscale.runs.table import stage_timer
from mixscale.runs.tracking import Run
from mixscale.store.location import Location
from mixscale.store.output import SUMMARY_FILE, Draft, output_folder, write_json

_GRID_FILES = ("grid.parquet", "grid.html")


class Changes(NamedTuple):
    """An alternative is chosen first. The names and merges then use that one's numbers."""

    n_clusters: int | None
    names: Mapping[int | str, str]
    merges: Sequence[Sequence[int | str]]

    @property
    def moves_rows(self) -> bool:
        return bool(self.merges) or self.n_clusters is not None


def run_edit(
    result: Location,
    changes: Changes,
    out: Location | None,
    run: Run,
    data: str | None,
    reading: ReadOptions,
    overwrite: bool,
) -> tuple[Clusterer, dict[str, Any]]:
    """Write a result again with its edits, in `out` or in place; return its model and summary."""
    fit_summary(result)  # refuse another kind of folder before anything is drafted in it
    if out is None and changes.moves_rows and not overwrite:
        raise InputError(
            f"This would replace the clusters in {result}. Give --out for a new folder, or pass "
            "--overwrite."
        )
    with output_folder(out or result, overwrite or out is None) as folder, stage_timer() as seconds:
        # Read only now that the folder is claimed, or another edit could finish in between.
        summary, model = fit_summary(result), stored_model(str(result), changes.n_clusters)
        model = model.rename(changes.names) if changes.names else model
        model = model.merge(changes.merges) if changes.merges else model
        run.params({"edited": str(result), "method": summary["method"], **changes._asdict()})
        kept = {} if changes.moves_rows or "moves" not in summary else {"moves": summary["moves"]}
        for name in (*_GRID_FILES, *[MOVED_FILE] * bool(kept)):
            if (result / name).is_file():
                (folder / name).write_bytes((result / name).read())
        try:
            table = _fitted_table(model, summary, data, reading)
        except InputError as error:
            if data is not None:
                raise
            summary = _rewrite_alone(folder, result, model, summary, changes, str(error))
        else:
            with table.load() as shards:
                scorer = row_scorer(model) if _has_scores(result) else None
                rows = RowResults(shards, labels_of(model), scorer, file_names_of(model))
                for name in result.names("clustered.*"):
                    write_export(folder, name, table, rows)
                summary = write_result(folder, model, table, rows, summary["truth"], seconds, kept)
    log_result(run, model, summary, out or result)
    return model, summary


def fit_summary(result: Location) -> dict[str, Any]:
    """The summary of a folder that `segment`, `fit` or `grid` wrote."""
    try:
        summary = json.loads((result / SUMMARY_FILE).read())
        if summary["format"] == "mixscale fit":
            return summary
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{result} is not a folder that mixscale segment, fit or grid wrote.")


def _fitted_table(
    model: Clusterer, summary: Mapping[str, Any], data: str | None, reading: ReadOptions
) -> Table:
    """The table of the fit, if it is still there and unchanged."""
    schema, name = model.schema_, data or summary["data"]["name"]
    table = open_like(name, schema, type(model).__name__, reading=reading)._replace(schema=schema)
    needed = {*(column.name for column in schema.with_described.inputs), schema.weight} - {None}
    if table.source.n_rows == schema.n_rows and needed <= set(table.source.schema.names):
        with table.load(one_pass=True) as shards:
            if shards.fingerprint(schema) == summary["data"]["fingerprint"]:
                return table
    raise InputError(f"{table.source.name} is not the table that this model was fitted on.")


def _rewrite_alone(
    folder: Draft,
    result: Location,
    model: Clusterer,
    summary: dict[str, Any],
    changes: Changes,
    why: str,
) -> dict[str, Any]:
    """Write all that needs no rows, from the earlier labels file."""
    has_stale_scores = changes.moves_rows and _has_scores(result)
    if result.names("clustered.*") or has_stale_scores or not (result / LABELS_FILE).is_file():
        raise InputError(
            f"The fitted table is needed to write this result's rows again. {why} Name it with "
            "--data."
        )
    message = f"{why} So the report has no rules, map or histograms; --data names the table."
    warnings.warn(message, MixscaleWarning, stacklevel=2)
    with (result / LABELS_FILE).open() as file:
        labels = pq.read_table(file)
    labels = labels.select([n for n in labels.column_names if n not in ("cluster", NAME_COLUMN)])
    results = result_columns(model.labels_, file_names_of(model))
    for at, (name, values) in enumerate(results.items(), start=1):
        labels = labels.add_column(at, name, values)
    pq.write_table(labels, folder / LABELS_FILE)
    model.save(folder / MODEL_FILE)
    summary = summary | describe_result(model)
    if changes.moves_rows:
        summary.pop("moves", None)
        summary |= {"truth": None, "scores": {}}
    write_pages(folder, model, summary)
    write_json(folder / SUMMARY_FILE, summary)
    return summary


def _has_scores(result: Location) -> bool:
    labels = result / LABELS_FILE
    parts = (
        [labels / name for name in labels.names("*.parquet")] if labels.is_folder() else [labels]
    )
    if not (parts and parts[0].is_file()):
        return False
    with parts[0].open() as file:
        return set(SCORE_COLUMNS) <= set(pq.read_schema(file).names)
