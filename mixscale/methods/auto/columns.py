"""Which columns take part: not those that repeat another, or are unrelated to all the rest."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import MISSING, Block, Layout
from mixscale.methods.auto.sample import Sample
from mixscale.stats.modes import valley_in_column
from mixscale.stats.relevance import (
    FEW_LEVELS,
    mid_ranks,
    related_columns,
    repeated_columns,
)

_SPIKE = 0.1  # the least share of a spike; it also has three times the rows of any other value
_ROWS_PER_LEVEL = 20  # with fewer, a cluster's shares of a column's levels are mostly noise
_REPEAT_ROWS = 2_000  # on which repeats are sought; a cost cap
_REPEAT_COLUMNS = 300  # the search is quadratic in them; a cost cap
_OWN_VALLEY = 4.0  # the evidence that one column holds groups; flat columns stay below it


class Columns(NamedTuple):
    """The places of the columns that take part, in a block whose spikes are set apart.

    A spike is an end value that many rows share, such as the zeros among amounts. Whether a row
    has it becomes a further categorical column, and its number then counts as missing.
    """

    numeric: np.ndarray
    categorical: np.ndarray
    spiked: np.ndarray
    spikes: np.ndarray

    def of(self, block: Block) -> Block:
        numeric, codes = block.numeric, block.codes
        if len(self.spiked):
            numeric, values = numeric.copy(), numeric[:, self.spiked]
            numeric[:, self.spiked] = np.where(values == self.spikes, np.nan, values)
            flags = np.where(np.isnan(values), MISSING, values == self.spikes)
            codes = np.hstack([codes, flags.astype(codes.dtype)])
        return block._replace(
            numeric=numeric.take(self.numeric, 1), codes=codes.take(self.categorical, 1)
        )

    def layout(self, whole: Layout) -> Layout:
        names = (*whole.categorical_names, *(whole.numeric_names[at] for at in self.spiked))
        return whole._replace(
            numeric_names=tuple(whole.numeric_names[at] for at in self.numeric),
            categorical_names=tuple(names[at] for at in self.categorical),
            n_levels=np.append(whole.n_levels, np.full(len(self.spiked), 2))[self.categorical],
            ordinal=np.append(whole.ordinal, np.zeros(len(self.spiked), bool))[self.categorical],
            low=whole.low[self.numeric],
            high=whole.high[self.numeric],
        )


def _with_spikes_apart(sample: Sample) -> Columns:
    """Every column. Left among the numbers, a spike would pass for a cluster of its own."""
    spikes = {}
    for at in np.flatnonzero(sample.ties >= _SPIKE**2):
        column = sample.rows.numeric[:, at]
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        rest = np.delete(counts, top := counts.argmax())
        is_spike = top in (0, len(rest)) and counts[top] >= max(
            _SPIKE * counts.sum(), 3 * rest.max(initial=0)
        )
        if is_spike and len(rest) > FEW_LEVELS:
            spikes[at] = values[top]
    layout = sample.layout
    places = np.arange(layout.n_numeric), np.arange(layout.n_categorical + len(spikes))
    return Columns(*places, np.array([*spikes], int), np.array([*spikes.values()], np.float32))


def choose_columns(
    sample: Sample, n_clusters: int, rng: np.random.Generator
) -> tuple[Columns, dict[str, str]]:
    """The columns that take part, and why each other one does not.

    Unrelated columns stay if the rest could not tell `n_clusters` rows apart.
    """
    every = _with_spikes_apart(sample)
    sample = Sample(every.of(sample.rows), every.layout(sample.layout))
    layout, n_numeric = sample.layout, sample.layout.n_numeric
    names = layout.numeric_names + layout.categorical_names
    ranks = mid_ranks(sample.rows)
    # Ordered by content, so that no result depends on the columns' order or names.
    kept = np.argsort(rng.standard_normal(sample.n_rows) @ ranks, kind="stable")
    reasons: dict[int, str] = {}
    n_levels = np.append(np.zeros(n_numeric), layout.n_levels)
    sparse = n_levels[kept] > max(FEW_LEVELS, sample.n_rows / _ROWS_PER_LEVEL)
    if not sparse.all():
        reasons |= dict.fromkeys(kept[sparse], "has too few rows for each level")
        kept = kept[~sparse]
    if len(kept) <= _REPEAT_COLUMNS:
        repeats = repeated_columns(ranks[:_REPEAT_ROWS, kept], kept < n_numeric)
        reasons |= {kept[at]: f"repeats {names[kept[of]]!r}" for at, of in repeats.items()}
        kept = np.delete(kept, list(repeats))
    related = related_columns(ranks[:, kept], kept < n_numeric, sample.weights)
    for at in np.flatnonzero(~related & (kept < n_numeric)):
        blur = sample.rounding_errors[:, kept[at]] * rng.standard_normal(sample.n_rows)
        values = sample.rows.numeric[:, kept[at]] + blur
        related[at] = valley_in_column(values, sample.weights).evidence >= _OWN_VALLEY
    patterns = {row.tobytes() for row in ranks[:_REPEAT_ROWS, kept[related]]}
    if related.any() and len(patterns) >= n_clusters:
        reasons |= dict.fromkeys(kept[~related], "is unrelated to the other columns")
        kept = kept[related]
    used = {names[at] for at in kept}
    left_out = {names[at]: why for at, why in sorted(reasons.items()) if names[at] not in used}
    numeric, categorical = kept[kept < n_numeric], kept[kept >= n_numeric] - n_numeric
    return every._replace(numeric=numeric, categorical=categorical), left_out
