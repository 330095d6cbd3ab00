"""What a study's rows hold, and how they are checkpointed."""

import json
import subprocess
import sys
from dataclasses import replace

import fsspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

from mixscale import KAMILA, InputError, MixscaleWarning
from mixscale.engine.seeds import derive_seed, stream
from mixscale.studies import Design, Method, Published, Study, replicate
from mixscale.studies.designs.blobs import blobs
from mixscale.studies.fitting import Replication
from mixscale.studies.schedule import Backlog
from mixscale.studies.summary import markdown_table, summarise

BLOBS = Design("blobs", params={"n_rows": 40})
STUDY = Study("small", [BLOBS], ["kamila", "kprototypes"], reps=3)

pytestmark = pytest.mark.usefixtures("no_report")


def assert_same(left, right):
    left, right = (f.drop(columns="seconds").reset_index(drop=True) for f in (left, right))
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def by_sign(sample):
    return sample.frame["x1"] > 0


def test_a_row_is_what_fitting_by_hand_gives():
    results = replicate(STUDY, seed=7).query("method == 'kamila'")
    for rep, row in enumerate(results.itertuples()):
        frame, truth = blobs(stream(7, "table", "blobs", rep), 40)
        model = KAMILA(4, random_state=derive_seed(7, "fit", "blobs", rep)).fit(frame)
        assert (row.rep, row.status, row.n_iter) == (rep, "ok", model.n_iter_)
        assert row.ari == pytest.approx(adjusted_rand_score(truth, model.labels_))


def test_rows_depend_on_no_other_design_method_or_replication():
    larger = Study("small", [Design("other", "blobs"), BLOBS], ["kmeans", "kprototypes", "kamila"])
    kept = replicate(larger, reps=4).query("design == 'blobs' and method != 'kmeans' and rep < 3")
    assert_same(kept.sort_values(["method", "rep"]), replicate(STUDY))


def test_methods_see_one_table_even_if_one_spoils_its_copy():
    def spoiler(sample):
        sample.frame["x1"] = 0.0
        sample.truth[:] = 0
        return sample.truth

    methods = [Method("before", by_sign), Method("spoiler", spoiler), Method("after", by_sign)]
    scores = replicate(Study("s", [BLOBS], methods), reps=3).groupby("method")["ari"].agg(list)
    assert scores["before"] == scores["after"]
    assert len(set(scores["after"])) == 3


def test_parameters_come_from_the_design_the_sample_and_the_grid():
    seen = []

    def spy(sample, **parameters):
        seen.append(parameters)
        return sample.truth

    method = Method(
        "spy",
        spy,
        params=lambda sample: {"near": len(sample.frame) // 10, "a": 0},
        per_design={"*=60": {"a": 1, "n_clusters": 2}},
        grid={"b": ["x"]},
    )
    design = Design("blobs", grid={"n_rows": [40, 60]}, columns={"ignore": ["c1"]}, max_reps=1)
    results = replicate(Study("s", [design], [method]))
    assert all(isinstance(parameters.pop("random_state"), int) for parameters in seen)
    assert seen == [
        {"n_clusters": 4, "ignore": ["c1"], "near": 4, "a": 0, "b": "x"},
        {"n_clusters": 2, "ignore": ["c1"], "near": 6, "a": 1, "b": "x"},
    ]
    assert results[["design.n_rows", "method.b"]].to_numpy().tolist() == [[40, "x"], [60, "x"]]


def test_scikit_learn_estimators_are_seeded_and_measured():
    numbers = make_column_transformer(("passthrough", ["x1", "x2"]))
    methods = [Method("pipe", make_pipeline(numbers, KMeans(7))), Method("class", KAMILA)]
    measures = {"first": lambda model, sample: sample.frame["x1"].iloc[0]}
    study = Study("s", [BLOBS], methods, reps=2, measures=measures)
    results = replicate(study)
    assert results["n_clusters"].tolist() == [7, 7, 4, 4]
    assert results["first"][1] == blobs(stream(0, "table", "blobs", 1), 40).frame["x1"][0]
    assert_same(results, replicate(study))


def test_failures_are_counted_rows():
    def broken(rng):
        raise RuntimeError("no table")

    methods = [
        "kamila",
        Method("many", "kamila", params={"n_clusters": 99}),
        Method("short", lambda s: [0]),
    ]
    study = Study("s", [BLOBS, Design("broken", broken)], methods, reps=2)
    results = replicate(study)
    assert results["status"].tolist() == ["ok"] * 2 + ["failed"] * 10
    assert results["ari"].isna().tolist() == results["error"].notna().tolist()
    assert "99 clusters" in results["error"][2]
    assert results["error"][6] == "In the generator: RuntimeError: no table"
    assert summarise(study, results).query("metric == 'ari'")["failed"].tolist() == [0] + [2] * 5


def test_real_data_is_read_with_its_overrides_and_a_changed_file_is_refused(tmp_path):
    classes = np.arange(40) % 2
    frame = pd.DataFrame({"x": 9.0 * classes + np.linspace(0, 1, 40), "y": classes})
    frame = frame.assign(**{f"decoy{at}": np.repeat([0.5, 9.5], 20) for at in range(4)})
    frame.to_csv(tmp_path / "t.csv", index=False)
    columns = {"ignore": [f"decoy{at}" for at in range(4)]}
    designs = [
        Design("with", files=["t.csv"], truth="y", columns=columns),
        Design("without", files=["t.csv"], truth="y"),
    ]
    study = Study("s", designs, ["kmeans"], reps=1)
    assert replicate(study, tmp_path / "out", data_dir=tmp_path)["ari"].round().tolist() == [1, 0]
    frame.assign(x=-frame["x"]).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=r"t\.csv is different"):
        replicate(study, tmp_path / "out", data_dir=tmp_path)


