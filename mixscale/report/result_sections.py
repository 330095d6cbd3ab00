"""The sections that state a fit's result: its clusters, their table, their totals and rules."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mixscale.methods.auto.constants import DISSOLVED, STABLE
from mixscale.methods.base.fitting import described_rows_of, description_of, edits_of, sizes_of
from mixscale.methods.base.shown_rows import LabelledSample, shown_clusters
from mixscale.report import method_sections
from mixscale.report.cards import Card, Outline
from mixscale.report.differences import SIGNIFICANT
from mixscale.report.explain import described_sentences
from mixscale.report.overview import Overview
from mixscale.report.page import Folded, Fragment, Note, Part, Section, Table
from mixscale.report.profile_table import Topic, profile_topics, total_lines
from mixscale.report.rule_fitting import MIN_ROWS, fit_rules, kept_examples
from mixscale.report.rules import Rules
from mixscale.report.text import counted, percent, size_heading
from mixscale.report.verdict import outlier_text

# How much a page shows, so that it stays readable, and small enough to send by mail.
_MOST_LEVELS = 6
_OPEN_LINES, _MOST_LINES, _MOST_CELLS = 30, 300, 6_000
_OPEN_TOTALS, _MOST_TOTALS = 8, 40
_MOST_RULED = 20  # with more clusters, rules are no longer short

_TRUST = {
    "Stability": (
        "Stability says how well a cluster comes back when the fit is repeated on part of the "
        f"rows, from 0 to 1. From {STABLE} it is stable; under {DISSOLVED} it is not to be trusted."
    ),
    "Firmness": "Firmness is how likely a cluster's rows are to belong to it, on average.",
}


def clusters_section(model: Any, outline: Outline, p_values: Mapping[str, float]) -> Section:
    sizes, cards = sizes_of(model), _shown_cards(outline)
    differing = {name for name, p_value in p_values.items() if p_value < SIGNIFICANT}
    content = {
        "cards": cards,
        "also": described_sentences(outline.model, differing) if differing else None,
        "trust": outline.trust_heading,
        "is_weighted": model.schema_.weight is not None,
    }
    parts: list[Part] = [Fragment("clusters.html", content)]
    in_use = int(np.count_nonzero(sizes))
    if outline.is_nested:
        intro = (
            f"The {in_use:,} clusters fall into {len(cards)} groups, which lead this page. Open a "
            "group to see its clusters. The labels hold the clusters' numbers."
        )
        parts.insert(0, intro)
    elif in_use > len(cards):
        parts.insert(0, Note(f"This page shows the {len(cards)} largest of {in_use:,} clusters."))
    if outline.trust_heading:
        parts.append(_TRUST[outline.trust_heading])
    if outliers := outlier_text(model):
        parts.append(outliers)
    if content["is_weighted"]:
        parts.append("Rows have weights, so the sizes, shares and averages are weighted.")
    if (merged_into := edits_of(model).merged_into) is not None:
        parts.append(f"The method found {len(merged_into)} clusters, and some were then merged.")
    if n_empty := len(sizes) - in_use:
        parts.append(Note(f"{counted(n_empty, 'more cluster')} ended with no rows.", warning=True))
    if method_sections.is_unstable(model):
        message = (
            "These clusters are not clearly stable: other rows from the same source could well be "
            "divided differently. Take them as one way to sum up the table."
        )
        parts.append(Note(message, warning=True))
    if not model.converged_:
        message = (
            "The method was stopped at its limit of steps before it had settled, so a longer run "
            "(a higher max_iter) may move some rows to another cluster."
        )
        parts.append(Note(message, warning=True))
    return Section("The clusters", parts)


def profile_section(outline: Outline, view: Overview, p_values: Mapping[str, float]) -> Section:
    """The table of clusters by columns. Its weaker columns are folded away."""
    cards, topics = _shown_cards(outline), profile_topics(view, p_values, _MOST_LEVELS)
    most = min(_MOST_LINES, _MOST_CELLS // len(cards)) // (2 if p_values else 1)
    intro = "Blue is above the figure for all rows and orange below it; the deeper, the further."
    description = description_of(outline.model)
    has_medians = not np.isnan(view.medians).all()
    if has_medians and description and description.n_sampled < view.schema.n_rows:
        intro += f" Medians come from a sample of {description.n_sampled:,} rows."
    if view.has_few_values.any():
        intro += " A dash stands where too few of a cluster's rows have a value."
    parts: list[Part] = [intro]
    for is_described in (False, True):
        own = [topic for topic in topics if topic.is_described == is_described]
        if is_described and own:
            parts.append(
                "The next columns had no part in forming the clusters, so their differences can be "
                f"tested. Each p-value is corrected for the {counted(len(p_values), 'test')} made."
            )
        parts += _folded_tables(own, cards, view, _OPEN_LINES, most)
    return Section("Side by side", parts)


def totals_section(outline: Outline, view: Overview) -> Section | None:
    if not (lines := total_lines(view)):
        return None
    topics = [Topic("", "", [line], False) for line in lines]
    intro = (
        "Each cluster's part of the sum of each amount. Blue is more than its share of the rows, "
        "and orange less."
    )
    if any(column.fences and column.n_missing for column in view.schema.numeric):
        intro += " Values that were treated as missing are not counted."
    tables = _folded_tables(topics, _shown_cards(outline), view, _OPEN_TOTALS, _MOST_TOTALS)
    return Section("Share of the totals", [intro, *tables])


def rules_section(outline: Outline, sample: LabelledSample) -> Section | None:
    """Rules from the clustered columns, and from the described ones if their rows are at hand."""
    model = outline.model
    examples = kept_examples(model, *sample, described_rows_of(model))
    if np.count_nonzero(examples.weights) < MIN_ROWS or len(outline.cards) > _MOST_RULED:
        return None
    rules = fit_rules(model, examples, [column.name for column in model.schema_.inputs])
    parts: list[Part] = [
        "A short way to assign a row by hand. Every row meets exactly one rule. " + rules.verdict,
        _rules_table(rules, outline.cards),
    ]
    if model.schema_.described and described_rows_of(model) is not None:
        rules = fit_rules(model, examples, [column.name for column in model.schema_.described])
        label = f"From the described columns alone: {percent(rules.agreement)} agreement"
        parts.append(Folded(label, [rules.verdict, _rules_table(rules, outline.cards)]))
    return Section("Rules of thumb", parts)


def _rules_table(rules: Rules, cards: Sequence[Card]) -> Table:
    rows = [
        [f"{cards[at].mark}: {name}", rule, percent(share), percent(agreement)]
        for at, name, rule, share, agreement in rules.to_frame().to_numpy()
    ]
    return Table(["Assign to", "If", "Rows", "Agreement"], rows)


def _shown_cards(outline: Outline) -> list[Card]:
    sizes = np.array([card.size for card in outline.cards])
    return [outline.cards[at] for at in shown_clusters(sizes)]


def _folded_tables(
    topics: Sequence[Topic], cards: Sequence[Card], view: Overview, n_open: int, most: int
) -> list[Part]:
    """One table of about `n_open` lines, and a folded one that brings them to at most `most`."""
    if not topics:
        return []
    starts = np.cumsum([0, *(len(topic.lines) + bool(topic.heading) for topic in topics)])
    n_shown = int(np.searchsorted(starts[:-1], most))
    n_first = n_shown if starts[n_shown] <= 1.3 * n_open else int(np.searchsorted(starts, n_open))
    head: dict[str, Any] = {"cards": cards, "size": size_heading(view.schema)}
    parts: list[Part] = [Fragment("profile.html", head | {"topics": topics[:n_first]})]
    if rest := topics[n_first:n_shown]:
        table = Fragment("profile.html", head | {"topics": rest})
        parts.append(Folded(f"{len(rest):,} more, which differ less", [table]))
    if n_shown < len(topics):
        parts.append(f"{len(topics) - n_shown:,} more are not shown.")
    return parts
