"""Finding the files behind a path or URL, and telling their format from their first bytes."""

import bz2
import codecs
import glob
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any, Literal, NamedTuple
from urllib.parse import unquote

import fsspec
import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from mixscale.data.readers.remote import PageCache, RemoteFile
from mixscale.errors import InputError
from mixscale.store.location import store_options
from mixscale.store.output import INCOMPLETE_FILE
from mixscale.urls import redact

Format = Literal[
    "parquet",
    "feather",
    "delimited",
    "workbook",
    "readstat",
    "stata",
    "arff",
    "jsonl",
    "delta",
    "iceberg",
]
"""Each is the name of a module of this package that has `open_files(found, options)`."""


class FormatInfo(NamedTuple):
    """How a format is recognised, and the `ReadOptions` beyond `na` that apply to it."""

    title: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    settings: frozenset[str] = frozenset()


_CELLS = frozenset({"decimal", "header", "header_rows"})
_ENCODING = frozenset({"encoding"})
# In a folder of several formats, the first of these is read.
FORMATS: dict[Format, FormatInfo] = {
    "parquet": FormatInfo("Parquet", (".parquet", ".parq", ".pq"), rb"PAR1[\x15\x19]"),
    "feather": FormatInfo(
        "an Arrow file", (".feather", ".arrow", ".arrows", ".ipc"), rb"ARROW1\0|FEA1\0|\xff{4}"
    ),
    "delimited": FormatInfo("text", (".csv", ".tsv", ".tab"), None, _CELLS | _ENCODING | {"sep"}),
    "workbook": FormatInfo(
        "a workbook",
        (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
        rb"\xd0\xcf\x11\xe0",
        _CELLS | {"sheet"},
    ),
    "readstat": FormatInfo(
        "an SPSS or SAS file",
        (".sav", ".zsav", ".por", ".sas7bdat", ".xpt"),
        rb"\$FL[23]@|\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
        _ENCODING,
    ),
    "stata": FormatInfo("a Stata file", (".dta",), rb"<stata_dta>|[f-s][\x01\x02]\x01"),
    "arff": FormatInfo("ARFF", (".arff",), rb"(\s|%[^\n]*\n)*(?i:@relation)\s", _ENCODING),
    "jsonl": FormatInfo("JSON", (".jsonl", ".ndjson", ".json"), rb'\s*\{\s*"[^"]*"\s*:', _ENCODING),
    "delta": FormatInfo("a Delta table", (), None),
    "iceberg": FormatInfo("an Iceberg table", (), None),
}
ICEBERG_METADATA = ".metadata.json"
_ICEBERG_FILE = r"metadata/[^/]+\.metadata\.json(\.gz)?$"
# What marks the root of a lakehouse table. Its folder also holds rows that are no longer in it.
_LOGS = {
    "_delta_log/": "a Delta table",
    r"\.hoodie/": "a Hudi table",
    _ICEBERG_FILE: "an Iceberg table",
}
_MOST_ROOTS = 4  # each costs three requests to a bucket
_SIGNATURE_BYTES = 4096
_ZIP = b"PK\x03\x04"
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\\(\xb5/\xfd": partial(pa.CompressedInputStream, compression="zstd"),
    b'\x04"M\x18': partial(pa.CompressedInputStream, compression="lz4"),
}
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst|lz4|zip)$")
# zipfile reports a password or an unknown method as a RuntimeError.
_ZIP_DAMAGE = (zipfile.BadZipFile, RuntimeError)
_DAMAGE = (OSError, EOFError, pa.ArrowException, zlib.error, lzma.LZMAError, *_ZIP_DAMAGE)


class File(NamedTuple):
    """One file, with the values that `key=value` folders, or a table's log, give all its rows."""

    path: str
    name: str
    size: int | None
    partition: dict[str, Any]


