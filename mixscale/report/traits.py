"""Finding the few ways in which each cluster differs most from the other rows."""

from typing import NamedTuple, Protocol

import numpy as np

from mixscale.data.column import CIRCLE_RADIUS, Column
from mixscale.data.schema import Schema
from mixscale.data.times import time_text
from mixscale.report.text import number, percent, shorten
from mixscale.stats.sums import ClusterSums

# Conventions that decide the wording of a description, and never a label.
_MAX_TRAITS = 3
_MAX_CANDIDATES = 12
_ECHO_TOLERANCE = 0.03  # columns whose strengths differ by less in every cluster say the same
_ECHO_WEIGHT = 0.4
_MIN_CONTRAST = 0.12  # about a quarter of a standard deviation
_MIN_STANDARD_ERRORS = 1.5  # a smaller gap between means is left unmentioned, as chance
_MIN_MARGIN = 0.5  # in standard deviations, from both the lowest and the highest cluster
_MIN_MIDDLE_ROWS = 5
_MIDDLE_WEIGHT = 0.6  # "in between" tells a reader less than "higher"
_ABSENCE_WEIGHT = 0.7  # "mostly red" tells a reader more than "rarely blue"


class Trait(NamedTuple):
    """One way in which a cluster differs from the other rows, and the figures behind it."""

    claim: str
    figures: str


class _Finder(Protocol):
    """One kind of trait, with its `strengths[cluster, column]` from 0 to 1."""

    columns: list[Column]
    strengths: np.ndarray

    def trait(self, cluster: int, at: int) -> Trait: ...


def cluster_traits(segments: ClusterSums, schema: Schema) -> list[list[Trait]]:
    """Each cluster's strongest traits, one to a column."""
    kinds = (_Numbers, _Middles, _Levels, _Gaps)
    finders: list[_Finder] = [kind(segments, schema) for kind in kinds]
    traits = []
    for cluster in range(len(segments.sizes)):
        candidates = [
            (strength, finder, at)
            for finder in finders
            for strength, at in _strongest(finder.strengths, cluster)
        ]
        chosen: dict[str, Trait] = {}
        for strength, finder, at in sorted(candidates, key=lambda entry: -entry[0]):
            if strength >= _MIN_CONTRAST:
                chosen.setdefault(finder.columns[at].name, finder.trait(cluster, at))
        traits.append(list(chosen.values())[:_MAX_TRAITS])
    return traits


def _strongest(strengths: np.ndarray, cluster: int) -> list[tuple[float, int]]:
    """(strength, column) pairs. A column that echoes a stronger one in every cluster is demoted."""
    order = np.argsort(-strengths[cluster], kind="stable")[:_MAX_CANDIDATES]
    profiles = strengths[:, order].T
    is_alike = np.abs(profiles[:, None] - profiles).max(axis=2) < _ECHO_TOLERANCE
    is_echo = np.tril(is_alike, -1).any(axis=1) & (len(strengths) > 2)  # two always mirror
    weights = np.where(is_echo, _ECHO_WEIGHT, 1.0)
    return list(zip(strengths[cluster, order] * weights, order, strict=True))


