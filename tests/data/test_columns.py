"""What kind each column gets, and how it is encoded."""

import numpy as np
import pandas as pd
import pytest

from mixscale import InputError
from mixscale.data.encode import encode_rows
from mixscale.data.infer.columns import infer_schema
from mixscale.data.readers import open_source
from mixscale.data.scan import RowRange
from mixscale.data.schema import Overrides

N = 60
RNG = np.random.default_rng(0)
X = RNG.normal(size=N)
SENTENCE = "the parcel came late and nobody answered call number {}"


def column(name, values, **overrides):
    frame = pd.DataFrame({name: values, "x": np.resize(X, len(values))})
    return infer_schema(open_source(frame), Overrides.of(**overrides)).columns[0]


def encoded(fitted, new):
    schema = infer_schema(open_source(pd.DataFrame({"k": fitted})))
    source = open_source(pd.DataFrame({"k": new}))
    blocks, unseen = encode_rows(source, schema, 100, RowRange(0, len(new)))
    return blocks[0].codes[:, 0].tolist(), unseen["k"]


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("code", np.arange(N) % 10, "nominal"),
        ("code", np.arange(N) % 10 * 1.0, "nominal"),
        ("count", np.arange(N) % 11, "numeric"),
        ("few", [1, 5, 2, 7, 5], "numeric"),
        ("flag", np.arange(N) % 2, "binary"),
        ("flag", X > 0, "binary"),
        ("paid", RNG.integers(0, 900, N), "numeric"),
        ("store_id", np.arange(N) % 4, "nominal"),
        ("size", pd.Categorical(list("SML") * 20, list("SML"), ordered=True), "ordinal"),
        ("zip", [str(10000 + i % 15) for i in range(N)], "nominal"),
        ("spend", ["?", *map(str, X[1:])], "numeric"),
        ("answer", [SENTENCE.format(i % 3) for i in range(N)], "nominal"),
        ("shop", pd.Categorical([f"s{i % 1500}" for i in range(4500)]), "nominal"),
    ],
)
def test_kinds(name, values, kind):
    assert column(name, values).kind == kind


@pytest.mark.parametrize(
    ("name", "values", "reason", "identifier"),
    [
        ("CustomerID", RNG.integers(0, 9999, N), "identifier", True),
        ("id", [4, 9, 2, 7], "identifier", True),
        ("patient", RNG.permutation(N) + 5, "numbers the rows", True),
        ("patient", np.arange(N) * 3 // 2, "numbers the rows", True),
        ("job_number", RNG.integers(2000, 9999, N), "reference number", True),
        ("name", [f"n{i}" for i in range(10)], "occurs once", True),
        ("name", [f"n{i}" for i in range(40_000)], "too many", True),
        ("shop", [f"s{i % 1500}" for i in range(4500)], "more than 1,000", False),
        ("note", [SENTENCE.format(i) for i in range(N)], "free text", False),
        ("day", pd.date_range("2024-01-01", periods=N), "dates", False),
        ("day", ["31/01/2024", "1/2/24 9:30 PM", "5 Mar 2024", "May 1, 2024"] * 5, "dates", False),
        ("order_date", 20240101 + np.arange(N) % 20, "dates", False),
        ("same", [" a", "a "] * 5, "constant", False),
        ("gaps", [np.nan] * 5, "empty", False),
        ("lists", [[1], [2, 3]], "neither", False),
    ],
)
def test_columns_that_are_set_aside(name, values, reason, identifier):
    found = column(name, values)
    assert (found.kind, found.identifier) == ("ignored", identifier) and reason in found.reason


def test_overrides_beat_every_rule():
    assert column("id", np.arange(N), numeric=["id"]).kind == "numeric"
    assert len(column("name", [f"n{i}" for i in range(N)], categorical=["name"]).levels) == N
    assert column("k", ["02", "1"] * 5, ordinal={"k": [1, 2]}).levels == ("1", "02")
    assert column("ref", np.arange(N) ** 2, ignore=["ref"]).identifier
    assert not column("class", np.arange(N) % 3, ignore=["class"]).identifier


@pytest.mark.parametrize(
    ("values", "overrides", "message"),
    [
        ([1.0, np.inf], {}, "infinite value in row 2"),
        ([*map(str, X), "l.5"], {}, "row 61 has 'l.5'"),
        (["1", "a"], {"numeric": ["k"]}, "row 2 has 'a'"),
        (np.arange(40_000), {"categorical": ["k"]}, "32,767 levels"),
        (["a" * 1_000_001, "b"], {}, "1,000,000 characters"),
        (["a", "b"], {"ordinal": {"k": ["a"]}}, "lacks its level 'b'"),
        ([1e308, -1e308, 1e308], {}, "too large"),
    ],
)
def test_refusals(values, overrides, message):
    with pytest.raises(InputError, match=message):
        column("k", values, **overrides)


@pytest.mark.parametrize(
    "fitted", [[1] * 4 + [0] * 3, [True, True, False], ["TRUE"] * 2 + ["FALSE"]]
)
@pytest.mark.parametrize("new", [[1, 0], [1.0, 0.0], ["1", " 0"], [True, False], ["True", "False"]])
def test_levels_match_across_formats(fitted, new):
    assert encoded(fitted, new) == ([0, 1], 0)


def test_a_loose_match_must_be_the_only_one():
    assert encoded(["aa", "aa", "AA", "b"], ["AA", "Aa", "B", "c", "?"]) == ([1, -1, 2, -1, -1], 2)
    assert encoded(["a", "b"], [None, None]) == ([-1, -1], 0)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e12, 0), (1, 1e9), (1, -1e9)])
def test_numbers_are_standardised(scale, shift):
    source = open_source(pd.DataFrame({"x": [*(X * scale + shift), np.nan]}))
    block = encode_rows(source, infer_schema(source), 100, RowRange(0, N + 1)).blocks[0]
    np.testing.assert_allclose(block.numeric[:, 0], [*(X - X.mean()) / X.std(), np.nan], atol=1e-6)


def test_public_tables_read_as_pandas_reads_them(shared_data):
    for path in [*shared_data.glob("*.csv"), shared_data / "adult.csv.gz"]:
        source = open_source(path)
        pd.testing.assert_frame_equal(
            source.table.cast(source.stored_schema).to_pandas(), pd.read_csv(path)
        )
        assert not source.notices
