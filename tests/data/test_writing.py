"""Labelled copies and shards."""

import csv
import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mixscale import InputError
from mixscale.data.export import check_exportable, write_labelled
from mixscale.data.infer.columns import infer_schema
from mixscale.data.readers import open_source
from mixscale.data.scan import threaded_scheduler
from mixscale.data.shard import write_shards

TABLE = pa.table(
    {
        "=name": ["=1+1", "<r>a</r>", "-5", "@cmd", None],
        "cluster": [0.1, -2.5, None, 1e-9, 3.0],
        "key": [2**60, 1, 2, 3, None],
        "day": [datetime.date(2024, 1, day) for day in range(1, 6)],
    }
)
LABELS = np.array([0, 1, 2, 1, 0], dtype=np.int32)
NAMES = ["=name", "cluster_input", "key", "day", "cluster"]


def test_parquet_keeps_every_value_and_type(tmp_path):
    pq.write_table(pa.concat_tables([TABLE] * 100), tmp_path / "in.parquet")
    write_labelled(
        open_source(tmp_path / "in.parquet"), np.tile(LABELS, 100), tmp_path / "a.parquet"
    )
    expected = pa.table([*TABLE.columns, LABELS], names=NAMES)
    assert pq.read_table(tmp_path / "a.parquet")[495:].equals(expected)


def test_csv_has_no_formula(tmp_path):
    write_labelled(open_source(TABLE), LABELS, tmp_path / "a.csv")
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "<r>a</r>", "-5", "'@cmd", ""]
    assert rows[1][1:] == ["0.1", str(2**60), "2024-01-01", "0"]


def test_xlsx_keeps_text_as_text(tmp_path):
    write_labelled(open_source(TABLE), LABELS, tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [cell.value for cell in sheet["A"]] == ["=name", *TABLE["=name"].to_pylist()]
    assert {cell.data_type for cell in sheet["A"][:5]} == {"s"}
    assert [c.value for c in sheet[2][1:]] == [0.1, str(2**60), datetime.datetime(2024, 1, 1), 0]


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (TABLE, "a.json", "use .parquet"),
        (pa.table({"x": pa.nulls(1_048_576)}), "a.xlsx", "1,048,575 rows"),
        (pa.table({"x": ["a" * 32_768]}), "a.xlsx", "32,767 characters"),
    ],
)
def test_refusals_come_before_any_work(table, name, message):
    with pytest.raises(InputError, match=message):
        check_exportable(open_source(table), name)


def test_shards_read_as_the_file_that_they_came_from(tmp_path):
    frame = pd.DataFrame({"x": np.arange(50) / 3, "k": ["a", "A", "b", None, "c"] * 10})
    frame.set_index(np.arange(50) ** 2).to_csv(tmp_path / "a.csv")
    (folder := tmp_path / "shards").mkdir()
    source = open_source(tmp_path / "a.csv")
    files = write_shards(source, folder, threaded_scheduler(2), 4)
    assert files == sorted(folder.iterdir()) and len(files) == 13
    assert pq.read_table(folder).equals(source.table)
    assert infer_schema(open_source(folder)).columns == infer_schema(source).columns
