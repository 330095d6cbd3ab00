"""profile.xlsx: the clusters, their table of columns, and their shares of totals."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xlsxwriter

from mixscale.data.export import write_text
from mixscale.methods.base.estimator import Clusterer
from mixscale.report import palette
from mixscale.report.cards import Card, cluster_cards
from mixscale.report.differences import described_differences
from mixscale.report.overview import Overview
from mixscale.report.profile_table import Line, Topic, profile_topics, total_lines
from mixscale.report.text import shorten, size_heading

PROFILE_FILE = "profile.xlsx"

_MOST_LEVELS = 30
_MOST_CELLS = 50_000  # a cap on the time that writing takes; the best-separating columns come first
_MOST_CLUSTERS = 1_000
_CELL_LENGTH = 2_000


def write_profile_workbook(path: str | os.PathLike[str], model: Clusterer) -> None:
    """Numbers are stored as numbers, and users' text as text."""
    view, cards = Overview.of(model), cluster_cards(model)
    p_values = described_differences(model)["p_adjusted"].to_dict() if view.described else {}
    with open(path, "wb") as file:
        book = _Book(file, cards[:_MOST_CLUSTERS], size_heading(model.schema_))
        book.add_table("Profile", profile_topics(view, p_values, _MOST_LEVELS))
        if totals := total_lines(view):
            book.add_table("Share of totals", [Topic("", "", totals, False)])
        book.add_clusters()
        book.close()


class _Book:
    def __init__(self, file: Any, cards: Sequence[Card], size_name: str) -> None:
        self._book = xlsxwriter.Workbook(file, {"in_memory": True})
        self._cards, self._size_name = cards, size_name
        self._styles: dict[tuple, Any] = {}
        self._head = self._style(bold=True, text_wrap=True, valign="bottom", bottom=1)

    def close(self) -> None:
        self._book.close()

    def add_table(self, title: str, topics: Sequence[Topic]) -> None:
        sheet, cards = self._book.add_worksheet(title), self._cards
        sheet.set_column(0, 0, 56)
        sheet.set_column(1, 1, 24)
        sheet.set_column(2, len(cards) + 2, 17)
        sheet.freeze_panes(1, 2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        centred = self._style(bold=True, text_wrap=True, align="center", bottom=1)
        self._row(sheet, 0, ["Column", "Figure"], self._head)
        self._row(sheet, 0, [*(f"{c.mark}: {c.name}" for c in cards), "All rows"], centred, 2)
        sizes, unshaded = np.array([card.size for card in cards]), np.zeros(len(cards), int)
        sizes = np.append(sizes, sizes[0] / cards[0].share if cards[0].share else sizes.sum())
        self._line(sheet, 1, Line(self._size_name, "", sizes, [], unshaded, False))
        self._line(sheet, 2, Line("Share", "", sizes / sizes[-1], [], unshaded, True))
        row, is_described = 3, False
        for topic in topics:
            if row * len(cards) > _MOST_CELLS:
                self._row(sheet, row, ["Weaker columns are left out."], self._style(italic=True))
                break
            if topic.is_described > is_described:
                self._row(sheet, row + 1, ["Described, and not clustered", ""], self._head)
                row, is_described = row + 2, True
            if topic.heading:
                self._row(sheet, row, [topic.heading], self._style(bold=True, text_wrap=True))
                self._row(sheet, row, [topic.note], self._style(font_color=palette.MUTED), 1)
                row += 1
            for line in topic.lines:
                self._line(sheet, row, line, is_indented=bool(topic.heading))
                row += 1

    def add_clusters(self) -> None:
        sheet = self._book.add_worksheet("Clusters")
        for at, width in enumerate([9, 36, 12, 9, 110]):
            sheet.set_column(at, at, width)
        headings = ["Cluster", "Name", self._size_name, "Share", "What sets it apart"]
        self._row(sheet, 0, headings, self._head)
        wrapped = self._style(text_wrap=True, valign="top")
        for row, card in enumerate(self._cards, start=1):
            sheet.write_number(row, 0, card.number, wrapped)
            self._row(sheet, row, [card.name], wrapped, 1)
            sheet.write_number(row, 2, card.size, self._style(num_format="#,##0", valign="top"))
            sheet.write_number(row, 3, card.share, self._style(num_format="0%", valign="top"))
            self._row(sheet, row, [card.text], wrapped, 4)

    def _line(self, sheet: Any, row: int, line: Line, is_indented: bool = False) -> None:
        self._row(sheet, row, [line.label], self._style(text_wrap=True, indent=int(is_indented)))
        self._row(sheet, row, [line.note], self._style(font_color=palette.MUTED), 1)
        form = "0%" if line.is_share else _number_format(line)
        for column, at in enumerate([*range(len(self._cards)), -1], start=2):
            shade = line.shades[at] if at >= 0 else 0
            fill = {"bg_color": palette.SHADES[shade]} if shade else {}
            style = self._style(num_format=form, align="center", **fill)
            if np.isfinite(line.values[at]):
                sheet.write_number(row, column, line.values[at], style)
            else:
                self._row(sheet, row, [line.texts[at]], style, column)

    def _row(self, sheet: Any, row: int, texts: Sequence[str], style: Any, first: int = 0) -> None:
        for column, text in enumerate(texts, start=first):
            write_text(sheet, row, column, shorten(text, _CELL_LENGTH), style)

    def _style(self, **properties: Any) -> Any:
        if (key := tuple(properties.items())) not in self._styles:
            self._styles[key] = self._book.add_format(properties)
        return self._styles[key]


def _number_format(line: Line) -> str:
    """The decimals that the page shows, at most; and no comma where it has none, as in years."""
    largest = np.nanmax(np.abs(line.values), initial=0)
    is_year = 1000 <= largest < 1e4 and line.texts and not any("," in text for text in line.texts)
    decimals = max((len(t.partition(".")[2]) for t in line.texts if " " not in t), default=0)
    if largest and not 1e-4 < largest < 1e15:
        return "0.00E+00"
    decimals = min(decimals, 1 if largest >= 100 else 6)
    return ("0" if is_year else "#,##0") + ("." + "0" * decimals if decimals else "")
