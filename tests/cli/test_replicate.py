"""`mixscale replicate`. It is told to stay in this process, whatever cluster is about."""

import runpy
import socket
import sys
from pathlib import Path

import pandas as pd
import pytest

from mixscale.cli import submit
from mixscale.engine import ray_session
from mixscale.runs.tracking import local_store
from mixscale.studies import Design, Study, catalogue, schedule

HERE = ("--engine", "local", "--no-track")
STUDY = r"""
title: <b>Bold</b>
notes: A choice that the paper leaves open.
reps: 3
designs:
  - {name: '=$\x$ {n_rows}', generator: blobs, grid: {n_rows: [30, 40, 50]}}
methods:
  - kamila
  - {name: many, estimator: kamila, params: {n_clusters: 45, n_init: 1}}
published:
  - source: table 9
    values: {'=$\x$ 30': {kamila: [0.123, 0.001]}}
"""


@pytest.fixture
def two_studies(monkeypatch):
    real = Design("real", files=["t.csv"], truth="y")
    studies = [
        Study("made", ["blobs"], ["kmeans"], reps=2),
        Study("read", [real], ["kmeans"], reps=1),
    ]
    monkeypatch.setattr(catalogue, "builtin_studies", lambda: {s.name: s for s in studies})


def test_a_study_is_written_reported_and_tracked(cli, tmp_path, monkeypatch):
    (tmp_path / "own.yaml").write_text(STUDY)
    out = tmp_path / "out"
    shown = cli("replicate", tmp_path / "own.yaml", "--out", out, "--engine", "local").output
    assert "own: 18 fits; 6 failed." in shown

    results = pd.read_parquet(out / "results.parquet")
    scores = results.query("method == 'kamila'").groupby("design")["ari"]
    summary = pd.read_csv(out / "summary.csv").query("method == 'kamila' and metric == 'ari'")
    assert summary["mean"].tolist() == pytest.approx(scores.mean().tolist())
    assert summary["se"].tolist() == pytest.approx(scores.sem().tolist())
    assert summary["design"].str.startswith("'=").all()

    page = (out / "report.html").read_text()
    expected = (
        "&lt;b&gt;Bold",
        "leaves open",
        "0.123",
        "table 9",
        "1 differing",
        "6 of 18",
        "<img",
    )
    assert [text for text in expected if text not in page] == []

    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{local_store()}")
    parent = client.get_run(shown.partition("MLflow run ")[2][:32])
    family = f"tags.mlflow.parentRunId = '{parent.info.run_id}'"
    children = client.search_runs([parent.info.experiment_id], family)
    by_name = {(c.data.params["design"], c.data.params["method"]): c for c in children}
    assert (parent.info.status, parent.data.metrics["n_failed"]) == ("FINISHED", 6)
    assert len(by_name) == len(children) == 6
    for design, mean in scores.mean().items():
        assert by_name[design, "kamila"].data.metrics["ari"] == pytest.approx(mean)
    assert sum(child.info.status == "FAILED" for child in children) == 2
    files = {file.path for file in client.list_artifacts(parent.info.run_id)}
    assert files == {"results.parquet", "summary.csv", "differences.csv", "report.html"}

    refused = cli("replicate", tmp_path / "own.yaml", "--out", out, "--seed", 1, *HERE, status=2)
    assert "the seed is different" in refused.output


def test_all_leaves_out_real_data_until_it_is_given(cli, two_studies, tmp_path):
    out = tmp_path / "out"
    for data in ((), ("--data-dir", tmp_path)):
        shown = cli("replicate", "all", "--out", out, *data, *HERE).output
        assert "Skipping read: it needs t.csv." in shown
        assert shown.index("Estimate: 2 fits") < shown.index("made: 2 fits")
    assert "t.csv" in cli("replicate", "read", "--out", out, *HERE, status=2).output
    pd.DataFrame({"x": [0.1, 0.2, 5.1, 5.2], "y": list("aabb")}).to_csv(
        tmp_path / "t.csv", index=False
    )
    shown = cli("replicate", "all", "--out", out, "--data-dir", tmp_path, *HERE).output
    assert "made: 2 fits, 2 of them from checkpoints" in shown
    assert pd.read_parquet(out / "results.parquet")["study"].tolist() == ["made", "made", "read"]
    assert pd.read_parquet(out / "read" / "results.parquet")["ari"].tolist() == [1]


