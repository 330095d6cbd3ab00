"""The neighbour graph of a user's table, without any clustering."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mixscale.data.infer import infer_schema
from mixscale.data.readers import open_source
from mixscale.data.schema import Overrides
from mixscale.engine import get_engine
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import Graph, build_graph, check_reach
from mixscale.parameters import column_weights, require_number, resolve_seed


def neighbor_graph(
    table: Any,
    *,
    gamma: float | None = None,
    feature_weights: Mapping[str, float] | None = None,
    n_neighbors: int | None = None,
    pool_size: int | None = None,
    phi: float = 2.0,
    random_state: Any = 0,
    engine: str = "local",
    numeric: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    ordinal: Mapping[str, Sequence[Any]] | None = None,
    cyclic: Mapping[str, float] | None = None,
    log: Sequence[str] | None = None,
    ignore: Sequence[str] | None = None,
) -> Graph:
    """The connected Gower neighbour graph of any table that an estimator accepts.

    The parameters are MIDACC's, except that without `gamma` the column weights alone divide the
    distance between the two types.
    """
    require_number("gamma", gamma, high=1, also=[None])
    check_reach(n_neighbors, pool_size, phi)
    seed = resolve_seed(random_state)
    overrides = Overrides.of(numeric, categorical, ordinal, cyclic, log, ignore)
    source, workers = open_source(table, overrides.read_options()), get_engine(engine)
    schema = infer_schema(source, overrides, workers.scheduler(source))
    layout = schema.layout
    weights = column_weights(feature_weights, layout.numeric_names, layout.categorical_names)
    gower = Gower.of(layout, np.concatenate(weights), gamma=gamma)
    with workers.load(source, schema) as shards:
        return build_graph(shards.collect(), gower, seed, workers, n_neighbors, pool_size, phi)
