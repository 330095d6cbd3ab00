"""Short names for the clusters that the user has not named."""

from typing import Any

import numpy as np

from mixscale.report.overview import Overview
from mixscale.report.traits import cluster_traits

_SHORT = 40  # a name that fits the head of a table's column in three lines
_MAX_LABELS = 4


def cluster_names(model: Any, fixed: dict[int, str]) -> dict[int, str]:
    """A distinct name for each cluster: those in `fixed`, and others from the strongest traits.

    A name has two traits if they are short, and otherwise one. The larger cluster chooses first.
    """
    view = Overview.of(model)
    clustered = {column.name for column in model.schema_.used}
    traits = cluster_traits(view, clustered, _MAX_LABELS)
    names = dict(fixed)
    for cluster in np.argsort(-view.sums.sizes, kind="stable").tolist():
        if cluster in names:
            continue
        # Of the two strongest, what a cluster has comes before what it lacks.
        own = sorted(traits[cluster][:2], key=lambda trait: trait.is_lack) + traits[cluster][2:]
        first, *others = [trait.label for trait in own] or [f"cluster {cluster}"]
        pairs = [f"{first}, {other}" for other in others if other != first]
        options = [*(pair for pair in pairs[:1] if len(pair) <= _SHORT), first, *pairs]
        options += [f"{first} ({cluster + at})" for at in range(len(names) + 1)]
        capitalised = (option[:1].upper() + option[1:] for option in options)
        names[cluster] = next(name for name in capitalised if name not in names.values())
    return names
