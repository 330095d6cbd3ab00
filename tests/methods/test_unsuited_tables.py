"""SparseMCC and k-prototypes either find hard clusters, or say that they have not."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.quality_tables import HARD
from mixscale import KPrototypes, MixscaleWarning, SparseMCC
from mixscale.methods.base.fitting import cautions_of


def draw(name, n_rows):
    return HARD[name](np.random.default_rng(0), n_rows)


def test_sparse_mcc_widens_to_many_weak_columns_unless_told_not_to():
    frame, _ = draw("wide", 600)
    wide, narrow = (SparseMCC(2, widen=on, random_state=0).fit(frame) for on in (True, False))
    assert len(wide.selected_features_) > 1.5 * len(narrow.selected_features_)


@pytest.mark.slow
def test_sparse_mcc_finds_clusters_in_many_weak_columns():
    frame, truth = draw("wide", 1000)
    model = SparseMCC(20, random_state=0).fit(frame)
    assert adjusted_rand_score(truth, model.labels_) > 0.85


def test_sparse_mcc_finds_rings_among_noise_columns():
    frame, truth = draw("rings", 800)
    coordinates = list(frame.select_dtypes("number"))
    frame[["u", "v", "w"]] = np.random.default_rng(1).normal(size=(800, 3))
    model = SparseMCC(2, random_state=0).fit(frame)
    assert sorted(model.selected_features_) == coordinates
    assert adjusted_rand_score(truth, model.labels_) > 0.99
    assert not cautions_of(model)


def test_sparse_mcc_warns_of_slices():
    rng = np.random.default_rng(0)
    cloud = rng.normal(size=(800, 4)) + rng.normal(0, 3, (800, 1))
    with pytest.warns(MixscaleWarning, match="SparseMCC found no gap"):
        SparseMCC(2, random_state=0).fit(cloud)


@pytest.mark.parametrize(("name", "cause"), [("uneven", "one size"), ("correlated", "correlated")])
def test_k_prototypes_names_the_assumption_that_failed(name, cause):
    with pytest.warns(MixscaleWarning, match=f"KPrototypes made .* slices .* {cause}"):
        KPrototypes(4, random_state=0).fit(draw(name, 2000)[0])


@pytest.mark.parametrize("method", [KPrototypes, SparseMCC])
def test_plain_clusters_bring_no_warning(method):
    assert not cautions_of(method(4, random_state=0).fit(draw("plain", 1000)[0]))
