"""From a result to names, merges, rules, SQL and next month's fit, as commands."""

import json
import shutil

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

import mixscale
from mixscale.engine import deferred

FIT = ["-k", 3, "--method", "kprototypes", "--no-track"]


@pytest.fixture
def month(tmp_path, monkeypatch):
    """Write a table of customers in known groups, and return it."""
    monkeypatch.chdir(tmp_path)

    def write(name, groups, first_id=0):
        rng = np.random.default_rng(len(groups))
        frame = pd.DataFrame(rng.normal(size=(len(groups), 3)) + 9 * np.eye(3)[groups])
        frame = frame.add_prefix("q").round(3)
        frame["customer_id"] = [f"c{first_id + at}" for at in range(len(groups))]
        frame["=plan"] = np.array(["=1+1", "<r>b</r>", "c"])[groups]
        frame["noise"] = rng.normal(size=len(groups)).round(3)
        frame.to_csv(name, index=False)
        return frame

    return write


GROUPS = np.repeat([0, 1, 2], [60, 40, 20])


def test_an_edit_reaches_every_file_and_prediction(cli, month):
    month("may.csv", GROUPS)
    said = cli("fit", "may.csv", "--out", "may", "--on", "q*", "--export", "csv", "--scores", *FIT)
    assert "that differ between the clusters: =plan (p < 0.001)" in said.output
    assert "may be chance: noise" in said.output
    assert "cluster_name" not in pd.read_parquet("may/labels.parquet")
    assert "--out" in cli("edit", "may", "--merge", "0,1", "--no-track", status=2).output
    cli("edit", "may", "--rename", "2==Few", "--no-track")
    cli("edit", "may", "--merge", "0,1", "--rename", "1=Most", "--out", "two", "--no-track")
    cli("predict", "two", "may.csv", "--out", "scored.parquet")
    for labels in map(pd.read_parquet, ["two/labels.parquet", "scored.parquet"]):
        assert labels["cluster"].tolist() == [0] * 100 + [1] * 20
        assert labels["cluster_name"].tolist() == ["Most"] * 100 + ["=Few"] * 20
    export = pd.read_csv("two/clustered.csv")
    assert export["cluster_name"].tolist()[99:101] == ["Most", "'=Few"]
    assert "firmness" in export
    assert mixscale.load("may").n_clusters_ == 3

    book = openpyxl.load_workbook("two/profile.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {"=plan", "=1+1", "<r>b</r>", "=Few"} <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)
    line = next(row for row in book["Profile"].iter_rows() if row[0].value == "q2")
    expected = [*export.groupby("cluster")["q2"].mean(), export["q2"].mean()]
    np.testing.assert_allclose([cell.value for cell in line[2:]], expected, atol=1e-5)
    assert line[3].fill.fgColor.rgb != line[4].fill.fgColor.rgb


def test_an_edit_does_what_it_can_without_the_table(cli, month):
    month("may.csv", GROUPS)
    cli("fit", "may.csv", "--out", "may", *FIT)
    shutil.move("may.csv", "moved.csv")
    month("may.csv", GROUPS[::-1])
    edit = ["edit", "may", "--merge", "1,2", "--rename", "0=A", "--no-track"]
    assert "not the table" in cli(*edit, "--out", "alone").output
    assert "not the table" in cli(*edit, "--out", "no", "--data", "may.csv", status=2).output
    cli(*edit, "--out", "whole", "--data", "moved.csv")
    pd.testing.assert_frame_equal(
        *(pd.read_parquet(f"{n}/labels.parquet") for n in ("alone", "whole"))
    )


def test_a_very_large_result_is_described_and_edited(cli, month, monkeypatch):
    month("may.csv", GROUPS).to_parquet("may.parquet")
    monkeypatch.setattr(deferred, "LARGE_ROWS", 100)
    monkeypatch.setenv("MIXSCALE_MEMORY_GB", "0")
    cli("fit", "may.parquet", "--out", "may", "--on", "q*", *FIT)
    cli("edit", "may", "--merge", "0,2", "--rename", "1=B", "--overwrite", "--no-track")
    model, expected = mixscale.load("may"), GROUPS == 1
    assert (model.labels_ == expected).all()
    assert (pd.read_parquet("may/labels.parquet")["cluster_name"].eq("B") == expected).all()
    assert model.profile()["=plan"].tolist() == ["=1+1", "<r>b</r>"]


def test_rules_and_sql(cli, month):
    frame = month("may.csv", GROUPS)
    cli("fit", "may.csv", "--out", "may", "--on", "q*", *FIT)
    assert "100% of 36 unseen rows" in cli("rules", "may").output
    for command in (["sql"], ["rules", "--described"]):
        query = cli(*command, "may", "--table", "frame").stdout
        assert duckdb.connect().register("frame", frame).sql(query).df()["cluster"].tolist() == [
            *GROUPS
        ]
    assert '"q0"' not in query


def test_next_month_keeps_names_and_says_who_moved(cli, month, tmp_path):
    month("may.csv", GROUPS)
    cli("fit", "may.csv", "--out", "may", "--on", "q*", *FIT)
    cli("edit", "may", "--rename", "2=Keen", "--no-track")
    # The first ten have gone, the next thirty move to the smallest group, and five are new in it.
    month("june.csv", np.r_[[2] * 30, GROUPS[40:], [2] * 5], first_id=10)
    said = cli("fit", "june.csv", "--out", "june", "--like", "may", *FIT).output
    assert "cluster 2 (Keen) grew most, from 16.7% to 47.8%" in said
    summary = json.loads((tmp_path / "june/summary.json").read_text())
    assert summary["names"] == mixscale.load("may").names_.tolist()
    assert summary["parameters"]["on"] == ["q*"]
    assert summary["moves"]["counts"] == [[20, 0, 30], [0, 40, 0], [0, 0, 20]]
    assert (summary["moves"]["left"], summary["moves"]["arrived"]) == ([10, 0, 0], [0, 0, 5])
    assert set(pd.read_csv("june/moved.csv")["customer_id"]) == {f"c{n}" for n in range(10, 40)}
    assert "30 moved to another cluster" in (tmp_path / "june/report.html").read_text()
