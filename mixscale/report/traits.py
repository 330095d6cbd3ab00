"""Finding the few ways in which each cluster differs most from the other rows."""

from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from mixscale.data.column import CIRCLE_RADIUS, Column
from mixscale.data.names import words
from mixscale.report.overview import Overview, ratio, ticks_of
from mixscale.report.phrases import derived_labels, is_count_name, level_label, phrase
from mixscale.report.text import is_year, number, percent, quote, shown_together, subject

# Conventions that decide the wording of a description, and never a label.
_MAX_CANDIDATES = 40
_SAME_THING = 0.7  # a correlation at which one column accounts for half of another's variance
_MIN_CONTRAST = 0.12  # about a quarter of a standard deviation
_MIN_STANDARD_ERRORS = 1.5  # a smaller gap between means is left unmentioned, as chance
_MIN_MARGIN = 0.5  # in standard deviations, from both the lowest and the highest cluster
_MIN_MIDDLE_ROWS = 5
_MIDDLE_WEIGHT = 0.6  # "in between" tells a reader less than "higher"
_ABSENCE_WEIGHT = 0.7  # "mostly red" tells a reader more than "rarely blue"
_OUTDONE_WEIGHT = 0.7  # for "higher", where another cluster lies twice as far out
_KIN_WEIGHT = 0.75  # for a column whose name shares a word with one that is already named
_MIN_LEVEL_SHARE = 0.15  # a level that is rarer on both sides describes neither
_TELLING_GAP = 0.3  # between two shares; 100% against 91% is a strong contrast, but says little
_MANY_LEVELS, _ROWS_A_LEVEL = 20, 20  # so many levels with fewer rows each are names of things
_NAME_WORDS = frozenset({"name", "names", "surname", "firstname", "lastname", "username"})
_LOG_MEAN = "averaged on a log scale,"


class Trait(NamedTuple):
    """One way in which a cluster differs from the rest: as a claim, its figures, and a label.

    A lack is something that the cluster has less of.
    """

    claim: str
    figures: str
    label: str
    is_lack: bool = False


class _Finder(Protocol):
    """One kind of trait, with `strengths[cluster, at]` from 0 to 1.

    It is about the columns of `Overview.columns` from `first` on.
    """

    first: int
    strengths: np.ndarray

    def trait(self, cluster: int, at: int) -> Trait: ...


def cluster_traits(view: Overview, among: Collection[str], most: int) -> list[list[Trait]]:
    """Each cluster's strongest traits in these columns, of which no two say the same thing.

    A trait's strength is multiplied by 1 - r² for each chosen column that it correlates with.
    """
    finders: list[_Finder] = [kind(view) for kind in (_Numbers, _Middles, _Levels, _Gaps)]
    owners = [(finder, at) for finder in finders for at in range(finder.strengths.shape[1])]
    places = np.array([finder.first + at for finder, at in owners], dtype=int)
    is_gap = np.array([finder is finders[-1] for finder, _ in owners], dtype=bool)
    names = [column.name for column in view.columns]
    is_wanted = np.array([name in among for name in names])[places]
    every_strength = np.hstack([finder.strengths for finder in finders]) * is_wanted
    every_strength[:, ~is_gap] *= _coverage(view)[:, places[~is_gap]]
    traits = []
    for cluster, strengths in enumerate(every_strength):
        candidates = np.argsort(-strengths, kind="stable")[:_MAX_CANDIDATES]
        left = strengths[candidates]
        chosen: list[Trait] = []
        while len(chosen) < most and left.max() >= _MIN_CONTRAST:
            best = candidates[left.argmax()]
            finder, at = owners[best]
            chosen.append(finder.trait(cluster, at))
            if is_gap[best]:  # that trait counts the other empty columns
                left[is_gap[candidates]] = 0
            elif view.overlap is not None:
                overlap = view.overlap[places[best], places[candidates]].astype(np.float64)
                left *= np.where(overlap < _SAME_THING, 1 - overlap**2, 0)
            topic = _topic_words(names[places[best]])
            is_kin = [bool(topic & _topic_words(names[place])) for place in places[candidates]]
            left *= np.where(is_kin, _KIN_WEIGHT, 1)
            left[places[candidates] == places[best]] = 0
        traits.append(chosen)
    return traits


def _coverage(view: Overview) -> np.ndarray:
    """From 0 to 1: how far a column's values speak for a cluster and for the rest, given gaps."""
    sizes, present = view.sums.sizes[:, None], view.present
    rest = ratio(present.sum(axis=0) - present, sizes.sum() - sizes)
    return np.sqrt(np.minimum(ratio(present, sizes), rest)) * ~view.has_few_values


@lru_cache(maxsize=4096)
def _topic_words(name: str) -> frozenset[str]:
    """The telling words of a short name. Questions share too many words for theirs to count."""
    return frozenset(word for word in words(name) if len(word) > 4 and "?" not in name)


