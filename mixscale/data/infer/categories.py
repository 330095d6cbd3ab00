"""Columns with levels: nominal, binary or ordinal, and in what order their levels go."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mixscale.data.column import Column
from mixscale.data.infer import aside
from mixscale.data.infer.wordings import MAX_SPELLINGS, scale_order
from mixscale.data.levels import LevelIndex, is_no_answer, merge_case
from mixscale.data.limits import MAX_CELL_LENGTH, MAX_LEVELS
from mixscale.data.profile import ColumnProfile
from mixscale.data.readers.parts import quoted
from mixscale.data.source import ORDERED_BY_VALUE, Source
from mixscale.data.values import level_name
from mixscale.errors import InputError


def level_column(
    name: str,
    profile: ColumnProfile,
    role: str | None,
    order: Sequence[Any] | None,
    column_type: pa.DataType,
) -> Column:
    """A column that was profiled as levels; `order` lists them, if it is known."""
    counts = profile.levels
    if counts is not None and len(counts) == 1:
        return Column(name, "ignored", "it is constant")
    is_category = pa.types.is_dictionary(column_type)
    if role is None and order is None and (why := aside.judge_text(name, profile, is_category)):
        return Column(name, "ignored", why.reason, identifier=why.identifier)
    if counts is None:
        raise InputError(f"Column {name!r} has more than {MAX_LEVELS:,} levels, the limit.")
    if max(map(len, counts)) > MAX_CELL_LENGTH:
        raise InputError(
            f"Column {name!r} has a level longer than the limit of {MAX_CELL_LENGTH:,} characters."
        )
    if order is not None:
        reason = "ordinal on request" if role else "an ordered category"
        # Whether a category lists its unused levels depends on the file format.
        return _ordinal(name, reason, counts, order, keep_unused=role is not None)
    if role is not None:
        return categorical(name, "categorical on request", counts)
    if pa.types.is_boolean(column_type):
        return categorical(name, "true or false", counts)
    if scale := _answer_scale(name, counts):
        return scale
    return categorical(name, "a category" if is_category else "text", counts)


def categorical(name: str, reason: str, counts: Mapping[str, int]) -> Column:
    """An unordered column, with its commonest level first."""
    levels = tuple(sorted(counts, key=lambda level: -counts[level]))
    return Column(
        name,
        "binary" if len(levels) == 2 else "nominal",
        reason,
        levels=levels,
        counts=tuple(counts[level] for level in levels),
    )


def _ordinal(
    name: str, reason: str, counts: Mapping[str, int], order: Sequence[Any], keep_unused: bool
) -> Column:
    """With more than two levels, the column is scored by position, so that its order counts."""
    steps = list(dict.fromkeys(filter(None, map(level_name, order))))
    listed = LevelIndex(steps)
    totals = [0] * len(steps)
    for level, count in counts.items():
        if (rank := listed.find(level)) is None:
            raise InputError(f"The order given for {name!r} lacks its level {level!r}.")
        if not totals[rank]:
            steps[rank] = level
        totals[rank] += count
    column = Column(name, "ordinal", reason, levels=tuple(steps), counts=tuple(totals))
    used = column._replace(score="position").as_codes()
    if len(used.levels) < 3:
        return used if len(used.levels) == 2 else Column(name, "ignored", "it is constant")
    column = column if keep_unused else used
    return scored(column, np.array(column.counts))


def scored(column: Column, weights: np.ndarray) -> Column:
    """An ordinal column standardised by position, given each level's weight."""
    positions = np.arange(len(column.levels), dtype=np.float64)
    center = float(np.average(positions, weights=weights))
    scale = float(np.average((positions - center) ** 2, weights=weights)) ** 0.5
    low, high = positions[weights > 0][[0, -1]].tolist()
    return column._replace(score="position", center=center, scale=scale, low=low, high=high)


def _answer_scale(name: str, counts: Mapping[str, int]) -> Column | None:
    """The column as an ordinal one, if its levels are the words of a known scale."""
    if len(counts) > MAX_SPELLINGS or not (order := scale_order(merged := merge_case(counts))):
        return None
    answers = {level: merged[level] for level in order}
    return _ordinal(name, "its words form a scale", answers, order, keep_unused=False)


def declared_order(source: Source, name: str, profile: ColumnProfile) -> list[Any]:
    """The order of an ordered category, of whose levels each part may list only some."""
    if ORDERED_BY_VALUE in (source.schema.field(name).metadata or {}):
        return sorted(profile.examples, key=float)
    before: TopologicalSorter[str] = TopologicalSorter()
    for table in source.scan(0, source.n_rows, [name]):
        for chunk in table[name].chunks:
            own = list(dict.fromkeys(filter(None, map(level_name, chunk.dictionary.to_pylist()))))
            if set(own).issuperset(profile.examples):
                return own
            for level in own:
                before.add(level)
            for lower, higher in pairwise(own):
                before.add(higher, lower)
    try:
        return list(before.static_order())
    except CycleError:
        raise InputError(
            f"The parts of {source.name} disagree on the order of {name!r}; give it with ordinal."
        ) from None


def scale_notices(
    columns: Mapping[str, Column], profiles: Mapping[str, ColumnProfile]
) -> list[str]:
    """Say which answers, such as "Don't know", have no place on their column's scale."""
    off_scale = {
        name: [level for level in profiles[name].examples if is_no_answer(level)]
        for name, column in columns.items()
        if column.score == "position" and sum(column.counts) < profiles[name].n_present
    }
    if not off_scale:
        return []
    levels = list(dict.fromkeys(chain.from_iterable(off_scale.values())))
    return [
        f"In {quoted(list(off_scale))}, {quoted(levels)} is off the scale, and counts as missing; "
        "categorical (--categorical) keeps it as a level."
    ]
