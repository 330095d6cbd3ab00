import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from mixscale import KAMILA, MIDACC, InputError, MixscaleWarning, RegClustMD, grid_search
from mixscale.data.schema import Overrides
from mixscale.engine import table as opening
from mixscale.methods.search import grid as runner
from mixscale.methods.storage.archive import read_archive, write_archive

AXES = {"gamma": [0.2, 0.4, 0.6], "lam": [3.0, 0.03, 0.3]}


@pytest.fixture(scope="module")
def frame(make_blobs):
    return make_blobs(150).frame


@pytest.fixture(scope="module")
def searched(frame):
    return grid_search(MIDACC(random_state=0), frame, AXES)


def assert_same(one, other):
    pd.testing.assert_frame_equal(*(found.table.drop(columns="seconds") for found in (one, other)))
    np.testing.assert_array_equal(one.model.labels_, other.model.labels_)


def test_each_point_is_the_fit_that_it_names(frame, searched):
    table, model = searched
    assert len(table) == 9
    for point in table[::4].itertuples():
        alone = MIDACC(lam=point.lam, gamma=point.gamma, random_state=0).fit(frame)
        assert alone.objective_ == pytest.approx(point.objective, rel=1e-2)
    (chosen,) = table[table["selected"]].itertuples()
    assert (chosen.bic, chosen.gamma, chosen.lam) == (table["bic"].min(), model.gamma, model.lam)
    assert model.n_clusters_ == chosen.clusters


def test_an_interrupted_grid_resumes_without_repeating_a_chain(
    frame, searched, tmp_path, monkeypatch
):
    walked, walk = [], runner.walk_chain

    def interrupting(estimator, *arguments):
        walked.append(estimator.gamma)
        if len(walked) == 2:
            raise KeyboardInterrupt
        return walk(estimator, *arguments)

    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    monkeypatch.setattr(runner, "walk_chain", interrupting)
    with pytest.raises(KeyboardInterrupt):
        grid_search(MIDACC(random_state=0), frame, AXES, checkpoint=tmp_path)
    assert_same(grid_search(MIDACC(random_state=0), frame, AXES, checkpoint=tmp_path), searched)
    assert_same(grid_search(MIDACC(random_state=0), frame, AXES, checkpoint=tmp_path), searched)
    assert walked == [0.2, 0.4, 0.4, 0.6]


def test_the_checkpoints_of_another_grid_are_refused(frame, tmp_path):
    grid_search(KAMILA(random_state=0), frame, {"n_clusters": [2]}, checkpoint=tmp_path)
    for change, estimator, data in [
        ("seed", KAMILA(random_state=1), frame),
        ("parameters", KAMILA(random_state=0, n_init=2), frame),
        ("table", KAMILA(random_state=0), frame[1:]),
    ]:
        with pytest.raises(InputError, match=change):
            grid_search(estimator, data, {"n_clusters": [2]}, checkpoint=tmp_path)


@pytest.mark.parametrize("then", [{"ignore": ["x1"]}, {"categorical": ["visits"]}])
@pytest.mark.parametrize("is_schema_stored", [True, False])
def test_a_grid_goes_on_as_it_began_when_inference_changes(
    frame, then, is_schema_stored, tmp_path, monkeypatch
):
    frame = frame.assign(visits=np.arange(len(frame)) * 7 % 15)
    frame.to_csv(file := tmp_path / "table.csv", index=False)

    def search(data, counts, **options):
        estimator = KAMILA(random_state=0, n_init=1, **options)
        return grid_search(estimator, data, {"n_clusters": counts}, checkpoint=tmp_path / "grid")

    with monkeypatch.context() as earlier_release:
        infer = opening.infer_with_described
        earlier_release.setattr(
            opening,
            "infer_with_described",
            lambda rows, _, *rest: infer(rows, Overrides.of(**then), *rest),
        )
        search(file, [2])
    if not is_schema_stored:
        (chain,) = (tmp_path / "grid").iterdir()
        content = read_archive(chain, "mixscale grid checkpoint", 2)[1]
        kept = {key: content[key] for key in ("identity", "setting", "chain")}
        write_archive(chain, "mixscale grid checkpoint", 1, kept)

    with pytest.raises(InputError, match="table"):
        search(frame.assign(x2=frame["x2"].to_numpy()[::-1]), [2])
    with pytest.raises(InputError, match="table"):
        search(file, [2], ignore=["x3"])
    with pytest.warns(MixscaleWarning, match="'(x1|visits)' read as when it began"):
        resumed = search(file, [2, 4])
    alone = KAMILA(4, random_state=0, n_init=1, **then).fit(file)
    np.testing.assert_array_equal(resumed.model.labels_, alone.labels_)
    assert resumed.model.objective_ == alone.objective_


def test_other_methods_use_the_same_runner(frame):
    estimator = RegClustMD(random_state=0, n_init=2, n_points=4)
    numbers = frame.select_dtypes("number")
    table, model = grid_search(estimator, numbers, {"n_clusters": [1, 2], "lam": [0.1, 0.01]})
    assert table[["n_clusters", "lam"]].to_numpy().tolist() == [
        [1, 0.01],
        [1, 0.1],
        [2, 0.01],
        [2, 0.1],
    ]
    assert model.bic_ == table["bic"].min()


@pytest.mark.parametrize("axes", [{"colour": [1]}, {"gamma": []}, {"gamma": [2]}, {"lam": [-1]}])
def test_a_bad_axis_is_named(frame, axes):
    with pytest.raises(InputError, match=next(iter(axes))):
        grid_search(MIDACC(), frame, axes)


def test_the_selected_parameters_fitted_alone_give_the_selected_labels(frame, searched):
    np.testing.assert_array_equal(clone(searched.model).fit_predict(frame), searched.model.labels_)


def test_a_method_without_a_bic_is_selected_by_its_partition(frame):
    model = grid_search(KAMILA(random_state=0), frame, {"n_clusters": range(1, 8)}).model
    assert model.n_clusters_ == 4


@pytest.mark.ray
def test_same_grid_on_ray(frame, searched, ray_cluster):
    assert_same(grid_search(MIDACC(random_state=0, engine="ray"), frame, AXES), searched)
