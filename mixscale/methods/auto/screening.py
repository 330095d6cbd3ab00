"""Which columns make the segments. The others only describe them."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.methods.auto.columns import Columns, is_missing
from mixscale.methods.auto.constants import (
    LEAST_ROWS,
    MAX_CORRELATED,
    NEARLY_ALL,
    PILOT_ROWS,
    SIGNIFICANT,
)
from mixscale.methods.auto.sample import Sample
from mixscale.stats.modes import valley_in_column
from mixscale.stats.relevance import FEW_LEVELS, mid_ranks, related_columns, repeated_columns
from mixscale.stats.resampling import crosstab

_SPIKE = 0.1  # the least share of a spike; it also has three times the rows of any other value
_EXACT = 1e-4  # the share of a sum's variance that its parts may leave unexplained, by rounding
_ROLES = {"coordinate": "is a map coordinate", "weight": "looks like a survey weight"}


class Wishes(NamedTuple):
    """What the user said of the columns.

    Attributes
    ----------
    named : collection of str
        Named for clustering, so they take part even if they look like artefacts.
    weights : mapping of str to float
        Those given a weight take part whatever they look like, unless it is 0.
    """

    named: Collection[str] = ()
    weights: Mapping[str, float] = {}


def choose_columns(
    sample: Sample,
    n_clusters: int,
    rng: np.random.Generator,
    wishes: Wishes = Wishes(),  # noqa: B008
) -> tuple[Columns, dict[str, str]]:
    """The columns that take part, and why each other one does not.

    A rule is passed over if what it would leave could not tell `n_clusters` rows apart.
    """
    every = _recoding(sample)
    recoded = Sample(every.of(sample.rows), every.layout(sample.layout))
    layout, n_numeric = recoded.layout, recoded.layout.n_numeric
    names = layout.numeric_names + layout.categorical_names
    ranks = mid_ranks(_numbered_by_appearance(recoded.rows))
    # Ordered by content, so that no result depends on the columns' order or names.
    kept = np.argsort(rng.standard_normal(sample.n_rows) @ ranks, kind="stable")
    named = {*wishes.named, *(name for name, role in layout.roles.items() if role == "named")}
    reasons: dict[str, str] = {}

    def leave_out(found: dict[int, str], unless: Collection[str] = ()) -> None:
        nonlocal kept
        found = {at: why for at, why in found.items() if names[at] not in unless}
        rest = kept[~np.isin(kept, list(found))]
        patterns = {row.tobytes() for row in ranks[:PILOT_ROWS, rest]}
        if len(rest) and len(patterns) >= n_clusters:
            kept = rest
            reasons.update({names[at]: why for at, why in found.items()})

    if unwanted := [at for at in kept if wishes.weights.get(names[at]) == 0]:
        kept = kept[~np.isin(kept, unwanted)]
        reasons |= {names[at]: "has a weight of 0" for at in unwanted}
    named |= wishes.weights.keys()
    roles = {at: layout.roles.get(names[at], "") for at in kept}
    leave_out({at: _ROLES[role] for at, role in roles.items() if role in _ROLES}, named)
    leave_out(_derived(recoded, ranks[:PILOT_ROWS], kept), named)
    leave_out(_unrelated(recoded, ranks, kept, rng), wishes.weights)
    if sparse := [at for at in kept if at >= n_numeric and layout.n_levels[at - n_numeric] == 1]:
        leave_out(dict.fromkeys(sparse, "has too few rows for each level"))

    numeric, categorical = kept[kept < n_numeric], kept[kept >= n_numeric] - n_numeric
    columns = every._replace(numeric=numeric, categorical=categorical)
    used = {names[at] for at in kept}
    left_out = {name: reasons[name] for name in names if name not in used}
    if gapped := _telling_gaps(sample, columns, used):
        flags = layout.n_categorical + np.arange(len(gapped))
        columns = columns._replace(
            gapped=np.array(gapped), categorical=np.append(categorical, flags)
        )
    return columns, left_out


def _recoding(sample: Sample) -> Columns:
    """Every column, with spikes set apart and rare levels pooled.

    Left among the numbers, a spike would pass for a cluster of its own.
    """
    spikes, layout = {}, sample.layout
    for at in np.flatnonzero(sample.ties >= _SPIKE**2):
        column = sample.rows.numeric[:, at]
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        rest = np.delete(counts, top := counts.argmax())
        is_end = top in (0, len(rest))
        is_high = counts[top] >= max(_SPIKE * counts.sum(), 3 * rest.max(initial=0))
        if is_end and is_high and len(rest) > FEW_LEVELS:
            spikes[at] = values[top]

    # Levels are numbered from the commonest, so the rare ones are the last.
    last_levels = (layout.n_levels - 1).astype(np.int16)
    for at in np.flatnonzero(layout.n_levels > FEW_LEVELS):
        codes = sample.rows.codes[:, at]
        n_common = np.count_nonzero(np.bincount(codes[codes >= 0]) >= LEAST_ROWS)
        if n_common or layout.n_columns > 1:
            last_levels[at] = min(n_common, last_levels[at])
    return Columns(
        np.arange(layout.n_numeric),
        np.arange(layout.n_categorical + len(spikes)),
        np.array([*spikes], int),
        np.array([*spikes.values()], np.float32),
        last_levels=last_levels if (last_levels < layout.n_levels - 1).any() else None,
    )


def _numbered_by_appearance(rows: Block) -> Block:
    """Equally common levels are numbered as the file had them, on which nothing may depend."""
    codes = rows.codes.copy()
    for column in codes.T:
        present = column >= 0
        _, firsts, places = np.unique(column[present], return_index=True, return_inverse=True)
        column[present] = np.argsort(np.argsort(firsts))[places]
    return rows._replace(codes=codes)


def _derived(sample: Sample, ranks: np.ndarray, kept: np.ndarray) -> dict[int, str]:
    """Functions of one other column; codes made of such functions; and sums of numbers."""
    layout = sample.layout
    names = layout.numeric_names + layout.categorical_names
    if len(kept) > 2 * MAX_CORRELATED:  # the search is quadratic in the columns
        return {}
    found: dict[int, str] = {}
    while True:
        repeats = repeated_columns(ranks[:, kept], kept < layout.n_numeric)
        sources = {kept[at]: kept[source] for at, source in repeats.items()}
        codes, scores = _codes_of_scores(sample, ranks, kept, sources)
        if not codes:
            break
        # A code no longer stands for the columns that repeat it, so they are looked at again.
        listed = ", ".join(sorted(repr(names[at]) for at in scores))
        found |= dict.fromkeys(codes, f"is derived from {listed}")
        kept = kept[~np.isin(kept, codes)]
    found |= {at: f"repeats {names[source]!r}" for at, source in sources.items()}

    numeric = [at for at in kept if at < layout.n_numeric and at not in found]
    numbers = sample.rows.numeric[:PILOT_ROWS, numeric]
    numbers = numbers[~np.isnan(numbers).any(axis=1)].astype(np.float64)
    while len(numeric) > 3 and len(numbers) > max(2 * len(numeric), LEAST_ROWS**2):
        variances, axes = np.linalg.eigh(np.cov(numbers.T))
        total = int(np.abs(axes[:, 0]).argmax())  # a sum varies more than any of its parts
        if variances[0] >= _EXACT * axes[total, 0] ** 2 * numbers[:, total].var():
            break
        found[numeric.pop(total)] = "is a sum of other columns"
        numbers = np.delete(numbers, total, axis=1)
    return found


def _codes_of_scores(
    sample: Sample, ranks: np.ndarray, kept: np.ndarray, sources: dict[int, int]
) -> tuple[list[int], list[int]]:
    """The columns that several scores settle between them; and the scores, which band a number."""
    measured = sample.repeats.measured
    scores = [at for at, source in sources.items() if measured[source] and not measured[at]]
    if len({sources[at] for at in scores}) < 2:
        return [], scores
    patterns = np.unique(ranks[:, scores], axis=0, return_inverse=True)[1]
    if 2 * patterns.max() > len(patterns):  # single rows would settle any column
        return [], scores
    return [at for at in kept if at not in sources and _settles(patterns, ranks[:, at])], scores


def _settles(patterns: np.ndarray, column: np.ndarray) -> bool:
    """Whether rows of one pattern nearly always share their value in this column."""
    table = crosstab(patterns, np.unique(column, return_inverse=True)[1], None)
    slips = (table.sum(axis=1) - table.max(axis=1)).sum()
    blind_slips = table.sum() - table.sum(axis=0).max()
    return bool(slips < (1 - NEARLY_ALL) * blind_slips)


def _unrelated(
    sample: Sample, ranks: np.ndarray, kept: np.ndarray, rng: np.random.Generator
) -> dict[int, str]:
    """Columns that depend on no other, and have no valley of their own."""
    is_numeric = kept < sample.layout.n_numeric
    related = related_columns(ranks[:, kept], is_numeric, sample.weights)
    if is_numeric.sum() <= 3:  # a grid of clusters, or rings, leave their coordinates uncorrelated
        related |= is_numeric
    for at in np.flatnonzero(~related & is_numeric):
        jitter = sample.rounding_errors[:, kept[at]] * rng.standard_normal(sample.n_rows)
        values = sample.rows.numeric[:, kept[at]] + jitter
        related[at] = valley_in_column(values, sample.weights).z_score >= SIGNIFICANT
    return dict.fromkeys(kept[~related], "is unrelated to the other columns")


def _telling_gaps(sample: Sample, columns: Columns, used: Collection[str]) -> list[int]:
    """The columns in which being missing goes with the values of the others.

    Of gaps that come together, as in a skipped block, only one counts.
    """
    layout, missing = sample.layout, is_missing(sample.rows)
    names, shares = layout.numeric_names + layout.categorical_names, missing.mean(axis=0)
    is_common = (np.minimum(shares, 1 - shares) > 1 - NEARLY_ALL) & [name in used for name in names]
    if not len(candidates := np.flatnonzero(is_common)):
        return []
    points = Sample(columns.of(sample.rows), columns.layout(layout)).points
    flags, points = (_unit_columns(part) for part in (missing[:, candidates], points))
    agreement = np.abs(flags.T @ points).max(axis=1)
    chosen: list[int] = []
    for at in np.argsort(-agreement, kind="stable"):
        is_significant = agreement[at] * np.sqrt(sample.size) >= SIGNIFICANT
        overlap = np.abs(flags[:, chosen].T @ flags[:, at]).max(initial=agreement[at])
        if is_significant and overlap**2 < 0.5:
            chosen.append(at)
    return candidates[chosen].tolist()


def _unit_columns(values: np.ndarray) -> np.ndarray:
    """Centred and of length 1, so that their products are correlations."""
    centred = values - values.mean(axis=0, dtype=np.float32)
    return centred / (np.linalg.norm(centred, axis=0) + 1e-9)
