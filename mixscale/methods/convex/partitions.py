"""Contracting a large table to weighted groups, partition by partition, on the workers.

A partition follows its own path, and its most persistent branches become groups. A group keeps the
exact sums of its rows' loss, and a few delegates: rows from which its edges can be estimated.
Partitions of groups are contracted in the same way, until the driver can finish the path.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, concatenate
from mixscale.engine import Shards
from mixscale.engine.seeds import derive_seed, stream
from mixscale.graph.neighbors import Graph, GraphRecipe
from mixscale.methods.convex.hierarchy import Hierarchy
from mixscale.methods.convex.loss import Loss
from mixscale.methods.convex.path import follow_path
from mixscale.methods.convex.problem import Problem
from mixscale.methods.convex.strays import attach_strays
from mixscale.progress import stage
from mixscale.stats.sampling import spread_picks

LossRule = Callable[[Block], Loss]
"""The loss of each row of a block. It travels to the workers, so it holds no rows."""

PARTITION_ROWS = 32_768
"""At most so many rows share a graph. Their centroids then fit in a core's cache."""

_FINAL_DELEGATES = 16_384  # aimed at for the driver's graph, which sees no finer shape
_PARTITION_DELEGATES = 256  # at least, so that a round shrinks the rows about 64 times
_GROUP_DELEGATES = 3  # at least, so that a small group has more than one chance of good edges
_HASTE = 2000.0  # a partition only has to keep clusters apart, so it takes the coarsest steps


class Partitioning(NamedTuple):
    """How many groups a partition leaves, and whether the driver learns each row's group."""

    n_groups: int
    traces_rows: bool


class Contracted(NamedTuple):
    """Rows, reduced to groups.

    Attributes
    ----------
    delegates : Block
        Its weights say for how many rows each delegate stands.
    numbers : int64 array of shape (n_delegates,)
        Their row numbers in the table.
    groups : int32 array of shape (n_delegates,)
    loss : Loss
        Summed over all the rows of each group.
    """

    delegates: Block
    numbers: np.ndarray
    groups: np.ndarray
    loss: Loss

    @classmethod
    def joined(cls, parts: Sequence["Contracted"]) -> "Contracted":
        return cls(
            concatenate([part.delegates for part in parts]),
            np.concatenate([part.numbers for part in parts]),
            _renumbered([part.groups for part in parts], parts),
            Loss.joined([part.loss for part in parts]),
        )

    @property
    def n_groups(self) -> int:
        return len(self.loss.totals)

    def problem(self, graph: Graph, loss_of: LossRule) -> Problem:
        """The groups' problem, given the graph of their delegates."""
        stands_for = self.delegates.weights
        if stands_for is None:
            return Problem.of(self.loss, graph.weights)
        own = loss_of(self.delegates)
        return Problem.of_groups(self.loss, self.groups, own, graph.weights, stands_for)


class _Round(NamedTuple):
    """What the partitions of one round share."""

    recipe: GraphRecipe
    loss_of: LossRule
    partitioning: Partitioning
    n_delegates: int
    seed: int


