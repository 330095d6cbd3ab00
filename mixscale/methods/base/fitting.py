"""All that the layers above may do with an estimator, beyond its public interface.

`fit` is `open_for`, `load_for` and `fit_encoded`. Runs, studies, grids and comparisons take the
same steps one by one, to keep the encoded rows for further work.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixscale.data.blocks import Block
from mixscale.data.schema import Overrides, Schema
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels, is_large
from mixscale.engine.table import Table
from mixscale.errors import InputError
from mixscale.methods.base.description import Description
from mixscale.methods.base.edits import Edits
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.scoring import SCORE_COLUMNS, Scoring
from mixscale.methods.base.shown_rows import LabelledSample, draw_rows
from mixscale.methods.catalogue import method_name
from mixscale.methods.fit import Fit
from mixscale.methods.storage.models import plain_parameters
from mixscale.stats.sums import ClusterSums


def check(model: Clusterer, schema: Schema | None = None) -> Clusterer:
    """Refuse a bad parameter, and a table of this schema if it is beyond the method's limits."""
    model._check(schema)
    return model


def overrides_of(model: Clusterer) -> Overrides:
    """How the model wants columns read. Models that agree on this can share encoded rows."""
    return model._overrides


def open_for(model: Clusterer, data: Any, **options: Any) -> Table:
    """Open a table that the model can fit. `options` are those of `open_table`."""
    return model._open(data, **options)


def load_for(model: Clusterer, table: Table) -> Shards:
    """Encode a table for one fit of this model."""
    return table.load(few_passes=model._few_passes)


def fit_encoded(
    model: Clusterer, shards: Shards, schema: Schema, found: tuple[Fit, int] | None = None
) -> Clusterer:
    """Fit the model in place; or take the fit and seed that a search has `found`."""
    return model._fit_encoded(shards, schema, found)


def encode_new(
    model: Clusterer, data: Any, one_pass: bool = False
) -> AbstractContextManager[Shards]:
    """New rows, encoded as the fitted ones were."""
    return model._load_new(data, one_pass)


def label_new(model: Clusterer, shards: Shards) -> Labels:
    """The clusters of new rows; for a very large table, deferred."""
    return shards.labels(model._edits.labelling(model._assign), model._state)


def row_scorer(model: Clusterer) -> Callable[[Block], dict[str, np.ndarray]]:
    """A function that gives a block's rows their firmness and unusualness, by name."""
    return partial(_named_scores, check_scores(model)._row_scorer, model._state)


def check_scores(model: Clusterer) -> Scoring:
    """Refuse a method that cannot score rows."""
    if not isinstance(model, Scoring):
        raise InputError(
            f"{type(model).__name__} gives a row no cost in each cluster, so it has no scores "
            "(--scores). AutoCluster, KAMILA, KPrototypes and the mixtures have them."
        )
    return model


def _named_scores(score: Callable[..., np.ndarray], state: Any, block: Block) -> dict[str, Any]:
    return dict(zip(SCORE_COLUMNS, score(block, state).T.astype(np.float32), strict=True))


def check_drift(model: Clusterer, shards: Shards, sizes: np.ndarray) -> None:
    """Warn if new rows, which gave clusters of these sizes, are unlike the fitted ones."""
    model._warn_of_drift(shards, sizes)


def labels_of(model: Clusterer) -> Labels:
    """`labels_`, without bringing deferred labels to the driver."""
    return model._labels


def cautions_of(model: Clusterer) -> list[str]:
    """What the fit warned of."""
    return model._cautioned


def segments_of(model: Clusterer) -> ClusterSums:
    """Each fitted cluster's exact statistics."""
    check_is_fitted(model)
    return model._segments


def sizes_of(model: Clusterer) -> np.ndarray:
    """Each cluster's number of rows; or the sum of their weights, in the user's unit."""
    sizes, schema = segments_of(model).sizes, model.schema_
    return sizes if schema.weight is None else sizes * schema.lightest_weight


def shown_rows_of(model: Clusterer, data: Any = None) -> LabelledSample | None:
    """Rows to draw: from `data`, which is the fitted table, or else those that `fit` kept."""
    if data is None:
        return model._sample
    with encode_new(model, data) as shards:
        if shards.n_rows != (n_fitted := model.schema_.n_rows):
            raise InputError(
                f"X has {shards.n_rows:,} rows, but the model was fitted on {n_fitted:,}; pass "
                "the fitted table."
            )
        numbers, labels = draw_rows(shards, model._labels, model._segments.sizes, model.seed_)
        return LabelledSample(shards.take(numbers), labels)


def describe_encoded(
    model: Clusterer, table: Table, shards: Shards, for_report: bool = False
) -> None:
    """Give a model from `fit_encoded` its description, and rows to draw.

    As in `fit`, a very large table is spared these passes unless something asks for them.
    """
    if for_report or table.schema.described or not is_large(shards.n_rows):
        model._describe(table, shards)


def description_of(model: Clusterer) -> Description | None:
    """Totals, medians and described columns. A model of an early release has none."""
    return model._description


def described_rows_of(model: Clusterer) -> Block | None:
    """The described columns of the rows that `fit` kept."""
    return model._described_rows


def file_names_of(model: Clusterer) -> list[str] | None:
    """The clusters' names, if rows are to carry them: that is, once the user has given one."""
    return model.names_.tolist() if model._edits.given else None


def edits_of(model: Clusterer) -> Edits:
    """The merges and names."""
    return model._edits


def describe_fit(model: Clusterer) -> dict[str, Any]:
    """What a summary says of the model itself, as JSON-like data."""
    fitted = {name: getattr(model, f"{name}_", None) for name in ("lam", "gamma", "bic")}
    return {
        "method": method_name(model),
        "parameters": plain_parameters(model),
        "seed": model.seed_,
        "n_rows": model.schema_.n_rows,
        "n_clusters": model.n_clusters_,
        "names": model.names_.tolist(),
        "sizes": sizes_of(model).tolist(),
        "weight": model.schema_.weight,
        "selection": model.selection_._asdict() if model.selection_ else None,
        "converged": model.converged_,
        "n_iter": model.n_iter_,
        "objective": model.objective_,
        "fitted": {name: value for name, value in fitted.items() if np.isscalar(value)},
        "warnings": cautions_of(model),
        "notices": list(model.schema_.notices),
    }


def state_of(model: Clusterer) -> Any:
    """What the method learned, as its own named tuple."""
    return model._state
