"""The package works once installed, outside the checkout. These reach a package index."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def requirements(origin, folder):
    if origin == "git":
        return [f"git+{ROOT.as_uri()}"]
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "source"], check=True)
    build = ["pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, folder / "source"]
    subprocess.run([sys.executable, "-m", *build], check=True)
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [re.sub(">=", "==", line) for line in declared]
    return [*folder.glob("*.whl"), *(lowest if origin == "lowest versions" else ())]


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git", "lowest versions"])
def test_an_installed_copy_segments_fits_on_both_engines_and_runs_a_study(origin, tmp_path):
    tools = tmp_path / "venv" / "bin"
    subprocess.run([sys.executable, "-m", "venv", tools.parent], check=True)
    subprocess.run(
        [tools / "pip", "install", "--quiet", *requirements(origin, tmp_path)], check=True
    )
    # Installing needs the network and Ray must not have it, so only these commands are isolated.
    offline = ROOT.parent / "shared" / "bin" / "offline"
    prefix = [offline] if os.access(offline, os.X_OK) else []

    def mixscale(arguments):
        command = [*prefix, tools / "mixscale", *arguments.split()]
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    for tutorial in ("segments", "study"):
        page = (ROOT / "docs" / "tutorials" / f"{tutorial}.md").read_text()
        first_step = re.search(r"^```python\n(.*?)^```", page, flags=re.S | re.M)[1]
        subprocess.run([tools / "python", "-c", first_step], cwd=tmp_path, check=True)
    shown = mixscale("segment 2024.csv --per customer_id --describe age,region -k 4")
    assert b"Clear clusters" in shown
    mixscale("simulate blobs --rows 600000 --out table")
    for engine in ("local", "ray"):
        assert b"MLflow run" in mixscale(
            f"fit table -k 4 --truth truth --engine {engine} --out {engine}"
        )
    local, remote = ((tmp_path / name / "labels.parquet").read_bytes() for name in ("local", "ray"))
    assert local == remote
    mixscale("replicate quick --reps 2 --out study")
    assert (tmp_path / "study" / "results.parquet").exists()
