"""Reading several blocks at a time, and counting a dictionary's indices, change no result."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from mixscale.data.blocks import concatenate
from mixscale.data.encode import encode_rows
from mixscale.data.infer.columns import infer_schema
from mixscale.data.levels import count_levels
from mixscale.data.profile import ColumnProfile
from mixscale.data.readers import open_source
from mixscale.data.scan import RowRange

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS, st.integers(1, 8), st.sampled_from([0, 7]), st.sampled_from([0, 0.2]), st.booleans())
def test_moments_have_the_same_bits_however_many_blocks_come_at_once(
    seed, n_blocks, extra, gap_share, weighted
):
    rng, size = np.random.default_rng(seed), 300
    numbers = rng.normal(1e3, 1, n_blocks * size + extra)
    numbers[rng.random(len(numbers)) < gap_share] = np.nan
    if gap_share and n_blocks > 1:
        numbers[:size] = np.nan
    weights = rng.integers(0, 4, len(numbers)).astype(float) if weighted else None

    def profile(step):
        found = ColumnProfile()
        for rows in (slice(at, at + step) for at in range(0, len(numbers), step)):
            found.add_numbers(numbers[rows], size, [0], weights[rows] if weighted else None)
        return found

    together = profile(4 * size)
    assert together.moments == profile(size).moments
    repeated = np.repeat(numbers, weights.astype(int)) if weighted else numbers
    expected = np.nanmean(repeated), np.nanstd(repeated)
    np.testing.assert_allclose(together.mean_and_deviation(), expected, rtol=1e-9)


@given(SEEDS, st.integers(1, 3000), st.sampled_from([0, 0.3, 1]))
def test_a_category_is_counted_in_order_of_first_appearance(seed, n_rows, gap_share):
    rng = np.random.default_rng(seed)
    codes = rng.geometric(0.3, n_rows) % 40  # the rare levels turn up late, or never
    codes[rng.random(n_rows) < gap_share] = -1
    values = pd.Categorical.from_codes(codes, [f"level {at}" for at in rng.permutation(40)])
    column = open_source(pd.DataFrame({"k": values})).table["k"]
    assert column.equals(pa.chunked_array([pa.array(values)]))
    assert list(count_levels(column).items()) == list(Counter(values.dropna()).items())


def test_blocks_are_the_same_from_one_range_or_many():
    rng, size = np.random.default_rng(0), 100
    frame = pd.DataFrame({"x": rng.normal(size=950), "k": rng.choice(["a", "b", None], 950)})
    frame.loc[420, "x"] = 1e6
    source = open_source(frame)
    schema = infer_schema(source)
    whole = encode_rows(source, schema, size, RowRange(0, 950)).blocks
    ranges = [RowRange(at, min(at + size, 950)) for at in range(0, 950, size)]
    single = [encode_rows(source, schema, size, rows).blocks[0] for rows in ranges]
    assert [(block.start, block.stop) for block in whole] == ranges
    np.testing.assert_equal(concatenate(whole), concatenate(single))
    assert whole[4].outlying[20] == single[4].outlying[20] > 0
