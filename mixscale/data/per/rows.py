"""Making one row for each key of a table that is to be fitted."""

import shlex
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa

from mixscale.data.column import Column
from mixscale.data.grouping import Grouping
from mixscale.data.infer.aside import UNREAD
from mixscale.data.infer.columns import describe_columns
from mixscale.data.names import is_date_name
from mixscale.data.per import features
from mixscale.data.per.as_of import needless_date, reference_time, time_text
from mixscale.data.per.repeats import with_repeat_notice
from mixscale.data.per.totals import ROWS, KeyTotals, total_by_key
from mixscale.data.readers.parts import quoted
from mixscale.data.readers.stated import with_stated
from mixscale.data.scan import Scheduler
from mixscale.data.schema import Overrides, Schema, no_such_column
from mixscale.data.source import ArrowSource, ReadOptions, Source
from mixscale.data.times import time_column
from mixscale.data.values import is_number_type, is_text_type, value_type
from mixscale.errors import InputError
from mixscale.progress import stage

SchedulerFor = Callable[[Source], Scheduler]
"""Gives the scheduler on which to read a source. It may start Ray, so it is called only at need."""

_MOST_DATES = 1 << 16  # a cap on the distinct texts from which their spelling is judged
# A key with so many times the rows of the next one stands for "unknown", by convention.
_PLACEHOLDER_RATIO, _PLACEHOLDER_ROWS = 10, 100


class Grouped(ArrowSource):
    """One row for each key, in the keys' order. `grouping` says how it was made."""

    cautions: tuple[str, ...] = ()

    def __init__(self, table: pa.Table, rows: Source, grouping: Grouping) -> None:
        super().__init__(table, rows.name)
        self.grouping = grouping
        self.row_names = frozenset(rows.schema.names)
        self.reading = rows.reading._replace(grouping=grouping)
        self.index_columns = (grouping.key,)
        # A count is a number however few values it has. A key's own value is judged as usual.
        self.measured = tuple(f.name for f in grouping.features if f.name not in self.row_names)


def one_row_per_key(
    rows: Source,
    overrides: Overrides,
    options: ReadOptions,
    scheduler_for: SchedulerFor,
    carried: Collection[str] = (),
) -> tuple[Source, Overrides]:
    """The table to fit, grouped if `options.per` asks, and the overrides that apply to it.

    The `carried` columns, such as the true classes, must have one value for each key.
    """
    grouping = rows.reading.grouping
    is_done = grouping is not None and grouping.key == options.per
    if options.per is not None and not is_done:
        if options.per not in rows.schema.names:
            raise no_such_column(options.per, "per (--per)", rows)
        with stage("group"):
            scheduler = scheduler_for(rows)
            rows = _fitted(rows, options.per, overrides, options.as_of, scheduler, carried)
    elif options.as_of is not None:
        raise needless_date()
    if isinstance(rows, Grouped):
        overrides = _for_features(overrides, rows)
    return rows, _describing_chance(overrides, rows)


def keys_of(source: Source, schema: Schema) -> np.ndarray | None:
    """The key of each row of a grouped table."""
    if (grouping := schema.reading.grouping) is None or grouping.key not in source.schema.names:
        return None
    return pa.concat_tables(source.scan(0, source.n_rows, [grouping.key]))[0].to_numpy()


def with_key_notes(schema: Schema, source: Source) -> Schema:
    """The schema, saying where each feature came from; or, if ungrouped, that a key repeats."""
    if not isinstance(source, Grouped):
        return with_repeat_notice(schema, source)
    grouping = source.grouping
    reasons = {feature.name: feature.reason for feature in grouping.features}

    described = {column.name for column in schema.described}
    chance = {feature.name for feature in grouping.features if feature.by_chance} & described

    def explained(column: Column) -> Column:
        if column.name == grouping.key:
            return column._replace(reason="it is the key")
        if column.name in source.measured and column.kind != "ignored":
            return column._replace(reason=reasons[column.name])
        if column.name in chance:
            return column._replace(reason="it varies by chance, so it is only described")
        return column

    columns = tuple(map(explained, schema.columns))
    return replace(schema, columns=columns, cautions=(*source.cautions, *schema.cautions))


