"""What sets clusters apart, from a fitted model's exact per-cluster statistics."""

from typing import NamedTuple

import numpy as np

from mixscale.data.column import Column
from mixscale.data.schema import Schema
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import segments_of
from mixscale.report.traits import Trait, cluster_traits, first_places, ratio
from mixscale.stats.sums import ClusterSums

__all__ = ["describe_clusters", "rank_columns"]


class RankedColumn(NamedTuple):
    """A column and how well it separates the clusters, from 0 (as chance would) to 1 (fully)."""

    name: str
    separation: float


def rank_columns(model: Clusterer) -> list[RankedColumn]:
    """The columns in use, from the one that separates the clusters best.

    A numeric column scores the share of its variance that lies between clusters, and a categorical
    one Cramér's V squared. Both are adjusted for chance, and they agree on a column of two values.

    Parameters
    ----------
    model : estimator
        Fitted.

    Returns
    -------
    list of RankedColumn
        Named tuples of `name` and `separation`.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import KPrototypes
    >>> frame = pd.DataFrame({"size": [1.0, 3.2, 6.1, 8.3], "kind": ["a", "a", "b", "b"]})
    >>> model = KPrototypes(2, random_state=0).fit(frame)
    >>> rank_columns(model)[0].name
    'kind'
    """
    segments, schema = _in_rows(model), model.schema_
    scores = dict(zip(_names(schema.numeric), _variance_shares(segments, schema), strict=True))
    tables = np.split(segments.level_counts, schema.layout.offsets[1:], axis=1)[:-1]
    scores |= dict(zip(_names(schema.categorical), map(_association, tables), strict=True))
    ranked = [RankedColumn(name, float(scores[name])) for name in _names(schema.used)]
    return sorted(ranked, key=lambda column: -column.separation)


def describe_clusters(model: Clusterer) -> list[str]:
    """One plain sentence for each cluster, on what sets it apart from the other rows.

    Parameters
    ----------
    model : estimator
        Fitted.

    Returns
    -------
    list of str
        In the order of the clusters' numbers.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import KPrototypes
    >>> frame = pd.DataFrame({"size": [1.0, 3.2, 6.1, 8.3], "kind": ["a", "a", "b", "b"]})
    >>> model = KPrototypes(2, random_state=0).fit(frame)
    >>> len(describe_clusters(model))
    2
    """
    return ["".join(words for words, _ in sentence) for sentence in cluster_sentences(model)]


def cluster_sentences(model: Clusterer) -> list[list[tuple[str, str]]]:
    """Those sentences in pieces of (words, role), where the role is "claim", "figures" or ""."""
    segments, schema = _in_rows(model), model.schema_
    return [
        _sentence(traits) if traits else [(_why_no_traits(size, segments.sizes.sum()), "")]
        for traits, size in zip(cluster_traits(segments, schema), segments.sizes, strict=True)
    ]


def _in_rows(model: Clusterer) -> ClusterSums:
    """The statistics with weights that average 1, so that chance is judged by the rows' number."""
    segments, schema = segments_of(model), model.schema_
    if schema.weight is None:
        return segments
    return ClusterSums(*(part * (schema.n_rows / segments.sizes.sum()) for part in segments))


def _sentence(traits: list[Trait]) -> list[tuple[str, str]]:
    pieces = []
    for at, (claim, figures) in enumerate(traits):
        joint = "Compared with the rest, " if at == 0 else ", " if at + 1 < len(traits) else " and "
        pieces += [(joint, ""), (claim, "claim"), (f" ({figures})", "figures")]
    return [*pieces, (".", "")]


def _why_no_traits(size: float, total: float) -> str:
    if size == 0:
        return "No row belongs to this cluster."
    if size == total:
        return "This cluster holds every row."
    return "No single column sets this cluster clearly apart from the rest."


def _names(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]


def _variance_shares(segments: ClusterSums, schema: Schema) -> np.ndarray:
    places = first_places(schema)
    n = segments.present.sum(axis=0)
    total = segments.squares.sum(axis=0) - ratio(segments.sums.sum(axis=0) ** 2, n)
    within = segments.deviations.sum(axis=0)
    share = ratio(np.add.reduceat(total - within, places), np.add.reduceat(total, places))
    n_groups = np.count_nonzero(segments.present, axis=0)
    return _beyond_chance(share, ratio(n_groups - 1, n - 1)[places]) * (n_groups[places] > 1)


def _association(table: np.ndarray) -> float:
    table = table[table.any(axis=1)][:, table.any(axis=0)].astype(np.float64)
    if min(table.shape) < 2:
        return 0.0
    phi_squared = (table**2 / np.outer(table.sum(axis=1), table.sum(axis=0))).sum() - 1
    chance = (max(table.shape) - 1) / (table.sum() - 1)
    return float(_beyond_chance(phi_squared / (min(table.shape) - 1), chance))


def _beyond_chance(share: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return np.clip(ratio(share - chance, 1 - chance), 0.0, 1.0)
