"""What a report says of the clusters beyond their sums: totals, medians and described columns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.column import Column
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.stats.sums import ClusterSums

# Caps on the cost of `overlap`. With 2,000 rows a correlation has a standard error near 0.02.
_OVERLAP_ROWS, _OVERLAP_WIDTH, _OVERLAP_LEVELS = 2_000, 600, 4
# Columns that vary only between clusters still overlap; the value only breaks that 0 / 0.
_BETWEEN_SHARE = 0.01


class Figures(NamedTuple):
    """Of one partition, over the columns of `Schema.with_described`.

    Attributes
    ----------
    described : ClusterSums
        Of the described columns alone.
    totals : array of shape (n_clusters, n_numeric_columns)
        In original units, for the columns on a log scale; NaN for others, whose sums give them.
    medians, rest_medians : arrays of shape (n_clusters, n_numeric_columns)
        Of a cluster's rows and of all the others, for columns that are skewed or ordered words.
        NaN for other columns, and for a cluster that was merged with no rows at hand.
    """

    described: ClusterSums
    totals: np.ndarray
    medians: np.ndarray
    rest_medians: np.ndarray


class Description(NamedTuple):
    """The figures of each partition that a model offers, and of the whole table.

    Attributes
    ----------
    medians : array of shape (n_numeric_columns,)
    overlap : float16 array of shape (n_columns, n_columns), or None for a very wide table
        How far two columns say the same thing: their correlation within the clusters, in absolute
        value. Numeric columns come first.
    n_sampled : int
        The number of rows behind the medians.
    effective_rows : float
        Kish's effective number of rows.
    """

    partitions: tuple[Figures, ...]
    medians: np.ndarray
    overlap: np.ndarray | None
    n_sampled: int
    effective_rows: float

    def of(self, n_clusters: int) -> Figures | None:
        return next((own for own in self.partitions if len(own.totals) == n_clusters), None)


def side_by_side(clustered: Block, described: Block | None) -> Block:
    """The same rows in the columns of `Schema.with_described`."""
    if described is None:
        return clustered
    return clustered._replace(
        numeric=np.hstack([clustered.numeric, described.numeric]),
        codes=np.hstack([clustered.codes, described.codes]),
    )


def added_up(part: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Sum the rows of `part` that fall in each cluster."""
    total = np.zeros((clusters.max() + 1, *part.shape[1:]), part.dtype)
    np.add.at(total, clusters, part)
    return total


