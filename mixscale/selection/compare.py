"""Methods and numbers of clusters side by side, and a recommendation that uses no labels."""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixscale.data.blocks import Layout
from mixscale.data.classes import sample_classes
from mixscale.data.schema import column_names
from mixscale.engine import LocalShards
from mixscale.engine.seeds import derive_seed
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import describe_encoded, fit_encoded, open_for, overrides_of
from mixscale.methods.base.notices import warn_of_reading
from mixscale.methods.registry import make_estimator, method_name
from mixscale.methods.search.trials import Trial, run_trials
from mixscale.metrics.external import external_scores
from mixscale.metrics.internal import MAX_ROWS, InternalScorer
from mixscale.parameters import cluster_counts, resolve_seed
from mixscale.progress import stage
from mixscale.selection.encodings import Encodings
from mixscale.selection.recommend import counts_for_auto, recommend, recommend_auto

# The sample that every fit uses: caps on cost, chosen so that a comparison takes about a minute.
_SAMPLE_ROWS = 20_000
_SAMPLE_CELLS = 1_000_000
_PAIRWISE_ROWS = 2_000  # up to here, methods that compare all pairs cost no more than the rest
_WIDE = 50  # a convention: past this many columns, methods that select columns are compared
# The Poisson size model pulls clusters towards equal sizes, which a comparison should not assume.
_SETTINGS = {"pgmm": {"size_model": "none"}}


class Comparison(NamedTuple):
    """What `compare` found.

    Attributes
    ----------
    table : DataFrame
        A row for each `method` and `k`: `status`, `reason`, `clusters` in use, `seconds`,
        `strength` and `strength_se`, `separate`, `agreement` (the mean ARI with the other methods
        at that k), `bic`, the internal indices, the external ones given a truth, and `recommended`.
    agreement : DataFrame
        The ARI between each two methods, with a row for each (`k`, `method`) and a column for each
        other method.
    model : estimator or None
        The recommended method and k, fitted to all rows. None if every fit failed.
    stable : bool
        Whether the recommended clusters are reproducible, and separate.
    verdict : str
        The recommendation and its reason, in words.
    n_rows : int
        How many rows the table's figures rest on.
    """

    table: pd.DataFrame
    agreement: pd.DataFrame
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
    engine: Literal["local", "ray"] = "local",
    **columns: Any,
) -> Comparison:
    """Fit several methods over several numbers of clusters in parallel, and recommend one.

    If AutoCluster is among the methods, as it is by default, its own choice of k is recommended,
    and the other methods serve as a check. Otherwise the recommendation has the largest k at which
    two methods are stable (else at which one is), and at that k the method that agrees best with
    the other stable ones. A fit is stable if its prediction strength reaches 0.8, allowing for one
    standard error, and its clusters are separate groups, not slices that noise would give too.

    Parameters
    ----------
    data : table or path
        In any form that `fit` takes.
    n_clusters : int or sequence of int, default 2 to 8
        The numbers of clusters to try.
    methods : sequence of `--method` names or estimators, optional
        By default, those that suit the table's size and shape. "pgmm" has no size model here.
    truth : column name, or a class for each row, optional
        Left out of the fits and the recommendation, and scored against.
    random_state : int, NumPy generator or None
        The seed of every method.
    engine : {"local", "ray"}, default "local"
        Where the fits run. The result is the same.
    **columns
        The estimators' settings for columns: `numeric`, `ignore`, `scaling` and the rest.

    Returns
    -------
    Comparison
        A named tuple: the `table` of fits, their `agreement`, the recommended `model`, whether it
        is `stable`, the `verdict` in words, and `n_rows`, the size of the sample compared.

    Examples
    --------
    >>> from mixscale.studies.designs.blobs import blobs
    >>> frame, _ = blobs(np.random.default_rng(0), 400)
    >>> found = compare(frame, [3, 4, 5], methods=["kamila", "kprototypes"], random_state=0)
    >>> found.model.n_clusters_, found.stable
    (4, True)
    """
    named = isinstance(truth, str)
    if named:
        columns["ignore"] = [*column_names(columns.get("ignore")), truth]
    if unknown := columns.keys() - Clusterer().get_params().keys():
        raise InputError(f"compare has no parameter {unknown.pop()!r}.")
    shared = {"random_state": resolve_seed(random_state), "engine": engine, **columns}
    counts = cluster_counts(n_clusters)
    table = open_for(
        reader := Clusterer(**shared), data, needed={"truth": truth if named else None}
    )
    warn_of_reading(table.schema)
    if truth is not None and not named:
        truth, n_rows = pd.factorize(pd.Series(truth))[0], table.source.n_rows
        if len(truth) != n_rows:
            raise InputError(f"truth has {len(truth):,} classes for {n_rows:,} rows.")
        if (truth < 0).all():
            raise InputError("The truth is missing in every row.")
    with Encodings(table, reader) as encodings:
        return compare_encoded(encodings, counts, methods, truth, shared)


