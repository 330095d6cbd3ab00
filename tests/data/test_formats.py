"""SPSS, Stata, SAS, ARFF, JSON Lines and ods; and missing codes in every format."""

import datetime
import gzip
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from mixscale import InputError
from mixscale.data.infer.columns import infer_schema
from mixscale.data.readers import open_source
from mixscale.data.source import ReadOptions
from mixscale.store.output import INCOMPLETE_FILE

FRAME = pd.DataFrame({"x": np.arange(30) ** 2 / 8, "n": np.arange(30) % 13, "k": list("abc") * 10})


def values(data, **options):
    source = open_source(data, ReadOptions(**options))
    pieces = list(source.scan(0, source.n_rows, source.schema.names))
    assert all(piece.schema.equals(source.schema) for piece in pieces)
    return pa.concat_tables(pieces).to_pydict()


def write_arff(frame, path):
    kinds = {name: "string" if name in "kw" else "numeric" for name in frame}
    head = "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
    path.write_text(f"@relation r\n{head}@data\n" + frame.to_csv(header=False, index=False))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "ods": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "dta.gz": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "arff": write_arff,
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "ndjson.zip": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "json": lambda frame, path: frame.to_json(path, orient="records", indent=2),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_table_under_any_name(tmp_path, suffix):
    WRITERS[suffix](FRAME, path := tmp_path / f"a.{suffix}")
    assert values(path) == values(tmp_path) == FRAME.to_dict("list")
    if suffix != "json":
        assert values(path.rename(tmp_path / "export.dat")) == FRAME.to_dict("list")


@pytest.mark.parametrize("suffix", [*WRITERS, "in memory"])
def test_declared_numbers_match_by_value(tmp_path, suffix):
    data = pd.DataFrame(
        {
            "x": [1.5, -999.0, 2.5, 999.0, -99.5],
            "n": [-999, 1, 0, 99, 3],
            "k": ["a", "-999.00", "refused", "a", "b"],
            "w": ["31", "refused", "45", "-999", "52"],
        }
    )
    if suffix in WRITERS:
        WRITERS[suffix](data, data := tmp_path / f"a.{suffix}")
    assert values(data, na=("-999", "99.0", "-99.50", "refused", "000")) == {
        "x": [1.5, None, 2.5, 999, None],
        "n": [None, 1, 0, None, 3],
        "k": ["a", None, None, "a", "b"],
        "w": [31, None, 45, None, 52],
    }


def test_declared_values_in_other_types_and_spellings(tmp_path):
    first = datetime.date(1900, 1, 1)
    frame = pd.DataFrame(
        {
            "single": np.array([-99.9, 1], dtype=np.float32),
            "grade": pd.Categorical([9999, 2], ordered=True),
            "flag": [False, True],
            "born": [first, first.replace(2000)],
        }
    )
    na = ("-99.9", "9999", "0", "1900-01-01")
    expected = {"single": [None, 1], "grade": [None, 2], "flag": [False, True]}
    assert values(frame, na=na) == expected | {"born": [None, first.replace(2000)]}
    frame.to_parquet(tmp_path / "a.parquet")
    recipe = open_source(tmp_path / "a.parquet", ReadOptions(na=na))
    assert recipe.portable and values(pickle.loads(pickle.dumps(recipe))) == values(frame, na=na)
    (path := tmp_path / "a.csv").write_text("a;b\n-99,90;9.999\n1,5;1.200,5\n9.999,0;€ 9.999\n")
    assert values(path, na=na) == {"a": [None, 1.5, None], "b": [None, 1200.5, None]}