def contract_table(
    shards: Shards, recipe: GraphRecipe, loss_of: LossRule, partitioning: Partitioning, seed: int
) -> tuple[Contracted, np.ndarray | None]:
    """The table as groups, and each row's group if `partitioning` traces the rows."""

    def settings(n_partitions: int, number: int) -> _Round:
        n_delegates = max(_FINAL_DELEGATES // n_partitions, _PARTITION_DELEGATES)
        return _Round(
            recipe, loss_of, partitioning, n_delegates, derive_seed(seed, "round", number)
        )

    n_partitions = -(-shards.n_rows // shards.block_rows) * _n_parts(shards.block_rows)
    with stage("partitions"):
        parts, traced = zip(*shards.map(_contract_block, settings(n_partitions, 0)), strict=True)
        row_groups = _renumbered(traced, parts) if partitioning.traces_rows else None
        number = 0
        while len(batches := _batches(parts, stream(seed, "batches", number))) > 1:
            number += 1
            tasks = [Contracted.joined([parts[at] for at in batch]) for batch in batches]
            results = shards.engine.map(_contract, tasks, settings(len(tasks), number))
            merged, parents = zip(*results, strict=True)
            if row_groups is not None:
                row_groups = _in_order(_renumbered(parents, merged), parts, batches)[row_groups]
            parts = merged
    return Contracted.joined(parts), row_groups


def _n_parts(n_rows: int) -> int:
    return -(-n_rows // PARTITION_ROWS)


def _contract_block(block: Block, settings: _Round) -> tuple[Contracted, np.ndarray | None]:
    """Shuffle a block into partitions, and contract each."""
    order = stream(settings.seed, "shuffle", block.start).permutation(block.n_rows)
    parts, parents = [], []
    for own in np.array_split(order, _n_parts(block.n_rows)):
        rows = block.take(own)
        alone = Contracted(rows, block.start + own, np.arange(len(own)), settings.loss_of(rows))
        part, groups = _contract(alone, settings)
        parts.append(part)
        parents.append(groups)
    if not settings.partitioning.traces_rows:
        return Contracted.joined(parts), None
    row_groups = np.empty(block.n_rows, np.int32)
    row_groups[order] = _renumbered(parents, parts)
    return Contracted.joined(parts), row_groups


def _contract(part: Contracted, settings: _Round) -> tuple[Contracted, np.ndarray]:
    """One partition with fewer groups, and the new number of each old group."""
    parents = np.arange(part.n_groups, dtype=np.int32)
    if part.n_groups > settings.partitioning.n_groups:
        seed = derive_seed(settings.seed, "graph", int(part.numbers[0]))
        graph = settings.recipe.build(part.delegates, seed)
        problem = part.problem(graph, settings.loss_of)._replace(haste=_HASTE)
        cores = Hierarchy.of(follow_path(problem)).branches().cores(settings.partitioning.n_groups)
        parents[part.groups] = attach_strays(cores, graph.weights)
    groups, weights = parents[part.groups], part.delegates.weights
    totals = np.bincount(groups, weights)
    quotas = np.maximum(np.ceil(settings.n_delegates * totals / totals.sum()), _GROUP_DELEGATES)
    picks, steps = spread_picks(groups, quotas.astype(np.int64), weights)
    picks, copies = np.unique(picks, return_inverse=True)
    delegates = part.delegates.take(picks)._replace(weights=np.bincount(copies, steps))
    fewer = Contracted(delegates, part.numbers[picks], groups[picks], part.loss.merged(parents))
    return fewer, parents


def _batches(parts: Sequence[Contracted], rng: np.random.Generator) -> list[np.ndarray]:
    """The parts, dealt at random into partitions; into one, once the driver can take them all."""
    n_batches = _n_parts(sum(part.delegates.n_rows for part in parts))
    n_batches = min(n_batches, len(parts) // 2) if n_batches > 2 else 1
    return np.array_split(rng.permutation(len(parts)), max(n_batches, 1))


def _renumbered(groups: Sequence[np.ndarray], parts: Sequence[Contracted]) -> np.ndarray:
    """Group numbers within each part, as numbers among all the parts' groups."""
    firsts = np.cumsum([0, *(part.n_groups for part in parts[:-1])], dtype=np.int32)
    return np.concatenate([own + first for own, first in zip(groups, firsts, strict=True)])


def _in_order(
    values: np.ndarray, parts: Sequence[Contracted], batches: list[np.ndarray]
) -> np.ndarray:
    """A value for each group, from the order of the batches back into that of the parts."""
    dealt = np.concatenate(batches)
    owners = np.repeat(dealt, [parts[at].n_groups for at in dealt])
    return values[np.argsort(owners, kind="stable")]
