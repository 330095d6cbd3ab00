"""What a reader must know before trusting the clusters: the verdict, and the fit's warnings."""

import shlex
from collections.abc import Sequence
from typing import Any

from mixscale.data.schema import Schema
from mixscale.methods.base.describing import offered_partitions
from mixscale.methods.base.fitting import edits_of, sizes_of
from mixscale.report.page import Note
from mixscale.report.text import shorten, subject

_MAX_NOTE_LENGTH = 700
_MAX_LEFT_OUT = 6
_MAX_TABLE_CAUTIONS = 8  # the section on how the table was read has the rest


def verdict_text(model: Any) -> str:
    """The verdict as a sentence; empty for a method that gives none."""
    reason = getattr(model, "verdict_reason_", "")
    is_merged = edits_of(model).merged_into is not None
    return f"Before the merge: {reason}" if reason and is_merged else reason


def verdict_notes(model: Any, cautions: Sequence[str]) -> list[Note]:
    """The verdict, if the method gives one, then the other warnings of the fit."""
    reason = verdict_text(model)
    notes = [Note(reason, warning=model.verdict_ != "clear")] if reason else []
    others = [text for text in cautions if not reason or reason not in text]
    return notes + [Note(shorten(text, _MAX_NOTE_LENGTH), warning=True) for text in others]


def table_cautions(schema: Schema) -> list[Note]:
    """The first of the notices on the table that may call for action."""
    cautions = schema.cautions[:_MAX_TABLE_CAUTIONS]
    return [Note(shorten(text, _MAX_NOTE_LENGTH), warning=True) for text in cautions]


def outlier_text(model: Any) -> str:
    """A sentence on the rows that fit no cluster; empty if there are none, or none were counted."""
    if not (count := getattr(model, "n_outliers_", None)):
        return ""
    if count == 1:
        return "1 row fits no cluster well, and is counted in the nearest."
    return f"{count:,} rows fit no cluster well, and are counted in the nearest."


def left_out_lines(model: Any) -> list[str]:
    """A line for each reason why the method left columns out, with the flag that undoes it."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in getattr(model, "left_out_", {}).items():
        by_reason.setdefault(reason, []).append(name)
    numbers = {column.name for column in model.schema_.used if column.kind == "numeric"}
    lines = []
    for reason, names in by_reason.items():
        first, more = names[0], len(names) - _MAX_LEFT_OUT
        who = ", ".join(map(subject, names[:_MAX_LEFT_OUT])) + f" and {more:,} more" * (more > 0)
        line = f"Not clustered: {who}, as {'it' if len(names) == 1 else 'each'} {reason}."
        # Naming a column's kind overrules a guess at its role, but not the want of a relation.
        if first in numbers and "unrelated" not in reason and not {",", '"'} & set(first):
            flag = f"--numeric {shlex.quote(first)}"
        else:
            flag = f"-p {shlex.quote(f'feature_weights.{first}=1')}"
        if not reason.startswith("has "):  # a weight of 0, or too few rows: nothing to overrule
            line += f" To cluster {'it' if len(names) == 1 else 'the first'}: {flag}"
        lines.append(line)
    return lines


def describe_verdict(model: Any) -> dict[str, Any]:
    """What a summary says of a method that judges its own clusters; nothing for the others."""
    if not hasattr(model, "verdict_"):
        return {}
    others = {count: model.at(count) for count in offered_partitions(model)}
    return {
        "verdict": model.verdict_,
        "verdict_reason": verdict_text(model),
        "copied_column": model.copied_column_,
        "firmness": model.firmness_.tolist(),
        "stability": model.stability_.tolist(),
        "n_outliers": getattr(model, "n_outliers_", None),
        "left_out": model.left_out_,
        "left_out_notes": left_out_lines(model),
        "alternatives": [
            {"n_clusters": count, "verdict": other.verdict_, "sizes": sizes_of(other).tolist()}
            for count, other in others.items()
        ],
    }