def _fitted(
    rows: Source,
    key: str,
    overrides: Overrides,
    given_time: str | None,
    scheduler: Scheduler,
    carried: Collection[str],
) -> Grouped:
    if key in carried:
        raise InputError(f"Column {key!r} is the key of per (--per), and can be nothing else.")
    schema = describe_columns(rows, _for_rows(overrides, rows, key, carried), scheduler)
    read = (_as_summed(column, rows) for column in schema.columns if column.name != key)
    columns = [
        c for c in read if c is not None and (c.name not in overrides.ignore or c.name in carried)
    ]
    counted = {c.name: features.common_levels(c) for c in columns if c.is_categorical}
    totals = total_by_key(rows, key, columns, counted, scheduler)
    if mixed := [c.name for c in columns if c.name in carried and totals.varies(c.name).any()]:
        raise InputError(
            f"With per (--per), {quoted(mixed)} must be the same in all rows of each {key!r}."
        )

    chosen = features.choose_features(key, columns, totals, rows.schema.names)
    used = {feature.column for feature in chosen}
    grouping = Grouping(key, tuple(c for c in columns if c.name in used), chosen)
    grouping = grouping._replace(as_of=reference_time(grouping, totals, given_time))
    source = Grouped(features.feature_table(grouping, totals, grouping.as_of), rows, grouping)
    source.cautions = (*_cell_cautions(schema, grouping), *key_cautions(key, totals))
    notices = [notice for notice in schema.notices if notice not in schema.cautions]
    notices.append(
        f"{rows.n_rows - totals.n_keyless:,} rows became {source.n_rows:,}, one for each {key!r}."
    )
    if grouping.as_of is not None:
        notices.append(f"Days are counted back from {time_text(grouping.as_of)}.")
    if unused := [name for name in schema.names if name not in (*used, *overrides.ignore)]:
        notices.append(f"No feature was derived from {quoted(unused, 10)}.")
    if chance := [feature.name for feature in chosen if feature.by_chance]:
        notices.append(
            f"Keys differ no more than by chance in {quoted(chance, 10)}. Such a feature is only "
            "described, unless it is named in numeric (--numeric)."
        )
    source.notices = (*notices, *source.cautions)
    return source


def _for_rows(overrides: Overrides, rows: Source, key: str, carried: Collection[str]) -> Overrides:
    """The overrides that name columns of the table as it came."""
    present = set(rows.schema.names) - {key, *carried}
    own = _only(overrides, present)
    weights = [name for name in carried if name == overrides.weight]
    own = replace(
        own,
        numeric=(*own.numeric, *own.log, *weights),
        categorical=(*own.categorical, *(name for name in carried if name not in weights)),
        ignore=(*own.ignore, key),
        log=(),
        scaling="none",  # only the features are scaled
        ordinal_codes=False,
        weight=None,
    )
    return with_stated(own, rows)


def _for_features(overrides: Overrides, source: Grouped) -> Overrides:
    """An override of a column passes to the features in its unit. Others name features."""
    key, made = source.grouping.key, source.grouping.features
    named = {*overrides.numeric, *overrides.categorical, *overrides.ordinal, *overrides.ignore}
    named |= {*overrides.cyclic, *overrides.log}
    own = _only(overrides, {*source.schema.names, *(named - source.row_names)} - {key})
    in_unit = [f for f in made if f.statistic in ("total", "mean") and f.name != f.column]
    periods = {f.name: overrides.cyclic[f.column] for f in in_unit if f.column in overrides.cyclic}
    logged = [feature.name for feature in in_unit if feature.column in overrides.log]

    def derived(names: tuple[str, ...]) -> tuple[str, ...]:
        each = ([feature.name for feature in made if feature.column == n] or [n] for n in names)
        return tuple(name for group in each for name in group)

    return replace(
        own,
        describe=derived(overrides.describe),
        on=derived(overrides.on),
        cyclic={**{n: p for n, p in periods.items() if n not in named}, **own.cyclic},
        log=(*own.log, *(name for name in logged if name not in named)),
    )


