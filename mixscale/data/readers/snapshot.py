"""What a lakehouse table's log says about its data files, which they cannot say themselves."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mixscale.errors import InputError
from mixscale.urls import redact

_FIELD_ID = b"PARQUET:field_id"


class Snapshot(NamedTuple):
    """The current state of a Delta or Iceberg table.

    Attributes
    ----------
    schema : pyarrow.Schema
        The current columns, with structs flattened.
    by_id : mapping of int to str
        The current name of each field id. It is empty if the table goes by names.
    by_path : mapping of tuple of str to str
        The current name of each path of stored names, in lower case.
    deleted : mapping of str to int64 array
        For the files that have any, the sorted positions of the rows that were deleted.
    """

    schema: pa.Schema
    by_id: Mapping[int, str]
    by_path: Mapping[tuple[str, ...], str]
    deleted: Mapping[str, np.ndarray]

    def name_of(self, path: tuple[str, ...], field: pa.Field) -> str | None:
        """The current name of a file's column; None if the table has dropped it."""
        if self.by_id and (number := field_id(field)) is not None:
            return self.by_id.get(number)
        return self.by_path.get(tuple(step.lower() for step in path))


def field_id(field: pa.Field, key: bytes = _FIELD_ID) -> int | None:
    number = int((field.metadata or {}).get(key, -1))
    return number if number >= 0 else None


@contextmanager
def through_library(name: str, title: str, extra: str) -> Iterator[None]:
    """Turn the absence of a format's library, or any failure of it, into an `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"{name} is {title}. To read it: pip install 'mixscale[{extra}]'"
        ) from error
    except Exception as error:  # each library has errors of its own
        cause = redact(str(error)).strip().partition("\n")[0][:300] or type(error).__name__
        raise InputError(f"Cannot read {name}, which is {title}: {cause}") from error
