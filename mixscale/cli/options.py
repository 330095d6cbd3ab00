"""Flags that several commands share, and the parsing of their values."""

import inspect
import json
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mixscale.errors import InputError
from mixscale.methods.registry import METHODS
from mixscale.store.location import Location
from mixscale.store.output import out_location

if TYPE_CHECKING:
    from mixscale.data.source import Code, ReadOptions
    from mixscale.runs.table import TableRequest


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, show_default=False)


Data = Annotated[
    str,
    Argument(
        metavar="DATA",
        help="A table: CSV, Parquet, xlsx, SPSS...; a folder, glob, URL or database.",
    ),
]
OutFolder = Annotated[
    Location, Option(metavar="DIR", parser=str, help="The folder to write, or a bucket's URL.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result.")]
Track = Annotated[bool, Option(help="Record the run in MLflow.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result on any engine.")]
Method = Annotated[str, Option(metavar="NAME", help=f"One of: {', '.join(METHODS)}.")]
Clusters = Annotated[
    str, Option("-k", "--clusters", metavar="K", help="A number, a range such as 2:8, or auto.")
]
Scores = Annotated[
    bool, Option("--scores", help="Also write how firmly each row belongs, and how unusual it is.")
]
Export = Annotated[
    str | None, _text("parquet|csv|xlsx", "Also write the table with a cluster column.")
]
Like = Annotated[
    str | None, _text("DIR", "Start from this earlier result; keep its numbers, names and columns.")
]
Weight = Annotated[str | None, _text("COLUMN", "Weigh each row by this column, as in a survey.")]
Truth = Annotated[str | None, _text("COLUMN", "Leave this column out, and score against it.")]
Parameters = Annotated[
    list[str] | None,
    Option("--param", "-p", metavar="NAME=VALUE", help="A parameter of the method; repeatable."),
]


@dataclass
class ReadFlags:
    """Which rows to read, and what settles an ambiguous text file or workbook."""

    sep: Annotated[str | None, _text("CHAR", "The field separator.")] = None
    decimal: Annotated[str | None, _text("CHAR", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _text("NAME", "The text encoding, such as cp1252.")] = None
    header: Annotated[str | None, _text("LINE", "The header's line, from 1; or none.")] = None
    header_rows: Annotated[int | None, _text("N", "How many rows the header has.")] = None
    sheet: Annotated[str | None, _text("NAME", "The workbook's sheet.")] = None
    na: Annotated[
        list[str] | None,
        _text("[COLUMN=]A,B", "Words or numbers that mean missing, everywhere or in one column."),
    ] = None
    query: Annotated[str | None, _text("SQL", "The SELECT to run, if DATA is a database.")] = None
    per: Annotated[str | None, _text("COLUMN", "Make one row for each value of this key.")] = None
    as_of: Annotated[str | None, _text("DATE", "With --per, count days back from this.")] = None

    def options(self) -> "ReadOptions":
        from mixscale.data.source import ReadOptions

        header = "0" if self.header == "none" else self.header
        if header is not None and not header.isdecimal():
            raise InputError(f"--header takes a line number or none, not {header!r}.")
        return ReadOptions(
            sep="\t" if self.sep in ("tab", "\\t") else self.sep,
            decimal=self.decimal,
            encoding=self.encoding,
            header=None if header is None else int(header),
            header_rows=self.header_rows,
            sheet=self.sheet,
            query=self.query,
            per=self.per,
            as_of=self.as_of,
            na=_missing_codes(self.na),
        )


@dataclass
class ColumnFlags:
    """Overrides of how columns are read."""

    numeric: Annotated[list[str] | None, _text("A,B", "Read these columns as numbers.")] = None
    categorical: Annotated[list[str] | None, _text("A,B", "Read these as categories.")] = None
    ordinal: Annotated[list[str] | None, _text("A=LOW,HIGH", "A column's ordered levels.")] = None
    cyclic: Annotated[list[str] | None, _text("A=PERIOD", "A column that wraps round.")] = None
    log: Annotated[list[str] | None, _text("A,B", "Cluster these on a log scale.")] = None
    ignore: Annotated[list[str] | None, _text("A,B", "Leave these columns out.")] = None
    describe: Annotated[list[str] | None, _text("A,B", "Profile these; do not cluster them.")] = (
        None
    )
    on: Annotated[list[str] | None, _text("A,Q*", "Cluster only these; describe the rest.")] = None
    scaling: Annotated[
        str | None,
        _text("standard|auto|none", "auto tames skewed columns; none keeps a common unit."),
    ] = None
    wild_cells: Annotated[
        str | None,
        _text("missing|keep", "Whether a number far outside its column counts as missing."),
    ] = None

    def overrides(self) -> dict[str, Any]:
        """As the estimators' parameters."""
        ordinal = {name: split_names([text]) for name, text in _pairs("--ordinal", self.ordinal)}
        cyclic = {name: _value(text) for name, text in _pairs("--cyclic", split_names(self.cyclic))}
        # Without a flag, each method's own default holds.
        choices = {"scaling": self.scaling, "wild_cells": self.wild_cells}
        return {
            "numeric": split_names(self.numeric),
            "categorical": split_names(self.categorical),
            "ordinal": ordinal or None,
            "cyclic": cyclic or None,
            "log": split_names(self.log),
            "ignore": split_names(self.ignore),
            "describe": split_names(self.describe),
            "on": split_names(self.on),
        } | {name: value for name, value in choices.items() if value is not None}


@dataclass
class WorkerFlags:
    """How many workers to use: threads, or Ray's cores."""

    min_workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Use Ray, and wait until it has N workers.")
    ] = None
    max_workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Use at most N threads or Ray workers.")
    ] = None

    def limits(self, engine: str | None) -> AbstractContextManager[None]:
        if self.min_workers is None and self.max_workers is None:
            return nullcontext()
        if self.min_workers is not None and engine == "local":
            raise InputError("--min-workers waits for Ray's workers; drop --engine local.")
        from mixscale.engine.workers import limit_workers

        return limit_workers(self.min_workers, self.max_workers)


