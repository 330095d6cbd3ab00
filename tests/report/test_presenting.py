"""Sentences, names, the table of clusters, tests of described columns, rules and many clusters."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import mixscale
from mixscale import AutoCluster, KPrototypes
from mixscale.cli import app
from mixscale.cli.result import show_clusters
from mixscale.errors import InputError
from mixscale.report.cards import Outline
from mixscale.report.differences import described_differences, holm
from mixscale.report.explain import describe_clusters
from mixscale.report.overview import Overview
from mixscale.report.profile_table import profile_topics, total_lines
from mixscale.report.text import amount

pytestmark = pytest.mark.filterwarnings("ignore::mixscale.errors.MixscaleWarning")

GROUP = np.arange(600) % 3


def test_a_median_of_zero_is_zero_and_one_thing_is_said_once(labelled):
    rng = np.random.default_rng(0)
    bought = rng.lognormal(5, 1, 600) * (rng.random(600) < np.where(GROUP == 0, 0.2, 0.98))
    cash = rng.lognormal(6, 1, 600) * (rng.random(600) < np.where(GROUP == 0, 0.7, 0.3))
    frame = pd.DataFrame({"a": bought, "b": bought * rng.lognormal(0, 0.1, 600), "cash": cash})
    frame["c"] = bought * rng.lognormal(1, 0.1, 600)
    sentence = describe_clusters(labelled(frame.round(), GROUP, scaling="auto"))[0]
    (name, rest), *others = re.findall(r"\b([abc]) is lower \(median 0 against (\d+)\)", sentence)
    assert not others
    assert int(rest) == pytest.approx(frame[name].round()[GROUP > 0].median(), abs=0.5)
    assert "cash is higher" in sentence


def test_questions_are_whole_and_boxes_are_ticked(labelled):
    question = "Which of these side dishes are served at your dinner? Please select all that apply."
    asked = "Would you say that you usually travel far from home for the dinner, or not at all?"
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({asked: np.where(rng.random(600) < 0.1 + 0.7 * (GROUP == 0), "Far", "No")})
    ticked = {"Corn": (GROUP == 0) & (np.arange(600) < 546), "Peas": rng.random(600) < 0.5}
    for option, boxes in (ticked | {"Yams": rng.random(600) < 0.5}).items():
        frame[f"{question} - {option}"] = np.where(boxes, option, None)
    model = labelled(frame, GROUP)
    assert "91% ticked “Corn” (against 0%)" in describe_clusters(model)[0]
    assert f"“{asked}” is mostly “Far”" in describe_clusters(model)[0]
    topic = profile_topics(Overview.of(model), {}, 6)[0]
    assert (topic.heading, topic.lines[0].label) == (question, "Corn")
    assert topic.lines[0].texts == ["91%", "0%", "0%", "30%"]
    assert np.sign(topic.lines[0].shades).tolist() == [1, -1, -1]


def test_no_sentence_quotes_names_or_a_stray_answer(labelled):
    labels = (np.arange(600) < 40).astype(int)
    frame = pd.DataFrame({"x": labels + np.random.default_rng(0).normal(size=600)})
    frame["owner"] = np.where(labels, "Ada", [f"N{at % 100}" for at in range(600)])
    frame["home"] = np.where(labels, None, np.array(["town", "city", "farm"])[GROUP])
    frame.loc[:1, "home"] = "farm"
    sentence = describe_clusters(labelled(frame, labels, categorical=["owner"]))[1]
    assert "x is higher" in sentence
    assert "Ada" not in sentence
    assert "farm" not in sentence


def test_years_and_trillions_read_as_people_write_them(write_report, parse_page):
    noise = np.random.default_rng(0).normal(size=(2, 600))
    frame = pd.DataFrame({"year_built": np.rint(1930 + 35 * GROUP + 3 * noise[0])})
    frame["output"] = (50 + 5 * noise[1]) * 1e11 * (1 + 3 * GROUP)
    text = parse_page(write_report(KPrototypes(3, random_state=0), frame).read_text("utf-8")).text
    assert "year_built is later (on average 2000 against 1947)" in text
    assert re.search(r"on average 3[45](\.\d)? trillion", text)
    assert not re.search(r"\b(1,9|2,0)\d\d\b(?!,)|(,\d{3}){4}", text)


@given(st.floats(1e6, 1e14))
def test_an_amount_in_words_keeps_three_digits(value):
    digits, word = amount(value).split()
    scale = {"million": 1e6, "billion": 1e9, "trillion": 1e12}[word]
    assert float(digits) * scale == pytest.approx(value, rel=5.1e-3)


def test_shares_of_totals_are_weighted_sums_of_amounts_only():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"spend": rng.lognormal(2 * GROUP), "age": rng.normal(40 + 9 * GROUP)})
    frame["units"], weights = rng.normal(30 + GROUP, 3), rng.uniform(1, 3, 600)
    model = KPrototypes(3, log=["spend"], describe=["units"], random_state=0)
    model.fit(frame, sample_weight=weights)
    lines = {line.label: line.values[:-1] for line in total_lines(Overview.of(model))}
    assert set(lines) == {"spend", "units"}
    for name, shares in lines.items():
        totals = (frame[name] * weights).groupby(model.labels_).sum()
        np.testing.assert_allclose(shares, totals / totals.sum(), atol=1e-5)


def test_described_columns_get_scipys_tests_and_clustered_ones_none():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": 9 * GROUP + rng.normal(size=600), "y": rng.normal(0.1 * GROUP)})
    frame["common"] = rng.choice(list("abc"), 600)
    frame["rare"] = np.where(np.isin(np.arange(600), [0, 3, 6, 9]), "yes", "no")
    model = KPrototypes(3, on=["x"], random_state=0).fit(frame)
    found = described_differences(model)["p_value"]
    assert set(found.index) == {"y", "common", "rare"}
    groups = [values for _, values in frame["y"].groupby(model.labels_)]
    assert found["y"] == pytest.approx(stats.f_oneway(*groups).pvalue, rel=1e-4)
    table = pd.crosstab(model.labels_, frame["common"])
    assert found["common"] == pytest.approx(stats.chi2_contingency(table).pvalue)
    # The chance that all four fall in one cluster; the chi-squared distribution would give 0.018.
    assert found["rare"] == pytest.approx(3 * stats.hypergeom.pmf(4, 600, 200, 4), abs=0.006)


def test_holms_correction():
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, 0.9, 0.03])), [0.09, 0.04, 0.9, 0.09])


@pytest.fixture(scope="module")
def ruled():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 6)) + 3 * np.tile(np.eye(3), 2)[GROUP]).add_prefix(
        "q"
    )
    frame["noise"] = rng.normal(size=600)
    return frame, KPrototypes(3, describe=["noise"], random_state=0).fit(frame)


def test_rules_are_short_and_their_agreement_is_that_of_new_rows(ruled, tmp_path):
    frame, model = ruled
    rules = model.rules(max_columns=2, max_rules=4)
    assert len(rules.columns) == 2
    assert 3 <= len(rules.to_frame()) <= 4
    new = frame.assign(**frame.groupby(GROUP).transform(np.random.default_rng(1).permutation))
    on_new_rows = (rules.predict(new[rules.columns]) == model.predict(new)).mean()
    assert rules.agreement == pytest.approx(on_new_rows, abs=0.05)
    model.save(tmp_path / "model")
    loaded = mixscale.load(tmp_path / "model")
    assert repr(loaded.rules(frame, max_columns=2, max_rules=4)) == repr(rules)
    with pytest.raises(InputError, match="holds no rows"):
        loaded.rules()


def test_rules_from_noise_gain_nothing_on_unseen_rows(ruled):
    rules = ruled[1].rules(described=True, max_rules=150)
    assert rules.columns == ["noise"]
    assert rules.agreement < 0.42


def test_rules_of_an_array_find_their_columns_by_position(ruled):
    rows = ruled[0].to_numpy()
    model = KPrototypes(3, on=[0, 1, 2], random_state=0).fit(rows)
    rules = model.rules(rows, described=True)
    assert set(rules.columns) <= set("3456")
    assert (rules.predict(rows) == model.labels_).mean() > 0.85


def test_each_column_that_is_left_out_comes_with_a_flag_that_brings_it_back(ruled, tmp_path):
    frame = ruled[0].assign(**{"q0 again": 3 * ruled[0]["q0"] + 1})
    frame.to_csv(tmp_path / "rows.csv", index=False)

    def segment(*flags):
        out = ["--out", str(tmp_path / "out"), "--overwrite", "--no-track", "-k", "3"]
        said = CliRunner().invoke(app, ["segment", str(tmp_path / "rows.csv"), *out, *flags]).output
        return said, json.loads((tmp_path / "out/summary.json").read_text())

    said, summary = segment()
    assert len(summary["left_out"]) == len(summary["left_out_notes"]) > 0
    assert f"{summary['stability'][0]:.2f} stable" in said
    flags = re.findall(r"To cluster it: (.*)", said)
    assert (
        segment(*shlex.split(" ".join(flags)))[1]["left_out"].keys().isdisjoint(summary["left_out"])
    )


def test_many_clusters_go_under_a_coarse_level(tmp_path, parse_page, capsys):
    rng = np.random.default_rng(0)
    centres = 60 * np.eye(4)[np.arange(20) % 4] + rng.normal(size=(20, 4)) * 9
    model = AutoCluster(20, random_state=0).fit(centres.repeat(40, 0) + rng.normal(size=(800, 4)))
    outline = Outline.of(model)
    assert 1 < len(outline.cards) <= 12
    assert sorted(own.number for card in outline.cards for own in card.members) == [*range(20)]
    assert (outline.group_of[model.labels_] == outline.model.labels_).all()
    assert len(set(model.names_)) == 20
    show_clusters(model)
    model.report(tmp_path / "report.html")
    for text in (capsys.readouterr().out, parse_page((tmp_path / "report.html").read_text()).text):
        assert "Group A" in text
        assert model.names_[outline.cards[0].members[0].number] in text


def test_grids_and_comparisons_describe_too(ruled):
    frame, options = ruled[0], {"on": ["q*"], "random_state": 0}
    searched = mixscale.grid_search(KPrototypes(**options), frame, {"n_clusters": [2, 3]}).model
    compared = mixscale.compare(frame, [3], methods=["kprototypes"], **options).model
    for model in (searched, compared):
        means = frame["noise"].groupby(model.labels_).mean()
        np.testing.assert_allclose(model.profile()["noise"], means, atol=1e-6)
