"""Deciding how each column is used, from its type, its values and the caller's overrides."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.column import Column
from mixscale.data.drift import empty_rows_notice
from mixscale.data.encode import count_empty_rows
from mixscale.data.infer import aside, choices, weights, written
from mixscale.data.infer.categories import categorical, declared_order, level_column, scale_notices
from mixscale.data.infer.measures import is_few_valued, settle_numbers
from mixscale.data.infer.missing_codes import plain_codes, plain_codes_notices
from mixscale.data.infer.roles import number_roles, weight_hints
from mixscale.data.infer.totals import WithoutRows, find_totals, totals_notice
from mixscale.data.levels import count_levels, merge_case
from mixscale.data.names import is_date_name, is_identifier_name
from mixscale.data.profile import ColumnProfile, Profiler
from mixscale.data.readers.parts import quoted
from mixscale.data.scan import Scheduler, threaded_scheduler
from mixscale.data.schema import Overrides, Schema, check_declared
from mixscale.data.source import Source
from mixscale.data.times import time_column
from mixscale.data.values import is_number_type, is_text_type, value_type
from mixscale.errors import InputError

_PROBE_ROWS = 1000  # a cap on the values that are looked at one by one


def infer_schema(
    source: Source, overrides: Overrides | None = None, scheduler: Scheduler | None = None
) -> Schema:
    """Profile the table and give every column a kind, with the reason; some must be usable."""
    schema = describe_columns(source, overrides, scheduler)
    if not schema.used:
        reasons = "; ".join(f"{c.name[:60]!r}: {c.reason}" for c in schema.columns[:10])
        size = "1 sample" if source.n_rows == 1 else f"{source.n_rows:,} rows"
        raise InputError(f"No column of {source.name} ({size}) can be clustered. {reasons}.")
    return schema


def describe_columns(
    source: Source, overrides: Overrides | None = None, scheduler: Scheduler | None = None
) -> Schema:
    """As `infer_schema`, even if every column is set aside."""
    overrides = overrides or Overrides()
    profiler = weighted = Profiler(source, scheduler or threaded_scheduler(1))
    if source.n_rows == 0:
        raise InputError(f"There are no rows in {source.name}.")
    check_declared(source)
    roles = dict.fromkeys(aside.bookkeeping(source.schema.names, source.survey_export), "record")
    roles |= dict.fromkeys(source.index_columns, "index") | overrides.roles(source)
    if overrides.weight is not None:
        lightest = weights.lightest_weight(profiler, overrides.weight)
        weighted = profiler._replace(weight=overrides.weight, lightest_weight=lightest)

    columns, profiles, notices, cautions = _first_reading(profiler, roles, overrides)
    totals = find_totals(source, list(columns.values()), profiles)
    leaves_out = len(totals) > 0 and overrides.leaves_out_totals and overrides.weight is None
    said = (
        [totals_notice(source, list(columns.values()), totals, leaves_out)] if len(totals) else []
    )
    if leaves_out:
        profiler = weighted = Profiler(WithoutRows(source, totals), threaded_scheduler(1))
        columns, profiles, notices, cautions = _first_reading(profiler, roles, overrides)
    numbers = {n: c for n, c in columns.items() if n in profiles and profiles[n].moments}
    numbers = {n: c for n, c in numbers.items() if c.kind not in ("ignored", "cyclic")}
    stated = {*roles, *source.measured}
    measures, doubts = settle_numbers(weighted, numbers, profiles, stated, overrides)
    cautions = [*said, *cautions, *doubts]
    columns |= measures
    guessed_roles = number_roles({n: c for n, c in measures.items() if n not in roles}, profiles)
    if overrides.weight is None:
        cautions += weight_hints(guessed_roles)
    else:
        coded = [c for c in columns.values() if c.is_categorical or c.score == "position"]
        columns |= weights.weigh_levels(weighted, coded)
    named = [name for name in roles if roles[name] not in aside.UNREAD]
    columns |= {name: columns[name]._replace(role=role) for name, role in guessed_roles.items()}
    columns |= {name: columns[name]._replace(role="named") for name in named}
    if guessed := [c.name for c in columns.values() if c.unit and c.is_spelling_guessed]:
        cautions.append(
            f"The dates of {quoted(guessed)} fit both d/m/y and m/d/y. If `mixscale inspect` shows "
            "the wrong one, write them as YYYY-MM-DD."
        )

    schema = Schema(
        tuple(columns.values()),
        source.n_rows,
        named=source.named,
        reading=source.reading,
        scaling=overrides.scaling,
        weight=overrides.weight,
        lightest_weight=weighted.lightest_weight,
    )
    schema = schema.with_ordinal_codes() if overrides.ordinal_codes else schema
    cautions += _empty_rows_notices(profiler, schema)
    schema = replace(schema, total_rows=tuple(totals.tolist())) if leaves_out else schema
    return replace(schema, notices=(*source.notices, *notices, *cautions), cautions=tuple(cautions))


def _first_reading(
    profiler: Profiler, roles: Mapping[str, str], overrides: Overrides
) -> tuple[dict[str, Column], dict[str, ColumnProfile], list[str], list[str]]:
    """Each column's kind, with the profiles, notices and cautions. Numbers have no scale yet."""
    source, stored = profiler.source, profiler.source.stored_schema
    types = dict(zip(stored.names, stored.types, strict=True))
    readings = {name: _reading(types[name], roles.get(name)) for name in types}
    asked, worded = _asked_columns(profiler, [n for n in types if roles.get(n) == "numeric"])
    notations = {name: tuple(fields) for name, *fields in source.reading.notations}
    bare = {n: Column(n, "numeric", "numbers", notation=notations.get(n)) for n in types} | asked
    numbers = [bare[name] for name in types if readings[name] == "numbers"]
    levels = [name for name in types if readings[name] == "levels"]
    profiles = profiler.profile(numbers, levels)
    judged = [name for name in types if name not in roles]

    # A second pass for text that is numbers, and for numbers that are labels.
    texts = {name: profiles[name] for name in judged if is_text_type(types[name])}
    as_written = partial(written.written_column, decimal=source.reading.decimal, is_asked=False)
    noted = {name: column for name in texts if (column := as_written(name, texts[name]))}
    bare |= noted
    plain = [name for name in texts if source.typed and name not in noted]
    spelled = [name for name in plain if written.spells_numbers(name, texts[name])]
    valued = [name for name in judged if readings[name] == "numbers" and len(types) > 1]
    asides = {n: aside.judge_numbers(n, profiles[n]) for n in valued if profiles[n].n_present}
    keys = [name for name in asides if not asides[name] and aside.are_keys(name, profiles[name])]
    profiles |= profiler.profile([bare[name] for name in (*spelled, *noted)], keys)
    asides |= {name: aside.judge_keys(name, profiles[name]) for name in keys}
    notices = [f"Text was read as numbers in {quoted(spelled)}."] if spelled else []
    amounts = [n for n in judged if profiles.get(n) and profiles[n].moments and not asides.get(n)]
    codes = plain_codes({name: profiles[name] for name in amounts})
    bare |= {name: bare[name]._replace(missing_codes=codes[name]) for name in codes}
    profiles |= profiler.profile([bare[name] for name in codes])
    if not source.typed:
        notices += _merge_case({name: profiles[name] for name in levels})
    several = _several_answers(profiler, judged, profiles)
    identifiers = _ignored_identifiers(
        source, [n for n in roles if roles[n] in ("ignore", "record")]
    )

    columns = {}
    for name, column_type in types.items():
        role, profile = roles.get(name), profiles.get(name)
        if name in several:
            columns[name] = several[name]
            continue
        if profile is None:
            identifier = role == "index" or name in identifiers
            columns[name] = Column(name, "ignored", _why_unread(column_type, role), 0, identifier)
            continue
        if not profile.n_present:
            column = Column(name, "ignored", "it is empty")
        elif profile.low == profile.high or (name in keys and len(profile.examples) == 1):
            column = Column(name, "ignored", "it is constant")
        elif why := asides.get(name):
            column = Column(name, "ignored", why.reason, identifier=why.identifier)
        elif name in keys:
            column = categorical(
                name, "its name marks codes, and they repeat", profile.levels or {}
            )
        elif profile.moments:
            is_stated = role is not None or name in source.measured
            column = _number_column(bare[name], profile, is_stated, overrides.cyclic.get(name))
        else:
            order = overrides.ordinal.get(name)
            if role is None and pa.types.is_dictionary(column_type) and column_type.ordered:
                order = tuple(declared_order(source, name, profile))
            column = level_column(name, profile, role, order, column_type)
        n_present = sum(column.counts) or profile.n_present
        columns[name] = column._replace(n_missing=source.n_rows - n_present)
    notices += choices.notices(several.values()) + scale_notices(columns, profiles)
    read, cautions = written.written_notices(columns, texts | worded)
    return columns, profiles, notices + read, plain_codes_notices(codes) + cautions


