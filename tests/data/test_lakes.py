"""Parquet as lakes hold it, and Delta and Iceberg tables at their current snapshot."""

import datetime
import json
import pickle
import shutil
import struct
import sys
import zlib

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixscale import KAMILA, InputError, read_table
from mixscale.data.export import write_labelled
from mixscale.data.readers import open_source, remote
from mixscale.engine import get_engine

ROWS = pa.table(
    {
        "n": range(40),
        "x": np.arange(40) / 4,
        "shop": ["a b/c%", "é", None, "d"] * 10,
        "home": [{"city": f"c{n % 3}", "at": {"lat": n / 2}} if n % 5 else None for n in range(40)],
    }
)
FLAT = ROWS.flatten().flatten()


def rows_of(data):
    """All rows by `n`, as a worker would read them, in ranges that cut through the files."""
    source = open_source(data)
    source = pickle.loads(pickle.dumps(source)) if source.portable else source
    ranges = [(at, min(at + 7, source.n_rows)) for at in range(0, source.n_rows, 7)]
    tables = [table for rows in ranges for table in source.scan(*rows, source.schema.names)]
    assert sum(map(len, tables)) == source.n_rows
    return sorted(pa.concat_tables(tables).to_pylist(), key=lambda row: row["n"])


def without(*deleted):
    return [row for row in FLAT.to_pylist() if row["n"] not in deleted]


def test_structs_are_flattened_by_every_route(tmp_path):
    pq.write_table(ROWS, path := tmp_path / "t.parquet")
    for data in (path, ROWS, pyarrow.dataset.dataset(path)):
        assert rows_of(data) == without()
    assert list(read_table(path, ignore=["home"])) == ["n", "x", "shop"]


def test_a_later_column_is_missing_in_earlier_files(tmp_path):
    early = ROWS[:15].drop_columns(["x", "home"])
    early = early.append_column("home", pa.array([{"city": "old"}] * 15))
    pq.write_table(early, tmp_path / "part-1.parquet")
    pq.write_table(ROWS[15:], tmp_path / "part-2.parquet")
    gaps = {"x": None, "home.at.lat": None, "home.city": "old"}
    assert rows_of(tmp_path) == [row | gaps if row["n"] < 15 else row for row in without()]
    source = open_source(tmp_path)
    assert source.notices == (
        "Some files lack 'x', 'home.at.lat', read as missing in 15 of 40 rows.",
    )
    assert next(source.read(0, 40, 40, ["x"]))["x"].null_count == 15


def test_two_tables_in_a_folder_are_not_one(tmp_path):
    pq.write_table(ROWS, tmp_path / "customers.parquet")
    pq.write_table(pa.table({"n": [1], "price": [2.0]}), tmp_path / "orders.parquet")
    with pytest.raises(InputError, match="not parts of one table"):
        open_source(tmp_path)


@pytest.mark.parametrize("store_schema", [False, True])
def test_sparks_timestamps_keep_their_years(tmp_path, store_schema):
    times = [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1, 0, 0, 0, 5), None]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": store_schema}
    pq.write_table(pa.table({"until": times}), path := tmp_path / "t.parquet", **options)
    write_labelled(open_source(path), np.zeros(3, int), tmp_path / "out.parquet")
    exported = pq.read_table(tmp_path / "out.parquet")["until"]
    assert (exported.to_pylist(), exported.type.unit) == (times, "us")


def test_a_shuffled_dask_frame_is_computed_once():
    import dask.dataframe

    calls = []

    def part(at):
        calls.append(at)
        return pd.DataFrame({"n": np.arange(at, 60, 6), "x": np.arange(at, 60, 6) / 2})

    frame = dask.dataframe.from_map(part, range(6), meta=part(0)[:0]).shuffle("n")
    calls.clear()
    assert rows_of(frame) == [{"n": n, "x": n / 2} for n in range(60)]
    assert sorted(calls) == list(range(6))


@given(st.lists(st.tuples(st.integers(0, 110), st.integers(0, 60)), max_size=12), st.booleans())
def test_remote_bytes_are_right_and_fetched_once(reads, has_room):
    content, fetched = bytes(range(100)), []

    class Store:
        def cat_file(self, path, start, end):
            fetched.extend(range(start, end))
            return content[start:end]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(remote, "_PAGE_BYTES", 8)
        patch.setattr(remote, "disk_has_room", lambda n_bytes: has_room)
        file = remote.RemoteFile(Store(), "file", 100, remote.PageCache())
        for start, n_bytes in reads:
            file.seek(start)
            assert file.read(n_bytes) == content[start : start + n_bytes]
    assert not has_room or len(fetched) == len(set(fetched))


