from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from mixscale import KAMILA, InputError, MixscaleWarning
from mixscale.data.blocks import Block, Layout
from mixscale.methods.base.fitting import state_of
from mixscale.methods.centroid.kamila.driver import KamilaMethod
from mixscale.methods.centroid.kamila.kernels import assign_rows, radius_histogram
from mixscale.methods.centroid.kamila.radial import cost_table
from mixscale.methods.centroid.kamila.whitening import Whitening
from mixscale.stats.ties import tie_probabilities
from mixscale.studies.designs.overlap import two_clusters

R_KAMILA = {
    "heart_cleveland.csv": 0.361,
    "australian_credit.csv": 0.301,
    "cylinder_bands.csv": 0.055,
    "coil2000.csv": 0.026,
    "byar_prostate.csv": 0.294,
    "ais.csv": 0.847,
    "penguins.csv": 0.905,
    "adult.csv.gz": 0.062,
}


def estimated_log_density(sample, at):
    """The radial estimate from `sample`, centred on the origin, at the rows `at`."""
    p = sample.shape[1]
    origin, weights = np.zeros((1, p), np.float32), np.ones(p, np.float32)
    table = cost_table(radius_histogram(sample.astype(np.float32), origin, weights), p)
    rows = Block(at.astype(np.float32), np.empty((len(at), 0), np.int16))
    no_levels = np.zeros(1, np.int64), np.zeros((1, 1), np.float32)
    return -assign_rows(rows.numeric, rows.codes, origin, weights, table, *no_levels)[1]


def on_first_axis(radii, p):
    return np.outer(radii, np.eye(1, p))


@pytest.mark.parametrize("p", [1, 2, 5, 40])
def test_radial_density_is_that_of_a_spherical_normal(p):
    sample = np.random.default_rng(p).normal(size=(200_000, p))
    at = on_first_axis(stats.chi(p).ppf([0, 0.01, 0.1, 0.3, 0.5, 0.9, 0.99]), p)
    exact = stats.multivariate_normal(np.zeros(p)).logpdf(at)
    np.testing.assert_allclose(estimated_log_density(sample, at), exact, atol=0.08)


def test_radial_density_follows_heavy_tails():
    law = stats.multivariate_t(np.zeros(3), df=3, seed=0)
    at = on_first_axis([0.8, 1.5, 3, 6], 3)
    np.testing.assert_allclose(
        estimated_log_density(law.rvs(200_000), at), law.logpdf(at), atol=0.15
    )


def test_radial_density_is_equation_2_of_the_paper():
    sample = np.random.default_rng(0).normal(size=(400, 3))
    radii = np.linalg.norm(sample, axis=1)
    bandwidth = 0.9 * min(radii.std(ddof=1), stats.iqr(radii) / 1.34) * 400**-0.2
    at = np.quantile(radii, [0.2, 0.5, 0.8, 0.95])
    kernel_estimate = stats.norm.pdf(at[:, None], radii, bandwidth).mean(axis=1)
    exact = np.log(kernel_estimate * special.gamma(2.5) / (3 * at**2 * np.pi**1.5))
    np.testing.assert_allclose(
        estimated_log_density(sample, on_first_axis(at, 3)), exact, atol=0.03
    )


def test_missing_numbers_get_the_marginal_density():
    rng = np.random.default_rng(0)
    at = rng.normal(size=(20, 6))
    at[:, :2] = np.nan
    found = estimated_log_density(rng.normal(size=(200_000, 6)), at)
    np.testing.assert_allclose(found, stats.norm.logpdf(at[:, 2:]).sum(axis=1), atol=0.1)


@given(st.integers(0, 999), st.sampled_from([1, 2, 9, 7129]), st.sampled_from([0.0, 0.5, 1.0]))
def test_radial_density_is_finite_and_never_rises(seed, p, share_at_centre):
    rng = np.random.default_rng(seed)
    sample = rng.standard_t(2, size=(40, p)).round()
    sample[: int(40 * share_at_centre)] = 0
    densities = estimated_log_density(sample, on_first_axis([0, *np.geomspace(1e-2, 1e5, 60)], p))
    assert np.isfinite(densities).all()
    assert (np.diff(densities) <= 1e-6 * np.abs(densities[1:])).all()
    assert densities[-1] < densities[-2]


def test_blobs_are_found_about_as_well_as_by_the_bayes_rule(make_blobs):
    frame, truth = make_blobs(50_000)
    model = KAMILA(4, random_state=0).fit(frame)
    assert adjusted_rand_score(truth, model.labels_) >= 0.975
    np.testing.assert_array_equal(model.predict(frame), model.labels_)
    np.testing.assert_allclose(np.sort(model.profile()["x1"]), [-3, -1, 1, 3], atol=0.05)


def test_auto_finds_four_blobs(make_blobs):
    model = KAMILA(random_state=0, n_init=3).fit(make_blobs(600).frame)
    assert model.n_clusters_ == 4
    assert model.selection_.candidates == list(range(2, 9))


