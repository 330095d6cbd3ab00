"""Fixtures that every test can use."""

import glob
import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from mixscale.studies.designs.blobs import blobs

BESIDE_THE_CLONE = Path(__file__).resolve().parents[2] / "shared" / "data"
SHARED_DATA = Path(os.environ.get("MIXSCALE_TEST_DATA", BESIDE_THE_CLONE))

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


class RealTable(NamedTuple):
    features: pd.DataFrame
    truth: pd.Series
    overrides: dict
    n_classes: int


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In a parallel run, one process starts every Ray, and a file's other tests stay together."""
    for item in items:
        starts_ray = item.get_closest_marker("ray") or "ray_cluster" in item.fixturenames
        item.add_marker(pytest.mark.xdist_group("ray" if starts_ray else item.path.stem))


@pytest.fixture(autouse=True)
def private_tracking_store(tmp_path_factory, monkeypatch):
    """Keep test runs out of the developer's own MLflow store; share one, as creating it is slow."""
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("MIXSCALE_HOME", str(tmp_path_factory.getbasetemp() / "mixscale-home"))


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are absent; see docs/data.md, and set MIXSCALE_TEST_DATA")
    return SHARED_DATA


@pytest.fixture(scope="session")
def real_table(shared_data):
    """Load a labelled public table by file name, with its column types."""
    catalogue = json.loads((shared_data / "columns.json").read_text())

    def load(name, complete=True):
        entry = catalogue[name]
        frame = pd.read_csv(shared_data / name).drop(columns=entry["ignore"])
        if complete:
            frame = frame.dropna().reset_index(drop=True)
        rule = entry["label_rule"]
        truth = frame.eval(rule) if rule else frame[entry["label"]]
        overrides = {role: entry[role] for role in ("numeric", "categorical", "ordinal")}
        return RealTable(frame.drop(columns=entry["label"]), truth, overrides, entry["n_classes"])

    return load


@pytest.fixture(scope="session")
def make_blobs():
    """Draw (frame, truth) from the benchmark design."""
    return lambda n_rows, seed=0: blobs(np.random.default_rng(seed), n_rows)


@pytest.fixture(scope="session")
def ray_cluster():
    """Two Ray nodes of one core each, shared by all tests marked `ray`."""
    import ray
    from ray.cluster_utils import Cluster

    from mixscale.engine.ray_session import prefer_private_ray

    prefer_private_ray()
    options = {"num_cpus": 1, "object_store_memory": 300_000_000}
    cluster = Cluster(initialize_head=True, head_node_args={"include_dashboard": False, **options})
    cluster.add_node(**options)
    ray.init(address=cluster.address, log_to_driver=False)
    yield cluster
    ray.shutdown()
    cluster.shutdown()


class PostgreSQL:
    """How to reach the server as the user `me`."""

    password = "hun@ter/2 hunter"

    def __init__(self, port):
        self.port = port

    def connect(self):
        from adbc_driver_postgresql import dbapi

        login = f"host=127.0.0.1 port={self.port} user=me password='{self.password}'"
        return dbapi.connect(f"{login} dbname=postgres", autocommit=True)


@pytest.fixture(scope="module")
def postgresql_server():
    """A server of our own, on loopback."""
    pytest.importorskip("adbc_driver_postgresql.dbapi")
    if not (found := glob.glob("/usr/lib/postgresql/*/bin/initdb") or [shutil.which("initdb")])[-1]:
        pytest.skip("PostgreSQL's server is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
        if user:
            shutil.chown(folder, user)
        Path(folder, "password").write_text(PostgreSQL.password)

        def run(program, *arguments):
            command = [Path(found[-1]).with_name(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "me", "-A", "scram-sha-256", "--pwfile=password", "-N", "-E", "UTF8")
        settings = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        run("pg_ctl", "start", "-w", "-l", "log", "-o", settings)
        try:
            yield PostgreSQL(port)
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
