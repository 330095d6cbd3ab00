"""A spanning tree of a neighbour graph, grown by joining the set of rows that leaks the most.

A set's leak is the weight of the links that leave it, as a share of the weight of all its links.
Single linkage breaks at one stray row between two clusters; a leak counts every link.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

N_NEIGHBORS = 20
"""Links from each row. Along a thin curve, chance leaves gaps that ten neighbours do not span."""

_SPACING_NEIGHBORS = 7  # whose mean distance is a row's spacing; fewer make it noisy
_DECAY = 2.0  # of a link's log weight for each spacing of its length; 1.5 to 3 do as well
_LEAST_LEAK = 1e-7  # over a set's rows: of sets that no link leaves, the smallest joins first
_PART = 0.15  # a set that gains less than this share of its rows keeps its inner leak


class LeakTree(NamedTuple):
    """The n_rows - 1 joins in order. Undoing any k - 1 of them leaves k sets.

    Attributes
    ----------
    ends : int64 array of shape (n_joins, 2)
        The strongest link between the two sets: its row in the leaking set, then the other.
    leaks : array of shape (n_joins,)
        Of the set that joined, which no other set then exceeded.
    contrasts : array of shape (n_joins,)
        How many times more the parts of that set had leaked, when they joined each other.
    spans : int64 array of shape (n_joins, 3)
        The two sets are `order[first:middle]`, which leaked, and `order[middle:last]`.
    order : int64 array of shape (n_rows,)
    """

    ends: np.ndarray
    leaks: np.ndarray
    contrasts: np.ndarray
    spans: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "LeakTree":
        """`points` are distinct, of shape (n_rows, n_numbers), and more than `N_NEIGHBORS`."""
        links = local_links(points)
        return cls(*_join_all(points, links.indptr, links.indices, links.data))

    def sides(self, join: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the two sets."""
        first, middle, last = self.spans[join]
        return self.order[first:middle], self.order[middle:last]

    def without(self, joins: np.ndarray) -> np.ndarray:
        """Each row's set when these joins are undone."""
        heads, tails = np.delete(self.ends, joins, axis=0).T
        shape = len(self.order), len(self.order)
        return connected_components(csr_array((np.ones(len(heads)), (heads, tails)), shape))[1]


def local_links(points: np.ndarray) -> csr_array:
    """Symmetric weights on the links from each row to its nearest, by Euclidean distance.

    With spacings s, a link of length d weighs exp(-2 d / sqrt(s_i s_j)) / max(s_i, s_j)^2. The
    first factor adapts to each cluster's density (Zelnik-Manor and Perona, 2004). The second makes
    links in sparse places light, so that scattered rows do not tie clusters together.
    """
    n_rows = len(points)
    distances, neighbors = KDTree(points).query(points, np.arange(2, N_NEIGHBORS + 2))
    spacings = distances[:, :_SPACING_NEIGHBORS].mean(axis=1)
    own, theirs = spacings[:, None], spacings[neighbors]
    lengths = distances / np.sqrt(own * theirs)
    # The bound keeps the links of a far row from vanishing altogether.
    weights = np.exp(-np.minimum(_DECAY * lengths, 30)) / np.maximum(own, theirs) ** 2
    starts = np.arange(n_rows + 1) * N_NEIGHBORS
    directed = csr_array((weights.ravel(), neighbors.ravel(), starts), (n_rows, n_rows))
    return directed + directed.T


