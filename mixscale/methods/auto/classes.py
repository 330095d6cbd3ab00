"""Whether classes that overlap explain a table better than continuous traits do.

Each column is an item with a few levels; a number's are bins of its ranks. Given a row's latent
position z, the items are independent, and

    P(level l of item j | z) is proportional to exp(a_jl + z . b_jl).

An ordered item has b_jl = s_l b_j, for the normal scores s_l of its levels. In a latent class
model z is one of k unit vectors, with free probabilities. In a latent trait model it is standard
normal in one to three dimensions (Bartholomew, Knott and Moustaki, 2011). The two are thus fitted
to the same cells by the same likelihood, and BIC can compare them.
"""

from collections.abc import Callable
from copy import copy
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, ndtr, ndtri, roots_hermitenorm

from mixscale.engine.seeds import stream
from mixscale.methods.auto.constants import EM_STEPS, HIGHLY_STABLE, LEAST_ROWS
from mixscale.methods.auto.sample import Sample, common_levels
from mixscale.stats.resampling import mean_jaccards
from mixscale.stats.seeding import k_means

_MOST_CLASSES = 6  # on real tables, more were the patterns of a few linked columns
_BINS = 7  # they keep 93% of what a normal column says of a shift in its mean
_NODES = (21, 9, 5)  # Gauss-Hermite nodes along each trait, for one, two and three traits
# A single trait may be normal, flat, or skewed either way (a log-normal of skewness 1).
_SHAPES = (np.positive, ndtr, lambda z: np.exp(0.3 * z), lambda z: -np.exp(-0.3 * z))
_STRONG_EVIDENCE = 6.0  # the lead in BIC that Kass and Raftery (1995) call strong
# If the classes are the whole story, twice the gain of one more is chance: about 2 for each of its
# parameters, and seldom over 4.5 (benchmarks.verdicts). Slices of a skewed trait keep gaining.
CHANCE_GAIN = 5.0
_RIDGE = 0.02  # a normal prior of deviation 5 on the slopes, which keeps them finite
_MAX_STEPS = 100  # of L-BFGS; few fits need half as many
_MAX_CELLS = 400_000  # rows times levels; on wider tables the test sees fewer rows


class LatentFit(NamedTuple):
    """Intercepts (n_levels,), slopes (n_dimensions, n_slopes) and the positions' log-odds."""

    intercepts: np.ndarray
    slopes: np.ndarray
    log_odds: np.ndarray
    bic: float = np.inf
    responsibilities: np.ndarray = np.empty(0)


class Classes(NamedTuple):
    """The classes of least BIC: each row's, and each one's mean Jaccard in refits.

    They are `real` if they lead every model of traits, leave no dependence for another class,
    and come back.
    """

    labels: np.ndarray
    stability: np.ndarray
    real: bool


