"""Time every method beside the yardstick Y and the installed peers, with peak memory and ARI.

Run it on an otherwise idle machine. Y is scikit-learn's k-means on a million rows, in the same run.
"""

import argparse
import sys
from pathlib import Path

# The benchmarks are not installed with the package; they stand beside this folder.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.suite import GROUPS, benchmark


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=["methods", "peers"])
    parser.add_argument(
        "--only", nargs="+", default=(), help="cases with such text in their titles"
    )
    parser.add_argument("--rows", type=int, default=1_000_000, help="rows of the standard table")
    parser.add_argument("--largest", type=int, default=20_000_000, help="most rows in `scale`")
    parser.add_argument("--data-dir", type=Path, help="the folder of the public tables")
    parser.add_argument("--no-track", action="store_true", help="do not record the run in MLflow")
    given = parser.parse_args()
    data_dir = given.data_dir and given.data_dir.resolve()
    sizes = given.rows, given.largest
    for line in benchmark(given.groups, *sizes, data_dir, not given.no_track, given.only):
        print(line, flush=True)


if __name__ == "__main__":
    main()
