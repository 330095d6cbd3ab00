"""Reading from a bucket: fresh listings, few requests, and lakehouse tables."""

import boto3
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from s3fs import S3FileSystem

from mixscale import KAMILA, read_table
from mixscale.data.readers import open_source
from mixscale.data.readers.files import find_files


def put(key, table, **options):
    """Written by another client, of which fsspec knows nothing."""
    pq.write_table(table, sink := pa.BufferOutputStream(), **options)
    content = sink.getvalue().to_pybytes()
    boto3.Session().client("s3").put_object(Bucket="results", Key=key, Body=content)
    return len(content)


@pytest.fixture
def requests(monkeypatch):
    """The bytes that each request to the bucket fetches."""
    fetched, call = [], S3FileSystem._call_s3

    async def counted(system, method, *arguments, **options):
        fetched.append(0)
        answer = await call(system, method, *arguments, **options)
        fetched[-1] += answer["ContentLength"] if method == "get_object" else 0
        return answer

    monkeypatch.setattr(S3FileSystem, "_call_s3", counted)
    return fetched


def test_new_and_changed_files_are_seen(bucket):
    put("fresh/a.parquet", pa.table({"x": [0.5, 1.5]}))
    assert len(read_table(f"{bucket}/fresh")) == 2
    put("fresh/a.parquet", pa.table({"x": np.arange(50) / 3}))
    put("fresh/b.parquet", pa.table({"x": [0.5, 1.5, 2.5]}))
    assert len(read_table(f"{bucket}/fresh/b.parquet")) == 3
    assert len(read_table(f"{bucket}/fresh")) == 53


def test_a_glob_costs_no_request_for_each_file(bucket, requests):
    counts = []
    for numbers in (range(2), range(2, 12)):
        for number in numbers:
            put(f"many/{number}.parquet", pa.table({"x": [0.5]}))
        requests.clear()
        assert len(find_files(f"{bucket}/many/*.parquet").files) == numbers.stop
        counts.append(len(requests))
    assert 0 < counts[1] == counts[0]


def test_a_fit_fetches_the_table_about_once(bucket, requests, make_blobs, monkeypatch):
    monkeypatch.setattr("mixscale.data.readers.remote.disk_has_room", lambda n_bytes: True)
    rows = pa.table(make_blobs(20_000).frame)
    size = put("once.parquet", rows, row_group_size=7_000)
    model = KAMILA(4, random_state=0, n_init=1)
    assert np.array_equal(model.fit_predict(f"{bucket}/once.parquet"), model.fit_predict(rows))
    assert size <= sum(requests) <= 2.2 * size


def test_lakehouse_tables(bucket, tmp_path):
    deltalake = pytest.importorskip("deltalake")
    catalogs = pytest.importorskip("pyiceberg.catalog.sql")
    rows = pa.table({"n": range(20), "shop": ["a b", "c"] * 10})
    deltalake.write_deltalake(tmp_path / "delta", rows, partition_by=["shop"])
    deltalake.DeltaTable(tmp_path / "delta").delete("n < 5")
    catalog = catalogs.SqlCatalog("test", uri="sqlite:///:memory:", warehouse=tmp_path.as_uri())
    catalog.create_namespace("db")
    table = catalog.create_table("db.t", rows.schema, location=(tmp_path / "iceberg").as_uri())
    table.append(rows)
    table.delete("n < 5")
    for name in ("delta", "iceberg"):
        S3FileSystem().put(str(tmp_path / name), f"{bucket}/{name}", recursive=True)
        found = pa.concat_tables(open_source(f"{bucket}/{name}").scan(0, 15, ["n", "shop"]))
        assert found.sort_by("n").to_pylist() == rows[5:].to_pylist()
