"""Numbers as people write them, and the marks that stand for missing ones."""

import numpy as np
import pandas as pd
import pytest

from mixscale import KAMILA, load, read_table

AMOUNTS = np.arange(1, 61) ** 2 * 1000.0 + 500_000  # on both sides of a million


def european(x):
    return f"{x:,.3f}".translate(str.maketrans(",.", ".,")).rstrip("0").rstrip(",")


WRITERS = {
    "a unit": lambda x: f"{x:.0f} CC",
    "a unit with no space": lambda x: f"{x:.1f}sqft",
    "a ratio": lambda x: f"{x:.0f} l/100 km",
    "square metres": lambda x: f"{x:,.0f} m2",
    "a formula": lambda x: f"{x:.0f} g CO2/km",
    "at least": lambda x: f"{x:,.0f}+",
    "kelvins": lambda x: f"{x:.0f} K",
    "another script": lambda x: f"{x:,.0f} 元".replace(",", "\N{NO-BREAK SPACE}"),
    "rupees": lambda x: f"Rs. {x:,.0f}",
    "euros": lambda x: f"€{x / 1e6:g}M" if x >= 1e6 else f"€{x / 1e3:g}K",
    "lower case": lambda x: f"${x / 1e6:g}m" if x >= 1e6 else f"${x / 1e3:g}k",
    "millions alone": lambda x: f"${x / 1e6:g}m" if x >= 1e6 else f"${x:,.0f}",
    "mostly bare": lambda x: f"{x / 1e6:g}M" if x >= 3e6 else f"{x:.0f}",
    "billions": lambda x: f"{x / 1e9:.6f}B" if x >= 1e6 else f"{x / 1e6:g}M",
    "German": lambda x: f"{european(x / 1e6)} Mio. €" if x >= 1e6 else f"{x / 1e3:g} Tsd. €",
    "lakhs": lambda x: f"₹ {x / 1e5:g} Lakh",
    "a noun": lambda x: f"{x / 1e6:g}M views" if x >= 1e6 else f"{x / 1e3:g}K views",
}


@pytest.fixture
def saved(tmp_path):
    def save(**columns):
        pd.DataFrame(columns).to_csv(path := tmp_path / "a.csv", index=False)
        return path

    return save


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_written_numbers_have_their_values(read, saved, write):
    texts = [*map(write, AMOUNTS)]
    path = saved(x=texts, y=AMOUNTS % 7)
    np.testing.assert_allclose(read_table(path)["x"], AMOUNTS)
    np.testing.assert_allclose(read_table(path, numeric=["x"])["x"], AMOUNTS)
    assert read(pd.DataFrame({"x": texts}))[0].columns[0].center == pytest.approx(AMOUNTS.mean())


def test_a_mark_before_three_digits_follows_the_other_cells_or_the_option(saved):
    sizes = np.arange(900, 1500, 25)
    path = saved(x=[f"{european(size)} ccm" for size in sizes])
    assert read_table(path, sep=",")["x"].tolist() == sizes.tolist()
    assert read_table(path, sep=",", decimal=".")["x"].iloc[-1] == 1.475


@pytest.mark.parametrize("form", ["SKU {}", "A{}", "0{}B", "{} Baker Street 5", "Room {}"])
def test_codes_and_addresses_are_not_numbers(read, form):
    schema, _ = read(pd.DataFrame({"x": [form.format(at % 30 + 1) for at in range(120)]}))
    assert schema.columns[0].kind == "nominal"


def test_phone_numbers_and_lists_of_options_are_not_numbers(read):
    pairs = [f"{a},{b}" for a in range(1, 6) for b in range(1, 6) if a != b] * 3
    phones = [f"+47 123 456 {100 + at}" for at in range(len(pairs))]
    schema, _ = read(pd.DataFrame({"phone": phones, "options": pairs}))
    assert [column.kind for column in schema.columns] == ["ignored", "list"]


def test_a_rare_other_unit_is_missing_and_a_common_one_is_named(read):
    texts = [f"{at % 40 + 5} kmpl" for at in range(200)]
    schema, rows = read(pd.DataFrame({"x": ["17 km/kg"] * 4 + texts}))
    assert np.isnan(rows.numeric).sum() == 4 and "'17 km/kg'" in schema.cautions[0]
    schema, _ = read(pd.DataFrame({"x": ["17 km/kg"] * 100 + texts}))
    assert schema.columns[0].kind == "nominal" and "nearly all numbers" in schema.cautions[0]


def test_cells_of_several_numbers_are_set_aside(read):
    torque = [f"{at % 150 + 90}Nm@ 2000rpm" for at in range(600)]
    schema, _ = read(pd.DataFrame({"x": torque, "y": np.arange(600) ** 0.5}))
    assert schema.columns[0].kind == "ignored"


@pytest.mark.parametrize("through_frame", [False, True])
def test_a_model_reads_any_batch_as_it_read_the_table(saved, tmp_path, through_frame):
    columns = {"x": [*map(WRITERS["lower case"], AMOUNTS)], "y": AMOUNTS % 11}
    path = saved(**columns)
    model = KAMILA(3, random_state=0).fit(read_table(path) if through_frame else path)
    model.save(tmp_path / "model.zip")
    for rows in (slice(3), slice(-3, None)):  # thousands alone, then millions alone
        batch = saved(**{name: cells[rows] for name, cells in columns.items()})
        assert (load(tmp_path / "model.zip").predict(batch) == model.labels_[rows]).all()


@pytest.mark.parametrize("mark", ["..", ":", ": c", "…", "*", "x", "[c]", "(D)", "n.d.", "k. A."])
def test_marks_among_measurements_are_missing(saved, mark):
    table = read_table(saved(x=[1.5, 2.5, mark, mark, mark, 4], y=range(6)))
    assert table["x"].isna().tolist() == [False, False, True, True, True, False]
    assert "is missing" in table.attrs["notices"][0]


def test_marks_among_words_or_codes_are_levels(saved):
    table = read_table(saved(stars=["*", "**", "***"] * 5, pools=["1", "X", "2"] * 5))
    assert not table.isna().any(axis=None)
    assert read_table(saved(x=[*"12345*"] * 5), categorical=["x"])["x"].nunique() == 6


def test_na_in_a_table_of_words_is_missing_unless_it_is_a_place(saved):
    answers = ["bus", "NA", "car", "NA", "bike"] * 8
    places = {"region": ["NA", "Asia"] * 20, "office": ["NA", "EU"] * 20}
    table = read_table(saved(a=answers, b=answers[::-1], **places))
    assert table.isna().sum().tolist() == [16, 16, 0, 0]
