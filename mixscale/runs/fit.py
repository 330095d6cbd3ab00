"""One fit, from a table to an output folder and an MLflow run."""

from collections.abc import Mapping
from typing import Any

from mixscale.data.export import check_exportable
from mixscale.engine.deferred import DeferredLabels, is_large
from mixscale.engine.table import Table
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import (
    check,
    check_scores,
    describe_encoded,
    describe_fit,
    edits_of,
    file_names_of,
    fit_encoded,
    labels_of,
    load_for,
    row_scorer,
    shown_rows_of,
)
from mixscale.methods.registry import method_name
from mixscale.methods.storage import models
from mixscale.methods.storage.label_files import LABELS_FILE, labels_in
from mixscale.methods.storage.models import MODEL_FILE, plain_parameters
from mixscale.progress import stage
from mixscale.report.differences import described_differences
from mixscale.report.fit_report import write_fit_report
from mixscale.report.verdict import describe_verdict
from mixscale.report.workbook import PROFILE_FILE, write_profile_workbook
from mixscale.runs.labels import RowResults, write_export, write_labels
from mixscale.runs.mlflow_model import model_files
from mixscale.runs.moves import write_moves
from mixscale.runs.table import (
    TableRequest,
    describe_columns,
    stage_timer,
    versions,
)
from mixscale.runs.tracking import Run
from mixscale.runs.truth import score_truth
from mixscale.store.location import Location
from mixscale.store.output import REPORT_FILE, SUMMARY_FILE, Draft, output_folder, write_json

_SUMMARY_VERSION = 1


def run_fit(
    model: Clusterer,
    request: TableRequest,
    out: Location,
    run: Run,
    *,
    overwrite: bool = False,
    export: str | None = None,
    scores: bool = False,
) -> dict[str, Any]:
    """Fit `model` in place, write the folder, fill `run`, and return the summary.

    `export` is the file type in which to write the input again with a cluster column. With
    `scores`, it and the labels gain each row's firmness and unusualness.
    """
    model.set_params(**request.estimator_parameters())
    run.params({"method": method_name(model), "data": str(request.data)} | plain_parameters(model))
    run.params({"weight": request.weight} if request.weight else {})
    check(model)
    if scores:
        check_scores(model)
    with output_folder(out, overwrite) as folder, stage_timer() as seconds:
        table = request.open(model)
        if export:
            check_exportable(table.source, exported := f"clustered.{export}")
        with load_for(model, table) as shards:
            fit_encoded(model, shards, table.schema)
            scorer = row_scorer(model) if scores else None
            rows = RowResults(shards, labels_of(model), scorer, file_names_of(model))
            if export:
                with stage("export"):
                    write_export(folder, exported, table, rows)
            summary = write_result(folder, model, table, rows, request.truth, seconds)
    log_result(run, model, summary, out)
    return summary


def write_result(
    folder: Draft,
    model: Clusterer,
    table: Table,
    rows: RowResults,
    truth: str | None,
    seconds: Mapping[str, float],
    kept: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Write a fitted model's labels, model file, pages and summary; return the summary.

    An edit gives the entries of the earlier summary that are `kept`.
    """
    shards = rows.shards
    with stage("describe"):
        describe_encoded(model, table, shards, for_report=True)
    with stage("write"):
        write_model(folder, model, table, rows)
        summary = summarise(model, table, shards.fingerprint(table.schema))
        summary |= _moves(folder, model) if kept is None else kept
        if truth is not None:
            summary["truth"] = truth
            summary["scores"] = score_truth(table.source, truth, shards, labels_of(model))
    with stage("report"):
        summary["seconds"] = dict(seconds)
        write_pages(folder, model, summary)
    summary["seconds"] = dict(seconds)
    write_json(folder / SUMMARY_FILE, summary)
    return summary


def write_pages(folder: Draft, model: Clusterer, summary: Mapping[str, Any]) -> None:
    """Write the report and the workbook."""
    write_fit_report(folder / REPORT_FILE, model, shown_rows_of(model), summary)
    write_profile_workbook(folder / PROFILE_FILE, model)


def _moves(folder: Draft, model: Clusterer) -> dict[str, Any]:
    """The summary's entry on who moved, if the fit started from a result whose rows have a key."""
    init = getattr(model, "init", None)
    if edits_of(model).earlier_sizes is None or not isinstance(init, str):
        return {}
    earlier = Location(init) if Location(init).is_folder() else Location(init).parent
    is_result = Location(init).is_folder() or Location(init).base_name == MODEL_FILE
    moves = write_moves(folder, earlier, model.schema_) if is_result else None
    return {"moves": moves} if moves else {}


def write_model(folder: Draft, model: Clusterer, table: Table, rows: RowResults) -> None:
    """Write the labels and the model file. That of a very large table only points to them."""
    shards, labels = rows.shards, rows.labels
    counts = write_labels(folder, LABELS_FILE, table, rows).tolist()
    models.save(model, folder / MODEL_FILE, counts if is_large(shards.n_rows) else None)
    if isinstance(labels, DeferredLabels):
        labels.stored = labels_in(folder.target, counts)


def log_result(run: Run, model: Clusterer, summary: Mapping[str, Any], out: Location) -> None:
    """Record a result that `write_result` wrote and that now stands in `out`."""
    log_fit(run, model, summary, out)
    run.tags({"output": out.absolute_name})
    run.metrics({f"seconds.{name}": value for name, value in summary["seconds"].items()})
    for name in (MODEL_FILE, REPORT_FILE):
        run.artifact(out / name)


def log_fit(run: Run, model: Clusterer, summary: Mapping[str, Any], out: Location) -> None:
    """Record a fit whose model file and summary stand in `out`."""
    run.params({"seed": summary["seed"], "data_fingerprint": summary["data"]["fingerprint"]})
    run.tags({f"version.{name}": number for name, number in summary["versions"].items()})
    run.tags({"verdict": summary["verdict"]} if "verdict" in summary else {})
    run.series("objective", model.history_.tolist())
    run.metrics({key: summary[key] for key in ("n_rows", "n_clusters", "n_iter", "converged")})
    run.metrics(summary["fitted"] | summary["scores"])
    run.dataset(summary)
    run.model(out / MODEL_FILE, model_files(model, summary["versions"]))
    run.artifact(out / SUMMARY_FILE)


def describe_result(model: Clusterer) -> dict[str, Any]:
    """What a summary says of the model, its verdict and its described columns."""
    tests = described_differences(model).rename_axis("name").reset_index()
    return describe_fit(model) | describe_verdict(model) | {"described": tests.to_dict("records")}


def summarise(model: Clusterer, table: Table, data_hash: str) -> dict[str, Any]:
    """What `summary.json` says of any fit."""
    return {
        "format": "mixscale fit",
        "version": _SUMMARY_VERSION,
        "data": {"name": table.source.name, "fingerprint": data_hash},
        **describe_result(model),
        "truth": None,
        "scores": {},
        "columns": describe_columns(table.schema),
        "versions": versions(),
    }
