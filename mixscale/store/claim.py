"""One writer at a time for each output, on a disk or in a bucket.

A writer posts a hidden note and then lists the notes. If it sees only its own, no rival can, as
a rival's list would be later. So a store need only list what has been written, and needs neither
locks nor conditional writes. Of two that post at once, the later name gives way.

The holder rewrites its note every few seconds. A note that stops changing was left by a killed run,
and is removed. No clocks are compared. A holder that was only paused finds out before it commits.
"""

import hashlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mixscale.errors import InputError
from mixscale.store.location import DRAFT_PREFIX, Location

_RENEW_SECONDS = 3.0
_LAPSE_SECONDS = 30.0  # ten missed renewals
_POLL_SECONDS = 0.2


class _Note(NamedTuple):
    """Who wants an output. `renewals` is 0 until they hold it."""

    host: str = ""
    pid_space: str = ""
    pid: int = 0
    renewals: int = 0
    version: int = 1


class Claim:
    """The sole right to write `target`. `claimed` takes it and gives it up."""

    def __init__(self, target: Location, is_folder: bool) -> None:
        self._target = target
        self._boards = _boards(target, is_folder)
        folder, prefix = self._boards[0]
        self._file = folder / f"{prefix}{uuid.uuid4().hex}"
        self._note = _Note(socket.gethostname(), _pid_space(), os.getpid())
        path = Path(self._file.path)
        self._new_folders = [at for at in path.parents if target.on_disk and not at.exists()]

    def confirm(self) -> None:
        """Raise unless the claim still holds."""
        is_posted, rivals = self._look()
        if not is_posted or any(note.renewals for note in rivals.values()):
            raise InputError(
                f"Another run took over {self._target} while this one was paused or cut off, "
                "so this result was not written."
            )

    def take(self, wait: bool) -> None:
        unchanged_since: dict[tuple[str, _Note], float] = {}
        holders: dict[str, _Note] = {}
        self._post()
        while True:
            is_posted, rivals = self._look()
            for name, note in holders.items():
                # A holder that has renewed its note, or has just finished, was at work.
                if rivals.get(name) != note and not wait:
                    raise InputError(
                        f"Another run is writing to {self._target} (process {note.pid} on "
                        f"{note.host}). Wait for it to end, or choose another --out."
                    )
            for name, note in list(rivals.items()):
                since = unchanged_since.setdefault((name, note), time.monotonic())
                if _has_ended(note) or time.monotonic() - since > _LAPSE_SECONDS:
                    self._file_named(name).remove()
                    del rivals[name]
            if is_posted and not rivals:
                break
            holders = {name: note for name, note in rivals.items() if note.renewals}
            gives_way = holders or any(name < self._file.base_name for name in rivals)
            if gives_way and is_posted:
                self._file.remove()
            elif not gives_way and not is_posted:
                self._post()
                continue
            time.sleep(_POLL_SECONDS)
        self._renew()

    def keep(self, ended: threading.Event) -> None:
        """Renew the note until the run ends. One that a rival has removed stays removed."""
        while not ended.wait(_RENEW_SECONDS):
            with suppress(InputError, OSError):  # the store may be back for the next renewal
                if self._file.is_file():
                    self._renew()

    def give_up(self) -> None:
        with suppress(InputError, OSError):  # a note that stays behind lapses
            self._file.remove()
            for folder in self._new_folders:
                folder.rmdir()  # fails if it now holds anything

    def _renew(self) -> None:
        self._note = self._note._replace(renewals=self._note.renewals + 1)
        self._post()

    def _post(self) -> None:
        try:
            self._file.write(json.dumps(self._note._asdict()).encode())
        except InputError as error:
            raise InputError(str(error).replace(str(self._file), str(self._target))) from error

    def _look(self) -> tuple[bool, dict[str, _Note]]:
        """Whether this writer's note is there; and the others, by name."""
        names = []
        for folder, prefix in self._boards:
            with suppress(PermissionError):  # of the parent of a folder that was handed over
                names += folder.names(f"{prefix}*")
        rivals = {}
        for name in set(names) - {self._file.base_name}:
            with suppress(FileNotFoundError):
                rivals[name] = _read_note(self._file_named(name))
        return self._file.base_name in names, rivals

    def _file_named(self, name: str) -> Location:
        return next(folder / name for folder, prefix in self._boards if name.startswith(prefix))


@contextmanager
def claimed(target: Location, *, is_folder: bool = True, wait: bool = False) -> Iterator[Claim]:
    """Hold `target`. If another run does, raise; or, with `wait`, take the next turn."""
    claim, ended = Claim(target, is_folder), threading.Event()
    keeper = threading.Thread(target=claim.keep, args=(ended,), daemon=True)
    try:
        claim.take(wait)
        keeper.start()
        yield claim
    finally:
        ended.set()
        if keeper.is_alive():
            keeper.join()
        claim.give_up()


def _boards(target: Location, is_folder: bool) -> list[tuple[Location, str]]:
    """The folders in which notes for `target` may be, with their prefixes. Post in the first."""
    inside = f"{DRAFT_PREFIX}claim-here-"
    # A hash, as the name itself may be too long, or hold a pattern's special characters.
    beside = (
        f"{DRAFT_PREFIX}claim-{hashlib.sha256(os.fsencode(target.base_name)).hexdigest()[:16]}-"
    )
    if not target.on_disk:  # a folder of their own, as a bucket's can be slow to list
        return [(target / inside, inside) if is_folder else (target.parent / beside, beside)]
    parent = Location(os.path.dirname(target.path))
    if not is_folder:
        return [(parent, beside)]
    # A new folder must not appear before its result; an existing one may be all that is writable.
    boards = [(parent, beside), (target, inside)]
    return boards[::-1] if target.is_folder() else boards


def _read_note(file: Location) -> _Note:
    try:
        fields = json.loads(file.read())
        return _Note(*(fields[name] for name in _Note._fields))
    except (ValueError, KeyError, TypeError, PermissionError):
        return _Note()  # it lapses like any other


def _pid_space() -> str:
    """What tells this machine's process numbers from a container's. Empty where it is unknown."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return ""


def _has_ended(note: _Note) -> bool:
    """Whether the writer was a process of this machine, and is gone. This saves the wait."""
    if not note.pid_space or note.pid_space != _pid_space():
        return False
    try:
        os.kill(note.pid, 0)  # signal 0 only asks whether the process exists
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
