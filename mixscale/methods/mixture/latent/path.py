"""RegClustMD's warm-started walk over the penalty."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mixscale.engine import Shards
from mixscale.methods.fit import Fit
from mixscale.methods.mixture import em
from mixscale.methods.mixture.latent.family import LatentFamily, LatentModel

LAMS = tuple(2.0**power for power in range(1, -16, -1))
"""The penalties that "auto" tries: the grid of Choi, Ahn and Kim (2023)."""

_START_FACTOR = 0.5  # starts use this share of the usual rate sqrt(log d / n); a heuristic
_MOVE_SAMPLES = 8  # a large table meets each new penalty on so many times the starts' rows
_SLOW_ITERATIONS = 100  # once a fit takes more EM iterations than this,
_PATIENCE = 4  # the walk ends this many penalties below the one with the best BIC


def walk_penalties(
    family: LatentFamily,
    shards: Shards,
    n_clusters: int,
    lams: Sequence[float] | None,
    seed: int,
    schedule: em.Schedule,
) -> Iterator[tuple[float, Fit]]:
    """Pick the best start at a moderate penalty, then walk down from it and up from it.

    A large penalty hides the correlations that may be all that tells clusters apart, and a small
    one lets a poor start overfit and stay where it is. Without `lams`, the walk is over `LAMS`.
    """
    values = sorted(LAMS if lams is None else lams)
    rows_each = min(shards.effective_rows, schedule.start_rows) / n_clusters
    noise = math.sqrt(math.log(len(family.space.scale_groups) + 1) / rows_each)
    middle = max(_START_FACTOR * noise, values[0])
    if schedule.init is not None:
        middle = min(middle, values[-1])

    def best_start(lam: float) -> LatentModel:
        return em.best_start(family._replace(lam=lam), shards, n_clusters, seed, schedule)

    def move(at_lam: LatentFamily, model: LatentModel) -> LatentModel:
        """A model that has this penalty, so that its objective can be compared."""
        if model.lam == at_lam.lam:
            return model
        size = _MOVE_SAMPLES * schedule.start_rows
        if schedule.init is not None or shards.n_rows < 4 * size:
            return at_lam.maximise(at_lam.statistics(shards, model), model)
        sample = em.sample_shards(shards, size, seed)
        return em.iterate(at_lam, sample, model, max(schedule.max_iter, 2), schedule.tol).model

    def walk(ordered: list[float], models: list[LatentModel]) -> Iterator[tuple[float, Fit]]:
        for lam in ordered:
            at_lam = family._replace(lam=float(lam))
            moved = [move(at_lam, model) for model in models]
            best = 0
            if len(moved) > 1:
                limits = schedule.max_iter, em.SLACK * schedule.tol
                runs = [em.iterate(at_lam, shards, model, *limits) for model in moved]
                best = int(np.argmin([run.history[-1] for run in runs]))
                moved[best] = runs[best].model
            fit = em.finish(at_lam, shards, moved[best], schedule)
            models[best] = fit.state
            yield lam, fit._replace(state=fit.state._replace(tried=((lam, fit.bic or 0.0),)))

    starts = [best_start(middle)]
    # The penalty is added to every variance, so it merges clusters that are tighter than itself.
    tightest = _least_variance(starts[0], shards.layout.n_numeric)
    if tightest < middle and values[0] < middle and n_clusters > 1:
        starts.append(best_start(max(middle * tightest, values[0])))
    bics: list[float] = []
    for lam, fit in walk([lam for lam in reversed(values) if lam <= middle], list(starts)):
        yield lam, fit
        bics.append(fit.bic or 0.0)
        if lams is None and _is_far_enough(fit, len(bics) - 1 - int(np.argmin(bics))):
            break
    yield from walk([lam for lam in values if lam > middle], starts[:1])


def _is_far_enough(fit: Fit, steps_past_best: int) -> bool:
    """Whether smaller penalties than this fit's are not worth trying."""
    # With so few rows a cluster's likelihood is unbounded, and a later fall in BIC means nothing.
    singular = fit.state.weights.min() * len(fit.labels) <= fit.state.means.shape[1]
    slow = len(fit.history) > _SLOW_ITERATIONS
    return (singular and steps_past_best > 0) or (slow and steps_past_best >= _PATIENCE)


def _least_variance(model: LatentModel, n_numeric: int) -> float:
    """Of the tightest cluster: the median over its numeric columns, less the penalty's part."""
    if not n_numeric:
        return math.inf
    variances = np.diagonal(np.linalg.inv(model.precisions), axis1=1, axis2=2)[:, :n_numeric]
    return max(float(np.median(variances, axis=1).min()) - model.lam, 0.0)
