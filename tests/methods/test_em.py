"""The EM driver's starts, row weights and choice of k."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.metrics import adjusted_rand_score

from mixscale import PGMM
from mixscale.methods.mixture.em import EmRun, Statistics
from mixscale.methods.mixture.starts import _by_shape
from mixscale.stats.multi_start import multi_start
from mixscale.stats.seeding import whitened

LARGE = 1 << 30


def scripted(name, objectives, taken, sizes=(5.0, 5.0)):
    """A start whose objectives are given, and which counts its iterations in `taken`."""
    for count in range(1, len(objectives) + 1):
        taken[name] = count
        yield EmRun(name, Statistics(0.0, np.array(sizes), None), objectives[:count], False)


def test_a_stalled_start_is_dropped_and_one_that_gains_fast_is_kept():
    taken = {}
    starts = {"leads": [50, 49, 49, 49], "stalls": [90, 89, 88, 87], "gains": [99, 90, 60, 40]}
    best = multi_start([scripted(*start, taken) for start in starts.items()], LARGE)
    assert best.model == "gains"
    assert taken == {"leads": 4, "stalls": 2, "gains": 4}


def test_on_a_small_table_every_start_runs_to_its_end():
    starts = {"leads": [50, 49], "late": [90, 90, 90, 10]}
    assert multi_start([scripted(*start, {}) for start in starts.items()], 1_000).model == "late"


def test_a_start_with_an_empty_cluster_sets_no_pace_and_does_not_win():
    empty, full = scripted("empty", [2, 1], {}, (10.0, 0.0)), scripted("full", [90, 89, 88], {})
    assert multi_start([empty, full], LARGE).history == [90, 89, 88]


def test_starts_by_shape_count_a_weight_as_repeated_rows():
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(200, 1)), rng.integers(1, 4, 200)
    repeated, ones = rows.repeat(weights, axis=0), np.ones(weights.sum())
    sphered = whitened(rows, weights)
    np.testing.assert_allclose(sphered.repeat(weights, axis=0), whitened(repeated, ones))
    sizes = np.bincount(_by_shape(sphered, weights, 3, rng), weights)
    np.testing.assert_allclose(sizes, weights.sum() / 3, atol=3)


@pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"covariance": "full"},
        {"covariance": "shared", "size_model": "none"},
        {"covariance": "diag", "condition_on": ["c1", "dose"]},
        {"covariance": "spherical", "ordinal": {"grade": [0, 1, 2, 3]}},
    ],
)
def test_whole_weights_give_the_fit_of_repeated_rows(make_blobs, settings):
    rng = np.random.default_rng(0)
    frame, truth = make_blobs(600)
    frame = frame.assign(dose=rng.normal(size=600).round(1), grade=rng.binomial(3, truth / 4))
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    weights = rng.integers(0, 4, 600)
    rows = np.arange(600).repeat(weights)
    weighted = PGMM(4, init=truth, **settings).fit(frame, sample_weight=weights)
    repeated = PGMM(4, init=truth[rows], **settings).fit(frame.iloc[rows])
    np.testing.assert_array_equal(weighted.labels_[rows], repeated.labels_)
    np.testing.assert_allclose(weighted.means_, repeated.means_, atol=1e-4)
    np.testing.assert_allclose(weighted.covariances_, repeated.covariances_, atol=1e-4)
    assert weighted.objective_ == pytest.approx(repeated.objective_, rel=1e-5)


@pytest.mark.parametrize("n_rows", [2_000, 40_000])
def test_the_starts_follow_the_weights(n_rows):
    rng = np.random.default_rng(0)
    group = rng.choice(4, n_rows, p=[0.02, 0.02, 0.48, 0.48])
    rows = rng.normal(size=(n_rows, 2)) + np.array([[0, 0], [0, 8], [30, 0], [-30, 0]])[group]
    counted = group < 2
    for weights in counted * 1.0, counted * 0.003:
        model = PGMM(2, random_state=0).fit(rows, sample_weight=weights)
        assert adjusted_rand_score(group[counted], model.labels_[counted]) > 0.99


def test_bic_counts_the_effective_rows():
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(500, 1)), rng.uniform(1, 9, 500)
    model = PGMM(1).fit(rows, sample_weight=weights)
    n = weights.sum() ** 2 / np.square(weights).sum()
    assert model.bic_ == pytest.approx(n * np.log(2 * np.pi * np.e) + 2 * np.log(n), rel=1e-5)


def test_scores_are_the_mixtures_log_densities(make_blobs):
    frame, _ = make_blobs(300)
    model = PGMM(4, n_init=2, random_state=0).fit(frame)
    costs = model.transform(frame)
    np.testing.assert_array_equal(costs.argmin(axis=1), model.labels_)
    np.testing.assert_allclose(special.softmax(-costs, 1), model.predict_proba(frame), atol=1e-12)
    assert model.score_samples(frame).sum() == pytest.approx(-model.objective_, rel=1e-5)


def test_auto_looks_past_eight_clusters():
    truth = np.arange(1_200) % 12
    centres = 12.0 * np.column_stack(np.divmod(truth, 4))
    frame = pd.DataFrame(np.random.default_rng(0).normal(centres))
    model = PGMM(covariance="diag", n_init=2, random_state=0).fit(frame)
    assert adjusted_rand_score(truth, model.labels_) > 0.99


def test_a_start_that_wins_by_another_criterion_is_run_to_its_end():
    starts = [scripted("near", [100, 99, 98, 97], {}), scripted("far", [900, 899, 898, 897], {})]
    best = multi_start(starts, LARGE, criterion=lambda run: -run.history[-1])
    assert (best.model, best.history[-1]) == ("far", 897)
