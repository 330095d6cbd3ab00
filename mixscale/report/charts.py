"""The fit report's charts as inline SVG, which costs a small part of what Matplotlib would."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixscale.methods.fit import Selection
from mixscale.report.distributions import Histograms, LevelShares, round_ticks
from mixscale.report.page import Fragment
from mixscale.report.projection import RowMap

_MAP_SIZE = np.array([860, 440])
_MAP_LAYERS = 4
_CURVE_SIZE = np.array([600, 200])
_NARROW_PANEL_CLUSTERS = 8


def distribution_panels(
    columns: Sequence[Histograms | LevelShares],
    clusters: np.ndarray,
    n_rows: int,
    marks: Sequence[str],
) -> Fragment:
    """A grid of panels, one for each column. `marks` has what stands for each cluster."""
    panels = [
        {"view": view, "missing": view.column.n_missing / n_rows}
        | (_histogram_shapes(view) if isinstance(view, Histograms) else {})
        for view in columns
    ]
    wide = len(clusters) > _NARROW_PANEL_CLUSTERS
    content = {"panels": panels, "clusters": clusters.tolist(), "wide": wide, "marks": marks}
    return Fragment("distributions.html", content)


def map_chart(row_map: RowMap, marks: Sequence[str], caption: str) -> Fragment:
    """A scatter of the rows, with each cluster's mark on it."""
    places = _pixels(row_map.points, _MAP_SIZE)
    dots = np.array([f"M{x} {y}h0" for x, y in places.tolist()])
    # Clusters take turns in several layers, so that the last one does not bury the others.
    layers = [
        (cluster, "".join(dots[row_map.labels == cluster][layer::_MAP_LAYERS]))
        for layer in range(_MAP_LAYERS)
        for cluster in row_map.centres
    ]
    content = {
        "layers": layers,
        "dot": 8 if len(dots) <= 500 else 5,
        "badges": _apart({c: _pixels(at, _MAP_SIZE) for c, at in row_map.centres.items()}),
        "marks": marks,
        "axes": row_map.axes,
        "caption": caption,
    }
    return Fragment("map.html", content)


def selection_chart(
    selection: Selection, chosen: int, threshold: float | None, caption: str
) -> Fragment | None:
    """Each candidate's score as a curve, if at least two have one."""
    counts, scores = np.array(selection.candidates), np.array(selection.scores, dtype=np.float64)
    order = [at for at in np.argsort(counts) if np.isfinite(scores[at])]
    counts, scores = counts[order], scores[order]
    if len(set(counts)) < 2:
        return None
    low, high = (scores.min(), scores.max()) if threshold is None else (0.0, 1.0)
    margin = 0.06 * (high - low) or max(0.1 * abs(high), 1.0)
    low, high = low - margin, high + margin

    def x(count: float) -> int:
        return round(_CURVE_SIZE[0] * (0.04 + 0.92 * (count - counts[0]) / np.ptp(counts)))

    def y(score: float) -> int:
        return round(_CURVE_SIZE[1] * (high - score) / (high - low))

    content = {
        "points": [(x(k), y(score), k == chosen) for k, score in zip(counts, scores, strict=True)],
        "x_ticks": [(x(at), label) for at, label in round_ticks(counts[0], counts[-1], 20, 1)],
        "y_ticks": [(y(at), label) for at, label in round_ticks(low, high, 6)],
        "threshold": None if threshold is None else y(threshold),
        "criterion": selection.criterion,
        "caption": caption,
    }
    return Fragment("curve.html", content)


def _histogram_shapes(view: Histograms) -> dict[str, Any]:
    """Each cluster's outline, one unit to a bin and 30 high; a bin with any row stays visible."""
    tallest = np.maximum(view.counts.max(axis=1, keepdims=True), 1)
    heights = np.where(view.counts > 0, np.maximum(np.rint(30 * view.counts / tallest), 1), 0)
    outlines = [
        f"M0 30{''.join(f'V{30 - height}h1' for height in row)}V30z" if any(row) else ""
        for row in heights.astype(int).tolist()
    ]
    low, span = view.edges[0], view.edges[-1] - view.edges[0]
    ticks = [(round(100 * (at - low) / span, 1), label) for at, label in view.ticks]
    return {"outlines": outlines, "ticks": ticks}


def _pixels(points: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.rint((points * [1, -1] + [0, 1]) * size).astype(int)


def _apart(badges: dict[int, np.ndarray], distance: int = 25) -> dict[int, np.ndarray]:
    """Move each badge that would cover an earlier one to the nearest free place, on a spiral."""
    turns = np.arange(400)
    spiral = 6 * np.sqrt(turns)[:, None] * np.c_[np.cos(2.4 * turns), np.sin(2.4 * turns)]
    placed: dict[int, np.ndarray] = {}
    for cluster, wanted in badges.items():
        options = np.rint(wanted + spiral).clip(0, _MAP_SIZE).astype(int)
        is_free = np.ones(len(options), dtype=bool)
        for taken in placed.values():
            is_free &= np.hypot(*(options - taken).T) >= distance
        placed[cluster] = options[is_free.argmax()]
    return placed
