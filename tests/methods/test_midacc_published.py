"""The published algorithm and BIC, against a plain transcription of Brink (2021)."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

from mixscale import MIDACC
from mixscale.data.blocks import Block
from mixscale.methods.convex.midacc.published import fusion_radius
from mixscale.studies.designs.midacc import numeric_signal, separated

GAMMA = 0.3
PUBLISHED = {"solver": "published", "gamma": GAMMA, "reassign": False, "random_state": 0}


def coded(frame, names):
    """Four numbers, then three dummies for each of four columns."""
    numbers = frame.iloc[:, :4]
    dummies = [frame[name.split("=")[0]] == name.split("=")[1] for name in names[4:]]
    return np.column_stack([(numbers - numbers.mean()) / numbers.std(ddof=0), *dummies])


def with_reference(values):
    return np.pad(values[:, 4:].reshape(len(values), 4, 3), [(0, 0), (0, 0), (0, 1)])


def losses(data, centroids):
    log_loss = logsumexp(with_reference(centroids), axis=2).sum() - (data * centroids)[:, 4:].sum()
    return np.array([((data - centroids)[:, :4] ** 2).sum() / 2, log_loss])


def algorithm_1(frame, data, graph, lam):
    n_rows, levels = len(data), frame.iloc[:, 4:].to_numpy()
    delta = min(
        (1 - GAMMA) * np.linalg.norm((data[i] - data[s])[:4]) + GAMMA * sum(levels[i] != levels[s])
        for i, s in combinations(range(n_rows), 2)
    )
    shares = data[:, 4:].mean(axis=0).reshape(4, 3)
    odds = np.log(shares / (1 - shares.sum(axis=1, keepdims=True)))
    factor = losses(data, np.tile([0, 0, 0, 0, *odds.ravel()], (n_rows, 1))).mean()

    def gaps(points):
        return np.linalg.norm(points[:, None] - points, axis=2)

    def cost(points):
        return losses(data, points) @ [1 - GAMMA, GAMMA] + lam * (graph * gaps(points)).sum() / 2

    centroids, clusters = data.copy(), np.arange(n_rows)
    for t in range(1, 1001):
        fitted = softmax(with_reference(centroids), axis=2)[..., :3].reshape(n_rows, -1)
        slope = (np.hstack([centroids[:, :4], fitted]) - data) * np.repeat(
            [1 - GAMMA, GAMMA], [4, 12]
        )
        springs = graph / np.where(gaps(centroids) > 0, gaps(centroids), np.inf)
        slope += lam * (springs[..., None] * (centroids[:, None] - centroids)).sum(axis=1)
        slope = np.array([slope[clusters == own].mean(axis=0) for own in clusters]) / factor
        if (slope**2).mean() < 1e-5:
            break
        step = 0.5 if t % 10 else 1 / t
        while t % 10 and cost(centroids - step * slope) >= cost(centroids):
            step /= 2
        centroids = centroids - step * slope
        while (apart := np.where(clusters[:, None] == clusters, np.inf, gaps(centroids))).min() < (
            delta / 2
        ):
            both = np.isin(clusters, clusters[list(divmod(apart.argmin(), n_rows))])
            centroids[both], clusters[both] = centroids[both].mean(axis=0), clusters[both][0]
    return centroids, clusters


@pytest.fixture(scope="module")
def frame():
    return separated(np.random.default_rng(1), 40).frame


@pytest.mark.parametrize("lam", [1.0, 4.0])
def test_the_solver_is_algorithm_1(frame, lam):
    model = MIDACC(lam=lam, **PUBLISHED).fit(frame)
    data = coded(frame, model.centroid_names_)
    centroids, clusters = algorithm_1(frame, data, model.graph_.toarray(), lam)
    assert 1 < model.n_clusters_ < len(frame)
    assert adjusted_rand_score(clusters, model.labels_) == 1
    np.testing.assert_allclose(model.centroids_, centroids, atol=1e-4)


def test_the_shrunken_bic_is_equation_22(frame):
    model = MIDACC([2, 3], criterion="shrunken-bic", **PUBLISHED).fit(frame)
    again = MIDACC(lam=model.lam_, **PUBLISHED).fit(frame)
    np.testing.assert_array_equal(again.labels_, model.labels_)
    loss = losses(coded(frame, again.centroid_names_), again.centroids_) @ [1 - GAMMA, GAMMA]
    expected = 4 * loss + model.n_clusters_ * 16 * np.log(40)
    assert min(model.selection_.scores) == pytest.approx(expected, rel=1e-5)


def test_the_shrunken_bic_also_follows_the_path():
    frame, _ = separated(np.random.default_rng(0), 100)
    assert MIDACC([1, 2], criterion="shrunken-bic", random_state=0).fit(frame).n_clusters_ == 2


def test_the_search_reaches_the_number_of_clusters():
    frame, truth = numeric_signal(np.random.default_rng(0))
    assert adjusted_rand_score(truth, MIDACC(2, **PUBLISHED).fit_predict(frame)) > 0.7


def test_feature_weights_enter_the_fusion_radius_by_equation_86():
    numbers = np.array([[0, 0], [3, 1], [30, 9]], np.float32)
    rows = Block(numbers, np.array([[0, 0], [1, 0], [1, 1]], np.int16))
    by_16 = 0.7 * np.hypot(3, 1) + 0.3
    assert fusion_radius(rows, np.array([0.7, 0.7, 0.3, 0.3]), 0.3) == pytest.approx(by_16 / 2)
    by_86 = np.hypot(0.1 * 3, 0.4 * 1) + 0.2
    assert fusion_radius(rows, np.array([1.0, 4, 2, 3]), 0.3) == pytest.approx(by_86 / 2)
