"""A query as a chain of named steps. It is written in DuckDB's SQL, and sqlglot translates it.

Users' text enters only through `identifier` and `string`.
"""

import csv
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sqlglot
from sqlglot import exp
from sqlglot.errors import ErrorLevel, UnsupportedError

from mixscale.errors import InputError
from mixscale.version import __version__

TESTED = ("duckdb", "postgres", "sqlite")
"""The dialects whose databases the tests run."""

UNTESTED = ("bigquery", "databricks", "mysql", "redshift", "snowflake", "spark", "trino")

_SOURCE = "duckdb"
_MAX_COLUMNS = 1_600  # PostgreSQL's limit for a step is 1,664, and SQLite's 2,000
_MAX_TERMS = 100  # between brackets, since SQLite nests expressions at most 1,000 deep


class Query:
    """The steps so far. Each one's name is prefixed, so that it hides no table of the user's."""

    def __init__(self, table: str, dialect: str) -> None:
        self.dialect = "postgres" if dialect == "postgresql" else dialect
        if self.dialect not in TESTED + UNTESTED:
            raise InputError(
                f"dialect (--dialect) must be one of {', '.join(TESTED + UNTESTED)}; "
                f"not {dialect!r}."
            )
        self.table = _table_name(table)
        self._steps: list[str] = []

    def step(
        self, name: str, columns: Mapping[str, str], rest: str, *, distinct: bool = False
    ) -> str:
        """Add `SELECT columns FROM rest`, and return the name by which later steps read it."""
        if len(columns) > _MAX_COLUMNS:
            raise InputError(
                f"This model cannot be written as SQL: one step would need {len(columns):,} "
                f"columns, and databases allow about {_MAX_COLUMNS:,}. Use its rules."
            )
        listed = ", ".join(v if v == alias else f"{v} AS {alias}" for alias, v in columns.items())
        # These two would paste each step's formulas into the next, and the size would explode.
        fence = " OFFSET 0" if self.dialect in ("postgres", "sqlite") else ""
        select = "SELECT DISTINCT" if distinct else "SELECT"
        self._steps.append(f"mixscale_{name} AS ({select} {listed} FROM {rest}{fence})")
        return f"mixscale_{name}"

    def constants(self, name: str, columns: Mapping[str, np.ndarray]) -> str:
        """Add a table of numbers."""
        rows = zip(*(map(literal, values.tolist()) for values in columns.values()), strict=True)
        listed = ", ".join(f"({', '.join(row)})" for row in rows)
        # These are the names that SQLite gives, and it takes no others.
        places = [f"column{at + 1}" for at in range(len(columns))]
        alias = "v" if self.dialect == "sqlite" else f"v({', '.join(places)})"
        typed = {
            name: f"CAST({place} AS DOUBLE)" if values.dtype.kind == "f" else place
            for place, (name, values) in zip(places, columns.items(), strict=True)
        }
        return self.step(name, typed, f"(VALUES {listed}) AS {alias}")

    def finish(self, select: str) -> str:
        """The text of the whole query, in its dialect."""
        steps = f"WITH {', '.join(self._steps)} " if self._steps else ""
        tree = sqlglot.parse_one(steps + select, read=_SOURCE)
        try:
            text = tree.sql(
                self.dialect,
                copy=False,
                pretty=True,
                max_text_width=1_000,
                unsupported_level=ErrorLevel.RAISE,
            )
        except UnsupportedError as error:
            raise InputError(f"This model cannot be written for {self.dialect}: {error}") from None
        heading = f"-- Written by mixscale {__version__} for {self.dialect}."
        if self.dialect in UNTESTED:
            heading += " Not run on that database: compare it with predict before use."
        return f"{heading}\n{text}"


def identifier(name: str) -> str:
    return exp.to_identifier(_checked(name), quoted=True).sql(_SOURCE)


def string(text: str) -> str:
    return exp.Literal.string(_checked(text)).sql(_SOURCE)


def literal(value: float) -> str:
    """A number. A float gets an exponent, without which a database may take it for a decimal."""
    if isinstance(value, int | np.integer):
        return str(value)
    text = repr(float(value))
    return text if "e" in text else f"{text}e0"


def joined(operator: str, terms: Iterable[str], empty: str = "0") -> str:
    """The terms with an associative operator between them, in brackets."""
    terms = list(terms) or [empty]
    if len(terms) > _MAX_TERMS:
        starts = range(0, len(terms), _MAX_TERMS)
        return joined(operator, (joined(operator, terms[at : at + _MAX_TERMS]) for at in starts))
    return f"({f' {operator} '.join(terms)})"


def case(subject: str, results: Mapping[str, str], otherwise: str = "NULL") -> str:
    """`CASE subject WHEN key THEN result ...`. With no subject, the keys are conditions."""
    whens = " ".join(f"WHEN {key} THEN {result}" for key, result in results.items())
    return f"CASE {subject} {whens} ELSE {otherwise} END" if results else otherwise


def look_up(subject: str, values: Sequence[float], otherwise: str = "NULL") -> str:
    """`values[subject]`."""
    return case(subject, {str(at): literal(value) for at, value in enumerate(values)}, otherwise)


def kept(names: Iterable[str]) -> dict[str, str]:
    """Columns that pass through a step unchanged."""
    return {name: name for name in names}


def _table_name(table: str) -> str:
    """A name such as sales.customers, quoted. A part with a dot of its own is in double quotes."""
    parts = next(csv.reader([table], delimiter="."), []) if isinstance(table, str) else []
    if not 1 <= len(parts) <= 3 or not all(parts):
        raise InputError(f"table (--table) takes a name such as sales.customers, not {table!r}.")
    return ".".join(map(identifier, parts))


def _checked(text: str) -> str:
    if "\0" in text:
        raise InputError(f"SQL cannot hold the NUL character in {text[:60]!r}.")
    return text
