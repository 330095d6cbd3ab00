"""Finding where a table begins among a file's first rows, and whether it has a header."""

import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mixscale.data.limits import check_width
from mixscale.data.readers.missing import codes_for
from mixscale.data.readers.text import subheaders
from mixscale.data.readers.text.cells import Cells, Header, Record
from mixscale.data.readers.text.spelling import EMPTY, MARKER_KINDS, MISSING, NUMBERS, WORDS, among
from mixscale.data.source import ReadOptions
from mixscale.data.values import as_number, is_marker, is_number
from mixscale.errors import InputError

# Caps on cost: the separator and the header are judged from this corner of the table.
SAMPLE_ROWS = _JUDGED_COLUMNS = 200
_JUDGED_ROWS = 100
_MAX_HEADER_ROWS = 3  # As Qualtrics writes; --header-rows can give more.
_YEARS = range(1800, 2200)  # Rising whole numbers in this range may be column names.


def find_header(records: Sequence[Record], name: str, options: ReadOptions) -> Header:
    """The header of a table, among the first records of its file."""
    header = options.header
    filled = [at for at, record in enumerate(records) if _n_filled(record)]
    if not filled:
        raise InputError(f"{name} is empty.")
    if header:
        first = next((at for at in filled if records[at].line == header), None)
        if first is None:
            raise InputError(f"--header names line {header}, but {name} has nothing there.")
    elif header is None:
        first = filled[_count_titles([records[at] for at in filled])]
    else:
        first = filled[0]
    n_rows, notices = 1, list[str]()
    if header != 0:
        first, n_rows, notices = _extent(records, first, options)
    if first + n_rows > len(records):
        raise InputError(f"--header-rows is {n_rows}, but {name} has fewer rows to choose from.")
    if first > filled[0]:
        title = " ".join(" ".join(records[filled[0]].cells).split())[:60]
        notices.append(
            f"The table begins on line {records[first].line}; what is above ({title!r}) was "
            "left out. --header sets the line."
        )
    top, body = records[first], [records[at] for at in filled if at >= first + n_rows]
    width = usual_width(body or [top])
    check_width(max(width, len(top.cells)), name)
    is_certain = header or options.header_rows or n_rows > 1
    if header == 0 or not (is_certain or _is_header(top, body, options)):
        if header is None:
            notices.append(
                f"Line {top.line} looks like data, so the columns are named by position, from 0. "
                f"If it is the header, give --header {top.line}."
            )
        return Header(None, max(width, len(top.cells)), first, notices)
    rows = _rectangle(records[first : first + n_rows])
    names = subheaders.join_names(rows)
    if n_rows > 1:
        notices.append(_describe(records[first : first + n_rows], names == rows[0]))
    names[0] = names[0].removeprefix("# ") if _is_commented(names) else names[0]
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1 > 1 and _has_row_names(body):
        names.insert(0, "")
    if not any("".join(record.cells[len(names) :]).strip() for record in body):
        names += [""] * (width - len(names))
    if n_rows == 1 and not options.header_rows and _is_units_row(body, len(names), options):
        notices.append(f"Line {body[0].line} holds units, not values, and was left out.")
        first = records.index(body[0])
    is_export = subheaders.is_survey_export(rows[1:])
    checksums = tuple(map(_checksum, rows[1:]))
    return Header(names, len(names), first + n_rows, notices, n_rows, is_export, checksums)


