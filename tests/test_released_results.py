"""What a release stored opens, predicts and resumes in every later one.

`PYTHONPATH=CHECKOUT python tests/test_released_results.py COMMIT` has the checkout of a release
write `fixtures/releases/COMMIT`. Those folders are never rewritten.
"""

import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mixscale import MIDACC, InputError, MixscaleWarning, grid_search, load
from mixscale.methods.registry import METHODS, make_estimator
from mixscale.selection import grid
from mixscale.studies import Design, Study, replicate

RELEASES = Path(__file__).parent / "fixtures" / "releases"
TABLE = RELEASES / "customers.csv"
AXES = {"gamma": [0.3], "lam": [0.1, 1.0]}
STUDY = Study("stored", [Design("blobs", params={"n_rows": 60})], ["kamila"])
COMMANDS = {
    "segment": ["segment"],
    "fit": ["fit", "-k", "3"],
    "compare": ["compare", "-k", "2:3", "--method", "kamila,pgmm"],
}


def stored(pattern):
    paths = sorted(RELEASES.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(RELEASES)))


@stored("models/*.mixscale")
def test_a_model_predicts_as_it_did(path):
    model, expected = load(path), pd.read_csv(path.parent / "predicted.csv")
    np.testing.assert_array_equal(model.predict(TABLE), expected[path.stem])
    assert model.profile()["size"].sum() == len(model.labels_) == len(expected)
    for attribute in json.loads((path.parent / "attributes.json").read_text())[path.stem]:
        getattr(model, attribute)


@stored("results/*")
def test_a_result_opens_whole(path, tmp_path):
    model, labels = load(path), pd.read_parquet(path / "labels.parquet")["cluster"]
    summary = json.loads((path / "summary.json").read_text())
    np.testing.assert_array_equal(model.labels_, labels)
    if path.name != "compare":  # whose verdict is on the comparison, and not on its model
        assert getattr(model, "verdict_", None) == summary.get("verdict")
    np.testing.assert_array_equal(model.predict(TABLE), labels)
    model.report(tmp_path / "report.html")
    model.save(tmp_path / "again.mixscale")
    np.testing.assert_array_equal(load(tmp_path / "again.mixscale").predict(TABLE), labels)


@stored("results/segment")
def test_a_segmentation_keeps_its_alternatives(path):
    model, expected = load(path), pd.read_csv(path.parents[1] / "alternatives.csv")
    assert [str(count) for count in model.alternatives_] == list(expected)
    for count in model.alternatives_:
        np.testing.assert_array_equal(model.at(count).predict(TABLE), expected[str(count)])


@stored("grid")
def test_a_grid_resumes_without_fitting(path, tmp_path, monkeypatch):
    def only_stored(estimator, shards, settings, *rest):
        assert not settings
        return ()

    monkeypatch.setattr(grid, "walk_grid", only_stored)
    shutil.copytree(path, tmp_path / "grid")
    found = grid_search(MIDACC(random_state=0), TABLE, AXES, checkpoint=tmp_path / "grid")
    assert found.table["lam"].tolist() == AXES["lam"]
    then = load(path.parent / "models" / "midacc.mixscale").schema_
    assert [(c.name, c.kind, c.scale) for c in found.model.schema_.used] == [
        (c.name, c.kind, c.scale) for c in then.used
    ]
    np.testing.assert_array_equal(found.model.predict(TABLE), found.model.labels_)


@stored("grid")
def test_a_grid_gains_chains_and_refuses_another_table(path, tmp_path):
    shutil.copytree(path, folder := tmp_path / "grid")
    wider = AXES | {"gamma": [0.3, 0.5]}
    for _ in range(2):
        assert len(grid_search(MIDACC(random_state=0), TABLE, wider, checkpoint=folder).table) == 4
    (other := tmp_path / "other.csv").write_text(TABLE.read_text().replace(",90.66,", ",90.67,"))
    with pytest.raises(InputError, match="differs in its table"):
        grid_search(MIDACC(random_state=0), other, AXES, checkpoint=path)


@stored("study")
def test_a_study_is_extended_with_a_warning(path, tmp_path):
    shutil.copytree(path, tmp_path / "study")
    before = pd.read_parquet(path / "results.parquet")
    with pytest.warns(MixscaleWarning, match=r"was begun by mixscale 0\.1\.0"):
        extended = replicate(STUDY, tmp_path / "study", reps=3)
    assert extended["seconds"][:2].tolist() == before["seconds"].tolist()
    assert len(extended) == 3


def write_models(folder):
    folder.mkdir(parents=True)
    predicted, attributes = {}, {}
    for name in METHODS:
        model = make_estimator(name, n_clusters=3, random_state=0).fit(TABLE)
        model.save(folder / f"{name}.mixscale")
        predicted[name] = model.predict(TABLE)
        attributes[name] = [a for a in dir(model) if a[-1] == "_" != a[0] and hasattr(model, a)]
    pd.DataFrame(predicted).to_csv(folder / "predicted.csv", index=False)
    (folder / "attributes.json").write_text(json.dumps(attributes) + "\n")


def write_results(folder):
    for name, command in COMMANDS.items():
        if name == "segment" and "auto" not in METHODS:
            continue
        out = (folder / "results" / name).relative_to(RELEASES)
        flags = [TABLE.name, "--out", str(out), "--seed", "0", "--no-track"]
        command = [sys.executable, "-m", "mixscale", *command, *flags]
        subprocess.run(command, cwd=RELEASES, check=True)
        (RELEASES / out / "report.html").unlink()
        if name == "segment":
            model = load(RELEASES / out)
            labels = {count: model.at(count).predict(TABLE) for count in model.alternatives_}
            pd.DataFrame(labels).to_csv(folder / "alternatives.csv", index=False)


def write_checkpoints(folder):
    grid_search(MIDACC(random_state=0), TABLE, AXES, checkpoint=folder / "grid")
    replicate(STUDY, folder / "study", reps=2)
    for derived in ("report.html", "summary.csv"):
        (folder / "study" / derived).unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for write in (lambda folder: write_models(folder / "models"), write_results, write_checkpoints):
        write(RELEASES / sys.argv[1])
