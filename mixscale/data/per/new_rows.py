"""Deriving a fitted model's features from new rows."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace

from mixscale.data.grouping import Grouping
from mixscale.data.per import features
from mixscale.data.per.as_of import needless_date, reference_time, time_text
from mixscale.data.per.rows import Grouped, SchedulerFor, key_cautions
from mixscale.data.per.totals import KeyTotals, total_by_key
from mixscale.data.readers.parts import quoted
from mixscale.data.schema import Schema
from mixscale.data.source import ReadOptions, Source
from mixscale.errors import InputError, MixscaleWarning
from mixscale.progress import stage


def grouped_like(
    rows: Source, schema: Schema, options: ReadOptions, scheduler_for: SchedulerFor
) -> Source:
    """New rows with the features of a fitted table. A table that has them is left as it is."""
    grouping, names = schema.reading.grouping, set(rows.schema.names)
    if options.per is not None and (grouping is None or grouping.key != options.per):
        how = "without per (--per)" if grouping is None else f"with one row per {grouping.key!r}"
        raise InputError(f"The model was fitted {how}, so it cannot label each {options.per!r}.")
    if grouping is None or has_features(names, schema):
        if options.as_of is not None:
            raise needless_date()
        return rows
    if rows.n_rows == 0:
        raise InputError(f"There are no rows in {rows.name}.")
    # What the model set aside is derived too, for an export, but only if its column is there.
    used = {column.name for column in schema.inputs}
    kept = tuple(f for f in grouping.features if f.name in used or f.column in names)
    needed = dict.fromkeys([grouping.key, *(feature.column for feature in kept)])
    if absent := [name for name in needed if name not in names]:
        raise InputError(
            f"The model makes one row per {grouping.key!r}, from columns that {rows.name} lacks: "
            f"{quoted(absent, 10)}."
        )
    columns = tuple(column for column in grouping.columns if column.name in needed)
    grouping = grouping._replace(columns=columns, features=kept)
    shares = [feature for feature in kept if feature.level is not None]
    counted = {c.name: [f.level or 0 for f in shares if f.column == c.name] for c in columns}
    with stage("group"):
        totals = total_by_key(rows, grouping.key, columns, counted, scheduler_for(rows))
    as_of = reference_time(grouping, totals, options.as_of)
    if notices := [
        *key_cautions(grouping.key, totals),
        *_changes(grouping, totals, as_of, options),
    ]:
        warnings.warn(" ".join(notices), MixscaleWarning, stacklevel=2)
    return Grouped(features.feature_table(grouping, totals, as_of), rows, grouping)


def has_features(names: Collection[str], schema: Schema) -> bool:
    """Whether a table with these columns is one of the model's features, not of rows to group."""
    if (grouping := schema.reading.grouping) is None:
        return True
    if any(
        feature.name in names for feature in grouping.features if feature.name != feature.column
    ):
        return True
    return grouping.key not in names and all(column.name in names for column in schema.inputs)


def options_like(schema: Schema, given: ReadOptions | None) -> ReadOptions:
    """`schema.read_options`, with the types of the columns that its features come from."""
    options = schema.read_options(given)
    if (grouping := schema.reading.grouping) is None:
        return options
    raw = Schema(grouping.columns, 0).read_options()
    derived = {f.name for f in grouping.features} - {f.column for f in grouping.features}
    return replace(
        options,
        as_text=(*raw.as_text, *(name for name in options.as_text if name in derived)),
        as_number=(*raw.as_number, *(name for name in options.as_number if name in derived)),
    )


def _changes(
    grouping: Grouping, totals: KeyTotals, as_of: float | None, options: ReadOptions
) -> Iterator[str]:
    """How new rows differ from the fitted ones, in ways that their features cannot show."""
    if options.as_of is None and as_of is not None and as_of != grouping.as_of:
        yield (
            f"Days are counted back from {time_text(as_of)}, the latest date in these rows; in "
            f"the fit, from {time_text(grouping.as_of or 0)}. If the rows are only a part of an "
            "extract, give its date as as_of (--as-of)."
        )
    if unseen := [name for name, count in totals.unseen.items() if count]:
        yield f"Levels of {quoted(unseen)} that the fit never saw were taken as missing."
    own = (feature.column for feature in grouping.features if feature.statistic == "level")
    if mixed := [name for name in own if totals.varies(name).any()]:
        yield f"Some keys have several values of {quoted(mixed)}, which were taken as missing."
