import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixscale import KAMILA, KPrototypes, compare

FAST = [KAMILA(n_init=3), KPrototypes(n_init=3)]


@pytest.fixture(scope="module")
def labelled(make_blobs):
    frame, truth = make_blobs(400)
    return frame.assign(kind=truth)


@pytest.fixture(scope="module")
def compared(labelled):
    return compare(labelled, range(2, 6), methods=FAST, truth="kind", random_state=0)


def test_the_true_k_is_recommended_and_the_figures_are_those_of_plain_fits(labelled, compared):
    assert compared.stable
    assert compared.model.n_clusters_ == 4
    one, other = (
        kind(3, n_init=3, ignore=["kind"], random_state=0).fit_predict(labelled)
        for kind in (KAMILA, KPrototypes)
    )
    row = compared.table.set_index(["method", "k"]).loc["kamila", 3]
    assert row["ari"] == pytest.approx(adjusted_rand_score(labelled["kind"], one))
    assert row["agreement"] == pytest.approx(adjusted_rand_score(other, one))


def test_the_recommendation_ignores_the_truth(labelled, compared):
    wrong = np.arange(400) % 2
    other = compare(labelled, range(2, 6), methods=FAST, truth=wrong, ignore="kind", random_state=0)
    assert other.verdict == compared.verdict
    assert other.table["ari"].max() < 0.05


def test_noise_is_called_unstable():
    noise = np.random.default_rng(0).normal(size=(200, 10))
    found = compare(noise, [1, 2, 3], methods=FAST, random_state=0)
    assert not found.stable
    assert found.verdict.startswith("Nothing is stable")


def test_a_failure_is_a_row_with_its_reason(make_blobs):
    found = compare(make_blobs(10_500).frame, 4, methods=["pam", FAST[0]], random_state=0)
    assert found.table["status"].tolist() == ["failed", "ok"]
    assert "at most 10,000 rows" in found.table["reason"][0]
    assert isinstance(found.model, KAMILA)


@pytest.mark.ray
def test_same_comparison_on_ray(labelled, compared, ray_cluster):
    remote = compare(
        labelled, range(2, 6), methods=FAST, truth="kind", random_state=0, engine="ray"
    )
    pd.testing.assert_frame_equal(*(c.table.drop(columns="seconds") for c in (remote, compared)))
