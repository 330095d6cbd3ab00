"""The neighbour graph of a user's table, without any clustering."""

from typing import Any

from mixscale.data.infer import infer_schema
from mixscale.data.readers import open_source
from mixscale.data.schema import Overrides
from mixscale.engine import get_engine
from mixscale.errors import InputError
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import POOL_NEIGHBORS, Graph, build_graph


def neighbor_graph(
    table: Any,
    *,
    gamma: float | None = None,
    n_neighbors: int | None = None,
    pool_size: int | None = None,
    random_state: int = 0,
    engine: str = "local",
) -> Graph:
    """The connected Gower neighbour graph of any table that an estimator accepts.

    The parameters are MIDACC's, except that without `gamma` every column weighs the same.
    """
    if gamma is not None and not 0 <= gamma <= 1:
        raise InputError(f"gamma must be a number from 0 to 1, not {gamma!r}.")
    if n_neighbors is not None and n_neighbors < 1:
        raise InputError(f"n_neighbors must be at least 1, not {n_neighbors!r}.")
    if pool_size is not None and pool_size <= (n_neighbors or POOL_NEIGHBORS):
        raise InputError(f"pool_size must exceed n_neighbors, and {pool_size!r} does not.")
    overrides, workers = Overrides.of(None, None, None, None, None, None), get_engine(engine)
    source = open_source(table, overrides.read_options())
    schema = infer_schema(source, overrides, workers.scheduler(source))
    with workers.load(source, schema) as shards:
        gower = Gower.of(schema.layout, gamma=gamma)
        return build_graph(shards.collect(), gower, random_state, workers, n_neighbors, pool_size)
