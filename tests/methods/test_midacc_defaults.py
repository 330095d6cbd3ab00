"""What MIDACC chooses from the data: its columns, its graph, and how its cut is finished."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.datasets import make_circles
from sklearn.metrics import adjusted_rand_score

from mixscale import MIDACC, MixscaleWarning
from mixscale.methods.base.fitting import open_for
from mixscale.methods.convex.pilot import PilotFit
from mixscale.studies.designs.blobs import blobs
from mixscale.studies.designs.parts import classes, draw_levels, favouring, named, table

pytestmark = pytest.mark.filterwarnings("error::mixscale.MixscaleWarning")


def nested_squares(rng, n_rows):
    truth, angles = classes(rng, n_rows, [1, 2, 3]), rng.uniform(0, 2 * np.pi, n_rows)
    ring = np.array([np.cos(angles), np.sin(angles)])
    numbers = ring / abs(ring).max(axis=0) * (1 + truth) + rng.normal(0, 0.07, ring.shape)
    return table(list(numbers), [draw_levels(rng, truth, np.full((3, 2), 0.5))]), truth


def round_clusters(rng, n_rows, shares):
    truth = classes(rng, n_rows, shares)
    means = 5 * np.eye(len(shares))[truth].T
    levels = [draw_levels(rng, truth, favouring(np.arange(len(shares)), 4, 0.5)) for _ in range(3)]
    return table(list(rng.normal(means)), levels), truth


@pytest.mark.parametrize("partitioned", [False, True])
def test_nested_shapes_are_found_beside_a_noise_column(partitioned):
    rng = np.random.default_rng(0)
    frame, truth = nested_squares(rng, 3000)
    frame["noise"] = rng.normal(size=len(frame))
    model = MIDACC(partitioned=partitioned, random_state=0).fit(frame)
    assert adjusted_rand_score(truth, model.labels_) > 0.97
    assert model.feature_weights_ == {"x1": 1, "x2": 1, "c1": 0, "noise": 0}
    new, new_truth = nested_squares(rng, 500)
    assert (
        adjusted_rand_score(new_truth, model.predict(new.assign(noise=0.0 + frame["noise"]))) > 0.95
    )


def test_shapes_with_one_mean_are_parted_by_a_shallow_valley():
    numbers, truth = make_circles(2000, noise=0.07, factor=0.55, random_state=0)
    numbers[:40, 0] = np.nan  # such rows are near both circles
    labels = MIDACC(random_state=0).fit_predict(numbers)
    assert adjusted_rand_score(truth[40:], labels[40:]) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_round_clusters_that_touch_keep_their_categories(seed):
    frame, _ = blobs(np.random.default_rng(seed), 1500)
    with open_for(MIDACC(), frame).load() as shards:
        pilot = PilotFit.of(shards.collect(), shards.layout, np.ones(8), True, None, seed)
    assert pilot.weights.all()
    assert not pilot.is_curved([4])


def test_noise_columns_are_left_out_unless_weights_are_given():
    rng = np.random.default_rng(0)
    frame, truth = round_clusters(rng, 700, [1, 1, 1])
    noisy = frame.assign(**named("noise", list(rng.normal(size=(40, 700)))))
    model = MIDACC(3, random_state=0).fit(noisy)
    assert [name for name, weight in model.feature_weights_.items() if weight] == list(frame)
    assert adjusted_rand_score(truth, model.labels_) > 0.97
    given = MIDACC(3, feature_weights={}, random_state=0).fit(noisy.iloc[:150, :8])
    assert all(given.feature_weights_.values())


def test_a_lone_column_with_two_modes_is_not_noise():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(4, 700))
    numbers[0] += 6 * (np.arange(700) % 2)
    model = MIDACC(2, random_state=0).fit(table(list(numbers), []))
    assert list(model.feature_weights_.values()) == [1, 0, 0, 0]


def test_a_small_segment_survives():
    frame, truth = round_clusters(np.random.default_rng(0), 4000, [60, 39.6, 0.4])
    labels = MIDACC(3, random_state=0).fit_predict(frame)
    assert ((labels == 2) != (truth == 2)).sum() <= 3


def test_slices_of_one_cloud_are_warned_of():
    rng = np.random.default_rng(0)
    frame = table(list(rng.normal(size=(4, 2500)) + 3 * rng.normal(size=2500)), [])
    with pytest.warns(MixscaleWarning, match="slices of one cloud"):
        MIDACC(3, random_state=0).fit(frame)


def test_the_order_of_an_ordinal_column_counts():
    grades = list("abcdefgh")
    frame = pd.DataFrame({"grade": np.repeat(list("abgh"), 10)})
    model = MIDACC(2, ordinal={"grade": grades}, random_state=0).fit(frame)
    assert adjusted_rand_score(np.arange(40) // 20, model.labels_) == 1


def test_scores_are_the_log_density_of_the_prototypes():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(0, 1, 120), rng.normal(12, 1, 80)])
    model = MIDACC(2, random_state=0).fit(table([values], []))
    scaled = (values - values.mean()) / values.std()
    means = np.array([scaled[:120].mean(), scaled[120:].mean()])
    spread = np.sqrt((((scaled - means[model.labels_]) ** 2).sum() + 1) / 199)
    expected = -np.log([0.6, 0.4]) - norm.logpdf(scaled[:, None], means, spread)
    np.testing.assert_allclose(model.transform(table([values], [])), expected, rtol=1e-3, atol=1e-3)
