"""Nested named tuples and arrays as one zip file of JSON and .npy members. Never pickle."""

import json
import typing
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import sparse

from mixscale.engine.deferred import DeferredLabels
from mixscale.errors import InputError
from mixscale.store.location import Location, Where
from mixscale.version import __version__

_MANIFEST = "manifest.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
    OSError,
)


class ChunkedArray(NamedTuple):
    """Labels that are stored as one array of this type, without being joined in memory."""

    labels: DeferredLabels
    dtype: np.dtype


def write_archive(path: Where, kind: str, version: int, content: Any) -> None:
    """Store `content` whole or not at all.

    It may hold None, numbers, strings, arrays of numbers or strings, SciPy sparse arrays, and
    lists, tuples, named tuples and dicts of these.
    """
    arrays: list[np.ndarray | ChunkedArray] = []
    manifest = {"format": kind, "version": version, "written_by": __version__}
    manifest["content"] = _flatten(content, arrays)
    with Location(path).writing() as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                _write_array(member, array)


def _write_array(file: IO[bytes], array: np.ndarray | ChunkedArray) -> None:
    if isinstance(array, np.ndarray):
        np.lib.format.write_array(file, array, allow_pickle=False)
        return
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": (len(array.labels),)}
    np.lib.format.write_array_header_1_0(file, header)
    for chunk in array.labels.chunks():
        file.write(chunk.astype(array.dtype).tobytes())


def read_archive(path: Where, kind: str, newest: int) -> tuple[int, Any]:
    """The format version and content of an archive. Named tuples come back as dicts."""
    if not (path := Location(path)).is_file():
        raise InputError(f"There is no {kind} at {path}.")
    try:
        with path.open() as file, zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != kind:
                raise ValueError(f"it is a {manifest['format']}")
            if not isinstance(manifest["version"], int) or manifest["version"] < 1:
                raise ValueError(f"its version is {manifest['version']!r}")
            if manifest["version"] > newest:
                raise InputError(
                    f"{path} has format version {manifest['version']}, and this mixscale reads up "
                    f"to {newest}. Upgrade to mixscale {manifest['written_by']} or later."
                )
            return manifest["version"], _inflate(manifest["content"], archive)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a {kind} ({error}).") from error


def rebuild(hint: Any, value: Any) -> Any:
    """Turn dicts from `read_archive` back into the named tuples that the type `hint` calls for."""
    if hasattr(hint, "_fields") and isinstance(value, dict):
        hints = typing.get_type_hints(hint)
        return hint(**{name: rebuild(hints[name], field) for name, field in value.items()})
    for inner in typing.get_args(hint):
        if hasattr(inner, "_fields") and isinstance(value, list | tuple):
            return type(value)(rebuild(inner, item) for item in value)
        if hasattr(inner, "_fields"):
            return rebuild(inner, value)
    return value


def _flatten(value: Any, arrays: list[np.ndarray | ChunkedArray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else {"float": repr(value)}
    if isinstance(value, DeferredLabels):
        value = ChunkedArray(value, np.dtype(np.int32))
    if isinstance(value, ChunkedArray) or (isinstance(value, np.ndarray) and value.dtype != object):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if sparse.issparse(value):
        rows = value.tocsr()
        return {"sparse": _flatten([rows.data, rows.indices, rows.indptr, rows.shape], arrays)}
    if hasattr(value, "_fields"):
        return {"fields": {key: _flatten(item, arrays) for key, item in value._asdict().items()}}
    if isinstance(value, Mapping):
        return {"dict": [_flatten(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_flatten(item, arrays) for item in value]}
    if isinstance(value, list | range | np.ndarray):
        return [_flatten(item, arrays) for item in value]
    raise TypeError(f"cannot store a {type(value).__name__}")


def _inflate(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case list():
            return [_inflate(item, archive) for item in value]
        case {"float": text}:
            return float(text)
        case {"array": number}:
            with archive.open(f"{number}.npy") as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                member.read()  # reaching the end verifies the checksum
            return array
        case {"sparse": parts}:
            *arrays, shape = _inflate(parts, archive)
            return sparse.csr_array(tuple(arrays), shape=shape)
        case {"fields": fields}:
            return {key: _inflate(item, archive) for key, item in fields.items()}
        case {"dict": pairs}:
            return dict(_inflate(pairs, archive))
        case {"tuple": items}:
            return tuple(_inflate(items, archive))
    return value
