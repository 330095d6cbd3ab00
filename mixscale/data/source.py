"""A table that can be read by row range, whatever holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import pyarrow as pa

from mixscale.data.grouping import Grouping
from mixscale.errors import InputError

ORDERED_BY_VALUE = b"mixscale.ordered_by_value"
"""Marks the field of a category of numbers whose dictionary's order means nothing."""

Code = str | tuple[str, str]
"""A value that is declared missing: in every column, or as (column, value) in one."""


class Reading(NamedTuple):
    """How a table was read. A model stores it, so that new rows are read likewise.

    Attributes
    ----------
    na, sep, encoding, header, sheet
        As they were given.
    header_rows : int or None
        As given, or as detected if more than one.
    subheaders : tuple of int
        A checksum of each row of the header but the first, by which a new file's are known.
    decimal : str or None
        The decimal mark, given or detected.
    decimal_overrules : bool
        Whether that mark was given although some columns showed the other.
    found_sep : str or None
        The separator in use. A file with another one may well have another decimal mark.
    unlabelled : tuple of str
        The columns that kept their numbers although they have value labels.
    notations : tuple of tuples
        The name and `Column.notation` of each column that `read_table` has turned into numbers.
    grouping : Grouping or None
        How the rows became one for each key, if they did.
    """

    na: tuple[Code, ...] = ()
    sep: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    header_rows: int | None = None
    subheaders: tuple[int, ...] = ()
    decimal: str | None = None
    decimal_overrules: bool = False
    found_sep: str | None = None
    unlabelled: tuple[str, ...] = ()
    grouping: Grouping | None = None
    notations: tuple[tuple[Any, ...], ...] = ()

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Reading":
        """From its fields by name, in which JSON may have turned tuples into lists."""
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in stored.items()
        }
        for name in fields.keys() & {"na", "notations"}:
            fields[name] = tuple(x if isinstance(x, str) else tuple(x) for x in fields[name])
        if fields.get("grouping") is not None:
            fields["grouping"] = Grouping.of(fields["grouping"])
        return cls(**fields)


@dataclass(frozen=True)
class ReadOptions:
    """Settles what a table leaves ambiguous. None means "detect it".

    `header` is the line number of the header, counted from 1, or 0 for no header. `as_text` and
    `as_number` name columns whose type the caller already knows. Stray text among numbers is an
    error, except in the `tolerant` columns, which then become text; None means all of them.
    `fitted` is how a model's own table was read; it settles what the other options leave open.
    `query` is for a database. `per` names the key for which one row is made once the table is
    open, and `as_of` is the date from which that row's days are counted back.
    """

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    na: tuple[Code, ...] = ()
    as_text: tuple[str, ...] = ()
    as_number: tuple[str, ...] = ()
    tolerant: tuple[str, ...] | None = ()
    header_rows: int | None = None
    fitted: Reading | None = None
    query: str | None = None
    per: str | None = None
    as_of: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes . or , and not {self.decimal!r}.")
        if self.header is not None and not (isinstance(self.header, int) and self.header >= 0):
            raise InputError(f"header takes a line number, or 0 for none; not {self.header!r}.")
        if self.header_rows is not None:
            if not (isinstance(self.header_rows, int) and self.header_rows >= 1):
                raise InputError(
                    f"header_rows (--header-rows) takes 1 or more, not {self.header_rows!r}."
                )
            if self.header == 0:
                raise InputError("header_rows (--header-rows) needs a header, and none was given.")


class Source(ABC):
    """Typed columns with unique string names and a known number of rows.

    Attributes
    ----------
    name : str
        What messages call it: the path, or "the table".
    schema : pyarrow.Schema
    n_rows : int
    notices : tuple of str
        Each decision that the reader made, as a sentence.
    portable : bool
        Whether the object is a small recipe that another process can unpickle and read from.
    rereads_quickly : bool
        Whether another scan costs little: nothing is fetched, parsed or computed.
    named : bool
        Whether the column names came with the data; otherwise they are positions.
    typed : bool
        Whether the types came with the data; otherwise they were read off text that people typed.
    index_columns : tuple of str
        Columns that hold the row labels of the program that wrote the table.
    measured : tuple of str
        Columns that the file declares to be measurements, however few values they have.
    stated : mapping of str to str
        The override, such as "numeric", that `read_table` was given for each column.
    survey_export : bool
        Whether the header is that of a survey tool.
    reading : Reading
    """

    name: str = "the table"
    schema: pa.Schema
    n_rows: int
    notices: tuple[str, ...] = ()
    portable: bool = False
    rereads_quickly: bool = False
    named: bool = True
    typed: bool = True
    index_columns: tuple[str, ...] = ()
    measured: tuple[str, ...] = ()
    stated: Mapping[str, str] = MappingProxyType({})
    survey_export: bool = False
    reading: Reading = Reading()

    @property
    def stored_schema(self) -> pa.Schema:
        """The types that a copy of the table should have, where `schema` has quicker ones."""
        return self.schema

    @abstractmethod
    def scan(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Rows `start` to `stop` in order, in pieces of any size that fits in memory."""

    def boundaries(self) -> Sequence[int] | None:
        """Row numbers at which a scan starts without waste, or None if it does so anywhere."""
        return None

    def reachable(self) -> bool:
        """Whether this machine can see the files behind a portable source."""
        return True

    def read(self, start: int, stop: int, size: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Rows `start` to `stop` in tables of exactly `size` rows; the last may be shorter."""
        held: list[pa.Table] = []
        n_held = 0
        for piece in self.scan(start, stop, columns):
            if not n_held and piece.num_rows == stop - start <= size:
                yield piece
                continue
            held.append(piece)
            n_held += piece.num_rows
            if n_held >= size:
                joined = pa.concat_tables(held)
                whole = n_held - n_held % size
                yield from (joined.slice(at, size) for at in range(0, whole, size))
                held, n_held = [joined.slice(whole)], n_held - whole
        if n_held:
            yield pa.concat_tables(held)


class ArrowSource(Source):
    """A table in this process's memory."""

    stored: pa.Schema | None = None
    """`stored_schema`, where it differs from the table's."""

    def __init__(
        self,
        table: pa.Table,
        name: str = Source.name,
        notices: Sequence[str] = (),
        named: bool = True,
    ) -> None:
        self.table = table
        self.schema = table.schema
        self.n_rows = table.num_rows
        self.name = name
        self.notices = tuple(notices)
        self.named = named

    @property
    def stored_schema(self) -> pa.Schema:
        return self.schema if self.stored is None else self.stored

    def scan(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        table = self.table.select(list(columns))
        yield table if stop - start == self.n_rows else table.slice(start, stop - start)
