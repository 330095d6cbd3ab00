"""The worst-explained rows: how they are gathered, counted, and searched for rare segments."""

from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng
from scipy.stats import chi2

from benchmarks.rare import HEAVY_TAILS, f_score, table
from mixscale import AutoCluster, load
from mixscale.data.blocks import Block, Layout
from mixscale.methods.auto import rare_rows
from mixscale.methods.auto.columns import Columns
from mixscale.methods.auto.components import sharp_family
from mixscale.methods.auto.model import Tree
from mixscale.methods.auto.rare import rare_segments, with_segment
from mixscale.methods.auto.rare_rows import Surprise, Worst
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.base.fitting import open_for
from mixscale.stats.sampling import sample_of

N_ROWS, N_SAMPLED = 60_000, 5_000
CENTRE = np.array([4.0, -4, 4, -4])


class Table:
    """Two normal clusters in four numbers and a category. The mixture sees only the first rows."""

    def __init__(self, noise=None):
        self.rng = rng = default_rng(0)
        self.truth = rng.integers(2, size=N_ROWS)
        noise = rng.normal(size=(N_ROWS, 4)) if noise is None else noise(rng, (N_ROWS, 4))
        self.numbers = (noise + 8 * self.truth[:, None] - 4).astype(np.float32)
        self.codes = rng.integers(3, size=(N_ROWS, 1)).astype(np.int16)
        names = ("a", "b", "c", "d"), ("level",)
        self.layout = Layout(*names, np.array([4]), np.zeros(1, bool), np.zeros(4), np.ones(4))

    def planted(self, count=200, centre=CENTRE, spread=0.7, end=N_ROWS):
        self.numbers[end - count : end] = centre + self.rng.normal(0, spread, (count, 4))
        return np.arange(end - count, end)

    def search(self, components=None, groups=(0, 1), stride=1):
        self.rows = Block(self.numbers, self.codes)
        sample = Sample(self.rows.take(slice(N_SAMPLED)), self.layout)
        labels = (self.truth if components is None else components)[:N_SAMPLED]
        self.tree = Tree(sample.fit(sharp_family(sample), labels, 1).model, np.array(groups))
        self.surprise = Surprise.of(self.tree, sample, N_ROWS)
        columns = Columns(np.arange(4), np.arange(1), np.empty(0, int), np.empty(0, np.float32))
        marked = rare_rows.marked_leaves(self.rows, columns, self.tree, self.surprise)
        np.testing.assert_array_equal(rare_rows.unmarked(marked), self.tree.leaves(self.rows))
        shared = 2, self.layout.offsets, columns, self.surprise, stride
        self.tally = rare_rows.tally(self.rows, marked, *shared)
        worst = self.tally.worst if stride == 1 else self.tally.thinned
        return rare_segments(worst, self.surprise, sample, N_ROWS / stride, 0)

    def labels_with(self, segments):
        tree = self.tree
        for segment in segments:
            tree = with_segment(tree, self.surprise, segment)
        return tree.leaves(self.rows)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_lists_add_up_to_the_worst_rows_in_any_order(seed):
    rng = default_rng(seed)
    surprises = rng.integers(5, size=60).astype(np.float32)
    rows = Block(np.arange(60, dtype=np.float32)[:, None], np.zeros((60, 0), np.int16))
    whole = Worst(rows, surprises, np.arange(60))
    parts = [whole.take(own) for own in np.split(rng.permutation(60), [7, 7, 30, 41])]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rare_rows, "KEPT_ROWS", 15)
        total = reduce(add, parts)
    expected = sorted(range(60), key=lambda row: (-surprises[row], row))[:15]
    assert total.numbers.tolist() == total.rows.numeric[:, 0].tolist() == expected


def test_the_cutoff_is_a_little_beyond_the_exact_quantile():
    found = Table()
    found.search()
    numbers_only = found.tree.mixture._replace(log_probabilities=np.empty((1, 0, 2)))
    for n_rows in (100, 10**4, 10**9):
        excess = rare_rows._rarest_costs(numbers_only, n_rows) - chi2.isf(1 / n_rows, 4) / 2
        assert ((excess > 0) & (excess < 5)).all()


