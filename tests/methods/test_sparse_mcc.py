import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score as ari

import mixscale
from mixscale import InputError, MixscaleWarning, SparseMCC
from mixscale.data.blocks import Block, Layout
from mixscale.methods.convex.sparse_mcc import alternation, ama, screening
from mixscale.methods.convex.sparse_mcc.alternation import between_distances
from mixscale.methods.convex.sparse_mcc.columns import Coordinates, expected_distances
from mixscale.methods.convex.sparse_mcc.features import bounded_weights
from mixscale.methods.search.grid import walk_chain
from mixscale.stats.modes import valley_depths
from mixscale.studies.designs.sparse import half_moons, spherical


def shuffled_design(seed, n_columns, n_rows=60):
    rng = np.random.default_rng(seed)
    frame, truth = spherical(rng, n_rows, n_columns)
    return frame[rng.permutation(frame.columns)], truth


def informative_share(model):
    return np.mean([not name.startswith("noise") for name in model.selected_features_])


def documented_points(frame, model):
    """The coordinates that the manual defines, and each one's weight in the loss."""
    points, weights = [], []
    for name in model.centroid_names_:
        column, _, level = name.partition("=")
        values = frame[column]
        if level:
            point = (values.astype(str) == level).astype(float).where(values.notna())
        else:
            point = (values - values.mean()) / pdist(values.dropna().to_numpy()[:, None]).mean()
        points.append(point.fillna(point.mean()))
        weights.append(model.gamma_ if level else 1 - model.gamma_)
    return np.column_stack(points), np.array(weights)


def documented_objective(frame, model, centroids):
    points, weights = documented_points(frame, model)
    edges = sparse.triu(model.graph_, format="coo")
    loss = cp.sum(cp.square(centroids - points) @ weights) / 2
    ridge = model.ridge / 2 * cp.sum_squares(centroids - points.mean(axis=0, keepdims=True))
    lengths = cp.norm(centroids[edges.row] - centroids[edges.col], axis=1)
    return loss + ridge + model.lam * (edges.data @ lengths)


def least_objective(frame, model):
    objective = documented_objective(frame, model, cp.Variable(model.centroids_.shape))
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, canon_backend="SCIPY")


@pytest.fixture(scope="module")
def small(make_blobs):
    frame = make_blobs(40).frame[["x1", "x2", "c1", "c2"]].astype({"x1": float, "x2": float})
    frame.loc[3, "x1"] = frame.loc[8, "c2"] = np.nan
    return frame


@pytest.mark.parametrize("ridge", [0, 1.5])
@pytest.mark.parametrize("lam", [0.05, 0.4, 3.0])
def test_ama_reaches_the_optimum_of_the_documented_objective(small, lam, ridge):
    model = SparseMCC(lam=lam, ridge=ridge, gamma=0.3, sparsity=None, random_state=0).fit(small)
    own = documented_objective(small, model, model.centroids_).value
    assert model.objective_ == pytest.approx(own, rel=1e-6)
    assert model.objective_ == pytest.approx(least_objective(small, model), rel=2e-6)
    assert model.converged_
    assert model.history_[-1] == model.objective_


def test_the_gap_bounds_the_error_before_convergence(small):
    with pytest.warns(ConvergenceWarning):
        model = SparseMCC(2, lam=1.0, max_iter=10, sparsity=None, random_state=0).fit(small)
    error = 1 - least_objective(small, model) / model.objective_
    assert 1e-5 < error <= model.gap_


@pytest.mark.parametrize("ridge", [0, 1.5])
def test_the_path_solver_is_near_the_optimum(ridge):
    frame, _ = shuffled_design(0, 40)
    exact = SparseMCC(lam=1.0, ridge=ridge, random_state=0).fit(frame)
    model = SparseMCC(lam=1.0, ridge=ridge, solver="path", random_state=0).fit(frame)
    own = documented_objective(frame, model, model.centroids_).value
    assert model.objective_ == pytest.approx(own, rel=1e-6)
    assert 1 - 1e-6 <= model.objective_ / exact.objective_ < 1.01


