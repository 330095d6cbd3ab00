"""The steps that encode a table's distinct rows, as `data.encode` does."""

import math
from typing import NamedTuple

from mixscale.data.column import CIRCLE_RADIUS, Column
from mixscale.data.schema import Schema
from mixscale.sql.cells import code_of, has_option, number_of, reads_as_number, text_of
from mixscale.sql.query import Query, case, joined, kept, literal

_NO_NUMBER = "-1e300"  # stands for a gap in a join, where NULL would match nothing


class Rows(NamedTuple):
    """A `Block` in SQL: a step with a `row_id`, and a formula for each column. Gaps are NULL."""

    step: str
    numeric: list[str]
    codes: list[str]

    def named(self, query: Query, name: str) -> "Rows":
        """The same rows, after a step that works out the formulas."""
        numeric = {f"z{at}": value for at, value in enumerate(self.numeric)}
        codes = {f"c{at}": value for at, value in enumerate(self.codes)}
        step = query.step(name, kept(["row_id"]) | numeric | codes, self.step)
        return Rows(step, list(numeric), list(codes))


def encoded_rows(query: Query, schema: Schema) -> tuple[Rows, str]:
    """The encoded rows, and the join that gives each row of table `t` its `r.row_id`.

    A table need have no key. So each distinct row is scored once, and found again by its values.
    """
    keys = {f"k{at}": _key(column, schema, query) for at, column in enumerate(schema.inputs)}
    distinct = query.step("distinct", keys, f"{query.table} AS t", distinct=True)
    # The order is total, so both of this step's readers see the same numbers.
    row_id = {"row_id": f"ROW_NUMBER() OVER (ORDER BY {', '.join(keys)})"}
    numbered = query.step("rows", row_id | kept(keys), distinct)
    is_same = joined("AND", (f"r.{name} = {key}" for name, key in keys.items()))

    numbers, codes = [], []
    for key, column in zip(keys, schema.inputs, strict=True):
        if reads_as_number(column):
            numbers.append(f"NULLIF({key}, {_NO_NUMBER})")
        elif column.kind == "list":
            options = (has_option(column, at, key) for at in range(len(column.levels)))
            codes += [case("", {option: "1"}, "0") for option in options]
        else:
            (numbers if column.is_numeric else codes).append(code_of(column, key))
    cells = _tamed(query, schema, Rows(numbered, numbers, codes).named(query, "cells"))
    pairs = zip(schema.numeric, cells.numeric, strict=True)
    numeric = [place for column, value in pairs for place in _coordinates(column, value)]
    rows = cells._replace(numeric=numeric).named(query, "encoded")
    return rows, f"LEFT JOIN {numbered} AS r ON {is_same}"


def _key(column: Column, schema: Schema, query: Query) -> str:
    if reads_as_number(column):
        return f"COALESCE({number_of(column, schema, query.dialect)}, {_NO_NUMBER})"
    return text_of(column)


def _tamed(query: Query, schema: Schema, cells: Rows) -> Rows:
    """Wild cells become gaps; or, in a row that has too little else, the ends of their range."""
    columns = dict(zip(cells.numeric, schema.numeric, strict=True))
    is_wild = {name: _is_wild(column, name) for name, column in columns.items() if column.fences}
    if not is_wild:
        return cells
    widths = {name: 1 if column.period is None else 2 for name, column in columns.items()}
    counts = {
        "n_wild": joined("+", (case("", {test: "1"}, "0") for test in is_wild.values())),
        "n_numbers": joined("+", (_if_present(name, width) for name, width in widths.items())),
        "n_codes": joined("+", (_if_present(name, 1) for name in cells.codes)),
    }
    step = query.step("counted", kept(["row_id", *columns, *cells.codes]) | counts, cells.step)
    is_typo = "2 * n_wild <= n_numbers + n_codes AND (n_wild < n_numbers OR n_wild < 2)"
    numeric = []
    for name, column in columns.items():
        low, high = literal(float(column.low)), literal(float(column.high))
        tamed = case("", {is_typo: "NULL", f"{name} < {low}": low}, high)
        numeric.append(case("", {is_wild[name]: tamed}, name) if name in is_wild else name)
    return Rows(step, numeric, cells.codes).named(query, "tamed")


def _is_wild(column: Column, value: str) -> str:
    fences = zip("<>", column.fences or (), strict=True)
    tests = [f"{value} {side} {literal(float(end))}" for side, end in fences if math.isfinite(end)]
    return joined("OR", tests, "1 = 0")


def _if_present(value: str, count: int) -> str:
    return case("", {f"{value} IS NULL": "0"}, str(count))


def _coordinates(column: Column, value: str) -> list[str]:
    if column.period is not None:
        angle = f"{value} * {literal(2 * math.pi / column.period)}"
        return [f"{literal(CIRCLE_RADIUS)} * {turn}({angle})" for turn in ("COS", "SIN")]
    value = f"CAST({value} AS DOUBLE)" if column.score == "position" else value
    if column.log_shift == 0:
        value = f"LN({case(value, {'0': literal(float(column.low))}, value)})"
    elif column.log_shift is not None:
        value = f"LN({value} + {literal(float(column.log_shift))})"
    elif column.signed_log is not None:
        origin, width = column.signed_log
        offset = f"({value} - {literal(float(origin))})"
        value = f"SIGN{offset} * LN(1 + ABS{offset} * {literal(1 / width)})"
    return [f"({value} - {literal(float(column.center))}) * {literal(1 / column.scale)}"]
