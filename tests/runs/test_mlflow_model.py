"""Logged models load, register and serve; and fits from Python go into the caller's run."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
import zipfile
from contextlib import contextmanager, suppress
from importlib.metadata import PathDistribution
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import mixscale
from mixscale import KAMILA, MixscaleWarning
from mixscale.cli import app
from mixscale.runs.tracking import local_store, tracked

pytestmark = pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")


@pytest.fixture
def mlflow(monkeypatch):
    """MLflow, pointed at the default store."""
    import mlflow

    local_store().parent.mkdir(exist_ok=True)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{local_store()}")
    yield mlflow
    mixscale.autolog(disable=True)


@pytest.fixture
def start_run(mlflow, request):
    experiment = mlflow.create_experiment(request.node.name, str(local_store().parent / "own"))
    return lambda: mlflow.start_run(experiment_id=experiment)


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    group = np.arange(90) % 3
    frame = pd.DataFrame(
        {
            "customer_id": [f"c{at}" for at in range(90)],
            "age": 30 + 15 * group + rng.integers(0, 12, 90),
            "pay": 2.0 * group + rng.normal(size=90),
            "city": np.array(["NA", "Köln", "None"])[(group + (rng.random(90) < 0.2)) % 3],
            "plan": rng.choice([1, 4, 7], 90),
            "reads": rng.choice(["news", "film;news", "sport;film", "art", "art;news;sport"], 90),
            "member": pd.array(rng.random(90) < 0.3 * group, dtype="boolean"),
        }
    )
    for at, name in enumerate(["pay", "city", "member"]):
        frame.loc[at::11, name] = None
    return frame


def command(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def fit_by_command(people, folder):
    people.to_parquet(folder / "people.parquet")
    said = command("fit", folder / "people.parquet", "-k", 3, "--out", folder / "fit")
    labels = pd.read_parquet(folder / "fit" / "labels.parquet")["cluster"].tolist()
    return re.search(r"runs:/\w+/model", said)[0], labels


def predict_by_command(address, folder):
    out = folder / "new.parquet"
    command("predict", address, folder / "people.parquet", "--out", out, "--overwrite")
    return pd.read_parquet(out)["cluster"].tolist()


def test_a_logged_model_loads_and_registers(mlflow, people, tmp_path):
    address, labels = fit_by_command(people, tmp_path)
    logged = mlflow.pyfunc.load_model(address)
    assert set(logged.metadata.metadata["columns"]) == set(list(people)[1:])
    entry = mlflow.get_logged_model(logged.model_id)
    assert (entry.status, entry.params["n_clusters"]) == ("READY", "3")
    [output] = mlflow.get_run(entry.source_run_id).outputs.model_outputs
    assert output.model_id == logged.model_id
    client = mlflow.MlflowClient()
    assert Path(client.download_artifacts(entry.source_run_id, "model"), "MLmodel").is_file()
    retyped = people.astype({"age": float, "city": "category", "plan": "Int8", "member": object})
    for rows in (people, retyped, people[people.columns[::-1]]):
        assert logged.predict(rows).tolist() == labels
    odd = people[:6].assign(city="Rome", age=[None, 31, 45, 60, 33, 47], pay=None)
    assert logged.predict(odd).tolist() == mixscale.load(tmp_path / "fit").predict(odd).tolist()
    for name in list(people)[1:]:
        gaps = logged.get_raw_model().predict(people.assign(**{name: None}))
        assert logged.predict(people.drop(columns=name)).tolist() == gaps.tolist()
    assert logged.get_raw_model().labels_.tolist() == labels

    folder = Path(mlflow.artifacts.download_artifacts(address, dst_path=str(tmp_path / "copy")))
    wheel = folder / (folder / "requirements.txt").read_text().split()[0]
    installed = PathDistribution(zipfile.Path(wheel, f"mixscale-{mixscale.__version__}.dist-info/"))
    assert installed.version == mixscale.__version__ and installed.requires
    package = Path(mixscale.__file__).parent
    shipped = {p for p in package.rglob("[!.]*") if p.is_file() and "__pycache__" not in p.parts}
    assert shipped <= {package.parent / file for file in installed.files}
    names = {path.name for path in folder.iterdir()} - {"MLmodel", "model.mixscale"}
    assert names == {"requirements.txt", "python_env.yaml", "conda.yaml", "wheels"}
    with zipfile.ZipFile(folder / "model.mixscale") as archive:
        assert {Path(name).suffix for name in archive.namelist()} == {".json", ".npy"}

    version = mlflow.register_model(address, "people").version
    client.set_registered_model_alias("people", "live", version)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI")
        for each in (address, entry.model_uri, f"models:/people/{version}", "models:/people@live"):
            assert predict_by_command(each, tmp_path) == labels
    for absent in ("runs:/0123/model", "models:/nobody/1", "models:/"):
        out = tmp_path / "never.parquet"
        said = command("predict", absent, tmp_path / "people.parquet", "--out", out, status=2)
        assert f"Cannot fetch {absent}" in said


def test_autolog_fills_the_active_run_and_then_nests(mlflow, start_run, people):
    mixscale.autolog()
    numbers = people[["age", "pay"]].to_numpy()
    with start_run() as active:
        first = KAMILA(3, random_state=0).fit(people)
        second = KAMILA(2, random_state=1).fit(numbers)
        run_id = active.info.run_id
        assert mlflow.get_run(run_id).info.status == "RUNNING"
        mixscale.autolog(disable=True)
        KAMILA(4).fit(people)
    found = mlflow.get_run(run_id)
    assert (found.data.params["n_clusters"], found.data.metrics["n_rows"]) == ("3", 90)
    assert len(found.inputs.dataset_inputs) == 1
    (child,) = mlflow.search_runs(
        [active.info.experiment_id], f"tags.mlflow.parentRunId = '{run_id}'", output_format="list"
    )
    assert (child.data.params["n_clusters"], child.info.status) == ("2", "FINISHED")
    for run, model, rows in ((found, first, people), (child, second, numbers)):
        logged = mlflow.pyfunc.load_model(f"runs:/{run.info.run_id}/model")
        assert logged.predict(rows).tolist() == model.labels_.tolist()


def test_a_server_without_logged_models_still_gets_the_model(
    mlflow, start_run, people, monkeypatch
):
    def unknown(*_, **__):
        raise mlflow.MlflowException("404")

    monkeypatch.setattr(mlflow.MlflowClient, "create_logged_model", unknown)
    mixscale.autolog()
    with start_run() as active:
        model = KAMILA(3, random_state=0).fit(people)
    logged = mlflow.pyfunc.load_model(f"runs:/{active.info.run_id}/model")
    assert logged.predict(people).tolist() == model.labels_.tolist()


def test_autolog_outside_a_run_starts_one_and_says_so(mlflow, people, capsys):
    mixscale.autolog()
    KAMILA(3, random_state=5).fit(people)
    found = mlflow.get_run(re.search(r"MLflow run (\w+)", capsys.readouterr().err)[1])
    assert (found.data.params["seed"], found.info.status) == ("5", "FINISHED")
    assert mlflow.active_run() is None


def test_a_study_or_command_nests_under_the_active_run(mlflow, start_run):
    with start_run() as active, tracked("study") as run:
        run.params({"reps": 3})
    found = mlflow.get_run(re.search(r"MLflow run (\w+)", run.note)[1])
    assert found.data.tags["mlflow.parentRunId"] == active.info.run_id
    assert found.info.experiment_id == active.info.experiment_id


def test_a_result_in_a_bucket_is_logged_too(mlflow, start_run, people, tmp_path):
    people.to_parquet(tmp_path / "people.parquet")
    out = f"memory://{tmp_path.name}/fit"
    with start_run():
        said = command("fit", tmp_path / "people.parquet", "-k", 3, "--out", out)
    address = re.search(r"runs:/\w+/model", said)[0]
    assert predict_by_command(address, tmp_path) == mixscale.load(out).labels_.tolist()


def test_a_deleted_experiment_stays_deleted(mlflow, people, monkeypatch):
    mlflow.delete_experiment(experiment := mlflow.create_experiment("gone"))
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "gone")
    mixscale.autolog()
    with pytest.warns(MixscaleWarning, match=f"experiments restore -x {experiment}"):
        assert KAMILA(3).fit(people).n_clusters_ == 3
    assert mlflow.get_experiment(experiment).lifecycle_stage == "deleted"


@contextmanager
def serving(*arguments):
    """Run an MLflow command on a free loopback port, and yield its URL."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    place = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", *map(str, arguments), *place],
        env=os.environ | {"PATH": path, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        start_new_session=True,
    )
    try:
        for _ in range(2400):
            assert process.poll() is None
            with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/health"):
                break
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.slow
def test_a_model_registered_on_a_server_is_served_over_http(mlflow, people, tmp_path, monkeypatch):
    import requests

    store = ["--backend-store-uri", f"sqlite:///{tmp_path}/server.db"]
    with serving("server", *store, "--artifacts-destination", tmp_path / "files") as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
        mlflow.search_experiments()  # a server's first answer is slow, as it opens its store
        monkeypatch.setattr("mixscale.runs.mlflow_link._CONNECT_SECONDS", 300)
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "300")
        address, labels = fit_by_command(people, tmp_path)
        mlflow.register_model(address, "people")
        assert predict_by_command("models:/people/1", tmp_path) == labels
        odd = people.assign(city="Rome", age=people["age"].mask(people.index % 2 == 0))
        unseen = mixscale.load(tmp_path / "fit").predict(odd).tolist()
        with serving("models", "serve", "-m", "models:/people/1", "--env-manager", "local") as url:
            for rows, expected in ((people, labels), (odd, unseen), (people[:1], labels[:1])):
                bodies = [
                    ("application/json", f'{{"dataframe_{form}": {rows.to_json(orient=form)}}}')
                    for form in ("split", "records")
                ]
                for kind, body in [*bodies, ("text/csv", rows.to_csv(index=False))]:
                    headers = {"Content-Type": kind}
                    answer = requests.post(f"{url}/invocations", body.encode(), headers=headers)
                    assert answer.json() == {"predictions": expected}
            refused = requests.post(f"{url}/invocations", json={"instances": [{"age": "old"}]})
            assert refused.status_code == 400 and "'age'" in refused.json()["message"]


@pytest.mark.slow
def test_mlflow_builds_a_logged_models_environment(mlflow, people, tmp_path):
    """This reaches a package index, which has no mixscale."""
    address, labels = fit_by_command(people, tmp_path)
    people.to_csv(tmp_path / "new.csv", index=False)
    files = ["-t", "csv", "-i", "new.csv", "-o", "answer.json"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["mlflow", "models", "predict", "-m", address, "--env-manager", "uv", *files],
        env=os.environ | {"PATH": path, "PYTHONPATH": ""},
        cwd=tmp_path,
        check=True,
    )
    assert json.loads((tmp_path / "answer.json").read_text()) == {"predictions": labels}
