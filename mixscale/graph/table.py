"""The neighbour graph of a user's table, without any clustering."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from mixscale.data.schema import Overrides
from mixscale.engine.table import open_table
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import Graph, build_graph, check_graph_parameters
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
    engine: Literal["local", "ray"] = "local",
    numeric: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    ordinal: Mapping[str, Sequence[Any]] | None = None,
    cyclic: Mapping[str, float] | None = None,
    log: Sequence[str] | None = None,
    ignore: Sequence[str] | None = None,
    scaling: Literal["standard", "auto", "none"] = "standard",
    wild_cells: Literal["missing", "keep"] = "missing",
) -> Graph:
    """The connected Gower neighbour graph of any table that an estimator accepts.

    Parameters
    ----------
    table : table or path
        A pandas, Arrow, Dask or NumPy table, or a file or folder.
    gamma : float in [0, 1], optional
        The share of the distance that the categorical columns have between them. Without it,
        the column weights alone divide the distance.
    feature_weights : mapping of column name to float, optional
        A column that is not named weighs 1.
    n_neighbors, pool_size : int, optional
        Each row is linked to its `n_neighbors` nearest among `pool_size` random rows, or among
        all if the pool is as large as the table. By default both are chosen from the data.
    phi : float, default 2
        An edge weighs exp(-phi * Gower distance).
    random_state : int, NumPy generator or None, default 0
        Seeds the pools.
    engine : {"local", "ray"}, default "local"
        Where the pools are searched. The table and the graph are held by this process.
    numeric, categorical, ordinal, cyclic, log, ignore, scaling, wild_cells : optional
        How columns are read, as for the estimators.

    Returns
    -------
    Graph
        A named tuple: `weights` (a symmetric SciPy sparse array), `n_neighbors`, `pool_size`,
        `n_components` before they were joined, and the `crossing_share` of edges whose ends
        differ in some category.

    References
    ----------
    Gower, J. C. (1971). A general coefficient of similarity and some of its properties.
    Biometrics, 27(4), 857-871.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale.graph import neighbor_graph
    >>> table = pd.DataFrame({"age": [21.5, 23.5, 60.5, 64.5], "plan": ["a", "a", "b", "b"]})
    >>> graph = neighbor_graph(table, n_neighbors=1)
    >>> graph.weights.shape, graph.n_components
    ((4, 4), 2)
    """
    require_number("gamma", gamma, high=1, also=[None])
    check_graph_parameters(n_neighbors, pool_size, phi)
    seed = resolve_seed(random_state)
    overrides = Overrides.of(
        numeric, categorical, ordinal, cyclic, log, ignore, scaling, wild_cells
    )
    opened = open_table(table, overrides, engine)
    layout = opened.schema.layout
    weights = column_weights(feature_weights, layout.numeric_names, layout.categorical_names)
    gower = Gower.of(layout, np.concatenate(weights), gamma=gamma)
    with opened.load() as shards:
        rows = shards.collect()
    return build_graph(rows, gower, seed, opened.engine, n_neighbors, pool_size, phi)
