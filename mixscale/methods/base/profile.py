"""A fit's clusters as a table in the user's units."""

from typing import TYPE_CHECKING

import numpy as np

from mixscale.data.times import as_times
from mixscale.methods.base.description import Figures
from mixscale.stats.sums import ClusterSums

if TYPE_CHECKING:
    import pandas as pd

    from mixscale.data.schema import Schema


def profile_frame(
    segments: ClusterSums, schema: "Schema", figures: Figures | None, names: np.ndarray | None
) -> "pd.DataFrame":
    """Sizes, means in original units and commonest levels, one row per cluster.

    A scale of words shows the level nearest its mean. With row weights, a size is their sum.
    """
    import pandas as pd

    typical = _typical_values(segments, schema, schema.decode_numeric(segments.means))
    if figures is not None and schema.described:
        described, own_schema = figures.described, schema.only_described
        means = plain_means(described, own_schema, figures.totals[:, len(schema.numeric) :])
        by_name = dict(zip((column.name for column in own_schema.numeric), means.T, strict=True))
        typical |= _typical_values(described, own_schema, by_name)
    columns: dict[str, object] = {}
    sizes = segments.sizes if schema.weight is None else segments.sizes * schema.lightest_weight
    leading = {"size": sizes, "share": sizes / sizes.sum()}
    for name, values in (leading if names is None else {"name": names} | leading).items():
        while name in typical:
            name = f"cluster_{name}"
        columns[name] = values
    return pd.DataFrame(columns | typical).rename_axis("cluster")


def plain_means(sums: ClusterSums, schema: "Schema", totals: np.ndarray) -> np.ndarray:
    """Of shape (n_clusters, n_numeric_columns), in original units. `totals` are as in `Figures`."""
    decoded = np.array([*schema.decode_numeric(sums.means).values()]).reshape(totals.shape[::-1])
    present = sums.present[:, schema.first_places]
    return np.where(np.isnan(totals), decoded.T, totals / np.where(present > 0, present, np.nan))


def _typical_values(
    segments: ClusterSums, schema: "Schema", means: dict[str, np.ndarray]
) -> dict[str, object]:
    typical: dict[str, object] = dict(means)
    for column in schema.numeric:
        if column.unit is not None:
            typical[column.name] = as_times(column, means[column.name])
        elif column.score == "position":
            codes = column.nearest_levels(means[column.name])
            typical[column.name] = [column.levels[code] if code >= 0 else None for code in codes]
    by_column = np.split(segments.level_counts, schema.layout.offsets[1:], axis=1)
    for column, counts in zip(schema.categorical, by_column, strict=False):
        typical[column.name] = [
            column.levels[row.argmax()] if row.any() else None for row in counts
        ]
    return {column.name: typical[column.name] for column in schema.used}
