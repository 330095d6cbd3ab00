"""One comparison, from a table to an output folder and an MLflow run with a child for each fit."""

from collections.abc import Sequence

from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import cautions_of, labels_of
from mixscale.methods.registry import estimator_class
from mixscale.methods.storage.models import MODEL_FILE
from mixscale.report.compare_report import write_compare_report
from mixscale.runs.fit import write_model
from mixscale.runs.labels import RowResults
from mixscale.runs.mlflow_model import model_files
from mixscale.runs.table import TableRequest, describe_columns, versions
from mixscale.runs.tracking import Run
from mixscale.selection.compare import Comparison, compare_encoded
from mixscale.selection.encodings import Encodings
from mixscale.store.location import Location
from mixscale.store.output import REPORT_FILE, SUMMARY_FILE, output_folder, write_json, write_table

_TABLE_FILE = "comparison.parquet"
_AGREEMENT_FILE = "agreement.parquet"
_SUMMARY_VERSION = 1


def run_compare(
    request: TableRequest,
    counts: Sequence[int],
    methods: Sequence[str] | None,
    seed: int,
    out: Location,
    run: Run,
    *,
    overwrite: bool = False,
) -> Comparison:
    """Compare, and write the table, the report, and the recommended model with its labels."""
    shared = request.estimator_parameters() | {"random_state": seed}
    run.params({"data": str(request.data), "n_clusters": counts, "methods": methods, "seed": seed})
    for method in methods or ():
        estimator_class(method)
    with output_folder(out, overwrite) as folder:
        table = request.open()
        source = table.source
        reader = Clusterer(**request.estimator_parameters())
        with Encodings(table, reader, request.address) as encodings:
            result = compare_encoded(encodings, counts, methods, request.truth, shared)
            table, shards = encodings.of(result.model or reader)
            schema = table.schema
            data = {"name": source.name, "fingerprint": shards.fingerprint(schema)}
            if result.model is not None:
                rows = RowResults(shards, labels_of(result.model))
                write_model(folder, result.model, table, rows)
        chosen = result.table.loc[result.table["recommended"], ["method", "k"]].to_dict("records")
        summary = {
            "format": "mixscale compare",
            "version": _SUMMARY_VERSION,
            "data": data,
            "seed": seed,
            "n_rows": source.n_rows,
            "n_rows_compared": result.n_rows,
            "recommended": chosen[0] if chosen else None,
            "stable": result.stable,
            "verdict": result.verdict,
            "truth": request.truth,
            "warnings": cautions_of(result.model) if result.model else [],
            "notices": list(schema.notices),
            "columns": describe_columns(schema),
            "versions": versions(),
        }
        write_table(folder / _TABLE_FILE, result.table, "comparison")
        write_table(folder / _AGREEMENT_FILE, result.agreement.reset_index(), "agreement")
        write_compare_report(folder / REPORT_FILE, result, summary)
        write_json(folder / SUMMARY_FILE, summary)

    run.params({"data_fingerprint": data["fingerprint"]})
    run.tags({"verdict": result.verdict, "output": out.absolute_name})
    run.dataset(summary)
    if result.model is not None:
        run.model(out / MODEL_FILE, model_files(result.model, versions()))
    for name in (_TABLE_FILE, REPORT_FILE, SUMMARY_FILE, *([MODEL_FILE] if chosen else [])):
        run.artifact(out / name)
    figures = result.table.select_dtypes("number").drop(columns="k")
    for at, row in result.table.iterrows():
        with run.child(f"{row['method']} k={row['k']}") as child:
            child.params({"method": row["method"], "n_clusters": int(row["k"]), "seed": seed})
            child.metrics(figures.loc[at].dropna().to_dict())
            if row["status"] == "failed":
                child.fail(row["reason"])
    return result
