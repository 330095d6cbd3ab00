"""A short decision tree that assigns a model's clusters: its text, its labels and its SQL."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mixscale.data.cells import LevelCoder, read_numbers
from mixscale.data.column import Column
from mixscale.data.options import write_options
from mixscale.data.schema import Schema
from mixscale.engine.table import open_like
from mixscale.methods.base.fitting import file_names_of
from mixscale.report.overview import ticks_of
from mixscale.report.text import counted, listed, percent, quote, shown, subject

__all__ = ["Rules"]

_READ_ROWS = 1 << 17


class Feature(NamedTuple):
    """A number that a rule can test: 1 if a column has the level or option `code`, and else 0.

    With no code, it is the column's value or the place of its ordered level, and NaN for a gap.
    """

    column: Column
    code: int | None = None

    def of(self, cells: pa.ChunkedArray, origin: str, first_row: int) -> np.ndarray:
        column = self.column
        if column.kind == "list":
            options = np.empty((len(column.levels), len(cells)))
            write_options(column, cells, options)
            return options[self.code]
        if column.is_numeric and column.score != "position":
            values = read_numbers(column, cells, origin, first_row)
            return values if column.period is None else values % column.period
        LevelCoder(column).write(cells, codes := np.empty(len(cells)))
        return (
            np.where(codes < 0, np.nan, codes) if self.code is None else 1.0 * (codes == self.code)
        )


class Test(NamedTuple):
    """Whether a feature is above a threshold, or else at most that; and whether a gap passes."""

    feature: Feature
    threshold: float
    is_above: bool
    takes_gaps: bool

    def passed(self, values: np.ndarray) -> np.ndarray:
        return np.where(
            np.isnan(values), self.takes_gaps, (values > self.threshold) == self.is_above
        )


class Rule(NamedTuple):
    """A leaf of the tree. Its share of the rows and its agreement are those of unseen rows."""

    tests: tuple[Test, ...]
    cluster: int
    share: float = np.nan
    agreement: float = np.nan

    def covers(self, values: Mapping[Feature, np.ndarray], n_rows: int) -> np.ndarray:
        covered = np.ones(n_rows, dtype=bool)
        for test in self.tests:
            covered &= test.passed(values[test.feature])
        return covered


class Rules:
    """Rules that assign a model's clusters, as `model.rules` returns them. Print it to read them.

    Every row meets exactly one rule. A gap that a rule does not mention goes with most rows.

    Attributes
    ----------
    agreement : float
        The share of unseen rows to which the rules give the model's cluster.
    baseline : float
        The agreement of giving every row the largest cluster.
    n_unseen : int
        How many rows were held back to measure those.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import KPrototypes
    >>> frame = pd.DataFrame({"spend": [1.5, 2.5, 3.5] * 20 + [8.5, 9.5] * 20})
    >>> rules = KPrototypes(2, random_state=0).fit(frame).rules()
    >>> rules.to_frame()["rule"].tolist(), rules.agreement
    (['spend is at most 6', 'spend is above 6'], 1.0)
    """

    agreement: float
    baseline: float
    n_unseen: int
    _rules: Sequence[Rule]
    _schema: Schema
    _names: Sequence[str]
    _is_named: bool

    @classmethod
    def _of(
        cls, model: Any, rules: Sequence[Rule], agreement: float, baseline: float, n_unseen: int
    ) -> "Rules":
        made = cls()
        made._rules, made._schema, made._names = rules, model.schema_, model.names_.tolist()
        made._is_named = file_names_of(model) is not None
        made.agreement, made.baseline, made.n_unseen = agreement, baseline, n_unseen
        return made

    @property
    def columns(self) -> list[str]:
        """The columns that the rules read."""
        return list(dict.fromkeys(feature.column.name for feature in self._features))

    def predict(self, X: Any) -> np.ndarray:
        """The cluster that the rules give each row.

        Parameters
        ----------
        X : table or path
            Rows with the rules' `columns`.

        Returns
        -------
        int32 array of shape (n_rows,)
        """
        source, schema, _ = open_like(X, self._needed, "Rules")
        # A table without names is matched by position.
        given = dict(zip(self._schema.names, schema.names, strict=True))
        labels = np.full(source.n_rows, self._rules[0].cluster, np.int32)
        if not self.columns:
            return labels
        tables = source.read(0, source.n_rows, _READ_ROWS, [given[name] for name in self.columns])
        for start, table in zip(range(0, source.n_rows, _READ_ROWS), tables, strict=True):
            values = {
                f: f.of(table[given[f.column.name]], source.name, start) for f in self._features
            }
            for rule in self._rules:
                labels[start + np.flatnonzero(rule.covers(values, len(table)))] = rule.cluster
        return labels

    def to_frame(self) -> pd.DataFrame:
        """The rules in words.

        Returns
        -------
        DataFrame
            A row for each rule: its `cluster` and that one's `name`, the `rule`, the `share` of
            the unseen rows that meet it, and its `agreement` on those.
        """
        rows = [
            (rule.cluster, self._names[rule.cluster], self._words(rule), rule.share, rule.agreement)
            for rule in self._rules
        ]
        return pd.DataFrame(rows, columns=["cluster", "name", "rule", "share", "agreement"])

    def to_sql(self, table: str, dialect: str = "duckdb") -> str:
        """A SELECT of a table's columns and the `cluster` that the rules give.

        Parameters
        ----------
        table : str
            The table's name, such as "sales.customers".
        dialect : str, default "duckdb"
            As for a model's `to_sql`.

        Returns
        -------
        str
        """
        from mixscale.report.rule_sql import rules_sql

        names = self._names if self._is_named else None
        return rules_sql(self._rules, self._needed, names, table, dialect)

    def __repr__(self) -> str:
        lines = [f"{c} ({name}): {rule}" for c, name, rule, *_ in self.to_frame().to_numpy()]
        return "\n".join([self.verdict, *lines])

    @property
    def verdict(self) -> str:
        """The agreement as a sentence."""
        text = (
            f"With {counted(len(self._rules), 'rule')} on {counted(len(self.columns), 'column')}, "
            f"{percent(self.agreement)} of {counted(self.n_unseen, 'unseen row')} get the model's "
            f"cluster. Putting all in the largest would get {percent(self.baseline)} right."
        )
        if absent := sorted({*range(len(self._names))} - {rule.cluster for rule in self._rules}):
            which = listed([*map(str, absent)]) if len(absent) < 9 else f"{len(absent)} of them"
            text += f" No rule leads to cluster{'s' * (len(absent) > 1)} {which}."
        return text

    @property
    def _features(self) -> list[Feature]:
        return list(dict.fromkeys(test.feature for rule in self._rules for test in rule.tests))

    @property
    def _needed(self) -> Schema:
        """The fitted table's schema, in which only the rules' columns are inputs."""
        return reading_only(self._schema, [feature.column for feature in self._features])

    def _words(self, rule: Rule) -> str:
        by_feature: dict[Feature, list[Test]] = {}
        for test in rule.tests:
            by_feature.setdefault(test.feature, []).append(test)
        return ", and ".join(_conditions(by_feature, self._schema.with_described)) or "every row"


def reading_only(schema: Schema, inputs: Sequence[Column]) -> Schema:
    """A fitted table's schema with other inputs. Every column keeps its position."""
    used = {column.name: column for column in inputs}
    columns = (used.get(name) or Column(name, "ignored", "it is not read") for name in schema.names)
    return replace(schema, columns=tuple(columns), described=())


