"""The part of a report that shows how a model's nested alternatives split."""

from typing import Any

import numpy as np

from mixscale.methods.base.describing import offered_partitions
from mixscale.methods.base.fitting import sizes_of
from mixscale.methods.base.shown_rows import shown_clusters
from mixscale.report.explain import describe_clusters
from mixscale.report.page import Folded, Fragment, Part, Section, Table
from mixscale.report.palette import NEUTRAL, color
from mixscale.report.text import counted, percent, some_of

_CAPTION = (
    "Each bar is the whole table, cut into the number of clusters at its left. A block splits into "
    "those below it. The framed bar is this report's, and the colours are those of its clusters."
)


def alternatives_section(model: Any) -> Section | None:
    """A diagram of the nesting, then each alternative's clusters in words."""
    nesting = offered_partitions(model)
    if len(nesting) < 2:
        return None
    chosen = nesting[model.n_clusters_]
    # Sorted by each level in turn, the finest clusters of any coarser one lie together.
    order = np.lexsort(list(nesting.values())[::-1])
    rows, folded = [], []
    for count, clusters in nesting.items():
        other = model.at(count)
        shares = sizes_of(other) / sizes_of(other).sum()
        overlaps = [np.unique(chosen[clusters == at]).tolist() for at in range(count)]
        shades = [color(own[0]) if len(own) == 1 else NEUTRAL for own in overlaps]
        blocks = [(at, shares[at], shades[at]) for at in dict.fromkeys(clusters[order].tolist())]
        rows.append({"count": count, "is_chosen": count == model.n_clusters_, "blocks": blocks})
        if count != model.n_clusters_:
            relation = "Joins" if count < model.n_clusters_ else "Part of"
            folded.append(_described(other, shares, relation, overlaps))
    intro = (
        "How many clusters are useful depends on what they are for. These coarser and finer sets "
        "come from the same fit. To label a table with one, give its number to mixscale predict "
        "as -k, or call model.at(k)."
    )
    diagram = Fragment("nesting.html", {"rows": rows, "caption": _CAPTION})
    return Section("Coarser and finer", [intro, diagram, *folded])


def _described(model: Any, shares: np.ndarray, relation: str, overlaps: list[list[int]]) -> Part:
    sentences, shown = describe_clusters(model), shown_clusters(shares).tolist()
    rows = [
        [at, percent(shares[at]), some_of(list(map(str, overlaps[at])), 6), sentences[at]]
        for at in shown
    ]
    caption = f"The {len(shown)} largest." if len(shown) < np.count_nonzero(shares) else ""
    table = Table(["Cluster", "Share", relation, "What sets it apart"], rows, caption=caption)
    return Folded(f"{counted(len(shares), 'cluster')} ({model.verdict_})", [table])
