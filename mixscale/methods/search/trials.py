"""The fits of a comparison: each method at each number of clusters, with its stability."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from mixscale.engine import Shards
from mixscale.engine.base import Result
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.strength import Halving, Stability, rows_for
from mixscale.methods.fit import Fit
from mixscale.progress import stage
from mixscale.stats.sampling import sample_of


class Trial(NamedTuple):
    """One method at one number of clusters. It has no `labels` if it failed, for `reason`."""

    reason: str
    labels: np.ndarray | None = None
    seconds: float = math.nan
    strength: float = math.nan
    strength_se: float = math.nan
    bic: float = math.nan
    separate: bool = False


def run_trials(
    estimators: Mapping[str, Clusterer],
    counts: Sequence[int],
    shards: Shards,
    samples: Mapping[str, Shards],
    seed: int,
) -> dict[tuple[str, int], Trial]:
    """Try every method and count in parallel, each on its own encoding of a sample of `shards`."""
    # The long tasks start first, so that no worker is left alone with one at the end.
    preparing = [name for name, method in estimators.items() if _shares_work(method)]
    batches = [(name, list(counts)) for name in preparing]
    batches += [(name, [k]) for k in counts[::-1] for name in estimators if name not in preparing]
    tasks = [(name, estimators[name], batch) for name, batch in batches]
    shared = (samples, shards.n_rows, seed)
    trials: dict[tuple[str, int], Trial] = {}
    with stage("compare", len(tasks)) as advance:
        for at, results in shards.engine.run(_try_batch, tasks, *shared):
            name, batch = batches[at]
            trials |= {(name, k): trial for k, trial in zip(batch, results, strict=True)}
            advance()
    return {(name, k): trials[name, k] for name in estimators for k in counts}


def _shares_work(estimator: Clusterer) -> bool:
    """Whether a costly part, such as a graph and its path, serves every number of clusters."""
    return type(estimator)._prepare is not Clusterer._prepare


def _try_batch(
    task: tuple[str, Clusterer, list[int]], samples: Mapping[str, Shards], n_rows: int, seed: int
) -> list[Trial]:
    name, estimator, counts = task
    shards, layout = samples[name], samples[name].layout
    few = sample_of(shards, rows_for(min(counts)), seed)
    halving = Halving(estimator, few, layout, seed)
    prepared: tuple[Callable[[int], Fit], float] | None = None
    trials = []
    for count in counts:
        try:
            variant = clone(estimator).set_params(n_clusters=count)
            variant._check()
            # The recommended method has to take the whole table, not only the sample.
            variant._check_table(n_rows, layout)
            variant._counts(shards)
            fitter, preparing = prepared = prepared or _timed(estimator._prepare, shards, seed)
            fit, seconds = _timed(fitter, count)
            trials.append(_trial(fit, preparing + seconds, halving.stability(count)))
        except InputError as error:
            trials.append(Trial(str(error)))
        except Exception as error:
            trials.append(Trial(f"{type(error).__name__}: {error}"))
    return trials


def _timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


def _trial(fit: Fit, seconds: float, stability: Stability) -> Trial:
    return Trial(
        reason="" if fit.converged else "It reached its iteration limit.",
        labels=fit.labels,
        seconds=seconds,
        strength=stability.strength,
        strength_se=stability.error,
        bic=math.nan if fit.bic is None else fit.bic,
        separate=stability.separate,
    )
