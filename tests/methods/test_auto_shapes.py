"""AutoCluster's use of the neighbour graph: where it cuts, and when it leaves the mixture alone."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.stats import multivariate_normal
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks import shape_sets as sets
from mixscale import AutoCluster, MixscaleWarning, load
from mixscale.data.blocks import Block, Layout
from mixscale.methods.auto import shapes
from mixscale.methods.auto.components import sharp_family
from mixscale.methods.auto.model import Tree
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.shape_cuts import parted_by_valleys, pieces_of
from mixscale.methods.auto.shapes import shaped_groups


def standard(numbers):
    return (numbers - np.nanmean(numbers, axis=0)) / np.nanstd(numbers, axis=0)


def sample_of(numbers, codes=None, weights=None):
    numbers = np.ascontiguousarray(standard(numbers), np.float32)
    codes = np.ascontiguousarray(numbers[:, :0] if codes is None else codes, np.int16)
    p, q = numbers.shape[1], codes.shape[1]
    names = tuple(f"x{at}" for at in range(p)), tuple(f"c{at}" for at in range(q))
    n_levels = codes.max(axis=0).astype(np.int64) + 1
    layout = Layout(*names, n_levels, np.zeros(q, bool), np.zeros(p), np.ones(p))
    return Sample(Block(numbers, codes, weights=weights), layout)


def tree_of(sample, labels):
    """A mixture's answer with these groups; or, given a number, with so many round pieces."""
    if np.isscalar(labels):
        labels = KMeans(labels, random_state=0).fit_predict(np.nan_to_num(sample.rows.numeric))
    mixture = sample.fit(sharp_family(sample)._replace(covariance="full"), labels, 1).model
    return Tree(mixture, np.arange(labels.max() + 1))


def found_in(numbers, labels, n_clusters=None, **parts):
    sample = sample_of(numbers, **parts)
    return shaped_groups(sample, tree_of(sample, labels), 0, n_clusters)


def score(truth, labels):
    return adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])


def score_of(found, numbers, truth):
    return score(truth, found.tree.leaves(sample_of(numbers).rows))


@pytest.mark.parametrize(
    ("design", "seed"),
    [
        (sets.three_sparse_spirals, 0),  # only the drop in the worst leak shows them
        (sets.two_spirals, 1),  # a low contrast, and a valley in a narrow window
        (sets.noisy_letters, 0),  # a low contrast, and a valley in the widest
        (sets.compound, 0),  # small sets of high contrast
        (sets.uneven_moons, 3),  # end to end, but too far apart for chance
        (sets.uneven_moons, 100),  # a slight drop within a moon, before the true one
        (sets.core_in_shell, 0),
    ],
)
def test_the_graph_is_cut_between_clusters(design, seed):
    numbers, truth = sets.draw(design, seed)
    pieces = pieces_of(standard(numbers))
    assert pieces.max() == truth.max()
    assert score(truth, pieces) > 0.97


@pytest.mark.parametrize("name", ["thin arc", "spiral", "ring", "square", "heavy tails"])
def test_one_shape_is_seldom_cut(name):
    design = sets.UNCLUSTERED[name]
    tables = (design(default_rng([seed, n]), n) for n in (400, 1000) for seed in range(4))
    assert sum(pieces_of(standard(numbers)).any() for numbers in tables) <= 1


def test_a_few_far_rows_are_no_piece():
    rng = default_rng(0)
    numbers = np.vstack([rng.normal(size=(300, 2)), rng.normal(30, 0.01, (7, 2))])
    assert not pieces_of(numbers).any()