def test_a_gap_does_not_make_a_row_less_surprising():
    found = Table()
    found.numbers[::2, 0], found.codes[::2] = np.nan, -1
    found.search()
    surprises = found.surprise(found.rows)
    assert surprises[::2].mean() == pytest.approx(surprises[1::2].mean(), abs=0.1)


def test_normal_clusters_have_no_segment_and_no_outliers(monkeypatch):
    monkeypatch.setattr("mixscale.methods.auto.rare._Search.grown", pytest.fail)  # nor any start
    found = Table()
    assert found.search() == []
    assert found.tally.n_outliers == 0
    assert found.tally.sums.sizes.tolist() == np.bincount(found.truth).tolist()


@pytest.mark.parametrize(("count", "spread"), [(200, 0.7), (200, 1.4), (200, 0.05), (60, 0.7)])
def test_a_compact_group_becomes_a_segment(count, spread):
    found = Table()
    rare = found.planted(count, spread=spread)
    [segment] = found.search()
    assert f_score(rare, found.labels_with([segment])) > 0.98
    assert segment.stability > 0.9
    assert segment.component.weights[0] == pytest.approx(count / N_ROWS, rel=0.05)


def test_adding_a_segment_leaves_the_other_components_as_they_were():
    found = Table()
    found.planted()
    [segment] = found.search()
    grown = with_segment(found.tree, found.surprise, segment).mixture
    rows = found.rows.take(slice(100))
    before = log_joint(rows, found.tree.mixture) + np.log1p(-segment.component.weights)
    np.testing.assert_allclose(log_joint(rows, grown)[:, :2], before, rtol=1e-4)


def test_two_segments_are_found_through_gaps():
    found = Table()
    both = found.planted(), found.planted(centre=-CENTRE, end=50_000)
    found.numbers[found.rng.random((N_ROWS, 4)) < 0.05] = np.nan
    labels = found.labels_with(found.search())
    assert labels.max() == 3
    assert min(f_score(rare, labels) for rare in both) > 0.9


def test_a_component_spent_on_a_few_of_its_rows_joins_the_segment():
    found = Table()
    rare = np.append(found.planted(), found.planted(6, end=6))
    components = np.where(np.arange(N_ROWS) < 6, 2, found.truth)
    segments = found.search(components, groups=(0, 1, 0))
    assert f_score(rare, found.labels_with(segments)) > 0.98


def test_a_segment_that_fills_the_list_shows_in_the_thinned_one(monkeypatch):
    for module in ("rare_rows", "rare"):
        monkeypatch.setattr(f"mixscale.methods.auto.{module}.KEPT_ROWS", 300)
    found = Table()
    rare = found.planted(3_000)
    assert found.search() == []
    assert f_score(rare, found.labels_with(found.search(stride=20))) > 0.98


@pytest.mark.parametrize("name", HEAVY_TAILS)
def test_a_heavy_tail_is_no_segment(name):
    assert Table(HEAVY_TAILS[name]).search() == []


@pytest.mark.parametrize("kind", ["copies", "a code", "a level", "too wide", "too few"])
def test_other_odd_rows_are_no_segment_but_are_counted(kind):
    found, count = Table(), 50 if kind == "too few" else 200
    if kind == "a code":
        found.numbers[-count:, 0] = 15
    elif kind == "a level":
        found.codes[-count:] = 3
    else:
        found.planted(count, 4 * CENTRE, {"copies": 0, "too wide": 3, "too few": 0.7}[kind])
    assert found.search() == []
    assert kind == "a level" or found.tally.n_outliers == count