def first_places(schema: Schema) -> np.ndarray:
    """Where each of `schema.numeric` begins in `Block.numeric`; a cyclic column fills two."""
    widths = np.array([1 if c.period is None else 2 for c in schema.numeric], dtype=np.int64)
    return np.cumsum(widths) - widths


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """A quotient that is 0 where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


class _Contrast(NamedTuple):
    """Each cluster's mean of each variable, against that of the other rows."""

    inside: np.ndarray
    outside: np.ndarray
    strength: np.ndarray

    @classmethod
    def of(cls, n: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> "_Contrast":
        """The strength is the variable's correlation with membership, were both sides one size."""
        n_all, sums_all, squares_all = (array.sum(axis=0) for array in (n, sums, squares))
        inside, outside = ratio(sums, n), ratio(sums_all - sums, n_all - n)
        variances = ratio(squares, n) - inside**2
        variances += ratio(squares_all - squares, n_all - n) - outside**2
        gap = (inside - outside) ** 2
        variance_all = ratio(squares_all, n_all) - ratio(sums_all, n_all) ** 2
        evidence = gap * n * ratio(n_all - n, n_all)
        is_real = evidence > _MIN_STANDARD_ERRORS**2 * np.maximum(variance_all, 0)
        strength = np.sqrt(ratio(gap, 2 * np.maximum(variances, 0) + gap))
        return cls(inside, outside, strength * is_real)

    def shares(self, cluster: int, at: int) -> str:
        return f"{percent(self.inside[cluster, at])} against {percent(self.outside[cluster, at])}"


class _Numbers:
    """Traits such as "age is higher"."""

    def __init__(self, segments: ClusterSums, schema: Schema) -> None:
        self.columns = schema.numeric
        self._places = first_places(schema)
        self._contrast = _Contrast.of(segments.present, segments.sums, segments.squares)
        self.strengths = np.maximum.reduceat(self._contrast.strength, self._places, axis=1)
        for at, column in enumerate(self.columns):
            if column.period is not None:  # values spread round the circle have no centre to name
                pair = self._contrast.inside[:, self._places[at] : self._places[at] + 2]
                self.strengths[:, at] *= np.hypot(*pair.T) > CIRCLE_RADIUS / 2

    def trait(self, cluster: int, at: int) -> Trait:
        column, place = self.columns[at], self._places[at]
        name = shorten(column.name)
        inside, outside = self._contrast.inside[cluster], self._contrast.outside[cluster]
        if column.period is not None:
            turns = np.arctan2(inside[place + 1], inside[place]) / (2 * np.pi)
            centre = number(round(turns, 3) % 1 * column.period)
            return Trait(f"{name} is around {centre}", f"on a cycle of {number(column.period)}")
        own, rest = column.decode(np.array([inside[place], outside[place]]))
        mine, theirs = (shown(column, value, abs(own - rest)) for value in (own, rest))
        if mine == theirs and column.score == "position":
            figures = f"{'above' if own > rest else 'below'} the rest, though both near {mine}"
        else:
            figures = f"{_average(column)} {mine} against {theirs}"
        is_date = column.unit in ("date", "timestamp")
        less, more = ("earlier", "later") if is_date else ("lower", "higher")
        return Trait(f"{name} is {more if own > rest else less}", figures)


class _Middles:
    """Traits such as "age is in between", which a comparison of averages would miss."""

    def __init__(self, segments: ClusterSums, schema: Schema) -> None:
        self.columns = schema.numeric
        places = first_places(schema)
        n = segments.present[:, places]
        self._means = segments.means[:, places]
        self._ends = np.array([end.reduce(self._means, axis=0) for end in (np.fmin, np.fmax)])
        margins = np.abs(self._means[:, None] - self._ends).min(axis=1)
        spreads = np.sqrt(ratio(segments.deviations[:, places], n))
        is_linear = np.array([column.period is None for column in self.columns], dtype=bool)
        is_between = (margins > _MIN_MARGIN) & (n >= _MIN_MIDDLE_ROWS) & is_linear
        self.strengths = np.where(is_between, _MIDDLE_WEIGHT * (1 - ratio(spreads, margins)), 0.0)

    def trait(self, cluster: int, at: int) -> Trait:
        column = self.columns[at]
        values = column.decode(np.array([self._means[cluster, at], *self._ends[:, at]]))
        gap = np.abs(values[1:] - values[0]).min()
        own, low, high = (shown(column, value, gap) for value in values)
        figures = f"{_average(column)} {own}, where clusters run from {low} to {high}"
        return Trait(f"{shorten(column.name)} is in between", figures)


class _Levels:
    """Traits such as "colour is mostly red"."""

    def __init__(self, segments: ClusterSums, schema: Schema) -> None:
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

    def trait(self, cluster: int, at: int) -> Trait:
        column, (start, stop) = self.columns[at], self._offsets[at : at + 2]
        level = int(self._by_level[cluster, start:stop].argmax())
        own = self._contrast.inside[cluster, start + level]
        how = _how_often(own, self._contrast.outside[cluster, start + level])
        claim = f"{shorten(column.name)} is {how} “{shorten(column.levels[level])}”"
        return Trait(claim, self._contrast.shares(cluster, start + level))


class _Gaps:
    """Traits such as "income is mostly missing"."""

    def __init__(self, segments: ClusterSums, schema: Schema) -> None:
        self.columns = schema.numeric + schema.categorical
        levels = np.add.reduceat(segments.level_counts, schema.layout.offsets[:-1], axis=1)
        present = np.hstack([segments.present[:, first_places(schema)], levels])
        sizes = np.broadcast_to(segments.sizes[:, None], present.shape)
        self._contrast = _Contrast.of(sizes, sizes - present, sizes - present)
        is_marked = self._contrast.inside > np.maximum(self._contrast.outside, 0.5)
        self.strengths = self._contrast.strength * is_marked

    def trait(self, cluster: int, at: int) -> Trait:
        how = _how_often(self._contrast.inside[cluster, at], self._contrast.outside[cluster, at])
        claim = f"{shorten(self.columns[at].name)} is {how} missing"
        return Trait(claim, self._contrast.shares(cluster, at))


def _average(column: Column) -> str:
    return "typically" if column.is_logged or column.score == "position" else "on average"


def shown(column: Column, value: float, spread: float | None = None) -> str:
    """A value of a numeric column as its user would write it."""
    if column.score == "position" and not np.isnan(value):
        return f"“{shorten(column.levels[int(column.nearest_levels(np.array(value)))])}”"
    if column.unit is not None and np.isfinite(value):
        return time_text(column, value)
    return number(value, spread)


def _how_often(own: float, rest: float) -> str:
    if own > rest:
        if own > 0.95:
            return "always" if own == 1 else "almost always"
        return "mostly" if own > 0.6 else "more often"
    return "never" if own == 0 else "rarely" if own < 0.1 else "less often"
