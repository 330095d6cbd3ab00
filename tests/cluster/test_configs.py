"""The cluster files against Ray's own schema. Nothing here contacts a provider."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from ray.autoscaler._private.kuberay.autoscaling_config import (
    _derive_autoscaling_config_from_ray_cr,
)
from ray.autoscaler._private.util import prepare_config, validate_config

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
        assert "pip install --quiet ~/mixscale-source" in commands
        assert "ray-wheels/latest" not in commands  # the nightly build that Ray defaults to


def test_the_kuberay_file_gives_a_valid_autoscaling_config():
    cluster = read("kuberay.yaml")
    config = _derive_autoscaling_config_from_ray_cr(cluster)
    validate_config(config)
    workers = config["available_node_types"]["workers"]
    assert (workers["max_workers"], workers["resources"]["CPU"]) == (100, 8)
    [volume] = cluster["spec"]["headGroupSpec"]["template"]["spec"]["volumes"]
    claim = read("kuberay/volume.yaml")["metadata"]["name"]
    assert volume["persistentVolumeClaim"]["claimName"] == claim


def test_every_file_pins_one_ray_that_the_package_accepts():
    names = ["ssh.yaml", "aws.yaml", "gcp.yaml", "kuberay.yaml", "kuberay/Dockerfile"]
    pin = re.compile(r'(?:ray\[default\]==|rayproject/ray:|rayVersion: ")([\d.]+)')
    pins = [pin.findall((CONFIGS / name).read_text()) for name in names]
    assert all(pins)
    [version] = {version for found in pins for version in found}
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    [ray] = [need for need in map(Requirement, needs) if need.name == "ray"]
    assert version in ray.specifier