def holds_names(column: Column, n_rows: int) -> bool:
    """Whether a column's levels name people or things, and so describe no group of rows."""
    n_levels = len(column.levels)
    if column.kind != "nominal" or n_levels <= _MANY_LEVELS:
        return False
    return n_rows < _ROWS_A_LEVEL * n_levels or not _NAME_WORDS.isdisjoint(words(column.name))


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
        mean_all = ratio(sums_all, n_all)
        variance_all = ratio(squares_all, n_all) - mean_all**2
        evidence = gap * n * ratio(n_all - n, n_all)
        is_real = evidence > _MIN_STANDARD_ERRORS**2 * np.maximum(variance_all, 0)
        strength = np.sqrt(ratio(gap, 2 * np.maximum(variances, 0) + gap))
        offsets = np.where(n > 0, inside - mean_all, 0)
        farthest = np.where(offsets > 0, offsets.max(axis=0), offsets.min(axis=0))
        is_outdone = np.abs(farthest) > 2 * np.abs(offsets)
        return cls(inside, outside, strength * is_real * np.where(is_outdone, _OUTDONE_WEIGHT, 1))

    def shares(self, cluster: int, at: int) -> str:
        return f"{percent(self.inside[cluster, at])} against {percent(self.outside[cluster, at])}"


class _Numbers:
    """Traits such as "age is higher"."""

    first = 0

    def __init__(self, view: Overview) -> None:
        self._view, self._places = view, view.schema.first_places
        self._labels = derived_labels(view.schema.reading.grouping)
        self._contrast = _Contrast.of(view.sums.present, view.sums.sums, view.sums.squares)
        self.strengths = np.maximum.reduceat(self._contrast.strength, self._places, axis=1)
        for at, column in enumerate(view.schema.numeric):
            if column.period is not None:  # values spread round the circle have no centre to name
                pair = self._contrast.inside[:, self._places[at] : self._places[at] + 2]
                self.strengths[:, at] *= np.hypot(*pair.T) > CIRCLE_RADIUS / 2

    def trait(self, cluster: int, at: int) -> Trait:
        view, place = self._view, self._places[at]
        column = view.schema.numeric[at]
        name, short = subject(column.name), phrase(column.name)
        if column.period is not None:
            turns = round(view.means[cluster, at] / column.period, 3) % 1
            centre = number(turns * column.period)
            cycle = f"on a cycle of {number(column.period)}"
            return Trait(f"{name} is around {centre}", cycle, f"{short} near {centre}")
        encoded = self._contrast.inside[cluster, place], self._contrast.outside[cluster, place]
        is_more = encoded[0] > encoded[1]
        if column.unit in ("date", "timestamp") or is_year(column):
            claim, label = ("later", "late") if is_more else ("earlier", "early")
        elif is_count_name(column.name):
            claim, label = ("higher", "more") if is_more else ("lower", "fewer")
        else:
            claim, label = ("higher", "high") if is_more else ("lower", "low")
        figures = self._figures(cluster, at, encoded)
        derived = self._labels.get(column.name)
        label = derived[int(is_more)] if derived else f"{label} {short}"
        return Trait(f"{name} is {claim}", figures, label, not is_more)

    def _figures(self, cluster: int, at: int, encoded: tuple[float, float]) -> str:
        """The first of the medians, the means and the logs' means that show the difference."""
        view = self._view
        column = view.schema.numeric[at]
        is_rest = np.arange(len(view.means)) != cluster
        averages = {"median": (view.medians[cluster, at], view.rest_medians[cluster, at])}
        if view.has_totals[at]:
            averages["on average"] = view.means[cluster, at], view.mean_of(at, is_rest)
        if column.is_logged:
            averages[_LOG_MEAN] = tuple(column.decode(np.array(encoded)))
        is_more = encoded[0] > encoded[1]
        for average, (own, rest) in averages.items():
            mine, theirs = shown_together(column, (own, rest), abs(own - rest))
            if mine != theirs and (own > rest if is_more else own < rest):
                return f"{average} {mine} against {theirs}"
        return f"{'above' if is_more else 'below'} the rest, though both near {mine}"


class _Middles:
    """Traits such as "age is in between", which a comparison of averages would miss."""

    first = 0

    def __init__(self, view: Overview) -> None:
        self._view, places = view, view.schema.first_places
        n, means = view.sums.present[:, places], view.sums.means[:, places]
        ends = np.array([end.reduce(means, axis=0) for end in (np.fmin, np.fmax)])
        margins = np.abs(means[:, None] - ends).min(axis=1)
        spreads = np.sqrt(ratio(view.sums.deviations[:, places], n))
        is_linear = np.array([column.period is None for column in view.schema.numeric], dtype=bool)
        is_between = (margins > _MIN_MARGIN) & (n >= _MIN_MIDDLE_ROWS) & is_linear
        self.strengths = np.where(is_between, _MIDDLE_WEIGHT * (1 - ratio(spreads, margins)), 0.0)

    def trait(self, cluster: int, at: int) -> Trait:
        column = self._view.schema.numeric[at]
        average, values = typical_values(self._view, at)
        ends = np.array([np.nanmin(values), np.nanmax(values)])
        gap = np.abs(ends - values[cluster]).min()
        own, low, high = shown_together(column, (values[cluster], *ends), gap)
        average = {"average": "on average", "median": "median"}.get(average, _LOG_MEAN)
        figures = f"{average} {own}, where clusters run from {low} to {high}"
        low_label, _ = derived_labels(self._view.schema.reading.grouping).get(column.name, ("", ""))
        short = (
            low_label.removeprefix("low ") if low_label.startswith("low ") else phrase(column.name)
        )
        return Trait(f"{subject(column.name)} is in between", figures, f"mid {short}")


