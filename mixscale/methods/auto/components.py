"""A mixture with as many components as the rows support: grown by splits, pruned by merges."""

import numpy as np

from mixscale.engine.seeds import stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.auto.grouping import Grouping, group, with_normals_apart
from mixscale.methods.auto.pruning import best_on_the_way_down, criterion, pruned
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.auto.starts import start
from mixscale.methods.base.scoring import posterior
from mixscale.methods.mixture.em import EmRun
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.methods.mixture.pgmm.model import PgmmModel

# With more numeric columns, or more of them missing in the mean row, the columns count as
# independent within a cluster. Both are cost caps.
_MAX_CORRELATED, _MAX_GAPS = 100, 4.5
_MAX_OWN_COVARIANCES = 30  # numeric columns for which each group's own is tried; a cost cap
_HALOS = (0.05, 0.35)  # the shares of the rows outside each shell; EM moves them
_FIRST_COMPONENTS = 12  # enough to tell the correlation within clusters from that between them
_MAX_COMPONENTS = 110  # past this none is split; a cost cap
_ROUNDS = 7  # each can double the components; a cost cap
_ITERATIONS = 6  # of EM after each round of splits; a cost cap
_START_ROWS = 2_000  # on which the first partitions are compared; a cost cap
_FEW_ROWS = 1_000  # up to here every smaller number of components is tried too; a cost cap
_CERTAIN = 0.95  # slices of one cluster give their rows a lower mean probability than this
_LEAST_ROWS = 8  # in a component that a start or split makes
_OUTPOSTS = 4  # new components around the farthest rows, in each round; a cost cap
_POWER_STEPS = 6  # a split needs only a rough leading direction
_LEAST_VARIANCE = 1e-4  # a cluster a hundredth as wide as its column is as good as a point
_LEAST_GAIN = 0.002  # for each row; a round that gains less has found nothing


def sharp_family(sample: Sample) -> PgmmFamily:
    """A mixture that is held back only by the coarseness of the values and the number of rows."""
    n_numeric = sample.layout.n_numeric
    rounding = np.square(sample.rounding_errors).mean(axis=0)
    floor = np.minimum(rounding, sample.ties).clip(_LEAST_VARIANCE)
    n_gaps = np.isnan(sample.rows.numeric).sum() / sample.n_rows
    covariance = "shared" if n_numeric <= _MAX_CORRELATED and n_gaps <= _MAX_GAPS else "diag"
    shrinkage = max((n_numeric / (n_numeric + sample.size)) ** 2, 1e-3)
    return PgmmFamily.of(
        sample.layout, covariance, floor, shrinkage=shrinkage, prior_rows=2.0, smoothing=0.5
    )


def natural_groups(sample: Sample, seed: int) -> tuple[PgmmFamily, PgmmModel, Grouping]:
    """The mixture that describes the rows best, and the groups that its components form."""
    family = sharp_family(sample)
    best = grow(sample, family, seed)
    grouping = group(sample, best.model, seed)
    if sample.n_rows <= _FEW_ROWS and len(best.model.weights) <= 2 * _FIRST_COMPONENTS:
        run = best_on_the_way_down(sample, family, best)
        fewer = grouping if run is best else group(sample, run.model, seed)
        # With few rows for each column, the price can exceed the gain even of evident groups.
        if fewer.is_significant or not grouping.is_significant:
            best, grouping = run, fewer
    if 1 < grouping.n_groups < len(best.model.weights):
        kind, run = _afresh(sample, family, grouping.labels)
        if criterion(run, sample) < criterion(best, sample):
            family, best, grouping = kind, run, group(sample, run.model, seed)
    return family, best.model, with_normals_apart(sample, best.model, grouping, seed)


