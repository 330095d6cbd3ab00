from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

from mixscale import InputError
from mixscale.store.location import Location
from mixscale.store.output import is_incomplete, out_location, output_file, output_folder


def visible(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name[0] != "."}


def write(target, files, overwrite=False):
    with output_folder(target, overwrite) as folder:
        for name, text in files.items():
            (folder / name).write_text(text)


def test_overwriting_replaces_the_earlier_result_and_nothing_else(tmp_path):
    write(tmp_path, {"a": "old", "stale": "old"})
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, {"a": "new"})
    write(tmp_path, {"a": "new"}, overwrite=True)
    assert visible(tmp_path) == {"a": "new", "notes": "mine"}


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failure_keeps_the_earlier_result(tmp_path, failure):
    write(tmp_path, {"a": "old"})
    before = set(tmp_path.iterdir())
    with pytest.raises(failure), output_folder(tmp_path, overwrite=True) as folder:
        (folder / "a").write_text("half")
        raise failure
    assert visible(tmp_path) == {"a": "old"}
    assert set(tmp_path.iterdir()) == before


def test_a_file_is_not_replaced_unasked_nor_taken_for_a_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"), output_file(tmp_path / "file", False):
        pass
    for target in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="is a file"):
            write(target, {}, overwrite=True)
    assert visible(tmp_path) == {"file": "mine"}


@pytest.mark.parametrize("output", [output_folder, output_file])
def test_a_url_is_not_taken_for_a_local_path(tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="nor a URL"), output(Path("s3://bucket/out"), False):
        pass
    assert not list(tmp_path.iterdir())


class Killed(BaseException):
    pass


def write_result(target, text, n_parts, overwrite):
    with output_folder(target, overwrite) as draft:
        for name in ("model", "summary.json"):
            (draft / name).write_text(text)
        for number in range(n_parts):
            (draft.shared / "labels.parquet" / f"rows-{number}").write(text.encode())


def contents(folder):
    """The text of every file in sight, by its name."""
    found = {}
    for name in folder.names("[!.]*"):
        entry = folder / name
        found[name] = contents(entry) if entry.is_folder() else entry.read().decode()
    return found


def whole(text, n_parts):
    parts = {f"rows-{number}": text for number in range(n_parts)}
    return {"model": text, "summary.json": text, "labels.parquet": parts}


@pytest.mark.parametrize("scheme", ["", "memory:/"])
@pytest.mark.parametrize("replacing", [False, True])
def test_after_a_kill_at_any_step_a_result_is_whole_or_marked(
    scheme, replacing, tmp_path, monkeypatch
):
    monkeypatch.setattr("mixscale.store.claim._LAPSE_SECONDS", -1)  # the "killed" process lives

    def dying(change, steps_left):
        def step(*arguments):
            if next(steps_left) <= 0:  # and so at every later step: nothing gets cleared up
                raise Killed
            return change(*arguments)

        return step

    for n_steps in count():
        target = Location(f"{scheme}{tmp_path}/{n_steps}")
        if replacing:
            write_result(target, "old", 3, overwrite=False)
        with pytest.MonkeyPatch.context() as patch, suppress(Killed):
            steps_left = count(n_steps, -1)
            for name in ("receive", "remove"):
                patch.setattr(Location, name, dying(getattr(Location, name), steps_left))
            write_result(target, "new", 2, replacing)
            break
        found, parts = contents(target), target / "labels.parquet"
        if is_incomplete(target):
            wholes = ({}, whole("old", 3)[parts.base_name], whole("new", 2)[parts.base_name])
            assert is_incomplete(parts) or contents(parts) in wholes
        else:
            assert found in (whole("old", 3) if replacing else {}, whole("new", 2))
        if found != whole("new", 2):
            write_result(target, "new", 2, replacing)
            assert contents(target) == whole("new", 2)
    assert n_steps > 3
    assert contents(target) == whole("new", 2)


@pytest.mark.parametrize(("output", "name"), [(output_folder, "."), (output_file, "a")])
def test_what_another_program_wrote_meanwhile_is_kept(output, name, tmp_path):
    with pytest.raises(InputError, match="--overwrite"), output(tmp_path / name, False) as draft:
        (draft / "a").write_text("slow")
        (tmp_path / "a").write_text("quick")
    assert visible(tmp_path) == {"a": "quick"}


def test_a_ray_job_writes_outside_its_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    assert out_location("out").path == str(tmp_path / "out")
    (job := tmp_path / "runtime_resources" / "working_dir_files" / "_ray_pkg_0").mkdir(parents=True)
    monkeypatch.chdir(job)
    assert out_location("out").path == str(tmp_path / "home" / "out")
    assert out_location("/results").path == "/results"
