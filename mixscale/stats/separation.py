"""Whether clusters are separate groups, or slices that a table without clusters would give too.

Such a table has one mode in its numbers, however skewed or correlated, and categorical columns that
are unrelated to the rest. It can be sliced in the same way every time, so stability proves nothing.
Two clusters count as separate if their rows show either thing that it lacks: a valley between them
in the numbers, or different columns that agree on which of the two a row belongs to.

Each half of the rows is scored by directions estimated from the other, so that many columns cannot
make a valley by overfitting.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from mixscale.data.blocks import Block, Layout
from mixscale.stats.modes import valley_between
from mixscale.stats.sampling import effective_weights
from mixscale.stats.sums import ClusterSums, cluster_sums
from mixscale.stats.ties import jitter_ties

_STANDARD_ERRORS = 3.0  # a convention: how far either sign must stand out from chance
_LEAST_CORRELATION = 0.3  # between columns that agree; Cohen's conventional medium effect
_TAIL = 0.02  # a convention: the share at each end of a cluster that does not set the range
_MOSTLY = 0.9  # a convention: the share of rows that counts as nearly all
_ORDINARY = 0.75  # a convention: rows are ordinary up to the upper quartile of the members' costs
_N_NEIGHBORS = 2  # a cluster is tested against so many; a middle slice has one on each side
_MAX_COLUMNS = 100  # beyond, the discriminant ignores correlations, since solving is cubic
_NEIGHBOR_ROWS = 500  # among which nearest neighbours are found; puts a share within about 0.02


class Separation:
    """The tests of any partition of these rows."""

    def __init__(self, rows: Block, layout: Layout, rng: np.random.Generator) -> None:
        self._rows, self._layout, self._rng = rows, layout, rng
        self._numeric = jitter_ties(rows.numeric, rng).astype(np.float64)
        self._weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
        self._order = rng.permutation(np.flatnonzero(self._weights))

    def holds(self, labels: np.ndarray) -> bool:
        """Whether every cluster is separate from its nearest ones."""
        return next(self.failures(labels), None) is None

    def failures(
        self, labels: np.ndarray, among: Callable[[tuple[int, int]], bool] | None = None
    ) -> Iterator[tuple[int, int]]:
        """Neighbouring clusters that are not separate. `among` picks the pairs to test."""
        clusters = cluster_sums(self._rows, labels, labels.max() + 1, self._layout.offsets)
        pairs, shuffled = _neighbors(clusters, self._layout), labels[self._order]
        members = [self._order[shuffled == cluster] for cluster in range(len(clusters.sizes))]
        for pair in filter(among, pairs):
            one, other = (members[cluster] for cluster in pair)
            around = {c for near in pairs if set(near) & set(pair) for c in near} - set(pair)
            others = np.concatenate([one[:0], *(members[cluster] for cluster in sorted(around))])
            if min(len(one), len(other)) < 2 or not self._are_separate(one, other, others):
                yield pair

    def _are_separate(self, one: np.ndarray, other: np.ndarray, around: np.ndarray) -> bool:
        members = np.concatenate([one, other])
        second = np.arange(len(members)) >= len(one)
        fold = np.arange(len(members)) % 2 == 1
        if self._layout.n_numeric:
            numeric = _filled(self._numeric[members], second, self._rng)
            position, direction = _positions(numeric, second, fold)
            low, middle, high = np.transpose(
                [np.quantile(position[side], [_TAIL, 0.5, 1 - _TAIL]) for side in (~second, second)]
            )
            span, weights = (low.min(), high.max()), effective_weights(self._weights[members])
            if valley_between(position, weights, span, middle) >= _STANDARD_ERRORS:
                return True
            # Along a line through interlocking shapes, the valleys can lie anywhere.
            elsewhere = valley_between(position, weights, span, np.array(span)) >= _STANDARD_ERRORS
            if elsewhere and _interlock(numeric, position > middle.mean(), second):
                return True
        # Even unrelated columns agree, if the rows on which they differ went to a third cluster.
        rows = np.concatenate([members, self._alike(members, around)])
        weights = effective_weights(self._weights[rows])
        scores = _level_scores(self._rows.codes[rows], self._layout, second, fold, weights)
        if self._layout.n_numeric:
            steepness = position[second].mean() - position[~second].mean()
            further = np.nan_to_num(self._numeric[rows[len(members) :]] - numeric.mean(axis=0))
            position = np.concatenate([position, further @ direction])
            scores = np.column_stack([scores, steepness * position.clip(*span)])
        return _columns_agree(scores, weights)

    def _alike(self, members: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Those of `others` that would be ordinary rows of `members`, were columns independent."""
        if not len(others):
            return others
        layout, n_members = self._layout, len(members)
        rows = np.concatenate([members, others])
        numeric, codes = self._numeric[rows].astype(np.float32), self._rows.codes[rows]
        own = Block(numeric[:n_members], codes[:n_members])
        whole = cluster_sums(own, np.zeros(n_members, np.int32), 1, layout.offsets)
        variances = whole.deviations / np.maximum(whole.present, 1) + 1e-6
        squares = np.square(numeric - whole.means) / variances
        costs = np.nan_to_num(squares, nan=1).sum(axis=1) / 2  # minus a log density
        counts = whole.level_counts[0] + 0.5
        shares = counts / layout.column_totals(counts)[layout.level_owners]
        entropies = layout.column_totals(-shares * np.log(shares))  # what a missing level costs
        level_costs = -np.log(shares)[codes + layout.offsets[:-1]]
        costs += np.where(codes < 0, entropies, level_costs).sum(axis=1)
        return others[costs[n_members:] <= np.quantile(costs[:n_members], _ORDINARY)]


