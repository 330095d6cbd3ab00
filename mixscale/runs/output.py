"""Output that appears whole or not at all, and replaces nothing unasked."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mixscale.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"

_CONTENTS_FILE = ".mixscale-files"
_DRAFT_PREFIX = ".mixscale-partial-"


@contextmanager
def output_folder(target: Path, overwrite: bool, resumable: Collection[str] = ()) -> Iterator[Path]:
    """Yield a hidden folder to write files in; they move to `target` if the block succeeds.

    Overwriting removes the files of the earlier result, and leaves any others alone. Entries named
    in `resumable` are work in progress, and do not make the target count as occupied.
    """
    _refuse_occupied(target, overwrite, resumable)
    with _draft_near(target) as draft:
        yield draft
        names = sorted(path.name for path in draft.iterdir())
        (draft / _CONTENTS_FILE).write_text(json.dumps({"version": 1, "files": names}))
        _refuse_occupied(target, overwrite, resumable)
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.rename(target)
            return
        # The summary marks a complete result, so it is the first to go and the last to arrive.
        for name in (SUMMARY_FILE, *_earlier_files(target)):
            (target / name).unlink(missing_ok=True)
        for name in (_CONTENTS_FILE, *sorted(names, key=lambda name: name == SUMMARY_FILE)):
            (draft / name).replace(target / name)


@contextmanager
def output_file(target: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a path of the same name to write to; it moves to `target` if the block succeeds."""
    if target.is_dir():
        raise InputError(f"{target} is a folder; name a file.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Pass --overwrite to replace it.")
    with _draft_near(target) as draft:
        yield draft / target.name
        target.parent.mkdir(parents=True, exist_ok=True)
        (draft / target.name).replace(target)


def write_json(path: Path, content: Any) -> None:
    """Strict JSON: NumPy values become plain ones, and NaN or infinity becomes null."""
    loose = json.dumps(content, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    strict = json.loads(loose, parse_constant=lambda constant: None)
    path.write_text(json.dumps(strict, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def write_table(path: Path, table: "pd.DataFrame", kind: str) -> None:
    """A table of results as Parquet, marked with its format. Columns of mixed types become text."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    mixed = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    arrow = pa.Table.from_pandas(table.astype(dict.fromkeys(mixed, str)), preserve_index=False)
    marks = {"mixscale.format": kind, "mixscale.version": "1"}
    pq.write_table(arrow.replace_schema_metadata(marks), path)


def _refuse_occupied(target: Path, overwrite: bool, resumable: Collection[str]) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise InputError(f"{target} is a file; --out needs a folder.")
    names = (name for name in os.listdir(target) if name not in resumable)
    if not overwrite and any(not name.startswith(_DRAFT_PREFIX) for name in names):
        raise InputError(f"{target} exists and is not empty. Pass --overwrite to write there.")


def _earlier_files(target: Path) -> list[str]:
    try:
        listed = set(json.loads((target / _CONTENTS_FILE).read_text())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [path.name for path in target.iterdir() if path.name in listed and path.is_file()]


@contextmanager
def _draft_near(target: Path) -> Iterator[Path]:
    """A new folder on the target's file system, so that a move is a rename."""
    if re.match(r"\w[\w+]+:/", target.as_posix()):  # what `Path` leaves of s3://
        raise InputError("--out takes a local path here, not a URL; copy the result afterwards.")
    target = target.resolve()
    nearest = next(path for path in (target, *target.parents) if path.is_dir())
    blocker = next(path for path in target.parents if path.exists()) if nearest != target else None
    if blocker is not None and not blocker.is_dir():
        raise InputError(f"Cannot write to {target}: {blocker} is a file.")
    draft = nearest / f"{_DRAFT_PREFIX}{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir()
    except OSError as error:
        raise InputError(f"Cannot write to {target}: {error.strerror}.") from error
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
