"""Whether a few whole numbers are a rating or a count, whose order matters, or mere codes."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mixscale.data.names import word_set, words
from mixscale.data.profile import ColumnProfile

_CODE_WORDS = word_set(
    "id code cd type typ kind category cat class group cluster segment status region zone area "
    "district state country city site store branch channel source mode method reason brand "
    "product plan colour color race ethnicity religion language occupation job industry sector "
    "department marital gender sex party weekday dow zip postal postcode"
)
_COUNT_WORDS = word_set(
    "count counts cnt total qty quantity times kids children child dependents dependants siblings "
    "persons people adults members rooms bedrooms bathrooms beds baths floors cars doors cylinders "
    "visits calls orders purchases items products tickets claims complaints contacts accounts "
    "cards loans trips nights years months weeks days hours age tenure size seats bath"
)
_COUNT_PREFIXES = word_set("n num nb number no nr #")
_RATING_WORDS = word_set(
    "rating ratings rate rated score stars rank grade level scale likert nps csat satisfaction "
    "satisfied agreement agree importance likelihood recommend quality severity priority "
    "frequency freq stage tier education year"
)
_MIN_BATTERY = 3  # a convention: this many columns on one range are questions on one scale
_MIN_SCALE_POINTS = 5  # shorter runs of codes often look ordered by chance
_LONG_HUMP = 7  # so many codes in a random order have one peak by a chance of 1.3%
_YEARS = range(1900, 2101)
_MIN_TREND_SHARE = 0.7  # for codes in a random order, the share averages 1 / (levels - 1)
_MIN_SMOOTHNESS = 0.5  # a battery's mean; halfway between a random order and a straight line
_SIGNIFICANT = 4.0  # standard deviations of a chi-squared statistic
_PARTNERS, _ROWS = 50, 2000  # caps on the cost of looking at other columns


class _Relation(NamedTuple):
    """How the means of other columns vary over a column's levels, net of chance.

    `trend` is the share of that variance which a straight line explains. `smoothness` compares
    neighbouring levels with all pairs (von Neumann's ratio): 0 for a random order, 1 for a line.
    """

    trend: float
    smoothness: float


class OrderJudge:
    """Weighs a column's name, the shape of its counts, and how the other numbers vary with it."""

    def __init__(self, profiles: Mapping[str, ColumnProfile], candidates: Collection[str]) -> None:
        self._profiles = profiles
        self._ranges: dict[tuple[float, float], list[str]] = defaultdict(list)
        for name in sorted(candidates):
            self._ranges[profiles[name].low, profiles[name].high].append(name)
        self._relation = cache(self._relate)

    def reason(self, name: str) -> str | None:
        """Why the column's values are ordered, or None if they are taken as codes."""
        profile = self._profiles[name]
        values, counts = profile.level_values()
        own = words(name)
        if len(values) < 3:
            return None
        if len(own) > 1 and own[0] in _COUNT_PREFIXES and not own[1].isdigit():
            return "its name suggests a count"
        for word in reversed(own):  # the last word says most: product_rating, rating_type
            if word in _CODE_WORDS:
                return None if word == own[-1] else self._shown_by_names(profile)
            if word in _COUNT_WORDS | _RATING_WORDS:
                return f"its name suggests a {'count' if word in _COUNT_WORDS else 'scale'}"
        if profile.low in _YEARS and profile.high in _YEARS:
            return "its values are years"
        if profile.high - profile.low >= len(values) + len(values) // 4:
            return None  # a scale or a count skips few values
        if profile.low == -profile.high or _thins_out(values, counts):
            return "its values fall as those of a count or a scale do"
        if len(values) >= _LONG_HUMP and _is_hump(counts):
            return "its values fall as those of a scale do"
        is_long = len(values) >= _MIN_SCALE_POINTS
        return self._shown_by_others(name, is_long, counts) or self._shown_by_names(profile)

    def _shown_by_names(self, profile: ColumnProfile) -> str | None:
        """Most columns on this range, and at least a battery's worth, are named as scales."""
        alike = self._ranges[profile.low, profile.high]
        n_named = sum(not _RATING_WORDS.isdisjoint(words(name)) for name in alike)
        is_shared = n_named >= _MIN_BATTERY and 2 * n_named > len(alike)
        return "it shares its range with several scales" if is_shared else None

    def _shown_by_others(self, name: str, is_long: bool, counts: np.ndarray) -> str | None:
        """A short column looks ordered by chance too often, so a battery is judged as a whole."""
        profile = self._profiles[name]
        if not (battery := self._battery(profile.low, profile.high)) and not is_long:
            return None
        relation, shared = self._relation(name), self._mean_smoothness(battery)
        if shared is not None and shared >= _MIN_SMOOTHNESS:
            is_like = relation is None or relation.smoothness > 0
            return "it shares a scale whose neighbouring points are alike" if is_like else None
        if shared is not None and (relation is None or not is_long):
            return None
        if relation is not None:
            has_trend = relation.trend >= _MIN_TREND_SHARE
            return "other columns rise or fall with it" if has_trend else None
        if is_long and battery and profile.low == 1:
            return "several columns share its scale"
        return "its values fall as those of a scale do" if _is_hump(counts) else None

    def _battery(self, low: float, high: float) -> list[str]:
        """The columns on this range, if they are enough for the questions of one scale."""
        alike = self._ranges[low, high]
        if low <= 1:  # a scale's rare end may be absent from some of its columns
            alike = alike + self._ranges[low + 1, high]
        return alike if len(alike) >= _MIN_BATTERY else []

    def _mean_smoothness(self, battery: list[str]) -> float | None:
        relations = filter(None, map(self._relation, battery[:_PARTNERS]))
        found = [relation.smoothness for relation in relations]
        return sum(found) / len(found) if len(found) >= _MIN_BATTERY else None

    @cached_property
    def _partners(self) -> tuple[list[str], np.ndarray]:
        """Sampled rows of some numeric columns, standardised, with gaps at the mean."""
        names = sorted(self._profiles)
        names = names[:: -(-len(names) // _PARTNERS)]
        table = np.column_stack([self._sample(name) for name in names])
        present = np.maximum(np.isfinite(table).sum(axis=0), 1)
        table = np.nan_to_num(table - np.nansum(table, axis=0) / present)
        return names, table / np.maximum(table.std(axis=0), 1e-300)

    def _sample(self, name: str) -> np.ndarray:
        sample = self._profiles[name].sample
        return sample[:: -(-len(sample) // _ROWS)]

    def _relate(self, name: str) -> _Relation | None:
        """None if the levels explain nothing in the other columns."""
        values, _ = self._profiles[name].level_values()
        names, table = self._partners
        members = (self._sample(name) == values[:, None]).astype(np.float64)
        sizes = members.sum(axis=1)
        values, members, sizes = values[sizes > 0], members[sizes > 0], sizes[sizes > 0]
        if len(sizes) < 3:
            return None
        sums = (members @ table)[:, [other != name for other in names]]
        sums -= np.outer(sizes, sums.sum(axis=0) / sizes.sum())
        centred = values - sizes @ values / sizes.sum()
        df = len(sizes) - 1
        between = (sums**2 / sizes[:, None]).sum(axis=0) - df
        linear = (centred @ sums) ** 2 / (sizes @ centred**2) - 1
        related = between > _SIGNIFICANT * np.sqrt(2 * df)
        if between.sum() <= _SIGNIFICANT * np.sqrt(2 * df * len(between)) or not related.any():
            return None
        means = sums[:, related] / sizes[:, None]
        precisions = 1 / np.add.outer(1 / sizes, 1 / sizes)
        excess = precisions * np.square(means[:, None] - means).sum(axis=2) - related.sum()
        near, any_two = np.eye(len(sizes), k=1, dtype=bool), ~np.tri(len(sizes), dtype=bool)
        step, distance = (
            excess[pairs].sum() / precisions[pairs].sum() for pairs in (near, any_two)
        )
        on_a_line = 6 / (len(sizes) * (len(sizes) + 1))
        smoothness = (1 - step / distance) / (1 - on_a_line) if distance > 0 else 0.0
        return _Relation(float(linear[related].sum() / between[related].sum()), float(smoothness))


def _is_unimodal(counts: np.ndarray) -> bool:
    """Whether the counts rise and then fall, give or take a standard error."""
    steps = np.diff(counts) / np.sqrt(counts[1:] + counts[:-1])
    peak = counts.argmax()
    return bool((steps[:peak] > -1).all() and (steps[peak:] < 1).all())


def _thins_out(values: np.ndarray, counts: np.ndarray) -> bool:
    """The shape of a count: from 0, with one peak and a thin upper tail."""
    if values[0] != 0 or len(values) < 4:
        return False
    return _is_unimodal(counts) and _is_far_below(counts[-1], counts.max(), 3)


def _is_hump(counts: np.ndarray) -> bool:
    """Codes in a random order have one peak by a chance of 2^(m - 1) / m!, or 13% for five."""
    if len(counts) < _MIN_SCALE_POINTS:
        return False
    return _is_unimodal(counts) and _is_far_below(counts.min(), counts.max(), 2)


def _is_far_below(count: float, peak: float, factor: float) -> bool:
    return bool(factor * count < peak and peak - count > 3 * np.sqrt(peak + count))