class Files(NamedTuple):
    """The files of one table, in row order. Those of a lakehouse table are its log's, at first."""

    name: str
    system: Any
    files: list[File]
    format: Format
    notices: list[str]

    def with_files(self, files: list[File], notice: str) -> "Files":
        """A lakehouse table's data files, in the order that a folder of them would have."""
        return self._replace(
            files=sorted(files, key=lambda f: _natural_order(f.path)), notices=[notice]
        )


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn the failures of a missing or damaged file into an `InputError`."""
    try:
        yield
    except MemoryError:
        raise InputError(f"There is not enough memory to read {name}.") from None
    except (*_DAMAGE, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"Cannot read {name}: {os.strerror(error.errno)}.") from error
        raise damaged(name, error) from error


def damaged(name: str, error: Exception) -> InputError:
    cause = redact(str(error)).strip().partition("\n")[0][:200]
    return InputError(f"Cannot read {name}; it may be damaged or cut short: {cause}")


def find_files(location: str) -> Files:
    """The table at a file, a folder, a glob or a URL."""
    if not location:
        raise InputError("The path of the table is empty.")
    name = redact(location)
    try:
        target = os.path.abspath(location) if os.path.exists(location) else location
        return _list_files(name, *fsspec.core.url_to_fs(target, **store_options(target)))
    except (InputError, MemoryError, *_DAMAGE):
        raise
    except Exception as error:  # each store has errors of its own, as for missing credentials
        raise InputError(f"Cannot open {name}: {redact(str(error))}") from error


def _list_files(name: str, system: Any, path: str) -> Files:
    if system.isfile(path):
        file = File(path, name, system.size(path), {})
        if file.size == 0:
            raise InputError(f"{name} is empty.")
        is_iceberg = re.search(f"/{_ICEBERG_FILE}", path)
        return Files(name, system, [file], "iceberg" if is_iceberg else _format(system, file), [])
    if system.isdir(path):
        root, entries = path.rstrip("/"), system.find(path, detail=True)
        if table := _lakehouse_table(name, system, root, entries):
            return table
    elif glob.has_magic(path):
        root, entries = re.split(r"[*?[]", path)[0].rpartition("/")[0], {}
        for match, entry in system.glob(path, detail=True).items():
            entries |= (
                {match: entry} if entry["type"] == "file" else system.find(match, detail=True)
            )
    elif system.exists(path):
        raise InputError(f"{name} is a pipe or a device; save the table to a file first.")
    else:
        raise InputError(f"There is no such file or folder: {name}")
    if any(member.endswith(f"/{INCOMPLETE_FILE}") for member in entries):
        raise InputError(f"{name} is incomplete: its run is still writing, or stopped.")
    _refuse_part_of_lakehouse(name, system, root, entries)
    files = []
    for member in sorted(entries, key=_natural_order):
        steps = member[len(root) :].strip("/").split("/")
        if not any(step.startswith(("_", ".", "~$")) and "=" not in step for step in steps):
            entry = entries[member]
            # A listing gives the size of a link, and a web page gives none.
            is_known = entry.get("size") and entry["type"] == "file" and not entry.get("islink")
            size = entry["size"] if is_known else system.size(member)
            files.append(File(member, redact(member), size, _partition(steps[:-1])))
    return _one_table(name, system, files)


def _lakehouse_table(name: str, system: Any, root: str, members: Iterable[str]) -> Files | None:
    """The Delta or Iceberg table whose root this folder is, if any."""
    inner = [member[len(root) + 1 :] for member in members]
    if any(path.startswith(".hoodie/") for path in inner):
        raise InputError(
            f"{name} is a Hudi table, which mixscale cannot read: its files also hold rows that "
            "were since changed or deleted. Save its current rows as Parquet."
        )
    if any(path.startswith("_delta_log/") for path in inner):
        return Files(name, system, [File(root, name, None, {})], "delta", [])
    logs = [
        File(f"{root}/{path}", name, None, {}) for path in inner if re.match(_ICEBERG_FILE, path)
    ]
    return Files(name, system, logs, "iceberg", []) if logs else None


def _refuse_part_of_lakehouse(name: str, system: Any, root: str, members: Collection[str]) -> None:
    """Without its log, a table's files would be read with the rows that it has since deleted."""
    # A table's root is above its `key=value` folders, and above Iceberg's `data`.
    roots = {
        re.sub(r"(/data)?(/[^/=]+=[^/]*)*$", "", member.rpartition("/")[0]) for member in members
    }
    logs = list(members)
    for above in sorted({root, *roots})[:_MOST_ROOTS]:
        with suppress(OSError):  # the user may have no right to list what lies above
            for folder in (f"{above}/{log}" for log in ("_delta_log", ".hoodie", "metadata")):
                if system.isdir(folder):
                    logs += system.ls(folder, detail=False)
    for mark, title in _LOGS.items():
        if table := next(filter(None, map(re.compile(f"(.*)/{mark}").match, logs)), None):
            raise InputError(
                f"{name} holds files of {title}, which may have rows that were since changed or "
                f"deleted. Give the table's own folder: {redact(table[1])}"
            )


