"""Rankings against SciPy, and sentences against tables whose groups are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mixscale.report.explain import describe_clusters, rank_columns
from mixscale.report.text import number, percent, shorten


@given(st.integers(0, 1000), st.integers(2, 5))
def test_separation_is_the_adjusted_effect_size(labelled, seed, k):
    random = np.random.default_rng(seed)
    n, labels = 200, np.arange(200) % k
    codes = (labels + random.integers(2, size=n)) % 4
    frame = pd.DataFrame({"x": labels + random.normal(size=n), "c": np.array(list("abcd"))[codes]})
    frame.loc[:9, "x"] = np.nan
    found = dict(rank_columns(labelled(frame, labels)))

    f = stats.f_oneway(*(group.dropna() for _, group in frame.x.groupby(labels))).statistic
    epsilon_squared = (f - 1) / (f + (190 - k) / (k - 1))
    table = pd.crosstab(labels, codes)
    chance = (max(table.shape) - 1) / (n - 1)
    v_squared = stats.contingency.association(table) ** 2
    assert found["x"] == pytest.approx(epsilon_squared, abs=1e-5)
    assert found["c"] == pytest.approx((v_squared - chance) / (1 - chance))


def test_a_column_of_two_values_scores_the_same_as_number_or_category(labelled):
    labels = np.arange(90) % 3
    flag = (labels + np.random.default_rng(0).normal(size=90) > 1).astype(int)
    model = labelled(pd.DataFrame({"a": flag, "b": flag}), labels, numeric=["a"], categorical=["b"])
    found = dict(rank_columns(model))
    assert found["a"] == pytest.approx(found["b"], abs=1e-6)


def test_many_levels_earn_nothing_by_chance(labelled):
    random = np.random.default_rng(0)
    labels = random.integers(2, size=2000)
    noise = random.integers(600, size=2000).astype(str)
    frame = pd.DataFrame({"noise": noise, "weak": labels * 0.8 + random.normal(size=2000)})
    ranking = rank_columns(labelled(frame, labels, categorical=["noise"]))
    assert ranking[0].name == "weak"
    assert ranking[1].separation < 0.05


def test_a_sentence_gives_original_units_and_level_names(labelled):
    colours = ["red"] * 16 + ["blue"] * 24
    frame = pd.DataFrame({"age": [19.5, 20.5] * 10 + [59.5, 60.5] * 10, "colour": colours})
    assert describe_clusters(labelled(frame, np.repeat([0, 1], 20))) == [
        "Compared with the rest, age is lower (on average 20 against 60) "
        "and colour is mostly “red” (80% against 0%).",
        "Compared with the rest, age is higher (on average 60 against 20) "
        "and colour is always “blue” (100% against 20%).",
    ]


@pytest.mark.parametrize(
    ("values", "overrides", "expected"),
    [
        ([10.5, 0.5, 20.5], {}, "x is in between (on average 10.5, where clusters run from 0.5 to"),
        ([np.nan, 1.5, 2.5], {}, "x is always missing (100% against 0%)"),
        ([None, "a", "b"], {}, "x is always missing (100% against 0%)"),
        ([23.5, 8.5, 12.5], {"cyclic": {"x": 24}}, "x is around 23.5 (on a cycle of 24)"),
        ([1000.5, 0.1, 10], {"log": ["x"]}, "median 1,000 against 5.05)"),
        ([1e6 + 0.25, 1e6, 1e6], {}, "1,000,000.25 against 1,000,000)"),
    ],
)
def test_each_kind_of_trait(labelled, values, overrides, expected):
    labels = np.arange(30) % 3
    model = labelled(pd.DataFrame({"x": values * 10}), labels, **overrides)
    assert expected in describe_clusters(model)[0]


def test_no_trait_is_invented(labelled):
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=2000)})
    sentences = describe_clusters(labelled(frame, np.arange(2000) % 2 * 2))
    assert sentences[0] == "No single column sets this cluster clearly apart from the rest."
    assert sentences[1] == "No row belongs to this cluster."
    assert describe_clusters(labelled(frame, np.zeros(2000, int))) == [
        "This cluster holds every row."
    ]


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300, allow_subnormal=False))
def test_a_number_keeps_three_digits(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=5.1e-3, abs=0)


def test_percentages_do_not_round_to_never_or_always():
    shares = [0, 0.001, 0.5, 0.999, 1]
    assert [percent(share) for share in shares] == ["0%", "<1%", "50%", ">99%", "100%"]


def test_long_names_stay_distinct_and_lose_control_characters():
    first, second = (shorten("question " * 30 + end) for end in "12")
    assert first != second
    assert len(first) == 40
    assert shorten("a\x1b[31m\nb") == "a [31m b"