@pytest.mark.parametrize("distance", [10, 1e3, 1e5])
def test_an_outlier_joins_its_nearest_cluster(make_blobs, distance):
    frame, _ = make_blobs(2_000)
    model = KAMILA(4, random_state=0).fit(frame)
    means = model.profile()["x1"]
    numeric = np.outer([distance, -distance], np.ones(4)).astype(np.float32)
    far = Block(numeric, np.zeros((2, 4), np.int16))
    assert KamilaMethod.assign(far, state_of(model))[0].tolist() == [means.idxmax(), means.idxmin()]


def test_categories_lead_when_the_numbers_are_noise():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=600)
    frame = pd.DataFrame(rng.normal(size=(600, 4)))
    for name in "abcdef":
        frame[name] = pd.Categorical(
            np.where(rng.random(600) < 0.8, truth, rng.integers(3, size=600))
        )
    assert adjusted_rand_score(truth, KAMILA(3, random_state=0).fit_predict(frame)) > 0.9


def test_weights_decide_between_two_groupings():
    rng = np.random.default_rng(0)
    by_number, by_level = rng.integers(2, size=(2, 400))
    frame = pd.DataFrame(
        {"x": 8.0 * by_number + rng.normal(size=400), "c": pd.Categorical(by_level)}
    )
    for silenced, truth in (("c", by_number), ("x", by_level)):
        model = KAMILA(2, random_state=0, feature_weights={silenced: 0})
        assert adjusted_rand_score(truth, model.fit_predict(frame)) > 0.98


def test_whitening_separates_parallel_cigars():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=600)
    along, across = rng.normal(0, 8, 600), rng.normal(0, 0.3, 600) + 3 * truth
    rows = np.column_stack([along + across, along - across])
    rows[:10, 0] = np.nan
    scores = {
        shape: adjusted_rand_score(
            truth, KAMILA(2, covariance=shape, random_state=0).fit_predict(rows)
        )
        for shape in ("spherical", "elliptical")
    }
    assert scores["spherical"] < 0.1
    assert scores["elliptical"] > 0.9


def test_a_cyclic_column_joins_late_evening_to_early_morning():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=300)
    frame = pd.DataFrame({"hour": (12 * truth + rng.normal(size=300)) % 24})
    model = KAMILA(2, cyclic={"hour": 24}, random_state=0).fit(frame)
    assert adjusted_rand_score(truth, model.labels_) == 1
    assert abs(model.profile()["hour"][model.labels_[truth == 1][0]] - 12) < 0.3


def test_the_log_option_equals_logging_by_hand(make_blobs):
    frame, _ = make_blobs(500)
    raw = frame.assign(x1=np.exp(frame["x1"]))
    logged = KAMILA(4, log=["x1"], random_state=0).fit_predict(raw)
    np.testing.assert_array_equal(logged, KAMILA(4, random_state=0).fit_predict(frame))


def test_each_criterion_picks_the_start_that_it_rates_best():
    rng = np.random.default_rng(3)
    by_number, by_level = rng.integers(2, size=(2, 400))
    frame = pd.DataFrame({"x": 5.0 * by_number + rng.normal(size=400)})
    for name in "abc":
        frame[name] = pd.Categorical(by_level ^ (rng.random(400) < 0.1))
    likelihood, ratio = (
        KAMILA(2, criterion=rule, random_state=0).fit(frame) for rule in ("likelihood", "ratio")
    )

    def within(model):
        return frame["x"].groupby(model.labels_).var().sum()

    assert likelihood.objective_ < ratio.objective_
    assert within(ratio) < within(likelihood)


def test_the_iteration_limit_is_reported():
    rows = np.random.default_rng(0).normal(size=(500, 3))
    with pytest.warns(ConvergenceWarning):
        model = KAMILA(6, max_iter=1, random_state=0).fit(rows)
    assert not model.converged_