def test_a_remote_folder_and_glob():
    with fsspec.open("memory://lake/year=2024/t.parquet", "wb") as file:
        pq.write_table(ROWS, file, row_group_size=9)
    for url in ("memory://lake", "memory://lake/*/*.parquet", "memory://lake/y*"):
        assert rows_of(url) == [row | {"year": 2024} for row in without()]


# Lakehouse tables


def write_delta(folder, rows, **options):
    deltalake = pytest.importorskip("deltalake")
    deltalake.write_deltalake(folder, rows, **options)
    return deltalake.DeltaTable(folder)


def commit(folder, *actions):
    version = len(list((folder / "_delta_log").glob("*.json")))
    (folder / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def logged(folder, kind):
    lines = (folder / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    return [action[kind] for action in map(json.loads, lines) if kind in action]


def write_iceberg(folder, rows, name="t"):
    catalog = pytest.importorskip("pyiceberg.catalog.sql").SqlCatalog(
        "test", uri="sqlite:///:memory:", warehouse=f"file://{folder.parent}"
    )
    catalog.create_namespace("db")
    table = catalog.create_table(f"db.{name}", rows.schema, location=f"file://{folder}")
    table.append(rows)
    return table


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_labels_are_those_of_the_current_rows(kind, planted, tmp_path):
    old, new = (pa.table(planted(300, seed)[0].assign(n=range(300))) for seed in (1, 2))
    if kind == "delta":
        write_delta(tmp_path / "t", old)
        write_delta(tmp_path / "t", new, mode="overwrite").delete("n < 50")
    else:
        table = write_iceberg(tmp_path / "t", old)
        table.overwrite(new)
        table.delete("n < 50")
    pq.write_table(new[50:], tmp_path / "current.parquet")
    model = KAMILA(3, random_state=0, ignore=["n"])
    expected = model.fit_predict(tmp_path / "current.parquet")
    assert np.array_equal(model.fit_predict(tmp_path / "t"), expected)
    assert f"The {kind.title()} table was read" in model.schema_.notices[0]


@pytest.mark.parametrize("mapping", ["none", "name", "id"])
def test_delta_partitions_and_mapped_columns(mapping, tmp_path):
    days = pa.array([datetime.date(2024, 1, 1 + n % 2) for n in range(40)])
    options = {"configuration": {"delta.columnMapping.mode": mapping}}
    write_delta(tmp_path, ROWS.append_column("day", days), partition_by=["shop", "day"], **options)
    expected = FLAT.append_column("day", days)
    assert rows_of(tmp_path) == expected.to_pylist()
    if mapping != "none":  # two columns swap their names, and no file changes
        (metadata,) = logged(tmp_path, "metaData")
        swapped = metadata["schemaString"].replace('"city"', '"@"').replace('"at"', '"city"')
        commit(tmp_path, {"metaData": metadata | {"schemaString": swapped.replace('"@"', '"at"')}})
        names = {"home.city": "home.at", "home.at.lat": "home.city.lat"}
        assert rows_of(tmp_path) == expected.rename_columns(names).to_pylist()


def test_delta_deletion_vectors_are_applied(tmp_path):
    WriterProperties = pytest.importorskip("deltalake").WriterProperties
    BitMap = pytest.importorskip("pyroaring").BitMap

    folder = tmp_path / "my table"
    options = {"configuration": {"delta.enableDeletionVectors": "true"}, "partition_by": ["shop"]}
    write_delta(folder, ROWS, writer_properties=WriterProperties(max_row_group_size=3), **options)
    # As the protocol lays it out: a magic number, then one 32-bit bitmap under the key 0.
    bitmap = struct.pack("<iqi", 1681511377, 1, 0) + BitMap([0, 3, 4, 5, 8]).serialize()
    stored = struct.pack(">bi", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    (path := tmp_path / "vector.bin").write_bytes(stored)
    vector = {"storageType": "p", "pathOrInlineDv": path.as_uri(), "offset": 1}
    vector |= {"sizeInBytes": len(bitmap), "cardinality": 5}
    (add,) = [a for a in logged(folder, "add") if a["partitionValues"]["shop"] == "a b/c%"]
    removal = {"path": add["path"], "dataChange": True, "deletionTimestamp": 1}
    commit(folder, {"remove": removal}, {"add": add | {"deletionVector": vector}})
    assert rows_of(folder) == without(0, 12, 16, 20, 32)


@pytest.mark.ray
def test_workers_read_lakehouse_tables_themselves(ray_cluster, planted, tmp_path):
    rows = pa.table(planted(3000)[0])
    write_delta(tmp_path / "delta", rows, configuration={"delta.columnMapping.mode": "name"})
    write_iceberg(tmp_path / "iceberg", rows)
    expected = KAMILA(3, random_state=0).fit_predict(rows)
    for folder in (tmp_path / "delta", tmp_path / "iceberg"):
        assert get_engine("ray").workers_reach(open_source(folder))
        assert np.array_equal(KAMILA(3, random_state=0, engine="ray").fit_predict(folder), expected)


def test_an_unknown_delta_feature_is_named(tmp_path):
    write_delta(tmp_path, ROWS)
    features = {"readerFeatures": ["variantType"], "writerFeatures": ["variantType"]}
    commit(tmp_path, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    with pytest.raises(InputError, match=r"(?i)Delta table.*variantType"):
        open_source(tmp_path)


def test_iceberg_columns_go_by_id_and_a_copy_reads_its_own_files(tmp_path):
    from pyiceberg.types import DoubleType

    table = write_iceberg(tmp_path / "t", ROWS)
    with table.update_schema() as update:
        update.rename_column("shop", "store").delete_column("x")
    with table.update_schema() as update:
        update.add_column("x", DoubleType())
    shutil.move(tmp_path / "t", tmp_path / "moved")
    expected = FLAT.rename_columns({"shop": "store"}).to_pylist()
    assert rows_of(tmp_path / "moved") == [row | {"x": None} for row in expected]


def add_delete_file(table, path, content, file_format="PARQUET"):
    """pyiceberg writes no delete files, so one is committed as a data file would be."""
    from pyiceberg import manifest

    file = manifest.DataFile.from_args(
        content=manifest.DataFileContent[content],
        file_path=str(path),
        file_format=manifest.FileFormat[file_format],
        partition=manifest.Record(),
        record_count=3,
        file_size_in_bytes=path.stat().st_size,
    )
    with table.transaction() as change, change.update_snapshot().fast_append() as append:
        append.append_data_file(file)


def test_iceberg_delete_files_are_applied_or_named(tmp_path):
    table = write_iceberg(tmp_path / "t", ROWS)
    (task,) = table.scan().plan_files()
    deletes = pa.table({"file_path": [task.file.file_path] * 3, "pos": [0, 7, 39]})
    pq.write_table(deletes, path := tmp_path / "t" / "deletes.parquet")
    add_delete_file(table, path, "POSITION_DELETES")
    assert rows_of(tmp_path / "t") == without(0, 7, 39)
    add_delete_file(table, shutil.copy(path, tmp_path / "v.puffin"), "POSITION_DELETES", "PUFFIN")
    with pytest.raises(InputError, match="Iceberg table: its deletion vectors"):
        open_source(tmp_path / "t")
    add_delete_file(table, shutil.copy(path, tmp_path / "e.parquet"), "EQUALITY_DELETES")
    with pytest.raises(InputError, match="Iceberg table with equality delete files"):
        open_source(tmp_path / "t")


def test_two_iceberg_histories_need_the_metadata_file(tmp_path):
    write_iceberg(tmp_path / "t", ROWS).append(ROWS)
    table = write_iceberg(tmp_path / "t", ROWS[:9])
    with pytest.raises(InputError, match="which metadata is current"):
        open_source(tmp_path / "t")
    assert rows_of(table.metadata_location) == without()[:9]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("_delta_log/0.json", r"a Delta table.*mixscale\[delta\]"),
        ("metadata/v1.metadata.json", r"an Iceberg table.*mixscale\[iceberg\]"),
        (".hoodie/hoodie.properties", "a Hudi table"),
    ],
)
def test_a_lakehouse_is_never_read_as_plain_files(log, message, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    monkeypatch.setitem(sys.modules, "pyiceberg.io.pyarrow", None)
    for path in (tmp_path / "t" / log, data := tmp_path / "t/data/year=1/p.parquet"):
        path.parent.mkdir(parents=True)
        pq.write_table(ROWS, path)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t")
    for part in (tmp_path, data.parent, tmp_path / "t/*/*/*.parquet", tmp_path / "*/data"):
        with pytest.raises(InputError, match=message.partition(".")[0] + ".*own folder"):
            read_table(part)
