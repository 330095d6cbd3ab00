"""Which columns repeat another, and which are unrelated to all the rest.

`repeated_columns` finds any function of another column. SparseMCC keeps `linear_copies`, since the
former cost it 0.026 in mean ARI on the 40 labelled tables.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from mixscale.data.blocks import Block
from mixscale.engine.seeds import stream

FEW_LEVELS = 12  # a column with no more always has enough rows for them
_LEVEL_SLIPS = 0.1  # a copy with 3% of its cells changed still counts as a repeat
_RANK_SLIPS = 0.002  # so does a number whose ranks correlate at 0.999 with another's
COPY_DEPENDENCE = 0.98  # the R^2 from which columns are linear copies: 1, less room for rounding
_FALSE_DISCOVERIES = 0.1  # the share of the related columns that may be so by chance
_ENOUGH_ROWS = 100  # with fewer the tests miss real relations, so that share rises, to a half
_MOST_DUMMIES = 12  # of one column's levels, the commonest, in the test of relation
_MOST_PARTNERS = 2_000  # features with which each is compared; beyond, an even selection of them


def mid_ranks(rows: Block) -> np.ndarray:
    """Each value's mid-rank in its column: (the number below + half the number equal) / n.

    Returns a float32 array of shape (n_rows, n_columns), numeric columns first; -1 where missing.
    """
    cells = np.vstack([rows.numeric.T, np.where(rows.codes < 0, np.nan, rows.codes).T])
    ranks = np.full(cells.shape, -1.0, np.float32)
    for column, own in zip(cells, ranks, strict=True):
        present = ~np.isnan(column)
        _, places, counts = np.unique(column[present], return_inverse=True, return_counts=True)
        own[present] = ((counts.cumsum() - counts / 2) / max(len(places), 1))[places]
    return ranks.T


def repeated_columns(ranks: np.ndarray, is_numeric: np.ndarray) -> dict[int, int]:
    """Each column that is a function of another that stays, with that other.

    In rows sorted by one column, a function of it seldom changes from a row to the next. Unlike a
    table of counts, this is not fooled by a column of many values. The changes are compared with
    those in a random order, as in Chatterjee's (2021) coefficient: for a continuous column the
    mean squared step in rank, which is then 1/6; for any other the share of steps that change
    its value, which is then the Gini impurity 1 - sum(p^2).

    Parameters
    ----------
    ranks : array of shape (n_rows, n_columns)
        From `mid_ranks`.
    is_numeric : bool array of shape (n_columns,)
    """
    n_columns = ranks.shape[1]
    ranks = np.ascontiguousarray(ranks)
    n_present = (ranks >= 0).sum(axis=0)
    counts = [np.unique(column[column >= 0], return_counts=True)[1] for column in ranks.T]
    n_values = np.array([len(own) for own in counts])
    impurity = np.array([1 - np.square(own / max(own.sum(), 1)).sum() for own in counts])
    is_continuous = is_numeric & (n_values > FEW_LEVELS) & (impurity > 0.9)
    allowed = np.where(is_continuous, _RANK_SLIPS / 6, _LEVEL_SLIPS * impurity)

    repeats: dict[int, int] = {}
    stays = np.zeros(n_columns, bool)
    for source in np.argsort(-n_values, kind="stable"):  # a function has no more values
        if source in repeats:
            continue
        stays[source] = True
        ordered = ranks[np.argsort(ranks[:, source], kind="stable")]
        ordered = ordered[ordered[:, source] >= 0]
        both_present = (ordered[1:] >= 0) & (ordered[:-1] >= 0)
        steps = np.square(np.diff(ordered, axis=0)) * both_present
        slips = np.where(is_continuous, steps.sum(axis=0), np.count_nonzero(steps, axis=0))
        is_function = slips < allowed * both_present.sum(axis=0)
        # A column that has values where the source lacks them says something more.
        is_covered = (ordered >= 0).sum(axis=0) >= (1 - _LEVEL_SLIPS) * n_present
        found = np.flatnonzero(is_function & is_covered & ~stays)
        repeats = dict.fromkeys(found.tolist(), int(source)) | repeats
    return repeats


def linear_copies(columns: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """Which columns span the same space as an earlier one, as a mask.

    Each column is an array of shape (n_rows, its coordinates), such as its dummies. Each explains
    the same random vector by least squares, and copies give the same fitted values.
    """
    probe = stream(0, "copies").normal(size=n_rows)
    fitted = np.array([values @ np.linalg.lstsq(values, probe, 1e-6)[0] for values in columns])
    fitted /= np.maximum(np.linalg.norm(fitted, axis=1, keepdims=True), 1e-300)
    is_alike = np.square(fitted @ fitted.T) >= COPY_DEPENDENCE
    return np.tril(is_alike, -1).any(axis=1)


def related_columns(ranks: np.ndarray, is_numeric: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which columns depend on any other, as a mask, by the rule of Benjamini and Hochberg (1995).

    The arguments are those of `dependence_p_values`.
    """
    p_values = dependence_p_values(ranks, is_numeric, weights)
    n_columns, n_rows = len(p_values), float(weights.sum())
    rate = np.clip(_FALSE_DISCOVERIES * _ENOUGH_ROWS / n_rows, _FALSE_DISCOVERIES, 0.5)
    ordered = np.sort(p_values)
    passed = ordered <= rate * np.arange(1, n_columns + 1) / n_columns
    return p_values <= ordered[passed].max(initial=-1)