def test_the_misfit_estimates_the_divergence_from_a_gaussian():
    rng = default_rng(0)
    for points, divergence in [
        (rng.normal(size=(2000, 2)), 0),
        (rng.random((2000, 2)), np.log(2 * np.pi * np.e / 12)),
    ]:
        scores = shapes._gaussian_scores(points, np.zeros(2000, int))
        normal = multivariate_normal(points.mean(axis=0), np.cov(points.T, bias=True))
        np.testing.assert_allclose(scores[:, 0], normal.logpdf(points), atol=1e-3)
        misfits, dimension = shapes._misfits(points, scores)
        assert misfits.mean() == pytest.approx(divergence, abs=0.06)
        assert dimension == pytest.approx(2, abs=0.15)


def test_gaussians_trace_the_groups_with_no_more_components_than_it_takes():
    for design, least, most in [(sets.two_rings, 2, 16), (sets.two_spirals, 17, 83)]:
        numbers, truth = sets.draw(design, 3)
        found = found_in(numbers, 6)
        assert score_of(found, numbers, truth) > 0.98
        assert least <= len(found.tree.groups) <= most
        assert found.is_clear


def test_stability_tells_a_true_cut_from_a_forced_one():
    numbers, _ = sets.draw(sets.two_rings, 0)
    points = standard(numbers)
    true, forced = (shapes._stability(points, pieces_of(points, k), k, None, 0) for k in (2, 5))
    assert true.tolist() == [1, 1]
    assert forced.min() < 0.8


@pytest.mark.parametrize(("name", "n_pieces"), [("ring", 5), ("thin arc", 30)])
def test_one_curve_vetoes_the_mixtures_pieces(name, n_pieces):
    found = found_in(sets.UNCLUSTERED[name](default_rng(1), 600), n_pieces)
    assert (found.tree.n_groups, found.is_clear) == (1, False)


def test_whole_arcs_do_not_pass_for_blobs_with_valleys():
    numbers = sets.UNCLUSTERED["ring"](default_rng(0), 3000)
    quarters = 2 * (numbers[:, 0] > 0) + (numbers[:, 1] > 0)
    for half in (slice(None), numbers[:, 0] > 0):
        assert not parted_by_valleys(numbers[half], quarters[half])[0].any()


def test_normal_clusters_are_left_alone_however_they_overlap():
    truth = np.arange(900) % 3
    numbers = default_rng(0).normal(size=(900, 2)) + 2.5 * np.eye(3)[truth, :2]
    assert found_in(numbers, truth) is None


def test_the_mixture_is_kept_where_the_graph_agrees():
    numbers, truth = sets.draw(sets.two_diamonds, 0)
    assert len(found_in(numbers, truth).tree.groups) == 2
    assert found_in(numbers, truth, codes=np.arange(800)[:, None] % 2) is None
    assert AutoCluster(random_state=0).fit(sets.draw(sets.graded_slabs, 0)[0]).n_clusters_ == 2


def test_overlapping_blobs_stay_apart_beside_a_curve():
    rng = default_rng(0)
    ring = 14 * sets.UNCLUSTERED["ring"](rng, 1000)
    blobs = rng.normal(size=(3000, 2)) + np.repeat([[-1.6, 0], [1.6, 0]], 1500, axis=0)
    order = rng.permutation(4000)
    numbers, truth = (
        np.vstack([blobs, ring])[order],
        np.repeat([0, 1, 2], [1500, 1500, 1000])[order],
    )
    assert pieces_of(standard(numbers)).max() == 1
    found = found_in(numbers, np.where(truth < 2, truth, 2 + (numbers[:, 0] > 0)))
    assert found.tree.n_groups == 3
    assert score_of(found, numbers, truth) > 0.8
    assert not found.is_clear


def test_groups_that_the_categories_support_are_kept():
    rng = default_rng(0)
    numbers = sets.UNCLUSTERED["ring"](rng, 800)
    halves = (numbers[:, 0] > 0).astype(int)
    coins = rng.integers(2, size=(800, 3))
    telling = np.where(rng.random((800, 3)) < 0.8, halves[:, None], coins)
    assert found_in(numbers, halves, codes=telling) is None
    assert found_in(numbers, halves, codes=coins).tree.n_groups == 1


