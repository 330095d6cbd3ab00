"""What sets clusters apart, from a fitted model's exact per-cluster statistics."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mixscale.data.schema import CIRCLE_RADIUS, Column, Schema
from mixscale.methods.common.segments import Segments
from mixscale.report.text import number, percent, shorten

if TYPE_CHECKING:
    from mixscale.methods.common.estimator import Clusterer

_MAX_TRAITS = 3
_MIN_CONTRAST = 0.12  # about a quarter of a standard deviation
_MIN_STANDARD_ERRORS = 1.5
_ABSENCE_WEIGHT = 0.7  # "mostly red" tells a reader more than "rarely blue"


class RankedColumn(NamedTuple):
    """A column and how well it separates the clusters, from 0 (as chance would) to 1 (fully)."""

    name: str
    separation: float


class _Trait(NamedTuple):
    """One way in which a cluster differs from the other rows, and the figures behind it."""

    claim: str
    figures: str


def rank_columns(model: "Clusterer") -> list[RankedColumn]:
    """The columns in use, from the one that separates the clusters best.

    A numeric column scores the share of its variance that lies between clusters, and a categorical
    one Cramér's V squared. Both are adjusted for chance, and they agree on a column of two values.
    """
    schema, segments = model.schema_, model._segments
    scores = dict(zip(_names(schema.numeric), _variance_shares(segments, schema), strict=True))
    tables = np.split(segments.level_counts, schema.layout.offsets[1:], axis=1)[:-1]
    scores |= dict(zip(_names(schema.categorical), map(_association, tables), strict=True))
    ranked = [RankedColumn(name, float(scores[name])) for name in _names(schema.used)]
    return sorted(ranked, key=lambda column: -column.separation)


def describe_clusters(model: "Clusterer") -> list[str]:
    """One plain sentence for each cluster, on what sets it apart from the other rows."""
    return ["".join(words for words, _ in sentence) for sentence in cluster_sentences(model)]


def cluster_sentences(model: "Clusterer") -> list[list[tuple[str, str]]]:
    """Those sentences in pieces of (words, role), where the role is "claim", "figures" or ""."""
    return [
        _sentence(traits) if traits else [(_why_no_traits(size, model.schema_.n_rows), "")]
        for traits, size in zip(_cluster_traits(model), model._segments.sizes, strict=True)
    ]


def _sentence(traits: list[_Trait]) -> list[tuple[str, str]]:
    pieces = []
    for at, (claim, figures) in enumerate(traits):
        joint = "Compared with the rest, " if at == 0 else ", " if at + 1 < len(traits) else " and "
        pieces += [(joint, ""), (claim, "claim"), (f" ({figures})", "figures")]
    return [*pieces, (".", "")]


def _why_no_traits(size: int, n_rows: int) -> str:
    if size == 0:
        return "No row belongs to this cluster."
    if size == n_rows:
        return "This cluster holds every row."
    return "No single column sets this cluster clearly apart from the rest."


def _cluster_traits(model: "Clusterer") -> list[list[_Trait]]:
    """Each cluster's strongest traits, one to a column."""
    schema, segments = model.schema_, model._segments
    finders = (_Numbers(segments, schema), _Levels(segments, schema), _Gaps(segments, schema))
    traits = []
    for cluster in range(len(segments.sizes)):
        candidates = [
            (finder.strengths[cluster, at], finder, at)
            for finder in finders
            for at in np.argsort(-finder.strengths[cluster], kind="stable")[:_MAX_TRAITS]
        ]
        chosen: dict[str, _Trait] = {}
        for strength, finder, at in sorted(candidates, key=lambda entry: -entry[0]):
            if strength >= _MIN_CONTRAST:
                chosen.setdefault(finder.columns[at].name, finder.trait(cluster, at))
        traits.append(list(chosen.values())[:_MAX_TRAITS])
    return traits


def first_places(schema: Schema) -> np.ndarray:
    """Where each of `schema.numeric` begins in `Block.numeric`; a cyclic column fills two."""
    widths = np.array([1 if c.period is None else 2 for c in schema.numeric], dtype=np.int64)
    return np.cumsum(widths) - widths


