"""Numbers that stand for "no answer": those found, those only suspected, and those declared."""

import numpy as np
import pandas as pd
import pytest

from mixscale import KAMILA, InputError, load, read_table
from mixscale.cli.options import ReadFlags

N = 500


def whole(low, high):
    return lambda rng: rng.integers(low, high + 1, N)


def with_codes(draw, codes, seed=0, n_cells=20):
    values = draw(np.random.default_rng(seed))
    values[:n_cells] = np.resize(codes, n_cells)
    return values


@pytest.mark.parametrize(
    ("draw", "codes"),
    [
        (whole(1, 5), [-1]),
        (whole(1, 2), [-1]),
        (whole(1, 5), [9]),
        (whole(1, 7), [9]),
        (whole(1, 4), [7, 8, 9]),
        (whole(1, 5), [-1, 98, 99]),
        (whole(0, 10), [77, 88, 99]),
        (whole(0, 10), [-9, -8]),
        (whole(18, 80), [-2, -1]),
        (whole(18, 80), [999]),
        (lambda rng: rng.normal(5, 8, N).round(1), [-999]),
    ],
)
def test_a_code_outside_the_range_is_read_as_a_blank_is(read, draw, codes):
    for seed in range(3):
        values = with_codes(draw, codes, seed)
        schema, rows = read(pd.DataFrame({"score": values}))
        twin, twin_rows = read(pd.DataFrame({"score": np.where(np.arange(N) < 20, np.nan, values)}))
        assert schema.columns[0] == twin.columns[0]._replace(missing_codes=tuple(codes))
        np.testing.assert_array_equal(rows.numeric, twin_rows.numeric)
        np.testing.assert_array_equal(rows.codes, twin_rows.codes)
        assert "--numeric" in schema.cautions[0] and schema.cautions[1:] == twin.cautions


REAL = {
    "a scale round zero": whole(-2, 2),
    "a scale without zero": lambda rng: rng.choice([-2, -1, 1, 2], N, p=[0.03, 0.07, 0.4, 0.5]),
    "three ways": whole(-1, 1),
    "readings": lambda rng: rng.normal(9, 4, N).round().clip(-1),
    "rank_change": lambda rng: rng.choice([-1, 1, 2, 3], N),
    "sold": lambda rng: rng.geometric(0.2, N).clip(1, 40) * np.where(np.arange(N) < 9, -1, 1) // 1,
    "bought": with_codes(lambda rng: rng.geometric(0.3, N) * 1.0, [-1, -1, -2]),
    "spent": with_codes(lambda rng: rng.lognormal(3, 1, N).round(2), [-1, -35.5, -4]),
    "children": with_codes(lambda rng: rng.poisson(1, N).clip(0, 5), [5, 4, 9, 9], n_cells=4),
    "price": with_codes(whole(5, 40), [99]),
    "occupation": lambda rng: rng.choice([1, 2, 3, 4, 5, 7, 8, 9], N),
    "capped gains": with_codes(lambda rng: rng.lognormal(7, 1.2, N).clip(0, 4e4).round(), [99999]),
    "expression": with_codes(whole(60, 900), [-4], n_cells=2),
    "plan": lambda rng: rng.choice([9, 19, 29, 99], N),
    "days since contact": with_codes(whole(1, 300), [-1], n_cells=400),
}


@pytest.mark.parametrize("name", REAL)
def test_real_values_stay(read, name):
    for seed in range(3):
        values = REAL[name](np.random.default_rng(seed)) if callable(REAL[name]) else REAL[name]
        assert not read(pd.DataFrame({name: values}))[0].columns[0].missing_codes


@pytest.mark.parametrize("gap", [0, 3])
def test_percentages_that_heap_at_99_get_no_advice(read, gap):
    values = np.minimum(99, np.rint(109 - np.random.default_rng(0).gamma(2, 8, N)))
    values[(values < 99) & (values >= 99 - gap)] = 99
    assert not any("99" in text for text in read(pd.DataFrame({"x": values}))[0].cautions)


def test_a_doubtful_code_gets_advice_for_its_own_column(read):
    schema, _ = read(pd.DataFrame({"age": with_codes(whole(18, 80), [99])}))
    assert schema.columns[0].high == 99 and schema.cautions[0].endswith("--na age=99")
    assert not read(pd.DataFrame({"vaccinated (%)": with_codes(whole(18, 80), [99])}))[0].cautions


def test_a_batterys_code_is_found_right_below_zero_and_where_it_is_rare(read):
    frame = pd.DataFrame({f"q{at}": with_codes(whole(0, 10), [-1], at) for at in range(3)})
    assert not read(frame[["q0"]])[0].columns[0].missing_codes
    frame["once"] = with_codes(whole(1, 5), [-1], n_cells=1)
    frame["balanced"] = whole(-1, 1)(np.random.default_rng(0))
    assert [c.missing_codes for c in read(frame)[0].columns] == [(-1,)] * 4 + [()]


def test_naming_the_column_keeps_its_code(read):
    frame = pd.DataFrame({"q": with_codes(whole(1, 5), [-1])})
    assert read(frame, numeric=["q"])[0].columns[0].low == -1
    assert "-1" in read(frame, categorical=["q"])[0].columns[0].levels


@pytest.fixture
def survey(planted):
    frame, _ = planted(N)
    frame["age"] = with_codes(whole(18, 80), [40, 41]).astype(object)
    frame["hours"] = with_codes(whole(30, 50), [-1])
    frame.loc[30, "age"] = "refused"
    return frame.astype({"age": str})


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_codes_of_one_column_are_declared_and_remembered(survey, tmp_path, suffix):
    getattr(survey, f"to_{suffix}")(path := tmp_path / f"a.{suffix}", index=False)
    table = read_table(path, na=["mall", {"age": [40, "refused"]}])
    assert table["age"].isna().equals(survey["age"].isin(["40", "refused"]))
    assert table["hours"].isna().equals(survey["hours"] == -1) and (table["hours"] == 40).any()
    assert table["shop"].isna().equals(survey["shop"] == "mall")
    (model := KAMILA(3, random_state=0).fit(table)).save(tmp_path / "model.zip")
    loaded = load(tmp_path / "model.zip")
    np.testing.assert_array_equal(loaded.score_samples(path), model.score_samples(table))
    with pytest.raises(InputError, match="'aeg'"):
        read_table(path, na=["refused", {"aeg": 40}])


@pytest.mark.parametrize(
    ("flags", "codes"),
    [
        (["age=-1,99", "n/a"], (("age", "-1"), ("age", "99"), "n/a")),
        (["3=-1"], (("3", "-1"),)),
        (["9=Refused,<=5", '"a=b"'], ("9=Refused", "<=5", "a=b")),
        ([""], ("",)),
    ],
)
def test_the_flag_names_a_column_before_an_equals_sign(flags, codes):
    assert ReadFlags(na=flags).options().na == codes
