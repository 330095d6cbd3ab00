"""AutoCluster on generators that others wrote, where those lie beside the public data.

`pytest -m slow -s tests/methods/test_auto_cases.py` also prints each figure.
"""

import re
import runpy
from itertools import product

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from mixscale import AutoCluster

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")]


@pytest.fixture(scope="module")
def generators(shared_data):
    def load(name):
        if not (path := shared_data.parent / f"{name}.py").is_file():
            pytest.skip(f"there is no {path.name} beside the public data")
        return runpy.run_path(str(path))

    return load


def fit(frame, seed=0, **options):
    return AutoCluster(random_state=seed, **options).fit(frame)


def test_latent_classes_are_counted_and_traits_are_not(generators):
    tables, right = generators("class_tables"), {}
    for kind in ("CLASSES", "NULLS"):
        right[kind] = []
        for design, n_rows in product(tables[kind].values(), (300, 1_000, 5_000)):
            model = fit(design(n_rows, 0)[0], **design.types)
            is_right = model.n_clusters_ == design.k if design.k > 1 else model.verdict_ == "none"
            right[kind].append(is_right)
    print({kind: f"{sum(own)} of {len(own)}" for kind, own in right.items()})
    assert np.mean(right["CLASSES"]) >= 0.7 and np.mean(right["NULLS"]) >= 0.95


def test_shapes_are_found_and_clouds_are_not_clear(generators):
    tables, scores = generators("shape_tables"), {}
    for design in tables["CLUSTERED"]:
        drawn = enumerate(design(3_000, seed) for seed in range(3))
        own = [tables["score"](truth, fit(frame, seed).labels_) for seed, (frame, truth) in drawn]
        scores[design.__name__] = round(float(np.mean(own)), 3)
    clouds = product(tables["UNCLUSTERED"], range(4))
    n_clear = sum(fit(design(3_000, seed)[0], seed).verdict_ == "clear" for design, seed in clouds)
    print(scores, np.mean([*scores.values()]), f"{n_clear} of 32 are clear")
    assert np.mean([*scores.values()]) >= 0.92 and min(scores.values()) >= 0.8 and n_clear <= 2


def test_the_hard_tables(generators):
    make, scores = generators("hard_tables")["make"], {}
    names = "plain uneven tiny fifty correlated money typos noise_columns wide rings spirals"
    for name in names.split():
        drawn = enumerate(make(name, 10_000, seed) for seed in range(3))
        own = [adjusted_rand_score(truth, fit(frame, at).labels_) for at, (frame, truth) in drawn]
        scores[name] = round(float(np.mean(own)), 3)
    print(scores)
    assert min(scores.values()) >= 0.95


def test_the_analysts_files(generators, tmp_path, monkeypatch):
    from typer.testing import CliRunner

    from mixscale import load
    from mixscale.cli import app

    cases, failures = generators("analyst_cases"), []
    monkeypatch.setenv("COLUMNS", "2000")
    for case in cases["CASES"]:
        name, frame, right = case()
        path, out = cases["write"](tmp_path, name, frame, right), tmp_path / case.__name__
        shown = CliRunner().invoke(app, ["segment", str(path), "--out", str(out), "--no-track"])
        model = load(out)
        kinds = {column.name: column.kind for column in model.schema_.columns}
        fewest, most = right.get("k", (1, np.inf))
        checks = {
            "k": fewest <= model.n_clusters_ <= most,
            "verdict": model.verdict_ in right.get("verdicts", [model.verdict_]),
            "kinds": all(kinds[name] in own for name, own in right.get("kinds", {}).items()),
            "least": np.bincount(model.labels_).min() >= right.get("least", 0),
            "says": re.search(right.get("says", ""), shown.output),
            "never": not re.search(right.get("never", "(?!)"), shown.output),
        }
        if "ari" in right:
            checks["ari"] = adjusted_rand_score(right["truth"], model.labels_) >= right["ari"]
        if "reordered" in right:
            order = np.random.default_rng(0).permutation(len(frame))
            checks["order"] = (fit(frame.iloc[order]).labels_ == model.labels_[order]).all()
        failures += [f"{name}: {check}" for check, holds in checks.items() if not holds]
    assert failures == []
