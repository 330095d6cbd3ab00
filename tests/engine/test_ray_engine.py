import os
import time

import pytest

from mixscale import InputError, MixscaleWarning
from mixscale.data.readers import open_source
from mixscale.data.scan import run_tasks
from mixscale.engine import get_engine
from mixscale.engine.ray_demand import Demand
from mixscale.engine.workers import watch_workers
from mixscale.store.location import Location

pytestmark = [pytest.mark.ray, pytest.mark.usefixtures("ray_cluster")]


def wait_for_free_cores(count):
    """Ray's report lags, so it must hold for a while."""
    import ray

    steady = 0
    for _ in range(600):
        steady = steady + 1 if ray.available_resources().get("CPU", 0) == count else 0
        if steady == 12:
            return
        time.sleep(0.1)
    pytest.fail(f"{count} cores never came free")


def test_dask_uses_the_workers_only_where_it_can(make_blobs, tmp_path):
    make_blobs(50).frame.to_parquet(tmp_path / "table.parquet")
    source, engine = open_source(tmp_path / "table.parquet"), get_engine("ray")

    def runs_here(writes_to):
        scheduler = engine.scheduler(source, Location(writes_to))
        return set(run_tasks(lambda _: os.getpid(), [0, 1], scheduler)) == {os.getpid()}

    wait_for_free_cores(2)
    with pytest.warns(MixscaleWarning, match="writes the result itself.* 2 of 2 nodes cannot"):
        assert runs_here("memory://a folder that no worker sees")
    assert not runs_here(tmp_path)
    wait_for_free_cores(2)
    study = Demand()
    study.adjust(n_tasks=3, seconds=1e6, n_cores=2)
    try:
        wait_for_free_cores(0)
        with watch_workers((said := []).append):
            assert runs_here(tmp_path)
        assert "other work holds all the cluster's CPUs" in said[0]
    finally:
        study.withdraw()
        wait_for_free_cores(2)


def test_the_user_learns_why_the_driver_reads_a_table(make_blobs, tmp_path):
    frame, engine = make_blobs(50).frame, get_engine("ray")
    frame.to_parquet(url := f"memory://{tmp_path.name}/table.parquet")  # only this process has it
    with pytest.warns(MixscaleWarning, match=rf"reads all of {url} itself.*cannot \(.+\)\. Work"):
        assert not engine.workers_reach(open_source(url))
    frame.to_csv(tmp_path / "table.csv")
    with watch_workers((said := []).append):
        for _ in range(2):
            assert not engine.workers_reach(open_source(tmp_path / "table.csv"))
    [sentence] = said
    assert "table.csv itself" in sentence and "mixscale shard" in sentence


def test_a_failure_stops_the_tasks_that_it_abandons(tmp_path):
    def task(number):
        if number:
            (tmp_path / "started").touch()
            time.sleep(300)
            (tmp_path / "outlived").touch()
            return
        while not (tmp_path / "started").exists():
            time.sleep(0.05)
        raise InputError("on purpose")

    engine = get_engine("ray")
    with pytest.raises(InputError, match="on purpose"):
        engine.map(task, [0, 1])
    assert engine.map(abs, [-1, -2]) == [1, 2]
    assert not (tmp_path / "outlived").exists()
