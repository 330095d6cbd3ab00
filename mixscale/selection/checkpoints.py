"""The finished chains of a grid, one file each, so that an interrupted grid resumes."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import cache, partial
from itertools import islice
from typing import Any

from mixscale.data.readers import open_source
from mixscale.data.readers.parts import quoted
from mixscale.data.schema import Schema
from mixscale.data.source import ReadOptions, Source
from mixscale.engine.table import Table
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import overrides_of
from mixscale.methods.catalogue import method_name
from mixscale.methods.search.grid import Cell, Chain
from mixscale.methods.storage import migrations
from mixscale.methods.storage.archive import read_archive, write_archive
from mixscale.methods.storage.models import (
    as_plain,
    plain_schema,
    rebuild_fit,
    rebuild_schema,
    refusing_damage,
)
from mixscale.methods.storage.shapes import ShapeError
from mixscale.selection.earlier_readings import earlier_readings, encoding_of
from mixscale.store.location import Location

_FORMAT = "mixscale grid checkpoint"
_VERSION = 2  # from 2, a chain says how its table was read, and in which format its fit is
_SUFFIX = ".chain"
# Trying a reading costs a pass over the table. These keep a refusal to seconds, or a few passes.
_MOST_TRIED_CELLS = 200_000_000
_LEAST_TRIES, _MOST_TRIES = 4, 300


class SavedChains:
    """A folder that belongs to one table, estimator, seed and list of `lam`: its identity.

    Chains are filed by their setting, so a later grid may add settings to an earlier one.
    """

    def __init__(self, folder: Location, estimator: Clusterer) -> None:
        if estimator.random_state is None:
            raise InputError("A grid can only be resumed with the same seed; set random_state.")
        self._folder, self._estimator = folder, estimator
        self._overrides = as_plain(asdict(overrides_of(estimator)))

    def as_read_before(self, table: Table, data: Any, reading: ReadOptions | None = None) -> Table:
        """The table with the columns that the stored chains were fitted to.

        Releases differ in what they infer of a column. A reading is taken only if it gives the
        very values that the chains saw; otherwise `table` comes back, and `begin` refuses it.
        `data` and `reading` are what `table` was opened from.
        """
        if (first := self._first()) is None:
            return table

        @cache
        def reopen(options: ReadOptions) -> Source:
            # Only a file has text to read in another way, and `per` derives its own columns.
            is_file = isinstance(data, str | os.PathLike) and table.schema.reading.grouping is None
            return open_source(data, options) if is_file else table.source

        with refusing_damage(first):
            content = _read(first)
            fingerprint = content["identity"]["table"]
            schemas = self._readings(content, table, partial(_as_text, reopen, reading))
        n_cells = table.schema.n_rows * len(table.schema.columns)
        n_tries = min(max(_MOST_TRIED_CELLS // n_cells, _LEAST_TRIES), _MOST_TRIES)
        for schema in islice(schemas, n_tries):
            try:
                source = table.source
                if schema is not table.schema:
                    source = reopen(schema.read_options(reading))
                if _fingerprint(Table(source, schema, table.engine)) == fingerprint:
                    return Table(source, _with_notice(schema, table.schema), table.engine)
            except InputError:  # these rows cannot be read in that way
                continue
        return table

    def begin(self, identity: dict[str, Any], schema: Schema) -> None:
        """Take the folder for this grid, or refuse if it holds another."""
        self._identity, self._schema = json.loads(json.dumps(identity)), schema
        if (first := self._first()) is not None:
            with refusing_damage(first):
                self._refuse_other(_read(first))

    def load(self, setting: dict[str, Any]) -> Chain | None:
        """The stored chain of this setting, if it has finished."""
        if not (path := self._path(setting)).is_file():
            return None
        with refusing_damage(path):
            self._refuse_other(content := _read(path))
            stored = content["chain"]
            cells = [Cell(**cell) for cell in stored["cells"]]
            fit = rebuild_fit(self._estimator, stored["fit"], self._schema)
            return Chain(cells, stored["best"], fit)

    def save(self, setting: dict[str, Any], chain: Chain) -> None:
        content = {
            "identity": self._identity,
            "setting": setting,
            "chain": chain,
            "schema": plain_schema(self._schema),
            "overrides": self._overrides,
            "model_version": migrations.VERSION,
        }
        write_archive(self._path(setting), _FORMAT, _VERSION, content)

    def _readings(
        self, content: dict[str, Any], table: Table, as_text: Callable[[Iterable[str]], Source]
    ) -> Iterable[Schema]:
        """The ways, other than today's, in which a stored chain may have read this table."""
        today = table.schema
        if content["identity"]["method"] != method_name(self._estimator):
            return ()
        if content["schema"] is None:
            guesses = earlier_readings(table, overrides_of(self._estimator), as_text)
            return filter(partial(self._suits, content["chain"]["fit"]), guesses)
        stored = rebuild_schema(content["schema"])
        given = self._overrides
        is_same_request = all(given.get(key) == was for key, was in content["overrides"].items())
        is_same_shape = (stored.names, stored.n_rows) == (today.names, today.n_rows)
        is_same_weight = stored.weight == today.weight
        is_read_alike = [*map(encoding_of, stored.columns)] == [*map(encoding_of, today.columns)]
        is_worth_trying = is_same_request and is_same_shape and is_same_weight and not is_read_alike
        return [stored] if is_worth_trying else []

    def _suits(self, stored_fit: dict[str, Any], schema: Schema) -> bool:
        try:
            rebuild_fit(self._estimator, stored_fit, schema)
        except ShapeError:
            return False
        return True

    def _refuse_other(self, content: dict[str, Any]) -> None:
        changed = [key for key, own in self._identity.items() if content["identity"][key] != own]
        if not changed:
            return
        message = (
            f"{self._folder} holds another grid, which differs in its {' and '.join(changed)}. "
            "Use a new folder; or, to start again, empty this one (--overwrite)."
        )
        if changed == ["table"] and content["schema"] is None:
            message += (
                " If the table is the same, mixscale 0.1.0 read its columns in another way: name "
                "them as it did, with numeric, categorical and ignore."
            )
        raise InputError(message)

    def _first(self) -> Location | None:
        names = self._folder.names(f"*{_SUFFIX}")
        return self._folder / names[0] if names else None

    def _path(self, setting: dict[str, Any]) -> Location:
        digest = hashlib.sha256(json.dumps(setting, sort_keys=True).encode()).hexdigest()
        return self._folder / f"{digest[:16]}{_SUFFIX}"


