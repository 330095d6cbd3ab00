import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from mixscale.graph.table import neighbor_graph


def test_exact_graph_matches_brute_force(make_blobs):
    frame = make_blobs(80).frame
    frame.loc[::7, "x1"] = np.nan
    numbers, levels = frame.iloc[:, :4].to_numpy(), frame.iloc[:, 4:].to_numpy()
    gaps = abs(numbers[:, None] - numbers) / (np.nanmax(numbers, 0) - np.nanmin(numbers, 0))
    distances = np.nanmean(np.dstack([gaps, levels[:, None] != levels]), axis=2)
    np.fill_diagonal(distances, np.inf)
    linked = distances <= np.sort(distances, axis=1)[:, [7]]
    graph = neighbor_graph(frame)
    assert (graph.n_neighbors, graph.n_components) == (8, 1)
    expected = (linked | linked.T) * np.exp(-2 * distances)
    np.testing.assert_allclose(graph.weights.toarray(), expected, atol=1e-5)


def test_pooled_graph_is_symmetric_and_connects_its_components():
    values = np.random.default_rng(0).normal(size=3000) + 100 * (np.arange(3000) % 3)
    graph = neighbor_graph(pd.DataFrame({"x": values}))
    assert graph.pool_size < 3000
    assert graph.n_components == 3
    assert connected_components(graph.weights)[0] == 1
    assert abs(graph.weights - graph.weights.T).max() == 0


def test_weights_decay_and_column_overrides_reach_the_graph():
    frame = pd.DataFrame({"x": [0.0, 0.5, 2.0], "code": [10, 20, 10], "other": [1.5, 9.5, 4.5]})
    graph = neighbor_graph(
        frame, feature_weights={"code": 3}, phi=4, categorical=["code"], ignore=["other"]
    )
    distances = np.array([0.25 + 3, 1 + 0, 0.75 + 3]) / 4
    np.testing.assert_allclose(
        graph.weights.toarray()[np.triu_indices(3, 1)], np.exp(-4 * distances), rtol=1e-5
    )
