"""Every command with its table and its output in a bucket."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from moto.server import DomainDispatcherApplication
from s3fs import S3FileSystem
from typer.testing import CliRunner

import mixscale
from mixscale import KAMILA, InputError
from mixscale.cli import app
from mixscale.engine import deferred
from mixscale.store.location import DRAFT_PREFIX, Location

N_ROWS = 3_000

# The command line, killed outright as it is about to put this file in its place.
KILLED_AT = """
import os, signal, sys
from mixscale.cli import main
from mixscale.store.location import Location

def receive(place, draft, receive=Location.receive):
    if place.base_name == sys.argv[1]:
        os.kill(os.getpid(), signal.SIGKILL)
    receive(place, draft)

Location.receive = receive
main(sys.argv[2:])
"""


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def labels(url):
    return pd.read_parquet(url)["cluster"].to_numpy()


@pytest.fixture(scope="module")
def frame(make_blobs):
    return make_blobs(N_ROWS).frame


@pytest.fixture(scope="module")
def model(frame):
    return KAMILA(4, random_state=0).fit(frame)


@pytest.fixture(scope="module")
def table(bucket, frame, tmp_path_factory):
    frame.to_parquet(path := tmp_path_factory.mktemp("bucket") / "table.parquet")
    run("shard", path, "--shard-rows", 1_100, "--out", f"{bucket}/table")
    return f"{bucket}/table"


def test_shard(table, frame):
    assert len(Location(table).names("*.parquet")) == 3
    pd.testing.assert_frame_equal(pd.read_parquet(table), frame)


def test_save_and_load(bucket, model, frame):
    model.save(url := f"{bucket}/models/one.mixscale")
    np.testing.assert_array_equal(mixscale.load(url).predict(frame), model.labels_)
    with pytest.raises(InputError, match=f"no mixscale model at {bucket}/models/two"):
        mixscale.load(f"{bucket}/models/two")


@pytest.mark.parametrize("in_parts", [False, True])
def test_fit_and_predict(in_parts, bucket, table, model, monkeypatch):
    if in_parts:
        monkeypatch.setattr(deferred, "LARGE_ROWS", N_ROWS - 1)
    out, new = f"{bucket}/fit-{in_parts}", f"{bucket}/new/{in_parts}.parquet"
    fit = ["fit", table, "--method", "kamila", "-k", 4, "--out", out, "--no-track"]
    assert f"{out}/report.html" in run(*fit)
    assert Location(f"{out}/labels.parquet").is_folder() == in_parts
    np.testing.assert_array_equal(labels(f"{out}/labels.parquet"), model.labels_)
    np.testing.assert_array_equal(mixscale.load(out).labels_, model.labels_)
    assert "--overwrite" in run(*fit, status=2)

    run("predict", out, table, "--out", new)
    assert "--overwrite" in run("predict", out, table, "--out", new, status=2)
    run("predict", out, table, "--out", new, "--overwrite")
    np.testing.assert_array_equal(labels(new), model.labels_)
    assert not [key for key in S3FileSystem().find(bucket) if DRAFT_PREFIX in key]


@pytest.mark.parametrize("command", [["compare", "--methods", "kamila"], ["segment"]])
def test_commands_that_choose_a_model(command, bucket, table):
    out = f"{bucket}/{command[0]}"
    run(*command, table, "-k", 4, "--out", out, "--no-track")
    assert {"report.html", "summary.json"} < set(Location(out).names())
    np.testing.assert_array_equal(mixscale.load(out).labels_, labels(f"{out}/labels.parquet"))


def test_a_grid_that_is_killed_as_it_commits_looks_incomplete_and_resumes(
    bucket, table, tmp_path, monkeypatch
):
    out = f"{bucket}/grid"
    grid = ["grid", table, "--method", "kprototypes", "-k", "4", "--gamma", "0.3,0.6", "--no-track"]
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    killed = subprocess.run([sys.executable, "-c", KILLED_AT, "summary.json", *grid, "--out", out])
    assert killed.returncode == -signal.SIGKILL
    assert {"model.mixscale", "INCOMPLETE.parquet"} < set(Location(out).names())
    with pytest.raises(InputError, match="is incomplete"):
        mixscale.load(out)

    run(*grid, "--out", tmp_path / "whole")
    monkeypatch.setattr("mixscale.methods.search.grid.walk_chain", None)  # nothing is fitted again
    run(*grid, "--out", out)
    np.testing.assert_array_equal(
        mixscale.load(out).labels_, labels(tmp_path / "whole/labels.parquet")
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "fit {local} --out {bucket}/out --no-track",
        "fit {bucket}/table --out {local}-out --no-track",
        "predict {bucket}/model {local} --out {local}-labels.parquet",
        "replicate --engine local --out {bucket}/study --no-track",
    ],
)
def test_missing_credentials_take_one_line(arguments, bucket, frame, tmp_path, monkeypatch):
    frame.to_parquet(local := tmp_path / "table")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setattr(S3FileSystem, "_cache", {})
    [line] = run(
        *(word.format(local=local, bucket=bucket) for word in arguments.split()), status=2
    ).splitlines()
    assert "credentials" in line and f"{bucket}/" in line


def test_a_bucket_that_does_not_exist_is_refused_before_the_table_is_read(bucket):
    said = run("fit", "no table", "--out", "s3://absent/out", "--no-track", status=2)
    assert "Cannot write to s3://absent/out:" in said


def test_a_run_of_server_errors_is_outlasted(bucket, table, frame, monkeypatch):
    usual, faults = DomainDispatcherApplication.__call__, []

    def flaky(server, request, respond):
        if not faults:
            return usual(server, request, respond)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond(faults.pop(), [("Content-Length", "0")])
        return []

    monkeypatch.setattr(DomainDispatcherApplication, "__call__", flaky)
    monkeypatch.setattr("botocore.retries.standard.ExponentialBackoff.delay_amount", lambda *_: 0)
    file = Location(f"{bucket}/flaky")
    for request in (lambda: file.write(b"whole"), file.read):
        faults += ["500 Internal Error", "502 Bad Gateway", "503 Unavailable", "504 Timeout"] * 2
        answer = request()
        assert not faults
    assert answer == b"whole"


def test_a_missing_library_is_named_by_its_extra(monkeypatch):
    def lacking(*_, **__):
        raise ImportError("Please install gcsfs")

    monkeypatch.setattr("fsspec.url_to_fs", lacking)
    with pytest.raises(InputError, match=r"pip install 'mixscale\[gcs\]'"):
        mixscale.load("gs://bucket/model")