@pytest.mark.slow
def test_the_script_runs_the_papers_and_a_share_of_all_adds_to_them(
    cli, tmp_path, monkeypatch, capsys
):
    known = catalogue.builtin_studies()
    few = {name: known[name] for name in ("kamila-b", "sparse-golub")}
    monkeypatch.setattr(catalogue, "builtin_studies", lambda: few)
    monkeypatch.setitem(catalogue.SHORT_REPS, "kamila-b", {"overlap 0.9": 2})
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(sys.modules["mixscale.cli.app"], "postpone_collection", lambda: None)
    monkeypatch.setattr(sys, "argv", ["replicate.py", *HERE])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(Path(__file__).parents[2] / "pipelines/replicate.py"), None, "__main__")
    shown = capsys.readouterr().out
    assert "kamila-b: 12 fits" in shown
    assert "Science 286" in shown
    assert shown.endswith("Our defaults: 0 reproduced, 0 differs, 1 undecided, 70 not run.\n")
    assert len(pd.read_csv("mixscale-results/scoreboard.csv")) == 71
    shown = cli("replicate", "papers", "all", "--share", 0.002, *HERE).output
    assert "kamila-b: 48 fits, 12 of them from checkpoints" in shown
    assert "at most 1" in cli("replicate", "all", "--share", 5, status=2).output


def test_studies_are_listed_and_unknown_ones_refused(cli, two_studies):
    assert "--data-dir" in cli("replicate", "--list").output.partition("read")[2]
    assert "made, read" in cli("replicate", "mode", status=2).output


@pytest.mark.parametrize(("worth", "n_here"), [(1e9, 6), (0.0, 2)])
def test_without_a_cluster_only_a_long_study_starts_ray(worth, n_here, cli, tmp_path, monkeypatch):
    left = []

    def on_ray(backlog, plan):
        left.append(len(backlog))
        return schedule._run_here(backlog, plan, may_stop=False)

    monkeypatch.setattr(schedule, "thread_count", lambda: 2)
    monkeypatch.setattr(schedule, "find_cluster", lambda: None)
    monkeypatch.setattr(schedule, "ensure_session", lambda address: None)
    monkeypatch.setattr(schedule, "_run_on_ray", on_ray)
    monkeypatch.setattr(schedule, "_WORTH_RAY_SECONDS", worth)
    monkeypatch.chdir(tmp_path)
    cli("replicate", "--reps", 2, "--no-track")
    assert 6 - sum(left) == n_here
    assert len(pd.read_parquet("mixscale-results/quick/results.parquet")) == 18


def test_scripts_join_a_live_cluster_unless_told_where_to_run(tmp_path, monkeypatch):
    commands = []
    monkeypatch.setattr(submit, "main", lambda arguments, defaults: commands.append(arguments))
    monkeypatch.setattr(ray_session, "_in_session", lambda: False)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    (tmp_path / "ray").mkdir()

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["cluster.py", *arguments])
        submit.submit("fit")
        return commands[-1]

    assert command("t") == ["fit", "t"]
    with socket.create_server(("127.0.0.1", 0)) as head:
        address = f"127.0.0.1:{head.getsockname()[1]}"
        (tmp_path / "ray" / "ray_current_cluster").write_text(address)
        assert command("t") == ["fit", "--address", address, "t"]
        assert command("t", "--engine=local") == ["fit", "t", "--engine=local"]
    assert command("t") == ["fit", "t"]  # the cluster has gone, and left its file
