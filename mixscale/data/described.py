"""Described columns: those that are profiled for each cluster, and take no part in the fit."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from mixscale.data.column import Column
from mixscale.data.infer.columns import describe_columns, infer_schema
from mixscale.data.scan import Scheduler
from mixscale.data.schema import Overrides, Schema, no_such_column
from mixscale.data.source import Source
from mixscale.errors import InputError

_REASON = "described on request, and not clustered"


def infer_with_described(source: Source, overrides: Overrides, scheduler: Scheduler) -> Schema:
    """The table's schema, with `described` filled.

    The clustered columns are read exactly as if the described ones were ignored, and the reverse.
    """
    if not (names := _described_names(source, overrides)):
        return infer_schema(source, overrides, scheduler)
    schema = infer_schema(source, _ignoring(overrides, names), scheduler)
    others = [name for name in source.schema.names if name not in names]
    # Under "auto", skewed columns are put on a log scale, and so get medians.
    for_described = replace(_ignoring(overrides, others), scaling="auto", ordinal_codes=False)
    own = describe_columns(source, for_described, scheduler)
    columns = [
        _in_the_fit(described) if described.name in names else clustered
        for clustered, described in zip(schema.columns, own.columns, strict=True)
    ]
    # An identifier is among the rest that `on` leaves, and is no fault; a named column is.
    asked = set(overrides.describe)
    unusable = [
        f"The column {column.name!r} cannot be described: {column.reason}."
        for column in own.columns
        if column.kind == "ignored" and column.name in asked
    ]
    notices = [text for text in (*own.notices, *unusable) if text not in schema.notices]
    cautions = [text for text in notices if text in (*own.cautions, *unusable)]
    return replace(
        schema,
        columns=tuple(columns),
        described=tuple(own.inputs),
        notices=(*schema.notices, *notices),
        cautions=(*schema.cautions, *cautions),
    )


def matching(patterns: Sequence[str], names: Sequence[str]) -> dict[str, list[str]]:
    """For each pattern, the column of that very name, or else those that match its wildcards."""
    return {
        pattern: [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
        for pattern in patterns
    }


def _described_names(source: Source, overrides: Overrides) -> set[str]:
    if not (overrides.describe or overrides.on):
        return set()
    overrides.roles(source)  # refuses overrides that name no column, or disagree
    described = _named("describe", overrides.describe, source)
    clustered = _named("on", overrides.on, source)
    left_out = {*overrides.ignore, overrides.weight}
    for option, given, others, other_option in (
        ("on", overrides.on, overrides.describe, "describe"),
        ("on", overrides.on, overrides.ignore, "ignore"),
        ("describe", overrides.describe, overrides.ignore, "ignore"),
    ):
        if both := sorted(set(given) & set(others)):
            raise InputError(f"Column {both[0]!r} is in both {option} and {other_option}.")
    described -= set(overrides.on)  # a name outranks a wildcard
    if overrides.on:
        described |= set(source.schema.names) - clustered - set(source.index_columns)
    return described - left_out


def _named(option: str, patterns: Sequence[str], source: Source) -> set[str]:
    found = matching(patterns, source.schema.names)
    for pattern, names in found.items():
        if not names:
            raise no_such_column(pattern, option, source)
    return {name for names in found.values() for name in names}


def _ignoring(overrides: Overrides, names: Collection[str]) -> Overrides:
    """The overrides with these columns ignored, whatever else was said of them."""
    return replace(
        overrides,
        numeric=tuple(name for name in overrides.numeric if name not in names),
        categorical=tuple(name for name in overrides.categorical if name not in names),
        ordinal={name: order for name, order in overrides.ordinal.items() if name not in names},
        cyclic={name: period for name, period in overrides.cyclic.items() if name not in names},
        log=tuple(name for name in overrides.log if name not in names),
        ignore=(*overrides.ignore, *names),
    )


def _in_the_fit(described: Column) -> Column:
    if described.kind == "ignored":
        return described
    return Column(described.name, "ignored", _REASON, described.n_missing)
