"""A query's rows from PostgreSQL, SQLite or DuckDB, streamed as Arrow through ADBC.

The connection is read-only, and the query runs once. No password or query is kept.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.readers import parts, streams
from mixscale.data.source import Source
from mixscale.errors import InputError
from mixscale.urls import redact, split_login

_URL = re.compile(r"(postgres(?:ql)?|sqlite|duckdb)(?:\+\w+)?://(.*)", re.IGNORECASE | re.DOTALL)
_SIGNATURES = {"sqlite": rb"SQLite format 3\0", "duckdb": rb"(?s).{8}DUCK..\0\0"}
_STANDARD_TABLES = (
    "SELECT table_schema, table_name FROM information_schema.tables "
    "WHERE table_schema NOT IN ('pg_catalog', 'information_schema') ORDER BY 1, 2"
)
_SQLITE_TABLES = (
    "SELECT 'main', name FROM sqlite_master "
    "WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY 2"
)
# libpq quotes the part of a URL that it cannot parse.
_QUOTED_URL = re.compile(r'(\b(URI|token|percent-encoded|spaces found)\b[^"]*?)[: ]*".*')
_PIECE_ROWS = 1 << 16  # affects speed only


class Database(NamedTuple):
    """Where a database is: a file's path, or the part of a server's URL after `://`."""

    system: str
    address: str
    name: str

    def __repr__(self) -> str:  # a traceback may show it
        return f"Database({self.name!r})"


def find_database(location: str) -> Database | None:
    """The database at a URL, or in a local file; None if this is something else."""
    if url := _URL.fullmatch(location):
        system, address = url[1].lower(), url[2]
        if system.startswith("postgres"):
            return Database("postgresql", address, redact(location))
        # As in SQLAlchemy, a third slash begins a relative path and a fourth an absolute one.
        relative = address.removeprefix("/")
        path = next(filter(os.path.isfile, (relative, address)), None)
        if path is None:
            raise InputError(f"There is no such file: {redact(location)}")
        return Database(system, path, redact(location))
    if os.path.isfile(location):
        with open(location, "rb") as file:
            head = file.read(16)
        for system, signature in _SIGNATURES.items():
            if re.match(signature, head):
                return Database(system, location, location)
    return None


def open_database(database: Database, query: str | None) -> Source:
    """The rows of the query; without one, those of the database's only table."""
    try:
        return _read(database, query)
    except MemoryError:
        raise
    except ImportError:
        message = f"{database.name} is a database. To read it: pip install 'mixscale[databases]'"
    except InputError as error:
        message = error.args[0].replace(f"{Source.name}:", f"{database.name}:", 1)
    except Exception as error:  # each driver has errors of its own
        cause = re.sub(r"^[A-Z_]+: ", "", str(error).strip().partition("\n")[0])
        message = f"Cannot read {database.name}: {cause[:400]}"
    # Raised out here, the error does not carry the driver's own, which may quote the password.
    raise InputError(_QUOTED_URL.sub(r"\1.", redact(message)))


def _read(database: Database, query: str | None) -> Source:
    connect, run, list_tables = _SYSTEMS[database.system]
    with connect(database.address) as connection:
        if query is None:
            query = _whole_table(_rows(connection, list_tables), database.name)
        # The line break ends a last comment, so that the query can stand inside another.
        source = run(connection, re.sub(r";\s*(--[^\n']*\s*)?$", "", query) + "\n")
    source.name = database.name
    if database.system != "sqlite" and not re.search(r"(?i)\border\s+by\b", query):
        source.notices += (
            "The query has no ORDER BY, so another run may get the rows in another order, and "
            "slightly different labels.",
        )
    return source


def _whole_table(tables: Sequence[tuple[str, str]], name: str) -> str:
    if len(tables) == 1:
        return "SELECT * FROM " + ".".join(map(_identifier, tables[0]))
    names = [
        table if schema in ("main", "public") else f"{schema}.{table}" for schema, table in tables
    ]
    held = f"the tables {parts.quoted(names, 20)}" if names else "no tables"
    raise InputError(f'{name} has {held}. Choose rows with --query "SELECT * FROM ...".')


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _rows(connection: Any, query: str) -> list[Any]:
    with connection.cursor() as cursor:
        cursor.execute(query)
        return cursor.fetchall()


def _streamed(connection: Any, query: str, names: Sequence[str] = (), skip: int = 0) -> Source:
    """A query's rows, without the first `skip`, and under these names if any are given."""
    with connection.cursor() as cursor:
        cursor.execute(query)
        reader = cursor.fetch_record_batch()
        schema = pa.schema(zip(names or reader.schema.names, reader.schema.types, strict=True))

        def batches() -> Iterator[pa.RecordBatch]:
            for at, batch in enumerate(reader):
                yield pa.record_batch(batch.slice(0 if at else skip).columns, schema=schema)

        return streams.open_stream(pa.RecordBatchReader.from_batches(schema, batches()))


def _connect_postgresql(address: str) -> Any:
    from adbc_driver_postgresql import dbapi

    # Encoded anew, so that no part of a password such as p@ss is taken for a host and contacted.
    login, rest = split_login(address)
    encoded = ":".join(quote(unquote(part), safe="") for part in login.split(":", 1))
    connection = dbapi.connect(f"postgresql://{encoded}{'@' * bool(login)}{rest}")
    with connection.cursor() as cursor:
        cursor.execute("SET TRANSACTION READ ONLY")
    return connection


