"""A verdict on each table and figure of the five papers, from the studies that have been run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixscale.studies.papers import EXHIBITS, Claim, Exhibit
from mixscale.studies.study import Study, matches
from mixscale.studies.verdicts import (
    DIFFERS,
    NOT_RUN,
    REPRODUCED,
    UNDECIDED,
    is_real,
    judge_figures,
    judge_lead,
)

SIDES = ("As published", "Our defaults")
COLUMNS = ["Paper", "Exhibit", *SIDES, "Reason"]

_PUBLISHED_MARK = "as published"  # in the name of a method that has a paper's own settings


class Evidence(NamedTuple):
    """A built-in study, and what its run gave."""

    study: Study
    results: pd.DataFrame
    summary: pd.DataFrame


class _Verdict(NamedTuple):
    mark: str
    reason: str


def scoreboard(
    evidence: Mapping[str, Evidence], skipped: Mapping[str, str], whole: bool
) -> pd.DataFrame:
    """A row for each exhibit; unless `whole`, only for those of the studies that were run."""
    judged = {
        name: found._replace(summary=judge_figures(found.study, found.summary))
        for name, found in evidence.items()
    }
    rows = []
    for paper, exhibits in EXHIBITS.items():
        for exhibit in sorted(exhibits, key=_place):
            if exhibit.study in judged:
                verdicts = [_judge(exhibit, judged[exhibit.study], side) for side in SIDES]
                reason = f"{_joined(verdicts)} {exhibit.note}".strip()
                rows.append((paper, exhibit.label, *(each.mark for each in verdicts), reason))
            elif whole:
                rows.append((paper, exhibit.label, NOT_RUN, NOT_RUN, _why_not(exhibit, skipped)))
    return pd.DataFrame(rows, columns=COLUMNS)


def tally(board: pd.DataFrame, side: str) -> str:
    """Such as "3 reproduced, 1 differs, 0 undecided, 2 not run"."""
    counts = Counter(board[side])
    return ", ".join(f"{counts[mark]} {mark}" for mark in (REPRODUCED, DIFFERS, UNDECIDED, NOT_RUN))


def markdown(board: pd.DataFrame) -> str:
    """The scoreboard as a Markdown table for each paper."""
    lines = []
    for paper, rows in board.groupby("Paper", sort=False):
        table = [COLUMNS[1:], ["---"] * len(COLUMNS[1:]), *rows[COLUMNS[1:]].to_numpy()]
        lines += [f"### {paper}", "", *(f"| {' | '.join(row)} |" for row in table), ""]
    return "\n".join(lines)


def _place(exhibit: Exhibit) -> tuple[bool, int]:
    """Tables, then figures, each by number. Roman numerals stay in the order given."""
    kind, number = exhibit.label.split()
    return kind == "figure", int(number) if number.isdecimal() else 0


def _why_not(exhibit: Exhibit, skipped: Mapping[str, str]) -> str:
    if exhibit.study is None:
        return exhibit.note
    return f"{exhibit.study} {skipped.get(exhibit.study, 'is not part of this run')}."


def _joined(verdicts: Sequence[_Verdict]) -> str:
    published, defaults = (verdict.reason for verdict in verdicts)
    if published == defaults:
        return f"{published[0].upper()}{published[1:]}."
    sides = (("Published", published), ("Defaults", defaults))
    return " ".join(f"{name}: {reason}." for name, reason in sides)


def _judge(exhibit: Exhibit, evidence: Evidence, side: str) -> _Verdict:
    as_published = side == SIDES[0]
    if exhibit.claim is not None:
        return _judge_claim(exhibit, exhibit.claim, evidence, as_published)
    wanted = {
        (design, method, metric)
        for (design, method, metric), figure in evidence.study.figures.items()
        if figure.source == (exhibit.source or exhibit.label)
        and _among(design, exhibit.designs)
        and _among(method, exhibit.methods)
        and (_PUBLISHED_MARK in method) == as_published
    }
    if not wanted:
        return _Verdict(UNDECIDED, "no figure to compare")
    keys = pd.MultiIndex.from_frame(evidence.summary[["design", "method", "metric"]])
    return _judge_cells(evidence.summary[keys.isin(wanted)], len(wanted), evidence.study)


def _judge_cells(cells: pd.DataFrame, n_wanted: int, study: Study) -> _Verdict:
    """One figure that differs decides; to be reproduced, all must be."""
    if cells.empty:
        return _Verdict(NOT_RUN, "its designs are not part of this run")
    counts = Counter(cells["verdict"]) + Counter({NOT_RUN: n_wanted - len(cells)})
    mark = DIFFERS if counts[DIFFERS] else REPRODUCED
    if mark == REPRODUCED and counts[REPRODUCED] < n_wanted:
        mark = UNDECIDED
    shown = cells[cells["verdict"] == mark] if counts[mark] else cells
    gaps = (shown["mean"] - shown["published"]).abs().fillna(np.inf)
    widest = shown.iloc[gaps.argmax()]
    ours = f"{widest['mean']:.3f}" if widest["n"] else "failed"
    metric = "" if widest["metric"] == "ari" else f" {widest['metric']}"
    method = widest["method"].replace(f", {_PUBLISHED_MARK}", "")
    words = {REPRODUCED: "agree", DIFFERS: "differ", UNDECIDED: "open", NOT_RUN: NOT_RUN}
    parts = ", ".join(f"{counts[each]} {word}" for each, word in words.items() if counts[each])
    n_fits = widest["n"] + widest["failed"]
    unit = "fit" if is_real(study, widest["design"]) else "table"
    return _Verdict(
        mark,
        f"{parts}; {method} on {widest['design']} has{metric} {ours} against "
        f"{widest['published']:.3f} ({n_fits} {unit}{'s' * int(n_fits != 1)})",
    )


def _judge_claim(
    exhibit: Exhibit, claim: Claim, evidence: Evidence, as_published: bool
) -> _Verdict:
    """The claim, against the rival that comes closest to the method on the same tables."""
    study, results, _ = evidence
    method = claim.published if as_published else claim.default
    if method is None:
        return _Verdict(NOT_RUN, "the claim is not about them")
    designs = [name for name in study.design_points if _among(name, exhibit.designs)]
    fits = results[results["design"].isin(designs)]
    if fits.empty:
        return _Verdict(NOT_RUN, "its designs are not part of this run")
    scores = fits.pivot(index=["design", "rep"], columns="method", values=claim.metric)
    rivals = {name: scores[name] for name in claim.rivals} or {"": 0.0}
    sign = -1 if claim.lower_is_better else 1
    leads = {name: sign * (scores[method] - theirs).dropna() for name, theirs in rivals.items()}
    if any(lead.empty for lead in leads.values()):
        return _Verdict(UNDECIDED, "fits failed, and left nothing to compare")
    real = is_real(study, designs[0])
    marks = {judge_lead(lead.to_numpy(), claim.least, real) for lead in leads.values()}
    mark = next(each for each in (DIFFERS, UNDECIDED, REPRODUCED) if each in marks)
    closest = min(leads, key=lambda name: leads[name].mean())
    lead = leads[closest]
    reason = f"{claim.metric} {sign * lead.mean():.3f}"
    if closest:
        reason = f"a lead of {lead.mean():+.3f} in {claim.metric} over {closest}"
    basis = f"{len(lead)} {'fit' if real else 'table'}{'s' * (len(lead) != 1)}"
    if (n_run := fits["design"].nunique()) < len(designs):
        mark, basis = UNDECIDED, f"{basis}, in {n_run} of {len(designs)} designs"
    return _Verdict(mark, f"{reason} ({basis})")


def _among(name: str, patterns: Sequence[str]) -> bool:
    return any(matches(name, pattern) for pattern in patterns)
