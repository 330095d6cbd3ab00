"""The hand-written vector instructions, against NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from mixscale.kernels.lanes import LANES, add_gap, padded, prefetch, squared_gap


@njit
def apply_all(sums, slot, left, row, right, other, factor):
    prefetch(left, row)
    add_gap(sums, slot, left, row, right, other, factor)
    return squared_gap(left, row, right, other)


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.integers(0, 41), st.tuples(*[st.integers(0, 4)] * 3), st.floats(-8, 8, width=32))
def test_gaps_match_numpy_and_touch_one_row(width, rows, factor):
    slot, row, other = rows
    sums, left, right = map(padded, np.random.default_rng(width).normal(size=(3, 5, width)))
    gap, expected = left[row] - right[other], sums.copy()
    expected[slot] += np.float32(factor) * gap
    square = apply_all(sums, slot, left, row, right, other, np.float32(factor))
    np.testing.assert_allclose(square, gap.astype(float) @ gap, rtol=1e-5)
    np.testing.assert_allclose(sums, expected, rtol=1e-6, atol=1e-5)


@settings(deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(0, 20), st.integers(1, 2))
def test_padding_is_aligned_and_adds_only_zeros(n_rows, width, copies):
    values = 1 + np.arange(n_rows * width).reshape(n_rows, width)
    result = padded(values, copies)
    assert result.ctypes.data % 64 == result.shape[1] % LANES == 0
    assert len(result) == copies * n_rows
    assert np.count_nonzero(result) == values.size
    np.testing.assert_array_equal(result[:n_rows, :width], values)
