import json
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mixscale import KAMILA, InputError, load
from mixscale.methods.storage import migrations, models
from mixscale.methods.storage.archive import read_archive, write_archive

STORED = sorted((Path(__file__).parents[1] / "fixtures" / "models").glob("*.mixscale"))


@pytest.fixture
def saved(make_blobs, tmp_path):
    frame, _ = make_blobs(200)
    model = KAMILA(
        range(3, 5),
        covariance="elliptical",
        ordinal={"c1": np.array(list("abcd"))},
        random_state=np.random.default_rng(0),
        n_init=2,
    ).fit(frame)
    model.save(tmp_path / "model")
    return model, frame, tmp_path / "model"


def test_a_loaded_model_is_whole_and_can_repeat_its_fit(saved):
    model, frame, path = saved
    loaded = load(path)
    np.testing.assert_array_equal(loaded.labels_, model.labels_)
    np.testing.assert_array_equal(loaded.predict(frame), model.labels_)
    pd.testing.assert_frame_equal(loaded.profile(), model.profile())
    assert (loaded.schema_, loaded.selection_) == (model.schema_, model.selection_)
    np.testing.assert_array_equal(loaded.fit_predict(frame), model.labels_)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "model", "w") as archive:
        manifest = {"format": "mixscale model", "version": 99, "written_by": "9.0"}
        archive.writestr("manifest.json", json.dumps(manifest))
    with pytest.raises(InputError, match=r"Upgrade to mixscale 9\.0"):
        load(tmp_path / "model")


def test_an_archive_keeps_awkward_values(tmp_path):
    content = {1: (-np.inf, None), "float": "array", "graph": sparse.eye_array(3, format="csr")}
    write_archive(tmp_path / "file", "thing", 1, content)
    _, found = read_archive(tmp_path / "file", "thing", 1)
    assert (found.pop("graph") != content.pop("graph")).nnz == 0
    assert found == content


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_save_that_fails_midway_leaves_the_earlier_file(saved, monkeypatch, failure):
    model, _, path = saved
    before = path.read_bytes()

    def write_half(member, array, **options):
        member.write(b"half an array")
        raise failure

    monkeypatch.setattr(np.lib.format, "write_array", write_half)
    with pytest.raises(failure):
        model.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def damages(array):
    """The array without the last entry of each axis in turn, and with an axis more."""
    yield from (np.delete(array, -1, axis) for axis in range(array.ndim) if array.shape[axis])
    yield array[None]


def arrays_in(content, place=()):
    """Each array of a file's content, as the keys that lead to it, its holder and its key."""
    for key, item in content.items() if isinstance(content, dict) else enumerate(content):
        if isinstance(item, np.ndarray):
            yield (*place, key), content, key
        elif isinstance(item, dict | list | tuple):
            yield from arrays_in(item, (*place, key))


# Any number of these is valid. Only pictures, reports and Monte Carlo error depend on it.
ANY_LENGTH = {"points", "outlying", "centroids", "history", "leaves"}


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_an_array_of_the_wrong_shape_is_refused(path, monkeypatch):
    version, content = read_archive(path, "mixscale model", 99)
    monkeypatch.setattr(models, "read_archive", lambda *_: (version, content))
    accepted = []
    for place, holder, key in list(arrays_in(content)):
        whole = holder[key]
        for holder[key] in damages(whole):
            with suppress(InputError):
                load(path)
                accepted.append(place)
        holder[key] = whole
    assert [place for place in accepted if place[-1] not in ANY_LENGTH] == []
    load(path)


def without_a_level(content):
    column = next(c for c in content["schema"]["columns"] if c["kind"] == "nominal")
    column["levels"] = column["levels"][:-1]


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda content: content["fit"]["state"]["offsets"].__iadd__(10**6), "state.offsets"),
        (lambda content: content["fit"]["labels"].fill(9), "labels"),
        (lambda content: content["fit"]["state"].update(centers="none"), "state.centers"),
        (without_a_level, "level_counts"),
    ],
)
def test_a_damaged_file_is_refused_with_the_part_at_fault(saved, damage, named):
    *_, path = saved
    version, content = read_archive(path, "mixscale model", 99)
    damage(content)
    write_archive(path, "mixscale model", version, content)
    with pytest.raises(InputError, match=f"is damaged.*{named}"):
        load(path)


def test_a_file_takes_every_step_from_its_own_version(monkeypatch):
    steps = tuple(lambda done, step=step: [*done, step] for step in (1, 2, 3))
    monkeypatch.setattr(migrations, "_STEPS", steps)
    taken = [migrations.migrate([], version) for version in (1, 2, 3, 4)]
    assert taken == [[1, 2, 3], [2, 3], [3], []]
