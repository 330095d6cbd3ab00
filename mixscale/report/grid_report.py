"""The page of a grid."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixscale.report.figures import new_figure, plain
from mixscale.report.page import Note, Part, Picture, Section, Table, write_page
from mixscale.report.palette import INK

_MOST_NAMED_CHAINS = 12


def selection_sentence(table: pd.DataFrame) -> str:
    """Which point of a grid's table was selected, and why."""
    chosen = table[table["selected"]].iloc[0]
    named = [f"{name} = {chosen[name]}" for name in _varied(table)]
    named += [] if np.isnan(chosen["lam"]) else [f"lam = {chosen['lam']:.4g}"]
    point = f"{', '.join(named) or 'the only point'}, which gives {chosen['clusters']} clusters"
    return f"The lowest BIC is at {point}."


def write_grid_report(path: Path, table: pd.DataFrame, summary: Mapping[str, Any]) -> None:
    """Write the grid's table and curves."""
    result: list[Part] = [Note(selection_sentence(table))]
    if table["lam"].nunique() > 1:
        caption = "Each line is one walk along lam. Lower BIC is better; the ring marks the choice."
        result.append(Picture.of(_curves(table), caption))
    marked = set(np.flatnonzero(table["selected"]).tolist())
    shown = table.drop(columns="selected").dropna(axis=1, how="all")
    write_page(
        path,
        f"Grid of {summary['method']} on {Path(summary['data']['name']).name}",
        [Section("Result", result), Section("Every point", [Table.of(shown, marked)])],
        lead="The selected model's segments are described in report.html, in the same folder.",
        facts={"Rows": summary["n_rows"], "Points": len(table), "Clusters": summary["n_clusters"]},
    )


def _varied(table: pd.DataFrame) -> list[str]:
    return list(table.columns[: list(table.columns).index("lam")])


def _curves(table: pd.DataFrame) -> Figure:
    figure, (left, right) = new_figure(10, 3.6, columns=2)
    varied = _varied(table)
    names = [", ".join(f"{key} = {row[key]}" for key in varied) for _, row in table.iterrows()]
    chosen = table[table["selected"]]
    for axes, column, label in ((left, "bic", "BIC"), (right, "clusters", "clusters")):
        for name, chain in table.groupby(pd.Series(names), sort=False):
            axes.plot(chain["lam"], chain[column], marker=".", label=plain(name))
        axes.scatter(
            chosen["lam"], chosen[column], s=140, facecolor="none", edgecolor=INK, zorder=3
        )
        wide = 0 < 10 * table["lam"].min() < table["lam"].max()
        axes.set(xlabel="lam", ylabel=label, xscale="log" if wide else "linear")
    if table["clusters"].max() > 50:
        right.set_yscale("log")
    else:
        right.yaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < len(set(names)) <= _MOST_NAMED_CHAINS:
        right.legend(frameon=False, fontsize=9)
    return figure
