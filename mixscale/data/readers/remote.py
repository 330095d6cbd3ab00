"""Reading parts of files in a bucket, so that several passes over a table fetch it once."""

import io
import tempfile
import threading
import weakref
from itertools import groupby
from typing import IO, Any

from mixscale.data.disk import disk_has_room

_PAGE_BYTES = 1 << 20  # a smaller request costs about as much time
_ROOM_FACTOR = 4  # pages are kept while the free disk is this many times what they take


class PageCache:
    """Pages of remote files, kept in a nameless temporary file while the disk has room.

    It lives as long as its source does. A copy in another process starts empty.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._n_bytes = 0
        self._places: dict[tuple[str, int], tuple[int, int]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return PageCache, ()

    def read(self, system: Any, path: str, size: int, start: int, stop: int) -> bytes:
        """Bytes `start` to `stop` of a file. Neighbouring pages are fetched in one request."""
        numbers = range(start // _PAGE_BYTES, -(-stop // _PAGE_BYTES))
        pages = []
        for is_kept, run in groupby(numbers, lambda number: (path, number) in self._places):
            wanted = list(run)
            if is_kept:
                pages += [self._load(path, number) for number in wanted]
                continue
            end = min((wanted[-1] + 1) * _PAGE_BYTES, size)
            pages.append(fetch(system, path, size, wanted[0] * _PAGE_BYTES, end))
            self._keep(path, wanted, pages[-1])
        skipped = numbers[0] * _PAGE_BYTES
        return b"".join(pages)[start - skipped : stop - skipped]

    def _load(self, path: str, number: int) -> bytes:
        offset, n_bytes = self._places[path, number]
        with self._lock:
            assert self._file is not None
            self._file.seek(offset)
            return self._file.read(n_bytes)

    def _keep(self, path: str, numbers: list[int], content: bytes) -> None:
        if not disk_has_room(_ROOM_FACTOR * (self._n_bytes + len(content))):
            return
        with self._lock:
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(buffering=0, prefix="mixscale-")  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                self._file.seek(self._n_bytes)
                if self._file.write(content) != len(content):
                    return
            except OSError:  # the disk is full or read-only, so the pages will be fetched again
                return
            for number, at in zip(numbers, range(0, len(content), _PAGE_BYTES), strict=True):
                self._places[path, number] = self._n_bytes + at, min(_PAGE_BYTES, len(content) - at)
            self._n_bytes += len(content)


class RemoteFile(io.RawIOBase):
    """A seekable file with no read-ahead. Without a cache, it fetches exactly what is read."""

    def __init__(self, system: Any, path: str, size: int, cache: PageCache | None = None) -> None:
        self._system, self._path, self._size, self._cache = system, path, size, cache
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def read(self, n_bytes: int = -1) -> bytes:
        start = self._at
        stop = self._size if n_bytes < 0 else min(start + n_bytes, self._size)
        if stop <= start:
            return b""
        self._at = stop
        read = fetch if self._cache is None else self._cache.read
        return read(self._system, self._path, self._size, start, stop)


def fetch(system: Any, path: str, size: int, start: int, stop: int) -> bytes:
    """Bytes `start` to `stop` of a file that has `size` bytes."""
    content = system.cat_file(path, start=start, end=stop)
    if len(content) == size:  # a plain web server sends the whole file, whatever is asked
        return content[start:stop]
    if len(content) != stop - start:
        raise OSError("it changed while it was being read")
    return content