def _extent(
    records: Sequence[Record], first: int, options: ReadOptions
) -> tuple[int, int, list[str]]:
    """The header's first record, its number of rows, and a notice if that is in doubt."""
    width = min(max(len(record.cells) for record in records[first:]), _JUDGED_COLUMNS)
    rows = _rectangle(records, width)

    def around(at: int) -> tuple[list[str], list[str], list[list[str]]]:
        names = subheaders.join_names(rows[first:at])
        return names, rows[at], [row for row in rows[at + 1 :] if any(row)][:_JUDGED_ROWS]

    def ends_in_data(n_rows: int) -> bool:
        return first + n_rows > len(rows) or subheaders.is_data(*around(first + n_rows - 1))

    can_rise = options.header is None and first > 0 and any(rows[first - 1])
    if (n_rows := options.header_rows) is not None:
        # A sparse row of questions looks like a title.
        if can_rise and n_rows > 1:
            first -= subheaders.completes(rows[first - 1], rows[first]) or ends_in_data(n_rows)
        return first, n_rows, []
    if known := options.fitted and options.fitted.subheaders:
        for top in range(first, first - 1 - can_rise, -1):
            later = records[top + 1 : top + 1 + len(known)]
            if later and tuple(map(_checksum, _rectangle(later))) == known:
                return top, 1 + len(known), []
    for at in range(first + 1, min(first + _MAX_HEADER_ROWS, len(rows))):
        if subheaders.is_import_ids(rows[at]):
            return first, at - first + 1, []
    n_fitted = options.fitted.header_rows if options.fitted else None
    if n_fitted == 1:
        return first, 1, []
    n_rows = 1
    if can_rise and subheaders.completes(rows[first - 1], rows[first]):
        first, n_rows = first - 1, 2
        if ends_in_data(2):
            return first + 1, 1, []
    body = [record for record in records[first + 1 :] if _n_filled(record)]
    is_named = all(rows[first][1:]) and len(set(rows[first])) == width
    if n_rows == 1 and is_named and _is_units_row(body, width, options):
        return first, 1, []
    while n_rows < _MAX_HEADER_ROWS and first + n_rows < len(rows) and any(rows[first + n_rows]):
        verdict = subheaders.judge_row(*around(first + n_rows))
        if verdict == "doubt" and n_rows >= (n_fitted or 1):
            notice = (
                f"Line {records[first + n_rows].line} is unlike the rest, and was read as data. "
                f"If it belongs to the header, give --header-rows {n_rows + 1}."
            )
            return first, n_rows, [notice]
        if verdict == "data":
            break
        n_rows += 1
    return first, n_rows, []


def _rectangle(records: Sequence[Record], width: int | None = None) -> list[list[str]]:
    """The records' cells, each on one line and stripped, padded or cut to one width."""
    width = width or max(len(record.cells) for record in records)
    rows = ([" ".join(cell.split("\n")).strip() for cell in cells[:width]] for _, cells in records)
    return [row + [""] * (width - len(row)) for row in rows]


def _checksum(row: Sequence[str]) -> int:
    """The same for any order of the columns."""
    return zlib.crc32("\n".join(sorted(filter(None, row))).encode(errors="replace"))


def _describe(rows: Sequence[Record], is_named_by_first: bool) -> str:
    first, *later = (str(record.line) for record in rows)
    lines = (
        f"line {later[0]}" if len(later) == 1 else f"lines {', '.join(later[:-1])} and {later[-1]}"
    )
    names = f"line {first} names the columns" if is_named_by_first else "the names join its rows"
    return f"The header goes on in {lines}; {names}. --header-rows sets how many rows it has."


def usual_width(records: Sequence[Record]) -> int:
    counts = Counter(len(record.cells) for record in records)
    return max(counts, key=lambda width: (counts[width], width))


def _n_filled(record: Record) -> int:
    return sum(map(bool, map(str.strip, record.cells)))