def test_a_new_file_is_read_as_the_fitted_one_where_that_fits(tmp_path):
    (path := tmp_path / "a.csv").write_text("x;y\n1.250;-999\n950;3\n")
    like = {"fitted": open_source(path, ReadOptions(decimal=",", na=("-999",))).reading}
    assert values(path, **like) == {"x": [1250, 950], "y": [None, 3]}
    assert values(path, **like, decimal=".", na=("3",)) == {"x": [1.25, 950], "y": [-999, None]}
    assert values(pd.DataFrame({"y": [-999.0]}), **like) == {"y": [None]}
    for other in ("x,y\n1.250,1\n950,3\n", "x;y\n1.250;1.5\n950;3\n"):
        path.write_text(other)
        assert values(path, **like)["x"] == [1.25, 950]

    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        FRAME.to_excel(book, sheet_name="old", index=False)
        FRAME[:20].to_excel(book, sheet_name="new", index=False, startrow=2)
    like = {"fitted": open_source(path, ReadOptions(sheet="new", header=3)).reading}
    assert len(values(path, **like, as_number=("x",))["x"]) == 20
    for suffix in ("xlsx", "csv"):
        WRITERS[suffix](FRAME, path := tmp_path / f"a.{suffix}")
        assert values(path, **like, as_number=("x",)) == FRAME.to_dict("list")


SURVEY = pd.DataFrame(
    {
        "region": [3.0, 1, 2, 9] * 10,
        "trust": [3.0, 2, 1, 1, 2] * 8,
        "shop": [*range(101, 113), *range(101, 115), *range(101, 115)],
        "scale": [1.0, 2, 3, 4, 5] * 8,
        "pay": [-1, *(np.arange(39) ** 2 / 4)],
        "since": [datetime.date(2020, 1, 1 + at % 28) for at in range(40)],
    }
)
LABELS = {
    "region": {1: "Nord", 2: "Süd", 3: "West", 9: "Refused"},
    "trust": {1: "Little", 2: "Some", 3: "Much"},
    "scale": {1: "Not at all", 5: "Fully"},
}


def test_spss_labels_levels_and_missing_codes(tmp_path):
    pyreadstat.write_sav(
        SURVEY,
        path := tmp_path / "a.sav",
        variable_value_labels=LABELS,
        missing_ranges={"region": [9], "pay": [{"lo": -9, "hi": -1}]},
        variable_measure={"region": "nominal", "trust": "ordinal", "shop": "nominal"}
        | {"scale": "scale", "pay": "nominal"},
    )
    read, source = values(path), open_source(path)
    assert read["region"][:4] == ["West", "Nord", "Süd", None]
    assert read["pay"][:3] == [None, 0, 0.25] and read["since"] == SURVEY["since"].tolist()
    region, trust, shop, _, pay, _ = infer_schema(source).columns
    assert (region.kind, shop.kind, pay.kind) == ("nominal", "nominal", "numeric")
    assert (trust.kind, trust.levels) == ("ordinal", ("Little", "Some", "Much"))
    assert source.measured == ("scale",) and "'region', 'pay'" in source.notices[0]
    assert values(path, as_number=("trust",))["trust"] == SURVEY["trust"].tolist()


def test_stata_labels_and_missing_codes(tmp_path):
    survey = SURVEY.astype({"region": object})
    survey.loc[0, "region"] = "a"
    labels = LABELS | {"trust": {1: "Low", 2: "Low", 3: "High"}}
    missing = {"missing_user_values": {"region": ["a"]}, "variable_value_labels": labels}
    pyreadstat.write_dta(survey, path := tmp_path / "a.dta", **missing)
    read = values(path, na=("9",))
    assert read["region"][:4] == [None, "Nord", "Süd", None]
    assert read["trust"][:3] == ["High", "Low (2)", "Low (1)"]
    assert read["scale"][:5] == [1, 2, 3, 4, 5]
    # A batch in which every value happens to have a label is still read as the fit's table was.
    fitted = open_source(path).reading
    pyreadstat.write_dta(survey[:1], path, **missing)
    assert values(path, fitted=fitted)["scale"] == [1]


def test_sas_labels_come_from_the_catalog_beside_the_file(tmp_path, monkeypatch):
    # Only SAS writes catalogs, so the reading of this one is stood in for.
    def read_catalog(stream, encoding):
        assert stream.read() == b"catalog"
        return None, SimpleNamespace(value_labels={"PLANS": {1.0: "Basic", 2.0: "Plus"}})

    monkeypatch.setattr(pyreadstat, "read_sas7bcat", read_catalog)
    frame = pd.DataFrame({"plan": [1.0, 2, 1, 2], "pay": [0.5, 1.5, None, 3.5]})
    pyreadstat.write_xport(frame, path := tmp_path / "a.xpt", variable_format={"plan": "PLANS8."})
    assert values(path)["plan"] == [1, 2, 1, 2]
    (tmp_path / "formats.sas7bcat").write_bytes(b"catalog")
    assert values(path) == {"plan": ["Basic", "Plus"] * 2, "pay": [0.5, 1.5, None, 3.5]}


