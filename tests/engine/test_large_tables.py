"""What changes for a very large table, shown on a small one with the limit lowered.

The driver alone applies the limit, so lowering it in this process is enough for Ray too.
"""

import json
import mmap
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

import mixscale
from mixscale import KAMILA, AutoCluster, InputError
from mixscale.cli import app
from mixscale.data.readers.parquet import ParquetSource
from mixscale.engine import Shards, deferred, holding, local
from mixscale.engine.deferred import DeferredLabels
from mixscale.engine.ray_engine import RayEngine
from mixscale.methods.base import shown_rows
from mixscale.methods.base.fitting import labels_of, load_for, open_for
from mixscale.methods.registry import make_estimator
from mixscale.store.location import Location

pytestmark = pytest.mark.filterwarnings("ignore:Set aside")

N_ROWS = 21_000


@pytest.fixture(scope="module")
def frame(make_blobs):
    frame, truth = make_blobs(N_ROWS)
    frame.loc[::17, "x2"] = np.nan
    return frame.assign(customer_id=[f"c{at:06d}" for at in range(N_ROWS)], truth=truth)


@pytest.fixture(scope="module")
def table(frame, tmp_path_factory):
    frame.to_parquet(path := tmp_path_factory.mktemp("large") / "t.parquet", row_group_size=2_500)
    return path


@pytest.fixture(scope="module")
def expected(frame):
    return KAMILA(4, random_state=0, ignore=["truth"]).fit(frame)


@pytest.fixture(params=["local", pytest.param("ray", marks=pytest.mark.ray)])
def engine(request):
    if request.param == "ray":
        request.getfixturevalue("ray_cluster")
    return request.param


@pytest.fixture
def large(expected, monkeypatch):
    """Make tables count as very large, and as too large for memory."""
    monkeypatch.setattr(deferred, "LARGE_ROWS", N_ROWS - 1)
    monkeypatch.setenv("MIXSCALE_MEMORY_GB", "0")


