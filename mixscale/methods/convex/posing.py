"""The convex problem of a table: on all its rows, or on the groups that its partitions leave."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.graph.neighbors import Graph, GraphRecipe
from mixscale.methods.convex.partitions import LossRule, Partitioning, contract_table
from mixscale.methods.convex.problem import Problem
from mixscale.progress import stage

_TUNING_ROWS = 20_000  # means and shares from so many rows are right to about 1%


class Delegates(NamedTuple):
    """How the rows on which a partitioned path ends relate to those of the table.

    Attributes
    ----------
    numbers : int64 array of shape (n_delegates,)
        Their row numbers.
    of_rows : int32 array of shape (n_rows,), or None
        For each row of the table, a delegate of its group. A very large table goes without.
    """

    numbers: np.ndarray
    of_rows: np.ndarray | None


class Posed(NamedTuple):
    """A problem, with the rows and graph behind it. The rows are the table's, or `delegates`."""

    rows: Block
    graph: Graph
    problem: Problem
    delegates: Delegates | None = None


def tuning_rows(shards: Shards, partitioning: Partitioning | None, seed: int) -> Block:
    """The rows from which to choose scales and a graph: all, or a sample if it is partitioned."""
    return shards.collect() if partitioning is None else shards.sample(_TUNING_ROWS, seed)


def pose(
    shards: Shards,
    rows: Block,
    recipe: GraphRecipe,
    loss_of: LossRule,
    seed: int,
    partitioning: Partitioning | None,
) -> Posed:
    """Build the graph and the problem. `rows` come from `tuning_rows`."""
    if partitioning is None:
        why = "a table of this size is not cut into partitions"
        shards.engine.note_driver_work("solves the fit", why)
        with stage("graph"):
            graph = recipe.build(rows, seed, shards.engine)
        return Posed(rows, graph, Problem.of(loss_of(rows), graph.weights))
    chosen = recipe.n_neighbors is None and recipe.pool_size is None
    recipe = recipe.settled(rows, seed)
    first = recipe.thinned() if chosen else recipe
    table, row_groups = contract_table(shards, first, loss_of, partitioning, seed)
    with stage("graph"):
        graph = recipe.build(table.delegates, seed, shards.engine)
    of_rows = None
    if row_groups is not None:
        of_rows = np.unique(table.groups, return_index=True)[1].astype(np.int32)[row_groups]
        of_rows[table.numbers] = np.arange(len(table.numbers))
    delegates = Delegates(table.numbers, of_rows)
    return Posed(table.delegates, graph, table.problem(graph, loss_of), delegates)