def _run_postgresql(connection: Any, query: str) -> Source:
    """The driver gives NUMERIC as text, MONEY in cents, and types such as UUID as bytes."""
    with connection.cursor() as cursor:
        schema = cursor.adbc_execute_schema(query)
    if not schema.names:
        raise InputError("The query (--query) gives no columns; it must be a SELECT.")
    aliases = [f"c{at}" for at in range(len(schema))]
    given = f"({query}) AS given({', '.join(aliases)})"
    type_names = ", ".join(f"pg_typeof({alias})::text" for alias in aliases)
    empty_row = f"(SELECT) AS one LEFT JOIN (SELECT * FROM {given} LIMIT 0) AS none ON true"
    (kinds,) = _rows(connection, f"SELECT {type_names} FROM {empty_row}")
    selected = []
    for alias, field, kind in zip(aliases, schema, kinds, strict=True):
        if kind in ("numeric", "money"):
            selected.append(f"{alias}::numeric::text")
        elif isinstance(field.type, pa.BaseExtensionType) or field.type == pa.binary():
            selected.append(f"{alias}::text")
        else:
            selected.append(alias)
    source = _streamed(connection, f"SELECT {', '.join(selected)} FROM {given}", schema.names)
    names = zip(source.schema.names, kinds, strict=True)
    return _with_numbers(source, [name for name, kind in names if kind in ("numeric", "money")])


def _with_numbers(source: Source, decimals: Sequence[str]) -> Source:
    """The source with these columns of decimal text as numbers."""
    if not decimals:
        return source
    from mixscale.data.readers.frames import LazySource  # which loads pandas

    types = {name: _number_type(source, name) for name in decimals}
    schema = pa.schema(
        field.with_type(types.get(field.name, field.type)) for field in source.schema
    )
    starts = range(0, source.n_rows, _PIECE_ROWS)
    stops = [min(start + _PIECE_ROWS, source.n_rows) for start in starts]
    pieces = list(zip(starts, stops, strict=True))
    loaders = [partial(source.scan, start, stop) for start, stop in pieces]
    converted = LazySource(schema, loaders, [stop - start for start, stop in pieces])
    converted.notices = source.notices
    return converted


def _number_type(source: Source, name: str) -> pa.DataType:
    """Whole numbers may be keys, which must keep every digit: as int64, or else as text."""
    (table,) = source.scan(0, source.n_rows, [name])
    if pc.any(pc.match_substring_regex(table[name], r"[^-\d]")).as_py():
        return pa.float64()
    n_digits = pc.max(pc.utf8_length(table[name])).as_py() or 0
    return pa.int64() if n_digits <= 18 else pa.string()


def _connect_sqlite(path: str) -> Any:
    from adbc_driver_sqlite import dbapi

    return dbapi.connect(Path(path).resolve().as_uri() + "?mode=ro")


def _run_sqlite(connection: Any, query: str) -> Source:
    """A column of SQLite's may hold any types, and the driver judges it by its first rows.

    So the rows go to a temporary table, all are looked at, and a first row shows each type.
    """
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE TEMP TABLE mixscale_rows AS {query}")
    names = [
        row[0] for row in _rows(connection, "SELECT name FROM pragma_table_info('mixscale_rows')")
    ]
    columns = list(map(_identifier, names))
    held = (f"CASE WHEN trim({c}) = '' THEN 'blank' ELSE typeof({c}) END" for c in columns)
    census = ", ".join(f"coalesce(group_concat(DISTINCT {each}), '')" for each in held)
    (found,) = _rows(connection, f"SELECT {census} FROM temp.mixscale_rows")

    examples, selected = [], []
    for column, types in zip(columns, found, strict=True):
        widest = next(
            (kind for kind in ("blob", "text", "real", "integer") if kind in types), "text"
        )
        examples.append(f"CAST(0 AS {widest})")
        selected.append(f"CASE WHEN trim({column}) <> '' THEN CAST({column} AS {widest}) END")
    first, rest = ", ".join(examples), ", ".join(selected)
    typed = f"SELECT {first} UNION ALL SELECT {rest} FROM temp.mixscale_rows"
    return _streamed(connection, typed, names, skip=1)


def _connect_duckdb(path: str) -> Any:
    import adbc_driver_duckdb
    from adbc_driver_manager import dbapi

    return dbapi.connect(
        driver=adbc_driver_duckdb.driver_path(),
        entrypoint="duckdb_adbc_init",
        db_kwargs={"path": os.path.abspath(path), "access_mode": "read_only"},
    )


class _System(NamedTuple):
    connect: Callable[[str], Any]
    run: Callable[[Any, str], Source]
    list_tables: str


_SYSTEMS = {
    "postgresql": _System(_connect_postgresql, _run_postgresql, _STANDARD_TABLES),
    "sqlite": _System(_connect_sqlite, _run_sqlite, _SQLITE_TABLES),
    "duckdb": _System(_connect_duckdb, _streamed, _STANDARD_TABLES),
}
