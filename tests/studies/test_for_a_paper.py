"""Paired differences, exports, warnings, time limits, and growing a finished study."""

import re
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from mixscale import InputError, MixscaleWarning
from mixscale.studies import Design, Method, Study, paired_differences, replicate
from mixscale.studies.designs.blobs import blobs
from mixscale.studies.exports import latex_table

BLOBS = Design("blobs", params={"n_rows": 40})
FIRST = Method("first", lambda sample: sample.frame["x1"] > 0)
SECOND = Method("second", lambda sample: sample.frame["x2"] > 1)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(4, 30))
def test_differences_are_those_of_a_paired_t_test_on_the_tables_that_both_fitted(seed, n):
    scores = np.random.default_rng(seed).normal(size=(2, n))
    scores[0, 0] = scores[1, 1] = np.nan
    fits = {"method": np.repeat(["z", "a"], n), "rep": np.tile(range(n), 2), "ari": scores.ravel()}
    [row] = paired_differences(pd.DataFrame(fits).assign(design="d")).itertuples()
    assert (row.method, row.versus, row.n) == ("a", "z", n - 2)
    assert row.difference / row.se == pytest.approx(ttest_rel(*scores[::-1, 2:]).statistic)


def test_differences_refuse_other_tables():
    fits = pd.DataFrame({"design": "d", "method": "m", "rep": [0, 0], "ari": 1.0})
    with pytest.raises(InputError, match="one study"):
        paired_differences(fits)
    with pytest.raises(InputError, match="no column 'arx'"):
        paired_differences(fits, "arx")


def test_a_study_leaves_tables_and_figures_for_a_manuscript(tmp_path):
    results = replicate(Study("s", [BLOBS], [FIRST, SECOND], reps=4), tmp_path)
    first, second = (
        results.query("method == @name")["ari"].to_numpy() for name in ("first", "second")
    )
    lead = pd.Series(second - first)
    saved = pd.read_csv(tmp_path / "differences.csv").iloc[0]
    assert [saved["difference"], saved["se"]] == pytest.approx([lead.mean(), lead.sem()])
    exports = tmp_path / "exports"
    assert f"first & ${first.mean():.3f}$ (" in (exports / "ari.tex").read_text()
    row = f"second minus first \\\\\n\\midrule\nblobs & ${lead.mean():.3f}$ ({lead.sem():.3f})"
    assert row in (exports / "ari-differences.tex").read_text()
    assert (exports / "ari.pdf").read_bytes().startswith(b"%PDF")


def test_names_stay_text_in_latex():
    rows = pd.DataFrame(
        {"design": [r"[a] \input{x} 5% & $"], "method": "b_1", "mean": 1, "se": np.nan}
    )
    table = latex_table(rows, "mean")
    assert r" & b\_1 \\" in table
    assert r"{[}a{]} \textbackslash{}input\{x\} 5\% \& \$ & $1.000$ \\" in table


def test_each_fit_keeps_its_own_warnings():
    def grumbles(sample):
        for message in ("too\nfew", "too\nfew", "odd"):
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        return sample.truth

    results = replicate(Study("s", [BLOBS], [Method("grumbles", grumbles), FIRST], reps=2))
    assert results["warnings"].fillna("").tolist() == ["too few\nodd"] * 2 + [""] * 2


def test_methods_that_share_a_reading_of_the_table_all_hear_its_warnings():
    def with_a_constant(rng):
        frame, truth = blobs(rng, 40)
        return frame.assign(same=1.0, key=[f"id{at}" for at in range(40)]), truth

    study = Study("s", [Design("d", with_a_constant)], ["kmeans", "kamila"], reps=1)
    alone = replicate(replace(study, methods=["kamila"]))["warnings"][0]
    assert "key" in alone
    assert replicate(study)["warnings"][1] == alone


def test_an_endless_fit_is_stopped_and_tried_again_only_with_more_time(tmp_path, no_report):
    def stubborn(sample):
        stubborn.calls += 1
        while stubborn.endless:
            try:
                time.sleep(0.001)
            except Exception:
                continue
        return sample.truth

    stubborn.calls, stubborn.endless = 0, True
    study = Study("s", [BLOBS], [Method("stubborn", stubborn)], reps=1)
    for limit, n_calls in ((0.05, 1), (0.05, 1), (0.1, 2), (0.1, 2), (0.05, 2)):
        [row] = replicate(study, tmp_path, time_limit=limit).itertuples()
        assert (row.status, stubborn.calls) == ("timed out", n_calls)
    assert (
        pd.read_csv(tmp_path / "summary.csv")[["n", "failed"]].to_numpy().tolist() == [[0, 1]] * 2
    )
    stubborn.endless = False
    assert replicate(study, tmp_path)["ari"].tolist() == [1]
    assert replicate(study, tmp_path, time_limit=0.05)["ari"].tolist() == [1]


def test_off_the_main_thread_a_late_fit_does_not_count():
    late = Method("late", lambda sample: time.sleep(0.02) or sample.truth)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(replicate, Study("s", [BLOBS], [late], reps=1), time_limit=0.01)
    assert running.result()["status"].tolist() == ["timed out"]


@pytest.mark.parametrize("limit", [0, -1, np.nan, "1"])
def test_a_time_limit_is_a_positive_number(limit):
    with pytest.raises(InputError, match="positive number"):
        replicate("quick", time_limit=limit)


def test_methods_and_designs_come_and_go_without_fitting_the_rest_again(tmp_path, no_report):
    small = Study("s", [BLOBS], [FIRST], reps=2)
    grown = Study("s", [BLOBS, Design("other", "blobs")], [FIRST, SECOND], reps=3)
    before, after = replicate(small, tmp_path), replicate(grown, tmp_path)
    assert after["seconds"][:2].tolist() == before["seconds"].tolist()
    assert after["ari"].tolist() == replicate(grown)["ari"].tolist()
    with pytest.warns(MixscaleWarning, match=re.escape("no longer has design 'other'; method")):
        assert replicate(small, tmp_path).equals(before)
    assert replicate(grown, tmp_path).equals(after)
    with pytest.raises(InputError, match="method 'second' is different"):
        replicate(replace(grown, methods=[FIRST, replace(FIRST, name="second")]), tmp_path)
