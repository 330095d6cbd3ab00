"""Each test here fails if the rule that it names is taken out of stats/."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.stats import power_divergence

from mixscale.data.blocks import Block, Layout
from mixscale.stats.modes import thinnest
from mixscale.stats.relevance import mid_ranks, related_columns, repeated_columns
from mixscale.stats.sampling import effective_weights, level_quotas
from mixscale.stats.seeding import k_means
from mixscale.stats.separation import Separation
from mixscale.stats.ties import rounding_errors


def block_of(numeric, codes=None):
    codes = np.empty((len(numeric), 0)) if codes is None else codes
    return Block(numeric.astype(np.float32), codes.astype(np.int16))


def are_separate(labels, numeric, codes=None):
    rows = block_of(numeric, codes)
    p, q = numeric.shape[1], rows.codes.shape[1]
    names = tuple(map(str, range(p + q)))
    layout = Layout(names[:p], names[p:], np.full(q, 2), np.zeros(q, bool), -np.ones(p), np.ones(p))
    return Separation(rows, layout, default_rng(99)).holds(labels.astype(np.int32))


def related(numeric):
    n_rows, n_columns = numeric.shape
    return related_columns(mid_ranks(block_of(numeric)), np.ones(n_columns, bool), np.ones(n_rows))


def rings(rng, radii):
    places = rng.normal(radii, 0.05) * np.exp(2j * np.pi * rng.random(len(radii)))
    return np.column_stack([places.real, places.imag])


@pytest.mark.parametrize("seed", range(3))
def test_rings_that_no_line_parts_are_separate(seed):
    truth = np.arange(3000) % 2
    assert are_separate(truth, rings(default_rng(seed), 1 + 2 * truth))


@pytest.mark.parametrize("seed", range(3))
def test_a_valley_inside_one_cluster_does_not_part_it_from_another(seed):
    rng = default_rng(seed)
    values = rng.normal(size=(2000, 1)) + 9 * (rng.random((2000, 1)) < 0.15)
    assert not are_separate(values[:, 0] > 0, values)


def test_the_steps_of_a_rounded_column_are_no_valleys():
    values = default_rng(0).normal(0, 2, (2000, 1)).round()
    assert not are_separate(values[:, 0] > 0, values)


def test_missing_values_add_no_mode():
    rng = default_rng(0)
    values = rng.normal(size=(2000, 1))
    labels = values[:, 0] > 0
    values[rng.random(2000) < 0.4] = np.nan
    assert not are_separate(labels, values)


def test_many_columns_make_no_valley_by_overfitting():
    rng = default_rng(0)
    assert not are_separate(rng.integers(2, size=200), rng.normal(size=(200, 2000)))


def test_columns_that_agree_faintly_do_not_count_however_many_rows_show_it():
    rng = default_rng(0)
    first = rng.integers(2, size=20_000)
    codes = np.column_stack([first, first ^ (rng.random(20_000) < 0.42)])  # correlated at 0.16
    assert not are_separate(first, np.empty((20_000, 0)), codes)


def test_a_valley_scores_its_likelihood_ratio_against_the_lower_peak():
    found = thinnest(np.array([90.0, 90, 10, 10, 40, 40]), margin=2)
    ratio = power_divergence([20, 80], lambda_="log-likelihood").statistic
    assert found.z_score == pytest.approx(np.sqrt(ratio))
    assert found.depth == pytest.approx(1 - (20 + np.sqrt(20.25)) / (80 - np.sqrt(80)))


def test_neither_a_peak_nor_a_dip_in_the_margin_is_a_valley():
    assert thinnest(np.array([5.0, 5, 90, 90, 5, 5]), margin=0).z_score == 0
    counts = np.r_[50.0, 50, 0, 0, np.full(20, 50)]
    assert thinnest(counts, margin=0).z_score > 10
    assert thinnest(counts, margin=4).z_score < 1e-3


def test_columns_can_be_related_without_correlation():
    rng = default_rng(0)
    assert related(np.hstack([rings(rng, np.ones(500)), rng.normal(size=(500, 3))]))[:2].all()


def test_one_strong_partner_or_many_faint_ones_make_a_column_related():
    rng = default_rng(0)
    faint = rng.normal(size=(400, 150)) + 0.27 * rng.normal(size=(400, 1))
    assert related(faint).mean() > 0.9
    pair = rng.normal(size=(400, 300))
    pair[:, 1] += 0.35 * pair[:, 0]
    assert np.flatnonzero(related(pair)).tolist() == [0, 1]


def test_a_column_that_has_values_where_its_twin_has_none_is_no_repeat():
    values = default_rng(0).normal(size=600)
    numeric = np.column_stack([values, values > 0])

    def repeats():
        return repeated_columns(mid_ranks(block_of(numeric)), np.ones(2, bool))

    assert repeats() == {1: 0}
    numeric[:300, 0] = np.nan
    assert repeats() == {}


def test_a_spike_is_as_coarse_as_the_typical_amount_beside_it():
    amounts = np.r_[np.zeros(50), np.linspace(1, 99, 50)][:, None]
    np.testing.assert_allclose(rounding_errors(amounts)[:, 0], np.r_[[25] * 50, [0] * 50])


def test_k_means_neither_seeds_nor_moves_to_rows_without_weight():
    points = np.repeat([0, 1, 100], 10).astype(np.float32)[:, None]
    labels = k_means(points, np.repeat([1.0, 1, 0], 10), 2, default_rng(0))
    assert labels[0] != labels[10] == labels[20]


def test_weights_count_as_their_effective_number_of_rows():
    assert effective_weights(np.array([100.0, 100, 200])).sum() == pytest.approx(400**2 / 60_000)


def test_small_groups_are_sampled_whole():
    assert level_quotas(np.array([1000, 5, 500]), 105).tolist() == [50, 5, 50]