def open_binary(system: Any, file: File, cache: PageCache | None = None) -> Any:
    """A file for reading parts of; a local one is read by Arrow itself, without the GIL."""
    if isinstance(system, LocalFileSystem):
        return pa.OSFile(file.path)
    if file.size is None:
        return system.open(file.path, "rb")
    return RemoteFile(system, file.path, file.size, cache)


@contextmanager
def open_decompressed(system: Any, file: File) -> Iterator[IO[bytes]]:
    """The file's bytes, through whichever compression its first bytes announce."""
    with ExitStack() as stack:
        stream = stack.enter_context(system.open(file.path, "rb"))
        head = stream.read(10)
        stream.seek(0)
        if head.startswith(_ZIP):
            stream = _only_member(stack.enter_context(zipfile.ZipFile(stream)), file.name)
        for signature, decompress in _DECOMPRESSORS.items():
            if re.match(signature, head):
                stream = decompress(stream)
        yield stack.enter_context(stream)


def _only_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    members = [m for m in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX|\.)", m)]
    tables = [member for member in members if _format_by_suffix(member) == "delimited"]
    tables = tables or list(filter(_format_by_suffix, members)) or members
    if len(tables) != 1:
        raise InputError(f"{name} holds {len(tables):,} files; unzip it, and name the table.")
    return archive.open(tables[0])


def _one_table(name: str, system: Any, files: list[File]) -> Files:
    """Keep the files of the likeliest format; a README or a checksum may lie beside them."""
    by_format: dict[Format | None, list[File]] = {}
    for file in files:
        if file.size != 0:
            by_format.setdefault(_format_by_suffix(file.path), []).append(file)
    kept = next((by_format[format] for format in (*FORMATS, None) if format in by_format), None)
    if kept is None:
        raise InputError(f"There are no data files in {name}.")
    notices = []
    paths = {file.path for file in kept}
    if others := [PurePosixPath(file.path).name for file in files if file.path not in paths]:
        listed = ", ".join(others[:5]) + (", ..." if len(others) > 5 else "")
        notices.append(f"Files that are empty or of another format were left out: {listed}.")
    return Files(name, system, kept, _format(system, kept[0]), notices)


def _format(system: Any, file: File) -> Format:
    # Parquet is told apart first, because a stream from a bucket reads 50 MB ahead.
    with open_binary(system, file) as stream:
        if re.match(FORMATS["parquet"].signature or b"", stream.read(5)):
            return "parquet"
    with system.open(file.path, "rb") as stream:
        if stream.read(4) == _ZIP:
            with zipfile.ZipFile(stream) as archive:
                if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                    return "workbook"
    with open_decompressed(system, file) as stream:
        head = stream.read(_SIGNATURE_BYTES).removeprefix(codecs.BOM_UTF8)
    for format, info in FORMATS.items():
        if info.signature and re.match(info.signature, head):
            return format
    # Many systems export tab-separated text under the name .xls.
    by_suffix = None if file.path.lower().endswith(".xls") else _format_by_suffix(file.path)
    return by_suffix or "delimited"


def _format_by_suffix(path: str) -> Format | None:
    plain = _COMPRESSED.sub("", path.lower())
    return next((name for name, info in FORMATS.items() if plain.endswith(info.suffixes)), None)


def _natural_order(path: str) -> tuple[list[Any], str]:
    """Sorts part-9 before part-10."""
    pieces = re.split(r"([0-9]+)", path)
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], path


def _partition(folders: list[str]) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }
