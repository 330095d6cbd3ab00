"""Guessing how release 0.1.0 read a table, since its grid checkpoints kept only a hash of that.

Each rule of inference takes a column from a plain reading (numbers, categories, or set aside) to a
more refined one. So an earlier release read each column as today, or in one of the plain ways.
The caller tests each guess against the hash: a wrong guess costs time, and is never used.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, islice, product
from typing import Any

from mixscale.data.column import Column
from mixscale.data.levels import merge_case
from mixscale.data.profile import ColumnProfile, Profiler
from mixscale.data.schema import Overrides, Schema
from mixscale.data.source import Source
from mixscale.data.values import is_number_type
from mixscale.engine.table import Table
from mixscale.errors import InputError

_MOST_GUESSES = 5_000  # a few seconds' worth; it changes no result, only when the search gives up
# The first release took a few whole numbers for codes, and text with many values for no category.
_ROWS_PER_CODE = 3
_MOST_TEXT_LEVELS = 1000

Encoding = tuple[Any, ...]


def encoding_of(column: Column) -> Encoding:
    """What the hash of a table holds of a column. It is the same for all that are set aside."""
    if column.kind == "ignored":
        return ()
    return column.kind, column.center, column.scale, column.levels


def earlier_readings(
    table: Table, overrides: Overrides, as_text: Callable[[Iterable[str]], Source]
) -> Iterator[Schema]:
    """Schemas for this table: today's, the plainest, and then ever further from those.

    `as_text` opens the table again with some columns left as they were written.
    """
    today = table.schema
    yield today
    roles = overrides.roles(table.source)
    sources = [table.source]
    # A reader may since have learnt to take some text for numbers, or for missing values.
    with suppress(InputError):
        sources.append(as_text(name for name in today.names if name not in roles))
    plain = [_plain_readings(table, roles, source) for source in sources]
    choices = []
    for column in today.columns:
        distinct: dict[Encoding, Column] = {}
        for reading in chain([column], *(own[column.name] for own in plain)):
            distinct.setdefault(encoding_of(reading), reading)
        choices.append(distinct)
    latest = tuple(map(encoding_of, today.columns))
    plainest = [tuple(encoding_of(own[name][0]) for name in today.names) for own in plain]
    # No earlier release found codes for "no answer", or read units of any name.
    is_new = [bool(column.missing_codes or column.notation) for column in today.columns]
    without_codes = [
        tuple(keys[at] if new else latest[at] for at, new in enumerate(is_new)) for keys in plainest
    ]
    for keys in islice(_near([latest, *without_codes, *plainest], choices), _MOST_GUESSES):
        columns = tuple(own[key] for own, key in zip(choices, keys, strict=True))
        if any(keys) and keys != latest:
            yield replace(today, columns=columns, notices=table.source.notices, cautions=())


def _near(
    bases: list[tuple[Encoding, ...]], choices: list[dict[Encoding, Column]]
) -> Iterator[tuple[Encoding, ...]]:
    """Distinct choices of a reading for each column, by how many differ from one of the `bases`.

    A column that they all use alike is seldom the cause, so changing it counts twice.
    """
    disputed: list[int] = []
    agreed: list[int] = []
    for at, keys in enumerate(zip(*bases, strict=True)):
        if len(choices[at]) > 1:
            is_used_alike = len(set(keys)) == 1 and all(keys)
            (agreed if is_used_alike else disputed).append(at)
    seen = set()
    for distance in range(len(disputed) + 2 * len(agreed) + 1):
        for n_agreed, base in product(range(distance // 2 + 1), dict.fromkeys(bases)):
            for places in _pairs(disputed, distance - 2 * n_agreed, agreed, n_agreed):
                others = [[key for key in choices[at] if key != base[at]] for at in places]
                for changed in product(*others):
                    changes = dict(zip(places, changed, strict=True))
                    keys = tuple(changes.get(at, key) for at, key in enumerate(base))
                    if keys not in seen:
                        seen.add(keys)
                        yield keys


def _pairs(ones: list[int], n_ones: int, others: list[int], n_others: int) -> Iterator[tuple]:
    # Unlike `product`, this does not list all the combinations before yielding the first.
    for some in combinations(ones, n_ones):
        for more in combinations(others, n_others):
            yield some + more


def _plain_readings(
    table: Table, roles: Mapping[str, str], with_text: Source
) -> dict[str, list[Column]]:
    """The plain ways to read each column, beginning with the first release's likeliest.

    Numbers come from the table, and levels from `with_text`.
    """
    source, schema = table.source, table.schema
    scheduler = table.engine.scheduler(source)
    numbers = Profiler(source, scheduler, schema.weight, schema.lightest_weight)
    texts = Profiler(with_text, table.engine.scheduler(with_text))
    readings = {}
    for column in schema.columns:
        name, role = column.name, roles.get(column.name)
        found = []
        is_number = is_number_type(source.schema.field(name).type)
        if role in (None, "numeric") and is_number:
            bare = Column(name, "numeric", "numbers", log_shift=column.log_shift)
            profile = _profile(numbers, [bare], [])
            if profile and schema.scaling == "standard":
                found.append(_as_numbers(bare, profile, schema.n_rows))
            if profile and profile.levels and role is None:
                is_codes = profile.n_present >= _ROWS_PER_CODE * len(profile.levels)
                found.insert(0 if is_codes else 1, _as_levels(name, profile.levels, schema.n_rows))
        if role is None:
            profile = _profile(texts, [], [name])
            if profile and profile.levels and len(profile.levels) <= _MOST_TEXT_LEVELS:
                counts = profile.levels if source.typed else merge_case(profile.levels)
                found.append(_as_levels(name, counts, schema.n_rows))
            aside = Column(name, "ignored", "it was set aside when the grid began")
            found.insert(0 if column.kind == "ignored" else len(found), aside)
        readings[name] = found or [column.as_codes() if role == "ordinal" else column]
    return readings


def _profile(profiler: Profiler, numbers: list[Column], levels: list[str]) -> ColumnProfile | None:
    """The profile of one column, or None if it cannot be read in that way or does not vary."""
    try:
        (profile,) = profiler.profile(numbers, levels).values()
    except (InputError, NotImplementedError, TypeError, ValueError):
        return None
    varies = profile.low < profile.high if numbers else len(profile.examples) > 1
    return profile if varies else None


def _as_numbers(bare: Column, profile: ColumnProfile, n_rows: int) -> Column:
    mean, deviation = profile.mean_and_deviation()
    number = bare._replace(center=mean, scale=deviation, n_missing=n_rows - profile.n_present)
    return number._replace(low=profile.low, high=profile.high)


def _as_levels(name: str, counts: Mapping[str, int], n_rows: int) -> Column:
    levels = tuple(sorted(counts, key=lambda level: -counts[level]))
    column = Column(name, "binary" if len(levels) == 2 else "nominal", "categories")
    n_missing = n_rows - sum(counts.values())
    ordered = tuple(counts[level] for level in levels)
    return column._replace(levels=levels, counts=ordered, n_missing=n_missing)
