import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import mixscale
from mixscale import KAMILA, MIDACC, PGMM, InputError, grid_search
from mixscale.selection import grid as grid_module

AXES = {"gamma": [0.2, 0.5, 0.8], "lam": [0.1, 1.0, 10.0]}


@pytest.fixture(scope="module")
def sample(make_blobs):
    return make_blobs(200)


@pytest.fixture(scope="module")
def whole(sample):
    return grid_search(MIDACC(random_state=0), sample.frame, AXES)


def assert_same(result, expected):
    tables = (each.table.drop(columns="seconds") for each in (result, expected))
    pd.testing.assert_frame_equal(*tables)
    np.testing.assert_array_equal(result.model.labels_, expected.model.labels_)


def test_every_point_is_a_row_and_the_lowest_bic_is_selected(whole):
    table, model = whole
    points = [[gamma, lam] for gamma in AXES["gamma"] for lam in AXES["lam"]]
    assert table[["gamma", "lam"]].to_numpy().tolist() == points
    (chosen,) = table[table["selected"]].itertuples()
    assert chosen.bic == table["bic"].min() == model.bic_
    assert (model.gamma, model.lam) == (chosen.gamma, chosen.lam)
    assert len(np.unique(model.labels_)) == chosen.clusters


def test_the_selected_parameters_fitted_alone_give_the_selected_labels(sample, whole):
    np.testing.assert_array_equal(clone(whole.model).fit_predict(sample.frame), whole.model.labels_)


def test_the_methods_own_path_finds_the_clusters(sample):
    model = grid_search(MIDACC(random_state=0), sample.frame, {"gamma": [0.1, 0.5, 0.9]}).model
    assert model.n_clusters_ == 4
    assert adjusted_rand_score(sample.truth, model.labels_) > 0.9


def test_a_grid_over_k_holds_each_fits_own_bic(sample):
    table, _ = grid_search(PGMM(random_state=0), sample.frame, {"n_clusters": [2, 4]})
    alone = [PGMM(k, random_state=0).fit(sample.frame).bic_ for k in (2, 4)]
    assert table["bic"].tolist() == pytest.approx(alone)


def test_an_interrupted_grid_fits_only_what_is_left(sample, whole, tmp_path, monkeypatch):
    walk, asked = grid_module.walk_grid, []

    def one_chain(estimator, shards, settings, *rest):
        asked.append(len(settings))
        yield from walk(estimator, shards, settings[:1], *rest)
        if len(settings) > 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(grid_module, "walk_grid", one_chain)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            grid_search(MIDACC(random_state=0), sample.frame, AXES, checkpoint=tmp_path)
    resumed = grid_search(MIDACC(random_state=0), sample.frame, AXES, checkpoint=tmp_path)
    assert asked == [3, 2, 1]
    assert_same(resumed, whole)


def test_a_model_from_a_checkpoint_saves_and_predicts(sample, whole, make_blobs, tmp_path):
    for _ in range(2):
        again = grid_search(MIDACC(random_state=0), sample.frame, AXES, checkpoint=tmp_path)
    again.model.save(tmp_path / "model")
    new = make_blobs(50, 1).frame
    loaded = mixscale.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(new), whole.model.predict(new))


@pytest.mark.parametrize(
    ("parameters", "rows", "lams", "named"),
    [
        ({"random_state": 1}, 200, [1.0], "seed"),
        ({"n_neighbors": 7}, 200, [1.0], "parameters"),
        ({}, 199, [1.0], "table"),
        ({}, 200, [2.0], "lam"),
    ],
)
def test_checkpoints_of_another_grid_are_refused(sample, tmp_path, parameters, rows, lams, named):
    model = MIDACC(random_state=0)
    grid_search(model, sample.frame, {"lam": [1.0]}, checkpoint=tmp_path)
    model.set_params(**parameters)
    with pytest.raises(InputError, match=f"differs in its {named}"):
        grid_search(model, sample.frame[:rows], {"lam": lams}, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("model", "axes", "message"),
    [
        (KAMILA(), {"lam": [1.0]}, "cannot vary 'lam'"),
        (MIDACC(), {"ignore": [["x1"]]}, "cannot vary 'ignore'"),
        (MIDACC(), {"gamma": 0.5}, "list of values"),
        (MIDACC(), {"gamma": []}, "list of values"),
        (MIDACC(), {"gamma": [0.5, 2]}, "gamma"),
        (MIDACC(), {"lam": [1, -1]}, "lam"),
    ],
)
def test_a_bad_grid_is_refused_before_the_table_is_read(model, axes, message):
    with pytest.raises(InputError, match=message):
        grid_search(model, "absent.parquet", axes)


@pytest.mark.ray
def test_ray_gives_the_same_grid(sample, whole, ray_cluster):
    assert_same(grid_search(MIDACC(random_state=0, engine="ray"), sample.frame, AXES), whole)
