"""A model's SQL, and its rules' SQL, against `predict`: in DuckDB, SQLite and PostgreSQL."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlglot

from mixscale import KAMILA, PAM, PGMM, AutoCluster, KPrototypes
from mixscale.data.blocks import Block
from mixscale.errors import InputError
from mixscale.methods.auto.columns import Columns
from mixscale.sql.encoding import Rows
from mixscale.sql.query import UNTESTED
from mixscale.sql.select import _taking_part

pytestmark = pytest.mark.filterwarnings("ignore::mixscale.errors.MixscaleWarning")

TABLE = 'my "table"; --'
SPEND, KIND = 'spend "net"; --', "kind's\\"
KINDS = ["it's", 'a "b"; c', "back\\", "ünï -- %"]


def customers(seed, n_rows=450):
    """Three overlapping groups, so that many rows lie near a border."""
    rng = np.random.default_rng(seed)
    group = rng.integers(3, size=n_rows)
    common = rng.normal(size=(n_rows, 1))
    values = 2.2 * np.eye(3)[group] + rng.normal(size=(n_rows, 3)) * 0.7 + common * [1, 0.8, -0.6]
    options = np.array(["tea", "ice cream", "jam"])
    frame = pd.DataFrame(values[:, :2], columns=["x", "select"])
    frame[SPEND] = np.exp(1.5 * values[:, 2]) * (rng.random(n_rows) < 0.5 + 0.2 * group)
    frame["hour"] = (8 * group + rng.normal(0, 4, n_rows)) % 24
    frame[KIND] = np.array(KINDS)[(group + rng.integers(2, size=n_rows)) % 4]
    frame["size"] = np.array(["low", "medium", "high"])[(group + (rng.random(n_rows) < 0.4)) % 3]
    frame["code"] = (group + (rng.random(n_rows) < 0.5)) * 10.0
    frame["member"] = rng.random(n_rows) < 0.3 + 0.2 * group
    frame["likes"] = ["; ".join(options[rng.random(3) < 0.3 + 0.5 * np.eye(3)[g]]) for g in group]
    return frame


@pytest.fixture(scope="module")
def new_rows():
    """With gaps, unseen and misspelled levels, wild values, a repeated row and an empty one."""
    frame = customers(1)
    frame.loc[:30, KIND] = frame.loc[:30, KIND].str.replace("it's", " IT'S ")
    frame.loc[31:50, KIND] = "unseen"
    frame.loc[40:60, "x"] = 1e7
    frame.loc[55:65, ["select", SPEND]] = 1e12
    gaps = np.random.default_rng(2).random(frame.shape) < 0.2
    gaps[-1], gaps[:, frame.columns == "member"] = True, False
    frame = frame.mask(gaps)
    return pd.concat([frame, frame[:2]], ignore_index=True).reset_index(names="id")


@pytest.fixture(scope="module")
def models():
    frame = customers(0)
    options = {"random_state": 0, "cyclic": {"hour": 24}, "categorical": ["code"]}
    auto = AutoCluster(3, **options).fit(frame)
    found = {
        "auto": auto,
        "auto, finer": auto.at(max(auto.alternatives_)),
        "edited": KPrototypes(4, log=[SPEND], **options).fit(frame).merge([0, 2]),
        "kamila": KAMILA(3, scaling="auto", **options).fit(frame),
        "elliptical": KAMILA(3, covariance="elliptical", **options).fit(frame),
        "full": PGMM(3, n_init=2, **options).fit(frame),
        "shared": PGMM(3, covariance="shared", n_init=2, **options).fit(frame),
        "conditioned": PGMM(3, covariance="diag", condition_on=["x", KIND], **options).fit(frame),
    }
    found["edited"] = found["edited"].rename({0: "O'Neil; --"})
    found["rules"] = found["kamila"].rules(max_columns=9, max_rules=30)
    found["rules of levels"] = found["full"].rules(columns=[KIND, "size", "code", "likes", "hour"])
    return found


@pytest.fixture(scope="module", params=["duckdb", "sqlite", "postgres"])
def database(request):
    """The dialect, and a function that loads a frame as a table and runs a query."""
    if request.param == "duckdb":
        connection = duckdb.connect()
    elif request.param == "sqlite":
        connection = sqlite3.connect(":memory:")
    else:
        connection = request.getfixturevalue("postgresql_server").connect()

    def run(query, frame):
        if request.param == "duckdb":
            connection.register(TABLE, frame)
            return connection.sql(query).df()
        if request.param == "sqlite":
            frame.to_sql(TABLE, connection, if_exists="replace", index=False)
            return pd.read_sql(query, connection)
        with connection.cursor() as cursor:
            table = pa.Table.from_pandas(frame, preserve_index=False)
            cursor.adbc_ingest(TABLE, table, mode="replace")
            cursor.execute(query)
            return cursor.fetch_df()

    with closing(connection):
        yield request.param, run


def test_sql_gives_the_labels_of_predict(models, new_rows, database):
    dialect, run = database
    for name, model in models.items():
        found = run(model.to_sql(TABLE, dialect), new_rows).sort_values("id")
        added = ["cluster", "cluster_name"][: 1 + (name == "edited")]
        assert list(found) == [*new_rows, *added]
        assert found["cluster"].tolist() == model.predict(new_rows).tolist(), name
        if name == "edited":
            assert found["cluster_name"].tolist() == model.predict(new_rows, names=True).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["horse_colic", "automobile", "credit_card", "hcv"])
def test_real_tables_under_awkward_names(database, shared_data, name):
    dialect, run = database
    frame = pd.read_csv(shared_data / "labelled" / f"{name}.csv.gz").add_suffix('"; --')
    for column in frame.select_dtypes(exclude="number"):
        frame[column] = frame[column].map("{}'; --".format, na_action="ignore")
    model = AutoCluster(random_state=0).fit(frame)
    found = run(model.to_sql(TABLE, dialect), frame.reset_index(names="id")).sort_values("id")
    assert found["cluster"].tolist() == model.predict(frame).tolist()


def test_spikes_pooled_levels_and_gap_flags_are_those_of_the_model():
    numeric = np.array([[0.1, 1.5], [np.nan, 2.5], [0.3, np.nan]], np.float32)
    codes = np.array([[0], [3], [-1]], np.int16)
    spike, gapped, last = np.float32([0.1]), np.array([0, 2]), np.int16([2])
    columns = Columns(np.array([1, 0]), np.arange(4), np.array([0]), spike, gapped, last)
    expected = columns.of(Block(numeric, codes))
    cells = pd.DataFrame({"a": [0.1, None, 0.3], "b": [1.5, 2.5, None], "c": [0, 3, None]})
    rows = _taking_part(Rows("cells", ["a", "b"], ["c"]), columns)
    query = f"SELECT {', '.join(rows.numeric + rows.codes)} FROM cells"
    found = np.array(duckdb.connect().register("cells", cells).sql(query).fetchall(), float)
    np.testing.assert_allclose(found[:, :2], expected.numeric, rtol=1e-6)
    assert np.nan_to_num(found[:, 2:], nan=-1).tolist() == expected.codes.tolist()


def test_purchases_become_one_labelled_row_for_each_key(database):
    dialect, run = database
    rng = np.random.default_rng(0)
    key = rng.integers(150, size=900)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(300, size=900), "D")
    frame = pd.DataFrame({"customer_id": key, "date": days, "amount": rng.lognormal(key % 3)})
    frame["channel"] = np.where(rng.random(900) < 0.2 + 0.3 * (key % 3), "web", "shop")
    frame["region"] = np.array(["north", "south"])[key % 2]
    model = KAMILA(3, per="customer_id", random_state=0).fit(frame)
    later = frame.assign(date=days + pd.Timedelta(days=40), amount=frame["amount"].mask(key < 9))
    for scorer in (model, model.rules()):
        found = run(scorer.to_sql(TABLE, dialect), later).sort_values("customer_id")
        assert found["cluster"].tolist() == scorer.predict(later).tolist()


def test_text_among_numbers_is_an_error_and_not_zero(database):
    dialect, run = database
    model = KPrototypes(2, random_state=0).fit(pd.DataFrame({"x": [1.5, 2.5, 8.5, 9.5]}))
    query = model.to_sql(TABLE, dialect)
    found = run(query, pd.DataFrame({"id": [0, 1, 2], "x": ["9.1", "n/a", "1"]})).sort_values("id")
    assert found["cluster"].tolist() == model.predict(pd.DataFrame({"x": [9.1, None, 1]})).tolist()
    with pytest.raises(Exception, match=r"(?i)convert|invalid input|malformed"):
        run(query, pd.DataFrame({"x": ["$1,200"]}))


def test_a_column_named_cluster_makes_way():
    frame = pd.DataFrame({"cluster": [1.5, 2.5, 8.5, 9.5]})
    model = KPrototypes(2, random_state=0).fit(frame)
    found = duckdb.sql(model.to_sql("frame")).df()
    assert found.to_dict("list") == {
        "cluster_input": [*frame["cluster"]],
        "cluster": [*model.labels_],
    }


@pytest.mark.parametrize("dialect", UNTESTED)
def test_other_dialects_keep_text_as_text_and_say_that_they_were_not_run(models, dialect):
    query = models["edited"].to_sql(TABLE, dialect)
    assert "Not run" in query.partition("\n")[0]
    (tree,) = sqlglot.parse(query, read=dialect)
    assert {*KINDS, "O'Neil; --"} <= {node.this for node in tree.find_all(sqlglot.exp.Literal)}


def test_refusals_name_their_cause(models):
    frame = pd.DataFrame({"x": [1.5, 2.5, 8.5, 9.5], "wait": pd.to_timedelta([1, 2, 8, 9], "m")})
    with pytest.raises(InputError, match="PAM cannot be written"):
        PAM(2).fit(frame).to_sql("t")
    with pytest.raises(InputError, match="'wait' holds durations"):
        KPrototypes(2, numeric=["wait"]).fit(frame).to_sql("t")
    with pytest.raises(InputError, match="not 'access'"):
        models["kamila"].to_sql("t", "access")
    with pytest.raises(InputError, match="takes a name"):
        models["kamila"].to_sql("a..b")
