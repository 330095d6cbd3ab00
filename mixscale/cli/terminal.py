"""What the terminal shows: progress, tables, warnings and errors. Users' text stays text."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from mixscale.errors import InputError, as_written
from mixscale.progress import Advance, observe
from mixscale.runs.tracking import Run, tracked
from mixscale.urls import redact

if TYPE_CHECKING:
    import pandas as pd

BAD_INPUT = 2

_COMPILING = "compiling kernels, which later runs reuse"


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that none can steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """Print a table; `align` has an l or an r for each column."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading, side in zip(headings, align, strict=True):
        title = Text(printable(heading))
        table.add_column(title, justify="right" if side == "r" else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 120).print(table)


def show_frame(frame: "pd.DataFrame") -> None:
    """Print a frame's columns that are not empty; True shows as a star."""

    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "*" * value
        if not isinstance(value, float):
            return str(value)
        return "" if value != value else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    frame = frame.dropna(axis=1, how="all")
    align = "".join("r" if dtype.kind in "if" else "l" for dtype in frame.dtypes)
    rows = frame.astype(object).to_numpy().tolist()
    show_table(list(frame.columns), [list(map(cell, row)) for row in rows], align)
    say()


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show the library's stages on a terminal; in a log, say only when kernels are compiled."""
    from mixscale.engine.compiling import watch_compiler
    from mixscale.engine.workers import watch_workers

    if not sys.stderr.isatty():
        say_once = cache(partial(print, f"{_COMPILING.capitalize()}...", file=sys.stderr))
        with watch_workers(say), watch_compiler(lambda: nullcontext(say_once())):
            yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=Console(stderr=True), transient=True)

    @contextmanager
    def bar(name: str, total: int | None) -> Iterator[Advance]:
        task = bars.add_task(printable(name), total=total)
        try:
            yield lambda: bars.advance(task)
        finally:
            bars.remove_task(task)

    with bars, observe(bar), watch_workers(say), watch_compiler(lambda: bar(_COMPILING, None)):
        yield


@contextmanager
def recorded(action: str, data: str, track: bool) -> Iterator[Run]:
    """A command's MLflow run. It ends after the result is printed, and says where it is."""
    with tracked(f"{action} {Path(redact(data)).name}", track) as run:
        yield run
    if run.note:
        say(run.note)


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command's warnings one line each, and its expected failures one message."""

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        print(f"Warning: {printable(as_written(message))}", file=sys.stderr)

    @wraps(command)
    def reported(**values: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            try:
                command(**values)
            except InputError as error:
                _stop(f"Error: {as_written(error)}", BAD_INPUT)
            except BrokenPipeError:
                raise
            except OSError as error:
                _stop(f"Error: {error}", 1)
            except MemoryError:
                _stop("Error: this machine ran out of memory.", 1)
            except KeyboardInterrupt:
                _stop("Interrupted.", 130)

    return reported


def _stop(message: str, status: int) -> None:
    print(printable(" ".join(message.splitlines())), file=sys.stderr)
    raise typer.Exit(status)
