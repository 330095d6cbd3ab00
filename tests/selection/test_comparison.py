import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixscale import KAMILA, InputError, KPrototypes, compare
from mixscale.metrics import internal_scores

QUICK = ["kamila", "kprototypes"]


@pytest.fixture(scope="module")
def sample(make_blobs):
    return make_blobs(300)


@pytest.fixture(scope="module")
def result(sample):
    labelled = sample.frame.assign(kind=sample.truth)
    return compare(labelled, range(2, 6), methods=QUICK, truth="kind", random_state=0)


def test_the_true_number_of_clusters_is_recommended(sample, result):
    (chosen,) = result.table[result.table["recommended"]].itertuples()
    assert result.stable
    assert chosen.k == result.model.n_clusters_ == 4
    assert adjusted_rand_score(sample.truth, result.model.labels_) > 0.9


def test_a_row_holds_the_figures_of_the_same_fit_made_alone(sample, result):
    own, other = (m(3, random_state=0).fit_predict(sample.frame) for m in (KAMILA, KPrototypes))
    expected = internal_scores(sample.frame, own)
    expected["ari"] = adjusted_rand_score(sample.truth, own)
    expected["agreement"] = adjusted_rand_score(other, own)
    row = result.table.set_index(["method", "k"]).loc["kamila", 3]
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_the_truth_changes_nothing_but_its_own_scores(sample, result):
    blind = compare(sample.frame, range(2, 6), methods=QUICK, random_state=0).table
    shared = blind.columns.drop("seconds")
    assert "ari" not in shared
    pd.testing.assert_frame_equal(blind[shared], result.table[shared])


def test_nothing_is_stable_in_noise():
    noise = np.random.default_rng(0).standard_normal((300, 6))
    result = compare(noise, [2, 3], methods=QUICK, random_state=0)
    assert not result.stable
    assert result.verdict.startswith("Nothing is stable")


def test_a_method_that_crashes_is_a_row_with_its_reason(sample, monkeypatch):
    monkeypatch.setattr(KPrototypes, "_fit", lambda *arguments: 1 / 0)
    table = compare(sample.frame, 4, methods=QUICK, random_state=0).table
    assert table["status"].tolist() == ["ok", "failed"]
    assert table["recommended"].tolist() == [True, False]
    assert table["reason"][1] == "ZeroDivisionError: division by zero"


def test_when_every_fit_is_refused_there_is_no_model(sample):
    result = compare(sample.frame[:5], 6, methods=QUICK, random_state=0)
    assert result.model is None
    assert not result.table["recommended"].any()
    assert result.table["reason"].str.contains("5 distinct rows").all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["kamilla"]}, "no method 'kamilla'"),
        ({"methods": [KAMILA(ignore=["x1"])]}, "column overrides"),
        ({"truth": [0, 1]}, "2 classes for 300 rows"),
        ({"truth": "absent"}, "absent"),
        ({"ignored": ["x1"]}, "no parameter 'ignored'"),
    ],
)
def test_bad_arguments_are_named(sample, arguments, message):
    with pytest.raises(InputError, match=message):
        compare(sample.frame, 2, **arguments)


@pytest.mark.ray
def test_ray_gives_the_same_comparison(sample, result, ray_cluster):
    table = compare(sample.frame, range(2, 6), methods=QUICK, random_state=0, engine="ray").table
    shared = table.columns.drop("seconds")
    pd.testing.assert_frame_equal(table[shared], result.table[shared])
