"""A whole fit: several starts on a sample, and the best of them finished on all rows."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.engine.seeds import stream
from mixscale.methods.centroid.lloyd import LloydRun, LloydSteps, iterate, labels_of, steps
from mixscale.methods.centroid.merging import FEW_CLUSTERS, N_TREES, grow_tree
from mixscale.methods.fit import Fit
from mixscale.progress import stage
from mixscale.stats.multi_start import multi_start
from mixscale.stats.sampling import sample_of
from mixscale.stats.sums import ClusterSums, cluster_sums

# The sample that the starts run on. With 500 rows, a cluster's mean is within about
# 0.05 standard deviations.
_START_ROWS = 16_384
_START_ROWS_PER_CLUSTER = 500
_PIECES_PER_CLUSTER = 3  # a convention: enough for a cluster of a third the usual size to get one


class CentroidMethod(LloydSteps, Protocol):
    """What differs between the methods."""

    @property
    def used_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the numeric and the categorical columns that have any weight."""

    def start(
        self, rows: Block, n_clusters: int, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The labels from which start `number` sets out."""

    def start_criterion(self, run: LloydRun) -> float:
        """The start that ends lowest wins."""


class LloydSettings(NamedTuple):
    """How to search.

    Attributes
    ----------
    plain : bool
        Run the method's own starts only, and each to its end.
    init : ClusterSums or None
        The one partition to start from, whose cluster numbers are kept.
    """

    n_init: int
    max_iter: int
    tol: float
    plain: bool = False
    init: ClusterSums | None = None


def fit_alternating(
    method: CentroidMethod, shards: Shards, n_clusters: int, seed: int, settings: LloydSettings
) -> Fit:
    """Fit and label all rows. Cluster 0 is the largest, unless the start was given."""
    limits, layout = (settings.max_iter, settings.tol), shards.layout
    if settings.init is not None:
        run = iterate(method, shards, settings.init, *limits, announce=True)
        model = run.model
    else:
        rows = start_sample(shards, n_clusters, seed)
        with stage("starts"):
            run = _best_start(method, rows, layout, n_clusters, seed, settings)
        if rows.n_rows < shards.n_rows:
            sample = LocalShards.of(rows, layout)
            run = iterate(method, shards, run.segments, *limits, announce=True, sample=sample)
        model = run.model.reordered(np.argsort(-run.segments.sizes, kind="stable"))
    labels = shards.labels(labels_of, method, model)
    return Fit(model, labels, n_clusters, run.history[-1], run.history, run.converged)


def start_sample(shards: Shards, n_clusters: int, seed: int) -> Block:
    """The rows that the starts run on."""
    return sample_of(shards, max(_START_ROWS, _START_ROWS_PER_CLUSTER * n_clusters), seed)


def _best_start(
    method: CentroidMethod,
    rows: Block,
    layout: Layout,
    n_clusters: int,
    seed: int,
    settings: LloydSettings,
) -> LloydRun:
    sample = LocalShards.of(rows, layout, whole=True)
    n_trees = N_TREES if n_clusters > FEW_CLUSTERS and not settings.plain else 0

    def start(number: int) -> Iterator[LloydRun]:
        rng = stream(seed, "start", number)
        if number < settings.n_init:
            labels = method.start(rows, n_clusters, number, rng)
        else:
            n_pieces, which = _PIECES_PER_CLUSTER * n_clusters, number - settings.n_init
            tree = grow_tree(rows, layout, method.used_columns, n_pieces, which, rng)
            labels = tree.cut(n_clusters)
        sums = cluster_sums(rows, labels, n_clusters, layout.offsets)
        yield from steps(method, sample, sums, settings.max_iter, settings.tol)

    n_cells = 2 * rows.n_rows * layout.n_columns  # each is read to assign, and again to estimate
    if settings.plain:
        n_cells = 1  # so that the first round outlasts every start
    starts = [start(number) for number in range(settings.n_init + n_trees)]
    return multi_start(starts, n_cells, criterion=method.start_criterion, halving=n_trees > 0)
