"""The report of one fit, for a reader who has never heard of the method."""

import os
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from mixscale.data.blocks import Block
from mixscale.data.column import Column
from mixscale.data.schema import Schema
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import segments_of
from mixscale.methods.base.shown_rows import LabelledSample, shown_clusters
from mixscale.report import charts, method_sections, result_sections
from mixscale.report.alternatives import alternatives_section
from mixscale.report.cards import Outline
from mixscale.report.changes import changes_section
from mixscale.report.differences import described_differences
from mixscale.report.distributions import distributions
from mixscale.report.explain import RankedColumn, rank_columns
from mixscale.report.overview import Overview
from mixscale.report.page import (
    Bar,
    Folded,
    Note,
    Part,
    Section,
    folding_table,
    write_page,
)
from mixscale.report.projection import project
from mixscale.report.text import (
    FULL_LENGTH,
    column_values,
    counted,
    listed,
    percent,
    shorten,
    some_of,
    subject,
)
from mixscale.report.verdict import left_out_lines, table_cautions, verdict_notes

# How much a page shows, so that it stays small enough to send by mail.
_MAX_RANKED = 100
_OPEN_PANELS = 8
_MAX_PANELS = 60
_MAX_PANEL_ROWS = 900  # columns times clusters, which is what the page's size grows with
_MAX_DESCRIBED = 500
_MAX_NOTICES = 20
_LEAD_LENGTH = 160
_TELLING_SEPARATION = 0.05  # about Cohen's medium effect; a weaker column is not named in the lead

_NO_ROWS = (
    "The rules, the map and the histograms need rows of the table, which this model does not "
    "hold. To have them, pass the fitted table: model.report(path, X)."
)
_KINDS = {
    "numeric": "number",
    "cyclic": "number on a cycle",
    "nominal": "category",
    "binary": "category",
    "ordinal": "ordered category",
}


def write_fit_report(
    path: str | os.PathLike[str],
    model: Clusterer,
    sample: LabelledSample | None,
    summary: Mapping[str, Any],
) -> None:
    """Write report.html. The sample is for the histograms, the map and the rules."""
    schema, outline = model.schema_, Outline.of(model)
    n_clusters = int(np.count_nonzero(segments_of(model).sizes))
    leading, marks = outline.model, [card.mark for card in outline.cards]
    view, ranking = Overview.of(leading), rank_columns(leading)
    p_values = described_differences(leading)["p_adjusted"].to_dict() if view.described else {}
    clusters = result_sections.clusters_section(model, outline, p_values)
    if cautions := table_cautions(schema):
        label = f"{counted(len(schema.cautions), 'notice')} about the table, worth checking"
        clusters = clusters._replace(parts=[*clusters.parts, Folded(label, cautions)])
    left_out = getattr(model, "left_out_", {})
    if decisions := left_out_lines(model):
        label = f"{counted(len(left_out), 'column')} left out of the clustering, and why"
        lines = [shorten(line, 2_000) for line in decisions[:_MAX_RANKED]]
        clusters = clusters._replace(parts=[*clusters.parts, Folded(label, lines)])
    sections = [
        clusters,
        changes_section(model, summary.get("moves")),
        result_sections.profile_section(outline, view, p_values),
        result_sections.totals_section(outline, view) if n_clusters > 1 else None,
    ]
    if sample is None:
        sections.append(Section("Map of the rows", [_NO_ROWS]))
    else:
        sample = sample._replace(labels=outline.group_of[sample.labels])
        sections += [
            result_sections.rules_section(outline, sample) if n_clusters > 1 else None,
            _map_section(leading, *sample, ranking, marks),
            _distributions_section(leading, *sample, ranking, marks),
        ]
    sections += [
        _ranking_section(ranking, schema.n_rows) if n_clusters > 1 else None,
        alternatives_section(model),
        method_sections.choice_section(model),
        method_sections.truth_section(summary),
        method_sections.method_section(model, summary),
        _reading_section(schema),
    ]
    n_used = sum(column.name not in left_out for column in schema.inputs)
    facts = {
        "Rows": schema.n_rows,
        "Clusters": n_clusters,
        "Columns used": f"{n_used:,} of {len(schema.columns):,}",
        "Method": type(model).__name__,
    }
    title = counted(n_clusters, "cluster")
    if "data" in summary:
        title += f" in {shorten(PurePath(summary['data']['name']).name, 70)}"
    notes = verdict_notes(model, summary["warnings"])
    lead = _lead(
        n_clusters, [column for column in ranking if column.name not in left_out] or ranking
    )
    write_page(path, title, list(filter(None, sections)), lead, facts, notes)


def _lead(n_clusters: int, ranking: list[RankedColumn]) -> str:
    opening = "A cluster is a group of rows that resemble each other."
    if n_clusters == 1:
        return f"{opening} Here all the rows form a single one."
    floor = max(_TELLING_SEPARATION, ranking[0].separation / 3)
    if telling := [subject(name) for name, separation in ranking[:3] if separation >= floor]:
        while len(telling) > 1 and len(listed(telling)) > _LEAD_LENGTH:
            telling.pop()
        return f"{opening} These clusters differ most in {listed(telling)}."
    return f"{opening} No single column tells these clusters apart well."


