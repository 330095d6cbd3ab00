"""The list of commands, and the entry point."""

import signal
import sys
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from mixscale.cli.compare import compare
from mixscale.cli.fit import fit
from mixscale.cli.grid import grid
from mixscale.cli.options import expand_groups
from mixscale.cli.predict import predict
from mixscale.cli.replicate import replicate
from mixscale.cli.segment import segment
from mixscale.cli.startup import postpone_collection
from mixscale.cli.tables import inspect, shard, simulate
from mixscale.cli.terminal import reporting
from mixscale.cli.use import edit, rules, sql
from mixscale.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    segment,
    fit,
    edit,
    predict,
    rules,
    sql,
    compare,
    grid,
    inspect,
    shard,
    simulate,
    replicate,
):
    app.command()(reporting(expand_groups(command)))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mixscale {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Cluster tables that mix numbers and categories."""


def main(arguments: Sequence[str] | None = None, defaults: Mapping[str, Any] | None = None) -> None:
    """Run the command line on `arguments`, by default the process's own.

    `defaults` holds, for a command, other defaults of its parameters.
    """
    # Unwind on a polite kill too, so that drafts are removed and the MLflow run is closed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    postpone_collection()
    app(args=arguments, prog_name="mixscale", default_map=defaults)