def _names(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


def _variance_shares(segments: Segments, schema: Schema) -> np.ndarray:
    places = first_places(schema)
    n = segments.present.sum(axis=0)
    total = segments.squares.sum(axis=0) - _ratio(segments.sums.sum(axis=0) ** 2, n)
    within = segments.deviations.sum(axis=0)
    share = _ratio(np.add.reduceat(total - within, places), np.add.reduceat(total, places))
    n_groups = np.count_nonzero(segments.present, axis=0)
    return _beyond_chance(share, _ratio(n_groups - 1, n - 1)[places]) * (n_groups[places] > 1)


def _association(table: np.ndarray) -> float:
    table = table[table.any(axis=1)][:, table.any(axis=0)].astype(np.float64)
    if min(table.shape) < 2:
        return 0.0
    phi_squared = (table**2 / np.outer(table.sum(axis=1), table.sum(axis=0))).sum() - 1
    chance = (max(table.shape) - 1) / (table.sum() - 1)
    return float(_beyond_chance(phi_squared / (min(table.shape) - 1), chance))


def _beyond_chance(share: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return np.clip(_ratio(share - chance, 1 - chance), 0.0, 1.0)


class _Contrast(NamedTuple):
    """Each cluster's mean of each variable, against that of the other rows."""

    inside: np.ndarray
    outside: np.ndarray
    strength: np.ndarray

    @classmethod
    def of(cls, n: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> "_Contrast":
        """The strength is the variable's correlation with membership, were both sides one size."""
        n_all, sums_all, squares_all = (array.sum(axis=0) for array in (n, sums, squares))
        inside, outside = _ratio(sums, n), _ratio(sums_all - sums, n_all - n)
        variances = _ratio(squares, n) - inside**2
        variances += _ratio(squares_all - squares, n_all - n) - outside**2
        gap = (inside - outside) ** 2
        variance_all = _ratio(squares_all, n_all) - _ratio(sums_all, n_all) ** 2
        evidence = gap * n * _ratio(n_all - n, n_all)
        is_real = evidence > _MIN_STANDARD_ERRORS**2 * np.maximum(variance_all, 0)
        strength = np.sqrt(_ratio(gap, 2 * np.maximum(variances, 0) + gap))
        return cls(inside, outside, strength * is_real)

    def shares(self, cluster: int, at: int) -> str:
        return f"{percent(self.inside[cluster, at])} against {percent(self.outside[cluster, at])}"


class _Numbers:
    """Traits such as "age is higher"."""

    def __init__(self, segments: Segments, schema: Schema) -> None:
        self.columns = schema.numeric
        self._places = first_places(schema)
        self._contrast = _Contrast.of(segments.present, segments.sums, segments.squares)
        self.strengths = np.maximum.reduceat(self._contrast.strength, self._places, axis=1)
        for at, column in enumerate(self.columns):
            if column.period is not None:  # values spread round the circle have no centre to name
                pair = self._contrast.inside[:, self._places[at] : self._places[at] + 2]
                self.strengths[:, at] *= np.hypot(*pair.T) > CIRCLE_RADIUS / 2

    def trait(self, cluster: int, at: int) -> _Trait:
        column, place = self.columns[at], self._places[at]
        name = shorten(column.name)
        inside, outside = self._contrast.inside[cluster], self._contrast.outside[cluster]
        if column.period is not None:
            turns = np.arctan2(inside[place + 1], inside[place]) / (2 * np.pi)
            centre = number(round(turns, 3) % 1 * column.period)
            return _Trait(f"{name} is around {centre}", f"on a cycle of {number(column.period)}")
        own, rest = column.decode(np.array([inside[place], outside[place]]))
        gap = abs(own - rest)
        average = "on average" if column.log_shift is None else "typically"
        return _Trait(
            f"{name} is {'higher' if own > rest else 'lower'}",
            f"{average} {number(own, gap)} against {number(rest, gap)}",
        )


class _Levels:
    """Traits such as "colour is mostly red"."""

    def __init__(self, segments: Segments, schema: Schema) -> None:
        self.columns = schema.categorical
        self._offsets = schema.layout.offsets
        counts = segments.level_counts
        present = np.add.reduceat(counts, self._offsets[:-1], axis=1)
        self._contrast = _Contrast.of(
            present.repeat(schema.layout.n_levels, axis=1), counts, counts
        )
        is_rarer = self._contrast.inside < self._contrast.outside
        self._by_level = self._contrast.strength * np.where(is_rarer, _ABSENCE_WEIGHT, 1.0)
        self.strengths = np.maximum.reduceat(self._by_level, self._offsets[:-1], axis=1)

    def trait(self, cluster: int, at: int) -> _Trait:
        column, (start, stop) = self.columns[at], self._offsets[at : at + 2]
        level = int(self._by_level[cluster, start:stop].argmax())
        own = self._contrast.inside[cluster, start + level]
        how = _how_often(own, self._contrast.outside[cluster, start + level])
        claim = f"{shorten(column.name)} is {how} “{shorten(column.levels[level])}”"
        return _Trait(claim, self._contrast.shares(cluster, start + level))


class _Gaps:
    """Traits such as "income is mostly missing"."""

    def __init__(self, segments: Segments, schema: Schema) -> None:
        self.columns = schema.numeric + schema.categorical
        levels = np.add.reduceat(segments.level_counts, schema.layout.offsets[:-1], axis=1)
        present = np.hstack([segments.present[:, first_places(schema)], levels])
        sizes = np.broadcast_to(segments.sizes[:, None], present.shape)
        self._contrast = _Contrast.of(sizes, sizes - present, sizes - present)
        is_marked = self._contrast.inside > np.maximum(self._contrast.outside, 0.5)
        self.strengths = self._contrast.strength * is_marked

    def trait(self, cluster: int, at: int) -> _Trait:
        how = _how_often(self._contrast.inside[cluster, at], self._contrast.outside[cluster, at])
        claim = f"{shorten(self.columns[at].name)} is {how} missing"
        return _Trait(claim, self._contrast.shares(cluster, at))


def _how_often(own: float, rest: float) -> str:
    if own > rest:
        return "always" if own == 1 else "mostly" if own > 0.6 else "more often"
    return "never" if own == 0 else "rarely" if own < 0.1 else "less often"
