"""One row for each key: its features against pandas and exact sums, and their invariants."""

import json
import math
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

import mixscale
from mixscale import KAMILA, InputError, MixscaleWarning
from mixscale.cli import app
from mixscale.data.column import Column
from mixscale.data.per import totals
from mixscale.data.scan import threaded_scheduler
from mixscale.data.schema import Overrides
from mixscale.data.source import ArrowSource, ReadOptions
from mixscale.engine.table import open_like, open_table

N_KEYS = 240
LAST_DAY = pd.Timestamp("2024-06-30")


@pytest.fixture(scope="module")
def purchases():
    """Regulars, big spenders and lapsed customers, by `kind`."""
    rng = np.random.default_rng(0)
    kinds = np.arange(N_KEYS) % 3
    who = rng.permutation(
        np.repeat(np.arange(N_KEYS), 3 + rng.poisson(np.array([20, 3, 3])[kinds]))
    )
    kind, n_rows = kinds[who], len(who)
    ago = rng.integers(60, size=n_rows) + 200 * (kind == 2)
    is_online = rng.random(n_rows) < np.array([0.1, 0.9, 0.5])[kind]
    rows = {
        "customer_id": 1000 + who,
        "day": (LAST_DAY - pd.to_timedelta(ago, "D")).strftime("%Y-%m-%d"),
        "amount": rng.normal(np.array([20, 90, 25])[kind], 4).round(2),
        "unit_price": rng.uniform(1, 9, n_rows).round(2),
        "channel": np.where(is_online, "web", "shop"),
        "age": rng.integers(18, 80, N_KEYS)[who],
        "region": rng.choice(["north", "south", "west"], N_KEYS)[who],
        "kind": kind,
    }
    frame = pd.DataFrame(rows)
    frame.loc[::50, "amount"] = np.nan
    return frame


@pytest.fixture(scope="module")
def model(purchases):
    return KAMILA(3, random_state=0, per="customer_id", ignore=["kind"]).fit(purchases)


def frame_of(table):
    return pa.concat_tables(
        table.source.scan(0, table.source.n_rows, table.source.schema.names)
    ).to_pandas()


def features(data, engine="local", as_of=None, **overrides):
    overrides = Overrides(per="customer_id", **{"ignore": ("kind",)} | overrides)
    return frame_of(open_table(data, overrides, engine, reading=ReadOptions(as_of=as_of)))


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_features_are_those_of_pandas(purchases):
    ago = (LAST_DAY - pd.to_datetime(purchases["day"])).dt.days
    groups = purchases.assign(ago=ago, web=purchases["channel"] == "web").groupby("customer_id")
    expected = groups.agg(
        n_rows=("day", "size"),
        days_since_last=("ago", "min"),
        days_since_first=("ago", "max"),
        amount_total=("amount", "sum"),
        amount_mean=("amount", "mean"),
        unit_price_mean=("unit_price", "mean"),
        channel_web_share=("web", "mean"),
        age=("age", "first"),
        region=("region", "first"),
    )
    found = features(purchases).astype({"region": str})
    pd.testing.assert_frame_equal(found, expected.reset_index(), check_dtype=False, rtol=1e-12)


@given(st.lists(st.tuples(st.integers(0, 3), st.floats(-1e30, 1e30)), min_size=1), st.randoms())
def test_sums_are_exact_in_any_order(pairs, random):
    def summed(pairs):
        source = ArrowSource(pa.table(list(zip(*pairs, strict=True)), ["key", "x"]))
        column = Column("x", "numeric", "")
        return totals.total_by_key(source, "key", [column], {}, threaded_scheduler(1)).sum_of("x")

    pairs = [*pairs, (0, 1e20), (0, 0.1), (0, -1e20)]
    exact = [math.fsum(x for k, x in pairs if k == key) for key in sorted(dict(pairs))]
    found = summed(pairs)
    np.testing.assert_allclose(found, exact, rtol=1e-12)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(totals, "_PIECE_ROWS", 2)
        assert summed(random.sample(pairs, len(pairs))).tobytes() == found.tobytes()


