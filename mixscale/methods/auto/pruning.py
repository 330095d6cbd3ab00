"""What a mixture's components cost, and the merging of those that do not pay for themselves."""

from typing import Any

import numpy as np
from scipy.special import entr

from mixscale.data.blocks import Block
from mixscale.methods.auto.constants import EM_STEPS, LEAST_ROWS
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.base.scoring import posterior
from mixscale.methods.mixture.em import EmRun
from mixscale.methods.mixture.pgmm.model import PgmmModel


def criterion(run: EmRun, sample: Sample) -> float:
    """Minus the log-likelihood, plus the components' penalty. Lower is better."""
    return run.history[-1] + _penalty(run.model, run.statistics.sizes, sample).sum()


def pruned(sample: Sample, family: Any, run: EmRun) -> EmRun:
    """Merge pairs of components for as long as that costs less likelihood than their penalty."""
    while len(pairs := _merges(sample, run.model, 0.0)):
        run = _after(sample, family, run.model, pairs, EM_STEPS // 2)
    return run


def icl(run: EmRun, sample: Sample) -> float:
    """`criterion` plus the entropy of the rows' memberships (Biernacki et al., 2000)."""
    responsibilities = posterior(log_joint(sample.rows, run.model))[0]
    return criterion(run, sample) + sample.weights @ entr(responsibilities).sum(axis=1)


def on_the_way_down(sample: Sample, family: Any, run: EmRun) -> list[EmRun]:
    """This mixture, and each that is passed as pair after pair is merged, even at a loss."""
    runs = [run]
    while len(pairs := _merges(sample, runs[-1].model, -np.inf)):
        runs.append(_after(sample, family, runs[-1].model, pairs[:1], EM_STEPS))
    return runs


def _penalty(model: PgmmModel, sizes: np.ndarray, sample: Sample) -> np.ndarray:
    """Half of BIC's penalty for components of these sizes, each on the rows that it has.

    A level's share rests on that level's rows alone, as in the Dirichlet marginal likelihood.
    """
    size, n_levels = model.means.shape[1], np.diff(model.offsets)
    n_spreads = size * (size + 1) // 2 if model.spreads.ndim == 3 else size
    numbers = (size + n_spreads) * np.log(sizes + LEAST_ROWS)  # or the smallest would be free
    levels = np.log(np.e * (sizes[:, None] / n_levels + 1)) @ (n_levels - 1)
    return 0.5 * (numbers + levels + np.log(sample.size))


def _merges(sample: Sample, model: PgmmModel, least_gain: float) -> np.ndarray:
    """Disjoint pairs of neighbours whose merging gains more than `least_gain`, the best first."""
    if (count := len(model.weights)) == 1:
        return np.empty((0, 2), int)
    parts = sample.shards.map(_memberships, model)
    overlaps = sum(part[2] for part in parts) / np.sqrt(model.weights)
    np.fill_diagonal(overlaps, -1)
    pairs = np.unique(np.sort(np.c_[np.arange(count), overlaps.argmax(axis=1)], axis=1), axis=0)
    first, second = pairs.T
    known = {at * sample.shards.block_rows: part[:2] for at, part in enumerate(parts)}
    gains = sample.shards.sum(_merge_gains, known, _merged(model, first, second), first, second)
    sizes = model.weights * sample.size
    gains += _penalty(model, sizes[first], sample) + _penalty(model, sizes[second], sample)
    gains -= _penalty(model, sizes[first] + sizes[second], sample)
    chosen: list[int] = []
    for at in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > least_gain)]:
        if {*pairs[at]}.isdisjoint(pairs[chosen].ravel().tolist()):
            chosen.append(at)
    return pairs[chosen]


def _memberships(block: Block, model: PgmmModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's probabilities and log density, and how much each pair of components overlaps."""
    responsibilities, densities = posterior(log_joint(block, model))
    roots = np.sqrt(responsibilities, dtype=np.float32)
    return responsibilities, densities, roots.T @ roots


def _merge_gains(
    block: Block, known: dict, merged: PgmmModel, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """The exact change in log-likelihood if each pair alone gave way to its merged component."""
    responsibilities, densities = known[block.start]
    gained = np.exp((log_joint(block, merged) - densities[:, None]).clip(-80, 80))
    changes = np.log(
        (1 - responsibilities[:, first] - responsibilities[:, second]).clip(0) + gained
    )
    return changes.sum(axis=0) if block.weights is None else block.weights @ changes


def _after(
    sample: Sample, family: Any, model: PgmmModel, pairs: np.ndarray, max_iter: int
) -> EmRun:
    partners = np.arange(len(model.weights))
    partners[pairs[:, 0]] = pairs[:, 1]
    leaders = np.delete(np.arange(len(partners)), pairs[:, 1])
    return sample.refit(family, _merged(model, leaders, partners[leaders]), max_iter)


def _merged(model: PgmmModel, first: np.ndarray, second: np.ndarray) -> PgmmModel:
    """For each pair, one component with their moments. One that is paired with itself stays."""
    one, other = model.reordered(first), model.reordered(second)
    weights = one.weights + other.weights * (first != second)
    share = (one.weights / weights)[:, None]
    step = one.means - other.means
    levels = np.exp(one.log_probabilities) * share.T
    levels += np.exp(other.log_probabilities) * (1 - share.T)
    full = model.spreads.ndim == 3
    part, between = (share[:, None], step[:, None] * step[:, :, None]) if full else (share, step**2)
    return model._replace(
        weights=weights,
        shares=weights,
        means=other.means + share * step,
        spreads=part * one.spreads + (1 - part) * (other.spreads + part * between),
        log_probabilities=np.log(levels),
    )
