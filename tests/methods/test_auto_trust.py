"""That AutoCluster's answer comes back, is of use, and follows no artefact."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import mixscale
from benchmarks.quality_tables import (
    ARTEFACTS,
    LATENT_CLASSES,
    WITH_CLUSTERS,
    WITHOUT_CLUSTERS,
    cloud,
    frame_of,
    spheres,
)
from mixscale import AutoCluster, InputError, MixscaleWarning
from mixscale.methods.auto import classes, components, natural
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.slices import Slices
from mixscale.methods.auto.valleys import ProjectionTest
from mixscale.methods.base.fitting import open_for

pytestmark = pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")


def fit(frame, n_clusters="auto", **options):
    return AutoCluster(n_clusters, random_state=0, **options).fit(frame)


def score(truth, model):
    return adjusted_rand_score(truth, model.labels_)


def touching(rng, n, gap, k=3):
    """Round clusters in four numbers, all `gap` apart."""
    truth, turn = rng.integers(k, size=n), np.linalg.qr(rng.normal(size=(4, 4)))[0]
    return frame_of(turn[truth] * gap / np.sqrt(2) + rng.normal(size=(n, 4))), truth


def test_the_order_of_the_rows_changes_nothing():
    frame = WITHOUT_CLUSTERS["zeros and counts"](default_rng(0), 500)
    order = default_rng(1).permutation(500)
    first, second = fit(frame), fit(frame.iloc[order])
    np.testing.assert_array_equal(first.labels_[order], second.labels_)
    assert first.verdict_reason_ == second.verdict_reason_


def test_slices_of_a_long_cloud_come_back_and_those_of_a_ball_do_not():
    rng = default_rng(2)
    long, ball = fit(cloud(rng, 600, 5, 0.9)), fit(rng.normal(size=(600, 8)))
    assert long.verdict_ == ball.verdict_ == "none"
    assert "reproducible" in long.verdict_reason_ and long.stability_.min() > 0.75
    assert "arbitrary" in ball.verdict_reason_ and ball.stability_.mean() < 0.7
    assert long.n_clusters_ >= 3  # halves come back as well, but say less


def test_two_slices_are_given_where_they_are_plainly_better():
    rng = default_rng(3)
    numbers = rng.normal(size=(600, 12))
    numbers[:, :6] *= np.where(rng.random((600, 1)) < 0.5, 1, 0.35)
    numbers[:, :6] += numbers[:, :6].std(axis=1, keepdims=True) > 0.6
    assert fit(numbers).n_clusters_ == 2


def test_groups_that_do_not_come_back_are_not_natural(monkeypatch):
    frame, _ = spheres(default_rng(4), 400, [1] * 3, gap=6)
    assert fit(frame).verdict_ == "clear"

    def shuffled(self, number):
        return default_rng(number).permutation(self.grouping.labels)

    monkeypatch.setattr(natural.NaturalGroups, "_refit", shuffled)
    assert fit(frame).verdict_ != "clear"


@pytest.mark.parametrize("name", ARTEFACTS)
def test_an_artefact_gives_no_clear_clusters(name):
    found = fit(ARTEFACTS[name](default_rng(5), 1_500))
    assert found.verdict_ != "clear" and found.n_clusters_ <= 8


def test_the_verdict_names_an_artefact_and_counts_the_copies():
    rng = default_rng(6)
    assert "lack 3 columns" in fit(ARTEFACTS["a skipped block"](rng, 1_000)).verdict_reason_
    frame, truth = touching(rng, 200, gap=8)
    found = fit(frame.loc[frame.index.repeat(4)])
    assert "75% of the rows repeat" in found.verdict_reason_
    assert found.verdict_ == "clear" and score(truth.repeat(4), found) > 0.97


def test_a_price_list_with_two_tiers_still_has_two_groups():
    rng = default_rng(7)
    tiers, bought = np.arange(160) % 2, rng.integers(160, size=2_000)
    prices = rng.normal(20 + 15 * tiers, 1.5).round(2)[bought]
    found = fit(frame_of(np.column_stack([prices, rng.normal(0.5 * tiers[bought])])))
    assert found.verdict_ == "clear" and score(tiers[bought], found) == 1


def test_coordinates_weights_and_derived_columns_describe_unless_they_are_named():
    rng = default_rng(8)
    frame, truth = touching(rng, 600, gap=7)
    towns = rng.uniform([48, 9], [49, 10], (6, 2))[rng.integers(6, size=600)]
    frame[["lat", "lon"]] = rng.normal(towns, 0.002).round(5)
    frame["survey_weight"] = rng.normal(rng.choice([0.6, 1.4], 600), 0.02).round(3)
    frame["total"] = frame[["x0", "x1", "x2", "x3"]].sum(axis=1)
    low, high = (pd.qcut(frame[name], 3, labels=False) for name in ("x0", "x1"))
    frame = frame.assign(low=low, high=high, code=10 * low + high)
    found = fit(frame)
    assert score(truth, found) > 0.95
    assert found.left_out_["lat"] == "is a map coordinate"
    assert found.left_out_["code"] == "is derived from 'high', 'low'"
    assert found.left_out_.keys() >= {"lon", "survey_weight", "total", "low", "high"}
    assert {"lat", "code"} <= {*found.profile()}
    assert not {"lat", "lon"} & fit(frame, numeric=["lat", "lon"]).left_out_.keys()
    assert fit(frame[["lat", "lon"]]).n_clusters_ == 6  # there is nothing else to cluster


def test_a_small_distant_group_does_not_hide_the_rest():
    rng = default_rng(9)
    frame, truth = touching(rng, 900, gap=3.2)
    frame[:40] += 12
    truth[:40] = 3
    found = fit(frame)
    assert (found.n_clusters_, found.verdict_) == (4, "weak") and score(truth, found) > 0.55


def test_a_giant_with_a_shape_is_sliced_and_a_round_one_is_not():
    rng = default_rng(10)
    far = np.arange(1_500)[:, None] < 90
    wedge = np.square(rng.uniform(1, 3, (1_500, 1))) + rng.normal(0, 0.7, (1_500, 8))
    sliced = fit(np.where(far, rng.normal([20, -20] * 4, 1, (1_500, 8)), wedge))
    assert sliced.n_clusters_ >= 3 and "only small groups stand apart" in sliced.verdict_reason_
    assert fit(rng.normal(size=(1_500, 5)) + 8 * far).n_clusters_ == 2


def test_a_handful_of_odd_rows_is_no_segment():
    frame, truth = touching(default_rng(11), 1_500, gap=7)
    frame[:4] += 9
    found = fit(frame)
    assert (found.n_clusters_, found.verdict_) == (3, "clear") and score(truth, found) > 0.95


@pytest.mark.parametrize("name", LATENT_CLASSES)
def test_overlapping_classes_are_counted(name):
    frame, truth = LATENT_CLASSES[name](default_rng(12), 1_200)
    found = fit(frame)
    assert found.n_clusters_ == truth.max() + 1 and found.verdict_ != "none"


def test_slices_of_a_skewed_trait_are_no_classes_in_many_rows_either():
    assert (
        fit(WITHOUT_CLUSTERS["one skewed trait, 10 ratings"](default_rng(0), 5_000)).verdict_
        == "none"
    )


def test_with_few_distinct_rows_bic_chooses():
    rng = default_rng(13)
    second = rng.random((500, 1)) < 0.3
    found = fit(frame_of(np.empty((500, 0)), (rng.random((500, 4)) < 0.15 + 0.55 * second).T))
    assert found.n_clusters_ == 2 and "BIC" in found.selection_.rule


def test_the_spread_of_ratings_makes_no_segment():
    rng = default_rng(14)
    truth, spread = rng.integers(3, size=900), rng.choice([0.5, 1.6], (900, 1))
    leans = rng.permuted(np.tile([-0.5, 0, 0.5], (20, 1)), axis=1).T[truth]
    level = rng.normal(0, 0.5, (900, 1))
    ratings = np.rint(3 + level + leans + spread * rng.normal(size=(900, 20))).clip(1, 5)
    assert score(truth, fit(ratings.astype(int), 3)) > 0.45


def test_rare_levels_are_pooled_and_telling_gaps_count(tmp_path):
    rng = default_rng(15)
    truth = rng.integers(2, size=800)
    stores = 2 * np.minimum(rng.zipf(1.3, (3, 800)), 300) + truth
    frame = frame_of(rng.normal(0.8 * truth[:, None], 1, (800, 2)), stores)
    pooled = fit(frame, 2, categorical=["c0", "c1", "c2"])
    assert not pooled.left_out_ and score(truth, pooled) > 0.85

    numbers = rng.normal(0.6 * truth[:, None], 1, (800, 8))
    skipped = np.where(np.arange(8) % 2 == truth[:, None], 0.5, 0.02) > rng.random((800, 8))
    gapped = fit(table := np.where(skipped, np.nan, numbers), 2)
    assert score(truth, gapped) > 0.7
    gapped.save(tmp_path / "model")
    np.testing.assert_array_equal(mixscale.load(tmp_path / "model").predict(table), gapped.labels_)
    at_random = fit(np.where(rng.permutation(skipped), np.nan, numbers), 2)
    assert at_random._state.columns.gapped is None


def test_two_numbers_are_never_unrelated():
    assert not fit(default_rng(16).random((300, 2))).left_out_


def test_a_number_that_a_cap_chose_is_not_clear(monkeypatch):
    frame, _ = spheres(default_rng(17), 1_500, [1] * 20, gap=8)
    assert fit(frame, range(2, 21)).verdict_ == "clear"
    assert fit(frame, [3, 4]).verdict_ == "weak"
    for module in (components, natural):
        monkeypatch.setattr(module, "MAX_COMPONENTS", 8)
    assert "more groups than the search follows" in fit(frame).verdict_reason_


def test_over_a_hundred_clusters_are_kept():
    frame, truth = spheres(default_rng(18), 6_000, [1] * 150, p=8, gap=8)
    found = fit(frame)
    assert score(truth, found) > 0.98 and found.verdict_ == "clear" and 8 in found.alternatives_


@pytest.mark.parametrize(("k", "count"), [("auto", 3), (4, 4)])
def test_no_cluster_is_under_min_share(k, count):
    frame, _ = spheres(default_rng(19), 800, [45, 30, 20, 5], gap=7)
    found = fit(frame, k, min_share=0.1)
    assert found.n_clusters_ == count and found.profile()["share"].min() >= 0.1
    with pytest.raises(InputError, match="fraction"):
        fit(frame, k, min_share=10)


def test_feature_weights_choose_between_two_views():
    rng = default_rng(20)
    views = rng.integers(2, size=(600, 2))
    frame = frame_of(rng.normal(4 * views.repeat(2, axis=1)))
    for at, names in enumerate((["x0", "x1"], ["x2", "x3"])):
        assert score(views[:, at], fit(frame, 2, feature_weights=dict.fromkeys(names, 3))) > 0.9
    without = fit(frame, feature_weights={"x0": 0, "x1": 0})
    assert score(views[:, 1], without) > 0.9 and without.left_out_["x0"] == "has a weight of 0"
    with pytest.raises(InputError, match="'x9'"):
        fit(frame, feature_weights={"x9": 1})


def test_init_keeps_the_numbers_when_sizes_change_places(tmp_path):
    frame, truth = spheres(default_rng(21), 1_500, [5, 3, 2], gap=7)
    earlier = fit(frame[:600])
    later = frame[600:][(truth[600:] > 0) | (np.arange(900) % 5 == 0)]
    earlier.save(tmp_path / "model")
    for init in (earlier, tmp_path / "model"):
        found = clone(AutoCluster(random_state=0, init=init)).fit(later[later.columns[::-1]])
        assert np.mean(found.labels_ == earlier.predict(later)) > 0.99
    assert found.profile()["size"].argmin() == 0 and found.verdict_ == "clear"
    with pytest.raises(InputError, match="init has 3 clusters"):
        fit(later, 4, init=earlier)
    with pytest.warns(MixscaleWarning, match="Cluster 1 of init has all but vanished"):
        gone = fit(rest := frame[truth != 1], init=earlier)
    assert np.mean(gone.labels_ == earlier.predict(rest)) > 0.99


def test_init_keeps_an_arbitrary_slicing():
    rng = default_rng(22)
    first, second = (WITHOUT_CLUSTERS["zeros and counts"](rng, 800) for _ in range(2))
    earlier = fit(first, 5)
    assert np.mean(fit(second, init=earlier).labels_ == earlier.predict(second)) > 0.85


def test_like_normals_stay_apart_without_a_valley_between_each_two():
    frame, _ = spheres(default_rng(0), 4_000, [1] * 12, gap=2)
    assert fit(frame).n_clusters_ >= 11


def test_a_group_with_its_own_covariance_becomes_one_component():
    frame, truth = WITH_CLUSTERS["own covariances"](default_rng(0), 1_500)
    found = fit(frame)
    assert found._state.tree.mixture.spreads.shape == (6, 5, 5) and score(truth, found) > 0.99


def test_many_columns_part_no_random_halves():
    rng = default_rng(24)
    frame = frame_of(cloud(rng, 200, 60))
    with open_for(AutoCluster(), frame).load() as shards:
        sample = Sample(shards.collect(), shards.layout)
    model = sample.fit(components.sharp_family(sample), np.zeros(200, int), 1).model
    test = ProjectionTest(sample, model, np.ones((200, 1)), rng)
    halves = (np.split(rng.permutation(200), 2) for _ in range(40))
    # Each row is placed by the others alone, so about half of the time the sides even swap.
    assert 12 <= sum(test.between(*pair).distance > 0 for pair in halves) <= 28


def test_heavy_tailed_groups_are_kept_though_their_fringes_move():
    frame, truth = WITH_CLUSTERS["heavy tails"](default_rng(0), 5_000)
    assert score(truth, fit(frame)) > 0.85


def valley_between(frame, second):
    with open_for(AutoCluster(scaling="standard"), frame).load() as shards:
        sample = Sample(shards.collect(), shards.layout)
    model = sample.fit(components.sharp_family(sample), second.astype(int), 1).model
    test = ProjectionTest(sample, model, np.eye(2)[second.astype(int)], default_rng(0))
    return test.between(np.flatnonzero(~second), np.flatnonzero(second))


def test_a_price_counts_once_however_often_it_is_paid():
    rng = default_rng(25)
    few, many = (np.append(rng.uniform(0, 1, n), rng.uniform(2, 3, n)) for n in (9, 100))
    for prices, is_evident in ((few, False), (many, True)):
        paid = rng.choice(prices, 3_000)
        found = valley_between(
            frame_of(np.column_stack([paid, rng.normal(size=3_000)])), paid > 1.5
        )
        assert (found.z_score > 4) == is_evident


def test_outliers_are_kept_from_the_search_and_far_rows_set_apart_in_it():
    frame, truth = touching(default_rng(11), 600, gap=7)
    frame[:8] = 25 + default_rng(0).normal(size=(8, 4))
    with open_for(AutoCluster(scaling="standard"), frame).load() as shards:
        rows = shards.collect()
        rows.numeric[:8] = np.nan_to_num(rows.numeric[:8], nan=6.0)
        sample = Sample(rows, shards.layout)
    assert natural.NaturalGroups(sample, 0).kept.tolist() == list(range(8, 600))
    three = sample.fit(components.sharp_family(sample), truth, 1).model
    parts = components._split(sample, three, 1, default_rng(0))
    assert (parts[:8] >= 6).all()  # beyond the three components' halves


def test_more_slices_must_come_back_better_than_three():
    def slices(count, agreement):
        return Slices(
            None, SimpleNamespace(weights=np.full(count, 1 / count)), [1] * count, agreement
        )

    assert slices(3, 0.9).score > max(slices(4, 0.92).score, slices(2, 1.0).score)
    assert slices(3, 0.7).score < min(slices(4, 0.9).score, slices(2, 1.0).score)


def test_classes_that_leave_dependence_unexplained_are_not_real():
    rng = default_rng(26)
    truth, leans = rng.integers(3, size=4_000), rng.choice([-1.0, 1.0], (3, 12))
    numbers = 1.5 * leans[truth] + rng.normal(size=(4_000, 12))
    with open_for(AutoCluster(), numbers).load() as shards:
        plain = Sample(shards.collect(), shards.layout)
    items = classes.Items(plain)
    best, more = classes.least_bic(items, rng)
    two, three = classes.least_bic(items, rng, 2)[0], best
    assert len(best.log_odds) == 3 and classes.chance_gain(items, best, more) < classes.CHANCE_GAIN
    assert classes.chance_gain(items, two, three) > 10 * classes.CHANCE_GAIN


def test_zeros_among_amounts_become_a_category():
    rng = default_rng(27)
    numbers = np.exp(cloud(rng, 400, 3))
    numbers[numbers[:, 1] < 0.7, 0] = 0
    assert fit(numbers)._state.columns.spiked.tolist() == [0]


def odd_table(rng):
    """Few rows, with ties, gaps, copies and columns of any kind."""
    n = int(rng.choice([3, 8, 15, 25, 45, 120]))
    side = rng.integers(rng.integers(1, 4), size=n)
    kinds = [
        lambda: rng.normal(9 * side),
        lambda: rng.integers(1, 6, n),
        lambda: side + 1,
        lambda: rng.lognormal(2, 2, n) * (rng.random(n) < 0.3),
        lambda: np.array(list("abc"))[side],
        lambda: rng.choice(list("abcdefghijklmnopqrstuvwxyz"), n),
        lambda: rng.choice(["yes", "no"], n, p=[0.95, 0.05]),
    ]
    picked = rng.integers(len(kinds), size=rng.integers(1, 7))
    frame = pd.DataFrame({f"v{at}": kinds[kind]() for at, kind in enumerate(picked)})
    frame = frame.mask(rng.random(frame.shape) < rng.choice([0, 0, 0.1, 0.6]))
    return pd.concat([frame] * rng.choice([1, 1, 5]), ignore_index=True)


def check_odd_table(seed):
    rng = default_rng(seed)
    frame, k = odd_table(rng), [2, 5, "auto", "auto", [2, 3, 9]][rng.integers(5)]
    weights = rng.choice([0, 1, 50], len(frame)) if rng.random() < 0.2 else None
    model = AutoCluster(k, random_state=0, min_share=rng.choice([0, 0, 0.15]))
    try:
        model.fit(frame, sample_weight=weights)
    except InputError:
        return
    np.testing.assert_array_equal(model.predict(frame), model.labels_)
    for count in model.alternatives_:
        stability = model.at(count).stability_
        assert stability.shape == (count,) and ((stability >= 0) & (stability <= 1 + 1e-9)).all()


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1))
def test_any_small_table_gives_a_whole_model_or_an_input_error(seed):
    check_odd_table(seed)
