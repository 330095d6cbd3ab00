"""The convex kernels' steps on padded centroids, against NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from mixscale.kernels.vectors import LANES, padded, prefetch
from mixscale.methods.convex.kernels import add_pull, squared_distance


@njit
def apply_all(sums, slot, centroids, row, other, factor):
    prefetch(centroids, (row, 0))
    add_pull(sums[slot], centroids, row, other, factor)
    return squared_distance(centroids, row, other)


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.integers(0, 41), st.tuples(*[st.integers(0, 4)] * 3), st.floats(-8, 8, width=32))
def test_differences_match_numpy_and_touch_one_row(width, rows, factor):
    slot, row, other = rows
    sums, centroids = map(padded, np.random.default_rng(width).normal(size=(2, 5, width)))
    difference, expected = centroids[row] - centroids[other], sums.copy()
    expected[slot] += np.float32(factor) * difference
    square = apply_all(sums, slot, centroids, row, other, np.float32(factor))
    np.testing.assert_allclose(square, difference.astype(float) @ difference, rtol=1e-5)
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