@pytest.mark.parametrize("scheme", ["", "memory:/"])
def test_a_study_extends_and_shrinks_without_fitting_again(scheme, tmp_path):
    out = f"{scheme}{tmp_path}/out"
    first = replicate(STUDY, out, reps=2)
    extended = replicate(replace(STUDY, title="Retitled"), out, reps=4)
    assert_same(extended, replicate(STUDY, reps=4))
    assert extended.query("rep < 2")["seconds"].tolist() == first["seconds"].tolist()
    assert replicate(STUDY, out, reps=2).equals(first)
    assert replicate(STUDY, out, reps=4).equals(extended)
    with fsspec.open(f"{out}/results.parquet") as file:
        assert pd.read_parquet(file).equals(extended)


def test_an_interrupted_study_keeps_its_finished_batches(tmp_path):
    def impatient(sample):
        impatient.calls += 1
        if impatient.calls == 2:
            raise KeyboardInterrupt
        return by_sign(sample)

    impatient.calls = 0
    study = Study("s", [BLOBS], [Method("m", impatient)], reps=5)
    with pytest.raises(KeyboardInterrupt):
        replicate(study, tmp_path)
    assert not (tmp_path / "results.parquet").exists()
    assert replicate(study, tmp_path)["status"].tolist() == ["ok"] * 5
    assert impatient.calls == 6


def test_a_damaged_part_is_fitted_again_and_a_doubled_one_counts_once(tmp_path):
    expected = replicate(STUDY, tmp_path)
    [part] = tmp_path.glob("checkpoints/part-*")
    part.with_name("part-copy.parquet").write_bytes(part.read_bytes())
    assert replicate(STUDY, tmp_path).equals(expected)
    [part] = tmp_path.glob("checkpoints/part-*")
    part.write_bytes(part.read_bytes()[:100])
    with pytest.warns(MixscaleWarning, match="run again"):
        assert_same(replicate(STUDY, tmp_path), expected)


@pytest.mark.parametrize(
    ("changes", "seed", "cause"),
    [
        ({}, 1, "the seed is different"),
        ({"designs": [replace(BLOBS, params={"n_rows": 41})]}, 0, "design 'blobs' is different"),
        ({"measures": {"one": lambda model, sample: 1}}, 0, "the measures is different"),
        ({"methods": [Method("kamila", params={"n_init": 1}), "kprototypes"]}, 0, "'kamila' is di"),
    ],
)
def test_a_changed_study_is_refused_unless_it_overwrites(changes, seed, cause, tmp_path):
    before = replicate(STUDY, tmp_path)
    changed = replace(STUDY, **changes)
    with pytest.raises(InputError, match=cause):
        replicate(changed, tmp_path, seed=seed)
    assert replicate(STUDY, tmp_path).equals(before)
    assert_same(
        replicate(changed, tmp_path, seed=seed, overwrite=True), replicate(changed, seed=seed)
    )


OWN_STUDY = """
import numpy as np, pandas as pd
from mixscale.studies import Design, Method, Study
GAP = 3.0
def noise(rng):
    return rng.normal(size=20)
def pair(rng):
    truth = np.arange(20) % 2
    return pd.DataFrame({"x": GAP * truth + noise(rng)}), truth
class Cut:
    def fit_predict(self, frame):
        return frame["x"] > 1.5 if "x" in {"x", "y", "z"} else None
STUDY = Study("own", [Design("pair", pair)], [Method("cut", Cut())], reps=2)
"""


