"""A mixture with as many components as the rows support: grown by splits, pruned by merges."""

import numpy as np

from mixscale.engine.seeds import stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.auto.constants import (
    EM_STEPS,
    LEAST_ROWS,
    MAX_CORRELATED,
    MAX_OWN_SPREADS,
    NEARLY_ALL,
    PILOT_ROWS,
    ROWS_PER_CLUSTER,
)
from mixscale.methods.auto.grouping import Grouping, group, with_normals_apart
from mixscale.methods.auto.pruning import criterion, on_the_way_down, pruned
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.base.scoring import posterior
from mixscale.methods.mixture.em import EmRun
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.seeding import k_means

_MAX_GAPS = 4.5  # missing numbers in the mean row; with more, correlations cost too much to use
_TAIL_SHARES = (0.05, 0.35)  # of the rows outside each shell of a heavy tail; EM moves them
_FIRST_COMPONENTS = 12  # enough to tell the correlation within clusters from that between them
MAX_COMPONENTS = 400
"""Past this none is split. The search's rows hold `ROWS_PER_CLUSTER` for no more."""
_OUTLIER_COMPONENTS = 4  # set around the farthest rows in each round, to find tiny segments
_LEAST_VARIANCE = 1e-4  # a cluster a hundredth as wide as its column is as good as a point
_LEAST_GAIN = 0.002  # nats for each row; a round that gains less has found nothing


def sharp_family(sample: Sample) -> PgmmFamily:
    """A mixture that is held back only by the coarseness of the values and the number of rows."""
    n_numeric = sample.layout.n_numeric
    rounding = np.square(sample.rounding_errors).mean(axis=0)
    floor = np.minimum(rounding, sample.ties).clip(_LEAST_VARIANCE)
    n_gaps = np.isnan(sample.rows.numeric).sum() / sample.n_rows
    covariance = "shared" if n_numeric <= MAX_CORRELATED and n_gaps <= _MAX_GAPS else "diag"
    shrinkage = max((n_numeric / (n_numeric + sample.size)) ** 2, 1e-3)
    return PgmmFamily.of(
        sample.layout, covariance, floor, shrinkage=shrinkage, prior_rows=2.0, smoothing=0.5
    )


def natural_groups(sample: Sample, seed: int) -> tuple[PgmmFamily, PgmmModel, Grouping]:
    """The mixture that describes the rows best, and the groups that its components form."""
    family = sharp_family(sample)
    best = grow(sample, family, seed)
    grouping = group(sample, best.model, seed)
    if 2 * sample.n_rows <= PILOT_ROWS and len(best.model.weights) <= 2 * _FIRST_COMPONENTS:
        # Slices of one cluster bend the shared correlation, so that no single merge of them pays.
        run = min(on_the_way_down(sample, family, best), key=lambda run: criterion(run, sample))
        fewer = grouping if run is best else group(sample, run.model, seed)
        # With few rows for each column, the penalty can exceed the gain even of evident groups.
        if fewer.is_significant or not grouping.is_significant:
            best, grouping = run, fewer
    if 1 < grouping.n_groups < len(best.model.weights):
        kind, run = _afresh(sample, family, grouping.labels)
        if criterion(run, sample) < criterion(best, sample):
            # Own covariances can hide lumps that would pay for more components.
            labels = _split(sample, run.model, 0, stream(seed, "last split"))
            finer = pruned(sample, kind, sample.fit(kind, labels, EM_STEPS))
            family, best = kind, min(run, finer, key=lambda run: criterion(run, sample))
            grouping = group(sample, best.model, seed)
    return family, best.model, with_normals_apart(sample, best.model, grouping, seed)


def _afresh(sample: Sample, family: PgmmFamily, labels: np.ndarray) -> tuple[PgmmFamily, EmRun]:
    """The best of a few simple mixtures that start from the groups.

    Greedy growth leaves components that straddle groups, and these have none.
    """
    plain = sample.fit(family, labels, EM_STEPS)
    rivals = [
        (family, plain),
        (family, sample.fit(family, _shells(sample, plain.model), EM_STEPS)),
    ]
    if 1 < sample.layout.n_numeric <= MAX_OWN_SPREADS:
        full = family._replace(covariance="full")
        rivals.append((full, sample.fit(full, labels, EM_STEPS)))
    kind, run = min(rivals, key=lambda rival: criterion(rival[1], sample))
    return kind, pruned(sample, kind, sample.refit(kind, run.model, EM_STEPS))


def _shells(sample: Sample, model: PgmmModel) -> np.ndarray:
    """Labels that cut each component into a core and tail components, as heavy tails need.

    Spreads are made equal first, or the widest component would keep every group's far rows.
    """
    even = model._replace(spreads=np.tile(model.weights @ model.spreads, (len(model.weights), 1)))
    scores = log_joint(sample.rows, even) - np.log(model.weights)
    densities = scores.max(axis=1)
    shells = np.digitize(densities, np.quantile(densities, _TAIL_SHARES))
    return (len(_TAIL_SHARES) + 1) * scores.argmax(axis=1) + shells


