"""Giving every row a cluster, by the votes of its edges."""

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from mixscale.methods.convex.hierarchy import STRAY

_LEAST_SHARE = 0.01  # with the next, the smallest group that counts as a cluster; a convention
_LEAST_ROWS = 3
_VOTING_ROUNDS = 3  # in which attached rows may change cluster


def is_real(sizes: np.ndarray) -> np.ndarray:
    """Which groups of one solution are clusters: those with 1% of the rows, once they hold half."""
    n_rows = sizes.sum()
    large = sizes >= max(_LEAST_SHARE * n_rows, _LEAST_ROWS)
    return large & (2 * sizes[large].sum() >= n_rows)


def real_groups(groups: np.ndarray) -> np.ndarray | None:
    """The real groups as cores, if there are any."""
    real = is_real(np.bincount(groups))
    numbers = np.where(real, np.cumsum(real) - 1, STRAY).astype(np.int32)
    return numbers[groups] if real.any() else None


def attach_strays(cores: np.ndarray, graph: csr_array) -> np.ndarray:
    """Spread the cores' labels outwards through the connected graph, then let strays vote anew."""
    labels, strays = cores.copy(), np.flatnonzero(cores == STRAY)
    waiting = strays
    while len(waiting):
        labels[waiting] = _votes(waiting, labels, graph)[0]
        waiting = waiting[labels[waiting] == STRAY]
    for _ in range(_VOTING_ROUNDS):
        labels[strays] = _votes(strays, labels, graph)[0]
    return labels


def support(rows: np.ndarray, labels: np.ndarray, graph: csr_array) -> np.ndarray:
    """For these rows, the share of their edge weight that stays within their own cluster."""
    return _votes(rows, labels, graph)[1]


def _votes(rows: np.ndarray, labels: np.ndarray, graph: csr_array) -> tuple[np.ndarray, np.ndarray]:
    weights = graph.data.astype(np.float32, copy=False)
    return _vote(rows, labels, int(labels.max()) + 1, graph.indptr, graph.indices, weights)


@njit(cache=True, nogil=True)
def _vote(
    rows: np.ndarray,
    labels: np.ndarray,
    n_clusters: int,
    starts: np.ndarray,
    neighbors: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each of `rows`: the label with the most edge weight, and its own label's share."""
    winners, own_shares = np.full(len(rows), STRAY, np.int32), np.ones(len(rows))
    votes = np.zeros(n_clusters + 1)  # strays vote into the last place, which never wins
    for at, row in enumerate(rows):
        most = total = 0.0
        for edge in range(starts[row], starts[row + 1]):
            label = labels[neighbors[edge]]
            votes[label] += weights[edge]
            total += weights[edge]
            if label != STRAY and votes[label] > most:
                most, winners[at] = votes[label], label
        if total:
            own_shares[at] = votes[labels[row]] / total
        for edge in range(starts[row], starts[row + 1]):
            votes[labels[neighbors[edge]]] = 0.0
    return winners, own_shares
