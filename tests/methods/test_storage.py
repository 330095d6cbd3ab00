import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mixscale import KAMILA, InputError, load
from mixscale.methods.storage.archive import read_archive, write_archive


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
