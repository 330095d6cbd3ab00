"""The report of a study: means and standard errors, published figures, failures and plots."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixscale.report.figures import new_figure, plain
from mixscale.report.page import Folded, Note, Part, Picture, Section, Table, write_page
from mixscale.report.palette import ACCENT, CONTRAST, color
from mixscale.report.text import counted, number
from mixscale.studies.differences import leads_over_first
from mixscale.studies.study import Point, Study
from mixscale.studies.verdicts import DIFFERS, REPRODUCED, RULE, UNDECIDED, judge_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"ari": "Adjusted Rand index", "n_clusters": "Clusters found", "seconds": "Seconds a fit"}
_MAX_PANELS = 24
_MAX_OPEN_ROWS = 40
_PANELS_ACROSS = 3
_TALLIED = (REPRODUCED, DIFFERS, UNDECIDED)


def write_study_report(
    path: Path,
    study: Study,
    results: pd.DataFrame,
    summary: pd.DataFrame,
    differences: pd.DataFrame,
    seed: int,
) -> dict[str, "Figure"]:
    """Write the page of one study, and return the figure of each metric that has one."""
    failures = results[results["status"] != "ok"]
    summary = judge_figures(study, summary)
    sections, figures = [], {}
    for metric, rows in summary.groupby("metric", sort=False):
        if not rows["n"].any():
            continue
        rows = rows[(rows["n"] > 0) | (rows["failed"] > 0) | rows["published"].notna()]
        table = _table(rows)
        parts: list[Part] = [Folded("Mean time of each method", [table])]
        if metric in study.shown_metrics:
            figures[metric], caption = _figure(study, metric, rows)
            parts = [
                Picture.of(figures[metric], caption),
                table if len(rows) <= _MAX_OPEN_ROWS else Folded("The figures", [table]),
                *_difference_parts(differences[differences["metric"] == metric]),
            ]
        sections.append(Section(_TITLES.get(metric, metric), parts))
    sections.append(Section("Failures", _failure_parts(failures, len(results))))
    sections.append(Section("Warnings", _warning_parts(results)))
    if study.notes:
        sections.insert(0, Section("Notes", _paragraphs(study.notes)))
    facts = {
        "Study": study.name,
        "Replications": int(results["rep"].max()) + 1,
        "Published replications": study.published_reps,
        "Fits": len(results),
        "Failed": len(failures),
        "Seed": str(seed),
    }
    known = {name: value for name, value in facts.items() if value is not None}
    write_page(path, study.title or study.name, sections, _agreement(summary), known)
    return figures


def write_overview(
    path: Path,
    studies: Sequence[Study],
    results: pd.DataFrame,
    summary: pd.DataFrame,
    skipped: Mapping[str, str],
    scoreboard: pd.DataFrame,
) -> None:
    """Write the page that lists several studies. `skipped` says what each such study lacks."""
    rows = []
    summary = pd.concat(judge_figures(s, summary[summary["study"] == s.name]) for s in studies)
    for study in studies:
        fits = results[results["study"] == study.name]
        figures = summary[summary["study"] == study.name]
        counts = [len(fits), (fits["status"] != "ok").sum(), figures["published"].count()]
        report = f"{study.name}/report.html"
        rows.append([report, study.title, fits["rep"].max() + 1, *counts, *_tally(figures)])
    header = ["Report", "Study", "Reps", "Fits", "Failed", "Published figures"]
    header += [mark.capitalize() for mark in _TALLIED]
    parts: list[Part] = [Table(header, rows)]
    parts += [Note(f"Skipped {name}: it {lack}.", warning=True) for name, lack in skipped.items()]
    sections = [Section("Studies", parts)]
    if len(scoreboard):
        marked = np.flatnonzero((scoreboard == DIFFERS).any(axis=1)).tolist()
        sections.insert(0, Section("Scoreboard", [RULE, Table.of(scoreboard, marked)]))
    write_page(path, "Simulation studies", sections, _agreement(summary))


def _paragraphs(notes: str) -> list[str]:
    return [" ".join(part.split()) for part in notes.split("\n\n") if part.strip()]


def _tally(judged: pd.DataFrame) -> list[int]:
    return [int((judged["verdict"] == mark).sum()) for mark in _TALLIED]


def _agreement(summary: pd.DataFrame) -> str:
    if not (n_published := summary["published"].count()):
        return "Within a replication, every method was fitted to the same table."
    n_reproduced, n_differing, n_undecided = _tally(summary)
    return (
        f"Of {counted(n_published, 'published figure')}: {n_reproduced} reproduced, "
        f"{n_differing} differing, {n_undecided} undecided."
    )


def _difference_parts(differences: pd.DataFrame) -> list[Part]:
    leads = leads_over_first(differences)
    if leads.empty:
        return []
    shown = {"design": "Design", "method": "Method", "versus": "Minus", "difference": "Difference"}
    shown |= {"se": "S.E.", "n": "Tables"}
    caption = "Taken table by table, where both fits succeeded. differences.csv has every pair."
    table = Table.of(leads[list(shown)].rename(columns=shown), caption=caption)
    return [Folded("Paired differences", [table])]


def _table(rows: pd.DataFrame) -> Table:
    shown = {"design": "Design", "method": "Method", "mean": "Mean", "se": "S.E."}
    caption = "S.E. is the standard error of the mean. Failed fits are counted, and not averaged."
    if rows["published"].notna().any():
        shown |= {"published": "Published", "published_se": "Its S.E.", "z": "z", "source": "From"}
        shown |= {"verdict": "Verdict"}
        caption += f" z is ours minus the published mean, in standard errors of that gap. {RULE}"
    shown |= {"n": "Fits", "failed": "Failed"}
    cells = rows.assign(z=rows["z"].map("{:+.1f}".format, na_action="ignore"))
    for name in ("se", "published_se"):
        cells[name] = rows[name].map(lambda se: number(float(f"{se:.2g}")), na_action="ignore")
    marked = np.flatnonzero(rows["verdict"] == DIFFERS).tolist()
    return Table.of(cells[list(shown)].rename(columns=shown), marked, caption)


def _figure(study: Study, metric: str, rows: pd.DataFrame) -> tuple["Figure", str]:
    """A metric's plot, and its caption."""
    caption = "Means, with two standard errors either side."
    if rows["published"].notna().any():
        caption += " Crosses are the published figures."
    curves = _curves(study, rows)
    placed = rows.assign(panel=rows["design"]) if curves is None else curves
    panels = list(placed.groupby("panel", sort=False))
    if len(panels) > _MAX_PANELS:
        caption += f" The first {_MAX_PANELS} of {len(panels)} panels are drawn."
    draw = _dot_figure if curves is None else _curve_figure
    return draw(panels[:_MAX_PANELS], metric), caption