def dependence_p_values(
    ranks: np.ndarray, is_numeric: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each column, the p-value of its being independent of all the others: (n_columns,).

    Clusters make the columns that show them depend on each other. Each column is a few features,
    and under independence (n - 1) r^2 is chi-squared on one degree of freedom for any two. A column
    may have one strong partner or many faint ones, so it has two p-values: that of its largest r^2,
    by Bonferroni's bound, and that of their sum, by Satterthwaite's (1946) scaled chi-square.
    The result is twice the lesser, and so may exceed 1.

    Parameters
    ----------
    ranks : array of shape (n_rows, n_columns)
        From `mid_ranks`.
    is_numeric : bool array of shape (n_columns,)
    weights : array of shape (n_rows,)
        They sum to the effective number of rows, n.
    """
    n_columns, n_rows = ranks.shape[1], float(weights.sum())
    parts = [_features(column, kind) for column, kind in zip(ranks.T, is_numeric, strict=True)]
    owners = np.repeat(np.arange(n_columns), [len(part) for part in parts])
    features = np.vstack(parts) * weights.astype(np.float32) ** 0.5  # (n_features, n_rows)
    features /= np.linalg.norm(features, axis=1, keepdims=True) + 1e-12
    step = len(features) // _MOST_PARTNERS + 1
    squares = np.square(features @ features[::step].T)  # r^2: (n_features, n_partners)

    # Partners that are correlated make the sum vary more, as if there were fewer of them.
    by_chance = squares.shape[1] / n_rows
    overlap = max(float(squares[::step].sum(axis=1).mean() - by_chance), 1.0)

    is_other_column = owners[:, None] != owners[::step]
    squares *= is_other_column * np.float32(n_rows - 1)
    n_tests = np.bincount(owners, is_other_column.sum(axis=1), n_columns).clip(1)
    largest = np.zeros(n_columns)
    np.maximum.at(largest, owners, squares.max(axis=1, initial=0))
    total = np.bincount(owners, squares.sum(axis=1), n_columns)
    p_of_largest = 2 * ndtr(-np.sqrt(largest)) * n_tests
    p_of_total = chdtrc(n_tests / overlap, total / overlap)
    return 2 * np.minimum(p_of_largest, p_of_total)


def _features(ranks: np.ndarray, is_numeric: bool) -> np.ndarray:
    """Normal scores and their squares, or dummies: (n_features, n_rows), centred, 0 if missing."""
    present = ranks >= 0
    if is_numeric:
        scores = ndtri(ranks[present])
        values = np.stack([scores, scores**2])
    else:
        levels, counts = np.unique(ranks[present], return_counts=True)
        common = levels[np.argsort(-counts, kind="stable")[:_MOST_DUMMIES]]
        if len(levels) == 2:  # the second dummy would repeat the first
            common = common[:1]
        values = common[:, None] == ranks[present]
    features = np.zeros((max(len(values), 1), len(ranks)), np.float32)
    if values.size:
        features[:, present] = values - values.mean(axis=1, keepdims=True, dtype=np.float64)
    return features
