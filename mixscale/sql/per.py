"""The steps that make one row for each key, as `data.per` does for new rows."""

import math

from mixscale.data.column import Column
from mixscale.data.grouping import Feature, Grouping
from mixscale.data.readers.missing import codes_for
from mixscale.data.schema import Schema
from mixscale.sql.cells import code_of, number_of, text_of
from mixscale.sql.query import Query, case, identifier, literal, string


def with_one_row_per_key(query: Query, schema: Schema) -> None:
    """If the model was fitted with `per`, make the query's table that of the keys' features."""
    if (grouping := schema.reading.grouping) is None:
        return
    needed = {column.name for column in schema.inputs}
    features = [feature for feature in grouping.features if feature.name in needed]
    read = {feature.column for feature in features}
    events = [f.column for f in grouping.features if f.statistic == "since_first"]
    if any(feature.statistic.startswith("since") for feature in features):
        read.update(events)
    columns = {column.name: column for column in grouping.columns if column.name in read}
    values = {name: f"v{at}" for at, name in enumerate(columns)}
    cells = {"key_value": f"t.{identifier(grouping.key)}"}
    for name, column in columns.items():
        if column.is_categorical:
            cells[values[name]] = code_of(column, text_of(column))
        else:
            cells[values[name]] = number_of(column, schema, query.dialect)
    keyless = ", ".join(map(string, ["", *codes_for(schema.reading.na, grouping.key)]))
    has_key = f"{text_of(Column(grouping.key, 'ignored', ''))} NOT IN ({keyless})"
    step = query.step("events", cells, f"{query.table} AS t WHERE {has_key}")

    as_of = _as_of(grouping, [values[name] for name in events if name in values])
    derived = {identifier(grouping.key): "key_value"}
    for feature in features:
        if feature.statistic == "count":
            derived[identifier(feature.name)] = "COUNT(*)"
        else:
            column, value = columns[feature.column], values[feature.column]
            derived[identifier(feature.name)] = _statistic(feature, column, value, as_of)
    query.table = query.step("keys", derived, f"{step} GROUP BY key_value")


def _as_of(grouping: Grouping, events: list[str]) -> str:
    """The latest date of the table's events, but never one before the fit's."""
    fitted = literal(float(grouping.as_of or 0))
    if not events:
        return fitted
    latest = f"MAX(MAX({events[0]})) OVER ()"
    return case("", {f"{latest} > {fitted}": latest}, fitted)


def _statistic(feature: Feature, column: Column, value: str, as_of: str) -> str:
    is_constant = f"MIN({value}) = MAX({value})"
    match feature.statistic:
        case "since_last":
            return f"{as_of} - MAX({value})"
        case "since_first":
            return f"{as_of} - MIN({value})"
        case "total":
            return f"SUM({value})"
        case "share":
            has_level = case("", {f"{value} = {feature.level}": "1", f"{value} IS NOT NULL": "0"})
            return f"AVG(CAST({has_level} AS DOUBLE))"
        case "level":
            levels = {str(code): string(level) for code, level in enumerate(column.levels)}
            return case("", {is_constant: case(f"MIN({value})", levels)})
    mean = f"AVG({value})"
    if column.period is not None:
        rate = literal(math.tau / column.period)
        # Half a turn is taken off and put back, so that the result lies within one period.
        angle = f"ATAN2(-SUM(SIN({value} * {rate})), -SUM(COS({value} * {rate})))"
        mean = f"({angle} + {literal(math.pi)}) / {rate}"
    return case("", {is_constant: f"MIN({value})"}, mean)