def sample_weights(rows: Block, labels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Weights that undo the sample's favour to small clusters. They are 1 for a whole table."""
    weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
    drawn = np.bincount(labels, weights, len(sizes))
    return weights * (sizes / np.where(drawn > 0, drawn, 1))[labels]


def logged_totals(shards: Shards, schema: Schema, labels: Labels, n_clusters: int) -> np.ndarray:
    """`Figures.totals`. It takes a pass only if some column is on a log scale."""
    totals = np.full((n_clusters, len(schema.numeric)), np.nan)
    if logged := [at for at, column in enumerate(schema.numeric) if column.is_logged]:
        columns = [(schema.numeric[at], schema.first_places[at]) for at in logged]
        totals[:, logged] = shards.sum(_block_totals, columns, n_clusters, per_row=labels)
    return totals


def _block_totals(
    block: Block, labels: np.ndarray, columns: list[tuple[Column, int]], n_clusters: int
) -> np.ndarray:
    totals = np.empty((n_clusters, len(columns)))
    for at, (column, place) in enumerate(columns):
        values = np.nan_to_num(column.decode(block.numeric[:, place]), copy=False)
        if block.weights is not None:
            values *= block.weights
        totals[:, at] = np.bincount(labels, values, n_clusters)
    return totals


def no_described(sizes: np.ndarray) -> ClusterSums:
    """`Figures.described` where there are no such columns."""
    nothing = np.zeros((len(sizes), 0))
    return ClusterSums(sizes, nothing, nothing, nothing, nothing)


def medians_of(
    schema: Schema, rows: Block, weights: np.ndarray, partitions: Mapping[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """For each number of clusters and its labels, `Figures.medians` stacked on `rest_medians`."""
    found = {count: np.full((2, count, len(schema.numeric)), np.nan) for count in partitions}
    for at, (column, place) in enumerate(zip(schema.numeric, schema.first_places, strict=True)):
        if not (column.is_logged or column.score == "position"):
            continue
        values = rows.numeric[:, place]
        present = np.flatnonzero(~np.isnan(values) & (weights > 0))
        order = present[np.argsort(values[present])]
        for count, labels in partitions.items() if len(order) else ():
            places, is_known = _middle_places(labels[order], weights[order], count)
            middles = as_recorded(column, values[order[places]])
            # Halfway between two words is no word.
            median = middles[0] if column.score == "position" else middles.mean(axis=0)
            found[count][:, :, at] = np.where(is_known, median, np.nan)
    return found


def _middle_places(
    labels: np.ndarray, weights: np.ndarray, n_clusters: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where the two middle rows lie, of each cluster and of its rest, among rows in rising order.

    The places have shape (lower or upper, own or rest, n_clusters). The mask is false where there
    are no rows. The rest's median is where the running weight, less the cluster's, reaches half.
    """
    running = np.cumsum(weights)
    sizes = np.bincount(labels, weights, n_clusters)
    rest_sizes = running[-1] - sizes
    before = np.cumsum(sizes) - sizes
    by_cluster = np.argsort(labels.astype(np.min_scalar_type(n_clusters)), kind="stable")
    clusters, own_weights = labels[by_cluster], weights[by_cluster]
    own_running = np.cumsum(own_weights)
    rest_running = running[by_cluster] - (own_running - before[clusters])
    rounding = 1e-10 * running[-1]
    places = []
    for nudge in (-rounding, rounding):
        own = np.searchsorted(own_running, before + sizes / 2 + nudge)
        rest_halves = rest_sizes / 2 + nudge
        is_below = rest_running < rest_halves[clusters]
        passed = np.bincount(clusters, own_weights * is_below, n_clusters)
        rest = np.searchsorted(running, rest_halves + passed)
        places.append([by_cluster.take(own, mode="clip"), rest.clip(max=len(labels) - 1)])
    return np.array(places), np.array([sizes, rest_sizes]) > rounding


def as_recorded(column: Column, encoded: np.ndarray) -> np.ndarray:
    """Encoded cells in original units, without the noise of single precision: 0 is 0 again."""
    encoded = np.asarray(encoded, np.float32)
    values = column.decode(encoded)
    noise = np.abs(column.decode(encoded + np.abs(np.spacing(encoded))) - values)
    noise = np.maximum(noise, np.abs(values) * 1e-14 + 1e-300)
    step = 10.0 ** np.ceil(np.log10(2 * noise))
    return np.round(values / step) * step


def overlap_of(schema: Schema, rows: Block, labels: np.ndarray) -> np.ndarray | None:
    """`Description.overlap`. A category takes the best of its commonest levels' dummies."""
    layout = schema.layout
    n_dummies = np.minimum(layout.n_levels - (layout.n_levels == 2), _OVERLAP_LEVELS)
    if layout.n_numeric + n_dummies.sum() > _OVERLAP_WIDTH:
        return None
    chosen = slice(None, None, -(-rows.n_rows // _OVERLAP_ROWS))
    owners = np.repeat(np.arange(layout.n_categorical), n_dummies)
    firsts = np.cumsum(n_dummies) - n_dummies
    dummies = rows.codes[chosen][:, owners] == np.arange(len(owners)) - firsts[owners]
    points = np.hstack([np.nan_to_num(rows.numeric[chosen]), dummies], dtype=np.float64)
    points -= points.mean(axis=0)
    members = labels[chosen] == np.unique(labels[chosen])[:, None]
    scaled_sums = (members @ points) / np.sqrt(members.sum(axis=1))[:, None]
    scatter = points.T @ points - (1 - _BETWEEN_SHARE) * scaled_sums.T @ scaled_sums
    spreads = np.sqrt(np.maximum(scatter.diagonal(), 1e-12))
    correlations = np.abs(scatter) / np.outer(spreads, spreads)
    starts = np.concatenate([schema.first_places, layout.n_numeric + firsts])
    by_row = np.maximum.reduceat(correlations, starts, axis=0)
    return np.maximum.reduceat(by_row, starts, axis=1).astype(np.float16)


def regrouped(figures: Figures, clusters: np.ndarray) -> Figures:
    """The figures of unions of clusters. Medians do not add, so only a lone cluster keeps its."""
    is_alone = np.bincount(clusters)[clusters, None] == 1
    medians, rest_medians = (
        added_up(np.where(is_alone, part, np.nan), clusters)
        for part in (figures.medians, figures.rest_medians)
    )
    described = ClusterSums(*(added_up(part, clusters) for part in figures.described))
    return Figures(described, added_up(figures.totals, clusters), medians, rest_medians)
