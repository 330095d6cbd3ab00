"""A flat map of the rows, on which those alike in the separating columns lie close together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.schema import Schema
from mixscale.engine.seeds import stream
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import segments_of
from mixscale.methods.base.shown_rows import shown_clusters
from mixscale.report.explain import RankedColumn
from mixscale.report.phrases import phrase
from mixscale.report.text import listed, shorten

# Chosen by eye for a legible map; none of these changes a label.
_MAX_POINTS = 4000
_MIN_POINTS_PER_CLUSTER = 25
_MAX_COLUMNS = 40
_MAX_LEVELS = 12
_MAX_DEVIATIONS = 4.0  # a far outlier would leave the other rows a corner of the map
_MIN_WEIGHT = 0.02
_WITHIN_WEIGHT = 0.05  # enough to supply the directions that one or two clusters cannot
_JITTER = 0.015


class RowMap(NamedTuple):
    """Points of shape (n, 2) within the unit square, with their clusters.

    Attributes
    ----------
    centres : dict of cluster to point
        Where to write each cluster's number.
    axes : pair of str
        The columns behind the horizontal and the vertical direction.
    """

    points: np.ndarray
    labels: np.ndarray
    centres: dict[int, np.ndarray]
    axes: tuple[str, str]
    n_columns: int
    jittered: bool


def project(
    model: Clusterer, sample: Block, labels: np.ndarray, ranking: Sequence[RankedColumn]
) -> RowMap:
    """The two directions in the top columns along which the clusters' means are most spread."""
    random = stream(model.seed_, "map")
    clusters = shown_clusters(segments_of(model).sizes)
    rows = _choose_rows(labels, sample.weights, clusters, random)
    labels = labels[rows]
    weights = {name: max(separation, _MIN_WEIGHT) for name, separation in ranking[:_MAX_COLUMNS]}
    features, owners = _features(model.schema_, sample.take(rows), weights)

    scatter = _WITHIN_WEIGHT * features.T @ features
    for cluster in np.unique(labels):
        members = features[labels == cluster]
        scatter += len(members) * np.outer(members.mean(axis=0), members.mean(axis=0))
    variances, directions = np.linalg.eigh(scatter)
    points = np.tile(0.5, (len(rows), 2))
    names = ["", ""]
    for axis in range(sum(variances[-2:] > 1e-9 * variances[-1])):
        direction = directions[:, -1 - axis]
        scores = features @ (direction * np.sign(direction[np.abs(direction).argmax()]))
        points[:, axis] = (scores - scores.min()) / np.ptp(scores)
        names[axis] = _main_columns(direction, owners)

    # Rows of categories coincide, and one column gives only a line: shake them into view.
    jittered = not names[1] or len(np.unique(points.round(6), axis=0)) < 0.7 * len(rows)
    if jittered:
        points += random.normal(size=points.shape) * [_JITTER if n else 0.12 for n in names]
        points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
    centres = {int(c): _central_point(points[labels == c]) for c in np.unique(labels)}
    return RowMap(points, labels, centres, (names[0], names[1]), len(weights), jittered)


def _choose_rows(
    labels: np.ndarray,
    weights: np.ndarray | None,
    clusters: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """A sample in random order, in which small clusters still show."""
    order = random.permutation(len(labels))
    if weights is not None:  # exponential clocks: a row comes sooner in proportion to its weight
        order = order[weights[order] > 0]
        order = order[np.argsort(random.exponential(size=len(order)) / weights[order])]
    is_kept = np.zeros(len(order), dtype=bool)
    for cluster in clusters:
        members = np.flatnonzero(labels[order] == cluster)
        quota = max(len(members) * _MAX_POINTS // len(labels), _MIN_POINTS_PER_CLUSTER)
        is_kept[members[:quota]] = True
    return order[is_kept]


def _features(
    schema: Schema, rows: Block, weights: dict[str, float]
) -> tuple[np.ndarray, list[str]]:
    """Centred numbers and level indicators, with gaps at zero, and the column behind each."""
    parts: dict[str, np.ndarray] = {}
    for column, place in zip(schema.numeric, schema.first_places, strict=True):
        if column.name in weights:
            values = rows.numeric[:, place : place + (1 if column.period is None else 2)]
            parts[column.name] = values.clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS).astype(np.float64)
    for at, column in enumerate(schema.categorical):
        if column.name in weights:
            codes = rows.codes[:, [at]]
            common = np.argsort(np.negative(column.counts), kind="stable")[:_MAX_LEVELS]
            values = codes / len(column.levels) if column.kind == "ordinal" else codes == common
            parts[column.name] = np.where(codes < 0, np.nan, values)
    for name, part in parts.items():
        n_present = np.maximum(np.isfinite(part).sum(axis=0), 1)
        part[:] = np.nan_to_num(part - np.nansum(part, axis=0) / n_present)
        part *= np.sqrt(weights[name]) / max(float(np.linalg.norm(part, 2)), 1e-9)
    owners = [name for name, part in parts.items() for _ in range(part.shape[1])]
    return np.hstack(list(parts.values())), owners


def _main_columns(direction: np.ndarray, owners: list[str]) -> str:
    shares = dict.fromkeys(owners, 0.0)
    for name, loading in zip(owners, direction, strict=True):
        shares[name] += loading**2
    main = sorted(shares, key=lambda name: -shares[name])[:2]
    main = [name for name in main if shares[name] > shares[main[0]] / 3]
    covered = sum(shares[name] for name in main)
    names = [shorten(name) if len(name) <= 28 else phrase(name) for name in main]
    return f"mainly {listed(names)}" if covered > 0.5 else f"a blend led by {listed(names)}"


def _central_point(points: np.ndarray) -> np.ndarray:
    """The point nearest the median, which itself may lie in a gap between two clumps."""
    return points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()]
