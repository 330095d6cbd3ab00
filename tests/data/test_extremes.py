"""Wild cells and likely missing codes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from mixscale import KAMILA, PGMM, InputError, KPrototypes, MixscaleWarning, load


@pytest.mark.parametrize("n_rows", [80, 30_000])
def test_wild_cells_are_named_and_encoded_as_empty_ones(read, planted, n_rows):
    frame, _ = planted(n_rows)
    typos, blanks = frame.copy(), frame.copy()
    for row, name, value in ((6, "a", 4321.0), (50, "a", -800.0), (70, "c", 555.5)):
        typos.loc[row, name], blanks.loc[row, name] = value, np.nan
    schema, rows = read(typos)
    np.testing.assert_array_equal(rows.numeric, read(blanks)[1].numeric)
    assert "'a', 4321 in row 7, -800 in row 51" in schema.cautions[0]
    assert "'c', 555.5 in row 71" in schema.cautions[1]


def test_kept_wild_cells_count_in_the_fit_and_after_loading(planted, tmp_path):
    frame, _ = planted(300)
    frame.loc[9, "b"] = 12_345
    model = KPrototypes(2, wild_cells="keep", random_state=0).fit(frame)
    assert not any("far outside" in notice for notice in model.schema_.notices)
    profile = model.profile()
    assert profile["share"] @ profile["b"] == pytest.approx(frame["b"].mean(), rel=1e-4)
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert loaded.wild_cells == "keep"
    np.testing.assert_array_equal(loaded.predict(frame), model.labels_)
    with pytest.raises(InputError, match="wild_cells"):
        KPrototypes(2, wild_cells=False).fit(frame)


def test_a_typo_takes_no_cluster_and_predict_agrees(planted):
    frame, truth = planted(300)
    frame.loc[9, "b"] = 12_345
    with pytest.warns(MixscaleWarning, match="12345 in row 10"):
        model = KAMILA(3, random_state=0).fit(frame)
    assert adjusted_rand_score(truth, model.labels_) > 0.95
    with pytest.warns(MixscaleWarning, match=r"far outside .* 'b' \(1\)"):
        np.testing.assert_array_equal(model.predict(frame), model.labels_)
        assert model.score_samples(frame).argmin() == 9


@pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")
@pytest.mark.parametrize("method", [KAMILA, KPrototypes, PGMM])
def test_new_rows_with_wild_cells_are_the_most_unusual(planted, method):
    model, (new, _) = method(3, random_state=0).fit(planted(300)[0]), planted(100, 1)
    new.loc[5, "a"], new.loc[6, "b"], new.loc[7, [*"abc"]] = 1e300, -150, 200
    scores = model.score_samples(new)
    assert np.isfinite(scores).all() and scores.argsort()[:3].tolist() == [5, 7, 6]


def test_a_row_that_is_far_in_every_number_is_drawn_in(read, planted):
    frame, _ = planted(200)
    frame = frame.assign(p=frame["shop"], q=frame["shop"], r=frame["shop"])
    frame.loc[0, [*"abc"]] = 500
    schema, rows = read(frame)
    np.testing.assert_allclose(rows.numeric[0], schema.layout.high, rtol=1e-6)


def test_a_small_segment_that_is_far_in_two_columns_survives(read, planted):
    frame, _ = planted(4000)
    frame.loc[:7, ["a", "b"]] += 200
    frame.loc[99, "c"] = 4000
    schema, rows = read(frame)
    assert np.argwhere(np.isnan(rows.numeric)).tolist() == [[99, 2]]
    assert len(schema.cautions) == 1


def test_heavy_tails_are_rarely_taken_for_typos(read):
    rng = np.random.default_rng(0)
    draws = [rng.lognormal(0, 2, (1000, 40)), rng.pareto(1.2, (1000, 40))]
    draws += [rng.standard_t(2, (1000, 40)), rng.exponential(size=(1000, 40)) ** 3]
    schema, _ = read(np.hstack(draws))
    assert sum(column.n_missing > 0 for column in schema.columns) <= 2


@settings(max_examples=20)
@given(st.floats(1e-6, 1e6), st.floats(-1e6, 1e6), st.sampled_from([-1, 1]))
def test_wild_cells_do_not_depend_on_the_unit(read, planted, scale, shift, sign):
    frame, _ = planted(200)
    frame.loc[3, "a"] = 300
    _, rows = read(frame.assign(a=sign * scale * (frame["a"] + shift)))
    assert np.argwhere(np.isnan(rows.numeric)).tolist() == [[3, 0]]


@pytest.mark.parametrize(("low", "high"), [(0, 99), (1, 9), (-3, 3), (-9, 30), (100, 999)])
def test_the_ordinary_end_of_a_range_is_no_code(read, low, high):
    values = np.r_[low, high, np.random.default_rng(0).integers(low, high + 1, 400)]
    assert not read(pd.DataFrame({"q": values}))[0].cautions