def _curves(study: Study, rows: pd.DataFrame) -> pd.DataFrame | None:
    """The rows as lines along a numeric parameter of a grid, if every row lies on one."""
    for along in ("method", "design"):
        points = study.method_points if along == "method" else study.design_points
        places = {name: _place(points[name]) for name in rows[along].unique()}
        if all(places.values()):
            axis, x, family = zip(*rows[along].map(places), strict=True)
            panel = rows["design"] if along == "method" else family
            line = family if along == "method" else rows["method"]
            return rows.assign(axis=axis, x=x, panel=panel, line=line)
    return None


def _place(point: Point) -> tuple[str, float, str] | None:
    """The grid's longest numeric axis, the point's value on it, and the name of its line."""
    grid = point.declared.grid
    axes = [key for key in grid if all(type(value) in (int, float) for value in grid[key])]
    axis = max(axes, key=lambda key: len(grid[key]), default=None)
    if axis is None or len(grid[axis]) < 3:
        return None
    stem = re.sub(r"[\s,]*([^\s,{}]+=)?\{\w+\}", "", point.declared.name).strip()
    others = [f"{key}={value}" for key, value in point.setting.items() if key != axis]
    return axis, point.setting[axis], " ".join([stem, *others]).strip()


def _panel_grid(n_panels: int, height: float, **shared: bool) -> tuple["Figure", list[Any]]:
    across = min(n_panels, _PANELS_ACROSS)
    down = -(-n_panels // across)
    width = min(4.5 + 2.5 * across, 10)
    figure, grid = new_figure(width, height * down + 0.4, down, across, squeeze=False, **shared)
    for unused in grid.flat[n_panels:]:
        unused.set_visible(False)
    return figure, list(grid.flat[:n_panels])


def _dot_figure(panels: list[tuple[str, pd.DataFrame]], metric: str) -> "Figure":
    methods = list(dict.fromkeys(name for _, rows in panels for name in rows["method"]))
    figure, grid = _panel_grid(len(panels), 0.8 + 0.22 * len(methods), sharex=True, sharey=True)
    for axes, (design, rows) in zip(grid, panels, strict=True):
        at = rows["method"].map(methods.index).to_numpy()
        axes.errorbar(rows["mean"], at, xerr=2 * rows["se"].fillna(0), fmt="o", color=ACCENT, ms=4)
        axes.plot(rows["published"], at, "x", color=CONTRAST)
        axes.set_title(plain(design, 40), fontsize=10)
        axes.tick_params(labelbottom=True)
        axes.grid()
    grid[0].set_yticks(range(len(methods)), [plain(name) for name in methods])
    grid[0].set_ylim(len(methods) - 0.5, -0.5)
    figure.supxlabel(plain(metric), fontsize=10)
    return figure


def _curve_figure(panels: list[tuple[str, pd.DataFrame]], metric: str) -> "Figure":
    lines = list(dict.fromkeys(name for _, rows in panels for name in rows["line"]))
    figure, grid = _panel_grid(len(panels), 2.8, sharey=True)
    handles = {}
    for axes, (title, rows) in zip(grid, panels, strict=True):
        for name, line in rows.sort_values("x", kind="stable").groupby("line", sort=False):
            shade = color(lines.index(name))
            error = 2 * line["se"].fillna(0)
            handles[name] = axes.errorbar(line["x"], line["mean"], error, fmt="o-", c=shade, ms=3)
            axes.plot(line["x"], line["published"], "x", color=shade)
        if rows["x"].max() > 20 * rows["x"].min() > 0:
            axes.set_xscale("log")
        axes.set_title(plain(title, 40), fontsize=10)
        axes.set_xlabel(plain(rows["axis"].iloc[0]))
        axes.grid(axis="y")
    figure.supylabel(plain(metric), fontsize=10)
    figure.legend(
        [handles[name] for name in lines],
        [plain(name) for name in lines],
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    return figure


def _warning_parts(results: pd.DataFrame) -> list[Part]:
    warned = results[results["warnings"].notna()]
    if warned.empty:
        return ["No warning was recorded."]
    groups = warned.groupby(["design", "method"], sort=False)["warnings"]
    table = groups.agg(["size", "first"]).reset_index()
    table.columns = ["Design", "Method", "Fits", "The first one's warnings"]
    count = f"{len(warned):,} of {len(results):,} fits warned. results.parquet has each message."
    return [count, Folded("By design and method", [Table.of(table)])]


def _failure_parts(failures: pd.DataFrame, n_fits: int) -> list[Part]:
    if failures.empty:
        return ["No fit failed."]
    groups = failures.groupby(["design", "method", "error"], sort=False)["rep"]
    table = groups.agg(["size", "min"]).reset_index()
    table.columns = ["Design", "Method", "Error", "Fits", "First in replication"]
    return [Note(f"{len(failures):,} of {n_fits:,} fits failed.", warning=True), Table.of(table)]
