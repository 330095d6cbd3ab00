"""The connected, weighted neighbour graph on which convex clustering runs."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mixscale.data.blocks import Block
from mixscale.engine import Engine, LocalEngine
from mixscale.engine.seeds import stream
from mixscale.graph.gower import Gower
from mixscale.graph.search import Links, bridges, exact_links, pooled_links
from mixscale.parameters import require_integer, require_number

EXACT_ROWS = 2000
"""Tables up to this size get exact neighbours: a cap on their quadratic cost."""

POOL_NEIGHBORS = 10  # edges from each row: Brink's K at his 100 rows
_PAPER_ROWS = 500  # up to here a row's neighbours are a tenth of the table
_POOL_SIZES = (800, 560, 400, 280, 200, 140, 100)  # tried in turn; a pool's size sets its cost
_WANTED_CROSSING = 0.5  # twice the share at which graphs were seen to split by category
_PILOT_ROWS = 3200  # on which that share is estimated: four of the largest pools
_BRIDGE_ROWS = 2000  # among which components are joined; with more, bridges are a little shorter
_LEAST_WEIGHT = 1e-12  # keeps the graph connected where exp underflows


class Graph(NamedTuple):
    """A neighbour graph over the rows of a table.

    Attributes
    ----------
    weights : scipy.sparse.csr_array of shape (n_rows, n_rows)
        Symmetric and connected, with an empty diagonal: exp(-phi * distance) on each edge.
    n_neighbors : int
    pool_size : int
        The rows among which each row's neighbours were sought: all, in an exact graph.
    n_components : int
        Before the components were joined by their shortest links.
    crossing_share : float
        The share of edges whose ends differ in some categorical column.
    """

    weights: csr_array
    n_neighbors: int
    pool_size: int
    n_components: int
    crossing_share: float


class NeighborBudget(NamedTuple):
    """Each row takes `n_neighbors` from a pool of `pool_size` rows."""

    n_neighbors: int
    pool_size: int


class GraphRecipe(NamedTuple):
    """The arguments of `build_graph` that say what graph it is."""

    gower: Gower
    n_neighbors: int | None = None
    pool_size: int | None = None
    phi: float = 2.0

    def build(self, rows: Block, seed: int, engine: Engine | None = None) -> Graph:
        return build_graph(rows, self.gower, seed, engine, *self[1:])

    def settled(self, rows: Block, seed: int) -> "GraphRecipe":
        """With its neighbours chosen on these rows, so that other rows get a like graph."""
        if self.pool_size is not None:
            return self._replace(n_neighbors=self.n_neighbors or POOL_NEIGHBORS)
        return self._replace(**choose_budget(rows, self.gower, seed, *self[1:3])._asdict())

    def thinned(self) -> "GraphRecipe":
        """Half the neighbours from half the pool: the same reach, at half the cost."""
        assert self.n_neighbors and self.pool_size, "the recipe is settled"
        return self._replace(
            n_neighbors=-(-self.n_neighbors // 2), pool_size=-(-self.pool_size // 2)
        )


def check_graph_parameters(n_neighbors: int | None, pool_size: int | None, phi: float) -> None:
    """Raise an `InputError` for a bad parameter of a graph."""
    if n_neighbors is not None:
        require_integer("n_neighbors", n_neighbors)
    if pool_size is not None:
        require_integer("pool_size", pool_size, low=(n_neighbors or POOL_NEIGHBORS) + 1)
    require_number("phi", phi)


def choose_budget(
    rows: Block, gower: Gower, seed: int, n_neighbors: int | None, pool_size: int | None
) -> NeighborBudget:
    """Fill in what is not given, keeping neighbourhoods wide enough to span categories."""
    n_rows = rows.n_rows
    if pool_size is not None and pool_size < n_rows:
        return NeighborBudget(n_neighbors or POOL_NEIGHBORS, pool_size)
    if pool_size is None and n_rows > EXACT_ROWS:
        count = n_neighbors or POOL_NEIGHBORS
        pool_size = _largest_pool(rows, gower, seed) * count // POOL_NEIGHBORS
        return NeighborBudget(count, min(pool_size, n_rows))
    if n_neighbors is None and (n_rows <= _PAPER_ROWS or n_rows > EXACT_ROWS):
        n_neighbors = max(round(n_rows / 10), 3)
    elif n_neighbors is None:
        share = POOL_NEIGHBORS / _largest_pool(rows, gower, seed)
        n_neighbors = max(round(n_rows * share), POOL_NEIGHBORS)
    return NeighborBudget(min(n_neighbors, max(n_rows - 1, 1)), n_rows)


def most_neighbors(n_rows: int, n_neighbors: int | None, pool_size: int | None) -> int:
    """A bound on what `choose_budget` gives, known before the rows are read."""
    exact = n_rows <= (pool_size or EXACT_ROWS)
    return min(n_neighbors or (n_rows // 10 + 3 if exact else POOL_NEIGHBORS), n_rows)


def build_graph(
    rows: Block,
    gower: Gower,
    seed: int,
    engine: Engine | None = None,
    n_neighbors: int | None = None,
    pool_size: int | None = None,
    phi: float = 2.0,
) -> Graph:
    """Link each row to its nearest, in both directions, and connect the components."""
    budget = choose_budget(rows, gower, seed, n_neighbors, pool_size)
    exact = budget.pool_size >= rows.n_rows
    if exact:
        links = exact_links(rows, gower, budget.n_neighbors)
    else:
        links = pooled_links(rows, gower, *budget, stream(seed, "pools"), engine or LocalEngine())
    weights = _symmetric(links, rows.n_rows, phi)
    del links
    # On a symmetric matrix the strong components are the same, and need no transpose.
    n_components, components = connected_components(weights, connection="strong")
    if n_components > 1:
        ends = np.arange(rows.n_rows) if exact else _representatives(components)
        links = _connecting_links(rows, gower, ends, components)
        weights = weights.maximum(_symmetric(links, rows.n_rows, phi))
    crossing = _count_crossing(_weighted_codes(rows, gower), weights.indptr, weights.indices)
    return Graph(weights, *budget, int(n_components), crossing / max(weights.nnz, 1))


def connected_links(
    rows: Block, gower: Gower, n_neighbors: int, rng: np.random.Generator
) -> tuple[Links, list[Links]]:
    """From each row to its nearest among all; and the links, if any, that join the components."""
    near = pooled_links(rows, gower, n_neighbors, rows.n_rows, rng, LocalEngine())
    n_components, components = connected_components(_symmetric(near, rows.n_rows, 0))
    if n_components == 1:
        return near, []
    return near, [_connecting_links(rows, gower, _representatives(components), components)]


def expected_crossing(rows: Block, gower: Gower, budget: NeighborBudget, seed: int) -> float:
    """The share of links that would cross categories, from a sample of a large table."""
    if rows.n_rows <= EXACT_ROWS:
        count = round(budget.n_neighbors * rows.n_rows / budget.pool_size)
        links = exact_links(rows, gower, max(count, 1))
    else:
        rng = stream(seed, "pilot")
        rows = rows.take(rng.choice(rows.n_rows, min(rows.n_rows, _PILOT_ROWS), replace=False))
        links = pooled_links(rows, gower, *budget, rng, LocalEngine())
    codes = _weighted_codes(rows, gower)
    heads, tails = codes[links.heads], codes[links.tails]
    crossing = ((heads != tails) & (heads >= 0) & (tails >= 0)).any(axis=1)
    return float(crossing.sum() / max(np.count_nonzero(links.distances), 1))


def _largest_pool(rows: Block, gower: Gower, seed: int) -> int:
    """Large pools resolve small clusters, until the graph falls apart into category cells."""
    if not _weighted_codes(rows, gower).size:
        return _POOL_SIZES[0]
    for size in _POOL_SIZES:
        if (
            expected_crossing(rows, gower, NeighborBudget(POOL_NEIGHBORS, size), seed)
            >= _WANTED_CROSSING
        ):
            break
    return size


def _weighted_codes(rows: Block, gower: Gower) -> np.ndarray:
    return rows.codes.compress(gower.weights[rows.numeric.shape[1] :] > 0, axis=1)


def _symmetric(links: Links, n_rows: int, phi: float) -> csr_array:
    weights = np.maximum(np.exp(-phi * links.distances), _LEAST_WEIGHT).astype(np.float32)
    directed = links._replace(distances=weights).matrix(n_rows)
    return directed.maximum(directed.T)


def _representatives(components: np.ndarray) -> np.ndarray:
    """Rows spread evenly through each component; at least one of each."""
    sizes = np.bincount(components)
    count = max(_BRIDGE_ROWS // len(sizes), 1)
    places = (np.cumsum(sizes) - sizes)[:, None] + np.arange(count) * sizes[:, None] // count
    return np.argsort(components, kind="stable")[np.unique(places)]


def _connecting_links(rows: Block, gower: Gower, ends: np.ndarray, components: np.ndarray) -> Links:
    """Borůvka's rounds among the rows `ends`."""
    rows, components, found = rows.take(ends), components[ends], []
    while count := components.max():
        heads, tails, distances = bridges(rows, gower, components)
        found.append(Links(ends[heads], ends[tails], distances))
        joined = (np.ones(len(heads)), (components[heads], components[tails]))
        merged = connected_components(csr_array(joined, shape=(count + 1, count + 1)))[1]
        components = merged[components]
    return Links.joined(found)


@njit(cache=True, nogil=True)
def _count_crossing(codes: np.ndarray, starts: np.ndarray, neighbors: np.ndarray) -> int:
    count = 0
    for row in range(len(codes)):
        for edge in range(starts[row], starts[row + 1]):
            other, differs = np.uint32(neighbors[edge]), False
            for column in range(codes.shape[1]):
                own, theirs = codes[row, column], codes[other, column]
                differs |= (own != theirs) & (own >= 0) & (theirs >= 0)
            count += differs
    return count
