"""PGMM as a latent class and profile model, against closed forms and published fits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from mixscale import PGMM, load

FIXTURES = Path(__file__).parents[1] / "fixtures"


def faint_classes(seed, n_rows=800):
    rng = np.random.default_rng(seed)
    chances = np.array([[0.8, 0.7, 0.75, 0.7, 0.65], [0.4, 0.3, 0.7, 0.6, 0.3], [0.3] * 5])
    answers = rng.random((n_rows, 5)) < chances[rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])]
    return pd.DataFrame(np.where(answers, "yes", "no")).add_prefix("q")


def joint_scores(model, frame):
    """log(weight * density) of each row and cluster, from the public parameters."""
    scores = np.tile(np.log(model.weights_), (len(frame), 1))
    for at, name in enumerate(model.means_):
        law = stats.norm(model.means_[name], np.sqrt(model.covariances_[:, at]))
        scores += np.nan_to_num(law.logpdf(frame[[name]].to_numpy()))
    for name, table in model.level_probabilities_.items():
        scores += np.log(table.T.reindex(frame[name].astype(object)).fillna(1).to_numpy())
    return scores


def test_the_fit_indices_follow_from_the_parameters_in_the_columns_own_units(make_blobs, tmp_path):
    frame = make_blobs(300).frame
    frame["x1"] *= 1000
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    model = PGMM([1, 4, 5], covariance="diag", size_model="none", random_state=0).fit(frame)
    scores = joint_scores(model, frame)
    fit, count = special.logsumexp(scores, axis=1).sum(), 3 + 4 * (8 + 12)
    entropy = stats.entropy(special.softmax(scores, axis=1), axis=1).mean()
    expected = {
        "log_likelihood": fit,
        "n_parameters": count,
        "aic": 2 * count - 2 * fit,
        "bic": count * np.log(300) - 2 * fit,
        "adjusted_bic": count * np.log(302 / 24) - 2 * fit,
        "entropy": 1 - entropy / np.log(4),
        "smallest_share": model.weights_.min(),
        "n_rows": 300,
    }
    assert model.fit_indices_.index.tolist() == [1, 4, 5]
    assert model.fit_indices_.loc[4].to_dict() == pytest.approx(expected, rel=1e-5)
    assert model.log_likelihood_ == pytest.approx(fit, rel=1e-6)
    model.save(tmp_path / "model")
    pd.testing.assert_frame_equal(load(tmp_path / "model").fit_indices_, model.fit_indices_)
    model.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(f"{value:,.2f}" in page for value in model.fit_indices_["log_likelihood"])


def test_without_smoothing_one_class_has_the_observed_shares():
    frame = pd.DataFrame({"a": list("xxxxxxxy"), "b": list("uuuvvvww")})
    model = PGMM(1, smoothing=0).fit(frame)
    entropy = stats.entropy([7, 1]) + stats.entropy([3, 3, 2])
    assert model.log_likelihood_ == pytest.approx(-8 * entropy)


def test_without_smoothing_a_level_that_a_class_lacks_has_no_probability():
    frame = pd.DataFrame({name: list("x" * 20 + "y" * 10) for name in "abc"})
    model = PGMM(2, size_model="none", smoothing=0, random_state=0).fit(frame)
    assert model.log_likelihood_ == pytest.approx(-30 * stats.entropy([2, 1]), abs=1e-6)


def test_overlapping_classes_end_where_plain_em_gains_no_more():
    frame = faint_classes(0)
    model = PGMM(3, size_model="none", smoothing=0, random_state=0).fit(frame)
    patterns = frame.value_counts().reset_index()
    counts, is_yes = patterns.pop("count").to_numpy(), (patterns == "yes").to_numpy(float)
    scores = joint_scores(model, patterns)
    for _ in range(2000):
        members = counts[:, None] * special.softmax(scores, axis=1)
        chances = (is_yes.T @ members / members.sum(axis=0)).clip(1e-12, 1 - 1e-12)
        scores = is_yes @ np.log(chances) + (1 - is_yes) @ np.log1p(-chances)
        scores += np.log(members.sum(axis=0) / len(frame))
    maximum = counts @ special.logsumexp(scores, axis=1)
    assert model.log_likelihood_ == pytest.approx(maximum, abs=0.05)


def test_a_model_of_an_earlier_release_has_its_log_likelihood():
    model = load(FIXTURES / "models" / "pgmm.mixscale")
    frame = pd.read_parquet(FIXTURES / "shards")
    standardised = (model.n_parameters_ * np.log(60) - model.bic(FIXTURES / "shards")) / 2
    numbers = frame.select_dtypes("number")
    log_scales = numbers.count() @ np.log(numbers.std(ddof=0))
    assert model.log_likelihood_ == pytest.approx(standardised - log_scales, abs=0.01)
    assert model.fit_indices_["entropy"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_classes", "settings", "published", "tolerance"),
    [
        ("gss82", 3, {}, -2754.545, 0.5),
        ("gss82", 3, {"smoothing": 0}, -2754.545, 0.05),
        ("carcinoma", 3, {"smoothing": 0}, -293.705, 0.05),
        ("values", 2, {"smoothing": 0}, -504.468, 0.05),
        ("cheating", 2, {"smoothing": 0}, -440.027, 0.05),
        ("diabetes", 3, {}, -2303.50, 0.1),
        ("iris", 3, {}, -180.19, 0.1),
    ],
)
def test_published_log_likelihoods(shared_data, name, n_classes, settings, published, tolerance):
    frame = pd.read_csv(shared_data / "textbook" / f"{name}.csv")
    frame = frame.drop(columns="label", errors="ignore")
    for seed in range(10):
        model = PGMM(n_classes, size_model="none", random_state=seed, **settings).fit(frame)
        assert model.log_likelihood_ == pytest.approx(published, abs=tolerance)