def _ranking_section(ranking: list[RankedColumn], n_rows: int) -> Section:
    rows = [
        [shorten(name, FULL_LENGTH), Bar(separation, percent(round(separation, 3)))]
        for name, separation in ranking[:_MAX_RANKED]
    ]
    intro = (
        "Columns in order of how well they tell the clusters apart. At 100% a column follows the "
        "clusters exactly; at 0% it differs between them no more than it would by chance."
    )
    if len(ranking) > len(rows):
        intro += f" These are the first {len(rows)} of {len(ranking):,}."
    if len(ranking) > n_rows:
        intro += " With more columns than rows, some will stand out by luck alone."
    return Section("What separates them", [intro, *folding_table(["Column", "Separation"], rows)])


def _map_section(
    model: Clusterer,
    sample: Block,
    labels: np.ndarray,
    ranking: list[RankedColumn],
    marks: list[str],
) -> Section:
    row_map = project(model, sample, labels, ranking)
    intro = "Each dot is a row, in the colour of its cluster. Similar rows lie close together."
    if (n_points := len(row_map.points)) < model.schema_.n_rows:
        intro += f" The map shows a sample of {n_points:,} of the {model.schema_.n_rows:,} rows."
    caption = ""
    if row_map.n_columns > 2:
        caption = (
            f"The map flattens {row_map.n_columns} columns into two directions, so clusters that "
            "overlap here may still differ. It favours the columns that separate the clusters, so "
            "a gap is no proof of natural groups. "
        )
    if row_map.jittered:
        caption += "Dots are shaken a little, as many would lie on top of each other."
    return Section("Map of the rows", [intro, charts.map_chart(row_map, marks, caption)])


def _distributions_section(
    model: Clusterer,
    sample: Block,
    labels: np.ndarray,
    ranking: list[RankedColumn],
    marks: list[str],
) -> Section:
    clusters, n_rows = shown_clusters(segments_of(model).sizes), model.schema_.n_rows
    names = [name for name, _ in ranking[: min(_MAX_PANELS, _MAX_PANEL_ROWS // len(clusters))]]
    views = distributions(model, sample, labels, names)
    intro = []
    if any(view.column.is_numeric for view in views):
        intro.append(
            "For a column of numbers, each cluster's shape is tallest where most of its rows lie; "
            "extreme values are counted at the ends."
        )
        if model.schema_.weight is not None and sample.weights is None:
            intro.append("The shapes count rows, without their weights.")
        if sample.n_rows < n_rows:
            intro.append(f"Shapes and medians come from a sample of {sample.n_rows:,} rows.")
    if any(view.column.is_categorical for view in views):
        intro.append("For categories, each cluster's percentages add up to 100, reading down.")
    if any(view.column.n_missing for view in views):
        intro.append("Missing values are left out.")
    if len(views) < len(ranking):
        intro.append(f"These are the first {len(views)} of {len(ranking):,} columns.")
    parts: list[Part] = [
        " ".join(intro),
        charts.distribution_panels(views[:_OPEN_PANELS], clusters, n_rows, marks),
    ]
    if rest := views[_OPEN_PANELS:]:
        panels = charts.distribution_panels(rest, clusters, n_rows, marks)
        parts.append(Folded(counted(len(rest), "more column"), [panels]))
    return Section("Column by column", parts)


def _reading_section(schema: Schema) -> Section:
    parts: list[Part] = [Note(shorten(notice, 500)) for notice in schema.notices[:_MAX_NOTICES]]
    if len(schema.notices) > _MAX_NOTICES:
        parts.append(f"summary.json lists all {len(schema.notices):,} notices.")
    by_reason: dict[str, list[str]] = {}
    for column in schema.columns:
        if column.kind == "ignored":
            by_reason.setdefault(column.reason, []).append(column.name)
    if by_reason:
        n_aside = sum(map(len, by_reason.values()))
        parts.append(f"{counted(n_aside, 'column')} had no part in the clustering.")
        aside = [[some_of(names, 8), reason] for reason, names in by_reason.items()]
        parts += folding_table(["Set aside", "Why"], aside)
    kinds = {"numbers": len(schema.numeric), "categories": len(schema.categorical)}
    used = listed([f"{counted(n, 'column')} of {kind}" for kind, n in kinds.items() if n])
    parts.append(f"The method was given {used}. Every row has a cluster, even one with gaps.")
    rows = [
        [shorten(c.name, FULL_LENGTH), _KINDS[c.kind], column_values(c), c.n_missing, _why(c)]
        for c in schema.used[:_MAX_DESCRIBED]
    ]
    if len(rows) < len(schema.used):
        parts.append(f"These are the first {len(rows)} columns; summary.json lists them all.")
    parts += folding_table(["Column", "Read as", "Values", "Missing", "Why"], rows)
    label = f"The reading of {counted(len(schema.columns), 'column')}"
    label += f", and {counted(len(schema.notices), 'notice')}" if schema.notices else ""
    return Section("How the table was read", [Folded(label, parts)])


def _why(column: Column) -> str:
    is_bare = column.reason in ("numbers", "text", "true or false")
    return f"it holds {column.reason}" if is_bare else column.reason