def _neighbors(clusters: ClusterSums, layout: Layout) -> list[tuple[int, int]]:
    """Each cluster with its nearest ones, closest pairs first.

    The categorical column that differs most is left out, since it may be all that parts them.
    """
    filled = np.flatnonzero(clusters.sizes)
    means = np.nan_to_num(clusters.means)[filled]
    shares = clusters.level_counts[filled] / clusters.sizes[filled, None]
    squares, largest = cdist(means, means, "sqeuclidean"), np.zeros((len(filled), len(filled)))
    for first, stop in pairwise(layout.offsets):
        column = cdist(shares[:, first:stop], shares[:, first:stop], "sqeuclidean")
        squares += np.minimum(column, largest)
        largest = np.maximum(column, largest)
    np.fill_diagonal(squares, np.inf)
    nearest = np.argsort(squares, axis=1, kind="stable")[:, : min(_N_NEIGHBORS, len(filled) - 1)]
    distances = {
        (int(filled[min(at, near)]), int(filled[max(at, near)])): squares[at, near]
        for at, row in enumerate(nearest)
        for near in row
    }
    return sorted(distances, key=distances.__getitem__)


def _filled(numeric: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Missing values are drawn from the cluster's own values. Their mean would add a mode."""
    missing = np.isnan(numeric)
    for column in np.flatnonzero(missing.any(axis=0)):
        for side in (~second, second):
            values, lacking = numeric[side & ~missing[:, column], column], side & missing[:, column]
            if not len(values):  # the column cannot tell these clusters apart
                numeric[:, column] = 0
                break
            numeric[lacking, column] = rng.choice(values, np.count_nonzero(lacking))
    return numeric


def _positions(
    numeric: np.ndarray, second: np.ndarray, fold: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows on Fisher's (1936) discriminant, in within-cluster deviations; and its direction.

    With the shift d between the means and the pooled covariance S of n rows and p columns, the
    direction is (S + diag(S) p / n)^-1 d. Each fold is placed by the other's direction.

    Parameters
    ----------
    numeric : array of shape (n_rows, n_numeric)
    second, fold : bool arrays of shape (n_rows,)
        Which of the two clusters, and which of the two folds, each row is in.
    """
    position, centered = np.empty(len(numeric)), numeric - numeric.mean(axis=0)
    for held in (fold, ~fold):
        groups = [numeric[~held & side] for side in (~second, second)]
        shift = groups[1].mean(axis=0) - groups[0].mean(axis=0)
        residuals = np.vstack([group - group.mean(axis=0) for group in groups])
        n_rows, n_columns = residuals.shape
        variances = np.square(residuals).mean(axis=0) + 1e-9
        if n_columns > _MAX_COLUMNS:
            direction = shift / variances
        else:  # the fewer the rows for each column, the nearer the covariance is to its diagonal
            ridge = np.diag(variances * n_columns / n_rows)
            direction = np.linalg.solve(residuals.T @ residuals / n_rows + ridge, shift)
        direction /= np.sqrt(max(shift @ direction, 1e-30))
        position[held] = centered[held] @ direction
    return position, direction


def _interlock(numeric: np.ndarray, by_line: np.ndarray, second: np.ndarray) -> bool:
    """Whether the numbers tell the clusters apart, though no straight line does.

    They do if nearly every row of each cluster has its nearest neighbour in that cluster.
    `by_line` and `second` give each row's side of the discriminant, and its cluster.
    """
    if np.mean(by_line == second) >= _MOSTLY:
        return False
    few = slice(None, None, math.ceil(len(numeric) / _NEIGHBOR_ROWS))
    distances = cdist(numeric[few], numeric[few], "sqeuclidean")
    np.fill_diagonal(distances, np.inf)
    sides = second[few]
    agree = sides[distances.argmin(axis=1)] == sides
    return all(side.any() and agree[side].mean() >= _MOSTLY for side in (sides, ~sides))


def _level_scores(
    codes: np.ndarray, layout: Layout, second: np.ndarray, fold: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each row and categorical column, the log odds that its level gives the second cluster.

    `second` and `fold` cover the leading rows. Any further ones are only scored.
    """
    places, scores = codes + layout.offsets[:-1], np.zeros(codes.shape)
    rows = Block(np.empty((len(fold), 0), np.float32), codes[: len(fold)])
    groups = (second + 2 * fold).astype(np.int32)
    counts = cluster_sums(rows, groups, 4, layout.offsets).level_counts.reshape(2, 2, -1)
    # Each cluster gets one pseudo-row, shared out as the two clusters' rows are.
    pooled = counts.sum(axis=1, keepdims=True) + 0.5
    smoothed = counts + pooled / layout.column_totals(pooled)[..., layout.level_owners]
    logs = np.log(smoothed / layout.column_totals(smoothed)[..., layout.level_owners])
    fold = np.resize(fold, len(codes))
    for held, odds in zip((fold, ~fold), logs[:, 1] - logs[:, 0], strict=True):
        scores[held] = odds[places[held]]
    # A missing level says nothing, so it takes the column's mean.
    known = (codes >= 0) * weights[:, None]
    means = (scores * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1e-30)
    return np.where(codes >= 0, scores, means)


def _columns_agree(scores: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the scores of two sets of columns, about equally telling, are correlated.

    `scores` has the shape (n_rows, n_columns). Columns are dealt, by variance, into the two sets.
    If they were independent, the correlation of the sets' sums would have the variance 1 / n.
    """
    n_rows = weights.sum()
    scores = (scores - weights @ scores / n_rows) * np.sqrt(weights)[:, None]
    variances = np.square(scores).sum(axis=0)
    sums, totals = np.zeros((2, len(scores))), np.zeros(2)
    for column in np.argsort(-variances, kind="stable"):
        lighter = totals.argmin()
        sums[lighter] += scores[:, column]
        totals[lighter] += variances[column]
    correlation = sums[0] @ sums[1] / max(np.sqrt(np.square(sums).sum(axis=1).prod()), 1e-9)
    return bool(correlation >= max(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(n_rows)))
