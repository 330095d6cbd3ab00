"""Tick boxes, lists in a cell, a survey tool's own columns, keys, and what Python is told."""

import warnings

import numpy as np
import pandas as pd
import pytest

from mixscale import KAMILA, MixscaleWarning, load, read_table

RNG = np.random.default_rng(0)
N = 120
OPTIONS = np.array(["art", "cars", "film (new, old)", "golf"])
TICKED = RNG.random((N, 4)) < [0.3, 0.4, 0.6, 0.2]
AGE = RNG.normal(40, 9, N)


def kinds(schema):
    return {column.name: column.kind for column in schema.columns}


@pytest.mark.parametrize("marks", [OPTIONS, ["x"] * 4, [1, 1, 1, 1], [1, 2, 3, 4], [True] * 4])
def test_tick_boxes_are_encoded_as_zeros_and_ones_are(read, marks, tmp_path):
    columns = {
        f"q{at}": [mark if t else None for t in TICKED[:, at]] for at, mark in enumerate(marks)
    }
    pd.DataFrame(columns).assign(age=AGE).to_csv(path := tmp_path / "t.csv", index=False)
    expected = read(pd.DataFrame(TICKED * 1).assign(age=AGE))[1].codes
    for table in (path, read_table(path), pd.DataFrame(columns)):
        np.testing.assert_array_equal(read(table)[1].codes, expected)


@pytest.mark.parametrize("values", [["UK"] * 118 + [None] * 2, [2.5, None] * 60, [0, None] * 60])
def test_a_constant_with_gaps_is_no_tick_box(read, values):
    assert kinds(read({"k": values, "age": AGE})[0])["k"] == "ignored"


@pytest.mark.parametrize("join", [";".join, ", ".join, "|".join, list, str])
def test_a_list_becomes_a_column_for_each_option(read, join):
    schema, rows = read({"likes": [join(OPTIONS[row].tolist()) for row in TICKED], "age": AGE})
    assert schema.layout.categorical_names == tuple(f"likes: {option}" for option in OPTIONS)
    np.testing.assert_array_equal(rows.codes, TICKED)


@pytest.mark.parametrize(
    "levels",
    [
        ["Lyon, France", "Nice, France", "Bern, Switzerland", "Chur, Switzerland"],
        ["Yes, often", "Yes, once", "No, never", "No"],
        ["under 10,000", "10,000 to 20,000", "20,000 to 50,000", "over 50,000"],
    ],
)
def test_a_comma_alone_makes_no_list(read, levels):
    assert sorted(read({"k": levels * 10})[0].used[0].levels) == sorted(levels)


def test_a_stored_model_reads_lists_and_ticks_in_one_new_row(tmp_path):
    frame = pd.DataFrame({"likes": [";".join(OPTIONS[row]) for row in TICKED], "age": AGE})
    frame["member"] = np.where(TICKED[:, 0], "yes", "")
    KAMILA(3, random_state=0).fit(frame).save(tmp_path / "m")
    model = load(tmp_path / "m")
    assert list(model.feature_names_in_) == list(frame)
    for row in (0, 1, int(TICKED.sum(axis=1).argmin())):
        frame[row : row + 1].to_csv(tmp_path / "new.csv", index=False)
        assert model.predict(tmp_path / "new.csv") == model.labels_[row]
    with pytest.warns(MixscaleWarning, match=r"unseen .* 'likes' \(1\)"):
        assert model.predict(frame[:1].assign(likes=frame["likes"][0] + ";ski")) == model.labels_[0]


def test_a_survey_tools_records_are_set_aside_only_in_its_export(read):
    names = ["Progress", "Duration (in seconds)", "LocationLatitude", "LocationLongitude", "Q1"]
    frame = pd.DataFrame(RNG.normal(size=(N, 5)), columns=names)
    assert read(frame)[0].layout.numeric_names == ("Q1",)
    assert read(frame, numeric=["Progress"])[0].layout.numeric_names == ("Progress", "Q1")
    assert len(read(frame[["Progress", "LocationLatitude", "Q1"]])[0].used) == 3


@pytest.mark.parametrize(
    ("name", "low", "high", "kind"),
    [
        ("spend_to_date", 20_000, 50_000, "numeric"),
        ("days_since_joined", 3000, 9000, "numeric"),
        ("minutes_on_phone", 1000, 9000, "numeric"),
        ("miles_number", 1000, 9000, "numeric"),
        ("zip_income", 20_000, 90_000, "numeric"),
        ("order_number", 1, 30, "numeric"),
        ("valid", 1000, 9000, "numeric"),
        ("start_date", 43_000, 45_000, "ignored"),
        ("ACCOUNTNO", 10**8, 10**9, "ignored"),
        ("userid", 1, 90_000, "ignored"),
        ("mobile", 10**9, 10**10, "ignored"),
        ("Postal Code", 10_000, 99_999, "ignored"),
        ("zip", 10_001, 10_020, "nominal"),
        ("store_id", 1, 25, "nominal"),
    ],
)
def test_a_name_counts_only_where_the_values_agree(read, name, low, high, kind):
    assert kinds(read({name: RNG.integers(low, high, N), "age": AGE})[0])[name] == kind


def test_python_is_warned_of_columns_set_aside_and_of_empty_rows(planted):
    frame, _ = planted(60)
    frame.loc[:4] = np.nan
    frame["ref"] = [f"r{at}" for at in range(60)]
    with pytest.warns(MixscaleWarning) as caught:
        model = KAMILA(3, random_state=0).fit(frame)
    aside, empty = (str(warning.message) for warning in caught)
    assert "Set aside: 'ref'" in aside and empty.startswith("5 rows have no value")
    assert caught[0].filename == __file__ and empty in model.schema_.notices
    with pytest.warns(MixscaleWarning, match="2 rows have no value"):
        model.predict(frame[3:])
    with warnings.catch_warnings(action="error"):
        KAMILA(3, random_state=0, ignore=["ref"]).fit(frame[5:])


@pytest.mark.parametrize(
    ("records", "are_records"),
    [
        ("_gps_altitude _gps_precision __version__ start deviceid", True),
        ("SubmitterName meta-instanceID home-Accuracy Edits", True),
        ("interview__key sssys_irnd gps__Altitude", True),
        ("_index start duration", False),
    ],
)
def test_a_field_tools_records_are_set_aside(read, records, are_records):
    names = ["altitude", "_1_age", *records.split()]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, len(names))), columns=names)
    assert [column.name for column in read(frame)[0].used] == (names[:2] if are_records else names)
