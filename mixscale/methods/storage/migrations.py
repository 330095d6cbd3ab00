"""Bringing what an earlier release stored up to the present format, one version at a time.

A new field with a default that changes nothing needs no step. Any other change to what is stored
(a field renamed, dropped or given a new meaning) needs a new step at the end of `_STEPS`.
"""

from collections.abc import Callable
from typing import Any

Content = dict[str, Any]
"""A model as `read_archive` gives it. A grid's chain has only "method", "schema" and "fit"."""


def _from_1(content: Content) -> Content:
    """Version 2 lets a very large fit's labels lie beside the file. Labels within it stay valid."""
    return content


def _from_2(content: Content) -> Content:
    """Version 3 always has the fit's warnings, and a convex path's number of clusters."""
    content.setdefault("warnings", [])
    if content["method"] in ("midacc", "sparse-mcc"):
        path = content["fit"]["state"]["path"]
        path["n_clusters"] = path.get("n_clusters") or content["fit"]["n_clusters"]
    return content


_STEPS: tuple[Callable[[Content], Content], ...] = (_from_1, _from_2)

VERSION = len(_STEPS) + 1
"""The format in which models are written."""


def migrate(content: Content, version: int) -> Content:
    """Content of format `version`, in the present format. It is changed in place."""
    for step in _STEPS[version - 1 :]:
        content = step(content)
    return content
