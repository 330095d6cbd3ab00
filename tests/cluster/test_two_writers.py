"""Runs that write to one place at the same time, on a disk and on an S3 server."""

import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from mixscale import InputError
from mixscale.store import claim
from mixscale.store.location import Location
from mixscale.store.output import output_file, output_folder

PATIENCE = 120  # seconds; only a broken claim uses them


@pytest.fixture(autouse=True)
def quick_claims(monkeypatch):
    monkeypatch.setattr(claim, "_RENEW_SECONDS", 0.1)
    monkeypatch.setattr(claim, "_POLL_SECONDS", 0.01)


@pytest.fixture(params=["disk", "s3"])
def root(request, tmp_path):
    if request.param == "disk":
        return Location(tmp_path)
    return Location(request.getfixturevalue("bucket")) / tmp_path.name


def write(output, target, text, overwrite=False, meanwhile=lambda: None):
    with output(target, overwrite) as draft:
        meanwhile()
        for name in ["out"] if output is output_file else ["model", "summary.json"]:
            (draft / name).write_text(text)
    return text


def texts(target):
    if target.is_file():
        return [target.read().decode()]
    return [(target / name).read().decode() for name in target.names("[!.]*")]


def race(output, target, overwrite):
    """Start two writers together. Whoever gets in stays until the other is in, or is refused."""
    start, both_decided = threading.Barrier(2), threading.Barrier(2, timeout=PATIENCE)

    def writer(text):
        start.wait()
        try:
            return write(output, target, text, overwrite, both_decided.wait)
        except InputError as error:
            assert f"Another run is writing to {target}" in str(error)
            both_decided.wait()
            return None

    with ThreadPoolExecutor(2) as threads:
        return list(filter(None, threads.map(writer, "ab")))


@pytest.mark.parametrize(
    ("root", "n_tries"),
    [("disk", 20), ("s3", 4), pytest.param("s3", 20, marks=pytest.mark.slow)],
    indirect=["root"],
)
def test_of_two_simultaneous_writers_exactly_one_succeeds(root, n_tries):
    for attempt in range(n_tries):
        output, n_files = (output_file, 1) if attempt % 2 else (output_folder, 2)
        # Every other pair replaces the result of the pair before it.
        target, overwrite = root / f"{attempt // 4}-{n_files}" / "out", attempt % 4 >= 2
        [winner] = race(output, target, overwrite)
        assert texts(target) == [winner] * n_files
        assert target.parent.names() == ["out"]
        assert target.is_file() or not target.names(".mixscale-partial*")


def left_behind(target, **changes):
    """The claim of a run that was killed."""
    dead = claim.Claim(target, is_folder=True)
    dead.take(wait=False)
    dead._file.write(json.dumps(json.loads(dead._file.read()) | changes).encode())
    return dead


def test_the_claim_of_a_run_killed_on_another_machine_lapses(root, monkeypatch):
    dead = left_behind(root / "out", pid_space="elsewhere")
    monkeypatch.setattr(claim, "_LAPSE_SECONDS", 0.2)
    write(output_folder, root / "out", "again")
    assert texts(root / "out") == ["again"] * 2 and not dead._file.is_file()


@pytest.mark.skipif(not claim._pid_space(), reason="needs Linux")
def test_that_of_a_run_killed_on_this_machine_costs_no_wait(root, monkeypatch):
    with subprocess.Popen(["true"]) as process:
        left_behind(root / "out", pid=process.pid)
    monkeypatch.setattr(claim, "_POLL_SECONDS", "any wait would fail")
    write(output_folder, root / "out", "again")
    assert texts(root / "out") == ["again"] * 2


@pytest.mark.parametrize("output", [output_folder, output_file])
def test_a_paused_run_that_lost_its_claim_writes_nothing(output, root, monkeypatch):
    monkeypatch.setattr(claim, "_RENEW_SECONDS", PATIENCE)
    monkeypatch.setattr(claim, "_LAPSE_SECONDS", 0.05)
    target = root / "out"
    with pytest.raises(InputError, match="took over"):
        write(output, target, "paused", True, lambda: write(output, target, "rerun"))
    assert set(texts(target)) == {"rerun"}


def test_a_folder_stays_claimed_when_checkpoints_bring_it_into_being(root):
    with claim.claimed(target := root / "out"):
        (target / "checkpoints" / "first").write(b"")
        with pytest.raises(InputError, match="Another run"):
            write(output_folder, target, "second", overwrite=True)
        write(output_folder, root / "neighbour", "free")


def test_writers_that_wait_take_turns(tmp_path):
    def add_one(_):
        with claim.claimed(Location(tmp_path), wait=True):
            total.write(str(int(total.read()) + 1).encode())

    (total := Location(tmp_path / "total")).write(b"0")
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(add_one, range(30)))
    assert total.read() == b"30"


def test_a_failed_run_leaves_no_folders(tmp_path):
    with pytest.raises(ZeroDivisionError):
        write(output_folder, tmp_path / "a" / "b" / "out", "never", meanwhile=lambda: 1 / 0)
    assert not list(tmp_path.iterdir())
