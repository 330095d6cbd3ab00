"""The leak tree, against the same joins made on a dense matrix."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from mixscale.graph.leaks import N_NEIGHBORS, LeakTree, local_links

seeded = settings(max_examples=8, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32 - 1)


@seeded
@given(seeds)
def test_links_follow_their_formula(seed):
    points = default_rng(seed).normal(size=(50, 3))
    distances = cdist(points, points)
    ordered = np.sort(distances, axis=1)
    spacings = ordered[:, 1:8].mean(axis=1)
    weights = np.exp(-2 * distances / np.sqrt(np.outer(spacings, spacings)))
    weights /= np.maximum.outer(spacings, spacings) ** 2
    weights *= (distances > 0) & (distances <= ordered[:, [N_NEIGHBORS]])
    np.testing.assert_allclose(local_links(points).toarray(), weights + weights.T)


@seeded
@given(seeds)
def test_the_leakiest_set_joins_the_one_that_it_leaks_into_most(seed):
    points = default_rng(seed).normal(size=(60, 2))
    tree, links, sets = LeakTree.of(points), local_links(points).toarray(), np.arange(60)
    for join in range(59):
        members = sets == np.unique(sets)[:, None]
        between = members @ links @ members.T
        leaks = 1 - between.diagonal() / between.sum(axis=1)
        np.fill_diagonal(between, 0)
        own, other = tree.sides(join)
        at = members[:, own[0]].argmax()
        assert sorted(own) == np.flatnonzero(members[at]).tolist()
        assert sorted(other) == np.flatnonzero(members[between[at].argmax()]).tolist()
        np.testing.assert_allclose([leaks[at], tree.leaks[join]], leaks.max(), atol=1e-6)
        assert links[*tree.ends[join]] == links[np.ix_(own, other)].max()
        assert adjusted_rand_score(sets, tree.without(np.arange(join, 59))) == 1
        sets[own] = sets[other[0]]


def test_sets_that_no_link_leaves_join_their_nearest_smallest_first():
    truth = np.repeat([0, 1, 2], [60, 50, 30])
    points = default_rng(0).normal(size=(140, 2)) + np.array([[0, 0], [100, 0], [300, 0]])[truth]
    tree = LeakTree.of(points)
    assert truth[tree.ends[-2]].tolist() == [2, 1]
    assert adjusted_rand_score(truth > 0, tree.without(np.array([138]))) == 1


def test_a_far_row_leaves_the_contrast_of_its_cluster_as_it_was():
    rng = default_rng(0)
    points = np.vstack([rng.normal(size=(200, 2)), rng.normal(size=(200, 2)) + np.array([7, 0])])
    plain, with_far = (LeakTree.of(rows) for rows in (points, np.vstack([points, [-1e4, 0]])))
    assert np.isfinite(with_far.leaks).all()
    np.testing.assert_allclose(with_far.contrasts[-1], plain.contrasts[-1], rtol=0.01)
