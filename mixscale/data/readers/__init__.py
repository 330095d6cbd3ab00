"""Open whatever the caller passed as a `Source`. Each format's reader loads on first use."""

import os
from collections.abc import Collection
from contextlib import nullcontext, suppress
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mixscale.data.source import Reading, ReadOptions, Source
from mixscale.errors import InputError
from mixscale.urls import redact

if TYPE_CHECKING:
    from mixscale.data.readers.files import Files


def open_source(data: Any, options: ReadOptions | None = None) -> Source:
    """A source for a table in memory, a lazy frame, a database, or a file, folder or URL."""
    if isinstance(data, Source):
        return data
    options = options or ReadOptions()
    given = tuple(filter(None, options.na))  # an empty code only sets the fitted ones aside
    na = given if options.na else (options.fitted or Reading()).na
    if isinstance(data, str | os.PathLike):
        return _open_path(os.fsdecode(data), replace(options, na=na))
    from mixscale.data.readers.frames import open_object

    if options.query is not None:
        raise InputError("query (--query) needs a database's URL or file.")
    source = open_object(data)
    # A frame from `read_table` may have had codes of its own.
    return _without_declared(source, replace(options, na=given if source.reading.na else na))


def _open_path(path: str, options: ReadOptions) -> Source:
    from mixscale.data.readers.database import find_database, open_database
    from mixscale.data.readers.files import FORMATS, find_files, reading

    with reading(redact(path)):
        if database := find_database(path):
            _check_settings(options, {"query"}, database.name, "a database")
            return _without_declared(open_database(database, options.query), options)
        found = find_files(path)
        settings = FORMATS[found.format].settings
        _check_settings(options, settings, found.name, FORMATS[found.format].title)
        # What the fit was told about its file's layout is tried first. This file may differ.
        layout = {
            name: value
            for name in settings & {"sep", "header", "sheet"}
            if getattr(options, name) is None
            and (value := getattr(options.fitted, name, None)) is not None
        }
        needed = {*options.as_number, *options.as_text}
        sources = []
        if layout:
            with suppress(InputError):
                sources.append(_open_files(found, replace(options, **layout)))
        if not sources or not needed <= set(sources[0].schema.names):
            with suppress(InputError) if sources else nullcontext():
                sources.append(_open_files(found, options))
        return max(sources, key=lambda source: len(needed & set(source.schema.names)))


def _check_settings(options: ReadOptions, apply: Collection[str], name: str, title: str) -> None:
    for setting in ("sep", "decimal", "encoding", "header", "header_rows", "sheet", "query"):
        if getattr(options, setting) is not None and setting not in apply:
            flag = "--" + setting.replace("_", "-")
            raise InputError(f"{flag} does not apply to {name}, which is {title}.")


def _open_files(found: "Files", options: ReadOptions) -> Source:
    source = import_module(f"{__name__}.{found.format}").open_files(found, options)
    given = {name: getattr(options, name) for name in ("na", "sep", "encoding", "header", "sheet")}
    source.reading = source.reading._replace(**given)
    # Text is cleared of the declared values before its columns get their types.
    is_cleared = found.format in ("delimited", "workbook")
    return source if is_cleared else _without_declared(source, options)


def _without_declared(source: Source, options: ReadOptions) -> Source:
    if not options.na:
        return source
    from mixscale.data.readers.missing import WithoutDeclared

    source.reading = source.reading._replace(na=options.na)
    return WithoutDeclared(source, options.na, options.as_text)
