import json

import pandas as pd
import pytest

from mixscale import load
from mixscale.runs.tracking import local_store


@pytest.fixture
def table(make_blobs, tmp_path):
    make_blobs(200).frame.to_parquet(tmp_path / "table.parquet")
    return tmp_path / "table.parquet"


def children(shown):
    """The child runs of the run that a command names, by name."""
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{local_store()}")
    parent = client.get_run(shown.stdout.split("MLflow run ")[1].split(".")[0]).info
    query = f"tags.mlflow.parentRunId = '{parent.run_id}'"
    return {run.info.run_name: run for run in client.search_runs([parent.experiment_id], query)}


def test_a_grid_is_written_tracked_and_extended(cli, table, tmp_path):
    out = tmp_path / "grid"
    shown = cli("grid", table, "--gamma", "0.2,0.4", "--lam", "0.01:1:3", "--out", out)
    points = pd.read_parquet(out / "grid.parquet")
    assert points["lam"].tolist() == [0.01, 0.1, 1] * 2
    assert load(out).bic_ == points["bic"].min()
    assert set(children(shown)) == {"gamma=0.2", "gamma=0.4"}

    cli("grid", table, "--gamma", "0.2:0.6:3", "--lam", "0.01:1:3", "--out", out, "--no-track")
    extended = pd.read_parquet(out / "grid.parquet")
    assert extended["seconds"][:6].tolist() == points["seconds"].tolist()
    refused = cli("grid", table, "--lam", "5", "--out", out, "--no-track", status=2)
    assert "another grid" in refused.stderr
    pd.testing.assert_frame_equal(pd.read_parquet(out / "grid.parquet"), extended)


def test_a_comparison_is_written_and_tracked(cli, table, tmp_path):
    out = tmp_path / "comparison"
    shown = cli("compare", table, "-k", "4,500", "--method", "kamila,kprototypes", "--out", out)
    assert json.loads((out / "summary.json").read_text())["recommended"]["k"] == 4
    assert load(out).n_clusters_ == 4
    assert "distinct rows" in (out / "report.html").read_text()
    runs = children(shown)
    assert (len(runs), runs["kamila k=500"].info.status) == (4, "FAILED")
    strength = pd.read_parquet(out / "comparison.parquet")["strength"][0]
    assert runs["kamila k=4"].data.metrics["strength"] == strength
