"""The vector kernels that sum clusters and spread seeds, against plain NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mixscale.data.blocks import Block
from mixscale.stats.seeding import spread_partition
from mixscale.stats.sums import cluster_sums

N_LEVELS = 3


@st.composite
def blocks(draw):
    """Small whole numbers, so that sums are exact in any order."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    n_rows, n_numeric = draw(st.integers(1, 100)), draw(st.integers(0, 11))
    numeric = rng.integers(-9, 10, (n_rows, n_numeric)).astype(np.float32)
    numeric[rng.random(numeric.shape) < draw(st.sampled_from([0, 0.1]))] = np.nan
    codes = rng.integers(-1, N_LEVELS, (n_rows, draw(st.integers(0, 3)))).astype(np.int16)
    weights = rng.integers(1, 4, n_rows).astype(float) if draw(st.booleans()) else None
    return Block(numeric, codes, weights=weights)


def weights_of(rows):
    return np.ones(rows.n_rows) if rows.weights is None else rows.weights


@given(blocks(), st.integers(1, 5))
def test_a_tally_is_the_product_of_memberships_and_cells(rows, n_clusters):
    labels = np.random.default_rng(0).integers(n_clusters, size=rows.n_rows, dtype=np.int32)
    members = (labels == np.arange(n_clusters)[:, None]) * weights_of(rows)
    dummies = (rows.codes[:, :, None] == np.arange(N_LEVELS)).reshape(rows.n_rows, -1)
    filled = np.nan_to_num(rows.numeric)
    cells = np.ones(rows.n_rows), ~np.isnan(rows.numeric), filled, filled**2, dummies
    found = cluster_sums(rows, labels, n_clusters, N_LEVELS * np.arange(rows.codes.shape[1] + 1))
    np.testing.assert_equal(list(found), [members @ part for part in cells])


@given(blocks(), st.integers(1, 9))
def test_seeds_are_those_of_greedy_k_means_plus_plus(rows, n_clusters):
    costs = np.arange(rows.numeric.shape[1]) % 3.0, np.arange(rows.codes.shape[1]) + 2.0
    filled, weights = np.nan_to_num(rows.numeric), weights_of(rows)
    distances = np.square(filled[:, None] - filled) @ costs[0]
    distances += (rows.codes[:, None] != rows.codes) @ costs[1]
    seeds = []
    for draws in np.random.default_rng(0).random((n_clusters, 2 + int(np.log(n_clusters)))):
        nearest = distances[seeds].min(axis=0) if seeds else np.ones(rows.n_rows)
        running = np.cumsum(weights * nearest)
        trials = np.searchsorted(running[:-1], draws * running[-1], side="right")
        left = np.minimum(distances[trials], nearest) @ weights
        seeds.append(trials[left.argmin() if seeds else 0])
    found = spread_partition(rows, n_clusters, np.random.default_rng(0), *costs)
    np.testing.assert_array_equal(found, distances[seeds].argmin(axis=0))
