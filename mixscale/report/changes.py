"""How clusters changed since the model that a fit started from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mixscale.methods.base.fitting import edits_of, sizes_of
from mixscale.methods.base.shown_rows import shown_clusters
from mixscale.report.page import Folded, Part, Section, Table, folding_table
from mixscale.report.text import ABSENT, counted, percent, size_text


def size_changes(model: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Each cluster's size in the model given as `init`, and now; None if there was none."""
    if (before := edits_of(model).earlier_sizes) is None:
        return None
    now = sizes_of(model)
    count = max(len(before), len(now))
    return np.pad(before, (0, count - len(before))), np.pad(now, (0, count - len(now)))


def change_sentence(model: Any, moves: Mapping[str, Any] | None) -> str:
    """What grew and shrank most, and how many rows moved; empty without an earlier model."""
    if (sizes := size_changes(model)) is None:
        return ""
    before, now = (part / part.sum() for part in sizes)
    ends = {"grew": int((now - before).argmax()), "shrank": int((now - before).argmin())}
    changes = [
        f"cluster {_titled(model, at)} {verb} most, from {before[at]:.1%} to {now[at]:.1%}"
        for verb, at in ends.items()
        if abs(now[at] - before[at]) >= 0.001
    ]
    text = f"Since the earlier model, {'; '.join(changes) or 'no share has changed'}."
    if moves:
        counts = np.array(moves["counts"])
        n_moved = int(counts.sum() - counts.trace())
        text += (
            f" Of the {counted(int(counts.sum()), 'row')} in both tables, matched by "
            f"{moves['key']}, {n_moved:,} moved to another cluster; "
            f"{sum(moves['arrived']):,} are new and {sum(moves['left']):,} have gone."
        )
    return text


def changes_section(model: Any, moves: Mapping[str, Any] | None) -> Section | None:
    """`moves` is the summary's entry of that name."""
    if (sizes := size_changes(model)) is None:
        return None
    before, now = sizes
    shares = before / before.sum(), now / now.sum()
    rows = [
        [
            _titled(model, at),
            *(size_text(before[at]), size_text(now[at])),
            f"{now[at] / before[at] - 1:+.0%}" if before[at] else ABSENT,
            *(f"{part[at]:.1%}" for part in shares),
        ]
        for at in range(len(now))
    ]
    headings = ["Cluster", "Size before", "Size now", "Change", "Share before", "Share now"]
    parts: list[Part] = [change_sentence(model, moves), *folding_table(headings, rows)]
    if moves:
        parts += _who_moved(model, moves, shown_clusters(before + now).tolist())
    return Section("What changed", parts)


def _who_moved(model: Any, moves: Mapping[str, Any], shown: list[int]) -> list[Part]:
    counts = np.array(moves["counts"])
    stayed = counts.diagonal() / np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
    shown = [at for at in shown if at < len(counts)]
    rows: list[list[Any]] = [
        [_titled(model, at), *counts[at, shown].tolist(), moves["left"][at], percent(stayed[at])]
        for at in shown
    ]
    rows.append(["New rows", *(moves["arrived"][at] for at in shown), None, None])
    headings = ["Was in", *(f"Now in {at}" for at in shown), "Gone", "Stayed"]
    caption = (
        f"Stayed is a share of the rows in both tables. {moves['file']} lists each that moved."
    )
    parts: list[Part] = [Table(headings, rows, caption=caption)]
    if examples := moves["examples"]:
        listing = [[key, _titled(model, old), _titled(model, new)] for key, old, new in examples]
        table = Table([moves["key"], "Was in", "Now in"], listing)
        parts.append(Folded(f"The first {counted(len(listing), 'row')} that moved", [table]))
    return parts


def _titled(model: Any, cluster: int) -> str:
    names = {**edits_of(model).automatic, **edits_of(model).given}
    if cluster < model.n_clusters_:
        return f"{cluster} ({names.get(cluster) or model.names_[cluster]})"
    return f"{cluster} (now gone)"
