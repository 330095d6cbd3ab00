"""Reports asked for from Python: the whole page, and the table that a notebook shows."""

from typing import Any

import numpy as np

from mixscale.methods.base.fitting import cautions_of, describe_fit, shown_rows_of
from mixscale.methods.base.shown_rows import shown_clusters
from mixscale.report.cards import Outline
from mixscale.report.fit_report import write_fit_report
from mixscale.report.page import render
from mixscale.report.text import counted
from mixscale.report.verdict import table_cautions, verdict_notes
from mixscale.store.location import Location, Where


def write_model_report(model: Any, path: Where, table: Any) -> None:
    """The page of a fitted model. Without `table` or a kept sample, it has no map or histograms."""
    sample = shown_rows_of(model, table)
    with Location(path).writing() as draft:
        write_fit_report(draft, model, sample, describe_fit(model))


def notebook_html(model: Any) -> str:
    """The verdict, the warnings, and a line for each cluster."""
    outline = Outline.of(model)
    shown = shown_clusters(np.array([card.size for card in outline.cards]))
    title = f"{counted(model.n_clusters_, 'cluster')} of {counted(model.schema_.n_rows, 'row')}"
    if outline.is_nested:
        title += f", in these {len(shown)} groups"
    elif len(shown) < model.n_clusters_:
        title += f"; these are the {len(shown)} largest"
    return render(
        "notebook.html",
        method=type(model).__name__,
        title=title,
        notes=verdict_notes(model, cautions_of(model)),
        cards=[outline.cards[at] for at in shown],
        cautions=table_cautions(model.schema_),
    )
