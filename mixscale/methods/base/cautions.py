"""What any method's cluster sizes can show to be wrong."""

import math
from collections.abc import Iterator

import numpy as np

# A cluster is tiny if it has at most this share of the rows, and at most the root of their
# number: stray rows stay few in any table, while a segment grows with it. The share is half that
# of the smallest segment that mixscale sets out to find.
_TINY_SHARE = 0.001
# So few rows cannot show a spread of their own, and are tiny in any table.
_FEWEST_ROWS = 5
# The warning needs those clusters together to be at most this share, the usual bound for outliers.
_TINY_IN_ALL = 0.05


def is_one_and_tiny_clusters(sizes: np.ndarray) -> bool:
    """Whether one cluster holds the table, and the others only stray rows."""
    n_rows = sizes.sum()
    _, *others = np.sort(sizes[sizes > 0])[::-1]
    tiny = max(_FEWEST_ROWS, min(math.sqrt(n_rows), _TINY_SHARE * n_rows))
    return bool(others and others[0] <= tiny and sum(others) <= _TINY_IN_ALL * n_rows)


def general_cautions(name: str, sizes: np.ndarray, wanted: int, n_rows: int) -> Iterator[str]:
    """Say so if clusters are empty, or if one holds the table and the rest hold only stray rows."""
    rows = np.sort(sizes)[::-1] * (n_rows / sizes.sum())
    if (in_use := np.count_nonzero(rows)) < wanted:
        yield f"{name} ended with {in_use} of {wanted} clusters in use."
    elif is_one_and_tiny_clusters(rows):
        yield (
            f"{name} put all but {rows[1:].sum():,.0f} of {n_rows:,} rows in one cluster, so the "
            "others are stray rows more than segments. Try AutoCluster (mixscale segment), or "
            "scaling='auto' (--scaling auto) if columns are skewed."
        )
