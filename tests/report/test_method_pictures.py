"""Every method has a report, and those with a picture of their own show it."""

import numpy as np
import pandas as pd
import pytest

from mixscale import InputError, KPrototypes, RegClustMD, SparseKMeans
from mixscale.methods.registry import METHODS, make_estimator
from mixscale.report import plots

PICTURES = {
    "regclustmd": "partial correlations",
    "sparse-mcc": "Selected column",
    "sparse-kmeans": "Selected column",
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", METHODS)
def test_each_method_explains_itself(write_report, parse_page, awkward_names, method):
    model = make_estimator(method, n_clusters=[2, 3], random_state=0)
    text = parse_page(write_report(model, awkward_names).read_text("utf-8")).text
    assert model.selection_.rule in text
    assert PICTURES.get(method, "The method") in text


def test_the_graph_links_direct_neighbours_only():
    steps = np.random.default_rng(0).normal(size=(2000, 3))
    chain = pd.DataFrame(steps.cumsum(axis=1) * [1, 1, -1], columns=["a", "b", "c"])
    axes = plots.plot_partial_correlations(RegClustMD(1, random_state=0).fit(chain)).axes[0]
    rising, falling, nodes = axes.collections
    a, b, c = nodes.get_offsets()
    assert [text.get_text() for text in axes.texts] == ["a", "b", "c"]
    np.testing.assert_allclose(rising.get_segments(), [[a, b]])
    np.testing.assert_allclose(falling.get_segments(), [[b, c]])


def test_only_selected_columns_get_a_bar():
    values = np.random.default_rng(0).normal(size=(200, 10))
    values[:100, :2] += 8
    model = SparseKMeans(2, random_state=0).fit(pd.DataFrame(values, columns=list("abcdefghij")))
    labels = plots.plot_selected_features(model).axes[0].get_yticklabels()
    assert sorted(label.get_text() for label in labels) == ["a", "b"]


def test_a_method_without_the_picture_says_so(awkward_names):
    model = KPrototypes(2, random_state=0).fit(awkward_names)
    with pytest.raises(InputError, match="KPrototypes lacks"):
        plots.plot_partial_correlations(model)
