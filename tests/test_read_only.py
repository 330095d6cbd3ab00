"""A container in which the package and the home folder cannot be written."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from mixscale import kernel_cache

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"

# In a mount namespace of its own, which leaves the folders as they are for everyone else.
READ_ONLY = """
for folder in "$1" "$HOME"; do
  mount --bind "$folder" "$folder"
  mount -o remount,bind,ro "$folder"
done
shift; exec "$@"
"""


@pytest.fixture
def chosen(tmp_path, monkeypatch):
    """The folder that Numba is given if its usual ones are, or are not, writable."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setitem(sys.modules, "numba", None)  # this process keeps its own cache

    def choose(can_write):
        monkeypatch.setenv("NUMBA_CACHE_DIR", "")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "access", lambda *_: can_write)
            kernel_cache.provide_kernel_cache()
        return os.environ["NUMBA_CACHE_DIR"]

    return choose


def test_a_temporary_folder_is_the_last_resort_and_is_used_again(chosen, tmp_path):
    assert chosen(can_write=True) == ""
    first = chosen(can_write=False)
    assert Path(first).parent == tmp_path and chosen(can_write=False) == first


def test_a_folder_that_others_can_write_is_not_trusted(chosen):
    os.chmod(first := chosen(can_write=False), 0o777)
    second = chosen(can_write=False)
    assert second != first and os.stat(second).st_mode & 0o077 == 0


@pytest.mark.slow
def test_predict_with_the_package_and_the_home_folder_read_only(tmp_path):
    isolated = ["unshare", "--map-root-user", "--mount"]
    if sys.platform != "linux" or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("needs a Linux mount namespace")
    (home := tmp_path / "home").mkdir()
    model, out = FIXTURES / "models" / "kamila.mixscale", tmp_path / "labels.parquet"
    predict = [sys.executable, "-m", "mixscale", "predict", model, FIXTURES / "shards"]
    subprocess.run(
        [*isolated, "sh", "-ec", READ_ONLY, "sh", ROOT / "mixscale", *predict, "--out", out],
        env={"HOME": home, "TMPDIR": tmp_path, "PATH": os.environ["PATH"], "PYTHONPATH": ROOT},
        cwd=tmp_path,
        check=True,
    )
    expected = pd.read_csv(model.with_suffix(".csv"))["predicted"]
    assert pd.read_parquet(out)["cluster"].tolist() == expected.tolist()
    assert list(tmp_path.glob("mixscale-kernels-*/*/*.nbi"))
