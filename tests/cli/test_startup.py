import subprocess
import sys

SCRIPT = """
import sys
from mixscale.cli import main
try:
    main(sys.argv[1:])
except SystemExit as end:
    assert not end.code
heavy = ("matplotlib", "dask", "ray", "mlflow")
print([name for name in heavy if name in sys.modules])
"""


def test_a_small_fit_imports_nothing_heavy(make_blobs, tmp_path):
    make_blobs(200)[0].to_csv(table := tmp_path / "a.csv", index=False)
    command = ["fit", table, "--out", tmp_path / "out", "--no-track"]
    said = subprocess.check_output([sys.executable, "-c", SCRIPT, *command], text=True)
    assert said.splitlines()[-1] == "[]"
