"""Declaring a study, and what is refused before any fit."""

import pytest

from mixscale import InputError
from mixscale.studies import Design, Method, Study, replicate
from mixscale.studies.catalogue import find_studies

SMALL = "designs: [blobs]\nmethods: [kamila]\n"


def test_grids_spread_into_named_points():
    study = Study(
        "s",
        [Design("{shape} blobs", "blobs", grid={"shape": ["a[1]", "b"], "n_rows": range(1, 3)})],
        [Method("kamila", designs=["a[1] *"]), Method("k", "kmeans", grid={"n_init": [1, 5]})],
    )
    assert list(study.design_points) == [
        f"{shape} blobs n_rows={n}" for shape in ("a[1]", "b") for n in (1, 2)
    ]
    assert study.methods_on("a[1] blobs n_rows=2") == ["kamila", "k n_init=1", "k n_init=5"]
    assert study.methods_on("b blobs n_rows=2") == ["k n_init=1", "k n_init=5"]


def test_yaml_says_what_python_says(tmp_path):
    (path := tmp_path / "mine.yaml").write_text(
        "designs: [{name: blobs, params: {n_rows: 40}}]\n"
        "methods: [{name: k, estimator: kmeans, params: {tol: 1e-3}}]\n"
    )
    designs = [Design("blobs", params={"n_rows": 40})]
    assert find_studies(path) == [
        Study("mine", designs, [Method("k", "kmeans", params={"tol": 0.001})])
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is a mapping"),
        ("designs: [blobs", "expected"),
        ("designs: [blobs]", "needs the key 'methods'"),
        ("designs: []\nmethods: [kamila]", "list of designs"),
        ("designs: blobs\nmethods: [kamila]", "must be a list"),
        ("designs: [3]\nmethods: [kamila]", "needs a name"),
        ("designs: [blob]\nmethods: [kamila]", "no generator 'blob'"),
        ("designs: [blobs]\nmethods: [kamilla]", "no method 'kamilla'"),
        ("designs: [blobs]\nmethods: [kamila, kamila]", "2 methods are called"),
        ("designs: [{name: blobs, params: {rows: 3}}]\nmethods: [kamila]", "'rows'"),
        ("designs: [{name: blobs, grid: {n_rows: 3}}]\nmethods: [kamila]", "list of values"),
        ("designs: [{name: blobs, columns: {text: [a]}}]\nmethods: [kamila]", "not 'text'"),
        ("designs: [{name: a, files: a.csv}]\nmethods: [kamila]", "truth column"),
        ("designs: [{name: a, files: a.csv, truth: y}]\nmethods: [kamila]", "--data-dir"),
        ("designs: [blobs]\nmethods: [{name: kamila, params: {inits: 3}}]", "no parameter"),
        ("designs: [blobs]\nmethods: [{name: kamila, designs: [b]}]", "the design 'b'"),
        (SMALL + "methods: [kmeans]", "repeated on line 3"),
        (SMALL + "replications: 3", "no key 'replications'"),
        (SMALL + "reps: 0", "positive whole number"),
        (SMALL + "name: ../up", "only letters"),
        (SMALL + "version: 2", "reads version 1"),
        (SMALL + "metrics: [arx]", "no metric 'arx'"),
        (SMALL + "published: [{source: t, values: {blobs: {pam: 1}}}]", "the method 'pam'"),
        (SMALL + "published: [{source: t, values: {blobs: {kamila: hi}}}]", "is a mean"),
        (SMALL + "title: !!python/name:os.getcwd", "constructor"),
    ],
)
def test_a_bad_study_is_refused_and_nothing_is_written(text, cause, tmp_path):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        replicate(tmp_path / "bad.yaml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("code", "cause"), [("x = 1", "declares no study"), ("x = 1\n1 / 0", "line 2: ZeroDivision")]
)
def test_a_bad_python_file_is_refused(code, cause, tmp_path):
    (tmp_path / "bad.py").write_text(code)
    with pytest.raises(InputError, match=cause):
        find_studies(tmp_path / "bad.py")
