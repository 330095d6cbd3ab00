"""The colours of pages and plots."""

from colorsys import hls_to_rgb

INK = "#1d2733"
MUTED = "#5c6878"
RULE = "#dfe3e9"
NEUTRAL = "#8e99a8"
ACCENT = "#2b6cb0"
CONTRAST = "#c8501e"

# The first six differ in lightness as well as hue, for readers with colour blindness.
PALETTE = (
    *("#2b6cb0", "#e8912d", "#1f9e7a", "#c2457e", "#62b5e5", "#6b4a2b"),
    *("#7b5cc4", "#a8b820", "#d1402f", "#14525c", "#f0a3c0", "#6f7782"),
)
_GOLDEN_TURN = 0.381966

SHADES = {
    **dict(zip((1, 2, 3, 4), ("#e8f1fa", "#cce0f4", "#a6c8eb", "#7badde"), strict=True)),
    **dict(zip((-1, -2, -3, -4), ("#fdf1e3", "#fbdfbf", "#f7c690", "#f1a95e"), strict=True)),
}
"""The background of a figure that is above that of all rows, or below it, by so many steps."""


def color(index: int) -> str:
    """The colour of a cluster or series. Past the palette, hues keep apart and never repeat."""
    if index < len(PALETTE):
        return PALETTE[index]
    channels = hls_to_rgb(index * _GOLDEN_TURN % 1, (0.34, 0.5, 0.66)[index % 3], 0.58)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)
