"""Growing the decision tree behind `Rules`, and measuring it on rows that it did not see."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.described import matching
from mixscale.data.schema import Schema, column_names
from mixscale.engine.seeds import stream
from mixscale.engine.table import open_like
from mixscale.errors import InputError
from mixscale.methods.base.description import as_recorded, sample_weights, side_by_side
from mixscale.methods.base.fitting import (
    described_rows_of,
    encode_new,
    label_new,
    segments_of,
    shown_rows_of,
)
from mixscale.methods.base.shown_rows import draw_rows
from mixscale.parameters import require_integer
from mixscale.report.explain import separations
from mixscale.report.overview import Overview, ticks_of
from mixscale.report.rules import Feature, Rule, Rules, Test, reading_only
from mixscale.report.traits import holds_names

MIN_ROWS = 20
"""With fewer, too few rows can be held back to say anything of the agreement."""

# Conventions that trade a short text against agreement. They change no model's labels.
_HELD_BACK = 0.3
_MAX_CANDIDATES, _MAX_LEVELS = 30, 20  # the best-separating columns, and their commonest levels
_WORTH_OF_ALL, _WORTH_OF_ONE = 0.005, 0.25  # a further rule must win one of these shares of rows
_LEEWAY = 0.01  # the share of its smaller side by which a threshold may move to a round number


class Examples(NamedTuple):
    """Rows in the columns of `Schema.with_described`, with their clusters and weights."""

    rows: Block
    labels: np.ndarray
    weights: np.ndarray


def model_rules(
    model: Any, data: Any, columns: Any, described: bool, max_columns: int, max_rules: int | None
) -> Rules:
    """See `Clusterer.rules`."""
    require_integer("max_columns", max_columns)
    if max_rules is not None:
        require_integer("max_rules", max_rules, low=2)
    schema = model.schema_
    if described and (columns is not None or not schema.described):
        raise InputError(
            "described (--described) needs a model that was fitted with describe or on, and "
            "cannot go with columns (--columns)."
        )
    names = [column.name for column in (schema.described if described else schema.inputs)]
    if columns is not None:
        found = matching(column_names(columns), [c.name for c in schema.with_described.inputs])
        for pattern in (pattern for pattern in found if not found[pattern]):
            raise InputError(
                f"columns names {pattern!r}, which is neither clustered nor described."
            )
        names = [name for own in found.values() for name in own]
    if data is not None:
        needs_described = not {column.name for column in schema.described}.isdisjoint(names)
        examples = _read_examples(model, data, needs_described)
    elif (sample := shown_rows_of(model)) is not None:
        examples = kept_examples(model, *sample, described_rows_of(model))
    else:
        raise InputError("This model holds no rows to learn rules from. Pass a table: rules(X).")
    if (n_rows := np.count_nonzero(examples.weights)) < MIN_ROWS:
        raise InputError(f"Rules need at least {MIN_ROWS} rows, and there are {n_rows}.")
    return fit_rules(model, examples, names, max_columns, max_rules)


def kept_examples(model: Any, rows: Block, labels: np.ndarray, described: Block | None) -> Examples:
    """A sample of the fitted rows, weighted to stand for them all."""
    weights = sample_weights(rows, labels, segments_of(model).sizes)
    return Examples(side_by_side(rows, described), labels, weights)


def _read_examples(model: Any, data: Any, needs_described: bool) -> Examples:
    schema, owner = model.schema_, type(model).__name__
    table, described = open_like(data, schema, owner), None
    with encode_new(model, table) as shards:
        labels = np.asarray(label_new(model, shards))
        sizes = np.bincount(labels)
        numbers, labels = draw_rows(shards, labels, sizes, model.seed_)
        rows = shards.take(numbers)
    if needs_described:
        own = reading_only(schema, schema.described)
        with open_like(data, own, owner).load(one_pass=True) as shards:
            described = shards.take(numbers)
    return Examples(side_by_side(rows, described), labels, sample_weights(rows, labels, sizes))


def fit_rules(
    model: Any,
    examples: Examples,
    names: Collection[str],
    max_columns: int = 5,
    max_rules: int | None = None,
) -> Rules:
    """Rules from the best few of the named columns. Held-back rows play no part in any choice."""
    order = stream(model.seed_, "rules").permutation(np.flatnonzero(examples.weights))
    unseen, seen = np.split(order, [round(_HELD_BACK * len(order))])
    rows, labels, weights = examples
    values = _features(model.schema_.with_described, rows, set(names), Overview.of(model))
    learner = _Learner({f: own[seen] for f, own in values.items()}, labels[seen], weights[seen])
    rules = learner.rules(max_columns, max_rules or max(8, 2 * model.n_clusters_))

    values = {feature: own[unseen] for feature, own in values.items()}
    labels, weights = labels[unseen], weights[unseen] / weights[unseen].sum()
    measured, agreement = [], 0.0
    for rule in sorted(rules, key=lambda rule: rule.cluster):
        covered = weights * rule.covers(values, len(labels))
        share, right = covered.sum(), covered[labels == rule.cluster].sum()
        measured.append(rule._replace(share=share, agreement=right / share if share else np.nan))
        agreement += right
    figures = round(float(agreement), 9), float(np.bincount(labels, weights).max()), len(labels)
    return Rules._of(model, measured, *figures)


def _features(
    schema: Schema, rows: Block, names: set[str], view: Overview
) -> dict[Feature, np.ndarray]:
    """The features of the named columns that separate the clusters best."""
    owners = {part.name: column for column in schema.inputs for part in column.parts(schema.n_rows)}
    scores = separations(view)
    wanted = [c.name for c in schema.used if owners[c.name].name in names]
    best = set(sorted(wanted, key=lambda name: -scores.get(name, 0))[:_MAX_CANDIDATES])
    features, ticks = {}, ticks_of(schema)
    for column, place in zip(schema.numeric, schema.first_places, strict=True):
        if column.name not in best:
            continue
        if column.period is None:
            features[Feature(column)] = as_recorded(column, rows.numeric[:, place])
        else:
            turns = np.arctan2(*rows.numeric[:, [place + 1, place]].T.astype(float)) / math.tau
            features[Feature(column)] = turns.round(6) % 1 * column.period
    for at, column in enumerate(schema.categorical):
        if column.name not in best or holds_names(column, schema.n_rows):
            continue
        codes, owner = rows.codes[:, at], owners[column.name]
        if owner.kind == "list":
            features[Feature(owner, owner.levels.index(ticks[column.name].option))] = codes == 1
        elif column.kind == "ordinal":
            features[Feature(column)] = np.where(codes < 0, np.nan, codes)
        else:
            common = np.argsort(np.negative(column.counts), kind="stable")[:_MAX_LEVELS].tolist()
            for code in [ticks[column.name].code] if column.name in ticks else common:
                features[Feature(column, code)] = codes == code
    return {feature: values.astype(np.float64) for feature, values in features.items()}


class _Learner:
    """CART (Breiman et al., 1984) by scikit-learn, cut back to the rules that earn their place."""

    def __init__(
        self, values: dict[Feature, np.ndarray], labels: np.ndarray, weights: np.ndarray
    ) -> None:
        self._values, self._labels, self._weights = values, labels, weights / weights.sum()
        self._sizes = np.bincount(labels, self._weights)
        # The tree sees ranks, since its single precision could not part close or huge values.
        self._ranks = {feature: _ranks(own) for feature, own in values.items()}

    def rules(self, max_columns: int, max_rules: int) -> list[Rule]:
        features, rows = list(self._values), np.arange(len(self._labels))
        if not features:
            return [Rule((), int(self._sizes.argmax()))]
        gains: dict[str, float] = {}
        importances = self._grown(features, max_rules).feature_importances_
        for (column, _), gain in zip(features, importances, strict=True):
            gains[column.name] = gains.get(column.name, 0.0) + gain
        best = sorted(gains, key=lambda name: -gains[name])[:max_columns]
        features = [feature for feature in features if feature.column.name in best]
        return self._below(self._grown(features, max_rules).tree_, features, 0, rows, ())[0]

    def _grown(self, features: list[Feature], max_rules: int) -> Any:
        from sklearn.tree import DecisionTreeClassifier

        ranks = np.column_stack([self._ranks[feature] for feature in features])
        tree = DecisionTreeClassifier(max_leaf_nodes=max_rules, min_samples_leaf=2, random_state=0)
        return tree.fit(ranks, self._labels, self._weights)

    def _below(
        self, tree: Any, features: list[Feature], node: int, rows: np.ndarray, tests: tuple
    ) -> tuple[list[Rule], np.ndarray]:
        """The rules under a node, and the weight of each cluster's rows that they get right."""
        shares = np.bincount(self._labels[rows], self._weights[rows], len(self._sizes))
        as_leaf = [Rule(tests, int(shares.argmax()))]
        right_as_leaf = shares * (np.arange(len(shares)) == shares.argmax())
        if tree.children_left[node] < 0 or not len(rows):
            return as_leaf, right_as_leaf
        feature = features[tree.feature[node]]
        is_above = self._ranks[feature][rows] > tree.threshold[node]
        values = self._values[feature][rows]
        threshold = _round_threshold(values[~is_above & ~np.isnan(values)], values[is_above])
        rules: list[Rule] = []
        right = np.zeros(len(shares))
        for child, side in ((tree.children_left[node], False), (tree.children_right[node], True)):
            test = Test(feature, threshold, side, bool(tree.missing_go_to_left[node]) != side)
            found = self._below(tree, features, child, rows[test.passed(values)], (*tests, test))
            rules, right = rules + found[0], right + found[1]
        gains = right - right_as_leaf
        pays = gains.sum() >= _WORTH_OF_ALL * (len(rules) - 1)
        saves_a_cluster = gains.sum() > 0 and (gains > _WORTH_OF_ONE * self._sizes).any()
        return (rules, right) if pays or saves_a_cluster else (as_leaf, right_as_leaf)


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.nan, np.unique(values, return_inverse=True)[1])


def _round_threshold(below: np.ndarray, above: np.ndarray) -> float:
    """The roundest number that parts two sets of values, all but a few at their border."""
    if not len(above):
        return np.inf
    if not len(below):
        return float(np.nextafter(above.min(), -np.inf))
    n_spare = int(_LEEWAY * min(len(below), len(above)))
    low, high = np.sort(below)[-1 - n_spare], np.sort(above)[n_spare]
    middle = float(below.max() + above.min()) / 2
    coarsest = -math.ceil(math.log10(max(abs(low), abs(high))))
    for digits in range(coarsest, coarsest + 16):
        for value in (round(middle, digits), round(middle - 0.5 * 10.0**-digits, digits)):
            if low <= value < high:
                return value + 0.0
    return float(low)