@pytest.mark.parametrize("engine", ["local", pytest.param("ray", marks=pytest.mark.ray)])
def test_any_layout_gives_the_same_bits(engine, purchases, model, tmp_path, monkeypatch, request):
    if engine == "ray":
        request.getfixturevalue("ray_cluster")
    expected = features(purchases)
    monkeypatch.setattr(totals, "_PIECE_ROWS", 200)
    purchases.sort_values("day").to_csv(tmp_path / "by_day.csv", index=False)
    purchases.to_parquet(tmp_path / "hive", partition_cols=["kind"], row_group_size=300)
    for layout in ("by_day.csv", "hive"):
        found = features(tmp_path / layout, engine)
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_categorical=False)
    again = KAMILA(3, random_state=0, per="customer_id", ignore=["kind"], engine=engine)
    assert np.array_equal(again.fit_predict(tmp_path / "hive"), model.labels_)
    assert np.array_equal(again.predict(tmp_path / "hive"), model.labels_)


def test_labels_are_one_for_each_key(purchases, model, tmp_path):
    assert np.array_equal(model.keys_, 1000 + np.arange(N_KEYS))
    assert adjusted_rand_score(np.arange(N_KEYS) % 3, model.labels_) > 0.95
    model.save(tmp_path / "model")
    loaded = mixscale.load(tmp_path / "model")
    assert np.array_equal(loaded.predict(purchases[::-1]), model.labels_)
    assert np.array_equal(loaded.predict(features(purchases)), model.labels_)
    with pytest.raises(InputError, match=r"one row per 'customer_id'.*lacks: 'day'"):
        loaded.predict(purchases.drop(columns="day"))


def test_days_are_counted_from_the_later_of_the_fit_and_the_new_rows(purchases, model):
    def derived(rows, as_of=None):
        table = open_like(rows, model.schema_, "KAMILA", reading=ReadOptions(as_of=as_of))
        return frame_of(table)["days_since_last"].to_numpy()

    fitted = features(purchases)["days_since_last"].to_numpy()
    lapsed = purchases[purchases["customer_id"] == 1002]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert derived(lapsed) == fitted[2] >= 200
        assert derived(lapsed, "2024-07-10") == fitted[2] + 10
    later = purchases.assign(day=pd.to_datetime(purchases["day"]) + pd.Timedelta(days=31))
    with pytest.warns(MixscaleWarning, match="from 2024-07-31.*in the fit, from 2024-06-30"):
        assert np.array_equal(derived(later), fitted)
    with pytest.raises(InputError, match="goes on to 2024-07-31"):
        derived(later, "2024-07-01")
    with pytest.raises(InputError, match="applies only"):
        features(purchases.drop(columns="day"), as_of="2024-07-01")


def test_dates_that_fit_two_spellings_are_named(purchases):
    days = np.resize(["01/02/2024", "03/04/2024", "05/04/2024"], len(purchases))
    schema = open_table(purchases.assign(day=days), Overrides(per="customer_id")).schema
    assert any("'day' fit both d/m/y and m/d/y" in caution for caution in schema.cautions)


def test_a_wild_purchase_still_counts(purchases):
    rows = purchases.copy()
    rows.loc[1, "amount"] = 1e7
    table = open_table(rows, Overrides(per="customer_id"))
    assert frame_of(table)["amount_total"].sum() == pytest.approx(rows["amount"].sum())
    assert not any("In 'amount'," in notice for notice in table.schema.notices)


def test_changes_in_new_rows_are_named(purchases, model):
    rows = purchases.copy()
    rows.loc[:3, ["channel", "region"]] = "phone", "west"
    with pytest.warns(MixscaleWarning, match="'channel' that the fit never saw.*of 'region'"):
        model.predict(rows)


def test_missing_and_placeholder_keys_are_named(purchases):
    keys = purchases["customer_id"].astype(float)
    keys[:7], keys[7:507] = np.nan, 0
    schema = open_table(purchases.assign(customer_id=keys), Overrides(per="customer_id")).schema
    assert "7 rows have no 'customer_id', and were left out." in schema.cautions
    assert any("--na customer_id=0" in caution for caution in schema.cautions)
    with pytest.raises(InputError, match="too long for floating point"):
        features(purchases.assign(customer_id=keys + 2.0**53))


def test_overrides_name_columns_or_features(purchases):
    rows = purchases.assign(hour=np.resize([23.0, 1.0], len(purchases)), n_rows=purchases["age"])
    roles = {"ignore": ("channel", "amount_mean"), "log": ("amount",), "cyclic": {"hour": 24.0}}
    table = open_table(rows, Overrides(per="customer_id", describe=("day",), **roles))
    columns = {column.name: column for column in table.schema.columns}
    assert not any(name.startswith("channel") for name in columns)
    assert columns["amount_mean"].kind == "ignored"
    assert columns["amount_total"].is_logged
    assert columns["hour_mean"].kind == "cyclic"
    assert [c.name for c in table.schema.described] == ["days_since_last", "days_since_first"]
    found = frame_of(table)
    assert (abs(found["hour_mean"] - 12) > 10.99).all()
    assert (found["n_rows_"].sum(), found["n_rows"].tolist()) == (len(rows), found["age"].tolist())
    with pytest.raises(InputError, match="'amount' must be the same in all rows"):
        KAMILA(3, per="customer_id").fit(purchases.fillna(1), sample_weight="amount")


