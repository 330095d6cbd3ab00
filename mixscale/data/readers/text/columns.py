"""Choosing each column's type from the kinds of cell that the whole file has in it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.names import is_identifier_name, word_set, words
from mixscale.data.notation import are_abbreviated, find_notation
from mixscale.data.readers.parts import quoted
from mixscale.data.readers.text import spelling as kind
from mixscale.data.readers.text.spool import Spool
from mixscale.data.source import Reading, ReadOptions
from mixscale.data.values import GAP_MARKERS
from mixscale.errors import InputError

# The four limits are conventions.
_FEW_CODES = 3  # Beside so few numbers, a sign may be one more code.
_MANY_VALUES = 10  # More distinct numbers than a rating scale has are measurements, not codes.
_FEW_TYPOS = 5  # Up to this many distinct words among measurements are mistakes, and an error.
_MAX_MISSING_SHARE = 0.2  # In a text column, a commoner "NA" is a level.
# In a text column these are levels, even if the file also uses them for a missing number.
_ALSO_LEVELS = ("none", "nil", "unknown", "missing")
_PLACE_WORDS = word_set("region continent country market territory geo geography zone iso")
_MILLIONS = re.compile(f"(?:{kind.SIGN})m")
_DECIMALS = (kind.POINT, kind.COMMA, kind.POINT_OR_GROUP, kind.COMMA_OR_GROUP)


class Conversion(NamedTuple):
    """How a column's cells become values; those of the `missing` kinds are missing."""

    type: pa.DataType
    missing: tuple[int, ...]
    decimal: str = "."
    na: tuple[str, ...] = ()


class _Examples(NamedTuple):
    """The first of some cells, and a few of their distinct spellings."""

    where: str
    text: str
    distinct: set[str]


