"""A start that the caller gives: labels, an earlier model, or centres in the columns' own units.

An earlier model is carried over by its clusters' means and level counts, by column and level name.
So its table may have had another scaling, other levels, and some other columns.
"""

import os
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from mixscale.data.levels import LevelIndex
from mixscale.data.readers import open_source
from mixscale.data.schema import Column, Schema
from mixscale.data.source import ReadOptions
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import segments_of
from mixscale.methods.storage.models import load_segments
from mixscale.stats.sums import ClusterSums, sums_by_cluster

Centers = dict[str, Any]
"""For a numeric column each cluster's mean; for another, each level's count in each cluster."""

_LABEL_SUFFIXES = (".csv", ".tsv", ".parquet")


def given_start(init: Any, shards: Shards, schema: Schema) -> ClusterSums:
    """The statistics of the clusters that `init` describes, in this table's encoding."""
    if isinstance(init, str | os.PathLike) and PurePath(init).suffix.lower() in _LABEL_SUFFIXES:
        init = _read_labels(init)
    elif isinstance(init, str | os.PathLike):
        init = plain_centers(*_read_model(init))
    elif isinstance(init, Clusterer):
        if not hasattr(init, "schema_"):
            raise InputError(f"init is a {type(init).__name__} that has not been fitted.")
        init = plain_centers(segments_of(init), init.schema_)
    if isinstance(init, Mapping):
        return _from_centers(init, schema)
    return _from_labels(init, shards)


def plain_centers(segments: ClusterSums, schema: Schema) -> Centers:
    """The clusters as plain data that does not depend on the encoding."""
    centers: Centers = {}
    for (name, column), means in zip(coordinates(schema), segments.means.T, strict=True):
        values = column.decode(means) if column.period is None else means
        centers[name] = [None if np.isnan(value) else value for value in values.tolist()]
    for column, first in zip(schema.categorical, schema.layout.offsets, strict=False):
        counts = segments.level_counts[:, first : first + len(column.levels)]
        centers[column.name] = dict(zip(column.levels, counts.T.tolist(), strict=True))
    return centers


def strayed(centers: Centers, fitted: ClusterSums, schema: Schema) -> list[tuple[int, int]]:
    """Each fitted cluster that lies nearer another's start than its own, with that other."""

    def points(segments: ClusterSums) -> np.ndarray:
        totals = schema.layout.column_totals(segments.level_counts)[:, schema.layout.level_owners]
        shares = segments.level_counts / np.where(totals > 0, totals, np.nan)
        return np.nan_to_num(np.hstack([segments.means, shares]))

    distances = cdist(points(fitted), points(_from_centers(centers, schema)))
    nearer = (distances.min(axis=1) < distances.diagonal()) & (fitted.sizes > 0)
    return [(int(at), int(distances[at].argmin())) for at in np.flatnonzero(nearer)]


def coordinates(schema: Schema) -> list[tuple[str, Column]]:
    """The name and the column of each encoded number. A cyclic column has two."""
    by_name = {column.name: column for column in schema.numeric}
    columns = [by_name[name] for name in schema.layout.numeric_names]
    return list(zip(schema.coordinate_names(), columns, strict=True))


def _from_centers(centers: Mapping[str, Any], schema: Schema) -> ClusterSums:
    """A column that `centers` lacks, or has as the other kind, is alike in all the clusters."""
    means: dict[int, np.ndarray] = {}
    for at, (name, column) in enumerate(coordinates(schema)):
        if name in centers and not isinstance(centers[name], Mapping):
            values = _numbers(name, centers[name])
            with np.errstate(divide="ignore", invalid="ignore"):  # beyond a logarithm's domain
                values = column.encode(values) if column.period is None else values
            means[at] = np.where(np.isfinite(values), values, np.nan)
    counts: list[tuple[int, np.ndarray]] = []
    for column, first in zip(schema.categorical, schema.layout.offsets, strict=False):
        if isinstance(levels := centers.get(column.name), Mapping):
            index = LevelIndex(column.levels)
            for level, values in levels.items():
                if (code := index.find(str(level))) is not None:
                    counts.append((first + code, np.fmax(_numbers(column.name, values), 0)))
    lengths = {len(values) for _, values in (*means.items(), *counts)}
    if not lengths:
        raise InputError("init has none of this table's clustered columns and levels.")
    if len(lengths) > 1:
        raise InputError("init must give every column and level one value for each cluster.")
    n_clusters, layout = lengths.pop(), schema.layout
    sums = np.full((n_clusters, layout.n_numeric), np.nan)
    level_counts = np.zeros((n_clusters, layout.offsets[-1]))
    for at, values in means.items():
        sums[:, at] = values
    for at, values in counts:
        level_counts[:, at] += values
    present, sums = 1.0 - np.isnan(sums), np.nan_to_num(sums)
    return ClusterSums(np.ones(n_clusters), present, sums, sums**2, level_counts)


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers):
        raise InputError(f"init needs a number for each cluster in {name!r}.")
    return numbers


def _from_labels(init: Any, shards: Shards) -> ClusterSums:
    """Rows whose label is negative or missing are left to the first assignment."""
    try:
        labels = np.array(init, dtype=np.float64)
    except (TypeError, ValueError):
        labels = np.zeros(())
    if not labels.ndim:
        raise InputError(
            "init must be 'k-means++', 'random', a fitted model, its path, or whole-number labels."
        )
    if labels.shape != (shards.n_rows,):
        raise InputError(
            f"As labels, init needs one for each of the {shards.n_rows:,} rows, but its shape is "
            f"{labels.shape}. To start from the clusters of another table, give that table's model."
        )
    known = labels >= 0
    numbers = np.unique(labels[known])
    if not len(numbers) or (numbers != np.arange(len(numbers))).any():
        listed = ", ".join(f"{number:g}" for number in numbers[:10]) or "none"
        raise InputError(f"init's labels must be 0, 1, 2... with none left out; it has {listed}.")
    labels[~known] = len(numbers)
    segments = sums_by_cluster(shards, labels.astype(np.int32), len(numbers) + 1)
    return ClusterSums(*(part[:-1] for part in segments))


def _read_labels(path: str | os.PathLike[str]) -> np.ndarray:
    source = open_source(path, ReadOptions())
    names = source.schema.names
    if "cluster" not in names and len(names) > 1:
        raise InputError(f"init needs a column called 'cluster' in {source.name}.")
    name = "cluster" if "cluster" in names else names[0]
    tables = source.read(0, source.n_rows, max(source.n_rows, 1), [name])
    return np.concatenate([np.empty(0), *(table[name].to_numpy() for table in tables)])


def _read_model(path: str | os.PathLike[str]) -> tuple[ClusterSums, Schema]:
    try:
        return load_segments(path)
    except InputError as error:
        raise InputError(
            f"init must be 'k-means++', 'random', labels, a model or a model's path. {error}"
        ) from error
