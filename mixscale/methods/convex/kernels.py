"""Passes over the edges of a symmetric graph, held as CSR arrays (starts, neighbors, weights)."""

from typing import Any

import numpy as np
from numba import njit

from mixscale.kernels.elementary import lane_sum
from mixscale.kernels.vectors import INNER, LANES, load, prefetch, store, zeros

_OVER_RELAXATION = 1.5  # speeds the sweeps; any value below 2 converges
_LONGEST_LOGIT_STEP = 1.0  # the curvature bound holds only near the current logits
_EDGES_AHEAD = 16


@njit(**INNER, forceinline=True)
def squared_distance(centroids: np.ndarray, one: int, other: int) -> np.float32:
    """Between two rows of a `padded` matrix."""
    total = zeros(centroids, LANES)
    for vector in range(centroids.shape[1] // LANES):
        at = vector * LANES
        difference = load(centroids, (one, at), LANES) - load(centroids, (other, at), LANES)
        total += difference * difference
    return lane_sum(total)


@njit(**INNER, forceinline=True)
def add_pull(pull: np.ndarray, centroids: np.ndarray, to: int, of: int, factor: np.float32) -> None:
    """`pull += factor * (centroids[to] - centroids[of])`, for a `padded` matrix."""
    for vector in range(centroids.shape[1] // LANES):
        at = vector * LANES
        difference = load(centroids, (to, at), LANES) - load(centroids, (of, at), LANES)
        store(pull, (at,), load(pull, (at,), LANES) + factor * difference)


@njit(cache=True, nogil=True, error_model="numpy")
def sweep(
    first: int,
    last: int,
    starts: np.ndarray,
    neighbors: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    masses: np.ndarray,
    offsets: np.ndarray,
    centroids: np.ndarray,
    before: int,
    after: int,
    lam: float,
    radius: float,
) -> tuple[float, int]:
    """One Gauss-Seidel majorisation step for groups `first` to `last`.

    `centroids` holds two copies: the old one from row `before`, and the new from row `after`.
    Groups outside the range are read from the old, so ranges can run at once; their edges count
    twice in the curvature, since both ends move. Returns the sum of squared moves, and the
    number of groups within `radius` of a neighbour.
    """
    pull, probabilities = np.empty(centroids.shape[1], np.float32), np.empty(centroids.shape[1])
    floor, final_edge = np.float32(radius / 8), len(neighbors) - 1
    moved, n_close = 0.0, 0
    for group in range(first, last):
        old, new = np.uint64(before + group), np.uint64(after + group)
        for at in range(len(pull)):
            pull[at] = 0
        stiffness, nearest = np.float32(0), np.float32(np.inf)
        for edge in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            ahead: Any = min(np.int64(edge) + _EDGES_AHEAD, final_edge)
            coming = neighbors[np.uint64(ahead)]
            is_updated = (first <= coming) & (coming < group)
            prefetch(centroids, (coming + (after if is_updated else before), 0))
            other = neighbors[edge]
            source = other + (after if (first <= other) & (other < group) else before)
            distance = np.sqrt(squared_distance(centroids, source, old))
            spring = weights[edge] / max(distance, floor)
            add_pull(pull, centroids, source, old, spring)
            stiffness += spring * np.float32(1 + ((other < first) | (other >= last)))
            nearest = min(nearest, distance)
        n_close += bool(nearest < radius)
        tension = lam * stiffness + 1e-300
        for at in range(offsets[0]):
            force = lam * pull[at] + totals[group, at] - masses[group, at] * centroids[old, at]
            relaxation = 1 + (_OVER_RELAXATION - 1) * tension / (masses[group, at] + tension)
            step = relaxation * force / (masses[group, at] + tension)
            centroids[new, at] = centroids[old, at] + step
            moved += step * step
        for column in range(len(offsets) - 1):
            begin, end = np.uint64(offsets[column]), np.uint64(offsets[column + 1])
            mass, normaliser = masses[group, offsets[0] + column], 1.0
            for at in range(begin, end):
                probabilities[at] = np.exp(min(centroids[old, at], np.float32(80)))
                normaliser += probabilities[at]
            for at in range(begin, end):
                probability = probabilities[at] / normaliser
                force = lam * pull[at] + totals[group, at] - mass * probability
                # This diagonal bounds the multinomial Hessian here, though not far from here.
                step = (
                    _OVER_RELAXATION
                    * force
                    / (2 * mass * probability * (1 - probability) + tension)
                )
                step = min(max(step, -_LONGEST_LOGIT_STEP), _LONGEST_LOGIT_STEP)
                centroids[new, at] = centroids[old, at] + step
                moved += step * step
    return moved, n_close


@njit(cache=True, nogil=True)
def close_groups(
    starts: np.ndarray, neighbors: np.ndarray, centroids: np.ndarray, radius: float
) -> np.ndarray:
    """Number the sets that edges no longer than `radius` connect, in order of first member."""
    roots = np.empty(len(centroids), np.int32)
    for group in range(len(roots)):
        roots[group] = group
        for edge in range(starts[group], starts[group + 1]):
            prefetch(centroids, (neighbors[min(edge + _EDGES_AHEAD, len(neighbors) - 1)], 0))
            other = neighbors[edge]
            if other < group and squared_distance(centroids, group, other) <= radius**2:
                while roots[other] != other:
                    roots[other] = roots[roots[other]]
                    other = roots[other]
                own = roots[group]
                roots[max(own, other)] = roots[group] = min(own, other)
    count = 0
    for group in range(len(roots)):  # a parent precedes its children, so it has its number
        if roots[group] == group:
            roots[group] = count
            count += 1
        else:
            roots[group] = roots[roots[group]]
    return roots


@njit(cache=True, nogil=True)
def merge_edges(
    members: np.ndarray,
    groups: np.ndarray,
    n_groups: int,
    starts: np.ndarray,
    neighbors: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The degrees, neighbours and summed weights of the groups whose `members` come in order."""
    room = 0
    for member in members:
        room += starts[member + 1] - starts[member]
    found, summed = np.empty(room, np.int32), np.empty(room, np.float32)
    degrees = np.zeros(groups[members[-1]] - groups[members[0]] + 1, np.int32)
    places, sums = np.full(n_groups, -1, np.int32), np.empty(min(room, n_groups))
    begin = count = 0
    for position in range(len(members)):
        member = members[position]
        group = groups[member]
        for edge in range(starts[member], starts[member + 1]):
            other = groups[np.uint32(neighbors[edge])]
            if other != group:
                if places[other] < begin:
                    places[other], found[count], sums[count - begin] = count, other, 0.0
                    count += 1
                sums[places[other] - begin] += weights[edge]
        if position + 1 == len(members) or groups[members[position + 1]] != group:
            for place in range(begin, count):
                summed[place] = sums[place - begin]
            degrees[group - groups[members[0]]], begin = count - begin, count
    return degrees, found[:count], summed[:count]


@njit(cache=True, nogil=True)
def total_variation(
    starts: np.ndarray, neighbors: np.ndarray, weights: np.ndarray, centroids: np.ndarray
) -> float:
    """The weighted length of the edges, each counted once."""
    total = 0.0
    for group in range(len(centroids)):
        for edge in range(starts[group], starts[group + 1]):
            other, square = neighbors[edge], 0.0
            if other < group:
                for at in range(centroids.shape[1]):
                    square += (centroids[group, at] - centroids[other, at]) ** 2
                total += weights[edge] * np.sqrt(square)
    return total