def discard_checkpoints(folder: Location) -> None:
    """Remove the chains in a folder, and nothing else."""
    folder.each(Location.remove, folder.names(f"*{_SUFFIX}"))


def _read(path: Location) -> dict[str, Any]:
    """A chain's content, with its fit in the present format. Version 1 has None for a schema."""
    _, content = read_archive(path, _FORMAT, _VERSION)
    if (version := content.get("model_version", 1)) > migrations.VERSION:
        raise InputError(f"{path} was written by a later mixscale. Upgrade to resume it.")
    model = {"method": content["identity"]["method"], "fit": content["chain"]["fit"]}
    model = migrations.migrate(model | {"schema": content.get("schema")}, version)
    return content | {"schema": model["schema"], "chain": content["chain"] | {"fit": model["fit"]}}


def _as_text(
    reopen: Callable[[ReadOptions], Source], reading: ReadOptions | None, names: Iterable[str]
) -> Source:
    return reopen(replace(reading or ReadOptions(), as_text=tuple(names), tolerant=None))


def _fingerprint(table: Table) -> str:
    with table.load(one_pass=True) as shards:
        return shards.fingerprint(table.schema)


def _with_notice(schema: Schema, today: Schema) -> Schema:
    pairs = zip(schema.columns, today.columns, strict=True)
    changed = [then.name for then, now in pairs if encoding_of(then) != encoding_of(now)]
    if not changed:
        return schema
    notice = (
        f"The grid goes on with {quoted(changed)} read as when it began, which is not how this "
        "release reads them. To start again, use a new folder."
    )
    notices, cautions = (
        tuple(dict.fromkeys([*earlier, notice])) for earlier in (schema.notices, schema.cautions)
    )
    return replace(schema, notices=notices, cautions=cautions)
