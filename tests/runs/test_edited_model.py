"""An edited model through MLflow."""

import re

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from mixscale.cli import app
from mixscale.runs.mlflow_store import local_store


def test_an_edit_is_a_run_whose_model_has_its_merges_and_names(tmp_path, monkeypatch):
    import mlflow

    monkeypatch.setenv("MIXSCALE_HOME", str(tmp_path))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{local_store()}")
    monkeypatch.chdir(tmp_path)
    groups = np.repeat([0, 1, 2], [30, 20, 10])
    frame = pd.DataFrame({"x": 9 * groups + np.random.default_rng(0).normal(size=60)})
    frame.to_csv("rows.csv", index=False)
    fit = "fit rows.csv -k 3 --method kprototypes --out first --no-track"
    edit = "edit first --merge 0,2 --rename 1=Middle --out second"
    outputs = [CliRunner().invoke(app, line, catch_exceptions=False).output for line in (fit, edit)]
    run_id = re.search(r"MLflow run (\w+)", outputs[1])[1]
    logged = mlflow.pyfunc.load_model(f"runs:/{run_id}/model")
    assert logged.predict(frame).tolist() == (groups == 1).tolist()
    assert logged.get_raw_model().names_[1] == "Middle"
