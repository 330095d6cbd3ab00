"""The rows that a mixture explains worst, gathered while every row is labelled.

A row's surprise is, in nats, how far its log density falls below the least that any component
gives a row of its own in a table of this size. A row of positive surprise fits no segment.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, concatenate
from mixscale.engine import Shards
from mixscale.methods.auto.columns import Columns
from mixscale.methods.auto.constants import LEAST_ROWS
from mixscale.methods.auto.model import Tree
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.sums import ClusterSums, cluster_sums

KEPT_ROWS = 20_000
"""The most rows in a list of the worst: a few megabytes, whatever the table's size."""

_SUSPECT_SHARE = 0.005  # of the rows; the search itself finds a segment of half this share
_DIFFUSE = 2.5  # times its group's width and spacing: the component holds background, or a tail
_MOST_LEFT_OUT = 1 / 3  # of the rows; wide components that hold more are what the table is like
_TILTS = np.linspace(0.05, 0.95, 19)  # at which Chernoff's bound is tried; any gives a true bound


class Surprise(NamedTuple):
    """Measures rows against the components that make up the segments.

    Attributes
    ----------
    cutoffs : array of shape (n_components,)
        Of log(weight * density). Infinite for a component that only holds stray rows.
    gap_costs : array of shape (n_columns,)
        What a present cell takes from the log density on average, and so is charged for a gap.
    floor : float
        The surprise from which a row may join the worst.
    """

    mixture: PgmmModel
    cutoffs: np.ndarray
    gap_costs: np.ndarray
    floor: float = 0.0

    @classmethod
    def of(cls, tree: Tree, sample: Sample, n_rows: int) -> "Surprise":
        """For a table of `n_rows` rows, from which the `sample` was drawn."""
        mixture = tree.mixture
        log_volumes, given_others = _spreads(mixture)
        cutoffs = np.log(mixture.weights) - log_volumes - _rarest_costs(mixture, n_rows)
        cutoffs[~_is_core(tree, log_volumes, sample.n_rows)] = np.inf
        logs = mixture.log_probabilities[0]
        entropies = sample.layout.column_totals(-(np.exp(logs) * logs).T)
        costs = np.hstack([0.5 * np.log(2 * np.pi * np.e * given_others), entropies])
        surprise = cls(mixture, cutoffs.astype(np.float32), mixture.weights @ costs)
        return surprise._replace(floor=np.quantile(surprise(sample.rows), 1 - _SUSPECT_SHARE))

    def __call__(self, rows: Block, scores: np.ndarray | None = None) -> np.ndarray:
        """Each row's surprise. `scores` is their `log_joint`, if that is at hand."""
        scores = log_joint(rows, self.mixture) if scores is None else scores
        surprises = (self.cutoffs[:, None] - scores.T).min(axis=0)
        n_numeric = rows.numeric.shape[1]
        if (gaps := np.isnan(rows.numeric)).any():
            surprises += np.einsum("ij,j", gaps, self.gap_costs[:n_numeric])
        if (gaps := rows.codes < 0).any():
            surprises += np.einsum("ij,j", gaps, self.gap_costs[n_numeric:])
        return surprises

    def log_densities(self, rows: Block) -> np.ndarray:
        """Under the components that make up the segments."""
        scores = log_joint(rows, self.mixture)
        return np.logaddexp.reduce(scores.T[np.isfinite(self.cutoffs)], axis=0)


def _spreads(mixture: PgmmModel) -> tuple[np.ndarray, np.ndarray]:
    """Each component's log sqrt(det(2 pi covariance)), and its conditional variances."""
    spreads = mixture.spreads
    if spreads.ndim == 3:
        precisions = np.linalg.inv(spreads).diagonal(axis1=1, axis2=2)
        return 0.5 * np.linalg.slogdet(2 * np.pi * spreads)[1], 1 / precisions
    log_volumes = 0.5 * np.log(2 * np.pi * spreads).sum(axis=1)
    if mixture.correlation is None:
        return log_volumes, spreads
    log_volumes += 0.5 * np.linalg.slogdet(mixture.correlation)[1]
    return log_volumes, spreads / np.linalg.inv(mixture.correlation).diagonal()


def _rarest_costs(mixture: PgmmModel, n_rows: int) -> np.ndarray:
    """For each component, a cost that its rows exceed with a chance under 1 / n_rows.

    A row's cost is half its squared Mahalanobis distance, less the logs of its levels' shares.
    With p numbers its cumulant function is K(t) = -p/2 log(1 - t) + sum of log(sum(share^(1 - t)))
    over the categorical columns, and Chernoff's bound is the least of (K(t) + log n) / t.
    """
    bounds = []
    for tilt in _TILTS:
        cumulant = np.full(len(mixture.weights), -mixture.means.shape[1] / 2 * np.log1p(-tilt))
        if len(powers := np.exp((1 - tilt) * mixture.log_probabilities[0])):
            cumulant += np.log(np.add.reduceat(powers, mixture.offsets[:-1])).sum(axis=0)
        bounds.append((cumulant + np.log(n_rows)) / tilt)
    return np.min(bounds, axis=0)


