"""The same seed gives the same fit on any engine, thread count or file layout."""

from itertools import pairwise

import numpy as np
import pytest

from mixscale import KAMILA, InputError, KPrototypes
from mixscale.engine import get_engine

N_ROWS = 40_000


@pytest.fixture(scope="module")
def tables(tmp_path_factory, make_blobs):
    frame, _ = make_blobs(N_ROWS)
    frame.loc[::17, "x2"] = np.nan
    frame.loc[::23, "c3"] = np.nan
    root = tmp_path_factory.mktemp("layouts")
    frame.to_parquet(root / "one.parquet")
    (root / "many").mkdir()
    for at, (start, stop) in enumerate(pairwise([0, 3, 3, 9_001, 9_500, 31_337, N_ROWS])):
        part = frame[start:stop]
        part.to_parquet(root / "many" / f"part-{at}.parquet", index=False, row_group_size=7_000)
    return {"frame": frame, "one": root / "one.parquet", "many": root / "many"}


@pytest.fixture(scope="module", params=[KAMILA, KPrototypes])
def reference(request, tables):
    return request.param(4, random_state=1, n_init=3).fit(tables["frame"])


def assert_same_fit(reference, data, **parameters):
    model = type(reference)(**reference.get_params() | parameters).fit(data)
    np.testing.assert_array_equal(model.labels_, reference.labels_)
    assert model.history_.tolist() == reference.history_.tolist()
    return model


@pytest.mark.parametrize("layout", ["frame", "one", "many"])
@pytest.mark.parametrize("n_threads", ["1", "2", "3"])
def test_on_threads(reference, tables, layout, n_threads, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", n_threads)
    assert_same_fit(reference, tables[layout])


@pytest.mark.ray
@pytest.mark.parametrize("layout", ["frame", "one", "many"])
def test_on_two_ray_nodes(reference, tables, layout, ray_cluster):
    model = assert_same_fit(reference, tables[layout], engine="ray")
    np.testing.assert_array_equal(model.predict(tables[layout]), reference.labels_)


@pytest.mark.ray
def test_k_is_chosen_alike_on_ray(tables, ray_cluster):
    small = tables["frame"][:600]
    local, remote = (
        KAMILA([3, 4, 5], random_state=0, n_init=2, engine=engine).fit(small)
        for engine in ("local", "ray")
    )
    assert remote.selection_ == local.selection_


@pytest.mark.ray
def test_blocks_live_on_both_nodes_and_are_writable(tables, ray_cluster):
    def whereabouts(block):
        import ray

        return ray.get_runtime_context().get_node_id(), block.numeric.flags.writeable

    source, schema, _ = KAMILA()._open(tables["many"])
    with get_engine("ray").load(source, schema) as shards:
        nodes, writable = zip(*shards.map(whereabouts), strict=True)
    assert len(set(nodes)) == 2
    assert all(writable)


@pytest.mark.ray
def test_bad_input_found_on_a_worker_is_one_plain_message(make_blobs, tmp_path, ray_cluster):
    frame, _ = make_blobs(300_000)
    frame.loc[250_000, "x3"] = np.inf
    frame.to_parquet(tmp_path / "table.parquet", row_group_size=50_000)
    with pytest.raises(InputError, match=r"x3.*infinite") as caught:
        KAMILA(4, engine="ray").fit(tmp_path / "table.parquet")
    assert "Traceback" not in str(caught.value)
