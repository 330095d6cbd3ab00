"""What a finished study leaves: files in its folder, and runs in MLflow."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from mixscale.runs.tracking import Run
from mixscale.store.location import Location
from mixscale.store.output import REPORT_FILE
from mixscale.studies.checkpoint import (
    DIFFERENCES_FILE,
    EXPORTS_FOLDER,
    RESULTS_FILE,
    TABLE_FILE,
    parquet_bytes,
)
from mixscale.studies.differences import paired_differences
from mixscale.studies.exports import write_exports
from mixscale.studies.fitting import method_parameters
from mixscale.studies.report import write_study_report
from mixscale.studies.study import Study


def write_tables(
    folder: Location, scratch: Path, results: pd.DataFrame, summary: pd.DataFrame
) -> None:
    """Write results and summary to `scratch` and to the folder."""
    contents = {
        TABLE_FILE: csv_bytes(summary),
        RESULTS_FILE: parquet_bytes(pa.Table.from_pandas(results, preserve_index=False)),
    }
    for name, content in contents.items():
        (scratch / name).write_bytes(content)
        (folder / name).write(content)


def csv_bytes(table: pd.DataFrame) -> bytes:
    # A spreadsheet would take a name that begins like a formula for one.
    inert = table.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
    return inert.to_csv(index=False).encode()


def write_study(
    folder: Location,
    scratch: Path,
    study: Study,
    results: pd.DataFrame,
    summary: pd.DataFrame,
    seed: int,
) -> None:
    """Write all that a finished study leaves, to `scratch` and to the folder."""
    write_tables(folder, scratch, results, summary)
    differences = paired_differences(results, *study.shown_metrics)
    (scratch / DIFFERENCES_FILE).write_bytes(csv_bytes(differences))
    figures = write_study_report(scratch / REPORT_FILE, study, results, summary, differences, seed)
    write_exports(scratch / EXPORTS_FOLDER, summary, differences, figures)
    for path in (scratch / DIFFERENCES_FILE, *(scratch / EXPORTS_FOLDER).iterdir()):
        (folder / path.relative_to(scratch).as_posix()).write(path.read_bytes())
    (folder / REPORT_FILE).write((scratch / REPORT_FILE).read_bytes())


def log_study(
    run: Run, study: Study, results: pd.DataFrame, summary: pd.DataFrame, scratch: Path
) -> None:
    """Fill the parent run, and give it a child for each design and method."""
    n_fits = results.groupby(["design", "method"]).size()
    for (design, method), rows in summary.groupby(["design", "method"], sort=False):
        _, declared, setting = study.design_points[design]
        given = {
            "design": {**declared.params, **setting},
            "method": method_parameters(study.method_points[method], design, None),
        }
        n_failed = rows["failed"].iloc[0]
        with run.child(f"{design}: {method}") as child:
            child.params({"design": design, "method": method})
            child.params({f"{k}.{name}": v for k in given for name, v in given[k].items()})
            values = {"n_fits": n_fits[design, method], "n_failed": n_failed}
            for row in rows.itertuples():
                name = row.metric
                values |= {name: row.mean, f"{name}.se": row.se, f"{name}.published": row.published}
            child.metrics({name: value for name, value in values.items() if pd.notna(value)})
            if n_failed == n_fits[design, method]:
                child.fail("Every fit failed.")
    run.metrics({"n_fits": len(results), "n_failed": (results["status"] != "ok").sum()})
    for path in sorted(filter(Path.is_file, scratch.iterdir())):
        run.artifact(path)