def _describing_chance(overrides: Overrides, source: Source) -> Overrides:
    """The overrides, with the features that vary by chance described unless they are asked for."""
    if (grouping := source.reading.grouping) is None or overrides.on:
        return overrides
    named = {*overrides.numeric, *overrides.categorical, *overrides.ignore, *overrides.log}
    left = set(source.schema.names) - named - set(source.stated)
    chance = [f.name for f in grouping.features if f.by_chance and f.name in left]
    return replace(overrides, describe=(*overrides.describe, *chance))


def _only(overrides: Overrides, names: Collection[str]) -> Overrides:
    def kept(listed: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in listed if name in names)

    return replace(
        overrides,
        numeric=kept(overrides.numeric),
        categorical=kept(overrides.categorical),
        ordinal={name: order for name, order in overrides.ordinal.items() if name in names},
        cyclic={name: period for name, period in overrides.cyclic.items() if name in names},
        log=kept(overrides.log),
        ignore=kept(overrides.ignore),
    )


def _as_summed(column: Column, rows: Source) -> Column | None:
    """How a column's cells are read for grouping, without what depends on a sample; or None."""
    name, stored = column.name, value_type(rows.schema.field(column.name).type)
    if column.kind == "ignored":
        return None if column.reason in UNREAD.values() else _date_column(name, rows)
    if column.kind == "list":
        return None
    if column.role != "named" and is_number_type(stored) and features.is_quantity_name(name):
        return Column(name, "numeric", "a quantity", missing_codes=column.missing_codes)
    if column.score == "position":
        return column.as_codes()
    return column._replace(center=0.0, scale=1.0, fences=None, marks=())


def _date_column(name: str, rows: Source) -> Column | None:
    """Dates are set aside in a plain fit. Here they give the time since a key's rows."""
    stored = value_type(rows.schema.field(name).type)
    cells: set[str] = set()
    if is_text_type(stored) or (is_number_type(stored) and is_date_name(name)):
        # Many rows are looked at, since a late one may settle which of d/m and m/d it is.
        for table in rows.read(0, rows.n_rows, _MOST_DATES, [name]):
            cells.update(map(str, table[name].cast(stored).unique().drop_null().to_pylist()))
            if len(cells) >= _MOST_DATES or (
                cells and not time_column(name, stored, [*islice(cells, 100)])
            ):
                break
    column = time_column(name, stored, sorted(cells))
    return column if column is not None and features.is_date(column) else None


def _cell_cautions(schema: Schema, grouping: Grouping) -> Iterator[str]:
    """The cautions about the rows that still hold. No cell is left out of a sum for its size."""
    yield from (caution for caution in schema.cautions if "far outside" not in caution)
    for column in grouping.columns:
        if column.is_spelling_guessed and column.role != "named":
            yield (
                f"The dates of {column.name!r} fit both d/m/y and m/d/y, and were read as "
                f"{column.spelling}. If that is wrong, write them as YYYY-MM-DD."
            )


def key_cautions(key: str, totals: KeyTotals) -> Iterator[str]:
    if totals.n_keyless:
        yield f"{totals.n_keyless:,} rows have no {key!r}, and were left out."
    counts = totals.arrays[ROWS]
    if len(counts) > 2:
        second, most = np.partition(counts, -2)[-2:].tolist()
        if most >= max(_PLACEHOLDER_RATIO * second, _PLACEHOLDER_ROWS):
            value = totals.keys[int(counts.argmax())].as_py()
            shown = int(value) if isinstance(value, float) and value.is_integer() else value
            flag = shlex.quote(f"{key}={shown}")
            yield (
                f"{key!r} is {shown!r} in {most:,} rows, and no other key has over {second:,}. "
                f"If that stands for an unknown one, leave it out with --na {flag}."
            )
