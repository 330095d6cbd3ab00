"""Which columns repeat another, and which are unrelated to all the rest."""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from mixscale.data.blocks import Block

FEW_LEVELS = 12  # a column with no more always has enough rows for them
_LEVEL_SLIPS = 0.1  # a copy with 3% of its cells changed still counts as a repeat
_RANK_SLIPS = 0.002  # so does a number whose ranks correlate at 0.999 with another's
_FALSE_DISCOVERIES = 0.1  # the share of the related columns that may be so by chance
_ENOUGH_ROWS = 100  # with fewer the tests miss real relations, so that share rises, to a half
_MOST_DUMMIES = 12  # of one column's levels, the commonest, in the test of relation; a cost cap
_MOST_PARTNERS = 2_000  # features with which each is compared; a cost cap


def mid_ranks(rows: Block) -> np.ndarray:
    """Each cell's mid-rank in its column, from 0 to 1; -1 where it is missing."""
    cells = np.vstack([rows.numeric.T, np.where(rows.codes < 0, np.nan, rows.codes).T])
    ranks = np.full(cells.shape, -1.0, np.float32)
    for column, own in zip(cells, ranks, strict=True):
        present = ~np.isnan(column)
        _, places, counts = np.unique(column[present], return_inverse=True, return_counts=True)
        own[present] = ((counts.cumsum() - counts / 2) / max(len(places), 1))[places]
    return ranks.T


def repeated_columns(ranks: np.ndarray, is_numeric: np.ndarray) -> dict[int, int]:
    """Each column that is a function of another that stays, with that other.

    In rows sorted by one column, a function of it seldom changes from a row to the next.
    Unlike a table of counts, this is not fooled by a column of many values.
    """
    n_columns = ranks.shape[1]
    ranks = np.ascontiguousarray(ranks)
    counts = [np.unique(column[column >= 0], return_counts=True)[1] for column in ranks.T]
    n_values = np.array([len(own) for own in counts])
    unequal = np.array([1 - np.square(own / max(own.sum(), 1)).sum() for own in counts])
    smooth = is_numeric & (n_values > FEW_LEVELS) & (unequal > 0.9)
    allowed = np.where(smooth, _RANK_SLIPS / 6, _LEVEL_SLIPS * unequal)
    repeats: dict[int, int] = {}
    stays = np.zeros(n_columns, bool)
    for source in np.argsort(-n_values, kind="stable"):
        if source in repeats:
            continue
        stays[source] = True
        ordered = ranks[np.argsort(ranks[:, source], kind="stable")]
        ordered = ordered[ordered[:, source] >= 0]
        present = (ordered[1:] >= 0) & (ordered[:-1] >= 0)
        steps = np.square(np.diff(ordered, axis=0)) * present
        slips = np.where(smooth, steps.sum(axis=0), np.count_nonzero(steps, axis=0))
        covered = (ordered >= 0).sum(axis=0) >= (1 - _LEVEL_SLIPS) * (ranks >= 0).sum(axis=0)
        found = (slips < allowed * present.sum(axis=0)) & covered & ~stays
        repeats = dict.fromkeys(np.flatnonzero(found).tolist(), int(source)) | repeats
    return repeats


def related_columns(ranks: np.ndarray, is_numeric: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which of these columns depend on any other, by the Benjamini-Hochberg rule.

    Clusters make the columns that show them depend on each other. A column may have one strong
    partner or many faint ones, so both its largest correlation and their sum of squares are tested.
    """
    n_columns, size = ranks.shape[1], float(weights.sum())
    parts = [_features(column, kind) for column, kind in zip(ranks.T, is_numeric, strict=True)]
    owners = np.repeat(np.arange(n_columns), [len(part) for part in parts])
    features = np.vstack(parts) * weights.astype(np.float32) ** 0.5
    features /= np.linalg.norm(features, axis=1, keepdims=True) + 1e-12
    step = len(features) // _MOST_PARTNERS + 1
    squares = np.square(features @ features[::step].T)
    others = owners[:, None] != owners[::step]
    # Partners that are correlated make the sum vary more, as if there were fewer of them.
    overlap = max(float(squares[::step].sum(axis=1).mean() - squares.shape[1] / size), 1.0)
    squares *= others * np.float32(size - 1)
    n_tests = np.bincount(owners, others.sum(axis=1), n_columns).clip(1)
    largest = np.zeros(n_columns)
    np.maximum.at(largest, owners, squares.max(axis=1, initial=0))
    total = np.bincount(owners, squares.sum(axis=1), n_columns)
    one, many = 2 * ndtr(-np.sqrt(largest)) * n_tests, chdtrc(n_tests / overlap, total / overlap)
    p_values = 2 * np.minimum(one, many)
    ordered = np.sort(p_values)
    rate = np.clip(_FALSE_DISCOVERIES * _ENOUGH_ROWS / size, _FALSE_DISCOVERIES, 0.5)
    passed = ordered <= rate * np.arange(1, n_columns + 1) / n_columns
    return p_values <= ordered[passed].max(initial=-1)


def _features(ranks: np.ndarray, is_numeric: bool) -> np.ndarray:
    """Centred rows that stand for a column: normal scores and their squares, or dummies."""
    present = ranks >= 0
    if is_numeric:
        scores = ndtri(ranks[present])
        values = np.stack([scores, scores**2])
    else:
        levels, counts = np.unique(ranks[present], return_counts=True)
        common = levels[np.argsort(-counts, kind="stable")[:_MOST_DUMMIES]]
        values = common[: 1 if len(levels) == 2 else None, None] == ranks[present]
    features = np.zeros((max(len(values), 1), len(ranks)), np.float32)
    if values.size:
        features[:, present] = values - values.mean(axis=1, keepdims=True, dtype=np.float64)
    return features
