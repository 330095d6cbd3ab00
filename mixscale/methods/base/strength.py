"""Prediction strength (Tibshirani and Walther, 2005), and the choice of k by it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalShards, Shards
from mixscale.engine.seeds import derive_seed, stream
from mixscale.errors import InputError
from mixscale.methods.fit import Fit, Selection
from mixscale.progress import stage
from mixscale.stats.distinct import count_distinct_rows
from mixscale.stats.sampling import sample_of, subsample
from mixscale.stats.separation import Separation

THRESHOLD = 0.8
"""The strength from which a clustering is reproducible, as Tibshirani and Walther suggest."""

# The rows are halved five times, as in Foss et al. (2016), but only twice if both
# strengths lie far to one side of the threshold. Each half has 250 rows for a cluster, or more.
_N_SPLITS = 5
_FAR = 0.15
_LEAST_ROWS = 4_000
_ROWS_PER_CLUSTER = 500


class Predictor(Protocol):
    """The hooks of an estimator that prediction strength calls."""

    def _for_halves(self) -> "Predictor": ...

    def _prepare(self, shards: Shards, seed: int) -> Callable[[int], Fit]: ...

    def _assign(self, block: Block, state: Any) -> np.ndarray: ...


class Stability(NamedTuple):
    """How well two halves of some rows agree on a number of clusters.

    Attributes
    ----------
    strength, error : float
        The prediction strength, which is that of the worst cluster, and its standard error.
    separate : bool
        Whether the clusters are groups, and not slices of one.
    typical : float
        The median strength of the clusters.
    """

    strength: float
    error: float
    separate: bool
    typical: float

    def reaches(self, threshold: float) -> bool:
        return self.strength + self.error >= threshold


def pair_strengths(
    own: np.ndarray, predicted: np.ndarray, n_clusters: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """For each cluster in `own`, the share of its pairs that `predicted` keeps: (n_clusters,).

    If c are a cluster's counts in the predicted clusters, and n their sum, that is
    sum(c (c - 1)) / (n (n - 1)). A pair weighs the product of its rows' weights. A cluster with no
    pair (a single row, or none) has not been reproduced, and scores 0.
    """
    weights = np.ones(len(own)) if weights is None else weights
    width = int(predicted.max()) + 1
    cells = np.bincount(own.astype(np.int64) * width + predicted, weights, n_clusters * width)
    table = cells.reshape(-1, width)
    with_itself = np.bincount(own, weights**2, len(table))
    kept, pairs = np.square(table).sum(axis=1) - with_itself, table.sum(axis=1) ** 2 - with_itself
    return (kept / np.maximum(pairs, 1)).clip(0, 1)


class _Split:
    """Two random halves of some rows. Each is prepared once, for any number of clusters."""

    def __init__(
        self, estimator: Predictor, rows: Block, layout: Layout, number: int, seed: int
    ) -> None:
        order = stream(seed, "split", number).permutation(rows.n_rows)
        self._estimator, self._layout = estimator, layout
        self._halves = [rows.take(np.sort(part)) for part in np.array_split(order, 2)]
        self._seeds = [derive_seed(seed, "half", number, side) for side in range(2)]

    @cached_property
    def _shards(self) -> list[Shards]:
        return [LocalShards.of(half, self._layout, whole=True) for half in self._halves]

    @cached_property
    def _fitters(self) -> list[Callable[[int], Fit]]:
        return list(map(self._estimator._prepare, self._shards, self._seeds))

    def strength(self, n_clusters: int) -> tuple[np.ndarray, Any]:
        """Each half's clusters' strengths, as the other predicts them; and one half's model."""
        if self._halves[-1].n_rows < n_clusters or any(
            count_distinct_rows(shards, n_clusters) < n_clusters for shards in self._shards
        ):
            return np.zeros((2, 1)), None
        try:
            fits = [fitter(n_clusters) for fitter in self._fitters]
        except InputError:  # half of the rows cannot carry this many clusters
            return np.zeros((2, 1)), None
        assign = self._estimator._assign
        strengths = [
            pair_strengths(fit.labels, assign(half, other.state), n_clusters, half.weights)
            for half, fit, other in zip(self._halves, fits, fits[::-1], strict=True)
        ]
        return np.array(strengths), fits[0].state


def rows_for(n_clusters: int) -> int:
    """On how many rows this many clusters are judged."""
    return max(_LEAST_ROWS, _ROWS_PER_CLUSTER * n_clusters)


