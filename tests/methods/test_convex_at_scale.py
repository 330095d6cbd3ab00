"""The convex methods on pooled graphs: engines, memory, and quality as rows grow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.cluster.hierarchy import is_valid_linkage, to_tree
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

from mixscale import MIDACC, InputError, SparseMCC, load
from mixscale.engine import deferred, memory
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import GraphRecipe
from mixscale.methods.base.fitting import open_for
from mixscale.methods.convex import partitions
from mixscale.methods.convex.loss import Loss
from mixscale.methods.convex.partitions import Partitioning, contract_table
from mixscale.stats.sampling import level_quotas, spread_picks
from mixscale.studies.designs.parts import classes, draw_levels, favouring, table
from mixscale.studies.designs.registry import DESIGNS
from mixscale.studies.designs.sparse import half_moons


def mean_ari(design, n_rows, n_seeds):
    scores = []
    for seed in range(n_seeds):
        frame, truth = DESIGNS[design](np.random.default_rng(seed), n_rows)
        labels = MIDACC(int(truth.max()) + 1, random_state=seed).fit_predict(frame)
        scores.append(adjusted_rand_score(truth, labels))
    print(f"{design}, {n_rows:,} rows: {np.mean(scores):.3f}, least {min(scores):.3f}")
    return np.mean(scores)


@pytest.mark.ray
@pytest.mark.parametrize("method", [MIDACC, SparseMCC])
def test_same_labels_on_one_thread_and_on_ray(make_blobs, method, ray_cluster, monkeypatch):
    frame, _ = make_blobs(12_000)
    expected = method(4, random_state=0).fit_predict(frame)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    np.testing.assert_array_equal(
        method(4, random_state=0, engine="ray").fit_predict(frame), expected
    )


@pytest.fixture
def small_partitions(monkeypatch):
    """Enough partitions for a second round, on a small table."""
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 600)


def test_groups_hold_the_exact_sums_of_their_rows(make_blobs, small_partitions):
    def loss_of(rows):
        return Loss.of(rows.numeric)

    with open_for(MIDACC(), make_blobs(4000).frame).load() as shards:
        rows, recipe = shards.collect(), GraphRecipe(Gower.of(shards.layout), 10, 100)
        table, groups = contract_table(shards, recipe, loss_of, Partitioning(8, True), 0)
    assert table.n_groups < 8 * 8, "the eight partitions were contracted again"
    np.testing.assert_allclose(table.loss.totals, loss_of(rows).merged(groups).totals, atol=1e-9)
    np.testing.assert_array_equal(table.groups, groups[table.numbers])
    np.testing.assert_array_equal(table.delegates.numeric, rows.numeric[table.numbers])
    stood_for = np.bincount(table.groups, table.delegates.weights)
    np.testing.assert_allclose(stood_for, np.bincount(groups))


@pytest.mark.parametrize("reassign", [True, False])
def test_a_partitioned_fit_of_a_sorted_table_covers_every_row(make_blobs, reassign):
    frame, truth = make_blobs(4000)
    order = np.argsort(truth, kind="stable")
    model = MIDACC(4, lam=2.0, partitioned=True, reassign=reassign, random_state=0)
    model.fit(frame.iloc[order])
    assert adjusted_rand_score(truth[order], model.labels_) > (0.96 if reassign else 0.9)
    assert model.centroids_.shape == (4000, len(model.centroid_names_))
    tree = model.linkage_
    assert is_valid_linkage(tree)
    assert to_tree(tree).count == 4000  # which also checks the size of every fusion
    with pytest.raises(AttributeError, match="partitioned=False"):
        _ = model.graph_


def test_a_very_large_table_leaves_nothing_for_each_row(make_blobs, monkeypatch, tmp_path):
    frame, _ = make_blobs(3000)
    expected = MIDACC(4, partitioned=True, random_state=0).fit(frame)
    monkeypatch.setattr(deferred, "LARGE_ROWS", 2999)
    MIDACC(4, partitioned=True, random_state=0).fit(frame).save(tmp_path / "model")
    model = load(tmp_path / "model")
    np.testing.assert_array_equal(model.labels_, expected.labels_)
    assert model.bic_ == pytest.approx(expected.bic_)
    with pytest.raises(AttributeError, match="only a label for each row"):
        _ = model.linkage_


@pytest.mark.ray
def test_partitions_give_the_same_labels_on_ray(make_blobs, ray_cluster):
    frame, _ = make_blobs(5000)
    here, there = (
        MIDACC(4, partitioned=True, reassign=False, random_state=0, engine=engine).fit(frame)
        for engine in ("local", "ray")
    )
    np.testing.assert_array_equal(here.linkage_, there.linkage_)
    np.testing.assert_array_equal(here.labels_, there.labels_)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=6), st.integers(6, 100))
def test_picks_stand_for_their_own_groups(sizes, total):
    groups = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    quotas = level_quotas(np.array(sizes), total)
    picks, steps = spread_picks(groups, quotas)
    assert len(set(picks)) == len(picks) <= total
    assert sum(sizes) > total or len(picks) == sum(sizes)
    np.testing.assert_allclose(np.bincount(groups[picks], steps), sizes)


def test_a_table_beyond_memory_is_refused_with_the_estimate(make_blobs, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e8)
    with pytest.raises(InputError, match=r"MIDACC on 300,000 rows needs about 0\.\d GB"):
        MIDACC(4, partitioned=False).fit(make_blobs(300_000).frame)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["blobs", "midacc-1", "midacc-4", "midacc-5"])
def test_quality_does_not_fall_as_rows_grow(design):
    small = mean_ari(design, 100, 30)
    for n_rows, n_seeds in ((10_000, 4), (100_000, 3), (1_000_000, 1)):
        assert mean_ari(design, n_rows, n_seeds) >= small - 0.02


@pytest.mark.slow
def test_half_moons_with_a_weak_binary_column():
    frame, truth = half_moons(np.random.default_rng(0), 30_000)
    assert adjusted_rand_score(truth, MIDACC(2, random_state=0).fit_predict(frame)) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("shares", [[58, 30, 10, 2], [1] * 12], ids=["uneven", "a dozen"])
def test_small_and_many_clusters_are_each_found(shares):
    rng, k = np.random.default_rng(0), len(shares)
    truth = classes(rng, 30_000, shares)
    levels = [draw_levels(rng, truth, favouring(np.arange(k) % 4, 4, 0.7)) for _ in range(4)]
    frame = table([rng.normal(2.0 * truth) for _ in range(4)], levels)
    labels = MIDACC(k, random_state=0).fit_predict(frame)
    counts = contingency_matrix(truth, labels)
    assert len(set(counts.argmax(axis=1))) == k
    assert adjusted_rand_score(truth, labels) > 0.88
