"""The EM driver of every mixture: starts, iteration, empty clusters, labels and BIC."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import njit

from mixscale.data.blocks import MISSING, Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.engine.deferred import Labels
from mixscale.engine.seeds import stream
from mixscale.methods.fit import Fit
from mixscale.methods.mixture.starts import rearrangements, relocated
from mixscale.progress import stage
from mixscale.stats.multi_start import multi_start, rank
from mixscale.stats.sampling import sample_of

SLACK = 10
"""How much looser the tolerance is in stages that a finer one follows; a convention."""

_EMPTY_SIZE = 0.5  # a cluster is empty if its expected size rounds to no row
_MAX_RELOCATIONS = 2  # restarts of a start's empty clusters; then they stay empty
_START_ITERATIONS = 60  # for each start, before they are compared; a slower one is undervalued
_COMPARISON_ITERATIONS = 8  # for each model that is compared on all rows; likewise
_STALL_ITERATIONS = 10  # over which approximate steps must gain; enough to outlast a wobble
_SAMPLE_GROWTH = 8  # from one sample to the next, so that each costs little beside the next
_SCORE_CELLS = 1 << 20  # scores held at once while labelling, 8 MB
_LEAST_REARRANGED = 3  # a move needs a cluster to give up, one to take its rows, and one to halve


class Statistics(NamedTuple):
    """What an E-step returns. `parts` is the family's own tuple of sums.

    They are `approximate` if EM on them can drift on while the objective no longer falls.
    """

    log_likelihood: float
    sizes: np.ndarray
    parts: Any
    approximate: bool = False


class Model(Protocol):
    """A mixture's parameters: a named tuple that can score rows by itself."""

    @property
    def weights(self) -> np.ndarray:
        """The clusters' prior probabilities."""

    def score(self, block: Block, scores: np.ndarray) -> None:
        """Add each row's log density under each cluster to `scores`."""

    def reordered(self, order: np.ndarray) -> "Model":
        """The same mixture with its clusters in this order."""