def run(*arguments):
    """Run a command, which may not join all the labels; nor may a grid copy the rows."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DeferredLabels, "__array__", lambda *_, **__: pytest.fail("labels joined"))
        for name in ("per_row", "collect") if arguments[0] == "grid" else ("per_row",):
            patch.setattr(Shards, name, on_samples_only(getattr(Shards, name)))
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def on_samples_only(method):
    def guarded(shards, *arguments):
        assert shards.n_rows < N_ROWS, f"{method.__name__} was called on the whole table"
        return method(shards, *arguments)

    return guarded


def fit(table, out, *more):
    return run("fit", table, "--truth", "truth", "--out", out, "--no-track", *more)


def test_a_fit_writes_the_same_labels_in_parts(large, engine, table, frame, expected, tmp_path):
    fit(table, tmp_path, "--method", "kamila", "-k", 4, "--engine", engine, "--export", "parquet")

    assert len(list((tmp_path / "labels.parquet").glob("*.parquet"))) > 1
    labels = pd.read_parquet(tmp_path / "labels.parquet")
    assert labels["row"].tolist() == list(range(N_ROWS))
    assert labels["customer_id"].tolist() == frame["customer_id"].tolist()
    np.testing.assert_array_equal(labels["cluster"], expected.labels_)
    exported = pd.read_parquet(tmp_path / "clustered.parquet")
    pd.testing.assert_frame_equal(exported, frame.assign(cluster=expected.labels_))
    scores = json.loads((tmp_path / "summary.json").read_text())["scores"]
    assert scores["ari"] == pytest.approx(adjusted_rand_score(frame["truth"], expected.labels_))
    loaded = mixscale.load(tmp_path)
    assert "labels_" not in vars(loaded)
    assert loaded.engine == "local"
    np.testing.assert_array_equal(loaded.labels_, expected.labels_)
    pd.testing.assert_frame_equal(loaded.profile(), expected.profile())


@pytest.mark.parametrize("name", ["labels.parquet", "table.csv"])
def test_predict_streams(name, large, engine, table, expected, tmp_path, monkeypatch):
    expected.save(model := tmp_path / "model")
    monkeypatch.delattr(holding._SpillFile, "write")
    more = ["--with-input"] if name.endswith("csv") else []
    run("predict", model, table, "--out", tmp_path / name, "--engine", engine, *more)
    written = (pd.read_csv if more else pd.read_parquet)(tmp_path / name)
    np.testing.assert_array_equal(written["cluster"], expected.labels_)


@pytest.mark.ray
def test_the_driver_writes_the_parts_if_workers_cannot(
    large, ray_cluster, table, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(RayEngine, "workers_reach", lambda *_: False)
    fit(table, tmp_path, "--method", "kamila", "-k", 4, "--engine", "ray")
    np.testing.assert_array_equal(mixscale.load(tmp_path).labels_, expected.labels_)


def test_a_part_that_did_not_arrive_is_written_again(large, table, expected, tmp_path, monkeypatch):
    receive, lost = Location.receive, []

    def losing_one(place, draft):
        if place.base_name.startswith("rows-") and not lost:
            return lost.append(place)
        return receive(place, draft)

    expected.save(model := tmp_path / "model")
    monkeypatch.setattr(Location, "receive", losing_one)
    run("predict", model, table, "--out", out := tmp_path / "labels.parquet")
    assert lost
    np.testing.assert_array_equal(pd.read_parquet(out)["cluster"], expected.labels_)


def test_single_labels_are_computed_where_their_rows_are(large, engine, table):
    def by_number(block):
        return np.arange(block.start, block.stop, dtype=np.int32)

    with open_for(KAMILA(engine=engine), table).load() as shards:
        labels = shards.labels(by_number)
        for rows in ([20_999, 3, 3, 9_000], [[0], [1]], np.empty(0, int), 7):
            assert labels[rows].tolist() == np.asarray(rows).tolist()
        assert np.asarray(labels).tolist() == list(range(N_ROWS))
    assert np.asarray(labels).tolist() == list(range(N_ROWS))


@pytest.mark.parametrize("method", ["kprototypes", "pgmm", "auto"])
def test_other_methods_leave_their_labels_with_the_rows(method, table, tmp_path, request):
    wanted = make_estimator(method, n_clusters=4, random_state=0, ignore=["truth"]).fit(table)
    request.getfixturevalue("large")
    fit(table, tmp_path, "--method", method, "-k", 4)
    np.testing.assert_array_equal(mixscale.load(tmp_path).labels_, wanted.labels_)


def test_a_grid_resumes_from_checkpoints_that_hold_no_labels(large, table, tmp_path):
    grid = ["grid", table, "--method", "kprototypes", "-k", 4, "--gamma", "0.3,0.6", "--no-track"]
    run(*grid, "--out", tmp_path)
    first, cells = mixscale.load(tmp_path).labels_, pd.read_parquet(tmp_path / "grid.parquet")
    sizes = [path.stat().st_size for path in (tmp_path / "checkpoints").iterdir()]
    assert len(sizes) == 2 and max(sizes) < N_ROWS
    run(*grid, "--out", tmp_path)
    np.testing.assert_array_equal(mixscale.load(tmp_path).labels_, first)
    assert pd.read_parquet(tmp_path / "grid.parquet").equals(cells)  # the seconds too


def test_a_comparison_scores_its_sample_against_the_truth(large, table, tmp_path, monkeypatch):
    monkeypatch.setattr("mixscale.data.classes._LEAST_RANGE_ROWS", 1_000)
    choice = ["--methods", "kprototypes", "-k", 4, "--truth", "truth"]
    run("compare", table, *choice, "--out", tmp_path, "--no-track")
    assert pd.read_parquet(tmp_path / "comparison.parquet")["ari"].item() > 0.9
    assert len(mixscale.load(tmp_path).labels_) == N_ROWS


def test_labels_outlast_the_table_in_python(large, engine, table, expected, tmp_path):
    shutil.copy(table, copy := tmp_path / "copy.parquet")
    model = KAMILA(4, random_state=0, ignore=["truth"], engine=engine).fit(copy)
    np.testing.assert_array_equal(model.predict(copy), expected.labels_)
    copy.unlink()
    labels = labels_of(model)
    assert isinstance(labels, DeferredLabels)
    for rows in (np.array([20_999, 3, 3, 9_000]), 7, -1, slice(5, 9)):
        np.testing.assert_array_equal(labels[rows], expected.labels_[rows])
    model.save(tmp_path / "model")
    for same in (pickle.loads(pickle.dumps(model)), mixscale.load(tmp_path / "model"), model):
        assert same.labels_.dtype == np.int32
        np.testing.assert_array_equal(same.labels_, expected.labels_)


def test_a_model_whose_labels_are_gone_says_so_and_still_predicts(large, table, expected, tmp_path):
    fit(table, tmp_path, "--method", "kamila", "-k", 4)
    min((tmp_path / "labels.parquet").glob("*.parquet")).unlink()
    model = mixscale.load(tmp_path)
    with pytest.raises(InputError, match="gone or has changed"):
        _ = model.labels_
    np.testing.assert_array_equal(model.predict(table), expected.labels_)


@pytest.mark.parametrize("disk", ["roomy", "small", "fills up"])
def test_a_table_beyond_memory_gives_the_same_fit(disk, table, expected, monkeypatch):
    write, n_written = holding._SpillFile.write, []

    def counting(file, block):
        if disk == "fills up" and len(n_written) >= 6:
            raise OSError(28, "No space left on device")
        n_written.append(block.n_rows)
        return write(file, block)

    monkeypatch.setenv("MIXSCALE_MEMORY_GB", "0.0001")
    monkeypatch.setattr(holding._SpillFile, "write", counting)
    monkeypatch.setattr(local, "disk_has_room", lambda n_bytes: disk != "small")
    model = KAMILA(4, random_state=0, ignore=["truth"]).fit(table)
    assert (sum(n_written) > 0, sum(n_written) == N_ROWS) == (disk != "small", disk == "roomy")
    np.testing.assert_array_equal(model.labels_, expected.labels_)
    assert model.history_.tolist() == expected.history_.tolist()


@pytest.mark.parametrize(("gigabytes", "spilled"), [("0.0001", True), ("1", False)])
def test_only_what_does_not_fit_is_spilled(gigabytes, spilled, engine, table, monkeypatch):
    def whereabouts(block):
        return isinstance(block.numeric.base, mmap.mmap), block.numeric.flags.writeable

    if not local.disk_has_room(1e6):
        pytest.skip("the temporary folder is in memory")
    monkeypatch.setenv("MIXSCALE_MEMORY_GB", gigabytes)
    with open_for(KAMILA(engine=engine), table).load() as shards:
        assert set(shards.map(whereabouts)) == {(spilled, True)}


@pytest.fixture
def scans(monkeypatch):
    """How many rows of the column x1 each scan of a Parquet table reads."""
    scan, counts = ParquetSource.scan, []

    def counting(source, start, stop, columns):
        counts.append((stop - start) * ("x1" in columns))
        return scan(source, start, stop, columns)

    monkeypatch.setattr(ParquetSource, "scan", counting)
    return counts


def test_segment_rereads_a_table_and_keeps_nothing(table, frame, scans, tmp_path, monkeypatch):
    held = AutoCluster(random_state=0, ignore=["truth"])
    with open_for(held, table).load() as shards:
        fingerprint = shards.fingerprint(held.fit(table).schema_)
        shown = shards.take(shown_rows.random_rows(shards, 0))

    monkeypatch.setattr(deferred, "LARGE_ROWS", N_ROWS - 1)
    monkeypatch.setenv("MIXSCALE_MEMORY_GB", "0")
    monkeypatch.delattr(holding._SpillFile, "write")
    scans.clear()
    run("segment", table, "--truth", "truth", "--out", tmp_path, "--no-track")
    summary = json.loads((tmp_path / "summary.json").read_text())
    labels = pd.read_parquet(tmp_path / "labels.parquet")

    assert 3 * N_ROWS <= sum(scans) < 3.5 * N_ROWS  # to profile, to sample and to label
    assert summary["data"]["fingerprint"] == fingerprint
    assert summary["scores"]["ari"] == pytest.approx(
        adjusted_rand_score(frame["truth"], held.labels_)
    )
    np.testing.assert_array_equal(labels["cluster"], held.labels_)
    assert labels["customer_id"].tolist() == frame["customer_id"].tolist()
    np.testing.assert_array_equal(mixscale.load(tmp_path).labels_, held.labels_)
    reread = AutoCluster(random_state=0, ignore=["truth"]).fit(table)
    np.testing.assert_array_equal(reread.labels_, held.labels_)
    np.testing.assert_array_equal(reread.at(2).labels_, held.at(2).labels_)

    with load_for(held, open_for(held, table)) as shards:
        shards.expect(rows := shown_rows.random_rows(shards, 0))
        np.testing.assert_array_equal(shards.take(rows[[9, 2, 2]]).codes, shown.codes[[9, 2, 2]])
        shards.map(len)
        scans.clear()
        np.testing.assert_array_equal(shards.take(rows[::-1]).numeric, shown.numeric[::-1])
        assert not scans
