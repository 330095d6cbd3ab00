"""Rows of text cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.readers.missing import is_declared
from mixscale.data.readers.text.spelling import DECLARED, N_KINDS, classify, classify_column

CODED = pa.dictionary(pa.int32(), pa.string())


class Record(NamedTuple):
    """The cells of one row, and the line on which it begins."""

    line: int
    cells: list[str]


class Cells(NamedTuple):
    """Consecutive rows. A text that recurs in a column may be held, and so parsed, only once.

    Attributes
    ----------
    spellings : pyarrow array of str
        Those of column c lie from `edges[c]` to `edges[c + 1]`. Each is that of some cell.
    spelled_kinds : array
        The kind of each spelling.
    codes, kinds : arrays of shape (width, n_rows)
        Each cell's place among its column's spellings, and its kind.
    lines, n_fields : arrays of shape (n_rows,)
        Where each row begins, and how many cells it had.
    """

    spellings: pa.Array
    spelled_kinds: np.ndarray
    edges: np.ndarray
    codes: np.ndarray
    kinds: np.ndarray
    lines: np.ndarray
    n_fields: np.ndarray

    @classmethod
    def of(cls, records: Sequence[Record], width: int, na: Sequence[str] = ()) -> "Cells":
        """Pad or cut each record to the width."""
        rows = [cells[:width] + [""] * (width - len(cells)) for _, cells in records]
        text = pa.array(
            [cell for column in zip(*rows, strict=True) for cell in column], pa.string()
        )
        cells = cls.of_text(text, np.array([record.line for record in records]), na)
        return cells._replace(n_fields=np.array([len(record.cells) for record in records]))

    @classmethod
    def of_text(cls, text: pa.Array, lines: np.ndarray, na: Sequence[str]) -> "Cells":
        """From full rows, as columns laid end to end."""
        kinds = classify(text, width := len(text) // len(lines), na)
        codes = np.broadcast_to(np.arange(len(lines), dtype=np.int32), kinds.shape)
        edges = np.arange(width + 1) * len(lines)
        return cls(text, kinds.ravel(), edges, codes, kinds, lines, np.full(len(lines), width))

    @classmethod
    def of_columns(
        cls, columns: Sequence[pa.Array], lines: np.ndarray, na: Sequence[str]
    ) -> "Cells":
        """From full rows, as long columns of text or of dictionaries."""
        texts = [getattr(column, "dictionary", column) for column in columns]
        codes = np.empty((len(columns), len(lines)), np.min_scalar_type(max(map(len, texts))))
        kinds = np.empty(codes.shape, dtype=np.uint8)
        spelled_kinds = []
        for at, (column, text) in enumerate(zip(columns, texts, strict=True)):
            is_coded = text is not column
            codes[at] = column.indices.to_numpy() if is_coded else np.arange(len(lines))
            spelled_kinds.append(own := classify_column(text, na, is_distinct=is_coded))
            kinds[at] = own[0] if own.min() == own.max() else own.take(codes[at])
        edges = np.cumsum([0, *map(len, texts)])
        spelled = pa.concat_arrays(texts), np.concatenate(spelled_kinds)
        return cls(*spelled, edges, codes, kinds, lines, np.full(len(lines), len(columns)))

    @property
    def places(self) -> np.ndarray:
        """Each cell's place among all the spellings."""
        return self.codes + self.edges[:-1, None]

    @property
    def owners(self) -> np.ndarray:
        """The column of each spelling."""
        return np.repeat(np.arange(len(self.codes)), np.diff(self.edges))

    def spelled(self, column: int) -> pa.Array:
        return self.spellings[int(self.edges[column]) : int(self.edges[column + 1])]

    def column(self, at: int) -> pa.Array:
        return self.per_cell(at, self.spelled(at))

    def where(self, column: int, test: Callable[[pa.Array], pa.Array]) -> np.ndarray:
        """Whether each cell of a column passes a test."""
        return np.asarray(test(self.spelled(column)))[self.codes[column]]

    def cell(self, column: int, row: int) -> str:
        return self.spelled(column)[int(self.codes[column, row])].as_py().strip()

    def count_kinds(self) -> np.ndarray:
        """How many cells of each kind each column has."""
        width, n_rows = self.kinds.shape
        pairs = self.owners * N_KINDS + self.spelled_kinds
        counts = np.bincount(pairs, minlength=width * N_KINDS).reshape(width, N_KINDS)
        for at in np.flatnonzero(np.diff(self.edges) < n_rows):  # some spellings recur
            for kind in np.flatnonzero(counts[at]).tolist():
                counts[at, kind] = np.count_nonzero(self.kinds[at] == kind)
        return counts

    def rows(self, kept: np.ndarray) -> "Cells":
        if kept.all():
            return self
        is_used = np.zeros(len(self.spellings), dtype=bool)
        is_used[places := self.places[:, kept]] = True
        n_before = np.append(0, np.cumsum(is_used))
        edges = n_before[self.edges]
        codes = np.ascontiguousarray(n_before[places] - edges[:-1, None], dtype=np.int32)
        spelled = self.spellings.filter(is_used), self.spelled_kinds[is_used]
        by_row = self.kinds[:, kept], self.lines[kept], self.n_fields[kept]
        return Cells(*spelled, edges, codes, *by_row)

    def spelled_in(self, columns: Sequence[int]) -> tuple[pa.Array, np.ndarray, np.ndarray]:
        """`spellings`, `spelled_kinds` and `edges` of some columns."""
        kinds = [self.spelled_kinds[self.edges[at] : self.edges[at + 1]] for at in columns]
        spellings = pa.concat_arrays([self.spelled(at) for at in columns])
        return spellings, np.concatenate(kinds), np.cumsum([0, *map(len, kinds)])

    def columns(self, order: list[int]) -> "Cells":
        by_cell = self.codes[order], self.kinds[order]
        return Cells(*self.spelled_in(order), *by_cell, self.lines, self.n_fields)

    def per_cell(self, column: int, values: pa.Array) -> pa.Array:
        """The value of each cell of a column, given that of each of its spellings."""
        codes = self.codes[column]
        if len(values) == len(codes) and (codes[1:] > codes[:-1]).all():
            return values
        return pc.take(values, codes, boundscheck=False)

    def with_declared(self, codes: Mapping[int, Sequence[str]]) -> "Cells":
        """With these codes, by column, declared missing."""
        if not codes:
            return self
        spelled_kinds, kinds = self.spelled_kinds.copy(), self.kinds.copy()
        for at, own in codes.items():
            found = is_declared(self.spelled(at), own)
            spelled_kinds[self.edges[at] : self.edges[at + 1]][found] = DECLARED
            kinds[at, found[self.codes[at]]] = DECLARED
        return self._replace(spelled_kinds=spelled_kinds, kinds=kinds)

    def with_constants(self, values: Sequence[str]) -> "Cells":
        """With a further column for each value."""
        if not values:
            return self
        kinds = classify(added := pa.array(values, pa.string()), len(values))
        shape = (len(values), len(self.lines))
        return self._replace(
            spellings=pa.concat_arrays([self.spellings, added]),
            spelled_kinds=np.append(self.spelled_kinds, kinds),
            edges=np.append(self.edges, self.edges[-1] + 1 + np.arange(len(values))),
            codes=np.vstack([self.codes, np.zeros(shape, dtype=np.int32)]),
            kinds=np.vstack([self.kinds, np.broadcast_to(kinds, shape)]),
        )


class Header(NamedTuple):
    """The column names, if any, and how many of the records come before the data."""

    names: list[str] | None
    width: int
    n_records: int
    notices: list[str]
    n_rows: int = 1
    survey_export: bool = False
    subheaders: tuple[int, ...] = ()


class Sheet(NamedTuple):
    """One file's table. `notices` grows as `batches` is read.

    `sep` is None for a workbook, whose lines are called rows.
    """

    name: str
    header: Header
    batches: Iterator[Cells]
    sep: str | None
    notices: list[str]

    def place(self, line: int) -> str:
        return f"{'row' if self.sep is None else 'line'} {line}"
