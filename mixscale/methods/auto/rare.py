"""Segments too rare for the search's sample: compact groups among the worst-explained rows.

Most such rows are the clusters' own tails, which thin out steadily. A segment is a peak: it has
more rows than the places beside it. See docs/methods/auto-shapes.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, xlogy

from mixscale.data.blocks import Block, concatenate
from mixscale.engine import Shards
from mixscale.engine.seeds import stream
from mixscale.methods.auto.components import sharp_family
from mixscale.methods.auto.constants import EM_STEPS, RESAMPLES, ROWS_PER_CLUSTER
from mixscale.methods.auto.model import Tree
from mixscale.methods.auto.natural import Candidate
from mixscale.methods.auto.rare_rows import KEPT_ROWS, Labelling, Surprise, Worst, stride_for
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.resampling import matched_jaccards

_SEED_ROWS = 16  # a start is a row with its nearest; fewer show no spread
_LEAST_GAIN = 2.0  # nats a row over the mixture, for a start; in a normal tail it is near zero
_WIDEST = 2.0  # times the clusters' own deviations; groups in heavy tails are four times as wide
_TRIES = 12  # starts that may fail; a cost cap
_MISSED = 1e-3  # the share of a normal segment that lies outside the ellipsoid of its members
_SLAB, _SHIFTS = 0.75, (1, 2, 3, 4)  # half the width of the places compared, and how far apart
_TUBE = 0.8  # the share of members that the slabs span sideways; all would reach a cluster's tail
_EVIDENCE = 5.0  # in deviations; a start is the best of a thousand, which reach 3 by chance
_ORDINARY = 0.99  # a segment's numbers alone are more surprising than this share of the rows'


class RareSegment(NamedTuple):
    """One component, weighted by its share of the table, and the rows that showed it."""

    component: PgmmModel
    rows: Block
    stability: float


def with_rare_segments(
    chosen: Candidate, labelling: Labelling, sample: Sample, shards: Shards, seed: int
) -> tuple[Candidate, Sample] | None:
    """The clusters with any rare segments added, and the sample with some rows of each."""
    tally, surprise, total = labelling.tally, labelling.surprise, shards.total_weight
    segments = rare_segments(tally.worst, surprise, sample, total, seed)
    thinned_total = total / stride_for(shards.n_rows)
    segments += rare_segments(tally.thinned, surprise, sample, thinned_total, seed)
    tree, stability, parts = chosen.tree, chosen.stability, [sample.rows]
    for segment in segments:
        if np.mean(tree.leaves(segment.rows) >= chosen.tree.n_groups) > 0.5:
            continue  # both lists had it
        tree = with_segment(tree, surprise, segment)
        stability = np.append(stability, segment.stability)
        rows = segment.rows.take(slice(None, None, segment.rows.n_rows // ROWS_PER_CLUSTER or 1))
        weights = None if sample.rows.weights is None else np.ones(rows.n_rows)
        parts.append(rows._replace(weights=weights))
    if not segments:
        return None
    basis = "giant" if chosen.basis == "slices" else chosen.basis
    extended = chosen._replace(tree=tree, stability=stability, basis=basis)
    return extended, Sample(concatenate(parts), sample.layout)


def rare_segments(
    worst: Worst, surprise: Surprise, sample: Sample, total_weight: float, seed: int
) -> list[RareSegment]:
    """The compact groups among the worst of some rows whose weights sum to `total_weight`."""
    if not sample.layout.n_numeric or worst.rows.n_rows < 2 * _SEED_ROWS:
        return []
    search = _Search(worst, surprise, sample, total_weight)
    found: list[np.ndarray] = []
    tried, n_failures = np.zeros(search.rows.n_rows, bool), 0
    for start in search.starts():
        if tried[start].any():
            continue
        members = search.grown(start)
        is_new = not any(np.isin(members, earlier).any() for earlier in found)
        if is_new and search.is_segment(members):
            found.append(members)
        elif (n_failures := n_failures + 1) == _TRIES:
            break
        tried[start] = tried[members] = True
    return [
        RareSegment(search.fitted(own), search.rows.take(own), search.stability(own, seed))
        for own in found
    ]


def with_segment(tree: Tree, surprise: Surprise, segment: RareSegment) -> Tree:
    """The tree, without its splits, and with the segment as a further group."""
    old, new = tree.mixture, segment.component
    groups = np.append(tree.groups, tree.n_groups)
    # The search may have spent a component on the few of these rows that it saw.
    likeliest = log_joint(segment.rows, old).argmax(axis=1)
    taken = np.bincount(likeliest, minlength=len(old.weights)) > segment.rows.n_rows / 2
    spare = np.flatnonzero(np.isinf(surprise.cutoffs))
    groups[spare[taken[spare] & (old.weights[spare] < 2 * new.weights)]] = tree.n_groups
    weights = np.append(old.weights * (1 - new.weights), new.weights)
    spreads = old.covariances if new.spreads.ndim == 3 else old.spreads
    mixture = old._replace(
        weights=weights,
        shares=weights,
        means=np.vstack([old.means, new.means]),
        spreads=np.concatenate([spreads, new.spreads]),
        log_probabilities=np.concatenate([old.log_probabilities, new.log_probabilities], axis=2),
        correlation=None,
    )
    return Tree(mixture, groups)


class _Search:
    """The distinct rows of a list. `points` holds their numbers, in the clusters' deviations."""

    def __init__(self, worst: Worst, surprise: Surprise, sample: Sample, total: float) -> None:
        rows, mixture = worst.rows, surprise.mixture
        cells = np.hstack([np.nan_to_num(rows.numeric, nan=np.inf), rows.codes])
        keys = np.ascontiguousarray(cells).view(f"V{cells.itemsize * cells.shape[1]}")
        self.rows = rows.take(np.sort(np.unique(keys, return_index=True)[1]))
        self.surprise, self.sample, self.total_weight = surprise, sample, total
        # Every row of the table that is more surprising than this is in the list.
        self.floor = worst.surprises[-1] if rows.n_rows == KEPT_ROWS else surprise.floor
        self.weights = np.ones(self.rows.n_rows) if self.rows.weights is None else self.rows.weights
        is_full = mixture.spreads.ndim == 3
        variances = mixture.spreads.diagonal(axis1=1, axis2=2) if is_full else mixture.spreads
        weights = mixture.weights * np.isfinite(surprise.cutoffs)
        self.scales = np.sqrt(np.average(variances, axis=0, weights=weights)).astype(np.float32)
        self.points = self.rows.numeric / self.scales
        self.log_densities = surprise.log_densities(_numbers_of(self.rows))
        self.covariance = "full" if is_full or mixture.correlation is not None else "diag"

    def starts(self) -> Iterator[np.ndarray]:
        """Sets of neighbours that are compact, and denser than the mixture allows; best first."""
        if self.rows.n_rows < 2 * _SEED_ROWS:
            return
        near = _nearest(self.points[::_SEED_ROWS], self.points)
        values = np.ma.masked_invalid(self.points[near])
        n_present = values.count(axis=2)
        squares = np.square(values - values.mean(axis=1, keepdims=True)).sum(axis=(1, 2))
        variances = np.maximum(squares.filled(0) / n_present.sum(axis=1).clip(1), 1e-4)
        # The mean log density of one round Gaussian with these rows' share, in encoded units.
        log_scales = (~values.mask * np.log(self.scales)).sum(axis=2).mean(axis=1)
        own = -0.5 * n_present.mean(axis=1) * np.log(2 * np.pi * np.e * variances) - log_scales
        own += np.log(self.weights[near].sum(axis=1) / self.total_weight)
        gains = own - self.log_densities[near].mean(axis=1)
        hopeful = np.flatnonzero((gains >= _LEAST_GAIN) & (variances <= _WIDEST**2))
        yield from near[hopeful[np.argsort(-gains[hopeful], kind="stable")]]

    def grown(self, members: np.ndarray) -> np.ndarray:
        """Refit a Gaussian to the rows near it that it explains better than the mixture does."""
        numbers, n_numbers = _numbers_of(self.rows), len(self.scales)
        for _ in range(EM_STEPS):
            component = self.fitted(members)
            scores = log_joint(numbers, component)[:, 0]
            # Each row's own peak: the density at the mean, in the numbers that the row has.
            centres = np.where(np.isnan(numbers.numeric), np.nan, component.means)
            peaks = log_joint(numbers._replace(numeric=centres.astype(np.float32)), component)[:, 0]
            is_near = 2 * (peaks - scores) <= chdtri(n_numbers, _MISSED)
            found = np.flatnonzero(is_near & (scores > self.log_densities))
            if len(found) < _SEED_ROWS or np.array_equal(found, members):
                break
            members = found
        return members

    def fitted(self, members: np.ndarray) -> PgmmModel:
        own, n_numbers = Sample(self.rows.take(members), self.sample.layout), len(self.scales)
        family = sharp_family(own)._replace(
            covariance=self.covariance, shrinkage=n_numbers / (n_numbers + own.size)
        )
        component = own.fit(family, np.zeros(own.n_rows, np.int32), 1).model
        share = np.array([self.weights[members].sum() / self.total_weight])
        return component._replace(weights=share, shares=share)

    def is_segment(self, members: np.ndarray) -> bool:
        """Whether these rows are compact, unusual in more than a code, and a peak."""
        values = np.ma.masked_invalid(self.points[members])
        if values.var(axis=0).mean() > _WIDEST**2 or not self._is_unusual(members):
            return False
        centre = values.mean(axis=0).filled(0)
        parent = log_joint(self.rows.take(members), self.surprise.mixture) - self.surprise.cutoffs
        inwards = self.surprise.mixture.means[parent.mean(axis=0).argmax()] / self.scales - centre
        # A tail that bends away from its cluster is a peak across itself, but not along.
        along = np.linalg.svd((values - centre).filled(0), full_matrices=False)[2][0]
        return all(self._falls(members, centre, way) for way in (inwards, along, -along))

    def _is_unusual(self, members: np.ndarray) -> bool:
        """Whether the numbers stay surprising without any rare value that most members share."""
        rows = _numbers_of(self.rows.take(members))
        for column, sampled in zip(rows.numeric.T, self.sample.rows.numeric.T, strict=True):
            values, counts = np.unique(column, return_counts=True)
            is_shared = counts.max() >= len(members) / 2
            if is_shared and np.mean(sampled == values[counts.argmax()]) < 1 - _ORDINARY:
                column[:] = np.nan
        # The sample is judged on the same columns.
        usual = _numbers_of(self.sample.rows)
        usual = usual._replace(
            numeric=np.where(np.isnan(rows.numeric).all(axis=0), np.nan, usual.numeric)
        )
        return bool(np.median(self.surprise(rows)) > np.quantile(self.surprise(usual), _ORDINARY))

    def _falls(self, members: np.ndarray, centre: np.ndarray, way: np.ndarray) -> bool:
        """Whether a slab through the centre has far more rows than one moved some way from it.

        The list lacks the rows that the mixture explains well. So a row of the first slab counts
        only if, moved into the second, it would still be in the list.
        """
        way = way / max(np.linalg.norm(way), 1e-30)
        present, offsets = ~np.isnan(self.points), np.nan_to_num(self.points - centre)
        places = offsets @ way / np.maximum(present @ way**2, 1e-6)
        asides = np.square(offsets - places[:, None] * way * present).sum(axis=1)
        in_tube = asides <= np.quantile(asides[members], _TUBE) + 1e-6
        spread = places[members].std()
        central = self.rows.take(np.flatnonzero(in_tube & (np.abs(places) <= _SLAB * spread)))
        for shift in spread * np.array(_SHIFTS):
            moved = (central.numeric + shift * way * self.scales).astype(np.float32)
            here = int(np.sum(self.surprise(central._replace(numeric=moved)) > self.floor))
            there = int(np.sum(in_tube & (np.abs(places - shift) <= _SLAB * spread)))
            if here > 2 * there and _count_evidence(here, there) >= _EVIDENCE:
                return True
            if here < max(there, _SEED_ROWS):  # a longer step could pass right over a cluster
                break
        return False

    def stability(self, members: np.ndarray, seed: int) -> float:
        """The mean Jaccard with the segment that is grown from a few of its rows."""
        jaccards, rng = [], stream(seed, "rare subsample")
        for _ in range(RESAMPLES):
            labels = np.zeros((2, self.rows.n_rows), np.intp)
            labels[0, members] = 1
            labels[1, self.grown(rng.choice(members, _SEED_ROWS, replace=False))] = 1
            jaccards.append(matched_jaccards(*labels)[1])
        return float(np.mean(jaccards))


def _numbers_of(rows: Block) -> Block:
    """The rows with their categories missing."""
    return rows._replace(codes=np.full_like(rows.codes, -1))


def _nearest(starts: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each start, its `_SEED_ROWS` nearest points, by the mean square over shared numbers."""
    filled, present = np.nan_to_num(points), (~np.isnan(points)).astype(np.float32)
    terms, found = np.hstack([filled**2, -2 * filled, present]).T, []
    for batch in np.array_split(starts, len(starts) // 128 + 1):  # bounds the memory
        own, known = np.nan_to_num(batch), (~np.isnan(batch)).astype(np.float32)
        squares = np.hstack([known, own, own**2]) @ terms
        if not present.all():  # one phantom difference, or rows that share no number would be near
            squares = (squares + _WIDEST**2) / np.maximum(known @ present.T, 1e-6)
        found.append(np.argpartition(squares, _SEED_ROWS, axis=1)[:, :_SEED_ROWS])
    return np.sort(np.vstack(found), axis=1)


def _count_evidence(first: int, second: int) -> float:
    """The root of the likelihood ratio statistic of two Poisson counts, against one rate."""
    mean = (first + second) / 2
    return float(np.sqrt(2 * (xlogy(first, first / mean) + xlogy(second, second / mean))))
