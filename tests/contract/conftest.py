"""Every test here runs for every registered estimator."""

import numpy as np
import pandas as pd
import pytest

import mixscale
from mixscale.methods.registry import METHODS


@pytest.fixture(scope="session", params=list(METHODS))
def make(request):
    """Build the estimator, seeded."""
    cls = getattr(mixscale, METHODS[request.param].class_name)
    # Each start of these samples latents for many models; three take the turns that matter here.
    quick = {"n_init": 3} if cls in (mixscale.RegClustMD, mixscale.ClustMD) else {}
    return lambda n_clusters=3, **others: cls(n_clusters, random_state=0, **quick | others)


@pytest.fixture(scope="session")
def by_chance(make):
    """Whether this is the baseline that labels rows at random, and so finds no groups."""
    return isinstance(make(), mixscale.PoissonSizeMixture)


@pytest.fixture(scope="session")
def truth():
    return np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [36, 30, 24]))


@pytest.fixture(scope="session")
def table(truth):
    """Three groups, which both the numbers and the categories show."""
    rng = np.random.default_rng(1)

    def category(levels):
        noisy = np.where(rng.random(len(truth)) < 0.1, rng.integers(0, 3, len(truth)), truth)
        return np.array(levels)[noisy]

    return pd.DataFrame(
        {
            "age": rng.normal(np.array([30, 45, 60])[truth], 2.5),
            "plan": category(["basic", "plus", "gold"]),
            "spend": rng.normal(np.array([900, 200, 550])[truth], 60),
            "city": category(["Oslo", "Bern", "Rome"]),
            "calls": rng.normal(np.array([8, 14, 2])[truth], 1),
        }
    )


@pytest.fixture(scope="session")
def fitted(make, table):
    return make().fit(table)