@pytest.mark.parametrize("seed", range(3))
def test_a_share_that_varies_by_chance_is_only_described(seed, purchases):
    rows = purchases.assign(till=np.random.default_rng(seed).choice([*"aab"], len(purchases)))
    schema = open_table(rows, Overrides(per="customer_id")).schema
    assert [column.name for column in schema.described] == ["till_b_share"]
    asked = Overrides(per="customer_id", numeric=("till_b_share",))
    assert not open_table(rows, asked).schema.described


def test_coffee_receipts_give_customers(shared_data):
    table = open_table(
        shared_data / "unlabelled/coffee_receipts.csv.gz", Overrides(per="customer_id")
    )
    used = {column.name for column in table.schema.inputs}
    assert table.schema.n_rows == 2248
    assert {"n_rows", "days_since_last", "line_item_amount_total"} <= used
    assert not any(name.startswith(("line_item_id", "order", "staff_id")) for name in used)


def test_the_commands_carry_the_key(purchases, model, tmp_path):
    purchases.to_csv(path := tmp_path / "purchases.csv", index=False)
    assert "'customer_id' has 240 values" in run("inspect", path)
    per = ["--per", "customer_id"]
    assert "the sum of amount over its rows" in run("inspect", path, *per)
    options = ["-k", 3, "--truth", "kind", "--export", "csv", "--no-track"]
    run("fit", path, *per, *options, "--out", out := tmp_path / "out")
    assert json.loads((out / "summary.json").read_text())["scores"]["ari"] > 0.95
    run("predict", out, path, "--out", tmp_path / "new.parquet")
    run("predict", out, path, "--with-input", "--out", tmp_path / "new.csv")
    for file in (out / "labels.parquet", tmp_path / "new.parquet"):
        labels = pd.read_parquet(file)
        assert np.array_equal(labels["customer_id"], model.keys_)
        assert np.array_equal(labels["cluster"], model.labels_)
    assert (tmp_path / "new.csv").read_text() == (out / "clustered.csv").read_text()
    run("shard", path, *per, "--out", tmp_path / "keys")
    assert np.array_equal(model.predict(tmp_path / "keys"), model.labels_)


def test_a_frame_from_read_table_remembers_how_it_was_grouped(purchases, model, tmp_path):
    frame = mixscale.read_table(
        purchases, per="customer_id", ignore=["kind"], as_of=LAST_DAY.date()
    )
    assert np.array_equal(frame.index, model.keys_)
    frame.attrs = json.loads(json.dumps(frame.attrs))  # as pandas stores them
    assert np.array_equal(KAMILA(3, random_state=0).fit(frame).predict(purchases), model.labels_)


def test_compare_groups_once(purchases):
    methods = ["kamila", mixscale.KPrototypes()]
    found = mixscale.compare(
        purchases, [3], methods=methods, truth="kind", per="customer_id", ignore="channel"
    )
    assert len(found.model.labels_) == N_KEYS


@pytest.mark.parametrize(
    ("columns", "cautioned", "noticed"),
    [
        ({"CustomerID": 100, "order_id": 600}, "CustomerID", None),
        ({"patient": 40}, "patient", None),
        ({"product_id": 150, "user_id": 200}, "user_id", None),
        ({"invoice_id": 150}, None, "invoice_id"),
        ({"store_id": 150, "customer_id": 600}, None, None),
        ({"customer_id": 590}, None, None),
        ({"customer_age": 50}, None, None),
    ],
)
def test_a_repeated_key_is_named(columns, cautioned, noticed, planted):
    keys = {name: 5000 + np.arange(600) % n_keys for name, n_keys in columns.items()}
    schema = open_table(planted(600)[0].assign(**keys), Overrides()).schema
    named = [text.rpartition("--per ")[2] for text in schema.notices if "--per" in text]
    assert named == [f"{name}." for name in (cautioned, noticed) if name]
    assert any("--per" in text for text in schema.cautions) == bool(cautioned)