@njit(cache=True, nogil=True)
def _join_all(
    points: np.ndarray, starts: np.ndarray, neighbors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `LeakTree`. A set is named by its last row, and chained from its first."""
    n_rows = len(points)
    sets, firsts, nexts = np.arange(n_rows), np.arange(n_rows), np.full(n_rows, -1)
    sizes, inner_leaks = np.ones(n_rows, np.int64), np.ones(n_rows)
    volumes = np.array([weights[starts[row] : starts[row + 1]].sum() for row in range(n_rows)])
    leaving, shared = volumes.copy(), np.zeros(n_rows)
    ends, spans = np.empty((n_rows - 1, 2), np.int64), np.empty((n_rows - 1, 3), np.int64)
    leaks, contrasts = np.empty(n_rows - 1), np.empty(n_rows - 1)
    queue = [(-1.0, row, 1) for row in range(n_rows)]
    for join in range(n_rows - 1):
        key, own, size = heapq.heappop(queue)
        while size != sizes[own]:  # the set has changed since it was queued
            key, own, size = heapq.heappop(queue)
        members = np.empty(size, np.int64)
        members[0] = firsts[own]
        for at in range(1, size):
            members[at] = nexts[members[at - 1]]
        head, tail, between = _strongest_link(members, sets, starts, neighbors, weights, shared)
        if between == 0:
            head, tail = _shortest_gap(members, sets, points)
        other = sets[tail]
        ends[join, 0], ends[join, 1] = head, tail
        leaks[join], contrasts[join] = -key, inner_leaks[own] / -key
        spans[join, 0], spans[join, 1], spans[join, 2] = firsts[own], size, size + sizes[other]

        if min(size, sizes[other]) >= _PART * max(size, sizes[other]):
            inner_leaks[other] = -key
        elif size > sizes[other]:
            inner_leaks[other] = inner_leaks[own]
        sets[members] = other
        nexts[own], firsts[other] = firsts[other], firsts[own]
        sizes[other], sizes[own] = sizes[other] + size, 0
        volumes[other] += volumes[own]
        leaving[other] = max(leaving[other] + leaving[own] - 2 * between, 0.0)
        leak = leaving[other] / volumes[other] + _LEAST_LEAK / sizes[other]
        heapq.heappush(queue, (-leak, other, sizes[other]))

    # Chains were only ever laid end to end, so every set is a run of the last chain.
    order, places = np.empty(n_rows, np.int64), np.empty(n_rows, np.int64)
    row = firsts[sets[0]]
    for place in range(n_rows):
        order[place], places[row], row = row, place, nexts[row]
    for join in range(n_rows - 1):
        spans[join, 0] = places[spans[join, 0]]
        spans[join, 1:] += spans[join, 0]
    return ends, leaks, contrasts, spans, order


@njit(cache=True, nogil=True)
def _strongest_link(
    members: np.ndarray,
    sets: np.ndarray,
    starts: np.ndarray,
    neighbors: np.ndarray,
    weights: np.ndarray,
    shared: np.ndarray,
) -> tuple[int, int, float]:
    """The ends of the strongest link to the set that these rows leak into most, and that leak.

    `shared` is work space, which is zero before and after.
    """
    own = sets[members[0]]
    best, between = -1, 0.0
    for row in members:
        for link in range(starts[row], starts[row + 1]):
            other = sets[neighbors[link]]
            if other != own:
                shared[other] += weights[link]
                if shared[other] > between:
                    best, between = other, shared[other]
    head, tail, strongest = -1, -1, 0.0
    for row in members:
        for link in range(starts[row], starts[row + 1]):
            other = sets[neighbors[link]]
            shared[other] = 0.0
            if other == best and weights[link] > strongest:
                head, tail, strongest = row, neighbors[link], weights[link]
    return head, tail, between


@njit(cache=True, nogil=True)
def _shortest_gap(members: np.ndarray, sets: np.ndarray, points: np.ndarray) -> tuple[int, int]:
    """The closest pair of one of these rows and one outside their set."""
    head, tail, shortest = -1, -1, np.inf
    for other in np.flatnonzero(sets != sets[members[0]]):
        for row in members:
            gap = 0.0
            for column in range(points.shape[1]):
                gap += (points[row, column] - points[other, column]) ** 2
            if gap < shortest:
                head, tail, shortest = row, int(other), gap
    return head, tail
