"""AutoCluster's steps, each against a closed form or another implementation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score

from mixscale.data.blocks import Block, Layout
from mixscale.methods.auto import pruning
from mixscale.methods.auto.classes import Items
from mixscale.methods.auto.components import sharp_family
from mixscale.methods.auto.ensemble import Ensemble, SlicingFamily
from mixscale.methods.auto.model import pooled
from mixscale.methods.auto.nesting import ward_joins
from mixscale.methods.auto.rows import shuffled_by_content, without_copies
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.auto.screening import choose_columns
from mixscale.methods.auto.slices import consensus
from mixscale.methods.auto.valleys import ProjectionTest
from mixscale.methods.base.scoring import posterior
from mixscale.stats.resampling import adjusted_rand, crosstab, matched_jaccards
from mixscale.stats.seeding import k_means, one_hot

seeded = settings(max_examples=15, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32 - 1)


def sample_of(numbers, codes=None):
    numbers = np.ascontiguousarray(numbers, np.float32)
    codes = np.ascontiguousarray(numbers[:, :0] if codes is None else codes, np.int16)
    p, q = numbers.shape[1], codes.shape[1]
    names = tuple(f"x{at}" for at in range(p)), tuple(f"c{at}" for at in range(q))
    n_levels = codes.max(axis=0).astype(np.int64) + 1
    layout = Layout(*names, n_levels, np.zeros(q, bool), np.zeros(p), np.ones(p))
    return Sample(Block(numbers, codes), layout)


def valley(sample, second):
    model = sample.fit(sharp_family(sample), second.astype(np.int32), 1).model
    test = ProjectionTest(
        sample, model, posterior(log_joint(sample.rows, model))[0], default_rng(0)
    )
    return test.between(np.flatnonzero(~second), np.flatnonzero(second))


@pytest.mark.parametrize("distance", [3.0, 4.0, 6.0])
def test_the_valley_between_two_normals(distance):
    rng = default_rng(0)
    second, numbers = rng.random(40_000) < 0.5, rng.normal(size=(40_000, 3))
    numbers[:, 0] += distance * second
    numbers += 2 * rng.normal(size=(40_000, 1)) * [0, 1, 1]
    found = valley(sample_of(numbers @ rng.normal(size=(3, 3))), second)
    depth = 1 - 2 * np.exp(-(distance**2) / 8) / (1 + np.exp(-(distance**2) / 2))
    assert found.depth == pytest.approx(depth, abs=0.04)
    assert found.distance == pytest.approx(distance, rel=0.03)


def test_no_valley_comes_of_steps_one_category_or_many_columns():
    rng = default_rng(1)
    counts, levels = rng.integers(4, size=(3_000, 1)), rng.integers(150, size=(3_000, 1))
    assert valley(sample_of(counts), counts[:, 0] > 1).z_score < 3
    assert valley(sample_of(counts[:, :0], levels), levels[:, 0] > 70).z_score < 3
    assert valley(sample_of(rng.normal(size=(80, 400))), np.arange(80) < 40).z_score < 3


def test_rounding_errors_are_half_a_step():
    counts = np.repeat([0.0, 2.0, 4.0], 20)
    amounts = np.append(np.zeros(30), np.arange(1.0, 31))
    errors = sample_of(np.column_stack([counts, amounts, np.arange(60)])).rounding_errors
    np.testing.assert_allclose(errors[:, 0], 1)
    np.testing.assert_allclose(errors[:, 1], np.repeat([15.5 / 2, 0], 30))
    assert not errors[:, 2].any()


@seeded
@given(seeds, st.sampled_from(["shared", "full"]))
def test_a_merged_component_has_the_moments_of_its_rows(seed, covariance):
    rng = default_rng(seed)
    labels = rng.permutation(np.arange(90) % 3).astype(np.int32)
    sample = sample_of(rng.normal(size=(90, 2)) + 3 * rng.normal(size=(3, 2))[labels])
    family = sharp_family(sample)._replace(covariance=covariance, prior_rows=0.0, shrinkage=0.0)
    merged = pruning._merged(
        sample.fit(family, labels, 1).model, np.array([0, 2]), np.array([1, 2])
    )
    wanted = sample.fit(family, labels // 2, 1).model
    for name in ("weights", "means", "spreads"):
        np.testing.assert_allclose(getattr(merged, name), getattr(wanted, name), atol=1e-4)


def test_the_gain_of_a_merge_is_the_change_in_likelihood():
    rng = default_rng(2)
    sample = sample_of(rng.normal(size=(200, 3)), rng.integers(3, size=(200, 2)))
    family = sharp_family(sample)
    run = sample.fit(family, np.arange(200) % 3, 10)
    pair, known = np.array([[0], [2]]), {0: posterior(log_joint(sample.rows, run.model))}
    gain = pruning._merge_gains(sample.rows, known, pruning._merged(run.model, *pair), *pair)
    after = pruning._after(sample, family, run.model, pair.T, 1)
    assert gain[0] == pytest.approx(run.history[-1] - after.history[-1], abs=1e-2)


@seeded
@given(seeds)
def test_ward_joins_are_scipys(seed):
    numbers = default_rng(seed).normal(size=(12, 3))
    tree = linkage(numbers, "ward")
    for count, clusters in ward_joins(sample_of(numbers), np.arange(12), 12).items():
        assert adjusted_rand_score(cut_tree(tree, count)[:, 0], clusters) == 1


@seeded
@given(seeds)
def test_jaccards_and_the_rand_index_by_their_definitions(seed):
    one, other = default_rng(seed).integers(4, size=(2, 40))
    sets = [[{*np.flatnonzero(own == at)} for at in range(own.max() + 1)] for own in (one, other)]
    wanted = [max(len(a & b) / max(len(a | b), 1) for b in sets[1]) for a in sets[0]]
    np.testing.assert_allclose(matched_jaccards(one, other), wanted)
    found = adjusted_rand(crosstab(one, other, None))
    assert found == pytest.approx(adjusted_rand_score(one, other))


@seeded
@given(seeds, st.booleans())
def test_the_ensemble_is_the_em_drivers_fit(seed, own_spreads):
    rng = default_rng(seed)
    starts = rng.integers(3, size=(2, 400))
    numbers = rng.normal(size=(400, 3)) @ rng.normal(size=(3, 3)) / 2 + starts[0, :, None]
    sample = sample_of(numbers + rng.normal(size=(400, 3)), rng.integers(3, size=(400, 2)))
    family = SlicingFamily.of(sample)._replace(own_spreads=own_spreads)
    found, likelihoods = Ensemble(sample, family).iterate(
        one_hot(starts, 3), np.ones((2, 400), np.float32), 1
    )
    runs = [sample.fit(family, start, 1) for start in starts]
    for memberships, run in zip(found, runs, strict=True):
        wanted = posterior(log_joint(sample.rows, run.model))[0]
        np.testing.assert_allclose(memberships.T, wanted, atol=1e-3 if own_spreads else 0.02)
    lead = runs[1].history[-1] - runs[0].history[-1]
    assert likelihoods[0] - likelihoods[1] == pytest.approx(lead, abs=0.05 if own_spreads else 3)


def test_each_run_of_k_means_sees_only_its_own_rows():
    points = np.repeat([0, 1, 10, 11], 20)[:, None].astype(np.float32)
    weights = np.array([points[:, 0] >= 0, points[:, 0] < 5], np.float32)
    labels = k_means(points, weights, 2, default_rng(0))
    assert adjusted_rand_score(labels[0], points[:, 0] > 5) == 1
    assert adjusted_rand_score(labels[1], points[:, 0] > 0) == 1


@seeded
@given(seeds)
def test_the_consensus_outvotes_errors_whatever_the_clusters_are_called(seed):
    rng = default_rng(seed)
    truth = rng.integers(4, size=200)
    noisy = np.where(rng.random((24, 200)) < 0.3, rng.integers(4, size=(24, 200)), truth)
    partitions = np.array([rng.permutation(4)[own] for own in noisy])
    assert adjusted_rand_score(truth, consensus(partitions, np.ones(200), 4)) == 1


def test_two_classes_of_three_items_fit_their_table_exactly():
    # Seven parameters for eight cells: the likelihood is that of the table's own shares.
    rng = default_rng(0)
    second = rng.random((3_000, 1)) < 0.3
    codes = rng.random((3_000, 3)) < np.where(second, [0.9, 0.8, 0.7], [0.2, 0.1, 0.3])
    items = Items(sample_of(codes[:, :0], codes))
    fit = items.classes_from(one_hot(items.dummies[None, :, 0], 2)[0])
    saturated = items.weights @ np.log(items.weights / 3_000)
    assert fit.bic == pytest.approx(-2 * saturated + 4 * np.log(3_000), abs=0.3)


def test_a_trait_model_recovers_the_slopes_of_a_logistic_model():
    rng, slopes = default_rng(1), np.array([0.5, 1.0, 1.5, 2.0, 1.0])
    codes = rng.logistic(size=(30_000, 5)) < rng.normal(size=(30_000, 1)) * slopes
    found = Items(sample_of(codes[:, :0], codes)).traits(1).slopes[0]
    np.testing.assert_allclose(np.abs(found), slopes, rtol=0.12)


@seeded
@given(seeds)
def test_the_order_of_the_rows_follows_from_their_content_alone(seed):
    rng = default_rng(seed)
    numbers = rng.integers(3, size=(60, 1)).astype(np.float32)
    numbers[rng.random(60) < 0.1] = np.nan
    codes = np.column_stack([rng.permutation(np.arange(60) % 3), rng.integers(-1, 4, 60)])
    rows, order = sample_of(numbers, codes).rows, rng.permutation(60)
    first, second = (shuffled_by_content(own, default_rng(0)) for own in (rows, rows.take(order)))
    np.testing.assert_array_equal(first.numeric, second.numeric)
    np.testing.assert_array_equal(first.codes, second.codes)


def test_copies_of_measurements_count_once_and_equal_ratings_do_not():
    rng = default_rng(0)
    assert without_copies(sample_of(rng.normal(size=(50, 3)).repeat(9, 0)).rows).n_rows == 50
    assert without_copies(sample_of(rng.integers(5, size=(450, 3))).rows).n_rows == 450


@seeded
@given(seeds)
def test_pooled_scores_are_log_sums(seed):
    rng = default_rng(seed)
    scores, groups = rng.normal(0, 200, (5, 7)), rng.permutation(np.arange(7) % 3)
    wanted = [logsumexp(scores[:, groups == at], axis=1) for at in range(3)]
    np.testing.assert_allclose(pooled(scores, groups), np.transpose(wanted))


def test_columns_stay_if_they_are_related_or_hold_groups_of_their_own():
    rng = default_rng(3)
    numbers = rng.normal(size=(2_000, 5))
    numbers[:, 1] += numbers[:, 0] ** 2
    numbers[:, 2] += 6 * rng.integers(2, size=2_000)
    numbers[:, 3] = rng.random(2_000)
    bands = np.digitize(numbers[:, :1], [-1, 1])
    _, left_out = choose_columns(sample_of(numbers, bands), 8, rng)
    assert left_out.keys() == {"x3", "x4", "c0"} and left_out["c0"] == "repeats 'x0'"