def typical_values(view: Overview, at: int) -> tuple[str, np.ndarray]:
    """What best stands for a numeric column in each cluster, and its name."""
    has_values = ~np.isnan(view.means[:, at])
    if not np.isnan(view.medians[has_values, at]).any():
        return "median", view.medians[:, at]
    return "average" if view.has_totals[at] else "average on a log scale", view.means[:, at]


class _Levels:
    """Traits such as "colour is mostly red", and "91% ticked carrots"."""

    def __init__(self, view: Overview) -> None:
        schema, counts = view.schema, view.sums.level_counts
        self.first, self._columns = len(schema.numeric), schema.categorical
        self._offsets, self._ticks = schema.layout.offsets, ticks_of(schema)
        self._options = Counter(tick.option for tick in self._ticks.values())
        present = view.present[:, self.first :].repeat(schema.layout.n_levels, axis=1)
        self._contrast = inside, outside, strength = _Contrast.of(present, counts, counts)
        is_absence = inside < outside
        for column, start in zip(self._columns, self._offsets, strict=False):
            if tick := self._ticks.get(column.name):  # an empty box is an absence too
                is_absence[:, start + 1 - tick.code] = is_absence[:, start + tick.code]
        self._by_level = strength * np.where(is_absence, _ABSENCE_WEIGHT, 1.0)
        self._by_level *= np.maximum(inside, outside) >= _MIN_LEVEL_SHARE
        self._by_level *= np.minimum(np.abs(inside - outside) / _TELLING_GAP, 1)
        self.strengths = np.maximum.reduceat(self._by_level, self._offsets[:-1], axis=1)
        self.strengths[:, [holds_names(column, schema.n_rows) for column in self._columns]] = 0

    def trait(self, cluster: int, at: int) -> Trait:
        column, (start, stop) = self._columns[at], self._offsets[at : at + 2]
        tick = self._ticks.get(column.name)
        code = tick.code if tick else int(self._by_level[cluster, start:stop].argmax())
        own = self._contrast.inside[cluster, start + code]
        rest = self._contrast.outside[cluster, start + code]
        often = "often " * bool(rest < own < 0.5)  # a bare level would pass for that of most rows
        if tick is None:
            claim = (
                f"{subject(column.name)} is {_how_often(own, rest)} {quote(column.levels[code])}"
            )
            label = often + level_label(column, code, own > rest)
            return Trait(claim, self._contrast.shares(cluster, start + code), label, own < rest)
        who = percent(own) if own > rest else f"only {percent(own)}" if own else "none"
        claim = f"{who} ticked {quote(tick.option)}"
        if self._options[tick.option] > 1 and tick.question:
            claim += f" under {quote(tick.question)}"
        label = often + phrase(tick.option) if own > rest else f"no {phrase(tick.option)}"
        return Trait(claim, f"against {percent(rest)}", label, own < rest)


class _Gaps:
    """Traits such as "income is mostly missing"."""

    first = 0

    def __init__(self, view: Overview) -> None:
        self._columns, present = view.columns, view.present
        sizes = np.broadcast_to(view.sums.sizes[:, None], present.shape)
        self._contrast = _Contrast.of(sizes, sizes - present, sizes - present)
        is_marked = self._contrast.inside > np.maximum(self._contrast.outside, 0.5)
        self.strengths = self._contrast.strength * is_marked

    def trait(self, cluster: int, at: int) -> Trait:
        name = self._columns[at].name
        how = _how_often(self._contrast.inside[cluster, at], self._contrast.outside[cluster, at])
        claim, figures = f"{subject(name)} is {how} missing", self._contrast.shares(cluster, at)
        if (n_others := np.count_nonzero(self.strengths[cluster] >= _MIN_CONTRAST) - 1) > 1:
            return Trait(claim, f"{figures}; most lack {n_others} other columns too", "many gaps")
        return Trait(claim, figures, f"{phrase(name)} missing")


def _how_often(own: float, rest: float) -> str:
    if own > rest:
        if own > 0.95:
            return "always" if own == 1 else "almost always"
        return "mostly" if own > 0.6 else "more often"
    return "never" if own == 0 else "rarely" if own < 0.1 else "less often"