def _count_titles(records: Sequence[Record]) -> int:
    """How many rows at the top are a title or remarks: far emptier than the rows that follow."""
    later = records[len(records) // 2 :][:20]
    n_fields = usual_width(later)
    n_filled = int(np.median([_n_filled(record) for record in later]))
    for at, record in enumerate(records[:-1]):
        own = [cell.strip() for cell in record.cells if cell.strip()]
        n_below = max(map(_n_filled, records[at + 1 : at + 4]))
        is_comment = own[0].startswith("#") and (
            len(record.cells) != n_fields or records[at + 1].cells[0].startswith("# ")
        )
        is_narrow = len(record.cells) < n_fields - (n_fields > 2)
        # pandas leaves the name of the index empty.
        is_sparse = 2 * len(own) <= min(n_filled, n_below) or len(own) == 1 < min(n_below, n_fields)
        is_sparse &= not (n_fields == 2 and not record.cells[0].strip())
        is_apart = len(own) < n_below and records[at + 1].line > record.line + 1
        is_apart &= _is_all_words(records[at + 1])
        is_value = any(is_number(own[0], mark) for mark in (".", ",")) or (
            not is_comment and any(row.cells[0].strip() == own[0] for row in records[at + 2 :])
        )
        if is_value or not (is_comment or is_narrow or is_sparse or is_apart):
            return at
    return 0


def _is_all_words(record: Record) -> bool:
    return all(as_number(cell.strip()) is None for cell in record.cells)


def _is_header(top: Record, body: Sequence[Record], options: ReadOptions) -> bool:
    expected = {*options.as_text, *options.as_number, *(options.tolerant or ())}
    if not body or any(cell.strip() in expected for cell in top.cells if not cell.isdigit()):
        return True
    width = min(len(top.cells), _JUDGED_COLUMNS)
    kinds = Cells.of([top, *body], width, codes_for(options.na)).kinds
    n_numbers = among(kinds[:, 1:], NUMBERS).sum(axis=1)
    n_words = among(kinds[:, 1:], WORDS).sum(axis=1)
    numeric = n_numbers > n_words
    first = [cell.strip() for cell in top.cells[:width]]
    seen = [{row.cells[at].strip() for row in body if at < len(row.cells)} for at in range(width)]
    recurs = np.array([cell in values for cell, values in zip(first, seen, strict=True)])
    # A first cell that never recurs suggests a header only if the column repeats its values.
    repeating = ~numeric & (n_words > 0) & (2 * np.array([len(v) for v in seen]) <= n_words)
    looks_like_data = repeating.any() and recurs[repeating].all()
    if (words := among(kinds[:, 0], WORDS)[numeric]).any():
        # One word among numbers may be a typo in the first row, or a code such as 3+.
        return words.all() or not (looks_like_data or recurs[numeric][words].all())
    if not (numeric & ~among(kinds[:, 0], MISSING)).any():
        worded = np.array([not is_marker(cell) for cell in first])
        return 2 * (recurs & worded).sum() <= max(repeating.sum(), 1) - (recurs & worded).any()
    if looks_like_data:
        return False
    return _is_series([first[at] for at in np.flatnonzero(numeric) if first[at]], body[0])


def _is_units_row(body: Sequence[Record], width: int, options: ReadOptions) -> bool:
    """Whether the first row has no number, and only words or dashes where the others have them."""
    if len(body) < 4:
        return False
    kinds = Cells.of(body[:20], min(width, _JUDGED_COLUMNS), codes_for(options.na)).kinds
    numeric = among(kinds[:, 1:], NUMBERS).any(axis=1) & ~among(kinds[:, 1:], WORDS).any(axis=1)
    is_dash = kinds[:, 0] == MARKER_KINDS["-"]
    is_unit = among(kinds[:, 0], WORDS) | (is_dash & (kinds[:, 1:] != MARKER_KINDS["-"]).all())
    is_blank = (kinds[:, 0] == EMPTY) | is_dash
    return is_unit[numeric].sum() > 1 and (is_blank | (is_unit & numeric)).all()


def _is_series(cells: Sequence[str], following: Record) -> bool:
    """Whether numbers could be names: 0, 1, 2 as pandas writes them, years, or wavelengths."""
    numbers = [as_number(cell) for cell in cells]
    if None in numbers or len(numbers) < 2:
        return False
    steps = set(np.diff(np.array(numbers, dtype=float)).round(9))
    if all(cell.isdigit() and int(cell) in _YEARS for cell in cells) and min(steps) > 0:
        return not all(c.isdigit() and int(c) in _YEARS for c in following.cells[-len(cells) :])
    if len(steps) > 1 or min(steps) <= 0:
        return False
    counts_from_zero = cells[:2] == ["0", "1"]
    has_decimals = any("." in cell for cell in following.cells)
    return len(cells) >= 5 or (counts_from_zero and (len(cells) > 2 or has_decimals))


def _is_commented(names: Sequence[str]) -> bool:
    """NumPy writes its header as a comment; "# of visits" is a name."""
    return " " not in names[0].removeprefix("# ")


def _has_row_names(body: Sequence[Record]) -> bool:
    """R leaves the first column out of the header, and fills it with distinct names."""
    distinct = len({record.cells[0] for record in body}) == len(body)
    return distinct and any(record.cells[-1].strip() for record in body)
