"""What a reader must know before trusting the clusters: the verdict, and the fit's warnings."""

from collections.abc import Sequence
from typing import Any

from mixscale.data.schema import Schema
from mixscale.methods.base.describing import offered_partitions
from mixscale.methods.base.fitting import edits_of, sizes_of
from mixscale.report.page import Note
from mixscale.report.text import shorten

_MAX_NOTE_LENGTH = 700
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
        "left_out": model.left_out_,
        "alternatives": [
            {"n_clusters": count, "verdict": other.verdict_, "sizes": sizes_of(other).tolist()}
            for count, other in others.items()
        ],
    }
