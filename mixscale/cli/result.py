"""A fit's result in the terminal."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mixscale.cli import options
from mixscale.cli.terminal import say, show_table

if TYPE_CHECKING:
    from mixscale.methods.base.estimator import Clusterer

_MOST_NAMED = 8
_MOST_NESTED = 3  # of a group's clusters; the report lists them all


def show_result(model: "Clusterer", summary: Mapping[str, Any], out: options.OutFolder) -> None:
    """Print the verdict and the clusters; then the notices, and where the result is."""
    from mixscale.report.changes import change_sentence
    from mixscale.report.text import listed
    from mixscale.report.verdict import outlier_text

    schema = model.schema_
    if "verdict" in summary:
        say(summary["verdict_reason"])
        if (copied := summary["copied_column"]) is not None:
            say(f"They merely copy the column {copied}.")
        say()
    say(
        f"{type(model).__name__} made {model.n_clusters_} clusters of {schema.n_rows:,} rows, from "
        f"{len(schema.numeric):,} numeric and {len(schema.categorical):,} categorical columns."
    )
    if model.selection_:
        say(model.selection_.rule)
    show_clusters(model)
    if outliers := outlier_text(model):
        say(f"{outliers} --scores gives each row's unusualness.")
    if changes := change_sentence(model, summary.get("moves")):
        say(changes)
    _say_differences(summary.get("described", []))
    if scores := summary["scores"]:
        agreement = f"ARI {scores['ari']:.3f}, accuracy {scores['accuracy']:.3f}"
        say(f"Against {summary['truth']}: {agreement}.")

    for notice in schema.notices:
        say(f"Warning: {notice}" if notice in schema.cautions else notice)
    asked = summary["truth"], schema.weight, *(column.name for column in schema.described)
    aside = {c.name: c.reason for c in schema.columns if c.kind == "ignored"}
    _say_columns("Set aside", {name: why for name, why in aside.items() if name not in asked})
    decisions = summary.get("left_out_notes", [])
    for line in decisions[:_MOST_NAMED]:
        say(line)
    if more := decisions[_MOST_NAMED:]:
        say(f"The report has {len(more):,} more such decisions.")
    counts = [each["n_clusters"] for each in summary.get("alternatives", ())]
    if others := [str(count) for count in counts if count != model.n_clusters_]:
        say(f"The same fit also gives {listed(others)} clusters: see the report, and predict -k.")
    say(f"Labels, model and summary are in {out}. Open {out / 'report.html'} for the report.")


def show_clusters(model: "Clusterer") -> None:
    """A line for each cluster; or for each group of them, with its largest beneath."""
    from mixscale.report.cards import Outline
    from mixscale.report.text import size_heading, size_text

    outline = Outline.of(model)
    trust = outline.trust_heading

    def line(card: Any, mark: str, text: str) -> list[str]:
        figures = [size_text(card.size), f"{card.share:.1%}", *[card.trust] * bool(trust)]
        return [mark, *figures, text]

    rows = []
    for card in outline.cards:
        mark = f"Group {card.mark}" if card.members else card.mark
        rows.append(line(card, mark, f"{card.name}. {card.text}"))
        rows += [line(own, own.mark, f"  {own.name}") for own in card.members[:_MOST_NESTED]]
        if rest := card.members[_MOST_NESTED:]:
            size, share = sum(own.size for own in rest), sum(own.share for own in rest)
            rows.append([f"{len(rest)} more", size_text(size), f"{share:.1%}"])
    headings = ["Cluster", size_heading(model.schema_), "Share", *filter(None, [trust])]
    say()
    show_table([*headings, "Name, and what sets it apart"], rows, "r" * len(headings) + "l")
    say()


def _say_differences(described: list[Mapping[str, Any]]) -> None:
    from mixscale.report.differences import SIGNIFICANT, p_text

    tests = {each["name"]: each["p_adjusted"] for each in described}
    differing = {name: p_text(p) for name, p in tests.items() if p < SIGNIFICANT}
    _say_columns("Described columns that differ between the clusters", differing)
    others = {name: p_text(p) for name, p in tests.items() if name not in differing}
    _say_columns("Described columns whose differences may be chance", others)


def _say_columns(heading: str, reasons: Mapping[str, str]) -> None:
    if named := [f"{name} ({reason})" for name, reason in reasons.items()]:
        more = f", and {len(named) - _MOST_NAMED:,} more" if len(named) > _MOST_NAMED else ""
        say(f"{heading}: {', '.join(named[:_MOST_NAMED])}{more}.")
