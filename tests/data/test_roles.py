"""Which columns are coordinates or survey weights, and which the caller named."""

import numpy as np
import pandas as pd
import pytest


def uniform(**ranges):
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.uniform(*ends, 200) for name, ends in ranges.items()})


@pytest.mark.parametrize(
    ("ranges", "role"),
    [
        ({"Latitude": (40, 41)}, "coordinate"),
        ({"pickup_lat": (40, 41), "pickup_lng": (-74, -73)}, "coordinate"),
        ({"latitud": (40, 41), "longitud": (-4, -3)}, "coordinate"),
        ({"Easting": (4e5, 5e5), "Y_COORD": (1e5, 2e5)}, "coordinate"),
        ({"lat": (5, 80), "long_calls": (0, 50), "x": (0, 1), "y": (0, 1)}, None),
        ({"lat": (5, 800), "long": (0, 50), "decision_latitude": (0, 900)}, None),
        ({"weight": (0.3, 1.7), "WEIGHT_W45": (0.2, 1.8), "fnlwgt": (1e4, 9e5)}, "weight"),
        ({"final_weight": (50, 9000), "survey_weight": (900, 1100)}, "weight"),
        ({"weight": (50, 110), "final_weight": (50, 110), "weight_kg": (0.3, 1.7)}, None),
    ],
)
def test_a_name_gives_a_role_if_the_values_bear_it_out(read, ranges, role):
    schema, _ = read(uniform(age=(20, 70), **ranges))
    assert schema.layout.roles == (dict.fromkeys(ranges, role) if role else {})


def test_the_callers_word_wins_and_no_role_changes_the_encoding(read):
    frame = uniform(latitude=(40, 41), longitude=(3, 4), weight=(0.5, 1.5))
    schema, rows = read(frame, numeric=["latitude", "weight"])
    roles = {"latitude": "named", "longitude": "coordinate", "weight": "named"}
    assert schema.layout.only(np.ones(3, bool), np.ones(0, bool)).roles == roles
    np.testing.assert_array_equal(rows.numeric, read(frame.set_axis([*"abc"], axis=1))[1].numeric)