def _asked_columns(
    profiler: Profiler, names: Sequence[str]
) -> tuple[dict[str, Column], dict[str, ColumnProfile]]:
    """The columns asked for as numbers that hold times or units, and the texts' profiles."""
    source = profiler.source
    types = {name: value_type(source.schema.field(name).type) for name in names}
    texts = profiler.profile([], [name for name in names if is_text_type(types[name])])
    cells = {name: profile.examples for name, profile in texts.items()}
    if dated := [name for name in names if is_number_type(types[name]) and is_date_name(name)]:
        top = _first_rows(source, dated)
        cells |= {name: count_levels(top[name]) for name in dated}
    found = {name: time_column(name, types[name], cells.get(name, ())) for name in names}
    as_written = partial(written.written_column, decimal=source.reading.decimal, is_asked=True)
    found |= {name: found[name] or as_written(name, texts[name]) for name in texts}
    return {name: column for name, column in found.items() if column is not None}, texts


def _several_answers(
    profiler: Profiler, names: Sequence[str], profiles: Mapping[str, ColumnProfile]
) -> dict[str, Column]:
    """The tick boxes and the lists among these columns."""
    source, found = profiler.source, {}
    filled = {n: profiles[n] for n in names if n in profiles and profiles[n].n_present}
    for name, counts in choices.tick_boxes(filled, source.n_rows).items():
        column = categorical(name, "a tick box: one value, or blank", counts)
        found[name] = column._replace(tick_box=True)
    taken = set(source.schema.names)
    for name in names:
        cells = filled[name].examples if name in filled and not filled[name].moments else ()
        separator = choices.list_separator(source.schema.field(name).type, cells)
        listed = choices.list_column(profiler, name, separator) if separator else None
        if listed and taken.isdisjoint(part.name for part in listed.parts(source.n_rows)):
            found[name] = listed
    return found


