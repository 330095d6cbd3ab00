"""Deciding how each column is used, from its type, its values and the caller's overrides."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from mixscale.data.profile import MAX_CODES, MAX_LEVELS, ColumnProfile, profile_columns
from mixscale.data.scan import Scheduler, threaded_scheduler
from mixscale.data.schema import Column, Overrides, Schema
from mixscale.data.source import Source
from mixscale.data.values import is_number_type, is_text_type, level_name, value_type
from mixscale.errors import InputError

_ROWS_PER_CODE = 3
_MIN_IDENTIFIER_ROWS = 20
_IDENTIFIER_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid)$)|[a-z]I[dD]$")


def infer_schema(
    source: Source, overrides: Overrides | None = None, scheduler: Scheduler | None = None
) -> Schema:
    """Profile the table and give every column a kind, with the reason."""
    overrides = overrides or Overrides()
    scheduler = scheduler or threaded_scheduler(1)
    if source.n_rows == 0:
        raise InputError(f"There are no rows in {source.name}.")
    roles = overrides.roles(source)
    types = dict(zip(source.schema.names, source.schema.types, strict=True))
    readings = {name: _reading(types[name], roles.get(name)) for name in types}
    numbers = [name for name, reading in readings.items() if reading == "numbers"]
    levels = [name for name, reading in readings.items() if reading == "levels"]
    profiles = profile_columns(source, numbers, levels, scheduler) if numbers or levels else {}

    columns = {}
    for name, column_type in types.items():
        role = roles.get(name)
        if name not in profiles:
            columns[name] = Column(name, "ignored", _why_unread(column_type, role))
            continue
        profile = profiles[name]
        if not profile.n_present:
            column = Column(name, "ignored", "it is empty")
        elif readings[name] == "numbers":
            column = _number_column(name, profile, role, overrides.cyclic.get(name))
        else:
            order = overrides.ordinal.get(name)
            if role is None and pa.types.is_dictionary(column_type) and column_type.ordered:
                order = _declared_order(source, name, profile)
            column = _level_column(name, profile, role, order, column_type)
        columns[name] = column._replace(n_missing=source.n_rows - profile.n_present)

    logged = [columns[name] for name in overrides.log if columns[name].kind == "numeric"]
    columns |= _on_log_scale(source, logged, scheduler)
    schema = Schema(tuple(columns.values()), source.n_rows, source.notices, source.named)
    if not schema.used:
        reasons = "; ".join(f"{c.name!r}: {c.reason}" for c in schema.columns[:10])
        size = "1 sample" if source.n_rows == 1 else f"{source.n_rows:,} rows"
        raise InputError(f"No column of {source.name} ({size}) can be clustered. {reasons}.")
    return schema


def _reading(column_type: pa.DataType, role: str | None) -> str | None:
    if role is not None:
        return {"numeric": "numbers", "cyclic": "numbers", "ignore": None}.get(role, "levels")
    if is_number_type(column_type):
        return "numbers"
    checks = (is_text_type, pa.types.is_boolean, pa.types.is_dictionary)
    return "levels" if any(check(column_type) for check in checks) else None


def _why_unread(column_type: pa.DataType, role: str | None) -> str:
    if role == "ignore":
        return "ignored on request"
    if pa.types.is_null(column_type):
        return "it is empty"
    if pa.types.is_temporal(column_type):
        return "it holds dates or times"
    return f"its type, {column_type}, is neither number nor category"


def _number_column(
    name: str, profile: ColumnProfile, role: str | None, period: float | None
) -> Column:
    if profile.low == profile.high:
        return Column(name, "ignored", "it is constant")
    mean, deviation = profile.mean_and_deviation()
    number = Column(name, "numeric", "numbers", low=profile.low, high=profile.high)
    if period is not None:
        return number._replace(kind="cyclic", reason="cyclic on request", period=period)
    number = number._replace(center=mean, scale=deviation or profile.high - profile.low)
    if role is not None:
        return number._replace(reason="numeric on request")
    if profile.whole and _IDENTIFIER_NAME.search(name) and profile.levels is None:
        return Column(name, "ignored", "its name marks an identifier", identifier=True)
    if profile.whole and _is_row_numbering(profile, deviation):
        return Column(name, "ignored", "it numbers the rows", identifier=True)
    if profile.levels is not None and profile.n_present >= _ROWS_PER_CODE * len(profile.levels):
        reason = f"whole numbers with at most {MAX_CODES} distinct values are taken as codes"
        return _categorical(name, reason, profile.levels)
    return number


def _is_row_numbering(profile: ColumnProfile, deviation: float) -> bool:
    n = profile.n_present
    consecutive = n >= _MIN_IDENTIFIER_ROWS and profile.high - profile.low == n - 1
    return consecutive and abs(12 * deviation**2 / (n * n - 1) - 1) < 1e-9


def _level_column(
    name: str,
    profile: ColumnProfile,
    role: str | None,
    order: Sequence[Any] | None,
    column_type: pa.DataType,
) -> Column:
    counts = profile.levels
    if counts is None:
        if role is not None:
            raise InputError(f"Column {name!r} has more than {MAX_LEVELS:,} levels, the limit.")
        return Column(name, "ignored", "it has too many distinct values", identifier=True)
    if len(counts) == 1:
        return Column(name, "ignored", "it is constant")
    if order is not None:
        reason = "ordinal on request" if role else "an ordered category"
        return _ordinal(name, reason, counts, order)
    if role is not None:
        return _categorical(name, "categorical on request", counts)
    if len(counts) >= _MIN_IDENTIFIER_ROWS and 2 * len(counts) > profile.n_present:
        unique = len(counts) == profile.n_present
        return Column(name, "ignored", "most of its values occur once", identifier=unique)
    if pa.types.is_boolean(column_type):
        return _categorical(name, "true or false", counts)
    return _categorical(
        name, "text" if is_text_type(value_type(column_type)) else "a category", counts
    )


def _categorical(name: str, reason: str, counts: Mapping[str, int]) -> Column:
    levels = tuple(sorted(counts, key=lambda level: -counts[level]))
    return Column(
        name,
        "binary" if len(levels) == 2 else "nominal",
        reason,
        levels=levels,
        counts=tuple(counts[level] for level in levels),
    )


def _ordinal(name: str, reason: str, counts: Mapping[str, int], order: Sequence[Any]) -> Column:
    listed = dict.fromkeys(level_name(level) for level in order)
    if unlisted := [level for level in counts if level not in listed]:
        raise InputError(f"The order given for {name!r} lacks its level {unlisted[0]!r}.")
    levels = tuple(level for level in listed if level is not None and level in counts)
    return Column(
        name, "ordinal", reason, levels=levels, counts=tuple(counts[level] for level in levels)
    )


def _declared_order(source: Source, name: str, profile: ColumnProfile) -> list[Any]:
    order: dict[Any, None] = {}
    for table in source.scan(0, source.n_rows, [name]):
        for chunk in table[name].chunks:
            order |= dict.fromkeys(map(level_name, chunk.dictionary.to_pylist()))
        if order.keys() >= set(profile.levels or ()):
            break
    return list(order)


def _on_log_scale(
    source: Source, columns: Sequence[Column], scheduler: Scheduler
) -> dict[str, Column]:
    """Standardise log(x), or log(1 + x) where zeros occur."""
    if not columns:
        return {}
    for column in columns:
        if column.low < 0:
            raise InputError(f"Column {column.name!r} has negative values, which have no log.")
    shifts = {column.name: float(column.low == 0) for column in columns}
    profiles = profile_columns(source, list(shifts), [], scheduler, shifts)
    logged = {}
    for column in columns:
        center, scale = profiles[column.name].mean_and_deviation()
        shift = shifts[column.name]
        reason = f"on request, as {'log(1 + x)' if shift else 'log(x)'}"
        logged[column.name] = column._replace(
            center=center, scale=scale or 1.0, log_shift=shift, reason=reason
        )
    return logged
