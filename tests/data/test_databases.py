"""A query gives the labels of the same rows in a file, and no password is kept."""

import os
import sqlite3
import sys
import traceback
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from mixscale import KAMILA, InputError, read_table
from mixscale.cli import app
from mixscale.data.readers import open_source, streams
from mixscale.data.source import ArrowSource, ReadOptions
from mixscale.runs.fit import run_fit
from mixscale.runs.table import TableRequest
from mixscale.runs.tracking import Run
from mixscale.store.location import Location
from mixscale.urls import redact, split_login

pytest.importorskip("adbc_driver_sqlite")

PASSWORD = "hun@ter/2 hunter"


def cells(url, query=None):
    source = open_source(url, ReadOptions(query=query))
    return next(source.read(0, source.n_rows, source.n_rows, source.schema.names)).to_pydict()


def labels(data, out, *options):
    arguments = ["fit", data, "-k", 3, "--no-track", "--out", out, *options]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "hunter" not in result.output
    return pd.read_parquet(out / "labels.parquet")["cluster"].to_numpy()


@pytest.fixture(scope="module")
def frame(planted):
    rows = planted(300)[0].round(4).assign(id=range(300))
    rows.loc[::17, "a"] = np.nan
    return rows


@pytest.fixture(scope="module")
def expected(frame, tmp_path_factory):
    frame[50:].to_parquet(path := tmp_path_factory.mktemp("file") / "t.parquet", index=False)
    return KAMILA(3, random_state=0, ignore=["id"]).fit_predict(path)


@pytest.fixture(params=["sqlite", "duckdb"])
def file(request, frame, tmp_path):
    path = tmp_path / f"my shop.{request.param}"
    if request.param == "sqlite":
        with closing(sqlite3.connect(path)) as connection:
            frame.to_sql("people", connection, index=False)
    else:
        with duckdb.connect(path) as connection:
            connection.from_df(frame).create("people")
    return path


def test_a_query_gives_the_labels_of_its_rows(file, expected, tmp_path):
    query = "SELECT * FROM people WHERE id >= 50 ORDER BY id; -- the newer ones"
    url = f"{file.suffix[1:]}:///{file}"
    assert np.array_equal(labels(url, tmp_path / "out", "--query", query), expected)
    assert cells(file, "SELECT id FROM people ORDER BY id DESC")["id"] == list(range(300))[::-1]
    assert len(cells(file)["id"]) == 300
    assert np.array_equal(
        KAMILA(3, random_state=0).fit_predict(read_table(url, query=query)), expected
    )


def test_nothing_is_changed_and_faults_are_named(file, monkeypatch):
    before = file.read_bytes()
    with pytest.raises(InputError, match=r"Cannot read .*my shop"):
        cells(file, "DELETE FROM people")
    with pytest.raises(InputError, match="nobody"):
        cells(file, "SELECT * FROM nobody")
    with pytest.raises(InputError, match="no such file"):
        cells(f"{file.suffix[1:]}:///{file}.absent")
    assert (file.read_bytes(), len(os.listdir(file.parent))) == (before, 1)
    monkeypatch.setitem(sys.modules, f"adbc_driver_{file.suffix[1:]}", None)
    with pytest.raises(InputError, match=r"mixscale\[databases\]"):
        cells(file)


def test_sqlite_columns_are_typed_by_all_their_rows(tmp_path):
    rows = [(None, 1, 1.23456789012, 2**62 + 1)] * 3000 + [("late", 2.5, "", 7)]
    with closing(sqlite3.connect(path := tmp_path / "t.db")) as connection, connection:
        connection.executescript('CREATE TABLE t(a, b, "c ""d", e); CREATE TABLE other(x)')
        connection.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows)
    found = list(zip(*cells(path, "SELECT * FROM t").values(), strict=True))
    assert found == [*rows[:-1], ("late", 2.5, None, 7)]
    with pytest.raises(InputError, match=r"'other', 't'.*--query"):
        cells(path)


