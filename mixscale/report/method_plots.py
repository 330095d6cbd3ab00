"""The graph of partial correlations that a regularised mixture fits in each cluster."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mixscale.report.figures import new_figure, plain, require_fitted
from mixscale.report.palette import CONTRAST, INK, color

_MAX_GRAPHS = 6
_MAX_NODES = 12
_WEAKEST_LINK = 0.1


def plot_partial_correlations(model: Any) -> Figure:
    """Which columns move together within each of the six largest clusters, the others held fixed.

    The twelve most linked columns are drawn, with their partial correlations of at least 0.1:
    solid where positive and dashed where negative.
    """
    tables = require_fitted(model, "partial_correlations_")
    sizes = model._segments.sizes
    clusters = np.sort(np.argsort(-sizes, kind="stable")[:_MAX_GRAPHS])
    links = np.array([tables[cluster].to_numpy() for cluster in clusters])
    links = links * (1 - np.eye(links.shape[1]))
    nodes = np.sort(np.argsort(-(links**2).sum(axis=(0, 1)), kind="stable")[:_MAX_NODES])
    names = [plain(name, 20) for name in tables[0].index[nodes]]
    across = min(len(clusters), 2)
    down = -(-len(clusters) // across)
    figure, _ = new_figure(5 * across, 3 * down, down, across)
    for axes in figure.axes:
        axes.set_axis_off()
    for axes, cluster, matrix in zip(figure.axes, clusters, links, strict=False):
        axes.set_title(f"Cluster {cluster}", size=11, weight="bold", color=INK)
        _draw_graph(axes, matrix[np.ix_(nodes, nodes)], names, color(cluster))
    return figure


def _draw_graph(axes: Axes, links: np.ndarray, names: list[str], node_color: str) -> None:
    # Half a step off the top, so that no label has to sit above or below its node.
    angles = np.pi * (2 * np.arange(len(names)) + 1) / (len(names) + len(names) % 2)
    places = np.c_[np.sin(angles), np.cos(angles)]
    pairs = np.argwhere(np.triu(np.abs(links) >= _WEAKEST_LINK))
    strengths = links[pairs[:, 0], pairs[:, 1]]
    for is_kind, ink, style in ((strengths > 0, INK, "-"), (strengths < 0, CONTRAST, (0, (2, 1)))):
        widths = 6 * np.abs(strengths[is_kind])
        lines = LineCollection(list(places[pairs[is_kind]]), color=ink, alpha=0.7, linestyle=style)
        if is_kind.any():
            lines.set_linewidth(widths)
            axes.add_collection(lines)
    axes.scatter(*places.T, s=70, color=node_color, edgecolor="white", zorder=3)
    for (x, y), name in zip(places, names, strict=True):
        side = "left" if x > 0 else "right"
        axes.text(x + 0.12 * np.sign(x), 1.08 * y, name, ha=side, va="center", size=9, color=INK)
    axes.set(xlim=(-2.4, 2.4), ylim=(-1.25, 1.25))
