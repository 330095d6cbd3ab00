"""A method that is written outside the package is saved, and loaded without any import."""

import sys
from typing import NamedTuple

import numpy as np
import pytest

import mixscale
from mixscale.methods.storage.archive import read_archive, write_archive


class Cuts(NamedTuple):
    values: np.ndarray


@mixscale.estimator
class Slices(mixscale.Clusterer):
    _state_type = Cuts

    def _fit(self, shards, n_clusters, seed):
        values = shards.collect().numeric[:, 0]
        state = Cuts(np.quantile(values, np.arange(1, n_clusters) / n_clusters))
        return mixscale.Fit(state, shards.labels(self._assign, state), n_clusters)

    @staticmethod
    def _assign(block, state):
        return np.searchsorted(state.values, block.numeric[:, 0]).astype(np.int32)


ROWS = np.arange(30.0)[:, None] / 7


def saved_as(method, path):
    Slices(3, random_state=0).fit(ROWS).save(path)
    version, content = read_archive(path, "mixscale model", 99)
    write_archive(
        path, "mixscale model", version, content | {"method": method or content["method"]}
    )
    return path


@pytest.mark.parametrize("method", [None, "__main__.Slices"])
def test_it_comes_back_as_its_own_class(method, tmp_path):
    model = mixscale.load(saved_as(method, tmp_path / "model"))
    assert (type(model), type(model._state)) == (Slices, Cuts)
    assert model.predict(ROWS).tolist() == [0] * 10 + [1] * 10 + [2] * 10


@pytest.mark.parametrize("method", ["elsewhere.Slices", "builtins.dict"])
def test_a_file_cannot_have_a_module_imported_or_another_class_called(
    method, tmp_path, monkeypatch
):
    (tmp_path / "elsewhere.py").write_text("class Slices: ...")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(mixscale.InputError, match="import or define"):
        mixscale.load(saved_as(method, tmp_path / "model"))
    assert "elsewhere" not in sys.modules