def test_a_query_needs_a_database(frame, tmp_path):
    frame.to_csv(path := tmp_path / "t.csv")
    for data in (path, frame):
        with pytest.raises(InputError, match="--query"):
            cells(data, "SELECT 1")


@given(st.text("a1 :/@?#%&[", min_size=1, max_size=8), st.sampled_from(["", "?sslmode=require"]))
def test_any_password_is_found(password, settings):
    address = f"me:{password}@db.example:5432/shop{settings}"
    assert split_login(address) == (f"me:{password}", f"db.example:5432/shop{settings}")
    assert redact(f"postgresql://{address}") == "postgresql://db.example:5432/shop"


@pytest.fixture(scope="module")
def postgresql(frame, postgresql_server):
    """The `host:port/database` of a server that holds `people`."""
    assert postgresql_server.password == PASSWORD
    with postgresql_server.connect() as connection, connection.cursor() as cursor:
        cursor.adbc_ingest("people", frame)
        cursor.execute("ALTER TABLE people ALTER b TYPE numeric(9, 4)")
    return f"127.0.0.1:{postgresql_server.port}/postgres"


def test_postgresql_gives_the_labels_of_a_file(postgresql, expected, tmp_path):
    class Writer:
        numbers = iter([1])
        send = (sent := []).append

    url = f"postgresql://me:{PASSWORD}@{postgresql}"
    query = "SELECT * FROM people WHERE id >= 50 ORDER BY id"
    assert np.array_equal(labels(url, tmp_path / "out", "--query", query), expected)
    run_fit(KAMILA(3), TableRequest(url), Location(tmp_path / "again"), Run(Writer(), "fit"))
    kept = [path.read_text(errors="replace") for path in tmp_path.glob("*/*")]
    assert postgresql in str(Writer.sent)
    assert "hunter" not in str([Writer.sent, kept])


@pytest.mark.slow
def test_a_long_result_is_streamed_to_disk(postgresql):
    n_rows = 20_000_000
    query = f"SELECT n, n / 4.0::float8 AS x FROM (SELECT generate_series(1, {n_rows}::int8) n) t"
    before = pa.total_allocated_bytes()
    source = open_source(f"postgresql://me:{PASSWORD}@{postgresql}", ReadOptions(query=query))
    assert isinstance(source, ArrowSource)
    assert source.table.nbytes > streams.MEMORY_BYTES > 10 * (pa.total_allocated_bytes() - before)
    assert pc.sum(source.table["n"]).as_py() == n_rows * (n_rows + 1) // 2
    assert not source.table["n"].chunk(0).buffers()[1].is_mutable  # it maps the file


def test_postgresql_types_and_faults(postgresql):
    url = f"postgresql+psycopg://me:{PASSWORD}@{postgresql}"
    key = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    query = (
        f"SELECT '{key}'::uuid AS key, 9007199254740993::numeric AS long, 1.25 AS x, "
        "2.5::money AS x, 'db'::name AS word, '{}'::jsonb AS bag, '10.0.0.1'::inet AS host"
    )
    wanted = {"key": key, "long": 2**53 + 1, "x": 1.25, "x.1": 2.5, "word": "db", "bag": "{}"}
    assert cells(url, query) == {k: [v] for k, v in (wanted | {"host": "10.0.0.1/32"}).items()}
    faults = [
        (url, "DELETE FROM people RETURNING *", "Cannot read"),
        (url, "SELECT 1 / (id - 200) FROM people", "division by zero"),
        (f"postgresql://me:wrong hunter@{postgresql}", None, "authentication failed"),
        (f"postgresql://{postgresql}?user=me&password=hunter%zz", None, "percent-encoded"),
    ]
    for address, query, message in faults:
        with pytest.raises(InputError, match=message) as refusal:
            cells(address, query)
        assert "hunter" not in "".join(traceback.format_exception(refusal.value))
    assert len(cells(url)["id"]) == 300
