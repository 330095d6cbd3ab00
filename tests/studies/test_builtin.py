"""The built-in studies are all there, and each of their designs gives a table."""

import pytest

from mixscale.studies.catalogue import builtin_studies
from mixscale.studies.fitting import draw_sample
from mixscale.studies.plan import make_plan

STUDIES = builtin_studies()
BY_PAPER = {
    "midacc": "shapes noise k gamma weights heart",
    "sparse": "spherical moons sensitivity neighbours golub golub-neighbours",
    "kamila": "weights a b c d real k",
    "regclustmd": "main sensitivity real groups",
    "pgmm": "synthetic heart sizes heart-sizes",
}


def test_every_paper_has_its_studies():
    names = {f"{paper}-{name}" for paper, text in BY_PAPER.items() for name in text.split()}
    assert set(STUDIES) == {"quick", *names}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_valid_and_its_designs_have_classes(name, request):
    study = STUDIES[name]
    data_dir = str(request.getfixturevalue("shared_data")) if study.files else None
    plan = make_plan(study, 0, data_dir)
    for design, _, setting in study.design_points.values():
        if setting.get("n_rows", 0) <= 10_000:
            frame, truth = draw_sample(plan, design, 0)
            assert len(frame) == len(truth) > len(set(truth)) > 1


def test_published_figures_are_where_the_papers_print_them():
    def figure(study, *key):
        return STUDIES[study].figures[key][:2]

    main = figure("regclustmd-main", "shift 1, random rho=0.6", "RegClustMD", "accuracy")
    assert main == pytest.approx((0.893, 0.01211))
    wide = figure("regclustmd-sensitivity", "20 columns, AR(1) rho=0.2", "ClustMD", "accuracy")
    assert wide == pytest.approx((0.992, 0.0009))
    assert figure("pgmm-heart", "cleveland", "HC-A", "ari") == (0.749, None)