def test_without_the_extra_the_error_names_it(tmp_path, monkeypatch):
    pyreadstat.write_sav(FRAME, tmp_path / "a.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"mixscale\[spss-sas\]"):
        open_source(tmp_path / "a.sav")


ARFF = """% A comment, with a comma
@RELATION 'some people'

@ATTRIBUTE\t'net pay'\tREAL % in euros
@attribute grade{3, 1,
   2}
@attribute city {'São Paulo', "O\\'Fallon, MO", New York, '?'}
@attribute note string
@attribute seen date "yyyy-MM-dd"
@data
1.5, 1, 'São Paulo', 'a, b', 2020-01-31
?,2,"O\\'Fallon, MO",?,? % unknown
{0 2e3, 2 '?', 3 x, 4 2020-02-01}
4,3,New York,'',?, {5}
"""


def test_arff_dialects(tmp_path):
    (path := tmp_path / "a.arff").write_bytes(ARFF.replace("\n", "\r\n").encode("cp1252"))
    assert values(path) == {
        "net pay": [1.5, None, 2000, 4],
        "grade": ["1", "2", "3", "3"],
        "city": ["São Paulo", "O'Fallon, MO", "?", "New York"],
        "note": ["a, b", None, "x", ""],
        "seen": [datetime.datetime(2020, 1, 31), None, datetime.datetime(2020, 2, 1), None],
    }


def test_json_lines_with_nesting_absent_keys_and_words_among_numbers(tmp_path):
    text = '{"a": 1, "home": {"city": "Köln"}}\n\n{"a": 2.5, "b": true, "home": null}\n'
    expected = {"a": [1, 2.5], "home.city": ["Köln", None], "b": [None, True]}
    (path := tmp_path / "a.jsonl").write_text(text, "utf-16")
    assert values(path) == expected
    path.write_bytes(gzip.compress((text + '{"a": "?"}').encode()))
    assert values(path) == {name: [*column, None] for name, column in expected.items()}


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("a.arff", ARFF + "1,1\n", {}, "line 15: 2 values where 5"),
        ("a.arff", ARFF + "1,7,?,?,?\n", {}, "line 15: '7'.*'grade'"),
        ("a.arff", ARFF + "l,1,?,?,?\n", {}, "line 15: 'l'.*'net pay'"),
        ("a.arff", ARFF + "{9 1}\n", {}, "line 15: a sparse row"),
        ("a.arff", ARFF.replace("string", "relational"), {}, "line 8.*relational"),
        ("a.arff", ARFF, {"sep": ";"}, "--sep does not apply"),
        ("a.jsonl", '{"a": 1}\n{"a": \n', {}, "line 2: this is not valid JSON"),
        ("a.jsonl", '{"a": 1}\n7\n', {}, "line 2: each row"),
        ("a.json", "[]", {}, "no rows"),
        ("a.json", '{"a": {"0": 1, "1": 2}, "b": {"0": 3, "1": 4}}', {}, "one object"),
        *((f"a.{suffix}", "x,y\n1,2\n", {}, "damaged") for suffix in ("sav", "dta", "sas7bdat")),
    ],
    ids=lambda value: repr(value)[-12:],
)
def test_refusals_name_the_cause(tmp_path, name, text, options, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        open_source(tmp_path / name, ReadOptions(**options))


@pytest.mark.parametrize("suffix", ["dta", "sav", "zsav", "ods", "jsonl"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    WRITERS[suffix](FRAME, path := tmp_path / f"a.{suffix}")
    path.write_bytes(path.read_bytes()[:-70])
    with pytest.raises(InputError, match=path.name):
        open_source(path)


def test_a_folder_that_is_still_being_written_is_refused(tmp_path):
    FRAME.to_parquet(tmp_path / "part-0.parquet")
    (tmp_path / INCOMPLETE_FILE).write_text("not finished")
    for place in (tmp_path, tmp_path / "*.parquet"):
        with pytest.raises(InputError, match="is incomplete"):
            open_source(place)