def test_the_ends_of_the_path(small):
    model = SparseMCC(lam=0, sparsity=None, random_state=0).fit(small)
    points, _ = documented_points(small, model)
    np.testing.assert_allclose(model.centroids_, points, atol=1e-6)
    model.set_params(lam=1e4).fit(small)
    assert model.n_clusters_ == 1
    np.testing.assert_allclose(model.centroids_ - points.mean(axis=0), 0, atol=1e-6)


def test_the_graph_is_built_on_the_documented_distance():
    frame, _ = shuffled_design(1, 30)
    model = SparseMCC(lam=0, gamma=0.4, n_neighbors=5, random_state=0).fit(frame)
    distances = 0
    for kind, share, metric in (("number", 0.6, "cityblock"), ("category", 0.4, "hamming")):
        block = frame.select_dtypes(kind)
        weights = np.array([model.feature_weights_[name] for name in block])
        assert np.linalg.norm(weights) == pytest.approx(1)
        assert weights.sum() <= 3 + 1e-9
        for name, weight in zip(block, weights / weights.sum(), strict=True):
            values = block[name] if kind == "number" else block[name].cat.codes
            gaps = pdist(values.to_numpy()[:, None], metric)
            distances += share * weight * squareform(gaps) / gaps.mean()
    nearest = np.argsort(distances, axis=1)[:, 1:6]
    expected = np.exp(-2 * np.take_along_axis(distances, nearest, axis=1))
    found = np.take_along_axis(model.graph_.toarray(), nearest, axis=1)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_warm_walk_matches_cold_fits_and_its_bic_finds_the_clusters():
    frame, truth = shuffled_design(2, 40)
    model, lams = SparseMCC(random_state=0), [50.0, 0.1, 1.0, 3.0, 6.0]
    source, schema, engine = model._open(frame)
    chain = walk_chain(model, engine.load(source, schema), lams, 0)
    assert [cell.lam for cell in chain.cells] == sorted(lams)
    for cell in chain.cells:
        cold = SparseMCC(lam=cell.lam, random_state=0).fit(frame)
        assert cell.objective == pytest.approx(cold.objective_, rel=2e-6)
    assert ari(truth, chain.fit.labels) > 0.9


@given(st.integers(0, 999))
def test_expected_distances_are_means_over_all_pairs(seed):
    rng = np.random.default_rng(seed)
    numeric, codes = rng.normal(size=(30, 1)).round(1), rng.integers(-1, 3, (30, 1))
    numeric[: seed % 20] = np.nan
    layout = Layout(("x",), ("c",), np.array([3]), np.array([False]), np.zeros(1), np.ones(1))
    found = expected_distances(Block(numeric.astype(np.float32), codes.astype(np.int16)), layout)
    expected = np.nanmean(pdist(numeric)), pdist(codes[codes >= 0, None], "hamming").mean()
    assert found == pytest.approx(expected, rel=1e-6)


@given(st.integers(0, 999), st.floats(1.05, 4))
def test_the_weights_solve_witten_and_tibshiranis_problem(seed, bound):
    importance, weights = np.random.default_rng(seed).random(12), cp.Variable(12, nonneg=True)
    limits = [cp.norm(weights) <= 1, cp.sum(weights) <= bound]
    cp.Problem(cp.Maximize(importance @ weights), limits).solve()
    np.testing.assert_allclose(bounded_weights(importance, bound), weights.value, atol=2e-3)


def test_screening_against_fewer_partners_still_finds_the_dependent_columns(monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(100, 1_500))
    values[:, 75::150] += rng.normal(size=(100, 1))
    coded = Coordinates((values - values.mean(0)) / values.std(0), np.arange(1_500), 1_500)
    monkeypatch.setattr(screening, "_MOST_PAIRS", 1)
    best = np.argsort(-screening.dependence_scores(coded))[:10]
    assert sorted(best) == list(range(75, 1_500, 150))


