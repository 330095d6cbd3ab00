"""Every method has a report, and those with a picture of their own show it."""

import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform

from mixscale import MIDACC, InputError, KPrototypes, RegClustMD, SparseKMeans
from mixscale.methods.registry import METHODS, make_estimator
from mixscale.report import plots
from mixscale.report.method_plots import _tree_among

PICTURES = {
    "midacc": "The clusterpath",
    "gower-hierarchical": "The order of merging",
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


def test_the_drawn_tree_keeps_the_heights_at_which_its_rows_meet():
    tree = linkage(np.random.default_rng(0).normal(size=(200, 2)), "average")
    rows = np.arange(0, 200, 7)
    expected = squareform(cophenet(tree))[np.ix_(rows, rows)]
    np.testing.assert_array_equal(squareform(cophenet(_tree_among(tree, rows))), expected)


def test_the_clusterpath_runs_from_every_row_to_one_point(awkward_names):
    axes = plots.plot_clusterpath(MIDACC(2, random_state=0).fit(awkward_names)).axes[0]
    trails = np.array(axes.collections[0].get_segments())
    assert len(np.unique(trails[:, 0], axis=0)) > 30
    assert len(np.unique(trails[:, -1], axis=0)) == 1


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
