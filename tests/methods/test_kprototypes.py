import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from mixscale import InputError, KPrototypes


def costs_by_hand(frame, labels, gamma):
    """Each row's cost in each cluster, from the clusters' means and modes."""
    numbers, levels = frame.select_dtypes("number"), frame.select_dtypes("category")
    scaled = (numbers - numbers.mean()) / numbers.std(ddof=0)
    costs = []
    for cluster in np.unique(labels):
        own = labels == cluster
        squares = ((scaled - scaled[own].mean()) ** 2).sum(axis=1)
        mismatches = sum(
            (levels[c] != levels[c][own].mode()[0]) & levels[c].notna() for c in levels
        )
        costs.append((1 - gamma) * squares + gamma * mismatches)
    return np.column_stack(costs)


@given(st.integers(0, 999), st.floats(0.1, 0.9))
def test_the_result_is_a_fixed_point_of_the_stated_cost(make_blobs, seed, gamma):
    frame, _ = make_blobs(300, seed)
    frame.loc[::7, "x1"] = np.nan
    frame.loc[::5, "c2"] = np.nan
    model = KPrototypes(4, gamma=gamma, tol=0, random_state=seed).fit(frame)
    costs = costs_by_hand(frame, model.labels_, gamma)
    np.testing.assert_allclose(costs[np.arange(300), model.labels_], costs.min(axis=1), atol=1e-4)
    assert model.objective_ == pytest.approx(costs.min(axis=1).sum(), rel=1e-4)
    assert (np.diff(model.history_) <= 1e-3).all()


def test_on_numbers_alone_it_is_k_means(make_blobs):
    numbers = make_blobs(1_000).frame.select_dtypes("number")
    peer = KMeans(4, n_init=10, tol=0, random_state=0)
    peer.fit((numbers - numbers.mean()) / numbers.std(ddof=0))
    model = KPrototypes(4, tol=0, random_state=0).fit(numbers)
    assert model.objective_ == pytest.approx(peer.inertia_, rel=1e-4)


def test_the_automatic_weight_by_hand():
    # Variance 1 against an impurity of 1 - (9 + 1) / 16 = 0.375.
    frame = pd.DataFrame({"x": [0.5, 1.5, 2.5, 7.5], "c": pd.Categorical(list("aaab"))})
    assert KPrototypes(2, random_state=0).fit(frame).gamma_ == pytest.approx(1 / 1.375)


def test_blobs_are_found(make_blobs):
    frame, truth = make_blobs(30_000)
    assert adjusted_rand_score(truth, KPrototypes(4, random_state=0).fit_predict(frame)) > 0.96


def test_a_column_of_weight_zero_changes_nothing(make_blobs):
    frame, _ = make_blobs(300)
    model = KPrototypes(4, feature_weights={"flag": 0}, random_state=0)
    model.fit(frame.assign(flag=np.arange(300) < 5))
    assert model.gamma_ == KPrototypes(4, random_state=0).fit(frame).gamma_


@pytest.mark.parametrize(("kind", "gamma"), [("number", 1), ("category", 0)])
def test_a_gamma_that_leaves_no_column_is_refused(make_blobs, kind, gamma):
    with pytest.raises(InputError, match="gives no weight"):
        KPrototypes(2, gamma=gamma).fit(make_blobs(50).frame.select_dtypes(kind))
