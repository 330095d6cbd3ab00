"""The finished chains of a grid, one file each, so that an interrupted grid resumes."""

import hashlib
import json
from typing import Any

from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.search.grid import Cell, Chain
from mixscale.methods.storage.archive import read_archive, write_archive
from mixscale.methods.storage.models import rebuild_fit
from mixscale.store.location import Location

_FORMAT = "mixscale grid checkpoint"
_VERSION = 1
_SUFFIX = ".chain"


class SavedChains:
    """A folder that belongs to one table, estimator, seed and list of `lam`: its `identity`.

    Chains are filed by their setting, so a later grid may add settings to an earlier one.
    """

    def __init__(self, folder: Location, identity: dict[str, Any]) -> None:
        self._folder = folder
        self._identity = json.loads(json.dumps(identity))
        if earlier := folder.names(f"*{_SUFFIX}"):
            self._read(folder / earlier[0])

    def load(self, setting: dict[str, Any], estimator: Clusterer) -> Chain | None:
        """The stored chain of this setting, if it has finished."""
        if not (path := self._path(setting)).is_file():
            return None
        stored = self._read(path)["chain"]
        cells = [Cell(**cell) for cell in stored["cells"]]
        return Chain(cells, stored["best"], rebuild_fit(estimator, stored["fit"]))

    def save(self, setting: dict[str, Any], chain: Chain) -> None:
        content = {"identity": self._identity, "setting": setting, "chain": chain}
        write_archive(self._path(setting), _FORMAT, _VERSION, content)

    def _read(self, path: Location) -> dict[str, Any]:
        _, content = read_archive(path, _FORMAT, _VERSION)
        if changed := [
            key for key, own in self._identity.items() if content["identity"][key] != own
        ]:
            raise InputError(
                f"{self._folder} holds another grid, which differs in its {' and '.join(changed)}. "
                "Use a new folder; or, to start again, empty this one (--overwrite)."
            )
        return content

    def _path(self, setting: dict[str, Any]) -> Location:
        digest = hashlib.sha256(json.dumps(setting, sort_keys=True).encode()).hexdigest()
        return self._folder / f"{digest[:16]}{_SUFFIX}"


def discard_checkpoints(folder: Location) -> None:
    """Remove the chains in a folder, and nothing else."""
    folder.each(Location.remove, folder.names(f"*{_SUFFIX}"))
