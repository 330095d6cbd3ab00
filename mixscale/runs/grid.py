"""One grid, from a table to an output folder and an MLflow run with a child for each chain."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import labels_of
from mixscale.methods.registry import method_name
from mixscale.methods.storage.models import plain_parameters
from mixscale.report.grid_report import write_grid_report
from mixscale.runs.fit import log_result, write_result
from mixscale.runs.labels import RowResults
from mixscale.runs.table import TableRequest, stage_timer
from mixscale.runs.tracking import Run
from mixscale.selection.checkpoints import SavedChains, discard_checkpoints
from mixscale.selection.grid import Grid, GridResult, search_shards
from mixscale.store.location import Location
from mixscale.store.output import CHECKPOINTS_FOLDER, output_folder, write_table

_TABLE_FILE = "grid.parquet"
_PAGE_FILE = "grid.html"


def run_grid(
    estimator: Clusterer,
    axes: Mapping[str, Iterable[Any]],
    request: TableRequest,
    out: Location,
    run: Run,
    *,
    gammas: Sequence[float] | None = None,
    overwrite: bool = False,
) -> tuple[GridResult, dict[str, Any]]:
    """Search or resume a grid. Write what `run_fit` would for the selected model, and the grid.

    `gammas` is a further axis, for a table that has both kinds of column.
    """
    estimator.set_params(**request.estimator_parameters())
    fixed = {name: value for name, value in plain_parameters(estimator).items() if name not in axes}
    run.params({"method": method_name(estimator), "data": str(request.data), "grid": axes} | fixed)
    grid = Grid.of(estimator, axes)
    checkpoints = out / CHECKPOINTS_FOLDER
    # A finished grid may be run again or extended: its checkpoints refuse any other grid.
    finished = bool(checkpoints.names()) and (out / _TABLE_FILE).is_file()
    with (
        output_folder(out, overwrite or finished, [CHECKPOINTS_FOLDER]) as folder,
        stage_timer() as seconds,
    ):
        table = request.open(grid.variants(estimator)[0])
        store = SavedChains(checkpoints, estimator)
        if not overwrite:
            table = store.as_read_before(table, request.data, request.reading)
        if gammas and table.schema.numeric and table.schema.categorical:
            grid = Grid.of(estimator, {"gamma": gammas, **axes})
        grid.variants(estimator, table.schema)
        if overwrite:
            discard_checkpoints(checkpoints)
        with table.load() as shards:
            result = search_shards(estimator, grid, shards, table.schema, store)
            rows = RowResults(shards, labels_of(result.model))
            summary = write_result(folder, result.model, table, rows, request.truth, seconds)
        write_table(folder / _TABLE_FILE, result.table, "grid")
        write_grid_report(folder / _PAGE_FILE, result.table, summary)
    log_result(run, result.model, summary, out)
    for name in (_TABLE_FILE, _PAGE_FILE):
        run.artifact(out / name)
    _log_chains(run, result.table, list(grid.settings[0]))
    return result, summary


def _log_chains(run: Run, table: pd.DataFrame, varied: list[str]) -> None:
    names = [", ".join(f"{key}={row[key]}" for key in varied) for _, row in table.iterrows()]
    for name, chain in table.groupby(pd.Series(names), sort=False):
        with run.child(str(name) or "lam path") as child:
            child.params({key: str(chain[key].iloc[0]) for key in varied})
            for column in ("lam", "clusters", "bic", "objective", "seconds"):
                if chain[column].notna().any():
                    child.series(column, chain[column].tolist())
