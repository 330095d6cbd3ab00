"""Which features a key's rows give, and their values."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from mixscale.data.column import Column
from mixscale.data.grouping import Feature, Grouping
from mixscale.data.names import word_set, words
from mixscale.data.per.totals import ROWS, KeyTotals

# Conventions that keep the features few. A rarer level's share is zero for nearly every key.
_COMMON_SHARE = 0.05
_MOST_SHARES = 6
_LEAST_COVERAGE = 0.5  # of the rows; with less, a few levels do not describe the column

# Conventions for whether keys differ beyond chance: a fifth of the variance, and three standard
# errors. One key counts for at most five deviations.
_LEAST_DISPERSION, _STANDARD_ERRORS, _MOST_PER_KEY = 1.25, 3.0, 25.0

_QUANTITY_WORDS = word_set("quantity qty units items count nights menge anzahl cantidad quantité")
# Numbers whose sum means nothing.
_RATE_WORDS = word_set(
    "unit per rate ratio percent percentage pct share mean avg average score rating stars level "
    "age year month day weekday hour balance temperature temp pressure bmi height"
)


def is_date(column: Column) -> bool:
    return column.unit in ("date", "timestamp")


def is_quantity_name(name: str) -> bool:
    return not _QUANTITY_WORDS.isdisjoint(words(name))


def common_levels(column: Column) -> list[int]:
    """The codes of the levels that get a share. Of two that make up the column, one does."""
    n_present = sum(column.counts)
    by_count = sorted(
        range(len(column.levels)), key=lambda c: (-column.counts[c], column.levels[c])
    )
    common = [code for code in by_count if column.counts[code] >= _COMMON_SHARE * n_present]
    common = common[:_MOST_SHARES]
    coverage = sum(column.counts[code] for code in common) / max(n_present, 1)
    if coverage < _LEAST_COVERAGE:
        return []
    if coverage <= 1 - _COMMON_SHARE or len(common) > 2:
        return common
    return common[1:]  # the commonest level's share would only mirror the other's, or be constant


def choose_features(
    key: str, columns: Sequence[Column], totals: KeyTotals, taken: Collection[str]
) -> tuple[Feature, ...]:
    """A column with one value for each key keeps its name. New names avoid the `taken` ones."""
    features = [Feature("n_rows", "count", key, f"the number of rows of each {key}")]
    varying = {column.name for column in columns if totals.varies(column.name).any()}
    # Later dates, such as that of delivery, would repeat the first.
    dates = [column for column in columns if is_date(column) and column.name in varying]
    event = min(dates, key=lambda column: column.n_missing, default=None)
    counts_differ = np.ptp(totals.arrays[ROWS]) > 0  # if not, a total only repeats a mean
    for column in columns:
        if column.name not in varying:
            features.append(_own_value(key, column))
        elif column is event or not is_date(column):
            own = _summaries(column, counts_differ)
            features += (f._replace(by_chance=_is_chance(f, column, totals)) for f in own)
    if all(feature.by_chance for feature in features[1:]):  # there is nothing better to cluster
        features = [feature._replace(by_chance=False) for feature in features]

    names = set(taken)
    for at, feature in enumerate(features):
        name = feature.name
        while name in names and (name != feature.column or feature.statistic == "count"):
            name += "_"
        names.add(name)
        features[at] = feature._replace(name=name)
    return tuple(features)


def _own_value(key: str, column: Column) -> Feature:
    name = column.name
    if is_date(column):
        return Feature(f"days_since_{name}", "since_last", name, f"days since its {name}")
    statistic = "level" if column.is_categorical else "mean"
    return Feature(name, statistic, name, f"the same in all rows of each {key}")  # type: ignore[arg-type]


def _summaries(column: Column, with_total: bool) -> Iterator[Feature]:
    name = column.name
    if is_date(column):
        yield Feature("days_since_last", "since_last", name, f"days since its last {name}")
        yield Feature("days_since_first", "since_first", name, f"days since its first {name}")
    elif column.is_categorical:
        for code in common_levels(column):
            level = column.levels[code]
            reason = f"the share of its rows whose {name} is {level}"
            yield Feature(f"{name}_{level}_share", "share", name, reason, code)
    else:
        if with_total and _is_amount(column):
            yield Feature(f"{name}_total", "total", name, f"the sum of {name} over its rows")
        yield Feature(f"{name}_mean", "mean", name, f"the mean of {name} over its rows")


def _is_chance(feature: Feature, column: Column, totals: KeyTotals) -> bool:
    """Whether keys differ in a share, or in a mean of codes, as little as random rows would.

    Such a feature takes few values, such as 0, 1/3 and 1/2, which would pass for clusters.
    Pearson's index of dispersion is the mean over K keys of n_k (m_k - m)**2 / v, where a key has
    n_k rows with mean m_k, and v is the variance of one row. By chance it is 1, with a standard
    error of sqrt(2 / K).
    """
    if feature.statistic == "share":
        values = np.arange(len(column.levels)) == feature.level
    elif feature.statistic == "mean" and column.score == "value":
        values = column.level_scores()
    else:
        return False
    center = np.average(values, weights=column.counts)
    variance = np.average(np.square(values - center), weights=column.counts)
    counts = totals.of(column.name, "count")
    is_repeated = counts > 1
    means = _numbers(feature, column, totals, 0.0)[is_repeated]
    terms = counts[is_repeated] * np.square(means - means.mean()) / variance
    dispersion = np.minimum(terms, _MOST_PER_KEY).mean()
    significant = 1 + _STANDARD_ERRORS * np.sqrt(2 / len(terms))
    return bool(dispersion < max(_LEAST_DISPERSION, significant))


def _is_amount(column: Column) -> bool:
    if column.period is not None or column.role == "coordinate":
        return False
    if is_quantity_name(column.name):
        return True
    return column.kind == "numeric" and _RATE_WORDS.isdisjoint(words(column.name))


def feature_table(grouping: Grouping, totals: KeyTotals, as_of: float | None) -> pa.Table:
    """The keys and their features. Days are counted back from `as_of`, in days since 1970."""
    columns = {column.name: column for column in grouping.columns}
    arrays = {grouping.key: _plain_keys(totals.keys)}
    for feature in grouping.features:
        if feature.statistic == "count":
            arrays[feature.name] = pa.array(totals.arrays[ROWS], pa.int64())
        elif feature.statistic == "level":
            arrays[feature.name] = _own_levels(columns[feature.column], totals)
        else:
            values = _numbers(feature, columns[feature.column], totals, as_of or 0.0)
            arrays[feature.name] = pa.array(values, from_pandas=True)
    return pa.table(arrays)


def _plain_keys(keys: pa.Array) -> pa.Array:
    if pa.types.is_floating(keys.type) and not (keys.to_numpy() % 1).any():
        return keys.cast(pa.int64())
    return keys


def _numbers(feature: Feature, column: Column, totals: KeyTotals, as_of: float) -> np.ndarray:
    """One value for each key; NaN if none of its rows has one."""
    name = column.name
    if feature.statistic == "since_last":
        return as_of - totals.of(name, "max")
    if feature.statistic == "since_first":
        return as_of - totals.of(name, "min")
    counts = totals.of(name, "count")
    n_present = np.where(counts > 0, counts, np.nan)
    if feature.statistic == "share":
        return totals.of(name, "level", feature.level or 0) / n_present
    if feature.statistic == "total":
        return np.where(counts > 0, totals.sum_of(name), np.nan)
    if column.period is None:
        means = totals.sum_of(name) / n_present
    else:
        turns = np.arctan2(totals.sum_of(name, "sin"), totals.sum_of(name, "cos")) / (2 * np.pi)
        means = turns * column.period % column.period
    # The mean of equal values is that value, to the last bit.
    return np.where(totals.varies(name), means, totals.of(name, "min") + 0.0)


def _own_levels(column: Column, totals: KeyTotals) -> pa.DictionaryArray:
    """Missing for a key that has several, as it may in new rows."""
    codes = totals.of(column.name, "min")
    is_missing = np.isnan(codes) | totals.varies(column.name)
    indices = pa.array(np.nan_to_num(codes).astype(np.int32), mask=is_missing)
    levels = pa.array(column.levels, pa.string())
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=column.kind == "ordinal")
