"""Whether the rows thin out between two groups.

One cloud of rows, whatever its shape, has one peak along any line through it; at worst it is flat.
So two groups are distinct if, along the line that best tells them apart, a window between them
holds fewer rows than a flat density could explain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mixscale.methods.auto.constants import BINS, EM_STEPS, MAX_CORRELATED, SIGNIFICANT
from mixscale.methods.auto.sample import Sample
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.modes import Valley, thinnest
from mixscale.stats.relevance import FEW_LEVELS

_LEAST_STEP = 0.1  # between levels' scores, from -1 to 1; else a near-constant column rules
_MAX_LEVERAGE = 0.9  # keeps finite the place of a row that alone spans a direction


class _Pair(NamedTuple):
    """For each of two groups: its numbers and level scores, each row's own part in the scores,
    and its rows' weights."""

    features: list[np.ndarray]
    own_parts: list[np.ndarray]
    weights: list[np.ndarray]


class ProjectionTest:
    """A sample with its gaps filled and its ties jittered, so that neither looks like a valley.

    Attributes
    ----------
    components : array of shape (n_rows,)
        Each row's likeliest, or the one that its missing numbers were drawn from.
    artefacts : list of str
        The columns whose repeated or missing values alone made a significant valley.
    """

    def __init__(
        self,
        sample: Sample,
        model: PgmmModel,
        responsibilities: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        numeric, codes = sample.rows.numeric, sample.rows.codes
        jitter = sample.rounding_errors * rng.standard_normal(numeric.shape, np.float32)
        self.components = responsibilities.argmax(axis=1)
        lacking = np.flatnonzero(np.isnan(numeric).any(axis=1))
        below = responsibilities[lacking].cumsum(axis=1)[:, :-1] < rng.random((len(lacking), 1))
        self.components[lacking] = below.sum(axis=1)
        self.numbers = _imputed(numeric, model, self.components, rng) + jitter
        self.sample, self.weights = sample, sample.weights
        # Each column has a row of cells: one for its missing values, then one for each level.
        self.shape = codes.shape[1], int(sample.layout.n_levels.max(initial=0)) + 1
        self.cells = codes + 1 + np.arange(self.shape[0]) * self.shape[1]
        self.present = codes >= 0
        self.noise = rng.standard_normal(codes.shape, np.float32)
        self.artefacts: list[str] = []

    def between(
        self, first: np.ndarray, second: np.ndarray, holds: Callable[[Valley], bool] = bool
    ) -> Valley:
        """The valley between two sets of rows, as far as it survives without repeated values.

        One value that a whole group shares is one piece of evidence, however many rows have it:
        a code, a zero, a cap, a skipped question. So is each price of a price list. The tests end
        with the first valley of which `holds` is false.
        """
        repeats, every = self.sample.repeats, np.ones(self.sample.layout.n_columns, bool)
        pair = self._pair(first, second)
        weakest = whole = self._along_discriminant(pair, every)
        for suspects in repeats.suspects(first, second) if holds(whole) else ():
            valley = self._along_discriminant(pair, ~suspects)
            if (suspects & repeats.listed).any() and valley < weakest:
                once = self._pair(repeats.once(first), repeats.once(second))
                valley = max(valley, self._along_discriminant(once, every))
            if not holds(valley):
                if whole.z_score >= SIGNIFICANT:
                    self.artefacts.append(repeats.most_different(first, second, suspects))
                return valley
            weakest = min(weakest, valley)
        return weakest

    def _pair(self, first: np.ndarray, second: np.ndarray) -> _Pair | None:
        if min(len(first), len(second)) < 2:
            return None
        groups = first, second
        features = [self.numbers[rows] for rows in groups]
        own_parts = [np.empty((len(rows), 0)) for rows in groups]
        if self.cells.size:
            scores, own_parts = self._level_scores(groups)
            features = [*map(np.hstack, zip(features, scores, strict=True))]
        return _Pair(features, own_parts, [self.weights[rows] for rows in groups])

    def _along_discriminant(self, pair: _Pair | None, used: np.ndarray) -> Valley:
        """The thinnest place along Fisher's discriminant of the columns in the mask `used`."""
        if pair is None or not used.any():
            return Valley()
        (features, own_parts, weights), n_numeric = pair, self.numbers.shape[1]
        if not used.all():
            features = [part.compress(used, axis=1) for part in features]
        direction, places, lengths = _discriminant(features, weights)
        for place, own in zip(places, own_parts, strict=True):
            place -= own[:, used[n_numeric:]] @ direction[used[:n_numeric].sum() :]
        (low, low_spread), (high, high_spread) = map(_centre_and_spread, places, weights)
        if not high > low:
            return Valley()
        bins = np.floor(((np.concatenate(places) - low) / (high - low) + 0.5) * BINS)
        bins = bins.clip(-1, 2 * BINS).astype(np.intp) + 1
        counts = np.bincount(bins, np.concatenate(weights), 2 * BINS + 2)[1:-1]
        distance = 2 * (high - low) / max(low_spread + high_spread, 1e-9)
        small, large = sorted(lengths, key=len)
        variance_ratio = float(small.mean() / max(large.mean(), 1e-9))
        z_score, depth, *_ = thinnest(counts, BINS // 2)
        return Valley(z_score, depth, distance, variance_ratio, (len(small), len(large)))

    def _level_scores(self, groups: tuple[np.ndarray, np.ndarray]) -> tuple[list, list]:
        """How much each cell's level speaks for the second group, and the row's part in that."""
        cells, n_cells = [self.cells[rows] for rows in groups], self.shape[0] * self.shape[1]
        own = [self.weights[rows] / self.weights[rows].sum() for rows in groups]
        first, second = (
            np.bincount(at.ravel(), np.repeat(share, self.shape[0]), n_cells)
            for at, share in zip(cells, own, strict=True)
        )
        prior = 0.5 / min(map(len, groups))
        lean, mass = second - first, second + first + 2 * prior
        table = (lean / mass).reshape(self.shape)[:, 1:]
        jitter = _largest_steps(table, (first + second).reshape(self.shape)[:, 1:]) / 2
        scores, own_parts = [], []
        for sign, rows, at, share in zip((-1, 1), groups, cells, own, strict=True):
            score, present = (lean / mass)[at], self.present[rows]
            others = (lean[at] - sign * share[:, None]) / (mass[at] - share[:, None])
            scores.append((score * present + jitter * self.noise[rows]).astype(np.float32))
            own_parts.append((score - others) * present)
        return scores, own_parts


def _largest_steps(scores: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """For each column, the widest gap between its levels' scores that no common level bridges."""
    order = np.argsort(scores, axis=1)
    below = np.take_along_axis(masses, order, axis=1).cumsum(axis=1)
    quantiles = (np.arange(BINS) + 0.5) / BINS  # a rarer level than a bin can fall between two
    places = (below[:, :, None] < quantiles * below[:, -1:, None]).sum(axis=1)
    ladder = np.take_along_axis(np.take_along_axis(scores, order, axis=1), places, axis=1)
    return np.diff(ladder, axis=1).max(axis=1, initial=_LEAST_STEP)


def _discriminant(features: list, weights: list) -> tuple[np.ndarray, list, list]:
    """The line, each row's place on it, and its squared Mahalanobis distance from its group's mean.

    Each row is placed by the line that the others give, or many columns would make a valley.
    """
    sizes = [own.sum() for own in weights]
    means = [(w / w.sum()).astype(np.float32) @ x for x, w in zip(features, weights, strict=True)]
    residuals = np.vstack([x - mean for x, mean in zip(features, means, strict=True)])
    weight, n_features = np.concatenate(weights), residuals.shape[1]
    weighted = residuals * (weight / sum(sizes)).astype(np.float32)[:, None]
    variances = np.einsum("ij,ij->j", weighted, residuals) + 1e-6
    if n_features > MAX_CORRELATED:
        shrinkage = 1.0
        direction, sphered = (means[1] - means[0]) / variances, residuals / variances
    else:
        # Few rows for each column would find a line that parts any two groups.
        shrinkage = min(n_features / len(weight), 1.0)
        covariance = (weighted.T @ residuals).astype(np.float64) * (1 - shrinkage)
        np.fill_diagonal(covariance, variances * 1.0001)
        precision = np.linalg.inv(covariance).astype(np.float32)
        direction, sphered = precision @ (means[1] - means[0]), residuals @ precision
    lengths, n_first = np.einsum("ij,ij->i", sphered, residuals), len(weights[0])
    sides, own = np.repeat([[-1, 1], sizes], [n_first, len(weights[1])], axis=1)
    pulls = sides * lengths * weight / np.maximum(own - weight, weight)
    # Sherman and Morrison's formula, for the covariance without the row.
    leverages = ((1 - shrinkage) * lengths * weight / sum(sizes)).clip(max=_MAX_LEVERAGE)
    leverages *= n_features > FEW_LEVELS  # with fewer, the correction only costs power
    offsets = (residuals @ direction - pulls) / (1 - leverages)
    places = sides * (direction @ (means[1] - means[0])) / 2 + offsets
    return direction, np.split(places, [n_first]), np.split(lengths, [n_first])


def _centre_and_spread(places: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The median, and the deviation that a normal with these 16% and 84% points would have."""
    order = np.argsort(places)
    mass = weights[order].cumsum() - weights[order] / 2
    low, centre, high = np.interp(np.array([0.16, 0.5, 0.84]) * weights.sum(), mass, places[order])
    return float(centre), float(high - low) / 2


def _imputed(
    numeric: np.ndarray, model: PgmmModel, drawn: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The numbers, with each missing one drawn given its component and the rest of its row."""
    missing = np.isnan(numeric)
    if not missing.any():
        return numeric
    variances, correlation = model.spreads, model.correlation
    if variances.ndim == 3:  # the mean correlation serves: these draws only fill gaps
        variances = variances.diagonal(axis1=1, axis2=2)
        scales = variances**-0.5
        correlation = np.einsum("k,kij,ki,kj->ij", model.weights, model.spreads, scales, scales)
    means, deviations = model.means[drawn], np.sqrt(variances)[drawn]
    if correlation is None:
        # Uncorrelated components slice a correlated cloud, and draws from them would pull the
        # slices apart. So the draws come from one normal for the whole table.
        means, deviations = np.zeros(1), np.ones(1)
        if (size := numeric.shape[1]) <= MAX_CORRELATED:
            filled = np.nan_to_num(numeric).astype(np.float64)
            correlation = (filled.T @ filled + size * np.eye(size)) / (len(filled) + size)
    standard = np.where(missing, rng.standard_normal(numeric.shape), (numeric - means) / deviations)
    if correlation is not None:
        precision = np.linalg.inv(correlation)
        standard[missing] = 0
        for at in [*np.flatnonzero(missing.any(axis=0))] * EM_STEPS:
            rows, own = np.flatnonzero(missing[:, at]), precision[at, at]
            noise = rng.standard_normal(len(rows)) / np.sqrt(own)
            standard[rows, at] += noise - standard[rows] @ precision[at] / own
    return np.where(missing, means + deviations * standard, numeric).astype(np.float32)
