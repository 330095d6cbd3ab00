"""The real `ray up` and `ray submit`, from cluster_configs/ssh.yaml, on one machine."""

import os
import shutil
import subprocess
import sys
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
]


@pytest.fixture
def folder():
    with TemporaryDirectory() as short:  # the paths of sockets are limited in length
        yield Path(short)


def loopback_config(folder):
    """ssh.yaml for this machine. With no network, its set-up can only use the mounted source."""
    config = yaml.safe_load((ROOT / "cluster_configs" / "ssh.yaml").read_text())
    config["provider"] |= {"head_ip": "127.0.0.1", "worker_ips": []}
    config["auth"] = {"ssh_user": "root", "ssh_private_key": str(folder / "key")}
    path = f"{Path(sys.executable).parent}:$PATH"
    exports = f"PATH={path} PYTHONPATH=~/mixscale-source RAY_TMPDIR={folder}/h"
    config["setup_commands"] = [f"echo 'export {exports}' >> ~/.bashrc"]
    config["head_start_ray_commands"].remove("ray stop")  # it ends processes by name
    config["worker_start_ray_commands"] = []
    return config


def test_the_pipelines_run_by_ray_submit(folder, make_blobs):
    home = folder / "home"
    for name in ("home", "laptop"):
        (folder / name).mkdir()
    (home / ".bashrc").touch()
    (folder / "cluster.yaml").write_text(yaml.safe_dump(loopback_config(folder)))
    frame = make_blobs(2000).frame
    frame.to_parquet(folder / "table.parquet")

    isolated = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    process = subprocess.run(
        [*isolated, "bash", Path(__file__).with_name("submit_on_loopback.sh"), folder],
        cwd=ROOT,
        env={"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "TMPDIR": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )
    assert process.returncode == 0, process.stdout[-6000:]

    submitted = pd.read_parquet(folder / "fetched" / "quick" / "results.parquet")
    pd.testing.assert_frame_equal(
        submitted.drop(columns="seconds"),
        replicate("quick").drop(columns="seconds"),
        check_exact=True,
    )
    labels = pd.read_parquet(home / "segments" / "labels.parquet")["cluster"]
    assert labels.tolist() == KAMILA(4, random_state=0).fit(frame).labels_.tolist()
    assert (home / "grid" / "report.html").exists()
    assert process.stdout.count("MLflow run") == 3
    # Each of the three scripts joined the cluster, and started an actor for each of its cores.
    n_cores = len(os.sched_getaffinity(0))
    assert int((home / "n_actors").read_text().split()[-1]) >= 3 * n_cores