@pytest.mark.parametrize(("old", "new"), [("3.0", "3.5"), ("normal", "uniform"), ("1.5", "1.6")])
def test_edited_code_is_a_changed_study_but_a_comment_is_not(old, new, tmp_path):
    (path := tmp_path / "own.py").write_text(OWN_STUDY)
    first = replicate(path, tmp_path / "out")
    assert first["ari"].min() > 0.3
    path.write_text("# A comment.\n" + OWN_STUDY)
    assert replicate(path, tmp_path / "out").equals(first)
    path.write_text(OWN_STUDY.replace(old, new))
    with pytest.raises(InputError, match="is different"):
        replicate(path, tmp_path / "out")


def test_fingerprints_are_the_same_in_another_process(tmp_path):
    (path := tmp_path / "own.py").write_text(OWN_STUDY)
    code = f"""
from mixscale.studies.catalogue import find_studies
from mixscale.studies.fingerprint import fingerprint
from mixscale.studies.fitting import Plan
studies = find_studies("all") + find_studies({str(path)!r})
prints = [list(fingerprint(Plan(study, 0, {{}}))) for study in studies]
"""
    exec(code, here := {})
    command = [sys.executable, "-c", code + "import json; print(json.dumps(prints))"]
    assert json.loads(subprocess.check_output(command)) == here["prints"]


def test_another_result_is_not_replaced(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        replicate(STUDY, tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("figure", "published_reps", "z"),
    [((0.1, 0.3), None, 1.0), (0.2, None, 1.0), (0.2, 2, 0.5**0.5)],
)
def test_the_summary_in_closed_form(figure, published_reps, z):
    published = [Published("table 1", {"blobs": {"kamila": figure}})]
    study = replace(STUDY, published=published, published_reps=published_reps)
    results = pd.DataFrame({"ari": [0.2, 1.0, np.nan], "status": ["ok", "ok", "failed"]})
    row = summarise(study, results.assign(design="blobs", method="kamila", seconds=1.0)).iloc[0]
    assert row[["n", "failed", "mean", "se", "z"]].tolist() == pytest.approx([2, 1, 0.6, 0.4, z])


def test_the_markdown_table():
    rows = pd.DataFrame(
        [("b", "y", 0.5, 0.25, 4.0), ("b", "x", 1.0, np.nan, np.nan), ("a", "x", np.nan, 0.1, 0.0)],
        columns=["design", "method", "mean", "published", "z"],
    )
    assert markdown_table(rows.assign(failed=0)).endswith("| a |  |  (0.100) |")
    assert markdown_table(rows.assign(failed=2)).splitlines() == [
        "|  | y | x |",
        "| --- | --- | --- |",
        "| b | 0.500 (0.250) † | 1.000 |",
        "| a |  | failed (0.100) |",
    ]


@given(st.lists(st.integers(1, 300), max_size=4), st.integers(1, 200), st.floats(0, 5))
def test_batches_cover_every_replication_once(counts, n_workers, seconds):
    wanted = [Replication(str(at), rep, ("m",)) for at, n in enumerate(counts) for rep in range(n)]
    backlog, handed = Backlog(wanted), []
    while batch := backlog.take(n_workers):
        backlog.timed(batch, seconds * len(batch))
        handed += batch
    assert sorted(handed) == wanted


def test_short_fits_travel_in_few_batches():
    backlog, sizes = Backlog(Replication("d", rep, ("m",)) for rep in range(10_000)), []
    while batch := backlog.take(2):
        backlog.timed(batch, len(batch) / 128)
        sizes.append(len(batch))
    assert (sizes[0], max(sizes), sizes[-1]) == (1, 128, 1)
    assert len(sizes) < 110


@pytest.mark.parametrize("line", ["from beside import cut", "import beside; cut = beside.cut"])
def test_a_module_beside_the_study_counts_as_its_code(line, tmp_path):
    helper = "def cut(frame):\n    return frame['x1'] > 0\n"
    (tmp_path / "beside.py").write_text(helper)
    (path := tmp_path / "own.py").write_text(
        f"{line}\nfrom mixscale.studies import Method, Study\n"
        "STUDY = Study('own', ['blobs'], [Method('m', lambda s: cut(s.frame))], reps=1)"
    )
    first = replicate(path, tmp_path / "out")
    assert first["n_clusters"].tolist() == [2]
    assert replicate(path, tmp_path / "out").equals(first)
    (tmp_path / "beside.py").write_text(helper.replace("0", "0.5"))
    with pytest.raises(InputError, match="method 'm' is different"):
        replicate(path, tmp_path / "out")
