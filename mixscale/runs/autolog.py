"""Tracking the fits of a Python program."""

import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from mixscale.engine import Shards
from mixscale.engine.table import Table
from mixscale.errors import InputError, MixscaleWarning
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.watching import fit_watchers
from mixscale.methods.storage.models import MODEL_FILE
from mixscale.runs.fit import log_fit, summarise
from mixscale.runs.mlflow_store import import_mlflow
from mixscale.runs.tracking import tracked
from mixscale.store.location import Location
from mixscale.store.output import SUMMARY_FILE, write_json


def autolog(*, disable: bool = False) -> None:
    """Record every later `fit` in MLflow, with its parameters, figures, table and model.

    Inside `mlflow.start_run()`, the first fit goes into that run, and later ones into runs nested
    under it. Outside, each fit is a run of its own, kept where the commands keep theirs. The model
    is at `runs:/ID/model`. If MLflow fails, the fit stands, with a warning.

    Parameters
    ----------
    disable : bool, default False
        Stop recording.

    Examples
    --------
    >>> import mixscale
    >>> mixscale.autolog()  # doctest: +SKIP
    >>> mixscale.KAMILA(3).fit("customers.csv")  # doctest: +SKIP
    >>> mixscale.autolog(disable=True)
    """
    if disable:
        fit_watchers.discard(_record)
    else:
        import_mlflow()
        fit_watchers.add(_record)


def _record(model: Clusterer, table: Table, shards: Shards) -> None:
    summary = summarise(model, table, shards.fingerprint(table.schema))
    settings = {"method": summary["method"], "data": table.source.name} | summary["parameters"]
    keys = [*settings, "seed", "data_fingerprint"]
    name = f"fit {summary['method']} {Path(table.source.name).name}"
    with TemporaryDirectory(prefix="mixscale-") as folder:
        try:
            model.save(Path(folder, MODEL_FILE))
            write_json(Path(folder, SUMMARY_FILE), summary)
        except (InputError, OSError) as error:
            warnings.warn(f"This fit is not recorded: {error}", MixscaleWarning, stacklevel=3)
            return
        with tracked(name, joining=keys) as run:
            run.params(settings)
            log_fit(run, model, summary, Location(folder))
    if run.note and not run.joined:
        print(run.note, file=sys.stderr)
