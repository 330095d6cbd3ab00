"""Rows that are totals of other rows."""

import numpy as np
import pandas as pd
import pytest

from mixscale import KAMILA, MixscaleWarning
from mixscale.data.schema import Overrides
from mixscale.engine.table import open_table

AMOUNTS = ["people", "output", "exports"]


def lands(seed, n_rows=80, spread=1.2):
    rng = np.random.default_rng(seed)
    logs = spread * (rng.normal(size=(n_rows, 1)) + 0.5 * rng.normal(size=(n_rows, 3)))
    frame = pd.DataFrame(np.exp(logs + 11).round(), columns=AMOUNTS)
    frame["rate"] = rng.uniform(1, 9, n_rows).round(1)
    frame["area"] = [f"Area {at * 4 // n_rows}" for at in range(n_rows)]
    return frame.assign(name=[f"Land {at}" for at in range(n_rows)])


def total(rows, name, area):
    sums = {**rows[AMOUNTS].sum(), "rate": rows["rate"].mean(), "area": area}
    return pd.DataFrame([sums]).assign(name=f"Sum {name}" if name != "World" else name)


def with_totals(frame, design):
    parts = dict(list(frame.groupby("area")))
    subtotals = [total(rows, area, area) for area, rows in parts.items()]
    grand = total(frame, "all", None)
    if design == "below each group":
        parts = {at: frame[at : at + 4] for at in range(0, len(frame), 4)}
        subtotals = [total(rows, at, None) for at, rows in parts.items()]
        rows = [each for pair in zip(parts.values(), subtotals, strict=True) for each in pair]
        return pd.concat([*rows, grand]).drop(columns="area")
    if design == "overlapping":
        more = [total(frame.sample(40, random_state=at), at, None) for at in range(6)]
        return pd.concat([frame, *(rows.assign(area=None) for rows in subtotals), *more])
    if design == "published":  # the total counts members that the table lacks
        more = [total(frame.sample(40, random_state=at), at, None) for at in range(6)]
        world = total(frame, "World", None).assign(**(1.003 * grand[AMOUNTS]).round())
        return pd.concat([frame, *more, world]).drop(columns="area")
    if design == "world last":
        mixed = pd.concat([frame, *subtotals]).sample(frac=1, random_state=0)
        return pd.concat([mixed, total(frame, "World", None)]).drop(columns="area")
    added = {"grand": [grand], "by level": subtotals, "unmarked": [*subtotals, grand]}[design]
    table = pd.concat([frame, *added]).sample(frac=1, random_state=0)
    return table.drop(columns="area") if design == "unmarked" else table


def schema_of(table, **options):
    return open_table(table, Overrides(leaves_out_totals=True), **options).schema


@pytest.mark.parametrize(
    "design",
    ["grand", "below each group", "by level", "unmarked", "overlapping", "published", "world last"],
)
def test_totals_are_found_and_the_rest_is_read_as_without_them(design):
    for seed in range(4):
        table = with_totals(
            lands(seed, spread=0.3 if design == "world last" else 1.2), design
        ).reset_index(drop=True)
        is_total = ~table["name"].str.startswith("Land")
        schema = schema_of(table)
        assert schema.total_rows == tuple(np.flatnonzero(is_total))
        assert schema.columns == schema_of(table[~is_total].reset_index(drop=True)).columns
        assert repr(table["name"][is_total].iloc[-1]) in schema.cautions[0]


@pytest.mark.parametrize("n_rows", [12, 40, 300, 3000])
def test_large_rows_are_no_totals(n_rows):
    for seed in range(12):
        frame = lands(seed, n_rows, spread=1 + seed / 6)
        frame[AMOUNTS] = (frame[AMOUNTS] / 10 ** (seed % 4)).round()
        frame["with_tax"] = frame["output"] * 1.2
        assert not schema_of(frame).total_rows


def test_given_weights_decide_for_themselves():
    table = with_totals(lands(0), "grand")
    schema = schema_of(table, sample_weight=np.ones(len(table)))
    assert not schema.total_rows and "weight of zero" in schema.cautions[0]


def test_totals_get_a_label_and_no_part_in_the_fit(monkeypatch):
    monkeypatch.setattr(KAMILA, "_leaves_out_totals", True)
    frame = lands(0, 120, spread=0.1)
    frame.loc[:59, AMOUNTS] *= 8
    table = with_totals(frame, "unmarked")
    is_land = table["name"].str.startswith("Land").to_numpy()
    with pytest.warns(MixscaleWarning, match="totals of other rows"):
        model = KAMILA(2, random_state=0, ignore=["name"]).fit(table)
    assert model.profile()["size"].tolist() == [60, 60]
    assert set(model.labels_[~is_land]) <= {0, 1}
    assert (model.predict(table[is_land]) == model.labels_[is_land]).all()
