"""The density of a spherical cluster, estimated from a histogram of squared radii.

Histogram and table are indexed by the leading bits of a float32 squared radius. That spaces them
evenly in log r, so neither needs to know the data's range, and a look-up needs no square root.
"""

import math
from typing import Any

import numpy as np
from numba import njit

_LOWEST_BITS = int(np.float32(2.0**-24).view(np.int32))
_OCTAVES = 64
_BIN_SHIFT = 15  # 256 bins an octave
_NODE_SHIFT = 17  # 64 nodes an octave
N_BINS = _OCTAVES << (23 - _BIN_SHIFT)
N_NODES = _OCTAVES << (23 - _NODE_SHIFT)

_CORE_SHARE = 0.05  # a convention: the innermost share of rows, where the estimate is not used
_KERNEL_CUTOFF = 5.0  # in bandwidths; a normal kernel has under 1e-6 of its mass beyond
_LEAST_SCALE = 1e-3  # keeps the density finite when all rows lie on their centres
_TILT = 1e-3  # the least rise in cost per unit of log r squared: only enough to break ties


def _squares_at(positions: np.ndarray, shift: int) -> np.ndarray:
    bits = (_LOWEST_BITS + positions * (1 << shift)).astype(np.int32)
    return bits.view(np.float32).astype(np.float64)


_BIN_RADII = np.sqrt(_squares_at(np.arange(N_BINS) + 0.5, _BIN_SHIFT))
_NODE_SQUARES = _squares_at(np.arange(N_NODES + 1), _NODE_SHIFT)


@njit(cache=True, nogil=True)
def bin_of(square: np.float32) -> np.uint32:
    """The histogram bin of a squared radius."""
    above: Any = max(np.float32(square).view(np.int32) - _LOWEST_BITS, 0)
    return np.uint32(min(above >> _BIN_SHIFT, N_BINS - 1))


@njit(cache=True, nogil=True)
def look_up(table: np.ndarray, square: np.float32) -> np.float32:
    """Minus the log density at a squared radius."""
    above: Any = max(np.float32(square).view(np.int32) - _LOWEST_BITS, 0)
    node = np.uint32(min(above >> _NODE_SHIFT, N_NODES - 1))
    return table[node, 1] + table[node, 2] * (square - table[node, 0])


def cost_table(histogram: np.ndarray, n_dimensions: int, min_bandwidth: float = 0.0) -> np.ndarray:
    """Minus the log density, piecewise linear in r squared: rows of (r squared, cost, slope).

    Between the innermost 5% of radii and the largest, it is the kernel estimate of Foss et al.
    (2016). Nearer in that is unbounded, and farther out there is no data, so at both ends the
    density goes on as a normal one of the same spread would. Neither that spread nor the kernel's
    bandwidth is less than `min_bandwidth`.
    """
    table = np.zeros((N_NODES, 3), dtype=np.float32)
    occupied = (histogram > 0).nonzero()[0]
    if not len(occupied):
        return table
    min_bandwidth = max(min_bandwidth, _LEAST_SCALE)
    radii, log_densities, median, mean_square = _kernel_estimate(
        _BIN_RADII[occupied], histogram[occupied], min_bandwidth
    )
    half = n_dimensions / 2
    log_unit_ball = half * math.log(math.pi) - math.lgamma(half + 1)
    costs = log_unit_ball + math.log(n_dimensions) + (n_dimensions - 1) * np.log(radii)
    normal_slope = half / max(mean_square, n_dimensions * min_bandwidth**2)
    median = _NODE_SQUARES[bin_of(np.float32(median**2)) >> (_NODE_SHIFT - _BIN_SHIFT)]
    log_ball = log_unit_ball + half * math.log(median)
    knots = radii**2, costs - log_densities
    _tabulate(*knots, normal_slope, median, log_ball, _NODE_SQUARES, table)
    return table


