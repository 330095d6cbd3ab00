"""Frames, Parquet, Feather and workbooks as sources."""

import contextlib
import datetime
import gzip
import pickle

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
import scipy.sparse

from mixscale import InputError, KPrototypes, load, read_table
from mixscale.data.infer.columns import infer_schema
from mixscale.data.readers import open_source

FRAME = pd.DataFrame({"x": np.arange(60) ** 2 / 7, "n": np.arange(60) * 5, "k": list("abc") * 20})


def values(source, start=0, stop=None):
    pieces = list(source.scan(start, stop or source.n_rows, source.schema.names))
    assert all(piece.schema.equals(source.schema) for piece in pieces)
    return pa.concat_tables(pieces).to_pydict()


def test_pandas_types():
    frame = pd.DataFrame(
        {
            "gaps": pd.Series([1, "?", "2.5"], dtype=object),
            "mixed": pd.Series([1, "a", None], dtype=object),
            "nullable": pd.array([1, None, 3], dtype="Int8"),
            "flag": pd.array([True, None, False], dtype="boolean"),
            "band": pd.cut([1, 5, np.nan], [0, 2, 9]),
            "sparse": pd.arrays.SparseArray([0.0, 1.0, 0.0]),
            7: np.array([1, 2, 3], dtype=np.float16),
        }
    ).rename_axis("key")
    assert values(open_source(frame)) == {
        "gaps": [1, None, 2.5],
        "mixed": ["1", "a", None],
        "nullable": [1, None, 3],
        "flag": [True, None, False],
        "band": ["(0, 2]", "(2, 9]", None],
        "sparse": [0, 1, 0],
        "7": [1, 2, 3],
    }


def test_repeated_names_are_told_apart():
    source = open_source(pd.DataFrame([[1, 2, 3]], columns=["a", "a", "a.1"]))
    assert values(source) == {"a": [1], "a.2": [2], "a.1": [3]}
    assert "'a.2'" in source.notices[0]