@dataclass
class EngineFlags(WorkerFlags):
    """Where the work runs."""

    engine: Annotated[str | None, _text("local|ray", "Threads (the default), or Ray.")] = None
    address: Annotated[str | None, _text("ADDRESS", "Join this Ray cluster; or auto.")] = None

    @property
    def name(self) -> str:
        return self.engine or ("ray" if self.address or self.min_workers else "local")


_OWN_FLAGS = {"engine", "per", *(field.name for field in fields(ColumnFlags))}


def table_request(
    data: str, reading: ReadFlags, columns: ColumnFlags, where: EngineFlags, truth: str | None
) -> "TableRequest":
    from mixscale.runs.table import TableRequest

    overrides = columns.overrides() | ({} if reading.per is None else {"per": reading.per})
    return TableRequest(data, reading.options(), overrides, truth, where.name, where.address)


def _missing_codes(flags: list[str] | None) -> "tuple[Code, ...]":
    """`--na`, whose values may follow a column's name. "9=Refused" and "<=5" are values."""
    codes: list[Code] = []
    for flag in flags or ():
        name, _, values = (part.strip() for part in flag.partition("="))
        is_position = name.isdecimal() and not any(map(str.isalpha, values))
        if values and (is_position or any(map(str.isalpha, name))) and not name.startswith('"'):
            codes += [(name, value) for value in split_names([values]) or ()]
        else:
            codes += split_names([flag]) or ()
    return tuple(codes or ([""] if flags else []))


def split_names(lists: list[str] | None) -> list[str] | None:
    """The items of comma-separated lists; an item with a comma of its own goes in double quotes."""
    import csv

    rows = csv.reader(lists or (), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()] or None


def parse_clusters(text: str) -> int | list[int] | str:
    """`-k` as `n_clusters`: 4, 2:8 (both ends included), 2,4,8 or auto."""
    if text == "auto":
        return text
    try:
        low, dash, high = text.replace("-", ":").partition(":")
        counts = range(int(low), int(high) + 1) if dash else list(map(int, text.split(",")))
    except ValueError:
        counts = []
    if not 0 < len(counts) <= 1000 or min(counts) < 1:
        raise InputError(f"-k takes a positive number, a range such as 2:8, or auto; not {text!r}.")
    return counts[0] if len(counts) == 1 else list(counts)


def parse_parameters(settings: list[str] | None) -> dict[str, Any]:
    """`--param` values. `feature_weights.age=2` sets one entry of a mapping."""
    parameters: dict[str, Any] = {}
    for name, text in _pairs("--param", settings):
        name, dot, key = name.partition(".")
        name = name.replace("-", "_")
        if name in _OWN_FLAGS:
            raise InputError(f"Set {name} with --{name}, not with --param.")
        earlier = parameters.get(name)
        entries = earlier if isinstance(earlier, dict) else {}
        parameters[name] = entries | {key: _value(text)} if dot else _value(text)
    return parameters


def parse_axes(settings: list[str] | None) -> dict[str, list[Any]]:
    """`--vary` values: each parameter's list."""
    pairs = _pairs("--vary", settings)
    return {name: [_value(item) for item in split_names([text]) or ()] for name, text in pairs}


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag for each field of its dataclass-typed parameters.

    The command gets its `out` as a `Location`, and runs within its limits on workers.
    """
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)
    }
    flags = [parameter for name, parameter in declared.items() if name not in groups]
    for group in groups.values():
        flags += inspect.signature(group).parameters.values()

    @wraps(command)
    def expanded(**values: Any) -> None:
        workers = WorkerFlags(values.get("min_workers"), values.get("max_workers"))
        limits = workers.limits(values.get("engine"))
        if values.get("out") is not None:
            values["out"] = out_location(values["out"])
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        with limits:
            command(**values)

    keywords = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    expanded.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return expanded


def _pairs(flag: str, settings: list[str] | None) -> list[tuple[str, str]]:
    pairs = [setting.partition("=") for setting in settings or ()]
    for name, sign, _ in pairs:
        if not sign:
            raise InputError(f"{flag} takes NAME=VALUE, not {name!r}.")
    return [(name.strip(), text) for name, _, text in pairs]


def _value(text: str) -> Any:
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    for parse in (json.loads, float):
        try:
            return parse(text)
        except ValueError:
            continue
    return text
