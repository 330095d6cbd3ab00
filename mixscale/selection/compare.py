"""Methods and numbers of clusters side by side, and a recommendation that uses no labels."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixscale.data.blocks import Block, Layout
from mixscale.data.classes import read_classes
from mixscale.data.schema import Schema, column_names
from mixscale.engine import LocalShards, Shards
from mixscale.engine.seeds import derive_seed
from mixscale.errors import InputError
from mixscale.methods.common.estimator import Clusterer
from mixscale.methods.common.parameters import cluster_counts, resolve_seed
from mixscale.methods.common.strength import THRESHOLD, split_strength
from mixscale.methods.registry import make_estimator, method_name
from mixscale.metrics.external import external_scores
from mixscale.metrics.internal import InternalScorer
from mixscale.progress import stage

_MAX_ROWS = 50_000
_MAX_CELLS = 5_000_000
_STRENGTH_ROWS = 4_000
_SCORED_ROWS = 2_000
_N_SPLITS = 3
_PAIRWISE_ROWS = 2_000
_WIDE = 50


class Comparison(NamedTuple):
    """What `compare` found.

    Attributes
    ----------
    table : DataFrame
        A row for each `method` and `k`: `status`, `reason`, `clusters` in use, `seconds`,
        `strength` and `strength_se`, `agreement` (the mean ARI with the other methods at that k),
        `bic`, the internal indices, the external ones if there is a truth, and `recommended`.
    model : estimator or None
        The recommended method and k, fitted to all rows. None if every fit failed.
    stable : bool
        Whether the recommendation reached the required prediction strength.
    verdict : str
        The recommendation and its reason, in words.
    n_rows : int
        How many rows the table's figures rest on.
    """

    table: pd.DataFrame
    model: Clusterer | None
    stable: bool
    verdict: str
    n_rows: int


def compare(
    data: Any,
    n_clusters: int | Sequence[int] = range(2, 9),
    *,
    methods: Sequence[str | Clusterer] | None = None,
    truth: Any = None,
    random_state: Any = None,
    engine: str = "local",
    **columns: Any,
) -> Comparison:
    """Fit several methods over several numbers of clusters in parallel, and recommend one.

    Among the fits whose prediction strength is within a standard error of 0.8 or above, the
    recommendation has the largest k that at least two methods reach (else that any does), and at
    that k the method that agrees best with the other stable ones.

    Parameters
    ----------
    data : table or path
    n_clusters : int or sequence of int, default 2 to 8
    methods : sequence of `--method` names or estimators, optional
        By default, those that suit the table's size and shape.
    truth : column name, or a class for each row, optional
        Left out of the fits and the recommendation, and scored against.
    random_state, engine, **columns
        As for the estimators; `columns` are their overrides: `numeric`, `ignore` and the rest.
    """
    named = isinstance(truth, str)
    if named:
        columns["ignore"] = [*column_names(columns.get("ignore")), truth]
    if unknown := columns.keys() - Clusterer().get_params().keys():
        raise InputError(f"compare has no parameter {unknown.pop()!r}.")
    shared = {"random_state": resolve_seed(random_state), "engine": engine, **columns}
    counts = cluster_counts(n_clusters)
    source, schema, runner = Clusterer(**shared)._open(data)
    classes = read_classes(source, truth) if named else None
    if truth is not None and not named:
        classes = pd.factorize(pd.Series(truth))[0]
        if len(classes) != source.n_rows:
            raise InputError(f"truth has {len(classes):,} classes for {source.n_rows:,} rows.")
    with runner.load(source, schema) as shards:
        return compare_shards(shards, schema, counts, methods, classes, shared)


def suitable_methods(n_rows: int, layout: Layout) -> list[str]:
    """The methods that a comparison can afford on a table of this shape."""
    methods = ["kamila", "kprototypes", "midacc"]
    methods += ["sparse-mcc", "sparse-kmeans"] if layout.n_columns > _WIDE else ["pgmm"]
    if n_rows <= _PAIRWISE_ROWS:
        methods += ["pam", "gower-hierarchical"]
    return methods


def compare_shards(
    shards: Shards,
    schema: Schema,
    counts: Sequence[int],
    methods: Sequence[str | Clusterer] | None,
    classes: np.ndarray | None,
    shared: Mapping[str, Any],
) -> Comparison:
    """`compare` on a loaded table. `classes` is -1 where unknown; `shared` goes to every method."""
    seed, layout = shared["random_state"], shards.layout
    estimators = _estimators(methods or suitable_methods(shards.n_rows, layout), shared)
    size = max(min(_MAX_ROWS, _MAX_CELLS // layout.n_columns), _SCORED_ROWS)
    numbers = shards.sample_rows(size, derive_seed(seed, "compare"))
    rows = shards.take(numbers)
    keys = [(name, k) for k in reversed(counts) for name in estimators]
    tasks = [clone(estimators[name]).set_params(n_clusters=k) for name, k in keys]
    records, labels = {}, {}
    with stage("compare", len(tasks)) as advance:
        shared_by_fits = (rows, layout, shards.n_rows, seed)
        for at, (record, found) in shards.engine.run(_try, tasks, *shared_by_fits):
            records[keys[at]] = record
            if found is not None:
                labels[keys[at]] = found
            advance()

    with stage("score"):
        sample = LocalShards.of(rows, layout)
        scored = sample.sample_rows(_SCORED_ROWS, derive_seed(seed, "score"))
        scorer = InternalScorer(rows.take(scored), layout)
        for key, found in labels.items():
            records[key] |= {"agreement": _agreement(key, labels)} | scorer.scores(found[scored])
            if classes is not None:
                known = classes[numbers] >= 0
                records[key] |= external_scores(classes[numbers][known], found[known])
    order = [(name, k) for name in estimators for k in counts]
    table = pd.DataFrame({"method": name, "k": k} | records[name, k] for name, k in order)
    choice, stable, verdict = _recommend(table, labels)
    table["recommended"] = [key == choice for key in order]
    model = None
    if choice is not None:
        model = clone(estimators[choice[0]]).set_params(n_clusters=choice[1])
        with stage("fit"):
            model._adopt(model._solve(shards, seed), shards, schema, seed)
    return Comparison(table, model, stable, verdict, rows.n_rows)


def _estimators(
    methods: Sequence[str | Clusterer], shared: Mapping[str, Any]
) -> dict[str, Clusterer]:
    estimators: dict[str, Clusterer] = {}
    for method in [methods] if isinstance(methods, str) else methods:
        if not isinstance(method, str | Clusterer):
            raise InputError(f"methods takes names and mixscale estimators, not {method!r}.")
        made = make_estimator(method) if isinstance(method, str) else clone(method)
        if made._overrides != Clusterer()._overrides:
            raise InputError("All methods read the table alike; give column overrides to compare.")
        name = method_name(made)
        name = f"{name} {len(estimators) + 1}" if name in estimators else name
        estimators[name] = made.set_params(**shared)
    return estimators


def _try(
    estimator: Clusterer, rows: Block, layout: Layout, n_rows: int, seed: int
) -> tuple[dict[str, Any], np.ndarray | None]:
    """One row of the table, and its labels. Whatever goes wrong is that row's reason."""
    blank = dict.fromkeys(("clusters", "seconds", "strength", "strength_se", "bic"), np.nan)
    try:
        estimator._validate()
        estimator._check_table(n_rows, layout)
        shards = LocalShards.of(rows, layout)
        started = time.perf_counter()
        fit = estimator._solve(shards, seed)
        seconds = time.perf_counter() - started
        few = shards.sample(_STRENGTH_ROWS, derive_seed(seed, "strength"))
        splits = [(estimator._requested_counts()[0], split) for split in range(_N_SPLITS)]
        strengths = np.array([split_strength(s, estimator, few, layout, seed) for s in splits])
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return {"status": "failed", "reason": reason} | blank, None
    return {
        "status": "ok",
        "reason": "" if fit.converged else "It reached its iteration limit.",
        "clusters": len(np.unique(fit.labels)),
        "seconds": seconds,
        "strength": strengths.mean(),
        "strength_se": strengths.std(ddof=1) / np.sqrt(_N_SPLITS),
        "bic": np.nan if fit.bic is None else fit.bic,
    }, fit.labels