class ColumnTyper:
    """Decides the conversions, given how many cells of each kind each column has."""

    def __init__(self, spool: Spool, names: Sequence[str], options: ReadOptions) -> None:
        self._spool = spool
        self._counts = counts = spool.counts
        self._names = names
        self._options = options
        self._as_text, self._as_number = set(options.as_text), set(options.as_number)
        self._tolerant = set(names if options.tolerant is None else options.tolerant)
        self._sep = next(iter(spool))[0].sep
        self._n_rows = int(counts[0].sum())
        self._n_numbers = counts[:, kind.NUMBERS].sum(axis=1)
        self._n_words = counts[:, kind.WORDS].sum(axis=1)
        # Where marks are the only words among measurements, they stand for missing ones.
        marked = np.flatnonzero((counts[:, kind.MARK] == self._n_words) & (self._n_words > 0))
        self._marked = {at for at in marked.tolist() if self._has_measurements(at)}
        self._n_words[list(self._marked)] = 0
        numeric = counts[self._n_numbers > 9 * self._n_words].sum(axis=0)
        self._marks = [m for m, k in ((".", kind.POINT), (",", kind.COMMA)) if numeric[k]]
        self._number_markers = {m for m, k in kind.MARKER_KINDS.items() if numeric[k]}
        self._has_numbers = bool(numeric.any())
        self._n_with_na = int(np.count_nonzero(counts[:, kind.MARKER_KINDS["na"]]))
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._marks_used: set[str] = set()

    def conversions(self) -> list[Conversion]:
        return [self._conversion(at, name) for at, name in enumerate(self._names)]

    def notices(self) -> list[str]:
        """One sentence for each kind of decision that `conversions` made."""
        return [remark.replace("{}", quoted(names), 1) for remark, names in self._notes.items()]

    def reading(self) -> Reading:
        """The decimal mark that `conversions` used, for new files that leave it open."""
        mark = self._options.decimal or (
            min(self._marks_used) if len(self._marks_used) == 1 else None
        )
        overrules = mark is not None and bool(set(self._marks) - {mark})
        return Reading(decimal=mark, decimal_overrules=overrules, found_sep=self._sep)

    def _conversion(self, at: int, name: str) -> Conversion:
        counts = self._counts[at].tolist()
        forced = name in self._as_number
        if name in self._as_text:
            return Conversion(pa.string(), (kind.EMPTY, kind.DECLARED))
        # Words with no number among them may be dates or times, which the caller converts.
        is_dated = forced and not self._n_numbers[at] and self._has_digit(at)
        if is_dated or (not forced and self._n_numbers[at] <= self._n_words[at]):
            return self._text(name, counts)
        decimal = self._decimal(at, counts)
        foreign = kind.COMMA if decimal == "." else kind.POINT
        if self._n_words[at] or counts[foreign]:
            if not self._has_units(at, forced):
                strays = [k for k in kind.WORDS if k != kind.MARK or at not in self._marked]
                self._check_text_among_numbers(at, [*strays, foreign], forced)
            return self._text(name, counts)
        if at in self._spool.units and not self._drops_unit(at, forced):
            return self._text(name, counts)
        has_decimals = any(counts[k] for k in (*_DECIMALS, kind.EXPONENT))
        if counts[kind.PADDED] and not has_decimals and not forced:
            self._note("Digits with leading zeros, or very many, stay text in {}.", name)
            return self._text(name, counts)
        markers = [m.upper() for m, k in kind.MARKER_KINDS.items() if counts[k]]
        markers += sorted(self._examples(at, [kind.MARK]).distinct) if counts[kind.MARK] else []
        if markers:
            self._note(f"In {{}}, {quoted(markers)} is missing.", name)
        fraction, group = (kind.POINT_OR_GROUP, kind.COMMA_OR_GROUP)[:: 1 if decimal == "." else -1]
        if counts[group]:
            mark = "," if decimal == "." else "."
            self._note(f"In {{}}, {mark!r} separates thousands; --decimal sets the mark.", name)
        if decimal == "," and (counts[kind.COMMA] or counts[fraction]):
            self._note("The decimal mark is a comma in {}.", name)
        if units := self._spool.units.get(at):
            self._note(f"In {{}}, the unit {quoted(sorted(units))} was dropped.", name)
        if any(counts[k] for k in _DECIMALS):
            self._marks_used.add(decimal)
        whole = counts[kind.WHOLE] + counts[group] == self._n_numbers[at]
        missing = (*kind.MISSING, kind.MARK)
        return Conversion(pa.int64() if whole else pa.float64(), missing, decimal)

    def _has_measurements(self, at: int) -> bool:
        if self._names[at] in self._as_number:
            return True
        if self._names[at] in (self._options.tolerant or ()):
            return False
        if self._counts[at, list(_DECIMALS)].any():
            return True
        return len(self._examples(at, kind.NUMBERS).distinct) > _FEW_CODES

    def _has_units(self, at: int, forced: bool) -> bool:
        """Whether the words are numbers such as 850K, which inference reads, and are no typos."""
        texts = self._examples(at, kind.WORDS).distinct
        if forced and self._n_words[at] >= self._n_numbers[at]:
            return find_notation(dict.fromkeys(texts, 1)) is not None
        return len(texts) > 1 and are_abbreviated(texts)

    def _decimal(self, at: int, counts: list[int]) -> str:
        """The column's own evidence, else the option, the other columns, the fit, the separator."""
        if counts[kind.POINT] or counts[kind.COMMA]:
            return "." if counts[kind.POINT] >= counts[kind.COMMA] else ","
        points, commas = counts[kind.POINT_OR_GROUP], counts[kind.COMMA_OR_GROUP]
        if not points and not commas:
            return "."
        if self._options.decimal is not None:
            return self._options.decimal
        fitted = self._options.fitted
        if (
            fitted
            and fitted.decimal
            and fitted.found_sep == self._sep
            and (fitted.decimal_overrules or len(self._marks) != 1)
        ):
            return fitted.decimal
        if self._sep is None and points:  # A workbook's own numbers are spelled with a point.
            return "."
        if len(self._marks) == 1:
            return self._marks[0]
        if self._sep == "," or (self._sep != ";" and not commas):
            return "."
        if self._names[at] in self._tolerant - self._as_number:
            return "."
        if counts[kind.WHOLE] or (points and commas):
            seen = self._examples(at, [kind.POINT_OR_GROUP, kind.COMMA_OR_GROUP])
            raise InputError(
                f"{seen.where}: {seen.text!r} in column {self._names[at]!r} may be a decimal or "
                "in the thousands. Give the decimal mark: --decimal . or --decimal ,"
            )
        # Every value has the mark, so the two readings differ by a factor that scaling removes.
        self._note("In {}, three digits after a mark are decimals; see --decimal.", self._names[at])
        return "," if commas else "."

    def _drops_unit(self, at: int, forced: bool) -> bool:
        """Whether numbers with units are measurements; "3 days" and "1 year" are categories."""
        name, units = self._names[at], self._spool.units[at]
        # "$5m" is left for inference to multiply. A model that took it for 5 asks for numbers.
        if self._options.fitted is None and any(map(_MILLIONS.fullmatch, units)):
            return False
        n_values = len(self._examples(at, kind.NUMBERS).distinct)
        is_varied = n_values > _MANY_VALUES or 2 * n_values > self._n_numbers[at]
        is_mixed = len({unit.removesuffix("s") for unit in units}) > 1
        if not forced and (not is_varied or (is_mixed and name in self._tolerant)):
            return not is_mixed and re.fullmatch(kind.SIGN, min(units)) is not None
        if is_mixed and not forced:
            raise InputError(
                f"Column {name!r} of {next(iter(self._spool))[0].name} mixes the units "
                f"{quoted(sorted(units))}. Convert them to one, or read the column with --numeric "
                "(the numbers as they stand), --categorical or --ignore."
            )
        return True

    def _check_text_among_numbers(self, at: int, strays: list[int], forced: bool) -> None:
        """Refuse measurements with some text among them; codes such as 1, 2, 3+ are categories."""
        name, counts = self._names[at], self._counts[at]
        if not forced and (name in self._tolerant or is_identifier_name(name)):
            return
        stray = self._examples(at, strays)
        if not forced:
            n_numbers, n_strays = self._n_numbers[at], counts[strays].sum()
            n_values = len(self._examples(at, list({*kind.NUMBERS} - {*strays})).distinct)
            has_decimals = counts[list(_DECIMALS)].any()
            varied = n_values > 3 and (has_decimals or 2 * n_values > n_numbers)
            rare = len(stray.distinct) <= _FEW_TYPOS or (has_decimals and n_numbers > 9 * n_strays)
            if not (rare and (varied or n_values > _MANY_VALUES)) or counts[kind.PADDED]:
                remark = f"Text among numbers ({stray.text[:40]!r} at {stray.where})"
                self._note("In {}: " + remark + " makes the column text.", name)
                return
        remedy = "" if forced else ", or read the column with --categorical or --ignore"
        raise InputError(
            f"{stray.where}: {stray.text[:60]!r} in column {name!r} is not a number like the "
            f"others. Correct it, declare it missing with --na{remedy}."
        )

    def _has_digit(self, at: int) -> bool:
        return any(map(str.isdigit, "".join(self._examples(at, kind.WORDS).distinct)))

    def _text(self, name: str, counts: list[int]) -> Conversion:
        missing = [kind.EMPTY, kind.DECLARED]
        for marker, k in kind.MARKER_KINDS.items():
            if counts[k] and marker not in _ALSO_LEVELS:
                if self._is_gap(marker, name, counts):
                    missing.append(k)
                    self._note(f"In {{}}, {marker.upper()!r} is missing.", name)
                else:
                    self._note(
                        f"In {{}}, {marker.upper()!r} is a level; --na makes it missing.", name
                    )
        return Conversion(pa.string(), tuple(missing))

    def _is_gap(self, marker: str, name: str, counts: list[int]) -> bool:
        """Whether a marker in a column of text is a missing value, and not a level."""
        count = counts[kind.MARKER_KINDS[marker]]
        if marker in GAP_MARKERS or count + counts[kind.EMPTY] == self._n_rows:
            return True
        if marker == "na" and (counts[kind.REGION] or not _PLACE_WORDS.isdisjoint(words(name))):
            return False
        if marker in self._number_markers and count <= max(_MAX_MISSING_SHARE * self._n_rows, 1):
            return True
        # R writes NA for every gap, so it recurs across columns, or is the only kind of gap.
        if marker != "na" or counts[kind.EMPTY]:
            return False
        if self._has_numbers:
            return self._n_with_na > 1 and 2 * count <= self._n_rows
        return self._n_with_na > 1 or 2 * count < self._n_rows

    def _examples(self, at: int, kinds: Sequence[int]) -> _Examples:
        seen = _Examples("", "", set())
        for sheet, cells in self._spool:
            if len(rows := np.flatnonzero(kind.among(cells.kinds[at], kinds))):
                if not seen.where:
                    where = f"{sheet.name}, {sheet.place(cells.lines[rows[0]])}"
                    seen = _Examples(where, cells.cell(at, rows[0]), set())
                distinct = pc.unique(cells.column(at).take(rows))
                seen.distinct.update(distinct[: _MANY_VALUES + 1].to_pylist())
                if len(seen.distinct) > _MANY_VALUES:
                    break
        return seen

    def _note(self, remark: str, name: str) -> None:
        self._notes[remark].append(name)
