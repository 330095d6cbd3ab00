"""The passes that follow a fit: rows for its pictures, and its `Description`."""

from typing import Any

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels, is_large
from mixscale.engine.table import Table
from mixscale.methods.base.description import (
    Description,
    Figures,
    added_up,
    logged_totals,
    medians_of,
    no_described,
    overlap_of,
    regrouped,
    sample_weights,
    side_by_side,
)
from mixscale.methods.base.shown_rows import LabelledSample, draw_rows
from mixscale.stats.sums import ClusterSums, sums_by_cluster


def describe(
    model: Any, table: Table, shards: Shards
) -> tuple[Description, LabelledSample, Block | None]:
    """A fitted model's description, a sample of its rows, and their described columns.

    The passes sum over the finest partition that the model offers; the others are its unions.
    """
    schema, sizes = model.schema_, model._segments.sizes
    numbers, drawn_labels = draw_rows(shards, model._labels, sizes, model.seed_)
    sample = LabelledSample(shards.take(numbers), drawn_labels)
    finest, finest_sizes, unions = _partitions(model)
    n_finest = len(finest_sizes)

    totals = logged_totals(shards, schema, finest, n_finest)
    sums, described_rows = no_described(finest_sizes), None
    if schema.described:
        own_schema = schema.only_described
        labels = np.asarray(finest)  # a deferred label is worked out from the clustered columns
        with table._replace(schema=own_schema).load(one_pass=True) as described:
            sums = sums_by_cluster(described, labels, n_finest)
            totals = np.hstack([totals, logged_totals(described, own_schema, labels, n_finest)])
            described_rows = described.take(numbers)

    rows = side_by_side(sample.rows, described_rows)
    drawn_finest = drawn_labels if n_finest == len(sizes) else finest[numbers]
    partitions = {count: clusters[drawn_finest] for count, clusters in unions.items()}
    weights = sample_weights(rows, drawn_labels, sizes)
    whole = {1: np.zeros(rows.n_rows, np.int32)}
    medians = medians_of(schema.with_described, rows, weights, partitions | whole)
    figures = [
        Figures(
            ClusterSums(*(added_up(part, clusters) for part in sums)),
            added_up(totals, clusters),
            *medians[count],
        )
        for count, clusters in unions.items()
    ]
    overlap = overlap_of(schema.with_described, rows, drawn_labels)
    overall = medians[1][0, 0]
    description = Description(tuple(figures), overall, overlap, rows.n_rows, shards.effective_rows)
    return description, sample, described_rows


def describe_merged(model: Any, clusters: np.ndarray) -> Description | None:
    """The description once each cluster goes into `clusters`. New medians need the kept sample."""
    description = model._description
    if description is None or (figures := description.of(len(clusters))) is None:
        return None
    figures = regrouped(figures, clusters)
    if (sample := model._sample) is not None:
        count = len(figures.totals)
        rows = side_by_side(sample.rows, model._described_rows)
        weights = sample_weights(rows, sample.labels, model._segments.sizes)
        partitions = {count: clusters[sample.labels]}
        own, rest = medians_of(model.schema_.with_described, rows, weights, partitions)[count]
        figures = figures._replace(medians=own, rest_medians=rest)
    return description._replace(partitions=(figures,))


def offered_partitions(model: Any) -> dict[int, np.ndarray]:
    """A method's `alternatives_`, if it has any; a merge leaves only the model's own clusters."""
    if hasattr(model, "alternatives_") and model._edits.merged_into is None:
        return model.alternatives_
    return {model.n_clusters_: np.arange(model.n_clusters_)}


def _partitions(model: Any) -> tuple[Labels, np.ndarray, dict[int, np.ndarray]]:
    """The finest labels at hand, their sizes, and the cluster of each in every partition."""
    offered, own = offered_partitions(model), model.n_clusters_
    if max(offered) > own and not is_large(model.schema_.n_rows):
        finest = model.at(max(offered))
        return finest._labels, finest._segments.sizes, offered
    members = np.unique(offered[own], return_index=True)[1]
    unions = {count: clusters[members] for count, clusters in offered.items() if count <= own}
    return model._labels, model._segments.sizes, unions
