"""The grid runner: chains of fits that differ only in `lam`, each walked with warm starts."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from mixscale.data.blocks import Block
from mixscale.engine import LocalShards, Shards
from mixscale.engine.deferred import DeferredLabels, is_large
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.fit import Fit

Score = Callable[[Fit, Shards], float]

_MAX_COPY_BYTES = 1 << 29  # a core often has 2 GB, and needs room for its work beside a copy


class Cell(NamedTuple):
    """One point of a grid."""

    lam: float | None
    n_clusters: int
    bic: float | None
    objective: float | None
    converged: bool
    seconds: float


class Chain(NamedTuple):
    """The cells of one walk, and the fit at `cells[best]`: the lowest BIC, else the first."""

    cells: list[Cell]
    best: int
    fit: Fit


def walk_grid(
    estimator: Clusterer,
    shards: Shards,
    settings: Sequence[Mapping[str, Any]],
    lams: Sequence[float] | None,
    seed: int,
    default_bic: Score | None = None,
) -> Iterator[tuple[int, Chain]]:
    """Walk `lams` once for each setting of the other parameters; yield chains as they finish.

    Several chains go to a worker each, with a copy of the table. A lone chain, or each in turn if
    the table is very large, uses the shards where they are, so all workers share its passes.
    `default_bic` scores the fits that have no BIC of their own.
    """
    variants = [clone(estimator).set_params(**setting) for setting in settings]
    n_bytes = shards.n_rows * shards.layout.row_bytes
    if len(variants) <= 1 or is_large(shards.n_rows) or n_bytes > _MAX_COPY_BYTES:
        yield from enumerate(walk_chain(one, shards, lams, seed, default_bic) for one in variants)
    else:
        copy = LocalShards.of(shards.collect(), shards.layout)
        yield from shards.engine.run(walk_chain, variants, copy, lams, seed, default_bic)


def walk_chain(
    estimator: Clusterer,
    shards: Shards,
    lams: Sequence[float] | None,
    seed: int,
    default_bic: Score | None = None,
) -> Chain:
    """Walk one chain, keeping only its best fit."""
    cells: list[Cell] = []
    best: tuple[float, int, Fit] | None = None
    started = time.perf_counter()
    for lam, fit in estimator._walk(shards, lams, seed):
        if fit.bic is None and default_bic:
            fit = fit._replace(bic=default_bic(fit, shards))
        score = rank(fit)
        if best is None or score < best[0]:
            best = score, len(cells), fit
        seconds = time.perf_counter() - started
        cells.append(Cell(lam, fit.n_clusters, fit.bic, fit.objective, fit.converged, seconds))
        started += seconds
    assert best is not None, "a walk yields at least one fit"
    return Chain(cells, *best[1:])


def without_labels(chain: Chain, estimator: Clusterer, shards: Shards) -> Chain:
    """The chain to store. Deferred labels are left out if the model gives the same ones again."""
    fit = chain.fit
    if not isinstance(fit.labels, DeferredLabels):
        return chain
    if shards.sum(_n_differing, estimator._assign, fit.state, per_row=fit.labels):
        return chain
    return chain._replace(fit=fit._replace(labels=None))


def with_labels(chain: Chain, estimator: Clusterer, shards: Shards) -> Chain:
    """A stored chain as it was before `without_labels`."""
    if (fit := chain.fit).labels is not None:
        return chain
    return chain._replace(fit=fit._replace(labels=shards.labels(estimator._assign, fit.state)))


def _n_differing(block: Block, labels: np.ndarray, assign: Callable, state: Any) -> int:
    return int(np.count_nonzero(labels != assign(block, state)))


def rank(fit: Fit) -> float:
    """The BIC, or infinity for a fit that has none."""
    return np.inf if fit.bic is None or np.isnan(fit.bic) else fit.bic
