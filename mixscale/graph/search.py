"""Finding each row's nearest rows: among all of them, or within a random pool."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from mixscale.data.blocks import Block
from mixscale.engine import Engine
from mixscale.graph.gower import Gower, distances_from

TIE = 1 + 1e-5
"""Distances within this ratio are equal: encoded numbers have only single precision."""

_TASK_ROWS = 32_768
_IDENTICAL = np.float32(1e30)


class Links(NamedTuple):
    """Directed edges and their Gower distances."""

    heads: np.ndarray
    tails: np.ndarray
    distances: np.ndarray

    @classmethod
    def joined(cls, parts: "list[Links]") -> "Links":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def matrix(self, n_rows: int) -> csr_array:
        """The distances as a sparse matrix, with a row for each head."""
        ends = self.heads.astype(np.int32, copy=False), self.tails.astype(np.int32, copy=False)
        return csr_array((self.distances, ends), shape=(n_rows, n_rows))


def exact_links(rows: Block, gower: Gower, n_neighbors: int) -> Links:
    """From each row to its `n_neighbors` nearest, and to every row tied with the last of them."""
    rank = min(n_neighbors, rows.n_rows - 1) - 1

    def nearest(first: int, tile: np.ndarray) -> Links:
        np.fill_diagonal(tile[:, first:], np.nan)
        heads, tails = np.nonzero(tile <= np.partition(tile, rank, axis=1)[:, [rank]] * TIE)
        return Links(heads + first, tails, tile[heads, tails])

    return Links.joined(gower.over_tiles(nearest, rows, rows))


def pooled_links(
    rows: Block,
    gower: Gower,
    n_neighbors: int,
    pool_size: int,
    rng: np.random.Generator,
    engine: Engine,
) -> Links:
    """From each row to its `n_neighbors` nearest in a random pool of about `pool_size` rows.

    Two shuffles of the table are cut into pools and paired, so a task needs only its own rows.
    Identical rows rank last: they fuse anyway, and would crowd out the edges that matter.
    """
    n_rows = rows.n_rows
    heads, candidates = (rng.permutation(n_rows).astype(np.int32) for _ in range(2))
    n_pools = max(n_rows // pool_size, 1)
    bounds = np.arange(n_pools + 1) * n_rows // n_pools
    step = max(_TASK_ROWS // pool_size, 1)
    runs = [bounds[at : at + step + 1] for at in range(0, n_pools, step)]
    tasks = [
        (rows.take(heads[run[0] : run[-1]]), rows.take(candidates[run[0] : run[-1]]), run - run[0])
        for run in runs
    ]
    count = min(n_neighbors, n_rows // n_pools)
    tails, distances = np.empty((n_rows, count), np.int32), np.empty((n_rows, count), np.float32)
    for position, (found, lengths) in engine.run(_search_pools, tasks, gower, count):
        own = slice(runs[position][0], runs[position][-1])
        tails[heads[own]], distances[heads[own]] = candidates[own][found], lengths
    owners = np.repeat(np.arange(n_rows, dtype=np.int32), count)
    others = owners != tails.ravel()
    return Links(owners[others], tails.ravel()[others], distances.ravel()[others])


def _search_pools(
    task: tuple[Block, Block, np.ndarray], gower: Gower, count: int
) -> tuple[np.ndarray, np.ndarray]:
    rows, candidates, bounds = task
    columns = np.ascontiguousarray(gower.points(candidates).T)
    has_missing, terms = np.isnan(columns).any(axis=1), gower.terms(rows.numeric.shape[1])
    found = np.zeros((rows.n_rows, count), np.int32)
    lengths = np.full((rows.n_rows, count), np.inf, np.float32)
    points = gower.points(rows)
    for first, last in pairwise(bounds):
        pool = np.ascontiguousarray(columns[:, first:last])
        _keep_nearest(
            points[first:last], pool, has_missing, terms, found[first:last], lengths[first:last]
        )
        found[first:last] += first
    lengths[lengths == _IDENTICAL] = 0
    return found, lengths


@njit(cache=True, nogil=True)
def _keep_nearest(
    points: np.ndarray,
    pool: np.ndarray,
    has_missing: np.ndarray,
    terms: np.ndarray,
    found: np.ndarray,
    lengths: np.ndarray,
) -> None:
    size, last = pool.shape[1], found.shape[1] - 1
    distances, lost = np.empty(size), np.empty(size)
    keys, shortlist = np.empty(size, np.float32), np.empty(size + 1, np.uint32)
    minima = np.empty(last + 1, np.float32)
    for row in range(len(points)):
        distances_from(points[row], pool, has_missing, terms, distances, lost)
        for other in range(size):
            keys[other] = distances[other] if distances[other] > 0 else _IDENTICAL
        # Each of K strides holds a row no farther than its minimum, which bounds the K-th distance.
        for stride in range(last + 1):
            minima[stride] = keys[stride]
        for first in range(last + 1, size - last, last + 1):
            for stride in range(last + 1):
                minima[stride] = min(minima[stride], keys[np.uint32(first + stride)])
        bound, n_listed = np.float32(0), 0
        for stride in range(last + 1):
            bound = max(bound, minima[stride])
        # Each row starts elsewhere in the pool, or ties would all go to its first rows.
        for step in range(size):
            place = np.uint32(row + step if row + step < size else row + step - size)
            shortlist[np.uint32(n_listed)] = place
            n_listed += keys[place] <= bound
        for listed in range(n_listed):
            key, slot = keys[shortlist[listed]], last
            if key < lengths[row, last]:
                while slot and key < lengths[row, slot - 1]:
                    lengths[row, slot] = lengths[row, slot - 1]
                    found[row, slot] = found[row, slot - 1]
                    slot -= 1
                lengths[row, slot], found[row, slot] = key, shortlist[listed]


def bridges(rows: Block, gower: Gower, components: np.ndarray) -> Links:
    """From each component to the nearest row outside it, with every tied link."""

    def outward(first: int, tile: np.ndarray) -> Links:
        own = components[first : first + len(tile)]
        tile[own[:, None] == components] = np.inf
        heads, tails = np.nonzero(tile <= tile.min(axis=1, keepdims=True) * TIE)
        return _shortest(Links(heads + first, tails, tile[heads, tails]), components)

    return _shortest(Links.joined(gower.over_tiles(outward, rows, rows)), components)


def _shortest(links: Links, components: np.ndarray) -> Links:
    least = np.full(components.max() + 1, np.inf)
    np.minimum.at(least, components[links.heads], links.distances)
    kept = links.distances <= least[components[links.heads]] * TIE
    return Links(*(field[kept] for field in links))
