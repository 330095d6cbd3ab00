"""The table of clusters by columns, and their shares of totals, for a page or a workbook."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mixscale.data.column import Column
from mixscale.data.names import word_set, words
from mixscale.report.differences import SIGNIFICANT, p_text
from mixscale.report.explain import separations
from mixscale.report.overview import Overview, ratio, ticks_of
from mixscale.report.phrases import is_code, is_count_name
from mixscale.report.text import ABSENT, is_year, percent, shown_together
from mixscale.report.traits import holds_names, typical_values

# Differences in standard deviations of all rows: Cohen's small, medium and large, and twice that.
_SHADE_STEPS = (0.2, 0.5, 0.8, 1.6)
_NOTED_GAPS = 0.05
_YES = word_set("yes y true 1")
# Names of numbers whose sum over rows means nothing.
_NOT_AMOUNTS = word_set(
    "age rate ratio pct prc percent percentage share score rating rank index avg average mean "
    "median per unit min max since recency tenure time date month day hour week year years "
    "level grade lat latitude lon long longitude temperature temp height length width depth bmi "
    "latest last"
)


class Line(NamedTuple):
    """A row of the table. `values` and `texts` have each cluster's, and last that of all rows.

    `shades` run from -4 to 4, for far below all rows to far above. A value is NaN where only its
    text can show it.
    """

    label: str
    note: str
    values: np.ndarray
    texts: list[str]
    shades: np.ndarray
    is_share: bool


class Topic(NamedTuple):
    """A column or a question. With no heading, it is one line that carries the name itself."""

    heading: str
    note: str
    lines: list[Line]
    is_described: bool


def profile_topics(view: Overview, p_values: Mapping[str, float], most_levels: int) -> list[Topic]:
    """Clustered columns and then described ones, each from the best separating."""
    schema, scores, ticks = view.schema, separations(view), ticks_of(view.schema)
    gaps = 1 - view.present.sum(axis=0) / view.sums.sizes.sum()
    has_few_values = view.has_few_values
    order = sorted(
        enumerate(view.columns), key=lambda e: (e[1].name in view.described, -scores[e[1].name])
    )
    topics: dict[tuple[str, bool, bool], Topic] = {}
    for place, column in order:
        name, at, is_described = column.name, place - len(schema.numeric), column.name in p_values
        notes = [f"{percent(gaps[place])} missing"] * bool(gaps[place] >= _NOTED_GAPS)
        if is_described:
            is_real = p_values[name] < SIGNIFICANT
            notes.append(f"{'differs' if is_real else 'may be chance'}, {p_text(p_values[name])}")
        heading, note, tick = "", "; ".join(notes), ticks.get(name)
        if column.is_numeric:
            lines = [_number_line(view, place, notes)]
        elif tick is not None:
            heading, note = tick.question, "ticked"
            notes = notes if heading else ["ticked", *notes]
            lines = [_share_line(view.level_counts(at), [tick.code], tick.option, "; ".join(notes))]
        elif holds_names(column, schema.n_rows):
            continue
        elif len(column.levels) == 2:
            code = next((c for c in (0, 1) if column.levels[c].casefold() in _YES), 1)
            label = f"{name}{'' if name.endswith('?') else ':'} {column.levels[code]}"
            lines = [_share_line(view.level_counts(at), [code], label, note)]
        else:
            heading, lines = name, _level_lines(column, view.level_counts(at), most_levels)
        key = heading or name, bool(tick and heading), is_described
        topics.setdefault(key, Topic(heading, note if heading else "", [], is_described))
        topics[key].lines.extend(_without(line, has_few_values[:, place]) for line in lines)
    return list(topics.values())


def total_lines(view: Overview) -> list[Line]:
    """Each cluster's share of the total of each amount, from the most unevenly shared."""
    row_shares = view.sums.sizes / view.sums.sizes.sum()
    lines = []
    for at, column in enumerate(view.schema.numeric):
        totals = np.nan_to_num(view.means[:, at]) * view.present[:, at]
        if view.has_totals[at] and is_amount(column) and totals.min() > -1e-6 * totals.sum():
            shares = np.append(totals.clip(min=0).round(9) / totals.sum(), 1).round(6)
            # A cluster with twice, or half, its share of the rows gets the third shade.
            lifts = np.log2(np.maximum(ratio(shares[:-1], row_shares), 1e-9)) * (row_shares > 0)
            texts = [percent(share) for share in shares]
            lines.append(Line(column.name, "", shares, texts, _shades(lifts), True))
    return sorted(lines, key=lambda line: -np.abs(line.values[:-1] - row_shares).sum())


