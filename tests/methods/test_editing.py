"""Described columns, medians, merges and names, against pandas and against the unedited model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixscale
from mixscale import KAMILA, PAM, PGMM, AutoCluster, KPrototypes
from mixscale.errors import InputError
from mixscale.methods.base.description import _middle_places
from mixscale.report.overview import Overview

pytestmark = pytest.mark.filterwarnings("ignore::mixscale.errors.MixscaleWarning")


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    group = rng.integers(4, size=400)
    frame = pd.DataFrame(rng.normal(size=(400, 4)) + 7 * np.eye(4)[group]).add_prefix("q")
    income = rng.lognormal(8 + group / 2, 1.2).round(2) * (rng.random(400) < 0.3 + 0.15 * group)
    frame = frame.assign(income=income, region=rng.choice(["north", "south", "east"], 400))
    frame.loc[::17, "income"] = np.nan
    return frame.assign(customer_id=np.arange(400) * 7 + 1000)


@pytest.mark.parametrize("method", [KAMILA, PGMM, PAM, AutoCluster])
def test_described_columns_change_no_label_and_are_profiled(survey, method):
    model = method(4, on=["q*"], random_state=0).fit(survey)
    plain = method(4, random_state=0).fit(survey.filter(like="q"))
    assert (model.labels_ == plain.labels_).all()
    assert (model.predict(survey.filter(like="q")) == plain.labels_).all()
    groups = survey.groupby(model.labels_)
    np.testing.assert_allclose(model.profile()["income"], groups["income"].mean(), rtol=1e-5)
    assert list(model.profile())[-2:] == ["income", "region"]
    assert [c.name for c in model.schema_.columns if c.identifier] == ["customer_id"]


@pytest.mark.ray
def test_described_columns_are_the_same_on_ray(survey, ray_cluster):
    options = {"describe": ["income", "region"], "random_state": 0}
    local, on_ray = (KAMILA(4, engine=e, **options).fit(survey) for e in ("local", "ray"))
    ignored = KAMILA(4, ignore=["income", "region"], random_state=0).fit(survey)
    assert (on_ray.labels_ == ignored.labels_).all()
    pd.testing.assert_frame_equal(on_ray.profile(), local.profile())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"describe": ["wage"]}, "describe names the column 'wage'"),
        ({"on": ["z*"]}, r"on names the column 'z\*'"),
        ({"on": ["q0"], "describe": ["q0"]}, "in both on and describe"),
        ({"ignore": ["income"], "describe": ["income"]}, "in both describe and ignore"),
    ],
)
def test_bad_choices_of_columns(survey, options, message):
    with pytest.raises(InputError, match=message):
        KAMILA(2, **options).fit(survey)


@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(1, 30))
def test_middle_places_are_those_of_repeated_rows(seed, n_clusters, n_rows):
    rng = np.random.default_rng(seed)
    labels, weights = rng.integers(n_clusters, size=n_rows), rng.integers(1, 4, size=n_rows)
    places, is_known = _middle_places(labels, weights.astype(float), n_clusters)
    for cluster in range(n_clusters):
        for side, members in enumerate([labels == cluster, labels != cluster]):
            rows = np.repeat(np.arange(n_rows), weights * members)
            assert is_known[side, cluster] == bool(len(rows))
            assert not len(rows) or places[:, side, cluster].mean() == np.median(rows)


def test_medians_and_means_hold_for_alternatives_and_merges(survey, tmp_path):
    model = AutoCluster(4, on=["q*"], random_state=0).fit(survey)
    model.save(tmp_path / "model")
    loaded = mixscale.load(tmp_path / "model")
    for other in (model.merge([0, 2]), *map(loaded.at, loaded.alternatives_)):
        view, incomes = Overview.of(other), survey["income"].groupby(other.labels_)
        np.testing.assert_allclose(view.medians[:, -1], incomes.median(), rtol=1e-5)
        np.testing.assert_allclose(view.means[:, -1], incomes.mean(), rtol=1e-5)
    # With no rows at hand, a union has no median, and none is made up.
    medians = Overview.of(loaded.merge([0, 2])).medians[:, -1]
    assert np.isnan(medians).tolist() == [True, False, False]


@pytest.mark.parametrize("method", [KAMILA, KPrototypes, PGMM, PAM, AutoCluster])
def test_an_edited_model_is_whole_and_survives_saving(survey, method, tmp_path):
    model = method(4, on=["q*"], random_state=0).fit(survey)
    edited = model.rename({3: "Loyal"}).merge([1, 3]).rename({2: "New"})
    edited.save(tmp_path / "model")
    expected = np.array([0, 1, 2, 1])[model.labels_]
    for other in (edited, mixscale.load(tmp_path / "model")):
        assert other.n_clusters_ == 3
        assert (other.labels_ == expected).all()
        assert (other.predict(survey) == expected).all()
        assert (other.transform(survey).argmin(axis=1) == expected).all()
        assert other.profile()["name"].tolist() == [model.names_[0], "Loyal", "New"]
        assert other.profile()["size"].tolist() == np.bincount(expected).tolist()
        assert (other.predict(survey, names=True)[expected == 1] == "Loyal").all()
        np.testing.assert_allclose(other.score_samples(survey), model.score_samples(survey))
        assert (other.merge([0, "New"]).predict(survey) == (expected == 1)).all()
    if hasattr(model, "predict_proba"):
        before, after = model.predict_proba(survey), edited.predict_proba(survey)
        np.testing.assert_allclose(after[:, 1], before[:, 1] + before[:, 3])
    assert model.n_clusters_ == 4
    assert "name" not in model.profile()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda model: model.merge([1]), "two or more"),
        (lambda model: model.merge(3), "two or more"),
        (lambda model: model.merge([1, 4]), "no cluster 4"),
        (lambda model: model.rename({-1: "a"}), "no cluster -1"),
        (lambda model: model.rename({0: " "}), "one line of text"),
        (lambda model: model.rename({0: "a", 1: "a"}), "both be named 'a'"),
    ],
)
def test_bad_edits(survey, edit, message):
    with pytest.raises(InputError, match=message):
        edit(KPrototypes(4, on=["q*"], random_state=0).fit(survey))


def test_names_stay_distinct_and_pass_to_the_next_fit(survey, tmp_path):
    model = KAMILA(4, on=["q*"], random_state=0).fit(survey)
    renamed = model.rename({0: model.names_[1]})
    assert len(set(renamed.names_)) == 4
    renamed.save(tmp_path / "model")
    for init in (renamed, tmp_path / "model"):
        later = KAMILA(init=init, on=["q*"]).fit(survey[:200])
        assert later.profile()["name"].tolist() == renamed.names_.tolist()
    assert "name" not in renamed.fit(survey).profile()
