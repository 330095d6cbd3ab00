"""`mixscale predict`."""

from typing import Annotated

from typer import Argument, Option

from mixscale.cli import options
from mixscale.cli.terminal import progress_bars, say, show_table
from mixscale.store.location import Location

Model = Annotated[
    str,
    Argument(
        metavar="MODEL",
        help="A folder from fit, a model file, runs:/ID/model or models:/NAME/VERSION.",
    ),
]
Alternative = Annotated[
    int | None,
    Option("-k", "--clusters", metavar="K", help="One of the alternatives that segment found."),
]


def predict(
    model: Model,
    data: options.Data,
    *,
    out: Annotated[Location, Option(metavar="FILE", parser=str, help="The Parquet file to write.")],
    clusters: Alternative = None,
    scores: options.Scores = False,
    with_input: Annotated[
        bool, Option("--with-input", help="Write the whole table too, as .parquet, .csv or .xlsx.")
    ] = False,
    overwrite: options.Overwrite = False,
    reading: options.ReadFlags,
    where: options.EngineFlags,
) -> None:
    """Label new rows with a fitted model."""
    from mixscale.runs.predict import run_predict

    with progress_bars():
        sizes = run_predict(
            model,
            data,
            out,
            reading.options(),
            engine=where.name,
            address=where.address,
            n_clusters=clusters,
            scores=scores,
            with_input=with_input,
            overwrite=overwrite,
        )
    n_rows = sizes.sum()
    rows = [(cluster, f"{n:,}", f"{n / n_rows:.1%}") for cluster, n in enumerate(sizes)]
    show_table(("Cluster", "Rows", "Share"), rows, "rrr")
    say(f"Wrote the labels of {n_rows:,} rows to {out}.")
