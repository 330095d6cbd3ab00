"""Scoring labels against a column of true classes, from counts made where the rows are."""

from collections import Counter
from collections.abc import Iterable
from functools import partial

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.classes import scan_classes
from mixscale.data.scan import RowRange
from mixscale.data.source import Source
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.errors import InputError
from mixscale.metrics.external import check_table_size, scores_of_counts


def score_truth(source: Source, column: str, shards: Shards, labels: Labels) -> dict[str, float]:
    """External indices over the rows that have a class in this column."""
    count = partial(_count_pairs, source, column)
    if isinstance(labels, np.ndarray):
        parts = [count(rows, [labels[rows.start : rows.stop]]) for rows in shards.ranges]
    else:
        on_workers = shards.engine.workers_reach(source)
        shards = shards.for_labels(labels)
        parts = shards.map_ranges(count, _own, per_row=labels, on_workers=on_workers)
    pairs: Counter[tuple[str, int]] = Counter()
    for part in parts:
        pairs.update(part)
    if not pairs:
        raise InputError("The --truth column is empty.")
    names, clusters = zip(*pairs, strict=True)
    by_class, by_cluster = (np.unique(v, return_inverse=True)[1] for v in (names, clusters))
    check_table_size(*(shape := (by_class.max() + 1, by_cluster.max() + 1)))
    table = np.zeros(shape, np.int64)
    table[by_class, by_cluster] = list(pairs.values())
    return scores_of_counts(table)


def _own(block: Block, labels: np.ndarray) -> np.ndarray:
    return labels


def _count_pairs(
    source: Source, column: str, rows: RowRange, pieces: Iterable[np.ndarray]
) -> Counter[tuple[str, int]]:
    """How many of these rows have each (class, label)."""
    labels = np.concatenate(list(pieces))
    classes, names = scan_classes(source, column, rows)
    n_labels = int(labels.max()) + 1
    check_table_size(len(names), n_labels)
    counts = np.bincount((classes + 1) * np.int64(n_labels) + labels)[n_labels:]
    cells = np.flatnonzero(counts).tolist()
    return Counter({(names[at // n_labels], at % n_labels): int(counts[at]) for at in cells})