def _conditions(by_feature: Mapping[Feature, Sequence[Test]], schema: Schema) -> Iterator[str]:
    """A rule's tests in words, with those on one column joined."""
    ticks = ticks_of(schema)
    options = Counter(tick.option for tick in ticks.values())
    settled = {
        f.column for f, tests in by_feature.items() if f.code is not None and tests[0].is_above
    }
    for (column, code), tests in by_feature.items():
        if code is None:
            yield f"{subject(column.name)} is {_range(column, tests)}"
        elif column.kind == "list" or column.name in ticks:
            name = column.parts(schema.n_rows)[code].name if column.kind == "list" else column.name
            question, option, _ = ticks[name]
            ticked = f"{quote(option)} is {'' if tests[0].is_above else 'not '}ticked"
            is_unclear = question and options[option] > 1
            yield f"{ticked} under {quote(question)}" if is_unclear else ticked
        elif tests[0].is_above:
            yield f"{subject(column.name)} is {quote(column.levels[code])}"
        elif column not in settled:
            yield f"{subject(column.name)} is not {quote(column.levels[code])}"


def _range(column: Column, tests: Sequence[Test]) -> str:
    low = max((test.threshold for test in tests if test.is_above), default=-np.inf)
    high = min((test.threshold for test in tests if not test.is_above), default=np.inf)
    if low >= high:
        return "missing"
    above, at_most = ("after", "no later than") if column.unit == "date" else ("above", "at most")
    ends = [(above, low), (at_most, high)]
    bounds = [f"{word} {_bound(column, end)}" for word, end in ends if np.isfinite(end)]
    if high == column.low == 0 and column.is_numeric and column.score != "position":
        bounds = ["0"]
    has_gaps = column.n_missing and all(test.takes_gaps for test in tests)
    return (" and ".join(bounds) or "present") + " (or missing)" * bool(has_gaps)


def _bound(column: Column, value: float) -> str:
    if column.kind == "ordinal" and column.score != "value":
        return quote(column.levels[int(value)])
    return shown(column, value, 1e-9 * abs(value))
