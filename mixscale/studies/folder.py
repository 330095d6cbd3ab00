"""A study's output folder, on a local disk or in an object store."""

import json
import posixpath
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from mixscale.errors import InputError
from mixscale.urls import redact


class Folder:
    """Files that appear whole or not at all.

    Attributes
    ----------
    name : str
        The path or URL as given, without any password.
    """

    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/") or url
        self.name = redact(self._url)
        if not url:
            raise InputError("--out needs a folder or an object-store URL.")
        try:
            self._files, self._root = url_to_fs(url)
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot write to {self.name}: {error}") from error
        self._on_disk = isinstance(self._files, LocalFileSystem)
        if self._files.isfile(self._root):
            raise InputError(f"{self.name} is a file; --out needs a folder.")

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self._url}/{name}")

    def names(self) -> list[str]:
        """What the folder holds; nothing, if it does not exist."""
        self._files.invalidate_cache()
        try:
            paths = self._files.ls(self._root, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(posixpath.basename(path.rstrip("/")) for path in paths)

    def read(self, name: str) -> bytes:
        with self._files.open(self._path(name), "rb") as file:
            return file.read()

    def read_json(self, name: str, version: int) -> dict[str, Any]:
        try:
            content = json.loads(self.read(name))
            found = content["version"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.name}/{name} is damaged, or not from mixscale.") from None
        if found != version:
            raise InputError(f"{self.name}/{name} has format {found!r}; this reads {version}.")
        return content

    def write(self, name: str, content: bytes) -> None:
        if not self._on_disk:  # an object store shows an object only once it is complete
            with self._files.open(self._path(name), "wb") as file:
                file.write(content)
            return
        draft = Path(self._path(f".{uuid.uuid4().hex}.partial"))
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write to {self.name}: {error.strerror}.") from error
        try:
            draft.write_bytes(content)
            draft.replace(self._path(name))
        finally:
            draft.unlink(missing_ok=True)

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        self.write(name, json.dumps(content, indent=2).encode())

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._files.rm_file(self._path(name))

    def _path(self, name: str) -> str:
        return f"{self._root.rstrip('/')}/{name}"
