"""Runs studies and fits through failures on a cluster of its own, and saves what happened.

`test_mishaps.py` starts it as `python mishaps.py FOLDER`, and judges the files.
"""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import ray
from ray.cluster_utils import Cluster

from mixscale.engine import get_engine, ray_demand, ray_engine
from mixscale.engine.ray_session import prefer_private_ray
from mixscale.methods.registry import make_estimator
from mixscale.studies import Method, Study, replicate

HERE = Path(__file__).resolve().parent
STUDY = HERE / "gated_study.py"
NODE = {"num_cpus": 1, "object_store_memory": 200_000_000}
QUICK_TO_NOTICE = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_failure_threshold": 3,
}


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def is_dead(process_id):
    try:
        return psutil.Process(process_id).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def n_saved(out):
    return sum(len(pd.read_parquet(part)) for part in out.glob("checkpoints/part-*"))


class Mishaps:
    def __init__(self, folder):
        self.folder = folder
        self.gate = folder / "gate"
        self.gate.mkdir()
        os.environ["MIXSCALE_TEST_GATE"] = str(self.gate)
        prefer_private_ray()
        head = {"include_dashboard": False, "_system_config": QUICK_TO_NOTICE, **NODE}
        self.cluster = Cluster(initialize_head=True, head_node_args=head)
        self.node = self.cluster.add_node(**NODE)
        ray.init(address=self.cluster.address, log_to_driver=False)

    def set_gate(self, hold):
        for path in self.gate.iterdir():
            path.unlink()
        if hold:
            (self.gate / "hold").touch()

    def drawn(self):
        return (self.gate / "drawn").read_text().split()

    def wait_until_held(self, out):
        wait_for(lambda: sum(bool(path.read_text()) for path in self.gate.glob("held-*")) == 2)
        wait_for(lambda: n_saved(out))

    def lose_node(self, process_id):
        """Kill the second node, which runs this process."""
        assert not is_dead(process_id)
        self.cluster.remove_node(self.node, allow_graceful=False)
        wait_for(lambda: is_dead(process_id))

    def restore_node(self):
        wait_for(lambda: sum(node["Alive"] for node in ray.nodes()) == 1)
        self.node = self.cluster.add_node(**NODE)

    def two_nodes(self):
        replicate(STUDY, self.folder / "two_nodes", engine="ray")
        return {"n_workers": len(set(self.drawn()))}

    def node_lost(self):
        out = self.folder / "node_lost"
        self.set_gate(hold=True)
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(replicate, STUDY, out, engine="ray")
            self.wait_until_held(out)
            self.lose_node(int((self.gate / f"held-{self.node.node_id}").read_text()))
            evidence = {"saved_at_loss": n_saved(out), "running_at_loss": running.running()}
            self.set_gate(hold=False)
        running.result()
        self.restore_node()
        return evidence

    def driver_killed(self):
        out = self.folder / "driver_killed"
        script = HERE.parents[1] / "pipelines" / "replicate.py"
        command = [sys.executable, script, STUDY, "--out", out, "--no-track"]
        self.set_gate(hold=True)
        with subprocess.Popen(command) as driver:
            try:
                self.wait_until_held(out)  # on both nodes, so the script found the cluster
            finally:
                driver.kill()
        evidence = {"status": driver.returncode, "saved_at_kill": n_saved(out)}
        for held in self.gate.glob("held-*"):
            wait_for(lambda held=held: is_dead(int(held.read_text())))
        self.set_gate(hold=False)
        subprocess.run(command, check=True)
        return evidence | {"drawn_on_rerun": len(self.drawn())}

    def fit_through_loss(self, method, parameters):
        """Lose a node between the first and second sums over the shards."""
        execute = ray_engine.RayShards._execute
        evidence = {"n_sums": 0}

        def holders(shards):
            def where(block):
                return ray.get_runtime_context().get_node_id(), os.getpid()

            return dict(shards.map(where))

        def losing(shards, job, per_row):
            evidence["n_sums"] += job.summed
            if not job.summed or evidence["n_sums"] != 2:
                return execute(shards, job, per_row)
            evidence["nodes_before"] = len(before := holders(shards))
            self.lose_node(before[self.node.node_id])
            result = execute(shards, job, per_row)
            evidence["nodes_after"] = len(holders(shards))
            return result

        with mock.patch.object(ray_engine.RayShards, "_execute", losing):
            model = make_estimator(method, engine="ray", **parameters)
            model.fit(self.folder / f"{method}.parquet")
        np.save(self.folder / f"{method}.npy", model.labels_)
        self.restore_node()
        return evidence

    def worker_killed_by_a_fit(self):
        def fatal(sample):
            os._exit(1)

        study = Study("fatal", ["blobs"], ["kprototypes", Method("fatal", fatal)], reps=1)
        with mock.patch.object(ray_engine, "_MAX_DEATHS", 1):
            results = replicate(study, engine="ray")
        return results.set_index("method")[["status", "error"]].fillna("").to_dict("index")

    def node_joins(self):
        """Add a node once the cluster shows unmet demand, as the autoscaler would."""
        arrived = self.folder / "arrived"
        known = [node["NodeID"] for node in ray.nodes()]

        def task(number):
            if ray.get_runtime_context().get_node_id() not in known:
                arrived.touch()
            time.sleep(0 if arrived.exists() else 0.1)
            return number, ray.get_runtime_context().get_node_id() not in known

        def claims():
            return [group["state"] for group in ray.util.placement_group_table().values()]

        with (
            mock.patch.object(ray_engine, "_NODE_CHECK_SECONDS", 0.2),
            mock.patch.object(ray_demand, "_WORTH_A_CORE_SECONDS", 10.0),
            ThreadPoolExecutor(1) as thread,
        ):
            running = thread.submit(get_engine("ray").map, task, range(2000))
            wait_for(lambda: "PENDING" in claims())
            self.cluster.add_node(**NODE)
        numbers, on_new_node = zip(*running.result(), strict=True)
        return {"numbers": numbers, "on_new_node": sum(on_new_node), "claims": claims()}


def main(folder):
    mishaps = Mishaps(folder)
    fits = json.loads((folder / "fits.json").read_text())
    steps = {
        "two_nodes": mishaps.two_nodes,
        "node_lost": mishaps.node_lost,
        "driver_killed": mishaps.driver_killed,
        **{name: partial(mishaps.fit_through_loss, name, fits[name]) for name in fits},
        "worker_killed": mishaps.worker_killed_by_a_fit,
        "node_joins": mishaps.node_joins,
    }
    try:
        for name, step in steps.items():
            (folder / f"{name}.json").write_text(json.dumps(step()))
    finally:
        mishaps.set_gate(hold=False)
        ray.shutdown()
        mishaps.cluster.shutdown()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
