"""Whether described columns differ between the clusters by more than chance."""

import numpy as np
import pandas as pd
from scipy import stats

from mixscale.engine.seeds import stream
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import description_of
from mixscale.report.explain import separations
from mixscale.report.overview import Overview

__all__ = ["described_differences"]

SIGNIFICANT = 0.05
"""The usual level, here for all described columns together."""

_LEAST_EXPECTED = 5  # Cochran's condition for the chi-squared distribution
_DRAWS, _DRAWN_CELLS = 9_999, 2_000_000  # caps on the cost of a Monte Carlo test


def described_differences(model: Clusterer) -> pd.DataFrame:
    """Test each described column for a difference between the clusters.

    A number gets the F test of a one-way analysis of variance, on a log scale if it is skewed. A
    category gets Pearson's chi-squared test, by Monte Carlo where counts are small. Clustered
    columns get no test: the clusters were made to differ in them.

    Parameters
    ----------
    model : estimator
        Fitted with `describe` or `on`.

    Returns
    -------
    DataFrame
        A row for each described column, strongest first: its `separation` as in `rank_columns`,
        its `p_value`, and `p_adjusted`, which is corrected for their number by Holm's method.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import KPrototypes
    >>> frame = pd.DataFrame({"spend": [1.5, 2.5, 8.5, 9.5] * 20, "left": list("yynn") * 20})
    >>> model = KPrototypes(2, describe=["left"], random_state=0).fit(frame)
    >>> bool(described_differences(model).loc["left", "p_adjusted"] < 0.001)
    True
    """
    view, description = Overview.of(model), description_of(model)
    # Unequal weights leave less evidence than the number of rows suggests (Kish, 1965).
    worth = description.effective_rows / view.schema.n_rows if description else 1.0
    p_values = {}
    for column, place in zip(view.schema.numeric, view.schema.first_places, strict=True):
        if column.name in view.described:
            places = range(place, place + (1 if column.period is None else 2))
            least = min(_f_test(view, at, worth) for at in places)
            p_values[column.name] = min(least * len(places), 1.0)
    for at, column in enumerate(view.schema.categorical):
        if column.name in view.described:
            random = stream(model.seed_, "differences")
            p_values[column.name] = _chi_squared_test(view.level_counts(at) * worth, random)
    scores, found = separations(view), np.array([*p_values.values()])
    table = {"separation": [scores[name] for name in p_values], "p_value": found}
    frame = pd.DataFrame(table | {"p_adjusted": holm(found)}, pd.Index(p_values, name="column"))
    return frame.sort_values("separation", ascending=False, kind="stable")


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm (1979): the i-th least of m is multiplied by m - i + 1, and the order is kept."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _f_test(view: Overview, place: int, worth: float) -> float:
    """F = (between / (k - 1)) / (within / (n - k)), over the k clusters that have values."""
    sums = view.sums
    n, n_groups = sums.present[:, place].sum() * worth, np.count_nonzero(sums.present[:, place])
    within = sums.deviations[:, place].sum()
    between = sums.pooled().deviations[0, place] - within
    if n_groups < 2 or n <= n_groups or between <= 0:
        return 1.0
    f = between / (n_groups - 1) / max(within / (n - n_groups), 1e-12 * between)
    return float(stats.f.sf(f, n_groups - 1, n - n_groups))


def _chi_squared_test(counts: np.ndarray, random: np.random.Generator) -> float:
    """Pearson's statistic, against its distribution among tables with the same margins."""
    counts = np.rint(counts).astype(np.int64)
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return 1.0
    margins = counts.sum(axis=1), counts.sum(axis=0)
    expected = np.outer(*margins) / counts.sum()
    statistic = ((counts - expected) ** 2 / expected).sum()
    if expected.min() >= _LEAST_EXPECTED:
        return float(stats.chi2.sf(statistic, np.prod(np.subtract(counts.shape, 1))))
    n_draws = int(np.clip(_DRAWN_CELLS // counts.size, 99, _DRAWS))
    tables = stats.random_table(*margins, seed=random)
    drawn = np.concatenate(
        [
            ((tables.rvs(len(batch), method="patefield") - expected) ** 2 / expected).sum((1, 2))
            for batch in np.array_split(range(n_draws), 1 + n_draws * counts.size // _DRAWN_CELLS)
            if len(batch)
        ]
    )
    if n_as_large := np.count_nonzero(drawn >= statistic - 1e-9):
        return (n_as_large + 1) / (n_draws + 1)
    # Beyond every draw, the tail is that of a gamma distribution with the draws' first two moments.
    scale = max(drawn.var(), 1e-9) / max(drawn.mean(), 1e-9)
    return min(float(stats.gamma.sf(statistic, drawn.mean() / scale, scale=scale)), 1 / n_draws)
