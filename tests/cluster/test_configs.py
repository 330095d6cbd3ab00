"""The cluster files against Ray's own schema. Nothing here contacts a provider."""

import re
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from ray.autoscaler._private.kuberay.autoscaling_config import (
    _derive_autoscaling_config_from_ray_cr,
)
from ray.autoscaler._private.util import prepare_config, validate_config
from typer.main import get_command

from mixscale.cli import app

ROOT = Path(__file__).resolve().parents[2]
CONFIGS = ROOT / "cluster_configs"


def read(name):
    return yaml.safe_load((CONFIGS / name).read_text())


@pytest.mark.parametrize("name", ["ssh.yaml", "aws.yaml", "gcp.yaml"])
def test_launcher_files_pass_the_schema_and_install_this_package(name):
    config = prepare_config(read(name))
    validate_config(config)
    assert config["max_workers"] > 0
    assert all((ROOT / path).exists() for path in config["file_mounts"].values())
    for role in ("head", "worker"):
        commands = " ".join(config[f"{role}_setup_commands"])
        assert 'pip install --quiet "$HOME/mixscale-source' in commands
        assert "ray-wheels/latest" not in commands  # the nightly build that Ray defaults to


@pytest.mark.parametrize("name", ["ssh.yaml", "aws.yaml", "gcp.yaml"])
def test_the_head_takes_jobs_on_loopback_alone(name):
    start = read(name)["head_start_ray_commands"][-1]
    assert "--include-dashboard=false" not in start
    assert "--dashboard-host=127.0.0.1" in start


def test_listed_machines_are_joined_by_the_older_autoscaler():
    assert "RAY_enable_autoscaler_v2=0 ray start" in read("ssh.yaml")["head_start_ray_commands"][-1]


@pytest.mark.parametrize("role", ["head", "worker"])
@pytest.mark.parametrize(("n_failures", "n_starts", "status"), [(0, 1, 0), (2, 3, 0), (9, 5, 1)])
def test_a_listed_machine_tries_again_to_start(role, n_failures, n_starts, status):
    [command] = read("ssh.yaml")[f"{role}_start_ray_commands"]
    stand_ins = f"""
        sleep() {{ :; }}
        ray() {{ test $1 = start && echo start && test $((++n)) -gt {n_failures}; }}
    """
    # With no PATH, the real `ray` cannot be reached.
    ran = subprocess.run(["bash", "-c", f"PATH=; {stand_ins}{command}"], capture_output=True)
    assert (ran.stdout.count(b"start"), ran.returncode) == (n_starts, status)


def test_workers_have_an_identity_for_buckets():
    aws, gcp = (read(f"{n}.yaml")["available_node_types"]["worker"] for n in ("aws", "gcp"))
    assert aws["node_config"]["IamInstanceProfile"] and gcp["node_config"]["serviceAccounts"]
    account = read("kuberay/account.yaml")["metadata"]["name"]
    for cluster in (read("kuberay.yaml")["spec"], read("rayjob.yaml")["spec"]["rayClusterSpec"]):
        for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
            assert group["template"]["spec"]["serviceAccountName"] == account


def test_the_aws_head_needs_no_lookup_to_launch_workers():
    types = read("aws.yaml")["available_node_types"].values()
    assert {node["node_config"]["ImageId"] for node in types} == {"YOUR_IMAGE"}


@pytest.mark.parametrize("name", ["aws.yaml", "kuberay/Dockerfile"])
def test_boto3_is_pinned_to_the_pair_that_the_tests_install(name):
    pin = re.compile(r"(?:aiobotocore|boto3)==[\d.]+")
    pins = pin.findall((CONFIGS / name).read_text())
    assert len(pins) == 2
    assert pins == pin.findall((ROOT / "pyproject.toml").read_text())


def test_the_rayjob_runs_a_script_of_the_image_on_the_workers_that_it_has():
    job = read("rayjob.yaml")["spec"]
    _, script, *arguments = job["entrypoint"].split()
    assert (ROOT / Path(script).relative_to("/home/ray")).is_file()
    fit = get_command(app).commands["fit"]
    wanted = fit.make_context("fit", arguments).params["min_workers"]
    cluster = {"metadata": read("rayjob.yaml")["metadata"], "spec": job["rayClusterSpec"]}
    types = _derive_autoscaling_config_from_ray_cr(cluster)["available_node_types"].values()
    assert wanted == sum(max(node["min_workers"], 1) * node["resources"]["CPU"] for node in types)
    assert job["rayClusterSpec"]["authOptions"] == {"mode": "token"}


def test_the_kuberay_file_gives_a_valid_autoscaling_config():
    cluster = read("kuberay.yaml")
    assert cluster["spec"]["authOptions"] == {"mode": "token"}
    config = _derive_autoscaling_config_from_ray_cr(cluster)
    validate_config(config)
    workers = config["available_node_types"]["workers"]
    assert (workers["max_workers"], workers["resources"]["CPU"]) == (100, 8)
    [volume] = cluster["spec"]["headGroupSpec"]["template"]["spec"]["volumes"]
    claim = read("kuberay/volume.yaml")["metadata"]["name"]
    assert volume["persistentVolumeClaim"]["claimName"] == claim


def test_every_file_pins_one_ray_that_the_package_accepts():
    names = [
        "ssh.yaml",
        "aws.yaml",
        "gcp.yaml",
        "kuberay.yaml",
        "rayjob.yaml",
        "kuberay/Dockerfile",
        "../pyproject.toml",
    ]
    pin = re.compile(r'(?:ray\[default\]==|rayproject/ray:|rayVersion: ")([\d.]+)')
    pins = [pin.findall((CONFIGS / name).read_text()) for name in names]
    assert all(pins)
    [version] = {version for found in pins for version in found}
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    [ray] = [need for need in map(Requirement, needs) if need.name == "ray"]
    assert version in ray.specifier
