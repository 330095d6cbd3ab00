"""External indices against scikit-learn, brute force and a case worked by hand."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from mixscale import InputError
from mixscale.metrics import external_scores


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=2, max_size=30))
def test_indices_match_brute_force(rows):
    truth, labels = np.array(rows).T
    agree = np.mean([(a[0] == b[0]) == (a[1] == b[1]) for a, b in combinations(rows, 2)])
    expected = {
        "ari": adjusted_rand_score(truth, labels),
        "rand": agree,
        "error_rate": 1 - agree,
        "accuracy": max((np.array(to)[labels] == truth).mean() for to in permutations(range(4))),
        "purity": sum(np.bincount(truth[labels == c]).max() for c in set(labels)) / len(rows),
    }
    found = external_scores(truth, labels)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_precision_and_recall_worked_by_hand():
    # The clusters hold aaab, bb and abbb, of four a and six b.
    found = external_scores(list("aaabbbabbb"), [0, 0, 0, 0, 1, 1, 2, 2, 2, 2])
    assert found["precision"] == pytest.approx((3 / 4 + 1 + 3 / 4) / 3)
    assert found["recall"] == pytest.approx((3 / 4 + 2 / 6 + 3 / 6) / 3)


def test_tied_classes_score_the_same_in_any_row_order():
    truth, labels = np.array(list("ababa")), np.array([0, 0, 1, 1, 2])
    order = [1, 0, 2, 3, 4]
    for rows in (order, sorted(order)):
        recall = external_scores(truth[rows], labels[rows])["recall"]
        assert recall == pytest.approx((1 / 2 + 1 / 2 + 1 / 3) / 3)


def test_pair_counts_do_not_overflow():
    random = np.random.default_rng(0)
    truth = random.integers(2, size=300_000)
    labels = truth ^ (random.random(len(truth)) < 0.1)
    assert external_scores(truth, labels)["ari"] == pytest.approx(
        adjusted_rand_score(truth, labels)
    )


def test_rows_without_a_class_are_left_out():
    found = external_scores(pd.Series(["x", None, "y", "x", "y"]), [5, 5, -1, 5, -1])
    assert (found["ari"], found["accuracy"]) == (1, 1)


@pytest.mark.parametrize(
    ("truth", "labels", "message"),
    [([0, 1], [0], "2 classes for 1"), ([None], [0], "No row"), (np.eye(2), [0, 1], "dimensional")],
)
def test_bad_input_is_named(truth, labels, message):
    with pytest.raises(InputError, match=message):
        external_scores(truth, labels)
