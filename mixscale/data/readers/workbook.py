"""A sheet of a workbook as a source."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mixscale.data.readers.files import File, Files
from mixscale.data.readers.missing import codes_for
from mixscale.data.readers.parts import quoted
from mixscale.data.readers.text.assemble import assemble
from mixscale.data.readers.text.cells import Cells, Record, Sheet
from mixscale.data.readers.text.header import SAMPLE_ROWS, find_header
from mixscale.data.readers.workbook_size import check_size
from mixscale.data.source import ArrowSource, ReadOptions, Source
from mixscale.data.values import level_name
from mixscale.errors import InputError

_BATCH_CELLS = 1 << 20
# A sheet with under this share of the largest one's cells is taken for a cover or a legend.
_SIDE_SHEET_SHARE = 0.25  # A convention.


def open_files(found: Files, options: ReadOptions) -> Source:
    """Cells are read as text, since people type numbers as text and "n/a" here too."""
    source = assemble(found, options, _open_sheet)
    if isinstance(source, ArrowSource):
        for at, field in enumerate(source.schema):
            if field.type == pa.string() and field.name not in options.as_text:
                source.table = source.table.set_column(at, field.name, _native(source.table[at]))
        source.schema = source.table.schema
    return source


def _native(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Dates and truth values get their types back."""
    for native in (pa.bool_(), pa.date32(), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            values[:1].cast(native)
            return values.cast(native)
    return values


@contextmanager
def _open_sheet(system: Any, file: File, options: ReadOptions) -> Iterator[Sheet]:
    data = system.cat_file(file.path)
    check_size(data, file.name)
    try:
        sheet, notices = _choose_sheet(
            CalamineWorkbook.from_filelike(io.BytesIO(data)), options, file
        )
        rows = sheet.to_python()
    except BaseException as error:
        # A panic in the Rust reader arrives as a class that cannot be imported.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise InputError(
                f"Cannot read {file.name}; it may be damaged or have a password: {error}"
            ) from error
        raise
    first_line = (sheet.start or (0, 0))[0] + 1

    def records(positions: Any) -> list[Record]:
        return [Record(first_line + at, list(map(_text, rows[at]))) for at in positions]

    top = records(range(min(len(rows), (options.header or 0) + SAMPLE_ROWS)))
    head = find_header(top, file.name, options)
    body = np.arange(head.n_records, len(rows))
    cut = np.array_split(body, len(body) * head.width // _BATCH_CELLS + 1)
    batches = (
        Cells.of(records(part), head.width, codes_for(options.na)) for part in cut if len(part)
    )
    yield Sheet(file.name, head, batches, None, notices + head.notices)


def _choose_sheet(book: Any, options: ReadOptions, file: File) -> tuple[Any, list[str]]:
    listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in listed]
    if options.sheet is not None:
        by_name = {str(at): name for at, name in enumerate(names, start=1)}
        by_name |= {name.strip().casefold(): name for name in names}
        if (name := by_name.get(str(options.sheet).strip().casefold())) is None:
            raise InputError(
                f"{file.name} has no sheet {options.sheet!r}. --sheet takes: {quoted(names, 20)}."
            )
        return book.get_sheet_by_name(name), []
    shown = [each.name for each in listed if each.visible == SheetVisibleEnum.Visible]
    sheets = [sheet for sheet in map(book.get_sheet_by_name, shown or names) if sheet.height]
    if not sheets:
        raise InputError(f"{file.name} is empty.")
    enough = _SIDE_SHEET_SHARE * max(sheet.height * sheet.width for sheet in sheets)
    chosen = next(sheet for sheet in sheets if sheet.height * sheet.width >= enough)
    others = [sheet.name for sheet in sheets if sheet is not chosen]
    notice = f"The sheet {chosen.name!r} was read, not {quoted(others)}; --sheet picks another."
    return chosen, [notice] if others else []


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float) and abs(value) >= 1e18:
        return repr(value)
    return level_name(value) or ""
