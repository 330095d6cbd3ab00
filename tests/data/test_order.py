"""Which columns are ordered, and that every method uses the order."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixscale import KAMILA
from mixscale.data.infer.wordings import scale_order

SCALES = [
    "Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly agree",
    "Very dissatisfied|Somewhat dissatisfied|Neutral|Somewhat satisfied|Very satisfied",
    "Not at all important|Slightly important|Moderately important|Extremely important",
    "Very unlikely|Unlikely|Likely|Very likely",
    "never|rarely|sometimes|often|always",
    "Never|Monthly|Weekly|Daily",
    "Poor|Fair|Good|Very good|Excellent",
    "1 - Not at all|2|3|4|5 - Totally",
    "Very unfavorably|Somewhat unfavorably|Neither (neutral)|Somewhat favorably|Very favorably",
    "Under 18|18-29|30-44|45 to 60|> 60",
    "$0 - $24,999|$25,000 - $49,999|$50k - $149,999|$150,000+",
    "0|1|2|3 or more",
    "$|$$|$$$",
    "★☆☆|★★☆|★★★",
]


@pytest.mark.parametrize("scale", SCALES)
def test_the_usual_wordings_are_put_in_order(scale):
    assert scale_order({*scale.split("|"), "Don't know"}) == scale.split("|")


@pytest.mark.parametrize(
    "levels", ["red|green|blue", "good|bad|ugly", "1-5|3-8|9-12", "A1|A2|A3", "10-20|31-47|60-75"]
)
def test_other_words_have_no_order(levels):
    assert scale_order(levels.split("|")) is None


@pytest.mark.parametrize(
    "levels", ["😀|😐|🙁", "Corner|Market|----", "Agree|Disagree|!!", "_|__|'", "1 -|2 ?|3 !"]
)
def test_names_and_levels_need_no_letter_or_digit(read, levels):
    cells = levels.split("|")
    frame = pd.DataFrame({cells[-1]: cells * 10, "%": [1, 2, 3] * 10, "()": np.arange(30) ** 1.1})
    column = read(frame)[0].columns[0]
    assert (column.kind, set(column.levels)) == ("nominal", set(cells))


def ratings(n_points, n_rows=150):
    rng = np.random.default_rng(0)
    truth = np.arange(n_rows) % 3
    means = np.array([[0.15, 0.5, 0.85], [0.5, 0.85, 0.15], [0.85, 0.15, 0.5]]).repeat(2, axis=1)
    points = np.clip(rng.normal(means[truth], 0.15) * n_points, 0, n_points - 1).astype(int)
    return pd.DataFrame(points + 1).add_prefix("q"), truth


def test_ratings_keep_their_order_as_numbers_or_as_words(read):
    frame, truth = ratings(5)
    worded = frame.map(lambda point: SCALES[0].split("|")[point - 1])
    np.testing.assert_allclose(read(worded)[1].numeric, read(frame)[1].numeric, atol=1e-6)
    model = KAMILA(3, random_state=0).fit(worded)
    assert adjusted_rand_score(truth, model.labels_) > 0.9
    assert set(model.profile()["q0"]) <= set(SCALES[0].split("|"))


@pytest.mark.parametrize("n_levels", [4, 5, 8])
def test_codes_that_share_a_range_are_seldom_taken_for_ratings(read, n_levels):
    kinds = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        truth = rng.integers(4, size=400)
        favourites = rng.integers(n_levels, size=(4, 5))[truth]
        codes = np.where(
            rng.random((400, 5)) < 0.5, favourites, rng.integers(n_levels, size=(400, 5))
        )
        kinds += [column.kind for column in read(codes + 1)[0].columns]
    assert kinds.count("ordinal") <= 0.2 * len(kinds)


def test_an_answer_off_the_scale_is_missing_with_a_notice(read):
    schema, rows = read({"q": ["Poor", "Fair", "Good", "Don't know"] * 5})
    assert np.isnan(rows.numeric[:, 0]).tolist() == [False, False, False, True] * 5
    assert "Don't know" in schema.notices[0]


def test_counts_are_ordered_and_codes_are_not(read):
    rng = np.random.default_rng(0)
    group = rng.integers(6, size=500)
    frame = {
        "v1": rng.poisson(1.2, 500),
        "kids": rng.integers(3, size=500),
        "cp": rng.choice([1, 2, 3, 4], 500, p=[0.08, 0.17, 0.28, 0.47]),
        "region": rng.poisson(1.2, 500),
        "v2": group + 1,
        "x": np.array([0, 5, 1, 4, 0, 2])[group] + rng.normal(size=500),
    }
    kinds = [column.kind for column in read(frame)[0].columns]
    assert kinds == ["ordinal", "ordinal", "nominal", "nominal", "nominal", "numeric"]
