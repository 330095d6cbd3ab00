"""The verdicts on published figures, and the scoreboard of the five papers."""

import numpy as np
import pandas as pd
import pytest

from mixscale.studies import Design, Published, Study
from mixscale.studies.catalogue import builtin_studies
from mixscale.studies.effort import SHORT_REPS, core_seconds
from mixscale.studies.papers import EXHIBITS
from mixscale.studies.scoreboard import SIDES, Evidence, scoreboard
from mixscale.studies.study import matches
from mixscale.studies.summary import summarise
from mixscale.studies.verdicts import judge_figures, judge_lead

STUDIES = builtin_studies()
SIMULATED = Design("d", "blobs")
REAL = Design("d", files=["t.csv"], truth="y")


def verdict(design, scores, figure, published_reps=None):
    published = [Published("table 1", {"d": {"kamila": figure}})]
    study = Study("s", [design], ["kamila"], published=published, published_reps=published_reps)
    fits = pd.DataFrame({"ari": scores, "design": "d", "method": "kamila", "seconds": 1.0})
    return judge_figures(study, summarise(study, fits.assign(status="ok")))["verdict"][0]


def evidence(name, score, reps=1):
    """A run of a built-in study in which `score(design, method, metric)` is each fit's value."""
    study = STUDIES[name]
    rows = [
        {"design": design, "method": method, "rep": rep, "status": "ok", "seconds": 1.0}
        | {metric: score(design, method, metric) for metric in study.shown_metrics}
        for design in study.design_points
        for method in study.methods_on(design)
        for rep in range(reps)
    ]
    results = pd.DataFrame(rows)
    return {name: Evidence(study, results, summarise(study, results))}


def marks(found, exhibit):
    return scoreboard(found, {}, False).set_index("Exhibit").loc[exhibit, list(SIDES)].tolist()


@pytest.mark.parametrize(
    ("design", "scores", "figure", "published_reps", "expected"),
    [
        (REAL, [-0.08], 0.911, None, "differs"),
        (REAL, [0.87], 0.911, None, "reproduced"),
        (REAL, [0.97], 0.911, None, "differs"),
        (REAL, [np.nan], 0.911, None, "differs"),
        (SIMULATED, [0.9], 0.9, 100, "undecided"),
        (SIMULATED, [0.9] * 9, 0.9, 100, "undecided"),
        (SIMULATED, [0.89, 0.91] * 5, 0.9, 100, "reproduced"),
        (SIMULATED, [0.7, 1.1] * 5, 0.9, 100, "undecided"),
        (SIMULATED, [0.79, 0.81] * 5, 0.9, 100, "differs"),
        (SIMULATED, [1.0] * 5, (0.72, 0.045), 100, "undecided"),
        (SIMULATED, [0.5, 0.9] * 50, 0.9, 1, "undecided"),
    ],
)
def test_a_figure_is_judged_by_what_its_fits_can_show(
    design, scores, figure, published_reps, expected
):
    assert verdict(design, scores, figure, published_reps) == expected


def test_few_tables_seldom_give_a_false_verdict():
    rng = np.random.default_rng(0)
    exact = [verdict(SIMULATED, rng.normal(0.8, 0.2, 3), 0.8) for _ in range(60)]
    off = [verdict(SIMULATED, rng.normal(0.73, 0.05, 10), 0.8) for _ in range(60)]
    assert exact.count("differs") <= 1
    assert "reproduced" not in exact + off


def test_a_lead_must_be_beyond_chance():
    noise = np.tile([-0.1, 0.1], 10)
    found = [judge_lead(noise + shift, 0, False) for shift in (0.2, 0.02, -0.2)]
    assert found == ["reproduced", "undecided", "differs"]
    assert judge_lead(np.full(9, 0.2), 0, False) == "undecided"


def test_every_table_and_figure_has_one_row():
    counts = {"KAMILA": (16, 12), "MIDACC": (10, 2), "SparseMCC": (5, 8), "regClustMD": (8, 2)}
    board = scoreboard({}, {"sparse-golub": "needs golub"}, True)
    for paper, (n_tables, n_figures) in counts.items():
        labels = [f"table {n + 1}" for n in range(n_tables)]
        labels += [f"figure {n + 1}" for n in range(n_figures)]
        assert board[board["Paper"] == paper]["Exhibit"].tolist() == labels
    assert len(board.query("Paper == 'PGMM'")) == 8
    assert set(board[list(SIDES)].to_numpy().ravel()) == {"not run"}
    assert board["Reason"].str.contains("needs golub").sum() == 4


def test_exhibits_name_what_their_studies_have():
    for exhibit in (each for exhibits in EXHIBITS.values() for each in exhibits):
        study = STUDIES.get(exhibit.study)
        assert study or (exhibit.study is None and exhibit.note)
        if study and exhibit.claim:
            named = {exhibit.claim.published, exhibit.claim.default, *exhibit.claim.rivals}
            assert named - {None} <= set(study.method_points)
            assert exhibit.claim.metric in study.shown_metrics


def test_a_papers_own_figures_are_reproduced():
    figures = STUDIES["midacc-heart"].figures
    found = evidence("midacc-heart", lambda *key: figures[key].mean if key in figures else 0)
    assert marks(found, "table 8") == marks(found, "figure 2") == ["reproduced"] * 2


def test_the_published_algorithm_and_the_defaults_stand_apart():
    figures = STUDIES["sparse-golub"].figures

    def score(*key):
        return -0.08 if "as published" in key[1] or key not in figures else figures[key].mean

    found = evidence("sparse-golub", score)
    assert marks(found, "table 4") == ["differs", "reproduced"]
    assert "-0.080 against 0.911 (1 fit)" in scoreboard(found, {}, False)["Reason"][0]


def test_a_table_of_which_only_a_part_was_run_is_not_reproduced():
    figures = STUDIES["kamila-b"].figures
    found = evidence("kamila-b", lambda *key: figures[key].mean if key in figures else 0, 10)
    assert marks(found, "table 6") == ["reproduced"] * 2
    study, results, _ = found["kamila-b"]
    part = results[results["design"] != "overlap 0.3"]
    found = {"kamila-b": Evidence(study, part, summarise(study, part))}
    assert marks(found, "table 6") == ["undecided"] * 2


def test_a_smaller_error_is_a_lead():
    errors = {"PGMM": 0.3, "GMM": 0.2, "PGMM, as published": 0.1}
    found = evidence("pgmm-heart-sizes", lambda design, method, metric: errors.get(method, 0))
    assert marks(found, "figure 4") == ["reproduced", "differs"]


def test_every_study_has_a_cost_and_the_short_run_names_real_designs():
    for name, study in STUDIES.items():
        assert all(core_seconds(name, design) > 0 for design in study.design_points)
    for name, counts in SHORT_REPS.items():
        for pattern in counts:
            assert any(matches(design, pattern) for design in STUDIES[name].design_points)


def test_runs_as_published_keep_wild_cells():
    for study in STUDIES.values():
        for name, method, _ in study.method_points.values():
            if "as published" in name and not callable(method.params):
                assert method.params["wild_cells"] == "keep"
