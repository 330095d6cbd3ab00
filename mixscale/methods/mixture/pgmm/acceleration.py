"""Reaching the maximum where classes overlap, and plain EM would take thousands of steps.

This is SQUAREM (Varadhan and Roland, 2008). Two EM steps lead from p0 to p1 and p2. With
r = p1 - p0, v = p2 - 2 p1 + p0 and a = |r| / |v|, the point p0 + 2 a r + a^2 v is where they would
end if each were the same share of the last. One more EM step from there makes a cycle.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from mixscale.engine import Shards
from mixscale.methods.mixture.em import EmRun, Statistics
from mixscale.methods.mixture.pgmm.family import LEAST_LOG, PgmmFamily
from mixscale.methods.mixture.pgmm.model import PgmmModel

_GROWTH = 4.0  # the bound on a grows so when it binds, and shrinks so when a leap fails


def accelerated_steps(
    family: PgmmFamily, shards: Shards, model: PgmmModel, max_cycles: int, tol: float
) -> Iterator[EmRun]:
    """Yield the run after each cycle, until one changes the log-likelihood by `tol` a row or less.

    The family must have no size model, since the Poisson weights maximise no likelihood.
    """

    def step(model: PgmmModel, statistics: Statistics) -> tuple[PgmmModel, Statistics]:
        model = family.maximise(statistics, model)
        return model, family.statistics(shards, model)

    statistics = family.statistics(shards, model)
    history, bound = [-statistics.log_likelihood], _GROWTH
    for _ in range(max_cycles):
        origin = model
        first, statistics = step(origin, statistics)
        model, statistics = step(first, statistics)
        length = min(_leap_length(origin, first, model), bound)
        has_failed = False
        if length > 1:
            has_failed = True
            if (leap := _leap(origin, first, model, length)) is not None:
                landed, theirs = step(leap, family.statistics(shards, leap))
                if theirs.log_likelihood >= statistics.log_likelihood:
                    model, statistics, has_failed = landed, theirs, False
        if has_failed:
            bound = max(length / _GROWTH, _GROWTH)
        elif length == bound:
            bound *= _GROWTH
        history = [*history, -statistics.log_likelihood]
        # A cycle whose leap failed gains little, however far the maximum is. So two are judged.
        recent = history[-3:]
        converged = max(recent) - min(recent) <= tol * shards.total_weight
        yield EmRun(model, statistics, history, converged)
        if converged:
            return


def _leap_length(*models: PgmmModel) -> float:
    """|r| / |v|. It takes probabilities as they are, since a vanishing one's log never settles."""
    origin, first, second = (
        np.concatenate([one.shares, one.means.ravel(), np.exp(one.log_probabilities).ravel()])
        for one in models
    )
    curvature = np.linalg.norm(second - 2 * first + origin)
    return float(np.linalg.norm(first - origin) / curvature) if curvature else 0.0


def _leap(origin: PgmmModel, first: PgmmModel, last: PgmmModel, length: float) -> PgmmModel | None:
    """The extrapolated model, unless it has a covariance matrix that is not positive definite.

    Probabilities move in logs, which keeps them positive and keeps the ordinal model's form.
    """
    models = origin, first, last
    factors = (1 - length) ** 2, 2 * length * (1 - length), length**2

    def moved(values: list[np.ndarray]) -> np.ndarray:
        return np.tensordot(factors, values, axes=1)

    shares = np.maximum(softmax(moved([np.log(one.shares) for one in models])), np.exp(LEAST_LOG))
    logs = moved([one.log_probabilities for one in models])
    if logs.size:
        totals = np.logaddexp.reduceat(logs, last.offsets[:-1], axis=1)
        logs = logs - totals.repeat(np.diff(last.offsets), axis=1)
    leap = last._replace(
        weights=shares,
        shares=shares,
        means=moved([one.means for one in models]),
        spreads=moved([one.spreads for one in models]),
        slopes=moved([one.slopes for one in models]),
        log_probabilities=logs,
    )
    variances = np.linalg.eigvalsh(leap.spreads) if leap.spreads.ndim == 3 else leap.spreads
    return leap if (variances > 0).all() else None
