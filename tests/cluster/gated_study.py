"""A study that can be held mid-run, by files in the folder that MIXSCALE_TEST_GATE names.

Each table drawn adds a line to `drawn`. Past the tenth, while `hold` exists, a worker leaves
`held-<node>` with its process id, and waits.
"""

import os
import time
from pathlib import Path

from mixscale.studies import Design, Study
from mixscale.studies.designs.blobs import blobs


def gated_blobs(rng, n_rows):
    if folder := os.environ.get("MIXSCALE_TEST_GATE"):
        wait_at(Path(folder))
    return blobs(rng, n_rows)


def wait_at(gate):
    import ray

    with (gate / "drawn").open("a") as log:
        print(os.getpid(), file=log)
    if (gate / "hold").exists() and len((gate / "drawn").read_text().split()) > 10:
        (gate / f"held-{ray.get_runtime_context().get_node_id()}").write_text(str(os.getpid()))
        while (gate / "hold").exists():
            time.sleep(0.05)


STUDY = Study(
    "gated",
    [Design("blobs", gated_blobs, grid={"n_rows": [30, 60]})],
    ["kamila", "kprototypes"],
    reps=30,
)
