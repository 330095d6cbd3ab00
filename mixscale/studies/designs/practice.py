"""Tables shaped like those that users bring: customers, purchases, and many weak columns."""

import numpy as np
import pandas as pd

from mixscale.studies.designs.parts import classes, draw_levels, table
from mixscale.studies.designs.sample import Sample, generator

# Invented segments: students, families, professionals, pensioners.
_SHARES = (30, 38, 12, 20)
_AGES = np.array([(23, 3), (41, 5), (36, 6), (69, 6)])  # mean and deviation
_MEDIAN_SPEND = np.array([18, 75, 240, 30])
_DATA_GB = np.array([28, 14, 45, 2.5])
_CALLS = np.array([4, 14, 32, 18])
_PLANS = {"prepaid": (70, 5, 2, 35), "family": (10, 80, 8, 5), "premium": (5, 10, 85, 5)}
_PLANS["landline"] = (1, 5, 2, 55)
_CHANNELS = {"app": (80, 35, 45, 5), "web": (15, 50, 50, 15), "shop": (5, 15, 5, 80)}
_MOODS = ["Very dissatisfied", "Dissatisfied", "Neutral", "Satisfied", "Very satisfied"]
_MEAN_MOOD = np.array([2.0, 1.4, 2.6, 3.2])


@generator
def customers(rng: np.random.Generator, n_rows: int = 5000, messy: bool = False) -> Sample:
    """Four uneven segments of an invented phone company's customers.

    Spending and data use are skewed, `satisfaction` is a scale of words, `customer_id` is an
    identifier, and `region` says nothing of the segments.

    Parameters
    ----------
    messy : bool, default False
        Code 3% of the ages as -999, leave 5% of the ratings blank, and mistype one row's spending.

    Examples
    --------
    >>> frame, truth = customers(np.random.default_rng(0), n_rows=1000, messy=True)
    >>> np.bincount(truth).tolist(), int(frame["age"].min())
    ([300, 380, 120, 200], -999)
    """
    truth = classes(rng, n_rows, _SHARES)

    def choose(odds: dict[str, tuple[int, int, int, int]]) -> pd.Categorical:
        shares = np.array(list(odds.values()), dtype=float).T
        drawn = draw_levels(rng, truth, shares / shares.sum(axis=1, keepdims=True))
        return drawn.rename_categories(list(odds))

    moods = np.rint(rng.normal(_MEAN_MOOD[truth], 0.9)).clip(0, 4).astype(int)
    frame = pd.DataFrame(
        {
            "customer_id": [f"C{number:09d}" for number in rng.choice(10**9, n_rows, False)],
            "age": rng.normal(*_AGES[truth].T).round(),
            "monthly_spend": rng.lognormal(np.log(_MEDIAN_SPEND[truth]), 0.35).round(2),
            "data_gb": rng.lognormal(np.log(_DATA_GB[truth]), 0.4).round(1),
            "calls": rng.poisson(_CALLS[truth]),
            "plan": choose(_PLANS),
            "channel": choose(_CHANNELS),
            "satisfaction": np.array(_MOODS, dtype=object)[moods],
            "region": choose(dict.fromkeys(("north", "south", "east", "west"), (1, 1, 1, 1))),
        }
    )
    if messy:
        frame.loc[rng.random(n_rows) < 0.03, "age"] = -999
        frame.loc[rng.random(n_rows) < 0.05, "satisfaction"] = None
        frame.loc[rng.integers(n_rows), "monthly_spend"] = 7_500_000
    return Sample(frame, truth)


@generator
def purchases(rng: np.random.Generator, n_rows: int = 30_000) -> Sample:
    """An invented shop's receipts from January 2024 to June 2025, about 15 for each customer.

    A row's class is its customer's: a regular, a bulk buyer, a bargain hunter or an occasional
    visitor. A quarter of the regulars buy as bargain hunters from September 2024. `age` and
    `region` belong to the customer, and an unknown age is coded -999.

    Examples
    --------
    >>> frame, truth = purchases(np.random.default_rng(0), n_rows=3000)
    >>> list(frame)
    ['customer_id', 'date', 'amount', 'discount', 'channel', 'age', 'region']
    """
    n_customers = max(n_rows // 15, 4)
    kinds = rng.choice(4, n_customers, p=[0.36, 0.14, 0.22, 0.28])
    rates = np.array([30.0, 12, 14, 6])[kinds]
    buyers = rng.choice(n_customers, n_rows, p=rates / rates.sum())
    dates = np.datetime64("2024-01-01") + np.sort(rng.integers(547, size=n_rows))
    turns = (kinds == 0) & (rng.random(n_customers) < 0.25)
    truth = np.where(turns[buyers] & (dates >= np.datetime64("2024-09-01")), 2, kinds[buyers])
    ages = rng.normal(np.array([52, 44, 31, 42])[kinds], 10).clip(18).round().astype(int)
    ages[rng.random(n_customers) < 0.03] = -999
    is_online = rng.random(n_rows) < np.array([0.1, 0.6, 0.9, 0.3])[truth]
    is_reduced = rng.random(n_rows) < np.array([0.15, 0.2, 0.85, 0.15])[truth]
    columns = {
        "customer_id": np.array([f"C{number:05d}" for number in range(n_customers)])[buyers],
        "date": dates.astype(str),
        "amount": rng.lognormal(np.log([35, 240, 22, 70])[truth], 0.4).round(2),
        "discount": np.where(is_reduced, "coupon", "full price"),
        "channel": np.where(is_online, "web", "shop"),
        "age": ages[buyers],
        "region": rng.choice(["north", "south", "east", "west"], n_customers)[buyers],
    }
    return Sample(pd.DataFrame(columns), truth)


@generator
def wide(
    rng: np.random.Generator,
    n_rows: int = 10_000,
    n_clusters: int = 20,
    n_numeric: int = 30,
    n_categorical: int = 20,
    structure_seed: int | None = None,
) -> Sample:
    """Many uneven clusters, of which every column is only a weak sign.

    Shares are Dirichlet(3). Numbers have unit variance about means of deviation 0.6, and the
    probabilities of each category's twelve levels are uniform on the simplex.

    Parameters
    ----------
    n_clusters : int, default 20
        The number of clusters.
    n_numeric : int, default 30
        The number of numeric columns.
    n_categorical : int, default 20
        The number of categorical columns.

    Examples
    --------
    >>> frame, truth = wide(np.random.default_rng(0), n_rows=1000, n_clusters=5)
    >>> frame.shape, len(set(truth))
    ((1000, 50), 5)
    """
    structure = rng if structure_seed is None else np.random.default_rng(structure_seed)
    shares = structure.dirichlet([3] * n_clusters)
    means = structure.normal(0, 0.6, (n_numeric, n_clusters))
    probabilities = structure.dirichlet([1] * 12, (n_categorical, n_clusters))
    truth = classes(rng, n_rows, shares.tolist())
    numbers = [rng.normal(column[truth]) for column in means]
    return Sample(table(numbers, [draw_levels(rng, truth, p) for p in probabilities]), truth)