@njit(cache=True, nogil=True, error_model="numpy")
def _tabulate(
    squares: np.ndarray,
    costs: np.ndarray,
    end_slope: float,
    median: float,
    log_ball: float,
    nodes: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill `table` from the costs at `squares`. `log_ball` is the log volume within the median."""
    # A nearer centre must never score worse, whatever bumps the estimate has.
    for at in range(len(costs) - 2, -1, -1):
        costs[at] = min(costs[at], costs[at + 1] - _TILT * math.log(squares[at + 1] / squares[at]))
    at_nodes, at, slope, at_median = np.empty(len(nodes)), 0, end_slope, 0.0
    for node in range(len(nodes)):
        while at < len(squares) and squares[at] <= nodes[node]:
            at += 1
            slope = end_slope
            if at < len(squares) and squares[at] > squares[at - 1]:
                slope = (costs[at] - costs[at - 1]) / (squares[at] - squares[at - 1])
        knot = max(at - 1, 0)
        at_nodes[node] = costs[knot] + slope * (nodes[node] - squares[knot])
        if nodes[node] <= median:
            at_median = at_nodes[node]
    # That adds mass inside a hollow cluster, where one centre between two groups would then score
    # as well as a centre in each. So divide by the least total mass, if that is over 1.
    inner = log_ball - at_median
    excess = max(inner + math.log1p(0.5 * math.exp(-inner)), 0.0) if inner > -1 else 0.0
    for node in range(len(table)):
        table[node, 0], table[node, 1] = nodes[node], at_nodes[node] + excess
        table[node, 2] = (at_nodes[node + 1] - at_nodes[node]) / (nodes[node + 1] - nodes[node])


@njit(cache=True, nogil=True)
def _kernel_estimate(
    radii: np.ndarray, counts: np.ndarray, min_bandwidth: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Radii where there is data, the radius's log density there, its median and mean square."""
    n = mean = mean_square = 0.0
    for at in range(len(radii)):
        n += counts[at]
        mean += counts[at] * radii[at]
        mean_square += counts[at] * radii[at] ** 2
    mean, mean_square = mean / n, mean_square / n
    spread = math.sqrt(max(mean_square - mean**2, 0.0) * n / max(n - 1, 1.0))
    interquartile_range = _quantile(radii, counts, 0.75 * n) - _quantile(radii, counts, 0.25 * n)
    if interquartile_range > 0:
        spread = min(spread, interquartile_range / 1.34)
    bin_width = mean / (1 << (24 - _BIN_SHIFT))
    bandwidth = max(0.9 * spread * n**-0.2, bin_width, min_bandwidth)  # Silverman's rule

    knots, log_densities = np.empty(len(radii) + 1), np.empty(len(radii) + 1)
    n_knots = first = 0
    wanted = max(_quantile(radii, counts, _CORE_SHARE * n), bandwidth)
    for at in range(len(radii)):
        if radii[at] < wanted and (n_knots or at < len(radii) - 1):
            continue
        while radii[first] < radii[at] - _KERNEL_CUTOFF * bandwidth:
            first += 1
        mass = 0.0
        for other in range(first, len(radii)):
            distance = (radii[other] - radii[at]) / bandwidth
            if distance > _KERNEL_CUTOFF:
                break
            mass += counts[other] * math.exp(-0.5 * distance * distance)
        knots[n_knots] = max(radii[at], bandwidth)
        log_densities[n_knots] = math.log(mass / (n * bandwidth * math.sqrt(2 * math.pi)))
        n_knots += 1
        wanted = radii[at] + bandwidth / 2
    return knots[:n_knots], log_densities[:n_knots], _quantile(radii, counts, n / 2), mean_square


@njit(cache=True, nogil=True)
def _quantile(radii: np.ndarray, counts: np.ndarray, rank: float) -> float:
    for at in range(len(radii)):
        rank -= counts[at]
        if rank <= 0:
            return radii[at]
    return radii[-1]