@pytest.mark.parametrize("convert", [list, np.array, lambda rows: np.array(rows, dtype=object)])
def test_mixed_rows_keep_their_numbers(convert):
    source = open_source(convert([[1.5, "a"], [2.5, "b"]]))
    assert values(source) == {"0": [1.5, 2.5], "1": ["a", "b"]} and not source.named


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.arange(3), "Reshape your data"),
        (pd.Series([1, 2]), "Reshape your data"),
        ([[1, 2], [3]], "one length"),
        (np.ones((2, 2), dtype=complex), "Complex"),
        (scipy.sparse.eye(3), "Sparse"),
        (np.ones((3, 0)), "no columns"),
        (None, "NoneType"),
        ("no/such/file.csv", "no such file"),
        ("nowhere://a.parquet", "Cannot open"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        open_source(data)


def test_lazy_frames_are_read_by_range(tmp_path):
    import dask.dataframe

    pyarrow.dataset.write_dataset(pa.table(FRAME), tmp_path, format="parquet")
    dataset = pyarrow.dataset.dataset(tmp_path)
    partitioned = dask.dataframe.from_pandas(FRAME, npartitions=7)
    for data in (dataset, partitioned):
        assert values(open_source(data), 5, 41) == FRAME[5:41].to_dict("list")
    for data in (dataset.filter(pyarrow.dataset.field("n") >= 200), partitioned.query("n >= 200")):
        assert values(open_source(data)) == FRAME[40:].to_dict("list")


@pytest.fixture
def uneven_parts(tmp_path):
    FRAME[:20].astype({"n": "int8"}).to_parquet(tmp_path / "part-2.parquet", row_group_size=7)
    later = FRAME[20:45].astype({"k": pd.CategoricalDtype(list("cba"))})
    later[["k", "n", "x"]].to_parquet(tmp_path / "part-9.parquet", index=False)
    FRAME[45:].to_parquet(tmp_path / "part-10.parquet")
    pq.write_table(pa.table({"x": pa.nulls(0)}), tmp_path / "part-1.parquet")
    for name in ("_SUCCESS", ".part-2.parquet.crc", "README.md"):
        (tmp_path / name).write_text("done")
    return tmp_path


@pytest.mark.parametrize("pattern", ["", "part-*.parquet"])
def test_uneven_parquet_parts_are_one_table(uneven_parts, pattern, monkeypatch):
    monkeypatch.chdir(uneven_parts)
    recipe = pickle.dumps(open_source(pattern or "."))
    monkeypatch.chdir("/")
    source = pickle.loads(recipe)
    assert source.reachable() and source.boundaries() == [0, 7, 14, 20, 45]
    assert values(source) == FRAME.to_dict("list")
    assert values(source, 9, 47) == FRAME[9:47].to_dict("list")
    (uneven_parts / "part-9.parquet").unlink()
    assert not source.reachable()
    with pytest.raises(InputError, match="part-9"):
        values(source)


@pytest.mark.parametrize("odd", [FRAME.set_axis([*"xyz"], axis=1), FRAME.assign(n="text")])
def test_parts_of_different_tables_are_refused(uneven_parts, odd):
    odd.to_parquet(uneven_parts / "part-11.parquet")
    with pytest.raises(InputError, match=r"part-11.*'n'|'n'.*part-11"):
        open_source(uneven_parts)


def test_hive_partitions_become_columns(tmp_path):
    frame = FRAME.assign(k=["a b", "c/d", None] * 20, year=[2020, 2021] * 30)
    frame.to_parquet(tmp_path, partition_cols=["k", "year"])
    read = pd.DataFrame(values(open_source(tmp_path))).sort_values("x", ignore_index=True)
    pd.testing.assert_frame_equal(read, frame)


def test_a_url_is_read_through_fsspec():
    with fsspec.open("memory://tables/a.parquet", "wb") as file:
        FRAME.to_parquet(file)
    assert values(open_source("memory://tables")) == FRAME.to_dict("list")


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_a_file_keeps_categories_and_sets_its_index_aside(tmp_path, write):
    grade = pd.Categorical([30, 5, 20] * 20, ordered=True)
    frame = FRAME.assign(n=FRAME["n"] % 60, grade=grade).astype({"n": "category"})
    write(frame.set_index(pd.Index(np.arange(60) ** 2)), tmp_path / "no suffix")
    columns = infer_schema(open_source(tmp_path / "no suffix")).columns
    assert [c.kind for c in columns] == ["numeric", "nominal", "nominal", "ordinal", "ignored"]
    assert columns[3].levels == ("5", "20", "30") and columns[4].identifier


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "About"
    book.active["A1"] = "Customers of 2024"
    sheet = book.create_sheet("Data")
    sheet["B2"] = "Customers"
    sheet.append([])
    sheet.append([None, "spend", "since", "active", "zip"])
    for at in range(12):
        spend = {3: "n/a", 4: "4.125"}.get(at, at + 0.125)
        sheet.append([None, spend, datetime.date(2024, 1, at + 1), at % 2 == 0, "02134"])
    book.save(path := tmp_path / "book.xlsx")
    return book, path


def test_a_workbook_is_read_from_its_main_sheet(workbook):
    source = open_source(workbook[1])
    assert values(source) == {
        "spend": [None if at == 3 else at + 0.125 for at in range(12)],
        "since": [datetime.date(2024, 1, at + 1) for at in range(12)],
        "active": [True, False] * 6,
        "zip": ["02134"] * 12,
    }
    assert "--sheet" in source.notices[0]
    assert len(read_table(workbook[1], sheet="data", header=4)) == 12
    with pytest.raises(InputError, match="'About', 'Data'"):
        read_table(workbook[1], sheet="Sales")


@pytest.mark.parametrize(("cell", "message"), [("B9", "row 9: '4,x'"), ("XFD1000000", "limit")])
def test_a_stray_cell_in_a_workbook_is_refused(workbook, cell, message):
    book, path = workbook
    book["Data"][cell] = "4,x"
    book.save(path)
    with pytest.raises(InputError, match=message):
        open_source(path)


WRITERS = {
    "a.parquet": FRAME.to_parquet,
    "a.feather": FRAME.to_feather,
    "a.xlsx": FRAME.to_excel,
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(FRAME.to_csv().encode())),
    "a.csv": FRAME.to_csv,
    "a.model": lambda path: KPrototypes(2, random_state=0).fit(FRAME).save(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_damage_gives_a_clear_error_or_none(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    read = load if name == "a.model" else read_table
    rng = np.random.default_rng(0)
    for size in rng.integers(0, len(whole) - 8, 8) if name != "a.csv" else ():
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=name):
            read(path)
    for _ in range(80):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(0, len(whole), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(InputError):
            read(path)
