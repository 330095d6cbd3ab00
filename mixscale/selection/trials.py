"""The fits of a comparison: each method at each number of clusters, with its stability."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, cast, runtime_checkable

import numpy as np
from sklearn.base import clone

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.engine.seeds import derive_seed
from mixscale.errors import InputError
from mixscale.methods.common.estimator import Clusterer
from mixscale.methods.common.fit import Fit
from mixscale.methods.common.strength import split_strength
from mixscale.progress import stage

_STRENGTH_ROWS = 4_000
_N_SPLITS = 3


class Trial(NamedTuple):
    """One method at one number of clusters. It has no `labels` if it failed, for `reason`."""

    reason: str
    labels: np.ndarray | None = None
    seconds: float = math.nan
    strength: float = math.nan
    strength_se: float = math.nan
    bic: float = math.nan


@runtime_checkable
class _Preparing(Protocol):
    """A method whose costly part, such as a graph and its path, serves every number of clusters."""

    def _prepare(self, shards: Shards, seed: int) -> Callable[[int], Fit]: ...


class _Fitter:
    """Stands in for an estimator, and prepares each table only once if the estimator can."""

    def __init__(self, estimator: Clusterer) -> None:
        self._estimator = estimator
        self._assign = estimator._assign
        self._prepared: dict[int, tuple[Callable[[int], Fit], float]] = {}

    def timed_fit(self, shards: Shards, n_clusters: int, seed: int) -> tuple[Fit, float]:
        """The fit, and the seconds that it would have taken with nothing prepared."""
        started = time.perf_counter()
        if not isinstance(self._estimator, _Preparing):
            return self._estimator._fit(shards, n_clusters, seed), time.perf_counter() - started
        if seed not in self._prepared:  # the sample and each half have a seed of their own
            finish = self._estimator._prepare(shards, seed)
            self._prepared[seed] = finish, time.perf_counter() - started
            started = time.perf_counter()
        finish, preparing = self._prepared[seed]
        return finish(n_clusters), preparing + time.perf_counter() - started

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        return self.timed_fit(shards, n_clusters, seed)[0]


def run_trials(
    estimators: Mapping[str, Clusterer],
    counts: Sequence[int],
    shards: Shards,
    rows: Block,
    seed: int,
) -> dict[tuple[str, int], Trial]:
    """Try every method and count on `rows`, a sample of `shards`, in parallel."""
    # The long tasks start first, so that no worker is left alone with one at the end.
    preparing = [name for name, method in estimators.items() if isinstance(method, _Preparing)]
    batches = [(name, list(counts)) for name in preparing]
    batches += [(name, [k]) for k in counts[::-1] for name in estimators if name not in preparing]
    tasks = [(estimators[name], batch) for name, batch in batches]
    shared = (rows, shards.layout, shards.n_rows, seed)
    trials: dict[tuple[str, int], Trial] = {}
    with stage("compare", len(tasks)) as advance:
        for at, results in shards.engine.run(_try_batch, tasks, *shared):
            name, batch = batches[at]
            trials |= {(name, k): trial for k, trial in zip(batch, results, strict=True)}
            advance()
    return {(name, k): trials[name, k] for name in estimators for k in counts}


def _try_batch(
    task: tuple[Clusterer, list[int]], rows: Block, layout: Layout, n_rows: int, seed: int
) -> list[Trial]:
    estimator, counts = task
    shards, fitter = LocalShards.of(rows, layout), _Fitter(estimator)
    trials = []
    for count in counts:
        try:
            variant = clone(estimator).set_params(n_clusters=count)
            variant._validate()
            # The recommended method has to take the whole table, not only the sample.
            variant._check_table(n_rows, layout)
            variant._counts(shards)
            trials.append(_try(fitter, shards, count, seed))
        except InputError as error:
            trials.append(Trial(str(error)))
        except Exception as error:
            trials.append(Trial(f"{type(error).__name__}: {error}"))
    return trials


def _try(fitter: _Fitter, shards: Shards, count: int, seed: int) -> Trial:
    fit, seconds = fitter.timed_fit(shards, count, seed)
    few = shards.sample(_STRENGTH_ROWS, derive_seed(seed, "strength"))
    strengths = [
        split_strength((count, split), cast(Clusterer, fitter), few, shards.layout, seed)
        for split in range(_N_SPLITS)
    ]
    return Trial(
        reason="" if fit.converged else "It reached its iteration limit.",
        labels=fit.labels,
        seconds=seconds,
        strength=float(np.mean(strengths)),
        strength_se=float(np.std(strengths, ddof=1)) / math.sqrt(_N_SPLITS),
        bic=math.nan if fit.bic is None else fit.bic,
    )
