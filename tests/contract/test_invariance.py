"""What must not change a partition."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

CHANGES = {
    "rescaled": lambda t: t.assign(spend=t["spend"] * 1e6, age=t["age"] / 1e6),
    "shifted": lambda t: t.assign(age=t["age"] + 1e9, spend=t["spend"] - 1e4),
    "renamed": lambda t: t.assign(plan=t["plan"].map({"basic": "z", "plus": "=1", "gold": "<b>"})),
    "reordered": lambda t: t[t.columns[::-1]],
    "padded levels": lambda t: t.assign(city=t["city"].where(t.index % 2 == 0, " " + t["city"])),
    "with idle columns": lambda t: t.assign(id=t.index, same=1.5, gaps=np.nan, day="2024-01-31"),
}


def test_the_groups_are_found(fitted, truth, by_chance):
    score = adjusted_rand_score(truth, fitted.labels_)
    assert score < 0.1 if by_chance else score > 0.8


@pytest.mark.parametrize("change", CHANGES)
def test_the_same_table_in_another_form(make, table, change):
    # Overlapping groups leave rows near the borders, where any dependence would show.
    noise = np.random.default_rng(2).normal(size=(len(table), 3)) * [8, 200, 3]
    blurred = table.copy()
    blurred[["age", "spend", "calls"]] += noise
    labels = make().fit_predict(blurred)
    assert adjusted_rand_score(labels, make().fit_predict(CHANGES[change](blurred))) == 1


def test_a_messy_file_gives_the_labels_of_its_frame(make, fitted, table, tmp_path):
    messy = table.assign(city=table["city"].where(table.index % 5 > 0, table["city"].str.upper()))
    messy.to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16")
    np.testing.assert_array_equal(make().fit_predict(tmp_path / "a.csv"), fitted.labels_)
    np.testing.assert_array_equal(fitted.predict(tmp_path / "a.csv"), fitted.predict(table))


@pytest.mark.parametrize("columns", [["age", "spend", "calls"], ["plan", "city"], ["age"]])
def test_either_block_may_be_empty(make, table, truth, columns, by_chance):
    labels = make().fit_predict(table[columns])
    assert len(set(labels)) == 3 if by_chance else adjusted_rand_score(truth, labels) > 0.5


def test_rows_with_gaps_are_labelled_from_what_they_have(make, table, truth, by_chance):
    gaps = np.random.default_rng(3).random(table.shape) < 0.1
    gaps[0] = True
    model = make().fit(table.mask(gaps))
    assert set(model.labels_) == {0, 1, 2}
    assert by_chance or adjusted_rand_score(truth[1:], model.labels_[1:]) > 0.7
