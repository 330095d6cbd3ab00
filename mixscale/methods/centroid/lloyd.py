"""The loop that KAMILA and k-prototypes share: assign rows, then re-estimate the clusters."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.progress import stage
from mixscale.stats.sums import ClusterSums, cluster_sums

_MAX_RELOCATIONS = 3  # then a cluster stays empty: a table may be unable to fill every cluster
_LONGEST_CYCLE = 8  # a longer cycle of partitions goes unseen, and runs to `max_iter`


class LloydSteps(Protocol):
    """The two halves of an iteration. A model is any tuple of arrays."""

    def estimate(self, shards: Shards, segments: ClusterSums) -> Any:
        """The model for the partition that `segments` summarises."""

    def assign(self, block: Block, model: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each row's best cluster, and its cost there; the loop prefers a low total."""


class LloydRun(NamedTuple):
    """A model, the partition that it gives, and the total cost after each iteration."""

    model: Any
    segments: ClusterSums
    history: list[float]
    converged: bool

    @property
    def n_empty(self) -> int:
        return int(np.count_nonzero(self.segments.sizes == 0))


def iterate(
    method: LloydSteps,
    shards: Shards,
    segments: ClusterSums,
    max_iter: int,
    tol: float,
    announce: bool = False,
    relocations: int = _MAX_RELOCATIONS,
    sample: Shards | None = None,
) -> LloydRun:
    """Iterate from the partition that `segments` summarises.

    What a model needs beyond `segments` comes from `sample`, if given, which saves it a pass.
    """
    with stage("iterate", visible=announce) as advance:
        for run in steps(method, shards, segments, max_iter, tol, relocations, sample):  # noqa: B007
            advance()
    return run


def steps(
    method: LloydSteps,
    shards: Shards,
    segments: ClusterSums,
    max_iter: int,
    tol: float,
    relocations: int = _MAX_RELOCATIONS,
    sample: Shards | None = None,
) -> Iterator[LloydRun]:
    """As `iterate`, but yield the run after each iteration."""
    n_clusters, offsets = len(segments.sizes), shards.layout.offsets
    earlier = [_summary(segments)]
    history: list[float] = []
    for _ in range(max_iter):
        model = method.estimate(sample or shards, segments)
        found, cost = shards.sum(_step, method, model, n_clusters, offsets)
        history = [*history, cost]
        segments = found
        if relocations and not found.sizes.all():
            relocations -= 1
            segments = _relocate(method, shards, model, found)
        summary = _summary(segments)
        converged = segments is found and _has_settled(summary, earlier, tol)
        yield LloydRun(model, found, history, converged)
        if converged:
            return
        earlier = [*earlier, summary][-_LONGEST_CYCLE:]


def refine_labels(
    method: LloydSteps,
    rows: Block,
    layout: Layout,
    labels: np.ndarray,
    n_clusters: int,
    max_iter: int,
) -> np.ndarray:
    """Labels after at most `max_iter` iterations from `labels`. Empty clusters are not refilled."""
    segments = cluster_sums(rows, labels, n_clusters, layout.offsets)
    shards = LocalShards.of(rows, layout, whole=True)
    run = iterate(method, shards, segments, max_iter, tol=0.0, relocations=0)
    return labels_of(rows, method, run.model)


def labels_of(block: Block, method: LloydSteps, model: Any) -> np.ndarray:
    return method.assign(block, model)[0]


def _step(
    block: Block, method: LloydSteps, model: Any, n_clusters: int, offsets: np.ndarray
) -> tuple[ClusterSums, float]:
    labels, costs = method.assign(block, model)
    if block.weights is not None:
        costs = costs * block.weights
    return cluster_sums(block, labels, n_clusters, offsets), float(costs.sum(dtype=np.float64))


def _summary(segments: ClusterSums) -> np.ndarray:
    """Each cluster's means (in standard deviations) and level shares."""
    shares = segments.level_counts / np.maximum(segments.sizes, 1)[:, None]
    return np.concatenate([segments.sums / np.maximum(segments.present, 1), shares], axis=1)


def _has_settled(summary: np.ndarray, earlier: Sequence[np.ndarray], tol: float) -> bool:
    """Whether nothing moved by over `tol`, or border rows are going round in a cycle."""
    if np.abs(summary - earlier[-1]).max() <= tol:
        return True
    return summary.tobytes() in (other.tobytes() for other in earlier)


def _relocate(method: LloydSteps, shards: Shards, model: Any, segments: ClusterSums) -> ClusterSums:
    """Restart each empty cluster from one of the rows that fit worst."""
    empty = np.flatnonzero(segments.sizes == 0).astype(np.int32)
    found = shards.map(_worst_rows, method, model, len(empty))
    numbers, costs = map(np.concatenate, zip(*found, strict=True))
    rows = shards.take(numbers[np.argsort(-costs, kind="stable")[: len(empty)]])
    extra = cluster_sums(rows, empty[: rows.n_rows], len(segments.sizes), shards.layout.offsets)
    return ClusterSums(*map(np.add, segments, extra))


def _worst_rows(
    block: Block, method: LloydSteps, model: Any, count: int
) -> tuple[np.ndarray, np.ndarray]:
    costs = method.assign(block, model)[1]
    if block.weights is not None:
        costs = np.where(block.weights > 0, costs, -np.inf)
    # One row for each cost, so that copies of a row do not restart several clusters.
    worst = np.unique(-costs, return_index=True)[1][:count]
    return block.start + worst, costs[worst]