@pytest.mark.parametrize(
    "bad", [{"n_init": 0}, {"smoothing": 2}, {"covariance": "x"}, {"feature_weights": {"no": 1}}]
)
def test_a_bad_parameter_is_named(make_blobs, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        KAMILA(2, **bad).fit(make_blobs(50).frame)


def test_mean_ari_on_the_public_tables_is_no_lower_than_r_kamila(real_table):
    scores = []
    for name in R_KAMILA:
        table = real_table(name)
        model = KAMILA(table.n_classes, random_state=0, **table.overrides)
        scores.append(adjusted_rand_score(table.truth, model.fit_predict(table.features)))
    assert np.mean(scores) >= np.mean(list(R_KAMILA.values()))


def test_clusters_are_found_in_thousands_of_columns():
    rng = np.random.default_rng(0)
    truth = np.arange(40) % 2
    rows = rng.normal(size=(40, 2_000)) + truth[:, None]
    model = KAMILA(2, random_state=0).fit(rows)
    assert adjusted_rand_score(truth, model.labels_) == 1
    assert np.isfinite(model.history_).all()


def test_an_idle_binary_column_does_not_outscore_a_bimodal_number():
    frame, truth = two_clusters(np.random.default_rng(0), 500, 1, 1, 0.01, 1.0, n_levels=2)
    assert adjusted_rand_score(truth, KAMILA(2, random_state=0).fit_predict(frame)) > 0.9


@given(st.lists(st.sampled_from([0.0, 1.0, 2.5, np.nan]), min_size=1, max_size=12))
def test_the_tie_probability_is_the_share_of_pairs_that_tie(values):
    pairs = [a == b for a, b in combinations([v for v in values if v == v], 2)]
    assert tie_probabilities(np.array(values)[:, None])[0] == pytest.approx(np.mean(pairs or [0]))


def tied_noise(kind, n_rows):
    rng = np.random.default_rng(1)
    if kind == "mostly zero":
        return rng.exponential(size=n_rows) * (rng.random(n_rows) < 0.3)
    return rng.integers(kind, size=n_rows) + 0.5


@pytest.mark.parametrize("kind", [2, 4, 5, "mostly zero"])
def test_a_number_with_ties_does_not_outweigh_the_categories(make_blobs, kind):
    frame, truth = make_blobs(1_000)
    frame = frame.select_dtypes("category").assign(noise=tied_noise(kind, 1_000))
    labels = KAMILA(4, numeric=["noise"], random_state=0).fit_predict(frame)
    assert adjusted_rand_score(truth, labels) > 0.5


@pytest.mark.parametrize("flaw", ["ties", "gaps"])
def test_whitening_does_not_collapse_onto_ties_or_filled_gaps(make_blobs, flaw):
    frame, truth = make_blobs(1_000)
    if flaw == "ties":
        frame["noise"] = tied_noise("mostly zero", 1_000)
    else:
        frame.loc[::2, "x1"] = np.nan
    labels = KAMILA(4, covariance="elliptical", random_state=0).fit_predict(frame)
    assert adjusted_rand_score(truth, labels) > 0.7


def test_gaps_are_filled_by_regression():
    covariance = np.array([[1.0, 0.6, 0.2], [0.6, 1.0, 0.3], [0.2, 0.3, 1.0]])
    whitening = Whitening(np.eye(3), np.linalg.inv(covariance))
    filled = whitening.apply(np.array([[2.0, np.nan, np.nan]], np.float32))
    np.testing.assert_allclose(filled, [[2, 1.2, 0.4]], rtol=1e-6)


def planted(shares, common=0.0, n_rows=2_000, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.choice(4, n_rows, p=np.divide(shares, sum(shares)))
    noise = rng.normal(size=(n_rows, 4)) + rng.normal(0, common, (n_rows, 1))
    frame = pd.DataFrame(3.5 * np.eye(4)[truth] + noise)
    for name in "abc":
        frame[name] = pd.Categorical(
            np.where(rng.random(n_rows) < 0.5, truth, rng.permutation(truth))
        )
    return frame, truth


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("design", "remedy"),
    [({"shares": (90, 6, 3, 1)}, "any sizes"), ({"shares": [1] * 4, "common": 8}, "elliptical")],
)
def test_a_fit_that_sizes_or_correlations_mislead_warns_once(design, remedy, seed):
    frame, truth = planted(**design, seed=seed)
    with pytest.warns(MixscaleWarning, match=remedy) as caught:
        labels = KAMILA(4, random_state=0).fit_predict(frame)
    assert adjusted_rand_score(truth, labels) < 0.5
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_rows", [100, 1_000])
def test_a_table_that_suits_the_method_gets_no_warning(make_blobs, n_rows):
    for frame, truth in (make_blobs(n_rows), planted([1] * 4, n_rows=n_rows)):
        assert adjusted_rand_score(truth, KAMILA(4, random_state=0).fit_predict(frame)) > 0.85


@pytest.mark.filterwarnings("error")
def test_the_remedy_for_correlations_works():
    frame, truth = planted([1] * 4, common=8)
    labels = KAMILA(4, covariance="elliptical", random_state=0).fit_predict(frame)
    assert adjusted_rand_score(truth, labels) > 0.9


def test_the_published_starts_are_uniform_over_the_range_and_the_simplex():
    rng = np.random.default_rng(0)
    numeric = rng.exponential(size=(200, 1)).astype(np.float32)
    rows = Block(numeric, rng.integers(3, size=(200, 1), dtype=np.int16))
    low, high = numeric.min(axis=0), numeric.max(axis=0)
    layout = Layout(("x",), ("c",), np.array([3]), np.array([False]), low, high)
    method = KamilaMethod(np.ones(1), np.ones(1), 0.025, "likelihood", None, 0.0, layout, True)
    model = method._random_model(rows, 2_000, rng)
    assert stats.kstest(model.centers[:, 0], stats.uniform(low[0], (high - low)[0]).cdf)[1] > 0.01
    assert stats.kstest(np.exp(-model.level_costs[:, 0]), stats.beta(1, 2).cdf)[1] > 0.01


@given(st.lists(st.tuples(st.sampled_from([0.0, 1.0, np.nan]), st.integers(1, 3)), min_size=1))
def test_a_weighted_row_ties_as_its_copies_would(rows):
    values, weights = np.array(rows).T
    repeated = np.repeat(values, weights.astype(int))[:, None]
    assert tie_probabilities(values[:, None], weights) == pytest.approx(tie_probabilities(repeated))
