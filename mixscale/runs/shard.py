"""Copying a table to a folder of Parquet files."""

from mixscale.data.per.rows import one_row_per_key
from mixscale.data.readers import open_source
from mixscale.data.schema import Overrides
from mixscale.data.shard import write_shards
from mixscale.data.source import ReadOptions, Source
from mixscale.engine import get_engine
from mixscale.errors import InputError
from mixscale.progress import stage
from mixscale.store.location import Where
from mixscale.store.output import output_folder


def run_shard(
    data: str,
    reading: ReadOptions,
    out: Where,
    shard_rows: int,
    engine: str,
    address: str | None,
    overwrite: bool,
) -> tuple[Source, int]:
    """Copy a table to Parquet files; return its source and the number of files."""
    with output_folder(out, overwrite) as draft:
        options = Overrides().read_options(reading)
        with stage("read"):
            source = open_source(data, options)
        if source.n_rows == 0:
            raise InputError(f"There are no rows in {source.name}.")
        workers = get_engine(engine, address)
        source, _ = one_row_per_key(source, Overrides(), options, workers.scheduler)
        scheduler = workers.scheduler(source, writes_to=draft.shared)
        with stage("write"):
            return source, len(write_shards(source, draft.shared, scheduler, shard_rows))
