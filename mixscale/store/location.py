"""A file or folder, on a local disk or in an object store."""

import os
import posixpath
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, TypeVar

from mixscale.errors import InputError
from mixscale.urls import redact

Result = TypeVar("Result")

DRAFT_PREFIX = ".mixscale-partial-"

_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs"}
_REQUESTS_AT_ONCE = 16  # an object store is slow to answer one request, but takes many
_S3_ATTEMPTS = 9  # with botocore's random, doubling waits, they span about a minute


class Location:
    """A path or an fsspec URL. A file written here appears whole or not at all.

    Attributes
    ----------
    name : str
        The path or URL as given, without any password.
    path : str
        The absolute path within its file system.
    on_disk : bool
    """

    def __init__(self, url: "Where") -> None:
        if isinstance(url, Location):
            vars(self).update(vars(url))
            return
        import fsspec

        if not (given := os.fspath(url)):
            raise InputError("The path is empty. Give a path or an object-store URL.")
        self._url = given.rstrip("/") or given
        self.name = redact(self._url)
        self.on_disk = "://" not in given.removeprefix("file://")
        scheme = given.partition(":/")[0]
        if self.on_disk and scheme in _EXTRAS and scheme != given:
            raise InputError(f"{self} is neither a path nor a URL. Pass a URL as text, with //.")
        if self.on_disk:  # fsspec would take a "::" in a path for a chain of URLs
            self._files = fsspec.filesystem("file")
            self.path = os.path.abspath(os.path.expanduser(given.removeprefix("file://")))
            return
        try:
            self._files, self.path = fsspec.url_to_fs(self._url, **store_options(self._url))
        except Exception as error:
            lacking = isinstance(error, ImportError) and scheme in _EXTRAS
            cause = f"run pip install 'mixscale[{_EXTRAS[scheme]}]'." if lacking else error
            raise InputError(f"Cannot use {self}: {redact(str(cause))}") from error

    def __str__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker has its own working folder and its own credentials.
        return Location, (self.path if self.on_disk else self._url,)

    def __truediv__(self, name: str) -> "Location":
        return Location(posixpath.join(self._url, name))

    @property
    def parent(self) -> "Location":
        if self.on_disk:
            return Location(os.path.dirname(self._url) or ".")
        return Location(posixpath.dirname(self._url))

    @property
    def base_name(self) -> str:
        return os.path.basename(self.path)

    @property
    def absolute_name(self) -> str:
        return self.path if self.on_disk else self.name

    def is_file(self) -> bool:
        return os.path.isfile(self.path) if self.on_disk else self._kind() == "file"

    def is_folder(self) -> bool:
        return os.path.isdir(self.path) if self.on_disk else self._kind() == "directory"

    def names(self, pattern: str = "*") -> list[str]:
        """What the folder holds; nothing, if it does not exist."""
        if self.is_file():
            raise InputError(f"{self} is a file, and a folder is needed.")
        try:
            paths = self._call(self._files.ls, self.path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        # Some stores list the folder itself, if a console has made an empty object for it.
        inside = (path.rstrip("/") for path in paths if path.strip("/") != self.path.strip("/"))
        return sorted(name for name in map(posixpath.basename, inside) if fnmatch(name, pattern))

    def open(self) -> IO[bytes]:
        return self._call(self._files.open, self.path, "rb")

    def read(self) -> bytes:
        return self._call(self._files.cat_file, self.path)

    def write(self, content: bytes) -> None:
        with self.writing() as draft:
            draft.write_bytes(content)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a local path of the same name; the file moves here if the block succeeds."""
        if self.is_folder():
            raise InputError(f"{self} is a folder; name a file.")
        with self.scratch() as folder:
            yield (draft := folder / self.base_name)
            self.receive(Location(draft))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A hidden local folder from which a move to here is atomic. It is removed afterwards."""
        near = None
        if self.on_disk:
            path = Path(self.path)
            near = next(at for at in (path, *path.parents) if at.exists())
            if near == path and not near.is_dir():
                near = path.parent
            elif not near.is_dir():
                raise InputError(f"Cannot write to {self}: {near} is a file.")
        try:
            folder = TemporaryDirectory(prefix=DRAFT_PREFIX, dir=near, ignore_cleanup_errors=True)
        except OSError as error:
            raise InputError(f"Cannot write to {self}: {error.strerror}.") from error
        with folder as name:
            yield Path(name)

    def receive(self, draft: "Location") -> None:
        """Put a drafted file here; or, on a disk, a folder. The caller clears the draft away."""
        if self.on_disk:
            Path(self.path).parent.mkdir(parents=True, exist_ok=True)
            os.replace(draft.path, self.path)
            return
        copy = self._files.put_file if draft.on_disk else self._files.cp_file
        try:  # an object store shows an object only once it is complete
            self._call(copy, draft.path, self.path)
        except FileNotFoundError as error:
            raise InputError(f"Cannot write to {self}: {redact(str(error))}") from error

    def remove(self) -> None:
        """Delete this file, or this folder and all in it, if it exists."""
        if is_folder := (self.is_folder() and not (self.on_disk and os.path.islink(self.path))):
            self.each(Location.remove, self.names())
        with suppress(FileNotFoundError):
            if not is_folder:
                self._call(self._files.rm_file, self.path)
            elif self.on_disk or self.is_folder():  # in a bucket, it went with its last file
                self._call(self._files.rmdir, self.path)

    def each(self, action: Callable[["Location"], Result], names: Iterable[str]) -> list[Result]:
        """`action` on these entries of the folder, in order; in a bucket, many at once."""
        entries = [self / name for name in names]
        if self.on_disk:
            return list(map(action, entries))
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            return list(threads.map(action, entries))

    def _kind(self) -> str | None:
        try:
            return self._call(self._files.info, self.path)["type"]
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _call(self, request: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
        """Each object store has errors of its own, as for missing credentials; make them ours."""
        try:
            return request(*arguments, **options)
        except Exception as error:
            if self.on_disk or isinstance(error, FileNotFoundError | NotADirectoryError):
                raise
            cause = redact(str(error)).strip().partition("\n")[0] or type(error).__name__
            raise InputError(f"Cannot use {self}: {cause}") from error


Where = str | os.PathLike[str] | Location


def store_options(url: str) -> dict[str, Any]:
    """fsspec's options for a URL: listings are never cached, and passing faults are outlasted.

    gcsfs is patient by default. botocore gives up after a few seconds, unless told otherwise.
    """
    import fsspec

    options: dict[str, Any] = {"use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")) and "AWS_MAX_ATTEMPTS" not in os.environ:
        retries = {"mode": "standard", "total_max_attempts": _S3_ATTEMPTS}
        users_own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        options["config_kwargs"] = {"retries": retries} | users_own
    return options


@contextmanager
def shared_mark(folder: Location) -> Iterator[Location]:
    """A hidden file by which another machine can tell that it has this same folder."""
    (mark := folder / f"{DRAFT_PREFIX}{uuid.uuid4().hex}").write(b"")
    try:
        yield mark
    finally:
        folder.each(Location.remove, folder.names(f"{mark.base_name}*"))


def mark_fault(mark: Location) -> str | None:
    """Why this machine cannot write in the folder that was marked, if it cannot."""
    try:
        if not mark.is_file():
            return "the folder is not there"
        (mark.parent / f"{mark.base_name}-seen").write(b"")
    except (InputError, OSError) as error:
        return str(error).replace(str(mark), "the folder")
    return None
