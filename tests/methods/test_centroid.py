"""What KAMILA and KPrototypes share: given starts, row weights and scores."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

from mixscale import KAMILA, DummyKMeans, InputError, KPrototypes, MixscaleWarning, load
from mixscale.cli.app import app
from mixscale.engine import LocalShards

both = pytest.mark.parametrize("method", [KAMILA, KPrototypes])


@both
def test_labels_keep_their_numbers_and_may_have_gaps(method, make_blobs):
    frame, truth = make_blobs(600)
    wanted = np.array([2, 0, 3, 1])[truth]
    known = pd.Series(wanted).mask(np.arange(600) % 3 == 0).mask(np.arange(600) % 3 == 1, -1)
    model = method(init=known).fit(frame)
    assert (model.n_clusters_, model.selection_) == (4, None)
    assert np.mean(model.labels_ == wanted) > 0.97


@pytest.mark.parametrize(
    ("method", "earlier"), [(KAMILA, KAMILA), (KPrototypes, KPrototypes), (KAMILA, DummyKMeans)]
)
def test_an_earlier_model_keeps_its_numbers_under_other_scales_and_levels(
    method, earlier, make_blobs
):
    def month(seed, kept):
        frame, truth = make_blobs(2_000, seed)
        frame = frame.assign(x1=np.exp(frame["x1"] / 3)).astype({"c1": str})
        return frame[np.random.default_rng(seed).random(2_000) < np.array(kept)[truth]].copy()

    before, now = month(0, [1, 0.8, 0.6, 0.4]), month(1, [0.4, 0.6, 0.8, 1])
    now.loc[now.index[::9], "c1"] = "new"
    model = earlier(4, log=["x1"], random_state=0).fit(before.drop(columns="c4"))
    with pytest.warns(MixscaleWarning):  # of the new level
        expected = model.predict(now)
    labels = method(init=model).fit_predict(now[now.columns[::-1]].drop(columns="x4"))
    assert np.mean(labels == expected) > 0.93
    assert np.bincount(labels).argmax() == 3


@pytest.mark.parametrize("kind", ["numbers", "levels", "hours"])
def test_each_kind_of_column_carries_the_numbers_over_alone(kind, make_blobs):
    frame, truth = make_blobs(600)
    hours = pd.DataFrame({"hour": (6 * truth + frame["x1"] % 1) % 24})
    frame = hours if kind == "hours" else frame.filter(like="x" if kind == "numbers" else "c")
    cyclic = {"hour": 24} if kind == "hours" else None
    first = KAMILA(init=(truth + 1) % 4, cyclic=cyclic, tol=0).fit(frame)
    second = KAMILA(init=first, cyclic=cyclic).fit(frame[::-1])
    np.testing.assert_array_equal(second.labels_[::-1], first.labels_)


@both
@pytest.mark.parametrize("form", ["labels", "model", "path"])
def test_a_model_with_a_given_start_saves_loads_and_clones(method, form, make_blobs, tmp_path):
    frame, truth = make_blobs(400)
    earlier = method(init=truth).fit(frame)
    earlier.save(tmp_path / "earlier")
    init = {"labels": truth, "model": earlier, "path": tmp_path / "earlier"}[form]
    model = method(4, init=init, random_state=0).fit(frame)
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert len(json.dumps(loaded.init)) < 2_000
    np.testing.assert_array_equal(loaded.predict(frame), model.labels_)
    for copy in (clone(model), clone(loaded)):
        np.testing.assert_array_equal(copy.fit_predict(frame), model.labels_)


def test_a_model_can_be_its_own_start(make_blobs):
    frame, _ = make_blobs(400)
    model = KAMILA(4, random_state=0).fit(frame)
    labels = model.labels_
    np.testing.assert_array_equal(clone(model).set_params(init=model).fit_predict(frame), labels)


@pytest.mark.parametrize("source", ["", "labels.parquet"])
def test_the_command_starts_from_an_earlier_result(source, make_blobs, tmp_path):
    frame, truth = make_blobs(300)
    frame.to_parquet(data := tmp_path / "data.parquet")
    earlier = KAMILA(init=truth).fit(frame)
    (tmp_path / "old").mkdir()
    earlier.save(tmp_path / "old")
    pd.DataFrame({"row": range(300), "cluster": truth}).to_parquet(tmp_path / "old/labels.parquet")
    flags = ["-p", f"init={tmp_path / 'old' / source}", "--no-track", "--out", tmp_path / "new"]
    result = CliRunner().invoke(app, ["fit", *map(str, [data, *flags])])
    assert result.exit_code == 0, result.output
    labels = pd.read_parquet(tmp_path / "new/labels.parquet")["cluster"]
    np.testing.assert_array_equal(labels, earlier.labels_)


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ("kmeans++", "must be 'k-means"),
        (None, "must be 'k-means"),
        ([0, 1], "one for each of the 50 rows"),
        ([1, 2] * 25, "none left out"),
        ([0, 0.5] * 25, "none left out"),
        (["a", "b"] * 25, "whole-number labels"),
        (np.arange(50) % 3, "has 3 clusters, but n_clusters"),
        (KAMILA(2), "has not been fitted"),
        ({"other": [1, 2]}, "none of this table's"),
        ({"x1": [1, 2], "x2": [1]}, "one value for each cluster"),
        ({"x1": "high"}, "a number for each cluster"),
    ],
)
def test_a_bad_start_is_explained(init, message, make_blobs):
    with pytest.raises(InputError, match=message):
        KAMILA(2, init=init).fit(make_blobs(50).frame)


def test_a_segment_that_has_vanished_is_reported(make_blobs):
    frame, truth = make_blobs(800)
    earlier = KPrototypes(init=truth).fit(frame)
    with pytest.warns(MixscaleWarning, match="cluster 0 is now more like its"):
        KPrototypes(init=earlier).fit(frame[(truth > 0) & (frame["x1"] < 2)])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [KAMILA(), KAMILA(covariance="elliptical"), KPrototypes()])
@settings(max_examples=5)
@given(seed=st.integers(0, 999))
def test_whole_weights_equal_repeated_rows(model, make_blobs, seed):
    frame, _ = make_blobs(150, seed)
    frame = frame.round(1).assign(x1=frame["x1"].mask(np.arange(150) % 7 == 0))
    rng = np.random.default_rng(seed)
    weights, start = rng.integers(4, size=150), rng.integers(3, size=150)
    copies = np.repeat(np.arange(150), weights)
    weighted = clone(model).set_params(init=start).fit(frame, sample_weight=weights)
    repeated = clone(model).set_params(init=start[copies]).fit(frame.iloc[copies])
    np.testing.assert_array_equal(weighted.labels_[copies], repeated.labels_)
    assert weighted.objective_ == pytest.approx(repeated.objective_, rel=1e-3)


@both
def test_only_the_ratios_of_weights_matter(method, make_blobs):
    frame, _ = make_blobs(500)
    weights = np.random.default_rng(0).lognormal(size=500)
    one, other = (
        method(4, random_state=0).fit(frame, sample_weight=weights * factor) for factor in (1, 1e-3)
    )
    np.testing.assert_array_equal(one.labels_, other.labels_)


@both
def test_weights_decide_the_number_of_clusters(method, make_blobs):
    frame, truth = make_blobs(900)
    model = method(range(2, 6), random_state=0).fit(frame, sample_weight=truth < 3)
    assert model.n_clusters_ == 3
    assert adjusted_rand_score(truth[truth < 3], model.labels_[truth < 3]) > 0.93


@both
def test_a_row_belongs_to_its_cheapest_cluster(method, make_blobs):
    frame, _ = make_blobs(500)
    model = method(4, random_state=0).fit(frame)
    costs = model.transform(frame)
    np.testing.assert_array_equal(costs.argmin(axis=1), model.labels_)
    prior = 500 * np.log(4) if method is KAMILA else 0
    assert costs.min(axis=1).sum() == pytest.approx(model.objective_ + prior, rel=1e-5)


def test_kamilas_scores_are_a_density():
    values = np.random.default_rng(0).normal(size=(4_000, 1)) + 6 * (np.arange(4_000) % 2)[:, None]
    model = KAMILA(2, random_state=0).fit(values)
    at, step = np.linspace(-6, 12, 1_000, retstep=True)
    with pytest.warns(MixscaleWarning):  # an even grid is not like the fitted rows
        densities = np.exp(model.score_samples(at[:, None]))
    assert densities.sum() * step / values.std() == pytest.approx(1, abs=0.03)


@both
def test_random_starts_find_the_blobs(method, make_blobs):
    frame, truth = make_blobs(600)
    labels = method(4, init="random", random_state=0).fit_predict(frame)
    assert adjusted_rand_score(truth, labels) > 0.95


def test_a_large_table_is_read_once_for_all_samples_and_once_an_iteration(make_blobs, monkeypatch):
    passes, execute = [], LocalShards._execute

    def counting(shards, job, per_row):
        if shards.n_rows == 60_000:
            passes.append(job.function.__name__)
        return execute(shards, job, per_row)

    monkeypatch.setattr(LocalShards, "_execute", counting)
    model = KAMILA([3, 4], random_state=0).fit(make_blobs(60_000).frame)
    first_rows, sample, *rest = passes[: passes.index("labels_of")]
    assert first_rows == sample == "take_sorted"
    assert rest == ["_step"] * model.n_iter_
    assert model.n_iter_ <= 3
