"""AutoCluster as its users see it: the clusters, the verdict and the alternatives."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng
from sklearn.metrics import adjusted_rand_score

import mixscale
from benchmarks.quality_tables import WITH_CLUSTERS, WITHOUT_CLUSTERS, frame_of, spheres
from mixscale import AutoCluster, InputError, MixscaleWarning
from mixscale.engine import deferred


def fit(frame, n_clusters="auto", **options):
    return AutoCluster(n_clusters, random_state=0).fit(frame, **options)


@pytest.fixture(scope="module")
def planted():
    return spheres(default_rng(0), 600, [4, 3, 2, 1], gap=6)


@pytest.fixture(scope="module")
def model(planted):
    return fit(planted[0])


@pytest.mark.filterwarnings("error::mixscale.MixscaleWarning")
@pytest.mark.parametrize(
    "name",
    [
        "two clusters",
        "64 uneven clusters",
        "own covariances",
        "two parallel clouds",
        "counts and ratings",
        "zero-inflated",
        "categories alone",
        "a fifth missing",
        "90 rows of 500 columns",
    ],
)
def test_planted_clusters_are_found_and_called_clear(name):
    frame, truth = WITH_CLUSTERS[name](default_rng(1), 2_000)
    found = fit(frame)
    # A handful of rows are outliers, not a segment.
    assert (found.n_clusters_, found.verdict_) == (np.sum(np.bincount(truth) >= 10), "clear")
    assert adjusted_rand_score(truth, found.labels_) > 0.9


def test_a_segment_of_one_row_in_500_is_found_beyond_the_sample():
    frame, truth = spheres(default_rng(2), 30_000, [600, 398, 2], gap=7)
    labels = fit(frame).labels_
    assert labels.max() == 2 and adjusted_rand_score(truth == 2, labels == 2) > 0.9


@pytest.mark.parametrize("name", WITHOUT_CLUSTERS)
def test_a_table_without_clusters_is_sliced_with_a_warning(name):
    with pytest.warns(MixscaleWarning, match="No natural groups"):
        found = fit(WITHOUT_CLUSTERS[name](default_rng(3), 600))
    assert found.verdict_ == "none" and len(set(found.labels_)) == found.n_clusters_ > 1
    assert len(found.stability_) == found.n_clusters_ <= 8


@pytest.mark.parametrize(("n_columns", "missing"), [(6, 0.2), (40, 0.2), (110, 0.0)])
def test_gaps_and_many_columns_make_no_valley_in_a_correlated_cloud(n_columns, missing):
    rng = default_rng(9)
    cloud = rng.normal(size=(1_000, n_columns)) + rng.normal(size=(1_000, 1))
    with pytest.warns(MixscaleWarning, match="No natural groups"):
        fit(np.where(rng.random(cloud.shape) < missing, np.nan, cloud))


def test_overlapping_clusters_are_weak_and_less_firm(model):
    rng = default_rng(4)
    truth = rng.integers(2, size=8_000)
    found = fit(rng.normal(size=(8_000, 2)) + 2 * truth[:, None])
    assert (found.n_clusters_, found.verdict_) == (2, "weak")
    # Unit normals 2 sqrt(2) apart put 92.1% of their rows on their own side.
    np.testing.assert_allclose(found.firmness_, 0.921, atol=0.02)
    assert model.firmness_.min() > 0.98


def test_unrelated_and_repeated_columns_change_nothing(planted, model):
    frame, rng = planted[0], default_rng(5)
    shop = rng.integers(6, size=len(frame))
    more = frame.assign(
        coin=rng.choice(["heads", "tails"], len(frame)),
        shop=np.array(list("abcdef"))[shop],
        region=np.array(list("NNSSWW"))[shop],
        fahrenheit=frame["x0"] * 1.8 + 32,
    )
    found = fit(more)
    assert adjusted_rand_score(model.labels_, found.labels_) > 0.99
    assert found.left_out_["region"] == "repeats 'shop'" and "unrelated" in found.left_out_["coin"]
    assert len({"x0", "fahrenheit"} & found.left_out_.keys()) == 1


def test_clusters_that_copy_a_column_say_so():
    rng = default_rng(6)
    side = rng.integers(2, size=1_000)
    with pytest.warns(MixscaleWarning) as caught:
        found = fit(frame_of(rng.normal(size=(1_000, 3)) + 0.8 * side[:, None], [side]), 2)
    assert found.copied_column_ == "c0" and found.verdict_ != "clear"
    assert any("copy the column 'c0'" in str(warning.message) for warning in caught)


def test_a_column_that_names_real_clusters_is_no_mere_copy(planted):
    frame, truth = planted
    assert fit(frame.assign(kind=np.array(list("abcd"))[truth])).copied_column_ is None


@pytest.mark.parametrize(("k", "verdict"), [(3, "clear"), (4, "clear"), (7, "weak")])
def test_a_given_number_of_clusters_is_kept_and_judged(planted, k, verdict):
    found = fit(planted[0], k)
    assert (len(set(found.labels_)), found.verdict_, found.selection_) == (k, verdict, None)


def test_the_choice_stays_among_the_numbers_given(planted):
    assert fit(planted[0], [3, 4, 9]).n_clusters_ == 4
    assert fit(planted[0], [6, 7]).selection_.candidates == [6, 7]


def test_alternatives_nest_and_are_whole_models(planted, model, tmp_path):
    frame = planted[0]
    model.save(tmp_path / "model")
    loaded = mixscale.load(tmp_path / "model")
    assert list(loaded.alternatives_) == [2, 3, 4, 5, 6, 7]
    finest, name = (
        model.at(7).labels_,
        next(c.name for c in model.schema_.numeric if not c.is_logged),
    )
    for k, clusters in loaded.alternatives_.items():
        other = loaded.at(k)
        np.testing.assert_array_equal(other.labels_, clusters[finest])
        np.testing.assert_array_equal(other.predict(frame), other.labels_)
        groups = frame.groupby(other.labels_)
        np.testing.assert_allclose(other.profile()[name], groups[name].mean(), atol=1e-4)
        assert other.profile()["size"].is_monotonic_decreasing and len(other.firmness_) == k
        assert other.verdict_ == ("clear" if k <= 4 else "weak")
    for coarse, fine in pairwise(loaded.alternatives_.values()):
        assert pd.Series(coarse).groupby(fine).nunique().max() == 1
    loaded.at(6).save(tmp_path / "six")
    np.testing.assert_array_equal(mixscale.load(tmp_path / "six").at(4).labels_, model.labels_)


@pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")
def test_probabilities_and_densities_agree_at_every_level(planted, model):
    # Blends of two rows lie near the borders, where nesting can overrule a probability.
    frame = planted[0].copy()
    frame.iloc[:, :6] = (frame.iloc[:, :6] + frame.iloc[::-1, :6].to_numpy()) / 2
    for k in model.alternatives_:
        shares = model.at(k).predict_proba(frame)
        np.testing.assert_allclose(shares.sum(axis=1), 1)
        np.testing.assert_array_equal(shares.argmax(axis=1), model.at(k).predict(frame))
        np.testing.assert_allclose(model.at(k).score_samples(frame), model.score_samples(frame))


@pytest.mark.parametrize("k", [1, 30, 3.0, "4"])
def test_a_number_that_is_not_on_offer(model, k):
    with pytest.raises(InputError, match="offers 2, 3, 4, 5, 6, 7 clusters"):
        model.at(k)


def test_a_very_large_table_keeps_labels_for_coarser_alternatives(
    planted, model, tmp_path, monkeypatch
):
    planted[0].to_parquet(path := tmp_path / "table.parquet")
    monkeypatch.setattr(deferred, "LARGE_ROWS", 100)
    monkeypatch.setenv("MIXSCALE_MEMORY_GB", "0")
    large = fit(path)
    np.testing.assert_array_equal(large.at(2).labels_, model.at(2).labels_)
    np.testing.assert_array_equal(large.at(6).predict(path), model.at(6).labels_)
    with pytest.raises(InputError, match="predict"):
        large.at(6).labels_  # noqa: B018


def test_rows_of_no_weight_make_no_cluster_and_the_unit_of_weight_is_idle(planted):
    frame, truth = planted
    weights = default_rng(7).integers(1, 4, len(frame)) * (truth > 0)
    found = fit(frame, sample_weight=weights)
    assert found.n_clusters_ == 3
    assert adjusted_rand_score(truth[truth > 0], found.labels_[truth > 0]) > 0.97
    np.testing.assert_array_equal(fit(frame, sample_weight=weights * 250.0).labels_, found.labels_)


@pytest.mark.parametrize("n_rows", [2, 3, 12])
def test_a_handful_of_rows(planted, n_rows):
    with pytest.warns(MixscaleWarning, match="No natural groups"):
        found = fit(planted[0][:n_rows])
    assert set(found.labels_) == {0, 1}


@pytest.mark.parametrize("engine", ["local", pytest.param("ray", marks=pytest.mark.ray)])
def test_the_same_fit_on_any_engine_and_thread_count(engine, request, monkeypatch):
    frame = WITH_CLUSTERS["a fifth missing"](default_rng(8), 22_000)[0]
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    alone = fit(frame)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    if engine == "ray":
        request.getfixturevalue("ray_cluster")
    other = AutoCluster(random_state=0, engine=engine).fit(frame)
    np.testing.assert_array_equal(other.at(6).labels_, alone.at(6).labels_)
    assert other.history_.tolist() == alone.history_.tolist()
