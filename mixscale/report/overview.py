"""All that is known of each cluster's columns, clustered and described, without any rows."""

from typing import NamedTuple

import numpy as np

from mixscale.data.column import BLANK, Column
from mixscale.data.schema import Schema
from mixscale.methods.base.description import Figures, no_described
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import description_of, segments_of
from mixscale.methods.base.profile import plain_means
from mixscale.stats.sums import ClusterSums

_FEW_VALUES = 10  # a convention; surveys rarely print a share of fewer answers
_MARKS = frozenset({"yes", "y", "x", "1", "true", "checked", "selected", "on", "✓", "✔"})


class Overview(NamedTuple):
    """The arrays have a row for each cluster, and a column for each of `schema.numeric`.

    Attributes
    ----------
    schema : Schema
        The clustered columns, then the described ones.
    sums : ClusterSums
        With weights that average 1, so that chance is judged by the number of rows.
    means : array
        In original units. Where `has_totals` is false, they are taken on the column's log scale.
    medians, rest_medians, overall_medians : arrays
        NaN where there is none; the last has no axis for clusters.
    overlap : array or None
        As in `Description`.
    """

    schema: Schema
    sums: ClusterSums
    described: frozenset[str]
    means: np.ndarray
    has_totals: np.ndarray
    medians: np.ndarray
    rest_medians: np.ndarray
    overall_medians: np.ndarray
    overlap: np.ndarray | None

    @classmethod
    def of(cls, model: Clusterer) -> "Overview":
        clustered, schema = segments_of(model), model.schema_
        description, count = description_of(model), len(clustered.sizes)
        if description is not None and (figures := description.of(count)) is not None:
            overall, overlap = description.medians, description.overlap
            described = frozenset(column.name for column in schema.only_described.used)
            schema = schema.with_described
        else:
            unknown = np.full((count, len(schema.numeric)), np.nan)
            figures = Figures(no_described(clustered.sizes), unknown, unknown, unknown)
            overall, overlap, described = unknown[0], None, frozenset()
        parts = map(np.hstack, zip(clustered[1:], figures.described[1:], strict=True))
        sums = ClusterSums(clustered.sizes, *parts)
        means = plain_means(sums, schema, figures.totals)
        if schema.weight is not None:
            sums = ClusterSums(*(part * (schema.n_rows / sums.sizes.sum()) for part in sums))
        is_logged = np.array([column.is_logged for column in schema.numeric], dtype=bool)
        has_totals = ~is_logged | ~np.isnan(figures.totals[0])
        medians = figures.medians, figures.rest_medians, overall
        return cls(schema, sums, described, means, has_totals, *medians, overlap)

    @property
    def columns(self) -> list[Column]:
        """In the order of `overlap`."""
        return self.schema.numeric + self.schema.categorical

    @property
    def present(self) -> np.ndarray:
        """How many rows of each cluster have a value in each of `columns`."""
        levels = self.schema.layout.column_totals(self.sums.level_counts)
        return np.hstack([self.sums.present[:, self.schema.first_places], levels])

    @property
    def has_few_values(self) -> np.ndarray:
        """Where a cluster's figure for one of `columns` would rest on a stray few of its rows."""
        return self.present < np.minimum(_FEW_VALUES, self.sums.sizes[:, None] / 2)

    def level_counts(self, at: int) -> np.ndarray:
        """Of shape (n_clusters, n_levels), for `schema.categorical[at]`."""
        start, stop = self.schema.layout.offsets[at : at + 2]
        return self.sums.level_counts[:, start:stop]

    def mean_of(self, at: int, clusters: np.ndarray) -> float:
        """The mean of `schema.numeric[at]` over the rows of the clusters in a mask."""
        column, place = self.schema.numeric[at], self.schema.first_places[at]
        present = self.sums.present[clusters, place]
        if not present.sum():
            return np.nan
        if column.period is None and self.has_totals[at]:
            return float(np.nansum(self.means[clusters, at] * present) / present.sum())
        encoded = self.sums.sums[clusters].sum(axis=0) / present.sum()
        return float(self.schema.decode_numeric(encoded)[column.name])


class Tick(NamedTuple):
    """A box that can be ticked: its question (empty if unknown), its text, and its level's code."""

    question: str
    option: str
    code: int


def ticks_of(schema: Schema) -> dict[str, Tick]:
    """The tick boxes, and the options of lists, by the names of their columns."""
    ticks: dict[str, Tick] = {}
    for column in schema.inputs:
        if column.kind == "list":
            parts = zip(column.parts(schema.n_rows), column.levels, strict=True)
            ticks |= {part.name: Tick(column.name, option, 1) for part, option in parts}
        elif column.tick_box and len(column.levels) == 2:
            code = 1 - column.levels.index(BLANK)
            option = column.levels[code]
            if option.casefold() in _MARKS:
                question, _, option = column.name.rpartition(" - ")
            else:
                question = column.name.rpartition(option)[0] or column.name.removesuffix(option)
            ticks[column.name] = Tick(question.strip(" -:_[("), option, code)
    return ticks


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """A quotient that is 0 where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)