def test_a_wide_component_does_not_excuse_scattered_rows():
    found = Table()
    is_noise = np.arange(N_ROWS) % 10 == 0
    found.numbers[is_noise] = found.rng.uniform(-20, 20, (N_ROWS // 10, 4))
    assert found.search(np.where(is_noise, 2, found.truth), groups=(0, 1, 0)) == []
    assert found.tally.n_outliers == pytest.approx(N_ROWS / 10, rel=0.03)


def test_wide_components_that_hold_most_rows_are_what_the_table_is_like():
    found = Table()
    is_wide = np.arange(N_ROWS) % 2 == 0
    found.numbers[is_wide] = found.rng.normal(0, 10, (N_ROWS // 2, 4))
    found.search(np.where(is_wide, 2, found.truth), groups=(0, 1, 0))
    assert found.tally.n_outliers == 0


def test_a_component_of_a_few_rows_does_not_excuse_them():
    found = Table()
    found.planted(3, end=3)
    sample = Sample(Block(found.numbers[:300], found.codes[:300]), found.layout)
    components = np.where(np.arange(300) < 3, 2, found.truth[:300])
    tree = Tree(sample.fit(sharp_family(sample), components, 1).model, np.array([0, 1, 0]))
    assert np.flatnonzero(Surprise.of(tree, sample, 300)(sample.rows) > 0).tolist() == [0, 1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_a_segment_shows_at_the_edge_of_a_hundred_million_rows(seed):
    """Only the far tail of the normal cluster is drawn, by its radii."""
    rng, n_rows, n_far = default_rng(seed), 10**8, 4_000
    layout = Layout(("a", "b"), (), np.zeros(0, np.int64), np.zeros(0, bool), *np.ones((2, 2)))

    def block(numbers):
        return Block(numbers.astype(np.float32), np.zeros((len(numbers), 0), np.int16))

    sample = Sample(block(rng.normal(size=(20_000, 2))), layout)
    mixture = sample.fit(sharp_family(sample), np.zeros(20_000, int), 1).model
    surprise = Surprise.of(Tree(mixture, np.zeros(1, int)), sample, n_rows)
    angles = rng.uniform(0, 2 * np.pi, n_far)
    radii = np.sqrt(chi2.isf(rng.random(n_far) * n_far / n_rows, 2))
    tail = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    rows = block(np.vstack([rng.normal([8, 0], 1, (300, 2)), tail]))
    worst = Worst(rows, surprise(rows), np.arange(rows.n_rows))
    worst = worst.take(np.argsort(-worst.surprises))
    surprise = surprise._replace(floor=worst.surprises[-1])
    [segment] = rare_segments(worst, surprise, sample, n_rows, 0)
    assert segment.rows.n_rows == pytest.approx(300, abs=15)


# ---- through the estimator


@pytest.fixture(scope="module")
def unseen_segment():
    """A table whose rare rows all lie outside the rows that the search draws."""
    n_rows = 130_000
    frame = table(default_rng(0), n_rows, np.empty(0, int))
    with open_for(AutoCluster(), frame[["x0"]].assign(x0=np.arange(n_rows))).load() as shards:
        places = shards.collect().numeric[:, 0]
        drawn = np.searchsorted(places, sample_of(shards, 100_000, 0).numeric[:, 0])
    rare = default_rng(0).choice(np.setdiff1d(np.arange(n_rows), drawn), 100, replace=False)
    return table(default_rng(0), n_rows, rare), rare


def test_a_segment_that_the_search_never_saw_is_found_and_stored(unseen_segment, tmp_path):
    frame, rare = unseen_segment
    model = AutoCluster(random_state=0).fit(frame)
    assert (model.n_clusters_, model.verdict_) == (5, "clear")
    assert f_score(rare, model.labels_) > 0.98
    assert model.profile()["size"].tolist() == np.bincount(model.labels_).tolist()
    assert min(model.stability_[-1], model.firmness_[-1]) > 0.9
    assert model.n_outliers_ <= 1
    model.save(tmp_path / "model")
    stored = load(tmp_path / "model")
    np.testing.assert_array_equal(stored.predict(frame), model.labels_)
    assert stored.n_outliers_ == model.n_outliers_


def test_a_given_number_of_clusters_is_kept_and_the_rare_rows_are_outliers(unseen_segment):
    frame, rare = unseen_segment
    model = AutoCluster(4, random_state=0).fit(frame)
    assert model.n_clusters_ == 4
    assert model.n_outliers_ == pytest.approx(len(rare), abs=2)


@pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")
def test_three_odd_rows_are_counted():
    frame = table(default_rng(0), 3_000, np.empty(0, int))
    assert AutoCluster(random_state=0).fit(frame).n_outliers_ == 0
    frame.iloc[:3, :2] = [[9, -9], [-9, 9], [900, 0]]
    model = AutoCluster(random_state=0).fit(frame)
    assert (model.n_clusters_, model.n_outliers_) == (4, 3)
