"""A study's folder when commands overlap, when code is edited, and over a long run."""

import importlib
import sys
from dataclasses import replace

import pandas as pd
import pytest

from mixscale import InputError
from mixscale.store.claim import claimed
from mixscale.store.location import Location
from mixscale.studies import Design, Method, Study, replicate
from mixscale.studies.checkpoint import save_interval
from mixscale.studies.run import Options, StudyRun

BLOBS = Design("blobs", params={"n_rows": 30})
STUDY = Study("signs", [BLOBS], [Method("sign", lambda sample: sample.frame["x1"] > 0)], reps=2)

pytestmark = pytest.mark.usefixtures("no_report")


def queued(study, folder):
    return StudyRun(study, Location(folder), Options(engine="local", track=False))


def test_a_queued_study_keeps_another_that_finished_meanwhile(tmp_path):
    waiting = queued(replace(STUDY, designs=[Design("blobs", params={"n_rows": 31})]), tmp_path)
    finished = replicate(STUDY, tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        waiting.run()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "results.parquet"), finished)


def test_a_study_does_not_start_in_a_folder_that_another_run_is_writing(tmp_path, monkeypatch):
    monkeypatch.setattr("mixscale.store.claim._RENEW_SECONDS", 0.01)
    with claimed(Location(tmp_path)), pytest.raises(InputError, match="Another run is writing"):
        replicate(STUDY, tmp_path, overwrite=True)
    assert not list(tmp_path.iterdir())


def test_a_queued_study_resumes_from_the_same_one(tmp_path):
    waiting = queued(STUDY, tmp_path)
    replicate(STUDY, tmp_path, reps=3)
    assert waiting.run().n_resumed == 2
    assert queued(replace(STUDY, reps=3), tmp_path).run().n_resumed == 3


@pytest.mark.parametrize(
    ("line", "call"), [("import neighbour", "neighbour.cut"), ("from neighbour import cut", "cut")]
)
def test_an_edit_to_a_module_that_was_already_imported_is_noticed(
    line, call, tmp_path, monkeypatch
):
    def rerun(limit):
        """As a new process would, whose script imports the module before it runs the study."""
        code = f"LIMIT = {limit}\ndef cut(frame):\n    return frame['x1'] > LIMIT\n"
        (tmp_path / "neighbour.py").write_text(code)
        importlib.invalidate_caches()
        importlib.import_module("neighbour")
        try:
            return replicate(tmp_path / "own.py", tmp_path / "out")
        finally:
            del sys.modules["neighbour"]

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own.py").write_text(
        f"{line}\nfrom mixscale.studies import Method, Study\n"
        f"STUDY = Study('own', ['blobs'], [Method('m', lambda s: {call}(s.frame))], reps=1)"
    )
    assert rerun(0).equals(rerun(0))
    with pytest.raises(InputError, match="method 'm' is different"):
        rerun(1.5)


def test_an_hour_leaves_few_checkpoints_and_risks_little():
    seconds, n_files = 0.0, 0
    while seconds < 3600:
        assert save_interval(seconds) <= 30
        seconds, n_files = seconds + save_interval(seconds), n_files + 1
    assert n_files < 250
