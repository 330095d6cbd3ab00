"""The rows behind a report's histograms and map."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.engine.seeds import derive_seed, stream

MAX_CLUSTERS = 40
"""Past this many clusters, only the largest are drawn."""

# These bound the cost of a report. 200 rows are about the fewest that give a histogram a shape.
_MAX_ROWS = 20_000
_MAX_CELLS = 4_000_000
_MIN_ROWS = 200
_ROWS_PER_CLUSTER = 200


class LabelledSample(NamedTuple):
    """Some encoded rows of a fitted table, and their clusters."""

    rows: Block
    labels: np.ndarray


def shown_clusters(sizes: np.ndarray) -> np.ndarray:
    """The numbers of the clusters to draw, in order."""
    return np.sort(np.argsort(-sizes, kind="stable")[: min(MAX_CLUSTERS, np.count_nonzero(sizes))])


def random_rows(shards: Shards, seed: int) -> np.ndarray:
    """The numbers of the rows that `draw_rows` takes whatever the clusters are."""
    return shards.sample_rows(_sample_size(shards), derive_seed(seed, "report"))


def _sample_size(shards: Shards) -> int:
    return max(min(_MAX_ROWS, _MAX_CELLS // shards.layout.n_columns), _MIN_ROWS)


def draw_rows(
    shards: Shards, labels: Labels, sizes: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and labels of random rows, with more from the clusters that got few."""
    size, rows = _sample_size(shards), random_rows(shards, seed)
    drawn_labels = labels[rows]
    clusters = shown_clusters(sizes)
    wanted = min(_ROWS_PER_CLUSTER, size // len(clusters))
    short = clusters[np.bincount(drawn_labels, minlength=len(sizes))[clusters] < wanted]
    if len(short) and len(rows) < shards.n_rows:
        more, more_labels = _draw_members(shards.for_labels(labels), labels, short, wanted, seed)
        rows, firsts = np.unique(np.concatenate([rows, more]), return_index=True)
        drawn_labels = np.concatenate([drawn_labels, more_labels])[firsts]
    return rows, drawn_labels


def _draw_members(
    shards: Shards, labels: Labels, clusters: np.ndarray, size: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and labels of up to `size` random rows from each of these clusters."""
    counts = np.array(shards.map(_count_members, clusters, per_row=labels))
    random = stream(seed, "small clusters")
    ranks = [random.choice(n, min(n, size), replace=False) for n in counts.sum(axis=0)]
    before = counts.cumsum(axis=0) - counts
    found = shards.map(_members, clusters, ranks, before, shards.block_rows, per_row=labels)
    rows, own = map(np.concatenate, zip(*found, strict=True))
    return rows, own


def _count_members(block: Block, labels: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    return np.bincount(labels, minlength=clusters.max() + 1)[clusters]


def _members(
    block: Block,
    labels: np.ndarray,
    clusters: np.ndarray,
    ranks: list[np.ndarray],
    before: np.ndarray,
    block_rows: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The block's rows that have these ranks in their cluster; `before` counts earlier members."""
    chosen, firsts = [], before[block.start // block_rows]
    for cluster, wanted, first in zip(clusters, ranks, firsts, strict=True):
        members = np.flatnonzero(labels == cluster)
        chosen.append(members[wanted[(first <= wanted) & (wanted < first + len(members))] - first])
    rows = np.concatenate(chosen)
    return block.start + rows, labels[rows]