def _empty_rows_notices(profiler: Profiler, schema: Schema) -> list[str]:
    if not schema.used or not all(column.n_missing for column in schema.used):
        return []
    count = sum(profiler.over_rows(partial(count_empty_rows, schema), len(schema.used)))
    return [empty_rows_notice(count)] if count else []


def _merge_case(profiles: Mapping[str, ColumnProfile]) -> list[str]:
    changed = []
    for name, profile in profiles.items():
        if profile.levels and len(merged := merge_case(profile.levels)) < len(profile.levels):
            profile.levels = Counter(merged)
            changed.append(name)
    notice = (
        "Levels that differ only by letter case, spacing or a final full stop were merged in "
        f"{quoted(changed)}."
    )
    return [notice] if changed else []


def _ignored_identifiers(source: Source, ignored: Sequence[str]) -> set[str]:
    """The ignored columns that should accompany the labels, judged by their first rows."""
    found = set(filter(is_identifier_name, ignored))
    checks = (is_text_type, pa.types.is_integer)
    keys = [name for name in ignored if any(c(source.schema.field(name).type) for c in checks)]
    if keys and source.n_rows >= aside.MIN_UNIQUE_ROWS:
        top = _first_rows(source, keys)
        found |= {name for name in keys if pc.count_distinct(top[name]).as_py() == top.num_rows}
    return found


def _first_rows(source: Source, names: Sequence[str]) -> pa.Table:
    n_rows = min(source.n_rows, _PROBE_ROWS)
    (top,) = source.read(0, n_rows, n_rows, names)
    return top


def _reading(column_type: pa.DataType, role: str | None) -> str | None:
    if role in aside.UNREAD:
        return None
    if role is not None:
        if pa.types.is_nested(column_type):
            raise InputError(f"A column of {column_type} cannot be read as {role}.")
        return "numbers" if role in ("numeric", "cyclic") else "levels"
    if is_number_type(column_type):
        return "numbers"
    checks = (is_text_type, pa.types.is_boolean, pa.types.is_dictionary)
    return "levels" if any(check(column_type) for check in checks) else None


def _why_unread(column_type: pa.DataType, role: str | None) -> str:
    if role is not None:
        return aside.UNREAD[role]
    if pa.types.is_null(column_type):
        return "it is empty"
    if pa.types.is_temporal(column_type):
        return "it holds dates or times"
    return f"its type, {column_type}, is neither number nor category"


def _number_column(
    bare: Column, profile: ColumnProfile, is_stated: bool, period: float | None
) -> Column:
    number = bare._replace(low=profile.low, high=profile.high)
    if period is not None:
        return number._replace(kind="cyclic", reason="cyclic on request", period=period)
    if is_stated:
        return number if number.unit else number._replace(reason="numeric on request")
    if profile.levels is not None and bare.notation is None and is_few_valued(profile):
        reason = "a few whole numbers that show no order are taken as codes"
        codes = categorical(bare.name, reason, profile.levels)
        return codes._replace(missing_codes=bare.missing_codes)
    return number