class Family(Protocol):
    """A kind of mixture with its settings: what differs between the methods."""

    def start(
        self, rows: Block, layout: Layout, n_clusters: int, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The labels from which start `number` sets out."""

    def neutral(self, n_clusters: int) -> Any:
        """A model whose clusters are all alike."""

    def statistics(self, shards: Shards, model: Any, labels: Labels | None = None) -> Statistics:
        """The E-step. Given `labels`, each row belongs to its cluster for certain."""

    def maximise(self, statistics: Statistics, model: Any) -> Any:
        """The M-step."""

    def penalty(self, model: Any, sizes: np.ndarray) -> float:
        """What the objective adds to minus the log-likelihood."""

    def bic(self, shards: Shards, run: "EmRun") -> float:
        """Lower is better."""


class EmRun(NamedTuple):
    """A model, the statistics that it gives, and the objective at each iteration."""

    model: Any
    statistics: Statistics
    history: list[float]
    converged: bool

    @property
    def n_empty(self) -> int:
        return int(np.count_nonzero(self.statistics.sizes < _EMPTY_SIZE))


class Schedule(NamedTuple):
    """How hard to search. Starts are compared on `start_rows` rows, unless `init` is given.

    The categorical columns in `left_out` count as missing during the starts. Given
    `start_steps(family, shards, model)`, each start follows that in place of a short run of EM.
    """

    n_init: int
    max_iter: int
    tol: float
    start_rows: int
    init: Sequence[int] | None
    left_out: Sequence[int] = ()
    start_steps: Callable[..., Iterator[EmRun]] | None = None


def best_start(
    family: Family, shards: Shards, n_clusters: int, seed: int, schedule: Schedule
) -> Any:
    """The model of the start that does best, brought near to convergence on growing samples."""
    if schedule.init is not None:
        labels = np.asarray(schedule.init, dtype=np.int32)
        return from_partition(family, shards, labels, n_clusters)
    rows = sample_of(shards, schedule.start_rows, seed)
    if len(schedule.left_out):
        rows = rows._replace(codes=rows.codes.copy())
        rows.codes[:, schedule.left_out] = MISSING
    with stage("starts"):
        model = _search(family, rows, shards.layout, n_clusters, seed, schedule).model
        factors = [1, _SAMPLE_GROWTH]
        if len(schedule.left_out):  # these columns need more rows than the starts had
            factors = [_SAMPLE_GROWTH]
        for factor in factors:
            if refines(shards, size := factor * schedule.start_rows):
                sample = sample_shards(shards, size, seed)
                model = iterate(family, sample, model, schedule.max_iter, schedule.tol).model
    return model


def refines(shards: Shards, size: int) -> bool:
    """Whether the table is so much larger than this sample that converging on it saves time."""
    return 4 * size <= shards.n_rows


def _search(
    family: Family, rows: Block, layout: Layout, n_clusters: int, seed: int, schedule: Schedule
) -> EmRun:
    """Run the starts side by side; then rearrange the winner's clusters while that improves it."""
    sample = LocalShards.of(rows, layout, whole=True)
    n_cells = rows.n_rows * layout.n_columns * n_clusters
    margin = schedule.tol * sample.total_weight
    max_iter = min(schedule.max_iter, _START_ITERATIONS)
    steps = schedule.start_steps or partial(_steps, max_iter=max_iter, tol=SLACK * schedule.tol)

    def start(number: int) -> Iterator[EmRun]:
        rng = stream(seed, "start", number)
        yield from settle(family.start(rows, layout, n_clusters, number, rng))

    def settle(labels: np.ndarray) -> Iterator[EmRun]:
        for _ in range(1 + _MAX_RELOCATIONS):
            model = from_partition(family, sample, labels, n_clusters)
            for run in steps(family, sample, model):
                yield run
            if not run.n_empty:
                return
            labels = relocated(joint_scores(rows, run.model))

    best = multi_start([*map(start, range(schedule.n_init if n_clusters > 1 else 1))], n_cells)
    for attempt in range(n_clusters if n_clusters >= _LEAST_REARRANGED else 0):
        rng = stream(seed, "rearrange", attempt)
        moves = rearrangements(rows, layout, joint_scores(rows, best.model), family.start, rng)
        rival = math.inf if best.n_empty else best.history[-1]
        rearranged = multi_start([*map(settle, moves)], n_cells, rival) if moves else best
        if rank(rearranged) >= (best.n_empty, best.history[-1] - margin):
            break
        best = rearranged
    return best


def best_of(family: Family, shards: Shards, models: Sequence[Any], schedule: Schedule) -> Any:
    """The model that leads after a few iterations on all rows."""
    max_iter, tol = min(schedule.max_iter, _COMPARISON_ITERATIONS), SLACK * schedule.tol
    return min((iterate(family, shards, model, max_iter, tol) for model in models), key=rank).model


def from_partition(family: Family, shards: Shards, labels: Labels, n_clusters: int) -> Any:
    """The model fitted to given labels."""
    model = family.neutral(n_clusters)
    return family.maximise(family.statistics(shards, model, labels), model)


def iterate(
    family: Family, shards: Shards, model: Any, max_iter: int, tol: float, announce: bool = False
) -> EmRun:
    """EM, until the objective and the log-likelihood each change by at most `tol` a row."""
    with stage("iterate", visible=announce) as advance:
        for run in _steps(family, shards, model, max_iter, tol):  # noqa: B007
            advance()
    return run


def _steps(
    family: Family, shards: Shards, model: Any, max_iter: int, tol: float
) -> Iterator[EmRun]:
    """EM (Dempster, Laird and Rubin, 1977): yield the run after each E-step.

    The objective is the family's penalty less the log-likelihood.
    """
    history: list[float] = []
    previous = -math.inf
    while True:
        statistics = family.statistics(shards, model)
        history = [*history, family.penalty(model, statistics.sizes) - statistics.log_likelihood]
        objective_change = history[-1] - history[-2] if len(history) > 1 else 0.0
        changes = statistics.log_likelihood - previous, objective_change
        converged = max(map(abs, changes)) <= tol * shards.total_weight
        if statistics.approximate and len(history) > _STALL_ITERATIONS:
            gain = (history[-1 - _STALL_ITERATIONS] - history[-1]) / _STALL_ITERATIONS
            converged |= gain <= tol * shards.total_weight
        yield EmRun(model, statistics, history, converged)
        if converged or len(history) >= max_iter:
            return
        previous = statistics.log_likelihood
        model = family.maximise(statistics, model)


def finish(family: Family, shards: Shards, model: Any, schedule: Schedule) -> Fit:
    """Converge on all rows and label them. Cluster 0 is the largest."""
    run = iterate(family, shards, model, schedule.max_iter, schedule.tol, announce=True)
    model = run.model.reordered(np.argsort(-run.statistics.sizes, kind="stable"))
    labels = shards.labels(likeliest, model)
    bic = family.bic(shards, run)
    return Fit(model, labels, len(model.weights), run.history[-1], run.history, run.converged, bic)


def sample_shards(shards: Shards, size: int, seed: int) -> Shards:
    """The shards themselves if they hold no more than `size` rows, else a sample on the driver."""
    if shards.n_rows <= size:
        return shards
    sample = LocalShards.of(sample_of(shards, size, seed), shards.layout)
    sample.engine = shards.engine
    return sample


def bic(log_likelihood: float, n_parameters: int, shards: Shards) -> float:
    """Schwarz's (1978) criterion: -2 log L + n_parameters * log n.

    Weighted rows count as Kish's effective number of rows, in both terms.
    """
    n_rows = shards.effective_rows
    return -2 * log_likelihood * n_rows / shards.total_weight + n_parameters * math.log(n_rows)


def sum_expectations(
    family: Any, shards: Shards, model: Model, labels: Labels | None
) -> Statistics:
    """`Family.statistics`, for a family whose `expect(block, model, log_priors)` does one block."""
    return shards.sum(expect if labels is None else _expect_given, family, model, per_row=labels)


def expect(block: Block, family: Any, model: Model) -> Statistics:
    return family.expect(block, model, _log_priors(block, model))


def certain_log_priors(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Log priors under which each row can belong only to its own cluster."""
    return np.where(labels[:, None] == np.arange(n_clusters), 0.0, -np.inf)


def joint_scores(block: Block, model: Model) -> np.ndarray:
    """log(weight * density) of shape (n_rows, n_clusters)."""
    scores = _log_priors(block, model)
    model.score(block, scores)
    return scores


def likeliest(block: Block, model: Model) -> np.ndarray:
    labels = [joint_scores(piece, model).argmax(axis=1) for piece in _pieces(block, model)]
    return np.concatenate(labels).astype(np.int32)


def posterior(block: Block, model: Model) -> np.ndarray:
    scores = joint_scores(block, model)
    normalise(scores, None)
    return scores


def log_likelihood(block: Block, model: Model) -> float:
    pieces = _pieces(block, model)
    return sum(normalise(joint_scores(piece, model), piece.weights)[0] for piece in pieces)


@njit(cache=True, nogil=True, error_model="numpy")
def normalise(scores: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, np.ndarray]:
    """Turn log scores into posteriors in place; return the weighted log-likelihood and sizes."""
    total, sizes = 0.0, np.zeros(scores.shape[1])
    for row in range(len(scores)):
        best, mass, weight = scores[row, 0], 0.0, 1.0 if weights is None else weights[row]
        for k in range(1, len(sizes)):
            best = max(best, scores[row, k])
        for k in range(len(sizes)):
            difference = scores[row, k] - best
            scores[row, k] = math.exp(difference) if difference > -40 else 0.0
            mass += scores[row, k]
        for k in range(len(sizes)):
            scores[row, k] /= mass
            sizes[k] += weight * scores[row, k]
        total += weight * (best + math.log(mass))
    return total, sizes


def _pieces(block: Block, model: Model) -> list[Block]:
    return block.split(_SCORE_CELLS // len(model.weights) + 1) or [block]


def _log_priors(block: Block, model: Model) -> np.ndarray:
    return np.tile(np.log(model.weights), (block.n_rows, 1))


def _expect_given(block: Block, labels: np.ndarray, family: Any, model: Model) -> Statistics:
    return family.expect(block, model, certain_log_priors(labels, len(model.weights)))
