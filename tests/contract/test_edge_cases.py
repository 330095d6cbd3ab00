"""The cases that users of clustering libraries report."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import mixscale
from mixscale import InputError, MixscaleWarning
from mixscale.methods.registry import METHODS


def test_more_clusters_than_distinct_rows(make, table):
    with pytest.raises(InputError, match="4 clusters from 3 distinct rows"):
        make(4).fit(pd.concat([table[:3]] * 5))


def test_infinite_values(make, fitted, table):
    infinite = table.assign(age=table["age"].mask(table.index == 4, np.inf))
    for use in (make().fit, fitted.predict):
        with pytest.raises(InputError, match=r"'age'.*row 5"):
            use(infinite)


def test_one_cluster(make, table):
    assert set(make(1).fit_predict(table[:10])) == {0}


def test_many_clusters_are_all_in_use_or_a_warning_says_so(make, table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        labels = make(15).fit_predict(table[:30])
    in_use = len(set(labels))
    said = any(f"{in_use} of 15 clusters" in str(warning.message) for warning in caught)
    assert said == (in_use < 15) and labels.min() >= 0 and labels.max() < 15


DEGENERATE = {
    "every row on its centre": lambda t: pd.concat([t[:3]] * 10),
    "mostly duplicates": lambda t: pd.concat([t[:1]] * 50 + [t[1:10]]),
    "mostly zeros": lambda t: t.assign(gain=np.where(t.index % 12 == 11, t["spend"], 0.0)),
}


@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_tables_give_finite_and_repeatable_results(make, table, case):
    first, second = (make().fit(DEGENERATE[case](table)) for _ in range(2))
    np.testing.assert_array_equal(first.labels_, second.labels_)
    assert first.objective_ == second.objective_
    assert np.isfinite([first.objective_ or 0, *first.history_]).all()
    assert len(set(first.labels_)) > 1


def test_profiles_are_in_original_units_and_level_names(make, table):
    large = table.assign(spend=table["spend"] * 1e7, plan="<script>" + table["plan"])
    model = make().fit(large.rename(columns={"spend": "=1+1"}))
    groups = large.groupby(model.labels_)
    np.testing.assert_allclose(model.profile()["=1+1"], groups["spend"].mean(), rtol=1e-5)
    assert list(model.profile()["plan"]) == list(groups["plan"].agg(lambda s: s.mode()[0]))


def test_a_row_gets_the_same_label_in_any_batch(fitted, table):
    new = table.assign(
        age=table["age"].to_numpy()[::-1], calls=table["calls"].mask(table.index < 4)
    )
    labels = fitted.predict(new)
    assert [fitted.predict(new[at : at + 1])[0] for at in range(12)] == list(labels[:12])
    np.testing.assert_array_equal(fitted.predict(new[new.columns[::-1]]), labels)
    lacking = (new["plan"] != "basic").to_numpy()
    np.testing.assert_array_equal(fitted.predict(new[lacking]), labels[lacking])


def test_an_unseen_level_is_missing_with_one_warning(fitted, table):
    with pytest.warns(MixscaleWarning, match="'city'.*'plan'") as caught:
        labels = fitted.predict(table.assign(plan="new", city="Lima"))
    assert len(caught) == 1
    np.testing.assert_array_equal(labels, fitted.predict(table.assign(plan=None, city=None)))


def test_a_stored_model_predicts_as_before(fitted, table, tmp_path):
    fitted.save(tmp_path / "model")
    for copy in (mixscale.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(copy.predict(table), fitted.predict(table))


def test_the_iteration_limit_is_reported(make):
    if "max_iter" not in make().get_params():
        pytest.skip("the method does not iterate")
    rng = np.random.default_rng(0)
    formless = pd.DataFrame(rng.normal(size=(300, 4))).assign(k=rng.choice(list("abc"), 300))
    # The convex methods' path has no iteration limit; their solvers for a given lam have.
    solvers = {"MIDACC": {"lam": 1.0, "solver": "admm"}, "SparseMCC": {"lam": 1.0}}
    with pytest.warns(ConvergenceWarning):
        assert (
            not make(5, max_iter=1, **solvers.get(type(make()).__name__, {}))
            .fit(formless)
            .converged_
        )


def test_over_46_341_rows_are_fitted_or_refused(make, table, truth, by_chance):
    rows = np.arange(47_000) % len(table)
    large = table.iloc[rows].assign(age=lambda t: t["age"] + np.linspace(0, 1, len(t)))
    model = make()
    one_fit = {"RegClustMD": {"lam": 0.01}, "ClustMD": {"covariance": "VVI"}}
    model.set_params(**one_fit.get(type(model).__name__, {}))
    if "n_init" in model.get_params():
        model.set_params(n_init=1)
    try:
        labels = model.fit_predict(large)
    except InputError as refusal:
        assert "47,000" in str(refusal)
        assert any(method.class_name in str(refusal) for method in METHODS.values())
    else:
        assert len(labels) == len(rows)
        assert by_chance or pd.crosstab(truth[rows], labels).max(axis=1).sum() > 0.9 * len(rows)