def test_a_given_number_is_met_only_by_a_cut_that_beats_gaussians():
    numbers, truth = sets.draw(sets.bullseye, 0)
    assert found_in(numbers, 6, n_clusters=3).is_clear
    fewer = found_in(numbers, 6, n_clusters=2)
    assert (fewer.tree.n_groups, fewer.is_clear) == (2, False)
    assert score_of(fewer, numbers, truth) > 0.6
    assert found_in(numbers, 6, n_clusters=500) is None
    assert found_in(default_rng(0).random((1000, 3)), 1, n_clusters=6) is None


def spoiled(kind):
    rng = default_rng(0)
    numbers = sets.draw(sets.two_rings, 0)[0]
    return {
        "a lump": {"numbers": np.maximum(numbers, -4)},
        "gaps": {"numbers": np.where(rng.random(numbers.shape) < 0.2, np.nan, numbers)},
        "copies": {"numbers": numbers[rng.integers(500, size=1000)]},
        "uneven weights": {"numbers": numbers, "weights": rng.exponential(size=1000)},
        "few rows": {"numbers": numbers[:40]},
        "many numbers": {"numbers": numbers @ rng.normal(size=(2, 12))},
        "many dimensions": {"numbers": np.c_[numbers, rng.random((1000, 5))]},
    }[kind]


@pytest.mark.parametrize(
    "kind",
    ["a lump", "gaps", "copies", "uneven weights", "few rows", "many numbers", "many dimensions"],
)
def test_no_graph_is_cut_where_it_could_mislead(kind, monkeypatch):
    monkeypatch.setattr(shapes, "pieces_of" if kind == "many dimensions" else "KDTree", pytest.fail)
    assert found_in(labels=1, **spoiled(kind)) is None


def test_rounding_and_a_few_gaps_do_not_hide_a_shape():
    numbers, truth = sets.draw(sets.two_rings, 0)
    numbers = numbers.round(1) + 0
    numbers[:30, 0] = np.nan
    found = found_in(numbers, 6)
    assert score(truth[30:], found.tree.leaves(sample_of(numbers).rows)[30:]) == 1


def test_a_model_of_shapes_is_stored_and_predicts(tmp_path):
    (numbers, truth), (new, new_truth) = (sets.draw(sets.bullseye, seed) for seed in range(2))
    model = AutoCluster(random_state=0).fit(numbers)
    assert (model.n_clusters_, model.verdict_) == (3, "clear")
    assert score(truth, model.labels_) > 0.98
    assert model.stability_.min() > 0.95
    model.save(tmp_path / "model")
    stored = load(tmp_path / "model")
    assert score(new_truth, stored.predict(new)) > 0.97
    np.testing.assert_array_equal(stored.predict_proba(numbers).argmax(axis=1), model.labels_)
    assert stored.at(2).n_clusters_ == 2


def test_a_ring_has_no_clusters():
    with pytest.warns(MixscaleWarning, match="No natural groups"):
        model = AutoCluster(random_state=0).fit(sets.UNCLUSTERED["ring"](default_rng(0), 1000))
    assert model.verdict_ == "none"


def test_an_idle_number_does_not_blur_a_shape():
    numbers, truth = sets.draw(sets.two_spirals, 3)
    sample = sample_of(np.c_[numbers, default_rng(0).normal(size=1000)])
    pieces = KMeans(12, random_state=0).fit_predict(numbers)
    found = shaped_groups(sample, tree_of(sample, pieces), 0)
    assert score(truth, found.tree.leaves(sample.rows)) > 0.9


def test_a_long_curve_is_reported_even_if_the_mixture_has_one_group():
    rng = default_rng(0)
    for name, is_curve in [("ring", True), ("square", False)]:
        sample = sample_of(sets.UNCLUSTERED[name](rng, 600))
        tree = tree_of(sample, 12)._replace(groups=np.zeros(12, int))
        assert (shaped_groups(sample, tree, 0) is not None) == is_curve
