"""Columns of numbers: their wild cells, their missing codes, their order and their scale."""

from collections.abc import Collection, Mapping

import numpy as np

from mixscale.data.column import Column
from mixscale.data.drift import quantile_marks
from mixscale.data.infer.extremes import find_extremes, wild_cells_notice
from mixscale.data.infer.missing_codes import codes_notices, is_usual_code, likely_codes
from mixscale.data.infer.order import OrderJudge
from mixscale.data.infer.scaling import scale_columns, skew_hint
from mixscale.data.infer.totals import WithoutRows
from mixscale.data.profile import MAX_CODES, ColumnProfile, Profiler
from mixscale.data.schema import Overrides
from mixscale.data.values import level_name

ROWS_PER_CODE = 3  # a convention: codes repeat, while a tiny table's measurements do not
_MAX_NOTICES = 10


def settle_numbers(
    weighted: Profiler,
    columns: Mapping[str, Column],
    profiles: Mapping[str, ColumnProfile],
    stated: Collection[str],
    overrides: Overrides,
) -> tuple[dict[str, Column], list[str]]:
    """The final form of columns that were first read as numeric or as codes, and the cautions.

    The `stated` columns are known to be numeric. Row weights act on the scales alone.
    """
    profiler = weighted._replace(weight=None)
    bare = [column for column in columns.values() if column.kind != "binary"]
    extremes = {} if overrides.wild_cells == "keep" else find_extremes(profiler, bare, profiles)
    wild = {name: found.wild for name, found in extremes.items() if found.wild}
    fenced = [columns[name]._replace(fences=extremes[name].fences) for name in wild]
    tame = {name: profiles[name] for name in columns} | profiler.profile(fenced)
    codes = {name: [] if columns[name].unit else likely_codes(name, tame[name]) for name in tame}
    few_valued = [name for name in tame if name not in stated and is_few_valued(tame[name])]
    few_valued = [name for name in few_valued if columns[name].notation is None]
    judge = OrderJudge(tame, few_valued)
    # As a level, a missing code does little harm. As a number, it would set the scale.
    ordered = {name: judge.reason(name) for name in few_valued if not codes[name]}

    measures = {}
    for name, column in columns.items():
        if (reason := ordered.get(name)) is not None:
            values, counts = tame[name].level_values()
            levels = tuple(str(level_name(value)) for value in values)
            missing = column.missing_codes
            column = Column(name, "ordinal", reason, score="value", levels=levels)
            column = column._replace(counts=tuple(map(int, counts)), missing_codes=missing)
        if column.is_numeric:
            n_missing = profiler.source.n_rows - tame[name].n_present
            fences = extremes[name].fences if name in extremes else None
            marks = quantile_marks(tame[name])
            measures[name] = column._replace(n_missing=n_missing, fences=fences, marks=marks)
    counted = weighted.profile(list(measures.values())) if weighted.weight else tame
    flat = {n: Column(n, "ignored", "it is constant") for n in measures if _is_flat(counted[n])}
    measures = {n: standardised(c, counted[n]) for n, c in measures.items() if n not in flat}
    measures = scale_columns(weighted, measures, counted, overrides.scaling, set(overrides.log))

    cautions = []
    for name, cells in wild.items():
        if not columns[name].unit:
            codes[name] += filter(is_usual_code, np.unique(cells.values).tolist())
        if name in measures:
            if isinstance(source := profiler.source, WithoutRows):
                cells = cells._replace(rows=source.kept[cells.rows])
            cautions.append(wild_cells_notice(measures[name], cells))
    if len(cautions) > _MAX_NOTICES:
        cautions[_MAX_NOTICES:] = [f"{len(cautions) - _MAX_NOTICES:,} more columns had such cells."]
    suspected = {name: found for name, found in codes.items() if found}
    cautions += codes_notices(suspected)[:_MAX_NOTICES]
    if overrides.scaling == "standard":
        cautions += skew_hint({n: c for n, c in measures.items() if not codes[n]}, tame)
    return measures | flat, cautions


def is_few_valued(profile: ColumnProfile) -> bool:
    """Whether numbers are whole, and repeat so much that they may be codes."""
    if profile.levels is None or profile.n_present < ROWS_PER_CODE * len(profile.levels):
        return False
    # Zeros and a few amounts, each of which occurs once, are no codes.
    n_single = sum(count == 1 for count in profile.levels.values())
    return 2 * n_single <= len(profile.levels) or profile.high - profile.low <= 2 * MAX_CODES


def _is_flat(profile: ColumnProfile) -> bool:
    return profile.low >= profile.high


def standardised(column: Column, profile: ColumnProfile) -> Column:
    mean, deviation = profile.mean_and_deviation()
    scale = deviation or profile.high - profile.low
    return column._replace(center=mean, scale=scale, low=profile.low, high=profile.high)
