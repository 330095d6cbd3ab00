"""What sets clusters apart, from a fitted model's exact per-cluster statistics."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mixscale.data.column import Column
from mixscale.data.schema import Schema
from mixscale.methods.base.estimator import Clusterer
from mixscale.report.overview import Overview, ratio
from mixscale.report.traits import Trait, cluster_traits
from mixscale.stats.sums import ClusterSums

__all__ = ["describe_clusters", "rank_columns"]

_MAX_TRAITS = 3  # as many as a sentence holds

Sentence = list[tuple[str, str]]
"""Pieces of (words, role), where the role is "claim", "figures" or empty."""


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
    scores = separations(Overview.of(model))
    ranked = [RankedColumn(name, scores[name]) for name in _names(model.schema_.used)]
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


def cluster_sentences(model: Clusterer) -> list[Sentence]:
    """Those sentences in pieces."""
    view = Overview.of(model)
    found = cluster_traits(view, set(_names(model.schema_.used)), _MAX_TRAITS)
    return [
        _sentence("Compared with the rest, ", traits)
        or [(_why_no_traits(size, view.sums.sizes.sum()), "")]
        for traits, size in zip(found, view.sums.sizes, strict=True)
    ]


def described_sentences(model: Clusterer, among: Collection[str]) -> list[Sentence]:
    """For each cluster, a sentence on these described columns; empty if none stands out."""
    found = cluster_traits(Overview.of(model), among, _MAX_TRAITS)
    return [_sentence("Among the described columns, ", traits) for traits in found]


def separations(view: Overview) -> dict[str, float]:
    """`RankedColumn.separation` of every column, clustered or described."""
    tables = map(view.level_counts, range(len(view.schema.categorical)))
    scores = [*_variance_shares(view.sums, view.schema).tolist(), *map(_association, tables)]
    return dict(zip(_names(view.columns), scores, strict=True))


def _sentence(opening: str, traits: list[Trait]) -> Sentence:
    pieces = []
    for at, trait in enumerate(traits):
        joint = opening if at == 0 else ", " if at + 1 < len(traits) else " and "
        pieces += [(joint, ""), (trait.claim, "claim"), (f" ({trait.figures})", "figures")]
    return [*pieces, (".", "")] if pieces else []


def _why_no_traits(size: float, total: float) -> str:
    if size == 0:
        return "No row belongs to this cluster."
    if size == total:
        return "This cluster holds every row."
    return "No single column sets this cluster clearly apart from the rest."


def _names(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]


def _variance_shares(segments: ClusterSums, schema: Schema) -> np.ndarray:
    places = schema.first_places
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
