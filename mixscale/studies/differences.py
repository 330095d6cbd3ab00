"""Differences between methods that were fitted to the same tables."""

from itertools import combinations

import numpy as np
import pandas as pd

from mixscale.errors import InputError

_COLUMNS = ["design", "method", "versus", "metric", "n", "difference", "se"]


def paired_differences(results: pd.DataFrame, *metrics: str) -> pd.DataFrame:
    """Each method's mean lead over each earlier one, table by table, with its standard error.

    With d the difference on one table, these are mean(d) and sd(d) / sqrt(n), over the n tables on
    which both methods have the metric. What makes a table hard for both cancels in d, so the error
    is usually smaller than the two means' own errors suggest.

    Parameters
    ----------
    results : DataFrame
        One study's, from `replicate`.
    *metrics : str
        Columns of the results; by default "ari".

    Returns
    -------
    DataFrame
        `design`, `method`, `versus`, `metric`, `n`, `difference` (method minus versus) and `se`.

    Examples
    --------
    >>> fits = {"design": "d", "method": list("aabb"), "rep": [0, 1, 0, 1], "ari": [0, 4, 1, 7]}
    >>> paired_differences(pd.DataFrame(fits)).iloc[0].tolist()
    ['d', 'b', 'a', 'ari', np.int64(2), np.float64(2.0), np.float64(1.0)]
    """
    metrics = metrics or ("ari",)
    for name in ("design", "method", "rep", *metrics):
        if name not in results:
            raise InputError(f"The results have no column {name!r}.")
    if results.duplicated(["design", "method", "rep"]).any():
        raise InputError("The results hold a fit twice. Pass those of one study.")
    rows = []
    for design, fits in results.groupby("design", sort=False):
        for metric in metrics:
            table = fits.pivot(index="rep", columns="method", values=metric)
            scores = {name: table[name].to_numpy(float) for name in fits["method"].unique()}
            for versus, method in combinations(scores, 2):
                both = np.isfinite(scores[method]) & np.isfinite(scores[versus])
                if n := int(both.sum()):
                    leads = scores[method][both] - scores[versus][both]
                    se = leads.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
                    rows.append((design, method, versus, metric, n, leads.mean(), se))
    return pd.DataFrame(rows, columns=_COLUMNS)


def leads_over_first(differences: pd.DataFrame) -> pd.DataFrame:
    """Of one metric's differences, those from each design's first method."""
    first = differences.groupby("design", sort=False)["versus"].transform("first")
    return differences[differences["versus"] == first]
