"""Opening a table: the one way from a caller's data to rows that an engine can encode."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mixscale.data.described import infer_with_described
from mixscale.data.per.new_rows import grouped_like, options_like
from mixscale.data.per.rows import one_row_per_key, with_key_notes
from mixscale.data.readers import open_source
from mixscale.data.readers.stated import with_stated
from mixscale.data.scan import Scheduler
from mixscale.data.schema import Overrides, Schema, no_such_column
from mixscale.data.source import ReadOptions, Source
from mixscale.data.weights import WithWeights
from mixscale.engine import Engine, Shards, get_engine
from mixscale.engine.deferred import is_large
from mixscale.engine.workers import announce_once
from mixscale.errors import InputError
from mixscale.progress import stage


class Table(NamedTuple):
    """Where the rows are, how each column is used, and the engine that will hold them."""

    source: Source
    schema: Schema
    engine: Engine

    def load(self, one_pass: bool = False, few_passes: bool = False) -> Shards:
        """Encode the rows. They stay with the engine until the shards are closed.

        For `one_pass`, a very large table is not kept, but read as the pass goes. For
        `few_passes`, the engine may choose to read it each time.
        """
        if few_passes:
            return self.engine.load_briefly(self.source, self.schema)
        streams = one_pass and is_large(self.source.n_rows)
        return self.engine.load(self.source, self.schema, keep=not streams)


def open_table(
    data: Any,
    overrides: Overrides,
    engine: str = "local",
    *,
    reading: ReadOptions | None = None,
    address: str | None = None,
    needed: Mapping[str, str | None] | None = None,
    sample_weight: Any = None,
) -> Table:
    """Read a table and infer its schema. Ray starts only once the table is known to be usable.

    `needed` maps an option, such as `--truth`, to the column that it names, if any.
    `sample_weight` is a column's name, or a number for each row.
    """
    if isinstance(sample_weight, str):
        overrides = replace(overrides, weight=sample_weight)
        needed = {**(needed or {}), "sample_weight (--weight)": sample_weight}
    options = overrides.read_options(reading)
    with stage("read"):
        source = open_source(data, options)
    for option, name in (needed or {}).items():
        if name is not None and name not in source.schema.names:
            raise no_such_column(name, option, source)
    if source.n_rows == 0:
        raise InputError(f"There are no rows in {source.name}.")
    source, overrides = one_row_per_key(
        source,
        overrides.for_structs(source),
        options,
        partial(_scheduler, engine, address),
        carried=[name for name in (needed or {}).values() if name is not None],
    )
    weighted = source
    if sample_weight is not None and overrides.weight is None:
        weighted = WithWeights(source, sample_weight)
        overrides = replace(overrides, weight=weighted.weight)
    overrides = with_stated(overrides, weighted)
    with stage("start Ray", visible=engine == "ray"):
        workers = get_engine(engine, address)
    with stage("profile"):
        schema = infer_with_described(weighted, overrides, workers.scheduler(weighted))
        schema = with_key_notes(schema, source)
    return Table(weighted, schema, workers)


def _scheduler(engine: str, address: str | None, source: Source) -> Scheduler:
    return get_engine(engine, address).scheduler(source)


def open_like(
    data: Any,
    schema: Schema,
    owner: str,
    engine: str = "local",
    *,
    reading: ReadOptions | None = None,
    address: str | None = None,
) -> Table:
    """Read new rows as the table of `schema` was read. `owner` names the model in errors."""
    options = options_like(schema, reading)
    with stage("read"):
        source = open_source(data, options)
    source = grouped_like(source, schema, options, partial(_scheduler, engine, address))
    schema = schema.matched_to(source, owner)
    # Rows that this process already holds are labelled sooner here than sent to workers.
    here = engine == "ray" and not source.portable
    if here:
        announce_once(
            f"The driver labels {source.name} itself, as it holds the rows already and sending "
            "them out would be slower."
        )
    return Table(source, schema, get_engine("local") if here else get_engine(engine, address))
