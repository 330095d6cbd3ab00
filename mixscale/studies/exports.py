"""A study's tables and figures as files, for a manuscript."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mixscale.studies.differences import leads_over_first

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}  # after a row's end, they would be its options
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
)


def write_exports(
    folder: Path, summary: pd.DataFrame, differences: pd.DataFrame, figures: Mapping[str, "Figure"]
) -> None:
    """For each metric: METRIC.tex, METRIC-differences.tex, and its figure as METRIC.pdf."""
    folder.mkdir()
    stems: list[str] = []
    for metric, rows in summary[summary["n"] > 0].groupby("metric", sort=False):
        stem = re.sub(r"[^\w-]", "_", metric.lower())
        while stem in stems:
            stem += "_"
        stems.append(stem)
        (folder / f"{stem}.tex").write_text(latex_table(rows, "mean"), encoding="utf-8")
        leads = leads_over_first(differences[differences["metric"] == metric])
        if len(leads):
            named = leads.assign(method=leads["method"] + " minus " + leads["versus"])
            table = latex_table(named, "difference")
            (folder / f"{stem}-differences.tex").write_text(table, encoding="utf-8")
        if metric in figures:
            _write_pdf(figures[metric], folder / f"{stem}.pdf")


def latex_table(rows: pd.DataFrame, value: str) -> str:
    """A booktabs `tabular` of "value (standard error)". The longer of its two axes runs down."""
    errors = rows["se"].map(lambda se: "" if pd.isna(se) else f" ({se:.3f})")
    cells = rows.assign(cell=rows[value].map("${:.3f}$".format) + errors)
    table = cells.pivot(index="design", columns="method", values="cell").fillna("--")
    table = table.loc[rows["design"].unique(), rows["method"].unique()]
    if table.shape[1] > table.shape[0]:
        table = table.T
    header = ["", *(name.translate(_ESCAPES) for name in table.columns)]
    body = [[name.translate(_ESCAPES), *row] for name, row in table.iterrows()]
    heading, *lines = (" & ".join(line) + r" \\" for line in (header, *body))
    opening = [rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}", r"\toprule", heading, r"\midrule"]
    return "\n".join([*opening, *lines, r"\bottomrule", r"\end{tabular}", ""])


def _write_pdf(figure: "Figure", path: Path) -> None:
    from matplotlib import rc_context

    figure.set_layout_engine("none")  # the report has laid it out
    # Journals refuse Matplotlib's default Type 3 fonts.
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(path, metadata={"CreationDate": None})
