"""Row weights: checking them, and the columns as the weighted rows have them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from mixscale.data.cells import LevelCoder
from mixscale.data.column import Column
from mixscale.data.infer.categories import scored
from mixscale.data.profile import Profiler, weighted_tables
from mixscale.data.scan import RowRange
from mixscale.data.source import Source
from mixscale.data.values import as_numbers, is_number_type, is_text_type, value_type
from mixscale.errors import InputError

_OPTION = "sample_weight (--weight)"
_MAX_RATIO = 1e20  # beyond it, weighted squares could overflow single precision


def lightest_weight(profiler: Profiler, name: str) -> float:
    """The least positive weight, after checking them all."""
    lightest, heaviest = np.array(profiler.over_rows(partial(_weight_range, name), 1)).T
    if not heaviest.max():
        raise InputError(f"Every {_OPTION} is zero; at least one must be positive.")
    if heaviest.max() / _MAX_RATIO > lightest.min():
        raise InputError(
            f"{_OPTION} runs from {lightest.min():.3g} to {heaviest.max():.3g}, and the ratio may "
            f"be at most {_MAX_RATIO:g}. Set the lightest weights to zero."
        )
    return float(lightest.min())


def _weight_range(name: str, source: Source, size: int, rows: RowRange) -> tuple[float, float]:
    lightest, heaviest, row = np.inf, 0.0, rows.start
    for table in source.read(rows.start, rows.stop, size, [name]):
        stored = value_type(table[name].type)
        if not (is_number_type(stored) or is_text_type(stored) or pa.types.is_boolean(stored)):
            raise InputError(f"{_OPTION} needs numbers, but column {name!r} holds {stored}.")
        try:
            weights = as_numbers(table[name], name, source.name, row)
        except InputError as error:
            fault = str(error).partition(". ")[0]
            raise InputError(f"{_OPTION} needs finite numbers. {fault}.") from None
        if not (is_valid := weights >= 0).all():
            at = int(is_valid.argmin())
            fault = "missing" if np.isnan(weights[at]) else f"negative ({weights[at]:g})"
            raise InputError(
                f"{_OPTION} is {fault} in row {row + at + 1:,}. Every row needs a weight of zero "
                "or more; one of zero is labelled, and has no part in the fit."
            )
        lightest = min(lightest, weights.min(where=weights > 0, initial=np.inf))
        heaviest = max(heaviest, weights.max())
        row += table.num_rows
    return lightest, heaviest


def weigh_levels(profiler: Profiler, columns: Sequence[Column]) -> dict[str, Column]:
    """Columns with levels as they would be if each row were repeated by its weight.

    Their `counts` still count rows, which is what new rows are compared with.
    """
    if not columns:
        return {}
    task = partial(_level_weights, columns, profiler.weight, profiler.lightest_weight)
    parts = profiler.over_rows(task, len(columns))
    blocks = [block for part in parts for block in part]
    weighed = {}
    for at, column in enumerate(columns):
        totals = np.sum([block[at][0] for block in blocks], axis=0)
        first_rows = np.min([block[at][1] for block in blocks], axis=0)
        if np.count_nonzero(totals) < 2:
            weighed[column.name] = Column(column.name, "ignored", "it is constant")
        elif column.score == "position":
            weighed[column.name] = scored(column, totals)
        elif column.kind != "ordinal":
            # Rounded, so that ties do not depend on the unit of the weights.
            order = np.lexsort((first_rows, -(totals / totals.sum()).round(12)))
            order = order[totals[order] > 0]
            weighed[column.name] = column._replace(
                kind="binary" if len(order) == 2 else "nominal",
                levels=tuple(column.levels[code] for code in order),
                counts=tuple(column.counts[code] for code in order),
            )
    return weighed


def _level_weights(
    columns: Sequence[Column],
    weight: str | None,
    unit: float,
    source: Source,
    size: int,
    rows: RowRange,
) -> list[list[tuple[np.ndarray, np.ndarray]]]:
    """For each block and column, each level's total weight and first row of positive weight."""
    coders = [LevelCoder(column) for column in columns]
    found, names = [], [column.name for column in columns]
    for row, table, weights in weighted_tables(source, size, rows, names, weight, unit):
        assert weights is not None
        codes, block = np.empty(table.num_rows, np.int16), []
        for column, coder in zip(columns, coders, strict=True):
            coder.write(table[column.name], codes)
            counted = np.flatnonzero((codes >= 0) & (weights > 0))
            first_rows = np.full(len(column.levels), source.n_rows)
            np.minimum.at(first_rows, codes[counted], row + counted)
            totals = np.bincount(codes[counted], weights[counted], len(column.levels))
            block.append((totals, first_rows))
        found.append(block)
    return found