class Halving:
    """The stability of an estimator on some rows, for any number of clusters."""

    def __init__(self, estimator: Predictor, rows: Block, layout: Layout, seed: int) -> None:
        self._estimator = estimator._for_halves()
        self._rows, self._layout, self._seed = rows, layout, seed
        self._splits = [_Split(self._estimator, rows, layout, at, seed) for at in range(_N_SPLITS)]

    def stability(
        self, n_clusters: int, threshold: float = THRESHOLD, always_test: bool = True
    ) -> Stability:
        """Separation is judged on all the rows, by the model of the strongest split.

        Without `always_test`, clusters that are not reproducible are taken as not separate.
        """
        if n_clusters == 1:
            return Stability(1.0, 0.0, separate=False, typical=1.0)
        strengths, medians, states = [], [], []
        for split in self._splits:
            by_cluster, state = split.strength(n_clusters)
            strengths.append(by_cluster.min(axis=1).mean())
            medians.append(np.median(by_cluster))
            states.append(state)
            clear = min(strengths) > threshold + _FAR or max(strengths) < threshold - _FAR
            if clear and len(strengths) > 1:
                break
        error = float(np.std(strengths, ddof=1)) / math.sqrt(len(strengths))
        found = Stability(float(np.mean(strengths)), error, False, float(np.mean(medians)))
        if max(strengths) == 0 or not (always_test or found.reaches(threshold)):
            return found
        labels = self._estimator._assign(self._rows, states[np.argmax(strengths)])
        separation = Separation(self._rows, self._layout, stream(self._seed, "separation"))
        return found._replace(separate=separation.holds(labels))


def _stability(
    n_clusters: int, estimator: Predictor, rows: Block, layout: Layout, threshold: float, seed: int
) -> Stability:
    rows = subsample(rows, rows_for(n_clusters), seed)
    return Halving(estimator, rows, layout, seed).stability(
        n_clusters, threshold, always_test=False
    )


def select_by_strength(
    estimator: Predictor,
    shards: Shards,
    counts: Sequence[int],
    seed: int,
    threshold: float = THRESHOLD,
    n_groups: int | None = None,
) -> tuple[int, Selection]:
    """The largest k that is stable: reproducible, and with clusters that are separate.

    `n_groups` is a further, larger count: that of the separate groups seen in the table.
    """
    counts = [*counts, n_groups] if n_groups else counts
    rows = sample_of(shards, rows_for(counts[-1]), seed)
    # The long tasks start first, so that no worker is left alone with one at the end.
    tasks = counts[::-1]
    found: dict[int, Stability] = {}
    with stage("choose k", len(tasks)) as advance:
        for at, stability in shards.engine.run(
            _stability, tasks, estimator, rows, shards.layout, threshold, seed
        ):
            found[tasks[at]] = stability
            advance()
    chosen, stable, rule = _choose({count: found[count] for count in counts}, threshold, n_groups)
    scores = [found[count].strength for count in counts]
    return chosen, Selection(rule, "prediction strength", list(counts), scores, stable, threshold)


def instability(name: str, selection: Selection | None) -> list[str]:
    """The warning that a choice by prediction strength calls for, if any."""
    if selection is None or selection.stable is not False:
        return []
    return [
        f"{name} found no stable number of clusters. {selection.rule} AutoCluster (mixscale "
        "segment) allows for uneven, skewed and correlated clusters, and says if there are none."
    ]


def _choose(
    found: dict[int, Stability], threshold: float, n_groups: int | None
) -> tuple[int, bool, str]:
    """The count, whether it is stable, and why in words. `found` is in rising order."""
    reproducible = [k for k in found if k > 1 and found[k].reaches(threshold)]
    stable = [k for k in reproducible if found[k].separate]
    # Among many clusters the worst is often weak, which is no reason to settle for two or three.
    if n_groups and n_groups not in stable and found[n_groups].typical >= threshold:
        rule = (
            f"The table has about {n_groups} separate groups. Two random halves of it agree on "
            "most of them but not on all, so some of the clusters are not clearly stable."
        )
        return n_groups, False, rule
    if stable:
        rule = (
            f"{stable[-1]} is the largest number of separate clusters that two random halves of "
            f"the table agree on: its prediction strength reaches {threshold:g}, allowing for one "
            "standard error."
        )
        return stable[-1], True, rule
    chosen = max(found, key=lambda k: found[k].strength)
    if reproducible:
        why = (
            "Two random halves of the table agree only on slices that a table without clusters "
            "would give too"
        )
    else:
        why = f"No number of clusters reached a prediction strength of {threshold:g}"
    return chosen, False, f"{why}, so the clusters are not clearly stable; {chosen} came closest."
