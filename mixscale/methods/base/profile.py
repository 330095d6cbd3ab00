"""A fit's clusters as a table in the user's units."""

from typing import TYPE_CHECKING

import numpy as np

from mixscale.data.times import as_times
from mixscale.stats.sums import ClusterSums

if TYPE_CHECKING:
    import pandas as pd

    from mixscale.data.schema import Schema


def profile_frame(segments: ClusterSums, schema: "Schema") -> "pd.DataFrame":
    """Sizes, means in original units and commonest levels, one row per cluster.

    A scale of words shows the level nearest its mean. With row weights, a size is their sum.
    """
    import pandas as pd

    means = schema.decode_numeric(segments.means)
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
    columns: dict[str, object] = {}
    sizes = segments.sizes if schema.weight is None else segments.sizes * schema.lightest_weight
    for name, values in (("size", sizes), ("share", sizes / sizes.sum())):
        while name in typical:
            name = f"cluster_{name}"
        columns[name] = values
    columns |= {column.name: typical[column.name] for column in schema.used}
    return pd.DataFrame(columns).rename_axis("cluster")
