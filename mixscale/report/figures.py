"""Matplotlib figures in the look of the reports. Nothing here uses pyplot or needs a display."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from mixscale.errors import InputError
from mixscale.report.palette import ACCENT, INK, MUTED, PALETTE, RULE
from mixscale.report.text import shorten

_SVG_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser sets the text, so every script has a font
    "svg.hashsalt": "mixscale",
    "svg.image_inline": True,
}
_PAGE_FONT = "<style>text{font-family:system-ui,'Segoe UI',Arial,sans-serif!important}</style>"


def new_figure(
    width: float = 8.0, height: float = 3.6, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots`. A page is 10 inches wide."""
    figure = Figure(figsize=(width, height), layout="constrained")
    grid = figure.subplots(rows, columns, **shared)
    for axes in figure.axes:
        axes.set_prop_cycle(color=PALETTE)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(RULE)
        axes.tick_params(color=RULE, labelcolor=INK, labelsize=9, grid_color=RULE)
        axes.xaxis.label.set_color(MUTED)
        axes.yaxis.label.set_color(MUTED)
    return figure, grid


def bar_figure(
    names: Sequence[str],
    values: ArrayLike,
    labels: Sequence[str],
    axis_label: str,
    colors: str | Sequence[str] = ACCENT,
) -> Figure:
    """Horizontal bars from the top down, each with a name before it and a label after it."""
    figure, axes = new_figure(7, 0.9 + 0.3 * len(names))
    bars = axes.barh(range(len(names)), values, height=0.6, color=colors)
    axes.bar_label(bars, labels, padding=4, fontsize=9)
    axes.set_yticks(range(len(names)), [plain(name) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), xmargin=0.25, xlabel=axis_label)
    return figure


def plain(text: object, limit: int = 32) -> str:
    """A user's text as a label that Matplotlib neither reads as a formula nor hides in a legend."""
    label = shorten(text, limit).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + label if label.startswith("_") else label


def require_fitted(model: Any, attribute: str) -> Any:
    """The fitted attribute behind a plot that only some methods have."""
    check_is_fitted(model)
    if not hasattr(type(model), attribute):
        raise InputError(f"This plot needs {attribute}, which {type(model).__name__} lacks.")
    return getattr(model, attribute)


def to_svg(figure: Figure) -> str:
    """The figure as an SVG document. Artists with `rasterized=True` become a bitmap inside it."""
    buffer = io.StringIO()
    with mpl.rc_context(_SVG_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return buffer.getvalue().replace("</svg>", _PAGE_FONT + "</svg>")
