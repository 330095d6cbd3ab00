"""The commands that put a result to use: `edit`, `rules` and `sql`."""

import sys
from typing import Annotated

from typer import Argument, Option

from mixscale.cli import options
from mixscale.cli.predict import Alternative, Model
from mixscale.cli.result import show_clusters
from mixscale.cli.terminal import progress_bars, recorded, say, show_table
from mixscale.errors import InputError
from mixscale.store.location import Location

Dialect = Annotated[
    str,
    Option(
        metavar="NAME",
        help="duckdb, postgres or sqlite. Not run by us: bigquery, databricks, mysql, redshift, "
        "snowflake, spark, trino.",
    ),
]
SqlFile = Annotated[
    Location | None,
    Option(metavar="FILE", parser=str, help="Write the SQL here, not to the screen."),
]


def edit(
    result: Annotated[str, Argument(metavar="DIR", help="A folder from segment, fit or grid.")],
    *,
    rename: Annotated[
        list[str] | None, Option(metavar="N=NAME", help="Name a cluster; repeatable.")
    ] = None,
    merge: Annotated[
        list[str] | None, Option(metavar="N,M", help="Make these clusters one; repeatable.")
    ] = None,
    clusters: Alternative = None,
    out: Annotated[
        Location | None,
        Option(metavar="DIR", parser=str, help="Write a new folder, and leave DIR as it is."),
    ] = None,
    data: Annotated[
        str | None, Option(metavar="TABLE", help="The fitted table, if it has moved.")
    ] = None,
    overwrite: options.Overwrite = False,
    track: options.Track = True,
    reading: options.ReadFlags,
) -> None:
    """Name or merge a result's clusters, and write its labels, model and report again.

    All numbers are those before the merge. A merge or -k needs --out, or --overwrite.
    """
    if not (rename or merge or clusters):
        raise InputError("There is nothing to do: give --rename, --merge or -k.")
    names = {}
    for setting in rename or ():
        cluster, sign, name = setting.partition("=")
        if not sign:
            raise InputError(f"--rename takes N=NAME, such as 0=Loyal; not {setting!r}.")
        names[_cluster(cluster)] = name
    merges = [[*map(_cluster, options.split_names([text]) or ())] for text in merge or ()]
    with recorded("edit", result, track) as run:
        with progress_bars():
            from mixscale.runs.edit import Changes, run_edit

            changes = Changes(clusters, names, merges)
            model, _ = run_edit(
                Location(result), changes, out, run, data, reading.options(), overwrite
            )
        show_clusters(model)
        say(f"The edited labels, model and report are in {out or result}.")


def rules(
    model: Model,
    data: Annotated[
        str | None,
        Argument(metavar="[DATA]", help="Rows to learn from; by default, the fitted table."),
    ] = None,
    *,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B", help="Choose among these columns.")
    ] = None,
    described: Annotated[
        bool, Option("--described", help="Choose among the described columns alone.")
    ] = False,
    max_columns: Annotated[int, Option(min=1, metavar="N", help="The most columns to read.")] = 5,
    max_rules: Annotated[int | None, Option(min=2, metavar="N", help="The most rules.")] = None,
    clusters: Alternative = None,
    table: Annotated[
        str | None, Option(metavar="NAME", help="Give the rules as SQL, for this table.")
    ] = None,
    dialect: Dialect = "duckdb",
    out: SqlFile = None,
    overwrite: options.Overwrite = False,
    reading: options.ReadFlags,
) -> None:
    """Find a few plain rules that assign the clusters, and test them on unseen rows."""
    from mixscale.engine.table import open_like
    from mixscale.report.text import percent
    from mixscale.runs.edit import fit_summary
    from mixscale.runs.predict import stored_model

    if table is None and (out is not None or dialect != "duckdb"):
        raise InputError("--out and --dialect are for SQL, which needs --table.")
    fitted = stored_model(model, clusters)
    if data is None and not Location(model).is_folder():
        raise InputError("Name a table to learn the rules from: mixscale rules MODEL DATA.")
    data = data or fit_summary(Location(model))["data"]["name"]
    opened = open_like(data, fitted.schema_, type(fitted).__name__, reading=reading.options())
    found = fitted.rules(
        opened.source,
        columns=options.split_names(columns),
        described=described,
        max_columns=max_columns,
        max_rules=max_rules,
    )
    if table is not None:
        _deliver(f"-- {found.verdict}\n{found.to_sql(table, dialect)}", out, overwrite)
        return
    rows = [
        (cluster, name, rule, percent(share), percent(agreement))
        for cluster, name, rule, share, agreement in found.to_frame().to_numpy()
    ]
    show_table(("Cluster", "Name", "If", "Rows", "Agreement"), rows, "rllrr")
    say()
    say(found.verdict)


def sql(
    model: Model,
    *,
    table: Annotated[
        str, Option(metavar="NAME", help="The table to label, as in sales.customers.")
    ],
    dialect: Dialect = "duckdb",
    clusters: Alternative = None,
    out: SqlFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a model as a SELECT of a table's columns and cluster, for a database to run."""
    from mixscale.runs.predict import stored_model

    _deliver(stored_model(model, clusters).to_sql(table, dialect), out, overwrite)


def _cluster(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text.strip()


def _deliver(query: str, out: Location | None, overwrite: bool) -> None:
    from mixscale.store.output import output_file

    if out is not None:
        with output_file(out, overwrite) as draft:
            (draft / out.base_name).write_text(f"{query}\n", encoding="utf-8")
        say(f"Wrote the SQL to {out}.")
    elif sys.stdout.isatty():  # a level may hold characters that would steer the terminal
        for line in query.split("\n"):
            say(line)
    else:
        print(query)
