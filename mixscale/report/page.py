"""One self-contained HTML page: the look that all reports share.

A page is a list of sections, and a section a list of parts. A plain string is a paragraph. All text
is escaped, and the page's own policy forbids scripts and network requests.
"""

import os
from base64 import b64encode
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from mixscale.report import palette, text
from mixscale.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_OPEN_ROWS = 15
_MAX_TABLE_ROWS = 500
_MAX_CELL_LENGTH = 1_500  # a rule may quote several long questions


class Note(NamedTuple):
    """A paragraph that stands out: the conclusion, or a warning."""

    text: str
    warning: bool = False


class Bar(NamedTuple):
    """A table cell: a bar filled to `share` (0 to 1), and its label."""

    share: float
    label: str
    color: str = palette.ACCENT


class Table(NamedTuple):
    """Rows of text, numbers, `Bar`s or None. The rows at the positions in `marked` stand out."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    marked: Collection[int] = ()
    caption: str = ""

    @classmethod
    def of(cls, frame: "pd.DataFrame", marked: Collection[int] = (), caption: str = "") -> "Table":
        """A frame's columns, without its index."""
        cells = frame.astype(object).where(frame.notna(), None)
        return cls(
            [str(name) for name in frame.columns], cells.to_numpy().tolist(), marked, caption
        )


class Picture(NamedTuple):
    """A figure, as a data address, with a caption that says how to read it."""

    source: str
    caption: str

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> "Picture":
        """Embed a Matplotlib figure; see `figures.new_figure`."""
        from mixscale.report.figures import to_svg

        encoded = b64encode(to_svg(figure).encode()).decode()
        return cls(f"data:image/svg+xml;base64,{encoded}", caption)


class Folded(NamedTuple):
    """Parts that stay closed until the reader opens them."""

    label: str
    parts: Sequence["Part"]


class Fragment(NamedTuple):
    """A part with its own file in `templates/`, which is given `content`."""

    template: str
    content: Any


Part = str | Note | Table | Picture | Folded | Fragment


class Section(NamedTuple):
    """A heading, which is also linked from the top of the page, and what comes under it."""

    heading: str
    parts: Sequence[Part]


def write_page(
    path: str | os.PathLike[str],
    title: str,
    sections: Sequence[Section],
    lead: str = "",
    facts: Mapping[str, Any] | None = None,
    notes: Sequence[Note] = (),
) -> None:
    """Write a page. Under the title come `notes`, the `lead` paragraph, and a row of `facts`."""
    content = {"sections": sections, "lead": lead, "facts": facts or {}, "notes": notes}
    page = render("page.html", title=title, **content)
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def render(template: str, **content: Any) -> str:
    """Fill a file of `templates/`, escaping all text."""
    return _environment().get_template(template).render(**content)


def folding_table(header: list[str], rows: list[list[Any]]) -> list[Part]:
    """A table whose rows fold away after the first screenful."""
    if len(rows) <= _OPEN_ROWS + 5:
        return [Table(header, rows)]
    rest = Table(header, rows[_OPEN_ROWS:])
    return [Table(header, rows[:_OPEN_ROWS]), Folded(f"{len(rest.rows):,} more", [rest])]


def _cell(value: Any) -> str:
    if value is None:
        return text.ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return text.number(float(value))
    return text.shorten(value, _MAX_CELL_LENGTH)


def _number_columns(table: Table) -> set[int]:
    """Which columns align right: those of numbers, formatted already or not."""

    def is_number(value: Any) -> bool:
        shown = "text" if isinstance(value, Bar) else _cell(value)
        return not shown.strip(f"0123456789.,%<>+-e±() {text.ABSENT}")

    columns = zip(*table.rows[:_MAX_TABLE_ROWS], strict=True)
    return {at for at, column in enumerate(columns) if all(map(is_number, column))}


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("mixscale.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        cell=_cell,
        color=palette.color,
        counted=text.counted,
        kind=lambda part: type(part).__name__,
        number_columns=_number_columns,
        percent=text.percent,
        shorten=text.shorten,
        size=text.size_text,
    )
    environment.globals.update(palette=palette, version=__version__, max_rows=_MAX_TABLE_ROWS)
    environment.globals.update(full_length=text.FULL_LENGTH)
    return environment