@pytest.mark.parametrize("n_columns", [20, 100, 500, 1_000])
@pytest.mark.parametrize("n_tables", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_the_papers_first_table(n_columns, n_tables):
    scores = []
    for seed in range(n_tables):
        frame, truth = shuffled_design(seed, n_columns)
        model = SparseMCC(3, random_state=seed).fit(frame)
        scores.append((ari(truth, model.labels_), informative_share(model)))
    print(n_columns, np.mean(scores, axis=0))
    assert (np.mean(scores, axis=0) >= [0.93, 0.9]).all()


@pytest.mark.parametrize("noise", ["x", "c"])
def test_a_block_of_pure_noise_is_dropped(noise):
    frame, _ = shuffled_design(3, 100, n_rows=150)
    frame = frame[[name for name in frame if not name.startswith(noise)]]
    model = SparseMCC(3, random_state=0).fit(frame)
    assert informative_share(model) == 1
    assert len(model.selected_features_) == 10
    assert model.gamma_ == (noise == "x")


def test_a_lone_column_with_two_modes_is_found():
    rng = np.random.default_rng(0)
    truth, values = np.arange(600) % 2, rng.normal(size=(600, 40))
    values[:, 17] += 7 * truth
    model = SparseMCC(2, random_state=0).fit(pd.DataFrame(values).add_prefix("x"))
    assert model.selected_features_[0] == "x17"
    assert ari(truth, model.labels_) > 0.98


def test_threads_column_order_level_names_and_units_change_nothing(monkeypatch):
    frame, _ = shuffled_design(4, 300, n_rows=90)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    model = SparseMCC(3, random_state=0).fit(frame)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    renamed = frame.c1.cat.rename_categories(["z", "y", "x"])
    twin = SparseMCC(3, random_state=0).fit(frame.assign(x1=frame.x1 * 8, c1=renamed).iloc[:, ::-1])
    np.testing.assert_array_equal(twin.labels_, model.labels_)
    assert twin.feature_weights_ == pytest.approx(model.feature_weights_)


@pytest.mark.parametrize("lam", [None, 2.0])
def test_gaps_prediction_and_storage(lam, tmp_path):
    frame, truth = shuffled_design(5, 60, n_rows=150)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    model = SparseMCC([2, 3, 4], lam=lam, random_state=0).fit(frame)
    assert ari(truth, model.labels_) > 0.9
    model.save(tmp_path / "model")
    loaded = mixscale.load(tmp_path / "model")
    assert loaded.feature_weights_ == model.feature_weights_
    np.testing.assert_array_equal(loaded.predict(frame), model.labels_)
    new, new_truth = shuffled_design(6, 60)
    assert ari(new_truth, loaded.predict(new)) > 0.9


def test_curved_clusters_are_followed():
    frame, truth = half_moons(np.random.default_rng(0), 400, noise=0.08, agreement=None)
    assert ari(truth, SparseMCC(2, n_neighbors=8, random_state=0).fit_predict(frame)) > 0.95


@pytest.mark.parametrize(
    "parameters",
    [
        {"sparsity": 0.5},
        {"ridge": -1},
        {"lam": -1},
        {"solver": "admm"},
        {"gamma": 1},
        {"selection": "all"},
        {"n_candidates": 0},
        {"reassign": "no"},
    ],
)
def test_bad_parameters_are_named(parameters, small):
    with pytest.raises(InputError, match=next(iter(parameters))):
        SparseMCC(2, **parameters).fit(small[["x1", "x2"]])


@pytest.mark.slow
def test_a_long_wide_table():
    frame, truth = shuffled_design(0, 200, n_rows=100_000)
    model = SparseMCC(3, random_state=0).fit(frame)
    print(ari(truth, model.labels_), informative_share(model))
    assert ari(truth, model.labels_) >= 0.9
    assert informative_share(model) >= 0.9


@pytest.mark.slow
def test_golubs_independent_table_reaches_the_papers_figure(real_table):
    frame, truth, columns, _ = real_table("golub_independent.csv.gz")
    assert ari(truth, SparseMCC(2, random_state=0, **columns).fit_predict(frame)) >= 0.758


@pytest.mark.ray
@pytest.mark.parametrize("partitioned", [False, True])
def test_ray_gives_the_same_labels(ray_cluster, partitioned):
    frame, _ = shuffled_design(0, 40, n_rows=2_500)
    options = {"partitioned": partitioned, "random_state": 0}
    local, remote = (SparseMCC(3, engine=name, **options) for name in ("local", "ray"))
    np.testing.assert_array_equal(remote.fit_predict(frame), local.fit_predict(frame))


@pytest.mark.parametrize("kind", ["noise_x1", "noise_c1"])
def test_a_copy_does_not_vouch_for_a_noise_column(kind):
    frame, truth = spherical(np.random.default_rng(0), 300, 100)
    column = frame[kind]
    frame["copy"] = 2.2 * column if kind == "noise_x1" else "name " + column.astype(str)
    model = SparseMCC(3, random_state=0).fit(frame)
    assert not {kind, "copy"} & set(model.selected_features_)
    assert ari(truth, model.labels_) > 0.9


def test_copies_are_selected_where_nothing_else_stands_out():
    frame, truth = spherical(np.random.default_rng(0), 200, 60)
    frame = frame.filter(like="noise").assign(a=pd.Categorical(truth), b=pd.Categorical(truth + 7))
    assert ari(truth, SparseMCC(3, random_state=0).fit_predict(frame)) == 1


def test_rounding_neither_makes_nor_hides_a_valley():
    rng = np.random.default_rng(0)
    flat = np.hstack([rng.integers(30, size=(1000, 200)), rng.normal(40, 10, (1000, 200)).round()])
    assert np.count_nonzero(valley_depths(flat, 1e-3)) <= 2
    two_modes = rng.normal(8 * rng.integers(2, size=(1000, 50))).round()
    assert valley_depths(two_modes, 1e-3).all()


def few_informative(seed, n_informative, separation, n_rows=200):
    rng = np.random.default_rng(seed)
    truth, values = rng.integers(2, size=n_rows), rng.normal(size=(n_rows, 20))
    values[:, :n_informative] += separation * truth[:, None]
    names = [f"x{at}" if at < n_informative else f"noise{at}" for at in range(20)]
    return pd.DataFrame(values, columns=names), truth


@pytest.mark.parametrize("kind", ["numbers", "levels"])
@pytest.mark.parametrize("seed", range(2))
def test_two_related_noise_columns_do_not_win(kind, seed):
    frame, truth = few_informative(seed, 4, 2.0)
    frame["noise19"] = 0.97 * frame.noise18 + 0.24 * frame.noise19
    if kind == "levels":
        frame = frame.assign(noise18=frame.noise18 > 0, noise19=frame.noise19 > 0)
    model = SparseMCC(2, random_state=0).fit(frame)
    assert sorted(model.selected_features_) == ["x0", "x1", "x2", "x3"]
    assert ari(truth, model.labels_) > 0.8


def test_a_pair_is_selected_where_nothing_else_stands_out():
    model = SparseMCC(2, random_state=0).fit(few_informative(0, 2, 3.0)[0])
    assert sorted(model.selected_features_[:2]) == ["x0", "x1"]


@given(st.integers(0, 999))
def test_between_distances_are_equation_32(seed):
    rng = np.random.default_rng(seed)
    numeric = np.sort(rng.normal(size=(20, 1)), axis=0).astype(np.float32)
    codes = np.sort(rng.integers(3, size=(20, 1)), axis=0).astype(np.int16)
    numeric[seed % 10 : seed % 10 + 4] = np.nan
    layout = Layout(("x",), ("c",), np.array([3]), np.array([False]), np.zeros(1), np.ones(1))
    windows = np.arange(17)[:, None] + np.arange(4)
    expected = []
    for values, metric in ((numeric, "cityblock"), (codes, "hamming")):
        pairs = [pdist(values[window], metric) for window in windows]
        within = np.mean([np.nanmean(gaps) for gaps in pairs if not np.isnan(gaps).all()])
        expected.append(1 - within / np.nanmean(pdist(values, metric)))
    rows = Block(numeric, codes)
    found = between_distances(rows, layout, expected_distances(rows, layout), windows)
    assert found == pytest.approx(expected, rel=1e-5)


def test_solving_in_rotated_coordinates_gives_the_same_centroids():
    rng = np.random.default_rng(0)
    heads, tails = (ends.astype(np.uint32) for ends in np.triu_indices(8, 1))
    curvatures = rng.choice([0.3, 0.7], 30)
    problem = ama.Quadratic(rng.normal(size=(8, 30)), curvatures, heads, tails, rng.random(28))
    direct = ama.solve(problem, 0.3, 1e-12, 20_000)
    rotated = ama.optimal_centroids(problem, 0.3, 1e-12, 20_000)
    np.testing.assert_allclose(rotated, direct.centroids[direct.groups], atol=1e-5)


def test_the_published_alternation_finds_the_informative_columns(tmp_path):
    frame, truth = shuffled_design(0, 100)
    model = SparseMCC(3, sparsity=2, ridge=1, selection="alternating", reassign=False)
    model.set_params(random_state=0).fit(frame)
    assert informative_share(model) == 1
    assert ari(truth, model.labels_) > 0.7
    for kind in ("number", "category"):
        weights = [model.feature_weights_[name] for name in frame.select_dtypes(kind)]
        assert (np.linalg.norm(weights), sum(weights)) == pytest.approx((1, 2))
    twin = clone(model).fit(frame.iloc[:, ::-1])
    assert twin.feature_weights_ == pytest.approx(model.feature_weights_, abs=1e-6)
    assert clone(model).set_params(n_candidates=1).fit(frame).feature_weights_ != pytest.approx(
        model.feature_weights_
    )
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(
        mixscale.load(tmp_path / "model").predict(frame), model.predict(frame)
    )


@pytest.mark.filterwarnings("ignore:The selected columns were still changing")
def test_the_alternation_selects_anew_at_each_penalty_of_a_grid():
    frame, _ = shuffled_design(1, 40)
    model = SparseMCC(selection="alternating", sparsity=2, random_state=0)
    source, schema, engine = model._open(frame)
    for cell in walk_chain(model, engine.load(source, schema), [2.0, 0.5], 0).cells:
        alone = clone(model).set_params(lam=cell.lam).fit(frame)
        assert cell.objective == pytest.approx(alone.objective_)


def test_an_alternation_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(alternation, "_MAX_ROUNDS", 1)
    with pytest.warns(MixscaleWarning, match="still changing"):
        SparseMCC(3, selection="alternating", random_state=0).fit(shuffled_design(0, 100)[0])


def test_without_reassignment_the_labels_are_the_fused_groups():
    frame, _ = few_informative(0, 4, 1.5)
    model = SparseMCC(lam=1.5, n_neighbors=8, reassign=False, random_state=0).fit(frame)
    groups = np.unique(model.centroids_, axis=0, return_inverse=True)[1]
    real = np.bincount(groups)[groups] >= 3
    assert model.n_clusters_ > 1
    assert ari(groups[real], model.labels_[real]) == 1
    assert ari(groups[real], model.set_params(reassign=True).fit_predict(frame)[real]) < 1


def test_partitions_find_the_same_columns_and_clusters():
    frame, truth = shuffled_design(0, 40, n_rows=6_000)
    whole = SparseMCC(3, random_state=0).fit(frame)
    parted = clone(whole).set_params(partitioned=True).fit(frame)
    assert parted.feature_weights_ == whole.feature_weights_
    assert ari(truth, parted.labels_) > ari(truth, whole.labels_) - 0.01
    assert parted.linkage_.shape == whole.linkage_.shape


def test_partitions_keep_the_whole_loss_and_the_ridge():
    frame, _ = shuffled_design(0, 20, n_rows=3_000)
    model = SparseMCC(lam=1e9, ridge=0.5, partitioned=True, random_state=0).fit(frame)
    points, weights = documented_points(frame, model)
    scatter = (weights * np.square(points - points.mean(axis=0))).sum() / 2
    assert model.objective_ == pytest.approx(scatter, rel=1e-5)
    with pytest.raises(InputError, match="partitioned=False"):
        model.set_params(solver="ama").fit(frame)


def test_without_scaling_the_columns_keep_their_common_unit():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 3)) * [1, 2, 5]
    model = SparseMCC(lam=0, sparsity=None, n_neighbors=4, scaling="none").fit(values)
    distances = squareform(pdist(values, "cityblock") / pdist(values, "cityblock").mean())
    edges = model.graph_.tocoo()
    expected = np.exp(-2 * distances[edges.row, edges.col])
    np.testing.assert_allclose(edges.data / edges.data.max(), expected / expected.max(), rtol=1e-4)
    spreads = model.centroids_.std(axis=0) / values.std(axis=0)
    np.testing.assert_allclose(spreads, spreads[0], rtol=1e-4)
