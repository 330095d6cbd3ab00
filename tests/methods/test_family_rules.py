"""Each test here fails if the rule that it names is taken out of its family."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.sparse import csr_array

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards
from mixscale.methods.base.cautions import is_one_and_tiny_clusters
from mixscale.methods.centroid import lloyd
from mixscale.methods.centroid.kprototypes.driver import KPrototypesMethod
from mixscale.methods.convex import cutting, strays
from mixscale.methods.convex.hierarchy import STRAY
from mixscale.methods.convex.midacc.balance import categories_suffice
from mixscale.methods.convex.scores import classification_bic
from mixscale.methods.mixture import em
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.methods.mixture.pgmm.high_cardinality import high_cardinality
from mixscale.methods.mixture.starts import relocated
from mixscale.stats.sums import cluster_sums


def layout_of(n_numeric, n_levels=()):
    names = tuple(map(str, range(n_numeric + len(n_levels))))
    levels, ends = np.array(n_levels, np.int64), np.ones(n_numeric)
    return Layout(names[:n_numeric], names[n_numeric:], levels, levels < 0, -ends, ends)


def table(numeric, codes=None):
    codes = np.empty((len(numeric), 0)) if codes is None else codes
    rows = Block(np.ascontiguousarray(numeric, np.float32), np.ascontiguousarray(codes, np.int16))
    return rows, layout_of(numeric.shape[1], rows.codes.max(axis=0) + 1)


def sums_of(rows, layout, labels, n_clusters=2):
    return cluster_sums(rows, np.asarray(labels, np.int32), n_clusters, layout.offsets)


def test_an_empty_cluster_restarts_from_the_row_that_fits_worst():
    rows, layout = table(np.r_[np.linspace(9, 11, 20), 30][:, None])
    method, start = KPrototypesMethod(np.ones(1), np.ones(0), 0), sums_of(rows, layout, [0] * 21)
    run = lloyd.iterate(method, LocalShards.of(rows, layout), start, max_iter=10, tol=0)
    assert run.segments.sizes.tolist() == [20, 1]


def test_a_cycle_of_partitions_counts_as_convergence():
    class Flipping:
        def estimate(self, shards, sums):
            return sums.sizes[0]

        def assign(self, block, size):
            return np.array([0, size - 1, 1], np.int32), np.zeros(3)

    rows, layout = table(np.arange(3)[:, None])
    start = sums_of(rows, layout, [0, 0, 1])
    run = lloyd.iterate(Flipping(), LocalShards.of(rows, layout), start, max_iter=50, tol=0)
    assert (run.converged, len(run.history)) == (True, 2)


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([900, 91, 9], [True, True, False]),  # under 1% of the rows
        ([60, 38, 2], [True, True, False]),  # under three rows
        ([40, *[1] * 60], [False] * 61),  # most rows have not fused yet
    ],
)
def test_which_groups_of_a_solution_are_clusters(sizes, expected):
    assert strays.is_real(np.array(sizes)).tolist() == expected


def test_a_stray_votes_again_once_its_neighbours_have_clusters():
    # Row 1 has a faint edge to cluster 0, and a strong one to row 2, which leads to cluster 1.
    chain = np.diag([0.1, 1.0, 2.0], 1)
    labels = strays.attach_strays(
        np.array([0, STRAY, STRAY, 1], np.int32), csr_array(chain + chain.T)
    )
    assert labels.tolist() == [0, 1, 1, 1]


def test_a_cluster_that_would_lose_every_row_keeps_its_own():
    moved = cutting._reassigned(np.array([0, 0, 1, 1, 2]), np.array([0, 1, 1, 1, 0]), 3)
    assert moved.tolist() == [0, 1, 1, 1, 2]


@pytest.mark.parametrize(("contrasts", "chosen"), [([9, 1, 4, 1], 4), ([1, 2.5, 2, 1], 3)])
def test_the_finest_clear_count_wins_and_else_the_clearest(contrasts, chosen):
    class Branches:
        def contrast(self, count):
            return contrasts[count - 2]

    assert cutting.most_persistent(Branches(), [2, 3, 4, 5])[0] == chosen


def test_halving_one_normal_cluster_gains_no_bic():
    rows, layout = table(default_rng(0).normal(size=(2000, 1)))
    halves = sums_of(rows, layout, rows.numeric[:, 0] > 0)
    assert classification_bic(halves, layout) > classification_bic(halves.pooled(), layout)


def test_a_column_that_is_constant_in_each_cluster_does_not_decide_the_bic():
    rng, truth = default_rng(0), np.arange(600) % 2
    coin = rng.integers(2, size=600)
    numeric = np.column_stack([coin - 0.5, rng.normal(2 * truth[:, None] - 1, 0.2, (600, 3))])
    rows, layout = table(numeric)
    by_truth, by_coin = (
        classification_bic(sums_of(rows, layout, x), layout) for x in (truth, coin)
    )
    assert by_truth < by_coin


def test_the_levels_of_one_unrelated_column_are_not_clusters():
    rng = default_rng(0)
    codes = rng.integers(4, size=(1000, 3))

    def suffice():
        rows, layout = table(np.empty((1000, 0)), codes)
        at_random = sums_of(rows, layout, rng.integers(4, size=1000), 4)
        return categories_suffice(sums_of(rows, layout, codes[:, 0], 4), at_random, layout)

    assert not suffice()
    codes[:700, 1] = codes[:700, 0]
    assert suffice()


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [([995, 5], True), ([994, 6], False), ([10**7, 5000], False), ([100, 3, 3], False)],
)
def test_when_the_other_clusters_are_only_stray_rows(sizes, expected):
    assert is_one_and_tiny_clusters(np.array(sizes)) is expected


def test_an_empty_component_takes_the_least_likely_rows():
    scores = np.column_stack([-np.arange(16.0), np.full(16, -99)])
    assert relocated(scores).tolist() == [0] * 14 + [1] * 2


@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_no_direction_has_less_than_the_least_variance(covariance):
    values = default_rng(0).normal(size=200)
    rows, layout = table(np.column_stack([values, values, np.zeros(200)]))
    family = PgmmFamily.of(layout, covariance, np.full(3, 0.04))
    model = em.from_partition(family, LocalShards.of(rows, layout), np.zeros(200, np.int32), 1)
    spread = model.spreads[0]
    variances = np.linalg.eigvalsh(spread) if covariance == "full" else spread
    assert variances.min() == pytest.approx(0.04)


@pytest.mark.parametrize("approximate", [True, False])
def test_approximate_steps_that_only_wobble_have_converged(approximate):
    class Wobbling:
        def statistics(self, shards, model):
            return em.Statistics(float(model % 2), np.ones(1), None, approximate)

        def penalty(self, model, sizes):
            return 0.0

        def maximise(self, statistics, model):
            return model + 1

    run = em.iterate(Wobbling(), LocalShards.of(*table(np.zeros((5, 1)))), 0, max_iter=30, tol=1e-3)
    assert run.converged is approximate


def test_only_a_column_with_many_levels_and_few_rows_for_each_sits_out_the_starts():
    assert high_cardinality(layout_of(0, [50, 60, 400]), 4, 1000).tolist() == [False, False, True]
    assert high_cardinality(layout_of(0, [50, 60]), 4, 100).tolist() == [False, True]