def _is_core(tree: Tree, log_volumes: np.ndarray, n_sampled: int) -> np.ndarray:
    """Which components make up a segment. A mixture spends others on odd rows and background."""
    weights = tree.mixture.weights
    # The width of each component, and the spacing of its rows. Background has more of both.
    logs = np.c_[log_volumes, log_volumes - np.log(weights)] / max(tree.mixture.means.shape[1], 1)
    core = weights >= max(LEAST_ROWS / n_sampled, _SUSPECT_SHARE / 2)
    for group in range(tree.n_groups):
        own = np.flatnonzero(tree.groups == group)
        # Its narrowest quarter stands for a group, which may hold more background than cluster.
        usual = np.quantile(logs[own], 0.25, axis=0, weights=weights[own], method="inverted_cdf")
        core[own] &= (logs[own] < usual + np.log(_DIFFUSE)).any(axis=1)
        if not core[own].any():
            core[own] = True
    return core if weights[~core].sum() <= _MOST_LEFT_OUT else np.ones_like(core)


@dataclass(frozen=True)
class Worst:
    """Up to `KEPT_ROWS` rows, the most surprising first, with their numbers in the table.

    Adding two lists keeps the worst of both. Row numbers break ties, so the total does not depend
    on which blocks were added first.
    """

    rows: Block
    surprises: np.ndarray
    numbers: np.ndarray

    def __add__(self, other: "Worst") -> "Worst":
        surprises = np.concatenate([self.surprises, other.surprises])
        numbers = np.concatenate([self.numbers, other.numbers])
        both = Worst(concatenate([self.rows, other.rows]), surprises, numbers)
        return both.take(np.lexsort((numbers, -surprises))[:KEPT_ROWS])

    def take(self, places: np.ndarray) -> "Worst":
        return Worst(self.rows.take(places), self.surprises[places], self.numbers[places])


class Tally(NamedTuple):
    """What the labelling pass learns of a table. It adds across blocks.

    Attributes
    ----------
    worst : Worst
        Of all rows.
    thinned : Worst
        Of every `stride`-th row. A large segment would fill the first list, and hide its own edge.
    """

    sums: ClusterSums
    n_outliers: int
    worst: Worst
    thinned: Worst


class Labelling(NamedTuple):
    """The pass over a table. `leaves` is None if the table is too large for the driver's memory."""

    leaves: np.ndarray | None
    tally: Tally
    surprise: Surprise

    @classmethod
    def of(cls, shards: Shards, columns: Columns, tree: Tree, sample: Sample) -> "Labelling":
        surprise = Surprise.of(tree, sample, shards.n_rows)
        n_leaves = tree.n_groups + len(tree.splits)
        shared = n_leaves, shards.layout.offsets, columns, surprise, stride_for(shards.n_rows)
        if shards.rereads:
            leaves = np.empty(shards.n_rows, np.min_scalar_type(n_leaves))
            total = shards.sum(_keep_and_tally, leaves, (columns, tree, surprise), shared)
            return cls(leaves, total, surprise)
        # Where the labels are deferred, the workers make and tally them in one pass.
        marked = shards.labels(marked_leaves, columns, tree, surprise)
        total = shards.sum(tally, *shared, per_row=marked)
        if not isinstance(marked, np.ndarray):
            return cls(None, total, surprise)
        np.invert(marked, out=marked, where=marked < 0)
        return cls(marked.astype(np.min_scalar_type(n_leaves)), total, surprise)


def stride_for(n_rows: int) -> int:
    """The step between rows at which all the suspects just fit in one list."""
    return int(np.ceil(n_rows * _SUSPECT_SHARE / KEPT_ROWS))


def marked_leaves(block: Block, columns: Columns, tree: Tree, surprise: Surprise) -> np.ndarray:
    """Each row's leaf; or its complement, which is negative, if `tally` should look at the row."""
    marked = []
    for piece in tree.pieces(block):
        rows = columns.of(piece)
        scores = log_joint(rows, tree.mixture)
        leaves = tree.leaves(rows, scores).astype(np.int32)
        is_suspect = surprise(rows, scores) > min(surprise.floor, 0)
        marked.append(np.invert(leaves, out=leaves, where=is_suspect))
    return np.concatenate(marked)


def unmarked(marked: np.ndarray) -> np.ndarray:
    return np.maximum(marked, ~marked)


def _keep_and_tally(block: Block, leaves: np.ndarray, marking: tuple, tallying: tuple) -> Tally:
    """`tally`, and the block's part of `leaves`, which all threads share, from one reading."""
    marked = marked_leaves(block, *marking)
    leaves[block.start : block.stop] = unmarked(marked)
    return tally(block, marked, *tallying)


def tally(
    block: Block,
    marked: np.ndarray,
    n_leaves: int,
    offsets: np.ndarray,
    columns: Columns,
    surprise: Surprise,
    stride: int,
) -> Tally:
    """One block's part. Only the marked rows are scored again."""
    sums = cluster_sums(block, unmarked(marked), n_leaves, offsets)
    counted = np.ones(block.n_rows, bool) if block.weights is None else block.weights > 0
    places = np.flatnonzero((marked < 0) & counted)
    rows = columns.of(block.take(places))
    suspects = Worst(rows, surprise(rows), block.start + places)
    # A wild cell is hidden from the mixture, but its row fits no segment either.
    is_outlier = np.zeros(block.n_rows, bool) if block.outlying is None else block.outlying > 0
    is_outlier[places[suspects.surprises > 0]] = True
    order = np.argsort(-suspects.surprises, kind="stable")
    order = order[suspects.surprises[order] > surprise.floor]
    thinned = order[suspects.numbers[order] % stride == 0] if stride > 1 else order[:0]
    return Tally(
        sums,
        int(np.count_nonzero(is_outlier & counted)),
        suspects.take(order[:KEPT_ROWS]),
        suspects.take(thinned[:KEPT_ROWS]),
    )
