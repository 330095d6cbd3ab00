"""A user's own code on Ray's workers."""

import sys
import threading
import time
from types import ModuleType

import pytest

from mixscale import InputError
from mixscale.studies import Method, Study, replicate

pytestmark = [pytest.mark.ray, pytest.mark.usefixtures("ray_cluster")]


def test_a_module_beside_the_study_travels_with_it(tmp_path):
    (tmp_path / "beside.py").write_text("def cut(sample):\n    return sample.frame['x1'] > 0\n")
    (path := tmp_path / "own.py").write_text(
        "import beside\nfrom mixscale.studies import Method, Study\n"
        "STUDY = Study('own', ['blobs'], [Method('m', lambda s: beside.cut(s))], reps=4)"
    )
    assert replicate(path, engine="ray")["ari"].tolist() == replicate(path)["ari"].tolist()


def test_what_cannot_reach_a_worker_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "only_here", ModuleType("only_here"))
    causes = {threading.Lock(): "cannot be sent", sys.modules["only_here"]: "module 'only_here'"}
    for value, cause in causes.items():
        study = Study("s", ["blobs"], [Method("m", print, params={"extra": value})], reps=1)
        with pytest.raises(InputError, match=cause):
            replicate(study, engine="ray")


def test_a_worker_stops_an_endless_fit_and_goes_on():
    def endless(sample):
        while True:
            time.sleep(0.01)

    study = Study("s", ["blobs"], [Method("a", endless), Method("b", lambda s: s.truth)], reps=1)
    assert replicate(study, engine="ray", time_limit=0.5)["status"].tolist() == ["timed out", "ok"]
