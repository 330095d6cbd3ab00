"""Rules that save time in a fit."""

from typing import NamedTuple

import numpy as np
import pytest

from mixscale.methods.auto.model import _first_highest
from mixscale.stats.multi_start import multi_start


@pytest.mark.parametrize("n_groups", [1, 4, 300])
def test_the_first_highest_score_is_argmax_also_among_ties(n_groups):
    scores = np.random.default_rng(0).integers(2 * n_groups, size=(500, n_groups)).astype("f4")
    scores[::7] = -np.inf
    np.testing.assert_array_equal(_first_highest(scores), scores.argmax(axis=1))


class Run(NamedTuple):
    history: list[float]
    n_empty: int = 0


@pytest.mark.parametrize(("halving", "expected"), [(False, [20] * 4), (True, [2, 2, 4, 20])])
def test_halving_ends_starts_that_keep_gaining_a_little(halving, expected):
    n_steps = [0] * 4

    def start(number):
        for step in range(1, 21):
            n_steps[number] = step
            yield Run([-number - at for at in range(step)])

    best = multi_start([*map(start, range(4))], n_cells=1 << 30, halving=halving)

    assert n_steps == expected
    assert best.history[-1] == -22