def suitable_methods(n_rows: int, layout: Layout) -> list[str]:
    """The methods that a comparison can afford on a table of this shape."""
    methods = ["auto", "kamila", "kprototypes"]
    if layout.n_columns > _WIDE:
        # Distances over so many columns are mostly noise, unless columns are selected.
        return [*methods, "sparse-mcc", "sparse-kmeans"]
    methods += ["midacc", "pgmm"]
    if n_rows <= _PAIRWISE_ROWS:
        methods += ["pam", "gower-hierarchical"]
    return methods


def compare_encoded(
    encodings: Encodings,
    counts: Sequence[int],
    methods: Sequence[str | Clusterer] | None,
    truth: str | np.ndarray | None,
    shared: Mapping[str, Any],
) -> Comparison:
    """`compare` on a loaded table; `shared` goes to every method.

    `truth` is a column's name, or a number for each row's class, with -1 where it is unknown.
    """
    (source, _, engine), shards = encodings.of(encodings.reader)
    seed, layout = shared["random_state"], shards.layout
    estimators = _estimators(methods or suitable_methods(shards.n_rows, layout), shared)
    size = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // layout.n_columns), MAX_ROWS)
    numbers = shards.sample_rows(size, derive_seed(seed, "compare"))
    if isinstance(truth, str):
        classes = sample_classes(source, truth, engine.scheduler(source), numbers)
    else:
        classes = np.full(len(numbers), -1) if truth is None else truth[numbers]
    rows = shards.take(numbers)
    samples = {}
    for name, estimator in estimators.items():
        own = encodings.of(estimator)[1]
        samples[name] = LocalShards.of(rows if own is shards else own.take(numbers), own.layout)
    trials = run_trials(estimators, counts, shards, samples, seed)

    with stage("score"):
        scored = LocalShards.of(rows, layout).sample_rows(MAX_ROWS, derive_seed(seed, "score"))
        scorer = InternalScorer.of(rows.take(scored), layout)
        agreement = _agreement(trials)
        records = []
        for (name, k), trial in trials.items():
            record = _record(name, k, trial) | {"agreement": agreement.loc[k, name].mean()}
            if trial.labels is not None:
                record |= scorer.scores(trial.labels[scored])
                if (known := classes >= 0).any():
                    record |= external_scores(classes[known], trial.labels[known])
            records.append(record)
    table = pd.DataFrame(records)

    def fitted(name: str, n_clusters: int | list[int]) -> Clusterer:
        model = clone(estimators[name]).set_params(n_clusters=n_clusters)
        opened, own = encodings.of(model)
        fit_encoded(model, own, opened.schema)
        describe_encoded(model, opened, own)
        return model

    model: Clusterer | None
    if auto_counts := counts_for_auto(table):
        model = fitted("auto", auto_counts if len(auto_counts) > 1 else auto_counts[0])
        choice, stable, verdict = recommend_auto(model, agreement)
    else:
        choice, stable, verdict = recommend(table, agreement)
        model = None if choice is None else fitted(*choice)
    table["recommended"] = [key == choice for key in trials]
    return Comparison(table, agreement, model, stable, verdict, rows.n_rows)


def _estimators(
    methods: Sequence[str | Clusterer], shared: Mapping[str, Any]
) -> dict[str, Clusterer]:
    estimators: dict[str, Clusterer] = {}
    for method in [methods] if isinstance(methods, str) else methods:
        if not isinstance(method, str | Clusterer):
            raise InputError(f"methods takes names and mixscale estimators, not {method!r}.")
        if isinstance(method, str):
            made = make_estimator(method, **_SETTINGS.get(method, {}))
        else:
            made = clone(method)
        if overrides_of(made) != overrides_of(type(made)()):
            raise InputError("All methods read the table alike; give column overrides to compare.")
        name = method_name(made)
        name = f"{name} {len(estimators) + 1}" if name in estimators else name
        estimators[name] = made.set_params(**shared)
    return estimators


def _record(name: str, k: int, trial: Trial) -> dict[str, Any]:
    figures = trial._asdict()
    labels, reason = figures.pop("labels"), figures.pop("reason")
    status, clusters = ("failed", np.nan) if labels is None else ("ok", len(np.unique(labels)))
    return dict(method=name, k=k, status=status, reason=reason, clusters=clusters, **figures)


def _agreement(trials: Mapping[tuple[str, int], Trial]) -> pd.DataFrame:
    names, counts = (list(dict.fromkeys(values)) for values in zip(*trials, strict=True))
    index = pd.MultiIndex.from_product([counts, names], names=["k", "method"])
    frame = pd.DataFrame(np.nan, index, names)
    for k, (one, other) in product(counts, combinations(names, 2)):
        first, second = trials[one, k].labels, trials[other, k].labels
        if first is not None and second is not None:
            ari = external_scores(first, second)["ari"]
            frame.loc[(k, one), other] = frame.loc[(k, other), one] = ari
    return frame
