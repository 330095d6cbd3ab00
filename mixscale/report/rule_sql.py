"""Rules as one CASE expression."""

import math
from collections.abc import Sequence
from typing import Any

from mixscale.data.schema import Schema
from mixscale.sql import cells
from mixscale.sql.per import with_one_row_per_key
from mixscale.sql.query import Query, case, joined, literal
from mixscale.sql.select import labelled_table


def rules_sql(
    rules: Sequence[Any], schema: Schema, names: Sequence[str] | None, table: str, dialect: str
) -> str:
    """See `Rules.to_sql`."""
    query = Query(table, dialect)
    with_one_row_per_key(query, schema)
    *others, last = rules
    results = {
        joined("AND", (_passes(test, schema, query.dialect) for test in rule.tests)): str(
            rule.cluster
        )
        for rule in others
    }
    return labelled_table(query, schema, case("", results, str(last.cluster)), names)


def _passes(test: Any, schema: Schema, dialect: str) -> str:
    column, code = test.feature
    if code is not None:
        has = cells.has_option if column.kind == "list" else cells.is_level
        return f"{'' if test.is_above else 'NOT '}({has(column, code, cells.text_of(column))})"
    if cells.reads_as_number(column):
        value = cells.number_of(column, schema, dialect)
    else:
        value = cells.code_of(column, cells.text_of(column))
    if not math.isfinite(test.threshold):  # the test parts the gaps from all values
        return f"{value} IS {'' if test.is_above else 'NOT '}NULL"
    if column.period is not None:
        period = literal(float(column.period))
        value = f"{value} - {period} * FLOOR({value} / {period})"
    threshold = literal(float(test.threshold))
    for_gaps = "1e300" if test.takes_gaps == test.is_above else "-1e300"
    value = f"COALESCE(CAST({value} AS DOUBLE), {for_gaps})"
    return f"{value} {'>' if test.is_above else '<='} {threshold}"