def grow(sample: Sample, family: PgmmFamily, seed: int) -> EmRun:
    """Split every component and merge back those that do not pay, until nothing is gained.

    The rounds use as few rows as the components need. The last use all, to find small segments.
    """
    rows = sample.head(PILOT_ROWS)
    best = _first_fit(rows, family, seed)
    failures, settled = 0, False
    for turn in range(2 * EM_STEPS):
        n_components = len(best.model.weights)
        n_rows = max(2 * PILOT_ROWS, ROWS_PER_CLUSTER * n_components, rows.n_rows)
        n_rows = sample.n_rows if settled else min(n_rows, sample.n_rows)
        if n_rows > rows.n_rows or turn == 0:
            rows = sample.head(n_rows)
            best = pruned(rows, family, rows.refit(family, best.model, EM_STEPS // 2))
            n_components = len(best.model.weights)
        many = n_components >= 2 * _FIRST_COMPONENTS
        if n_components > MAX_COMPONENTS or (many and _only_traces_shapes(rows, best.model, seed)):
            break
        labels = _split(rows, best.model, turn, stream(seed, "split", turn))
        run = pruned(rows, family, rows.fit(family, labels, EM_STEPS - 2 if many else EM_STEPS))
        gain = criterion(best, rows) - criterion(run, rows)
        if gain > 0:
            best = run
        if gain < _LEAST_GAIN * rows.size or len(run.model.weights) <= n_components:
            failures += 1
            # Few components need both kinds of split before they count as settled.
            settled = many or failures >= 2
            if settled and 2 * rows.n_rows > sample.n_rows:
                break
    return best if rows is sample else sample.refit(family, best.model, EM_STEPS // 2)


def _first_fit(rows: Sample, family: PgmmFamily, seed: int) -> EmRun:
    count = int(np.clip(rows.n_rows // LEAST_ROWS, min(2, rows.n_rows), _FIRST_COMPONENTS))
    rng = stream(seed, "first")
    starts = [k_means(points, rows.weights, count, rng) for points in rows.geometries()]
    runs = parallel_map(lambda labels: rows.fit(family, labels, EM_STEPS), starts)
    return min(runs, key=lambda run: criterion(run, rows))


def _only_traces_shapes(sample: Sample, model: PgmmModel, seed: int) -> bool:
    """Whether the components far outnumber the groups. They cannot, if few rows are in doubt."""
    responsibilities = posterior(log_joint(sample.head(PILOT_ROWS).rows, model))[0]
    if responsibilities.max(axis=1).mean() >= NEARLY_ALL:
        return False
    return 3 * group(sample, model, seed).n_groups <= len(model.weights)


def _split(sample: Sample, model: PgmmModel, turn: int, rng: np.random.Generator) -> np.ndarray:
    """Labels that halve each component along its longest axis, and set far rows apart.

    Lengths are in units of the spread within components, so the longest axis is the one along
    which a component is unlike the others. Every second turn leaves the correlations in, since
    a split that all components need looks like a correlation.
    """
    labels, count = sample.labels(model), len(model.weights)
    members = [np.flatnonzero(labels == component) for component in range(count)]
    residuals, n_numeric = sample.points.copy(), sample.layout.n_numeric
    for rows in filter(len, members):
        residuals[rows] -= residuals[rows].mean(axis=0)
    numbers = residuals[:, :n_numeric]
    numbers[np.isnan(sample.rows.numeric)] = 0
    variances = model.spreads if model.spreads.ndim == 2 else model.spreads.diagonal(0, 1, 2)
    numbers /= np.sqrt(model.weights @ variances)
    if model.correlation is not None and n_numeric and turn % 2 == 0:
        numbers[:] = numbers @ np.linalg.inv(np.linalg.cholesky(model.correlation)).T
    residuals[:, n_numeric:] *= 2  # an even binary column then has unit variance
    halves = labels.copy()
    for component, rows in enumerate(members):
        if len(rows) >= LEAST_ROWS:
            own, places = residuals[rows], rng.standard_normal(len(rows), np.float32)
            for _ in range(EM_STEPS):
                places = own @ (places @ own)
                places /= max(np.abs(places).max(), 1e-30)
            halves[rows[places > 0]] = count + component
    lengths = np.einsum("ij,ij->i", numbers, numbers) if n_numeric else np.zeros(0)
    for number in range(min(_OUTLIER_COMPONENTS, len(lengths) // LEAST_ROWS**2)):
        rows = members[labels[farthest := lengths.argmax()]]
        centre = residuals[farthest]
        for _ in range(3):
            places = residuals[rows] @ centre
            near = places >= min(centre @ centre / 2, np.sort(places)[-3:][0])
            centre = residuals[rows[near]].mean(axis=0)
        halves[rows[near]] = 2 * count + number
        lengths[rows[near]] = lengths[farthest] = 0
    return halves