def _agreement(key: tuple[str, int], labels: Mapping[tuple[str, int], np.ndarray]) -> float:
    others = sorted(other for other in labels if other[1] == key[1] and other != key)
    scores = [external_scores(labels[other], labels[key])["ari"] for other in others]
    return float(np.mean(scores)) if scores else np.nan


def _recommend(
    table: pd.DataFrame, labels: Mapping[tuple[str, int], np.ndarray]
) -> tuple[tuple[str, int] | None, bool, str]:
    usable = table[table["clusters"] == table["k"]]
    if (usable["k"] > 1).any():  # one cluster is always stable, and says nothing
        usable = usable[usable["k"] > 1]
    if usable.empty:
        return None, False, "No method produced the clusters asked for; the table has the reasons."
    stable = usable[usable["strength"] + usable["strength_se"] >= THRESHOLD]
    if stable.empty:
        best = usable.loc[usable["strength"].idxmax()]
        verdict = (
            f"Nothing is stable: no fit reaches a prediction strength of {THRESHOLD}, so the table "
            f"may have no distinct clusters. The closest is {best['method']} with k = {best['k']} "
            f"({best['strength']:.2f})."
        )
        return (best["method"], int(best["k"])), False, verdict
    support = stable["k"].value_counts()
    k = int(support.index[support >= min(support.max(), 2)].max())
    rivals = stable[stable["k"] == k].sort_values("strength", ascending=False, kind="stable")
    theirs = {(name, k): labels[name, k] for name in rivals["method"]}
    choice = max(theirs, key=lambda key: np.nan_to_num(_agreement(key, theirs)))
    verdict = f"Recommended: {choice[0]} with k = {k}. That is the largest k at which " + (
        f"two or more methods are stable, and of those {len(theirs)} it agrees best with the rest."
        if len(theirs) > 1
        else "a method is stable, and no other is stable there."
    )
    return choice, True, verdict