def _afresh(sample: Sample, family: PgmmFamily, labels: np.ndarray) -> tuple[PgmmFamily, EmRun]:
    """The best of a few simple mixtures that start from the groups.

    Greedy growth leaves components that straddle groups, and these have none.
    """
    plain = sample.fit(family, labels, _ITERATIONS)
    rivals = [
        (family, plain),
        (family, sample.fit(family, _shells(sample, plain.model), _ITERATIONS)),
    ]
    if 1 < sample.layout.n_numeric <= _MAX_OWN_COVARIANCES:
        full = family._replace(covariance="full")
        rivals.append((full, sample.fit(full, labels, _ITERATIONS)))
    kind, run = min(rivals, key=lambda rival: criterion(rival[1], sample))
    return kind, pruned(sample, kind, sample.refit(kind, run.model, _ITERATIONS))


def _shells(sample: Sample, model: PgmmModel) -> np.ndarray:
    """Labels that cut each component into a core and halos, as heavy tails need.

    Spreads are made equal first, or the widest component would keep every group's far rows.
    """
    even = model._replace(spreads=np.tile(model.weights @ model.spreads, (len(model.weights), 1)))
    scores = log_joint(sample.rows, even) - np.log(model.weights)
    densities = scores.max(axis=1)
    shells = np.digitize(densities, np.quantile(densities, _HALOS))
    return (len(_HALOS) + 1) * scores.argmax(axis=1) + shells


def grow(sample: Sample, family: PgmmFamily, seed: int) -> EmRun:
    """Split every component and merge back those that do not pay, until nothing is gained."""
    few = sample.head(_START_ROWS)
    count = int(np.clip(few.n_rows // _LEAST_ROWS, min(2, few.n_rows), _FIRST_COMPONENTS))

    def first_fit(number: int) -> EmRun:
        return few.fit(
            family, start(few, count, number, stream(seed, "first", number)), _ITERATIONS
        )

    first = min(parallel_map(first_fit, range(3)), key=lambda run: criterion(run, few))
    best = pruned(sample, family, sample.refit(family, first.model, _ITERATIONS // 2))
    failures = 0
    for turn in range(_ROUNDS):
        size = len(best.model.weights)
        many = size >= 2 * _FIRST_COMPONENTS
        if size > _MAX_COMPONENTS or (many and _only_traces_shapes(sample, best.model, seed)):
            break
        labels = _split(sample, best.model, turn, stream(seed, "split", turn))
        run = pruned(sample, family, sample.fit(family, labels, _ITERATIONS - 2 * many))
        gain = criterion(best, sample) - criterion(run, sample)
        best = run if gain > 0 else best
        failures += gain < _LEAST_GAIN * sample.size or len(run.model.weights) <= size
        if failures >= (1 if many else 2):  # few components need both kinds of split
            break
    return best


def _only_traces_shapes(sample: Sample, model: PgmmModel, seed: int) -> bool:
    """Whether the components far outnumber the groups. They cannot, if few rows are in doubt."""
    shares = posterior(log_joint(sample.head(_START_ROWS).rows, model))[0]
    if shares.max(axis=1).mean() >= _CERTAIN:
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
    numbers /= np.sqrt(model.weights @ model.spreads)
    if model.correlation is not None and n_numeric and turn % 2 == 0:
        numbers[:] = numbers @ np.linalg.inv(np.linalg.cholesky(model.correlation)).T
    residuals[:, n_numeric:] *= 2  # an even binary column then has unit variance
    halves = labels.copy()
    for component, rows in enumerate(members):
        if len(rows) >= _LEAST_ROWS:
            own, places = residuals[rows], rng.standard_normal(len(rows), np.float32)
            for _ in range(_POWER_STEPS):
                places = own @ (places @ own)
                places /= max(np.abs(places).max(), 1e-30)
            halves[rows[places > 0]] = count + component
    lengths = np.einsum("ij,ij->i", numbers, numbers) if n_numeric else np.zeros(0)
    for outpost in range(min(_OUTPOSTS, len(lengths) // (10 * _LEAST_ROWS))):
        rows = members[labels[farthest := lengths.argmax()]]
        centre = residuals[farthest]
        for _ in range(3):
            places = residuals[rows] @ centre
            near = places >= min(centre @ centre / 2, np.sort(places)[-3:][0])
            centre = residuals[rows[near]].mean(axis=0)
        halves[rows[near]] = 2 * count + outpost
        lengths[rows[near]] = lengths[farthest] = 0
    return halves
