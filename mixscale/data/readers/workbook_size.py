"""Measuring a workbook before it is read, since a sheet is held whole, up to its far corner."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO
from xml.parsers import expat

import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.limits import (
    MAX_SPARSE_CELLS,
    MAX_WORKBOOK_BYTES,
    MAX_WORKBOOK_CELLS,
    check_sparse,
    check_unpacked,
)
from mixscale.errors import InputError

_MOST_COMPRESSION = 100  # Ordinary sheets shrink 5 to 50 times.
_CHUNK_BYTES = 1 << 22
_CELL_BYTES = 40  # the XML of a cell with a number
_LONG_TEXT = 256  # Copies of shorter texts stay in proportion to the sheet's XML.
_CORNER = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,9})"')
_AS_CSV = "Save the sheet as CSV."
# A cell that has only a format closes its own tag.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )??r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_SHARED_TEXT = re.compile(rb't="s"[^>]*>\s*<(?:\w+:)?v>(\d{1,9})<')
_SHARED_END = re.compile(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>")


def check_size(data: bytes, name: str) -> None:
    """Refuse an xlsx or ods file that would need too much memory. An xls file cannot."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        n_bytes = sum(member.file_size for member in archive.infolist())
        _check_bytes(n_bytes, len(data), name)
        members = archive.namelist()
        shared = archive.read("xl/sharedStrings.xml") if "xl/sharedStrings.xml" in members else b""
        lengths = list(map(len, _SHARED_END.split(shared)))
        for member in members:
            with archive.open(member) as xml:
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                    n_cells = archive.getinfo(member).file_size // _CELL_BYTES
                    if max(lengths) > _LONG_TEXT or not _is_as_stated(xml, n_cells):
                        xml.seek(0)
                        _check_xlsx_sheet(xml, lengths, len(data), name)
                elif member == "content.xml":
                    _OdsSize(len(data), name).check(xml)


def _check_bytes(n_bytes: int, n_packed: int, name: str) -> None:
    if n_bytes > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{name} unzips to more than the limit of {MAX_WORKBOOK_BYTES >> 30} GB. {_AS_CSV}"
        )
    check_unpacked(n_bytes, n_packed, _MOST_COMPRESSION, name, _AS_CSV)


def _check_span(height: int, width: int, n_filled: int, name: str) -> None:
    remedy = "Clear stray cells, or save it as CSV."
    if height * width > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"A sheet of {name} spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells. {remedy}"
        )
    check_sparse(height, width, n_filled, f"A sheet of {name}", remedy)


def _whole_rows(xml: IO[bytes]) -> Iterator[bytes]:
    """Pieces that end where a row does."""
    rest = b""
    for chunk in iter(partial(xml.read, _CHUNK_BYTES), b""):
        rows, end, rest = (rest + chunk).rpartition(b"row>")
        yield rows + end
        if len(rest) > _CHUNK_BYTES:  # carrying an endless row along would be quadratic
            yield rest
            rest = b""
    yield rest


def _is_as_stated(xml: IO[bytes], n_cells: int) -> bool:
    """A quick pass for ordinary sheets: the stated corner is small, and no cell lies far beyond."""
    if (corner := _CORNER.search(xml.read(4096))) is None:
        return False
    letters, digits = corner.groups()
    area = _column_number(letters) * int(digits)
    if area > min(max(2 * n_cells, MAX_SPARSE_CELLS // 4), MAX_WORKBOOK_CELLS):
        return False
    # An address is longer than the corner's, or as long and begins with a later character.
    wider = rb"[A-Z]{%d}|[^ -%c][A-Z]{%d}\d" % (len(letters) + 1, letters[0], len(letters) - 1)
    taller = rb"\d{%d}|[^ -%c:-~]\d{%d}" % (len(digits) + 1, digits[0], len(digits) - 1)
    beyond = (rb' r="(?:%b|[A-Z]+(?:%b))' % (wider, taller)).decode()
    xml.seek(0)
    pieces = (pa.array([rows], pa.large_binary()) for rows in _whole_rows(xml))
    return not any(pc.match_substring_regex(piece, beyond)[0].as_py() for piece in pieces)


def _check_xlsx_sheet(xml: IO[bytes], lengths: list[int], n_packed: int, name: str) -> None:
    """The stated corner may be wrong, and counts cells that have only a format.

    `lengths` are those of the shared texts, each of which is copied into every cell that has it.
    """
    height = width = n_filled = n_bytes = 0
    has_long_texts = max(lengths) > _LONG_TEXT
    for rows in _whole_rows(xml):
        if cells := _FILLED_CELL.findall(rows):
            letters, numbers = zip(*cells, strict=True)
            width = max(width, *map(_column_number, set(letters)))
            height = max(height, *map(int, set(numbers)))
            n_filled += len(cells)
            _check_span(height, width, MAX_WORKBOOK_CELLS, name)
        if has_long_texts:
            used = map(int, _SHARED_TEXT.findall(rows))
            n_bytes += sum(lengths[at] for at in used if at < len(lengths))
            _check_bytes(n_bytes, n_packed, name)
    _check_span(height, width, n_filled, name)


def _column_number(letters: bytes) -> int:
    return sum(26**at * (code - 64) for at, code in enumerate(reversed(letters)))


class _OdsSize:
    """Follows an ods file's XML, in which a row, a cell or a space may stand for many."""

    def __init__(self, n_packed: int, name: str) -> None:
        self._n_packed, self._name = n_packed, name
        self._n_bytes = self._n_written = self._n_earlier_cells = 0
        self._row = self._column = self._height = self._width = 0
        self._row_repeats = self._cell_repeats = 1

    def check(self, xml: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.CharacterDataHandler = lambda text: self._add_text(len(text))
        try:
            parser.ParseFile(xml)
        except expat.ExpatError as error:
            raise InputError(f"Cannot read {self._name}; it may be damaged: {error}") from None
        self._end_sheet()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("table:table-cell", "table:covered-table-cell"):
            self._cell_repeats = _count(attributes, "table:number-columns-repeated")
            self._column += self._cell_repeats
            if any(key.startswith(("office:", "table:formula")) for key in attributes):
                self._n_written += 1
                self._height, self._width = self._row, max(self._width, self._column)
                self._add_text(len(attributes.get("office:string-value", "")))
        elif tag == "table:table-row":
            self._row_repeats = _count(attributes, "table:number-rows-repeated")
            self._row, self._column = self._row + self._row_repeats, 0
        elif tag == "text:s":
            self._add_text(_count(attributes, "text:c"))
        elif tag == "table:table":
            self._end_sheet()

    def _add_text(self, length: int) -> None:
        if length and self._width:
            self._n_bytes += length * self._row_repeats * self._cell_repeats

    def _end_sheet(self) -> None:
        # Every sheet of an ods file is read, whichever is wanted.
        n_earlier_rows = self._n_earlier_cells // max(self._width, 1)
        _check_span(self._height + n_earlier_rows, self._width, self._n_written, self._name)
        _check_bytes(self._n_bytes, self._n_packed, self._name)
        self._n_earlier_cells += self._height * self._width
        self._row = self._height = self._width = 0


def _count(attributes: dict[str, str], name: str) -> int:
    text = attributes.get(name, "").strip().lstrip("+")
    return int(text[:18]) if text.isdecimal() else 1