def is_amount(column: Column) -> bool:
    """Whether a sum over rows means something, as for money and counts, by values and name."""
    own = words(column.name)
    is_count = is_count_name(column.name) and column.score != "position"
    is_plain = is_count or (column.kind == "numeric" and column.unit in (None, "duration"))
    is_named_otherwise = not (is_count or "total" in own or _NOT_AMOUNTS.isdisjoint(own))
    is_named_otherwise |= is_code(column.name) and own[:1] == ("q",)  # a survey's question
    # Refunds make a few amounts negative; a share or a frequency stays near 1 at most.
    is_positive = column.high > 2 and column.low >= -column.high / 5
    is_other_kind = column.role in ("coordinate", "weight") or is_year(column)
    return is_plain and is_positive and not is_named_otherwise and not is_other_kind


def _without(line: Line, is_hidden: np.ndarray) -> Line:
    """The line with no figure for some clusters."""
    hidden = np.append(is_hidden, False)
    texts = [ABSENT if hide else text for text, hide in zip(line.texts, hidden, strict=True)]
    values = np.where(hidden, np.nan, line.values)
    return line._replace(values=values, texts=texts, shades=line.shades * ~is_hidden)


def _number_line(view: Overview, at: int, notes: list[str]) -> Line:
    column, place = view.schema.numeric[at], view.schema.first_places[at]
    average, values = typical_values(view, at)
    everyone = np.ones(len(values), dtype=bool)
    overall = view.overall_medians[at] if average == "median" else view.mean_of(at, everyone)
    is_level = len({*values[~np.isnan(values)], overall}) == 1  # as where amounts are mostly 0
    if is_level and view.has_totals[at] and column.score != "position":
        average, values, overall = "average", view.means[:, at], view.mean_of(at, everyone)
    values, whole = np.append(values, overall), view.sums.pooled()
    spread = np.sqrt(ratio(whole.deviations, whole.present))[0, place]
    effects = ratio(view.sums.means[:, place] - whole.means[0, place], spread)
    # A shade must not contradict the figures that it lies behind.
    effects *= (np.sign(values[:-1] - overall) == np.sign(effects)) & (column.period is None)
    resolution = None if column.is_logged else column.scale
    texts = [text.strip("“”") for text in shown_together(column, [*values], resolution)]
    if column.unit is not None or column.score == "position":
        values = np.full(len(values), np.nan)
    return Line(column.name, "; ".join([average, *notes]), values, texts, _shades(effects), False)


def _level_lines(column: Column, counts: np.ndarray, most: int) -> list[Line]:
    codes = list(range(len(column.levels)))
    if len(codes) <= most + 1:
        groups = {column.levels[code]: [code] for code in codes}
    elif column.kind == "ordinal":
        runs = np.array_split(codes, most)
        ends = [dict.fromkeys(column.levels[code] for code in run[[0, -1]]) for run in runs]
        groups = {" to ".join(names): run.tolist() for names, run in zip(ends, runs, strict=True)}
    else:  # the levels that weigh most in some cluster
        order = np.argsort(-ratio(counts, counts.sum(axis=1, keepdims=True)).max(axis=0))
        groups = {column.levels[code]: [code] for code in sorted(order[:most])}
        groups[f"({len(codes) - most:,} others)"] = order[most:].tolist()
    return [_share_line(counts, own, label, "") for label, own in groups.items()]


def _share_line(counts: np.ndarray, codes: list[int], label: str, note: str) -> Line:
    counts = np.vstack([counts, counts.sum(axis=0)])
    present = counts.sum(axis=1)
    shares = counts[:, codes].sum(axis=1) / np.where(present > 0, present, np.nan)
    # Cohen's h, which is on the scale of a difference in standard deviations.
    angles = 2 * np.arcsin(np.sqrt(shares.clip(0, 1)))
    texts = [percent(share) for share in shares]
    return Line(label, note, shares, texts, _shades(angles[:-1] - angles[-1]), True)


def _shades(effects: np.ndarray) -> np.ndarray:
    effects = np.nan_to_num(effects)
    return (np.sign(effects) * np.searchsorted(_SHADE_STEPS, np.abs(effects))).astype(int)
