"""`mixscale predict`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mixscale.cli import options
from mixscale.cli.terminal import progress_bars, say, show_table


def predict(
    model: Annotated[Path, Argument(metavar="DIR", help="A folder from fit, or a model file.")],
    data: options.Data,
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The Parquet file to write.")],
    with_input: Annotated[
        bool, Option("--with-input", help="Write the whole table too, as .parquet, .csv or .xlsx.")
    ] = False,
    overwrite: options.Overwrite = False,
    reading: options.ReadFlags,
    where: options.EngineFlags,
) -> None:
    """Label new rows with a fitted model."""
    import numpy as np

    from mixscale.runs.predict import run_predict

    with progress_bars():
        labels = run_predict(
            model,
            data,
            out,
            reading.options(),
            engine=where.name,
            address=where.address,
            with_input=with_input,
            overwrite=overwrite,
        )
    sizes = enumerate(np.bincount(labels))
    rows = [(cluster, f"{n:,}", f"{n / len(labels):.1%}") for cluster, n in sizes]
    show_table(("Cluster", "Rows", "Share"), rows, "rrr")
    say(f"Wrote the labels of {len(labels):,} rows to {out}.")
