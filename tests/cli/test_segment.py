"""`mixscale segment`: no flags, a verdict first, and alternatives that `predict` can give."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixscale import load
from mixscale.cli.segment import default_folder
from mixscale.studies.designs.practice import customers


def first_sentence(result):
    return next(line for line in result.stdout.splitlines() if not line.startswith("Using "))


def test_segment_needs_only_the_table(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, truth = customers(np.random.default_rng(3), 1500)
    frame.to_csv("my customers.csv", index=False)
    shown = cli("segment", "my customers.csv", "--no-track")

    out = tmp_path / "my-customers-segments"
    model, summary = load(out), json.loads((out / "summary.json").read_text())
    assert adjusted_rand_score(truth, pd.read_parquet(out / "labels.parquet")["cluster"]) > 0.95
    assert (summary["method"], summary["verdict"], summary["n_clusters"]) == ("auto", "clear", 4)
    assert first_sentence(shown) == model.verdict_reason_
    assert "Stability" in shown.stdout
    page = (out / "report.html").read_text()
    assert page.index(model.verdict_reason_) < page.index("<section")
    assert "Coarser and finer" in page

    for each in summary["alternatives"]:
        k = each["n_clusters"]
        cli("predict", out, "my customers.csv", "-k", k, "--out", f"{k}.parquet")
        labels = pd.read_parquet(f"{k}.parquet")["cluster"]
        np.testing.assert_array_equal(labels, model.at(k).labels_)
        assert np.bincount(labels, minlength=k).tolist() == each["sizes"]
    refused = cli("predict", out, "my customers.csv", "-k", 99, "--out", "99.parquet", status=2)
    assert "This model offers" in refused.output
    assert "--overwrite" in cli("segment", "my customers.csv", status=2).output


def test_noise_gets_the_verdict_none_at_a_fixed_k_too(cli, tmp_path):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 4)), columns=list("abcd"))
    noise.to_parquet(tmp_path / "noise.parquet")
    out = tmp_path / "out"
    shown = cli("segment", tmp_path / "noise.parquet", "-k", 3, "--out", out, "--no-track")
    assert first_sentence(shown).startswith("No natural groups")
    assert load(out).n_clusters_ == 3
    assert (out / "report.html").read_text().count("No natural groups") == 1


@pytest.mark.parametrize(
    ("data", "folder"),
    [
        ("data/sales.2026.csv.gz", "sales.2026-segments"),
        ("s3://key:secret@bucket/events/", "events-segments"),
        ("events/*.parquet", "events-segments"),
        ("https://host/a.csv?token=secret", "a-segments"),
        ("-rf.csv", "rf-segments"),
        ("..", "segments"),
    ],
)
def test_the_default_folder_is_named_after_the_table(data, folder):
    assert default_folder(data) == folder
