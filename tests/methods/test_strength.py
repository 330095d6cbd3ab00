"""The choice of k by prediction strength, and the test of separation that it relies on."""

import warnings
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from mixscale import KAMILA, DummyKMeans, KPrototypes, MixscaleWarning
from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards
from mixscale.methods.base.strength import Stability, _choose, pair_strengths
from mixscale.methods.centroid.merging import grow_tree
from mixscale.stats.sampling import sample_of
from mixscale.stats.separation import Separation


def encoded(numeric=None, codes=None, weights=None):
    n_rows = len(codes if numeric is None else numeric)
    numeric = np.empty((n_rows, 0)) if numeric is None else numeric
    codes = np.empty((n_rows, 0)) if codes is None else codes
    p, q = numeric.shape[1], codes.shape[1]
    layout = Layout(
        tuple(f"x{at}" for at in range(p)),
        tuple(f"c{at}" for at in range(q)),
        codes.max(axis=0).astype(np.int64) + 1,
        np.zeros(q, bool),
        numeric.min(axis=0),
        numeric.max(axis=0),
        weights is not None,
    )
    return Block(numeric.astype(np.float32), codes.astype(np.int16), 0, weights), layout


def are_separate(labels, **table):
    return Separation(*encoded(**table), np.random.default_rng(0)).holds(labels.astype(np.int32))


def far_apart(rng, n_rows, shares):
    truth = rng.choice(len(shares), n_rows, p=shares / shares.sum())
    frame = pd.DataFrame(rng.normal(0, 5, (len(shares), 8))[truth] + rng.normal(size=(n_rows, 8)))
    return frame, truth


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3), st.integers(1, 3)), min_size=1))
def test_counts_agree_with_looking_at_every_pair_of_repeated_rows(rows):
    own, predicted, weights = np.array(rows).T
    shares = []
    for cluster in range(3):
        members = np.repeat(np.flatnonzero(own == cluster), weights[own == cluster])
        kept = [predicted[a] == predicted[b] for a, b in combinations(members, 2) if a != b]
        shares.append(np.mean(kept) if kept else 0)
    assert pair_strengths(own, predicted, 3, weights.astype(float)) == pytest.approx(shares)


def test_pair_counts_do_not_overflow():
    own, predicted = np.zeros(200_000, np.int32), np.arange(200_000, dtype=np.int32) % 2
    assert pair_strengths(own, predicted, 1) == pytest.approx(0.5, 1e-4)


@given(st.integers(0, 999), st.sampled_from(["normal", "lognormal", "poisson", "exponential"]))
def test_slices_of_one_mode_are_not_separate(seed, law):
    rng = np.random.default_rng(seed)
    values = getattr(rng, law)(size=(1_000, 2))
    assert not are_separate(values[:, 0] > np.median(values[:, 0]), numeric=values)


@given(st.integers(0, 999))
def test_a_valley_or_agreeing_columns_make_clusters_separate(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=(600, 1))
    assert are_separate(truth[:, 0], numeric=5 * truth + rng.normal(size=(600, 1)))
    assert are_separate(truth[:, 0], codes=truth ^ (rng.random((600, 4)) < 0.15))


def test_unrelated_columns_do_not_agree_because_a_third_cluster_took_the_other_rows():
    codes = np.random.default_rng(0).integers(2, size=(1_000, 2))
    separation = Separation(*encoded(codes=codes), np.random.default_rng(0))
    labels = np.where(codes[:, 0] == codes[:, 1], codes[:, 0], 2).astype(np.int32)
    assert (0, 1) in list(separation.failures(labels))


@pytest.mark.parametrize(
    ("method", "common"),
    [(KAMILA, 0), (KAMILA, 1), (partial(KPrototypes, gamma=0.9), 0), (DummyKMeans, 1)],
)
def test_noise_is_not_stable_though_it_is_sliced_alike_every_time(method, common):
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(2_000, 4)) + common * rng.normal(size=(2_000, 1)))
    noise["coin"] = pd.Categorical(rng.integers(2, size=2_000))
    with pytest.warns(MixscaleWarning, match="no stable number"):
        selection = method([2, 3, 4], random_state=0).fit(noise).selection_
    assert max(selection.scores) > 0.8
    assert selection.stable is False
    assert "not clearly stable" in selection.rule


def test_a_coin_flip_does_not_double_the_clusters():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(8 * np.eye(3, 2)[rng.integers(3, size=600)] + rng.normal(size=(600, 2)))
    model = KAMILA(random_state=0).fit(frame.assign(coin=rng.choice(["heads", "tails"], 600)))
    assert model.selection_.scores[model.selection_.candidates.index(6)] > 0.8
    assert (model.n_clusters_, model.selection_.stable) == (3, True)


@pytest.mark.parametrize(("method", "count"), [(KAMILA, 35), (KPrototypes, 12)])
def test_auto_looks_past_eight(method, count):
    frame, truth = far_apart(np.random.default_rng(0), 60 * count, np.ones(count))
    with warnings.catch_warnings():
        warnings.simplefilter("error", MixscaleWarning)
        model = method(random_state=0).fit(frame)
    assert model.selection_.candidates == [*range(2, 9), count]
    assert adjusted_rand_score(truth, model.labels_) > 0.99


def test_listed_counts_are_the_only_candidates():
    frame, _ = far_apart(np.random.default_rng(0), 600, np.ones(12))
    with warnings.catch_warnings(action="ignore"):
        assert KAMILA([2, 3], random_state=0).fit(frame).selection_.candidates == [2, 3]


@pytest.mark.parametrize(("typical", "expected"), [(0.95, (30, False)), (0.5, (2, True))])
def test_many_groups_outrank_a_stable_two_if_most_of_them_are_reproduced(typical, expected):
    found = {2: Stability(1.0, 0.0, True, 1.0), 30: Stability(0.4, 0.05, False, typical)}
    assert _choose(found, 0.8, n_groups=30)[:2] == expected


def test_the_threshold_decides_which_counts_are_reproducible(make_blobs):
    frame, _ = make_blobs(600)
    with warnings.catch_warnings(action="ignore"):
        strict, lax = (
            KAMILA([2, 3], strength_threshold=threshold, random_state=0).fit(frame)
            for threshold in (0.95, 0.3)
        )
    assert (strict.n_clusters_, lax.n_clusters_) == (2, 3)
    assert lax.selection_.threshold == 0.3


def test_a_tree_is_best_at_the_planted_clusters_and_its_cuts_are_nested():
    frame, truth = far_apart(np.random.default_rng(1), 1_500, np.arange(3.0, 18))
    rows, layout = encoded(np.ascontiguousarray(frame) / 5)
    used = np.ones(8, bool), np.ones(0, bool)
    tree = grow_tree(rows, layout, used, 60, 0, np.random.default_rng(0))
    assert tree.icl.argmax() + 1 == 15
    assert adjusted_rand_score(truth, tree.cut(15)) == 1
    assert len(set(zip(tree.cut(15), tree.cut(6), strict=True))) == 15


def test_a_sample_stands_for_the_weights_even_if_few_rows_have_any():
    values, weights = np.arange(100_000.0)[:, None], np.zeros(100_000)
    weights[[5, 50_000, 99_999]] = 1, 3, 6
    rows = sample_of(LocalShards.of(*encoded(values, weights=weights)), 1_000, seed=0)
    assert rows.numeric[:, 0].tolist() == [5, 50_000, 99_999]
    np.testing.assert_allclose(rows.weights / rows.weights.sum(), [0.1, 0.3, 0.6], atol=0.015)
