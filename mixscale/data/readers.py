"""Open whatever the caller passed as a `Source`."""

from typing import Any

import pandas as pd
import pyarrow as pa

from mixscale.data.source import ArrowSource, ReadOptions, Source


def open_source(data: Any, options: ReadOptions | None = None) -> Source:
    """A source for a table in memory."""
    if isinstance(data, Source):
        return data
    frame = pd.DataFrame(data).rename(columns=str)
    table = pa.Table.from_pandas(frame, preserve_index=False)
    return ArrowSource(table, named=isinstance(data, pd.DataFrame))