class Items:
    """A sample's cells as levels. Equal rows are held once, with the sum of their weights."""

    def __init__(self, sample: Sample) -> None:
        columns = [_binned(column) for column in sample.rows.numeric.T]
        columns += [_pooled(codes) for codes in sample.rows.codes.T]
        ordered = np.arange(len(columns)) < sample.layout.n_numeric
        cells = np.column_stack(columns)
        varies = cells.max(axis=0) > 0
        cells, ordered = cells[:, varies], ordered[varies]
        self.n_items, n_levels = cells.shape[1], cells.max(axis=0) + 1
        self.starts = np.cumsum(n_levels) - n_levels
        self.owners = np.repeat(np.arange(self.n_items), n_levels)
        levels = np.arange(n_levels.sum()) - self.starts[self.owners]
        self.row_dummies = (cells[:, self.owners] == levels).astype(np.float32)

        n_rows = max(_MAX_CELLS // max(len(levels), 1), LEAST_ROWS**3)
        _, firsts, patterns = np.unique(
            cells[:n_rows], axis=0, return_index=True, return_inverse=True
        )
        self.dummies, self.patterns = self.row_dummies[firsts], patterns
        self.weights = np.bincount(patterns, sample.weights[:n_rows])
        counts = self.weights @ self.dummies + 0.5
        self.shares = counts / self._item_totals(counts)

        # Each level's slope is its score times one free slope: the item's, or the level's own.
        middles = self.shares.cumsum() - self.owners - self.shares / 2
        self.scores = np.where(ordered[self.owners], ndtri(middles), levels > 0)
        is_new = np.where(ordered[self.owners], levels == 0, levels != 1)
        self.slope_starts, self.slope_of = np.flatnonzero(is_new), is_new.cumsum() - 1
        centred = self.dummies - self.shares * self._item_totals(self.dummies)
        self.statistics = np.add.reduceat(centred * self.scores, self.slope_starts, axis=1)
        self.variances = self.weights @ np.square(self.statistics) / self.weights.sum() + 1e-3

    def weighted(self, row_weights: np.ndarray) -> "Items":
        """The same items, with other weights for their rows."""
        other = copy(self)
        other.weights = np.bincount(self.patterns, row_weights)
        return other

    def classes_from(self, memberships: np.ndarray, n_steps: int = _MAX_STEPS) -> LatentFit:
        """The class model, started one Newton step towards memberships (n_classes, n_patterns)."""
        weighted = memberships * self.weights
        sizes = weighted.sum(axis=1) + 0.5
        slopes = weighted @ self.statistics / sizes[:, None] / self.variances
        start = LatentFit(np.log(self.shares), slopes.clip(-3, 3), np.log(sizes / sizes.sum()))
        return self.fit(start, np.eye(len(sizes)), n_steps)

    def traits(
        self, n_traits: int, shape: Callable[[np.ndarray], np.ndarray] = np.positive
    ) -> LatentFit:
        """The trait model, started from the principal components of the items.

        `shape` turns a normal trait into one of another distribution.
        """
        nodes, masses = roots_hermitenorm(_NODES[n_traits - 1])
        nodes = shape(nodes) - np.average(shape(nodes), weights=masses)
        nodes /= np.sqrt(np.average(nodes**2, weights=masses))
        positions = np.array([*product(nodes, repeat=n_traits)])
        log_odds = np.log([*product(masses, repeat=n_traits)]).sum(axis=1)
        standard = self.statistics * np.sqrt(self.weights[:, None] / self.variances)
        variances, axes = np.linalg.eigh(standard.T @ standard / self.weights.sum())
        loadings = (axes * np.sqrt(variances.clip(0)))[:, ::-1][:, :n_traits].T
        start = LatentFit(np.log(self.shares), loadings / np.sqrt(self.variances), log_odds)
        return self.fit(start, positions)

    def fit(self, start: LatentFit, positions: np.ndarray, n_steps: int = _MAX_STEPS) -> LatentFit:
        """Maximise the likelihood by L-BFGS. `positions` has shape (n_positions, n_dimensions)."""
        weights = self.weights
        n_rows, (n_positions, n_dimensions) = weights.sum(), positions.shape
        are_classes = n_positions == n_dimensions
        priors = np.exp(log_softmax(start.log_odds))
        # In units of their standard errors, the parameters converge in far fewer steps.
        information = [self.shares, np.outer(priors @ positions**2, self.variances).ravel(), priors]
        errors = (n_rows * np.concatenate(information) + 1) ** -0.5
        cuts = np.cumsum([start.intercepts.size, start.slopes.size])

        def unpacked(scaled: np.ndarray) -> LatentFit:
            intercepts, slopes, log_odds = np.split(scaled * errors, cuts)
            return LatentFit(intercepts, slopes.reshape(n_dimensions, -1), log_odds)

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            model = unpacked(scaled)
            log_shares = self._log_shares(model, positions)
            responsibilities, log_densities = _posterior(model, log_shares, self.dummies)
            weighted = responsibilities * weights.astype(np.float32)
            counts = weighted @ self.dummies
            surplus = counts - np.exp(log_shares) * self._item_totals(counts)
            by_slope = np.add.reduceat(
                positions.T @ surplus * self.scores, self.slope_starts, axis=1
            )
            by_slope -= 2 * _RIDGE * model.slopes
            by_odds = weighted.sum(axis=1) - n_rows * np.exp(log_softmax(model.log_odds))
            gradient = np.concatenate(
                [surplus.sum(axis=0), by_slope.ravel(), by_odds * are_classes]
            )
            value = weights @ log_densities - _RIDGE * np.square(model.slopes).sum()
            return -value, -gradient * errors

        first = np.concatenate([part.ravel() for part in start[:3]]) / errors
        # It stops once a step gains a tenth of a nat; a row costs about one for each item.
        options = {"maxiter": n_steps, "ftol": 0.1 / (n_rows * self.n_items)}
        model = unpacked(minimize(objective, first, jac=True, method="L-BFGS-B", options=options).x)
        log_shares = self._log_shares(model, positions)
        responsibilities, log_densities = _posterior(model, log_shares, self.dummies)
        n_slopes = len(self.variances)
        if are_classes:
            n_parameters = (n_positions - 1) * (n_slopes + 1)
        else:  # traits can be rotated
            n_parameters = n_dimensions * n_slopes - n_dimensions * (n_dimensions - 1) // 2
        bic = -2 * weights @ log_densities + n_parameters * np.log(n_rows)
        return model._replace(bic=float(bic), responsibilities=responsibilities)

    def labels(self, model: LatentFit) -> np.ndarray:
        """The likeliest class of each of the sample's rows."""
        log_shares = self._log_shares(model, np.eye(len(model.log_odds)))
        return _posterior(model, log_shares, self.row_dummies)[0].argmax(axis=0)

    def _log_shares(self, model: LatentFit, positions: np.ndarray) -> np.ndarray:
        """log P(level | position), of shape (n_positions, n_levels)."""
        logits = model.intercepts + positions @ (model.slopes[:, self.slope_of] * self.scores)
        logits -= np.maximum.reduceat(logits, self.starts, axis=1)[:, self.owners]
        return logits - np.log(self._item_totals(np.exp(logits)))

    def _item_totals(self, by_level: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_level, self.starts, axis=-1)[..., self.owners]


def latent_classes(sample: Sample, seed: int, real_only: bool = True) -> Classes | None:
    """The classes of least BIC, if there are from two to `_MOST_CLASSES`; by default, if real."""
    items = Items(sample) if sample.n_rows >= 2 * LEAST_ROWS else None
    if items is None or items.n_items < 3:  # fewer items identify neither model
        return None
    rng = stream(seed, "classes")
    best, more = least_bic(items, rng)
    n_classes = len(best.log_odds)
    if not 1 < n_classes <= _MOST_CLASSES:
        return None
    # The centres of k classes span k - 1 dimensions, so more traits than that explain no more.
    n_traits = min(len(_NODES), n_classes - 1, len(items.variances))
    models = [(1, shape) for shape in _SHAPES] + [(n, np.positive) for n in range(2, n_traits + 1)]
    rivals = (items.traits(*model) for model in models)
    is_whole_story = chance_gain(items, best, more) <= CHANCE_GAIN
    real = is_whole_story and all(fit.bic > best.bic + _STRONG_EVIDENCE for fit in rivals)
    if real_only and not real:
        return None
    used, labels = np.unique(items.labels(best), return_inverse=True)
    refits = []
    for weights in sample.head(len(items.patterns)).subsamples(EM_STEPS // 2, rng):
        fewer = items.weighted(weights)
        refits.append(items.labels(least_bic(fewer, rng, n_classes)[0]))
    stability = mean_jaccards(labels, len(used), refits, sample.weights)
    real &= np.average(stability, weights=sample.sizes(labels)) >= HIGHLY_STABLE
    return Classes(labels, stability, real) if len(used) > 1 and (real or not real_only) else None


def chance_gain(items: Items, best: LatentFit, more: LatentFit) -> float:
    """The likelihood-ratio statistic of one class more, for each parameter that it adds."""
    return (best.bic - more.bic) / (len(items.variances) + 1) + np.log(items.weights.sum())


def least_bic(
    items: Items, rng: np.random.Generator, count: int | None = None
) -> tuple[LatentFit, LatentFit]:
    """Add classes until BIC stops falling, or up to `count`; the best fit and the last one."""
    more = best = items.classes_from(np.ones((1, len(items.weights))))
    while len(best.log_odds) < (count or _MOST_CLASSES + 1):
        more = _with_another_class(items, best, rng)
        if count is None and more.bic >= best.bic:
            break
        best = more
    return best, more


def _with_another_class(items: Items, fewer: LatentFit, rng: np.random.Generator) -> LatentFit:
    """The better of two starts: k-means afresh, and the split that the residuals call for most."""
    points = (items.statistics / np.sqrt(items.variances)).astype(np.float32)
    n_classes = len(fewer.log_odds) + 1
    afresh = k_means(points, items.weights, n_classes, rng)
    starts = [afresh == np.arange(n_classes)[:, None]]

    # Within a true class the items are uncorrelated. So split where they are most correlated.
    splits = []
    for at, members in enumerate(fewer.responsibilities):
        weights = members * items.weights
        size = weights.sum() + 1e-9
        residuals = points - weights @ points / size
        covariance = (residuals.T * weights) @ residuals / size
        owners = items.owners[items.slope_starts]
        covariance[owners[:, None] == owners] = 0
        variances, axes = np.linalg.eigh(covariance)
        splits.append((size * variances[-1] ** 2, at, residuals @ axes[:, -1] > 0))
    _, at, upper = max(splits, key=lambda split: split[:2])
    halves = fewer.responsibilities[at] * np.stack([upper, ~upper])
    starts.append(np.vstack([np.delete(fewer.responsibilities, at, axis=0), halves]))
    leader = min((items.classes_from(start, EM_STEPS) for start in starts), key=lambda fit: fit.bic)
    return items.fit(leader, np.eye(n_classes))


def _posterior(
    model: LatentFit, log_shares: np.ndarray, dummies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Responsibilities of shape (n_positions, n_rows), and each row's log probability."""
    scores = log_shares.astype(np.float32) @ dummies.T
    scores += log_softmax(model.log_odds)[:, None].astype(np.float32)
    best = scores.max(axis=0)
    scores -= best
    responsibilities = np.exp(np.maximum(scores, -30, out=scores), out=scores)
    totals = responsibilities.sum(axis=0)
    responsibilities /= totals
    return responsibilities, best.astype(np.float64) + np.log(totals)


def _binned(column: np.ndarray) -> np.ndarray:
    """Levels from 0 in the order of the values, or -1: the values, or bins of equal counts."""
    present = ~np.isnan(column)
    _, places, counts = np.unique(column[present], return_inverse=True, return_counts=True)
    if len(counts) > _BINS:
        bins = ((counts.cumsum() - counts / 2) * _BINS / len(places)).astype(int)
        places = np.unique(bins, return_inverse=True)[1][places]
    levels = np.full(len(column), -1)
    levels[present] = places
    return levels


def _pooled(codes: np.ndarray) -> np.ndarray:
    """Levels from 0 for the commonest, or -1. The last holds all the rare ones."""
    common = common_levels(codes)[:_BINS]
    levels = np.where(codes < 0, -1, len(common))
    for level, code in enumerate(common):
        levels[codes == code] = level
    return levels
