"""The warning that new rows no longer resemble the fitted ones."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

from mixscale import KAMILA, MixscaleWarning, load, read_table
from mixscale.data.drift import Share

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def draw(planted):
    def draw(n_rows, seed):
        frame, truth = planted(n_rows, seed)
        rng = np.random.default_rng(seed + 1000)
        frame["spend"] = rng.lognormal(3, 1.2, n_rows)
        frame["claims"] = rng.exponential(50, n_rows) * (rng.random(n_rows) < 0.1)
        frame["grade"] = rng.choice(["Poor", "Fair", "Good"], n_rows)
        return frame, truth

    return draw


@pytest.fixture(scope="module")
def model(draw):
    with warnings.catch_warnings(action="ignore"):
        return KAMILA(3, random_state=0, scaling="auto").fit(draw(1500, 0)[0])


def said(model, rows):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.predict(rows)
    assert len(caught) <= 1 and all(w.category is MixscaleWarning for w in caught)
    return "".join(str(warning.message) for warning in caught)


@given(st.lists(st.integers(0, 400), min_size=4, max_size=4))
def test_the_chance_of_a_change_bounds_fishers_closely(counts):
    a, b, c, d = counts
    exact = min(fisher_exact([[a, b + 1], [c, d + 1]], side).pvalue for side in ("less", "greater"))
    chance = Share("", "", (a, a + b + 1), (c, c + d + 1)).chance()
    assert min(2 * exact, 1) <= chance * (1 + 1e-9)
    assert exact > 1e-3 or chance <= 2.5 * exact


def test_fresh_samples_raise_no_alarm(model, draw):
    sizes = [1, 10, 100, 1000, 4000]
    assert sum(bool(said(model, draw(sizes[s % 5], s)[0])) for s in range(1, 101)) <= 1


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("name", ["a", "spend"])
def test_a_changed_unit_names_its_column_alone(model, draw, name, factor):
    frame, _ = draw(200, 1)
    frame[name] *= factor
    drifted = said(model, frame).partition("drifted")[2]
    assert [other for other in frame if repr(other) in drifted] == [name]


def test_a_changed_unit_shows_in_a_column_of_mostly_zeros(model, draw):
    frame, _ = draw(500, 1)
    assert "drifted from the fitted ones: 'claims'" in said(
        model, frame.eval("claims = claims * 100")
    )


def test_many_unseen_levels_are_drift_and_one_is_not(model, draw):
    frame, _ = draw(200, 1)
    frame.loc[0, "shop"] = "app"
    assert said(model, frame).endswith("treated as missing, in: 'shop' (1).")
    frame.loc[:59, "shop"] = "app"
    assert "'shop': 30% have an unseen level" in said(model, frame)


def test_shifted_shares_and_lost_values_are_named(model, draw):
    frame, truth = draw(600, 1)
    assert "cluster shares have shifted" in said(model, frame[(truth > 0) | (frame.index < 100)])
    assert "'spend': 100% are missing" in said(model, frame.assign(spend=np.nan))


@pytest.mark.parametrize(("share", "has_drifted"), [(0.56, False), (0.7, True)])
def test_a_change_must_be_large_as_well_as_certain(share, has_drifted):
    def rows(share):
        return pd.DataFrame({"plan": np.where(np.arange(20_000) % 100 < 100 * share, "a", "b")})

    model = KAMILA(1, random_state=0).fit(rows(0.5))
    assert Share("", "", (10_000, 20_000), (share * 20_000, 20_000)).chance() < 1e-20
    assert ("drifted" in said(model, rows(share))) is has_drifted


def test_a_weighted_fit_is_compared_row_for_row(draw):
    frame, truth = draw(600, 0)
    model = KAMILA(3, random_state=0, scaling="auto").fit(frame, sample_weight=1 + 9 * (truth == 0))
    assert not said(model, draw(600, 1)[0])


def test_a_released_model_notices_a_changed_unit():
    model, frame = load(FIXTURES / "models" / "kamila.mixscale"), read_table(FIXTURES / "shards")
    assert not said(model, frame)
    assert "drifted from the fitted ones: 'x2'" in said(model, frame.eval("x2 = x2 * 100"))
