"""The real `ray up`, `ray submit` and `ray job submit`, from ssh.yaml, on loopback addresses."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest
import yaml

from mixscale import KAMILA
from mixscale.studies import replicate

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ["unshare", "ip", "rsync", "ssh", "/usr/sbin/sshd"]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.ray,
    pytest.mark.skipif(
        not all(map(shutil.which, TOOLS)) or os.geteuid() != 0,
        reason="needs root, iproute2, openssh-server and rsync",
    ),
    pytest.mark.skipif(not find_spec("aiohttp_cors"), reason="needs ray[default]"),
]


@pytest.fixture
def folder():
    with TemporaryDirectory() as short:  # the paths of sockets are limited in length
        yield Path(short)


def loopback_config(folder):
    """ssh.yaml for this machine. With no network, its set-up can only use the mounted source."""
    config = yaml.safe_load((ROOT / "cluster_configs" / "ssh.yaml").read_text())
    config["provider"] |= {"head_ip": "127.0.0.1", "worker_ips": ["127.0.0.2", "127.0.0.3"]}
    config["auth"] = {"ssh_user": "root", "ssh_private_key": str(folder / "key")}
    config["setup_commands"] = []
    for role in ("head", "worker"):
        [command] = config[f"{role}_start_ray_commands"]
        command = command.replace("ray stop", "true")  # it ends processes by name
        # Each worker's first start fails.
        start = "test $try != 1 && ray start" if role == "worker" else "ray start"
        options = "--node-ip-address=$NODE_IP --num-cpus=1 --object-store-memory=200000000"
        config[f"{role}_start_ray_commands"] = [command.replace("ray start", f"{start} {options}")]
    return config


def test_three_nodes_join_and_run_what_is_submitted(folder, make_blobs):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    libraries = os.environ.get("PYTHONPATH", "")
    (folder / "laptop").mkdir()
    for node in "123":
        (folder / node).mkdir()
        (folder / node / ".bashrc").write_text(
            f"export PATH={path} PYTHONPATH=~/mixscale-source:{libraries} RAY_TMPDIR=~ "
            f"NODE_IP=127.0.0.{node}"
        )
    home = folder / "1"
    (folder / "cluster.yaml").write_text(yaml.safe_dump(loopback_config(folder)))
    frame = make_blobs(2000).frame
    frame.to_parquet(folder / "table.parquet")

    isolated = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    process = subprocess.run(
        [*isolated, "bash", Path(__file__).with_name("submit_on_loopback.sh"), folder],
        cwd=ROOT,
        env={"PATH": path, "PYTHONPATH": libraries, "TMPDIR": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=3600,
    )
    print(process.stdout)
    assert process.returncode == 0

    submitted = pd.read_parquet(folder / "fetched" / "quick" / "results.parquet")
    pd.testing.assert_frame_equal(
        submitted.drop(columns="seconds"),
        replicate("quick").drop(columns="seconds"),
        check_exact=True,
    )
    labels = pd.read_parquet(home / "segments" / "labels.parquet")["cluster"]
    assert labels.tolist() == KAMILA(4, random_state=0).fit(frame).labels_.tolist()
    assert (home / "grid" / "report.html").exists()
    assert process.stdout.count("MLflow run") == 2
    for log in ("study.log", "job.log"):
        assert "Using 3 Ray workers on 3 nodes." in (folder / log).read_text()
    # A node that fits compiles kernels, beside its own copy of the source.
    kernels = map(Path, (folder / "kernels").read_text().split())
    assert {path.relative_to(folder).parts[0] for path in kernels} == set("123")
    # A job's relative --out is taken from the head's home, as Ray deletes its working folder.
    assert pd.read_parquet(home / "by-job.parquet")["cluster"].tolist() == labels.tolist()
