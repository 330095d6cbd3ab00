"""`mixscale replicate`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mixscale.cli import options
from mixscale.cli.terminal import progress_bars, say, show_table
from mixscale.store.location import Location

if TYPE_CHECKING:
    import pandas as pd

    from mixscale.studies.run import Outcome, StudyRun

_MOST_ROWS = 60


def replicate(
    studies: Annotated[
        list[str] | None,
        Argument(
            metavar="STUDY...",
            help="Built-in names, .yaml or .py files, all, or papers for a short run of the five "
            "papers. By default, quick.",
            show_default=False,
        ),
    ] = None,
    *,
    out: Annotated[
        Location | None,
        Option(
            metavar="DIR",
            parser=str,
            help="A folder or object-store URL; by default mixscale-results.",
        ),
    ] = None,
    reps: Annotated[
        int | None, Option(min=1, metavar="N", help="Replications; by default the study's own.")
    ] = None,
    share: Annotated[
        float, Option(metavar="X", help="Run this part of the replications, such as 0.05.")
    ] = 1.0,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop any fit that takes longer.")
    ] = None,
    seed: options.Seed = 0,
    data_dir: Annotated[
        str | None, Option(metavar="DIR", help="Where the files of real-data studies are.")
    ] = None,
    list_studies: Annotated[bool, Option("--list", help="Name the built-in studies.")] = False,
    engine: Annotated[
        str | None,
        Option(
            metavar="local|ray",
            help="One process, or Ray. By default a cluster that is found, else this machine.",
        ),
    ] = None,
    address: Annotated[
        str | None, Option("--address", metavar="ADDRESS", help="Join this Ray cluster.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Discard earlier results instead of resuming.")
    ] = False,
    track: options.Track = True,
    workers: options.WorkerFlags,
) -> None:
    """Run simulation studies. The same command resumes, or adds methods and replications."""
    from mixscale.studies.catalogue import DEFAULT_STUDY, builtin_studies

    if list_studies:
        rows = [
            (study.name, study.reps, "--data-dir" if study.files else "", study.title)
            for study in builtin_studies().values()
        ]
        show_table(("Study", "Reps", "Needs", "What it shows"), rows, "lrll")
        return
    from mixscale.runs.tracking import tracked
    from mixscale.studies.collection import Collection
    from mixscale.studies.run import Options

    engine = "ray" if workers.min_workers and engine is None else engine
    how = Options(reps, seed, data_dir, engine, address, overwrite, track, time_limit, share)
    collection = Collection(studies or [DEFAULT_STUDY], out, how)
    for name, lack in collection.skipped.items():
        say(f"Skipping {name}: it {lack}.")
    if collection.skipped:
        say(
            "Name the folder of those files with --data-dir; docs/replication.md has their columns."
        )
    if collection.covers_papers:
        n_fits, seconds = collection.cost()
        say(f"Estimate: {n_fits:,} fits, about {_duration(seconds)} of one core, less any saved.")
    outcomes = {}
    for run in collection.runs:
        with progress_bars():
            outcomes[run.study.name] = outcome = run.run()
        _show_counts(run, outcome)
        if not collection.covers_papers:
            _show_means(run, outcome)
    board = collection.scoreboard(outcomes)
    collection.write_overview(outcomes, board)
    if collection.covers_papers:
        say(f"scoreboard.md, report.html and each study's folder are in {collection.folder.name}.")
        with tracked("scoreboard", track) as record:
            collection.log_scoreboard(record, board)
        if record.note:
            say(record.note)
    if len(board):
        _show_scoreboard(board)


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.0f} hours" if seconds > 7200 else f"{seconds / 60:.1f} minutes"


def _show_scoreboard(board: "pd.DataFrame") -> None:
    from mixscale.studies.scoreboard import SIDES, tally
    from mixscale.studies.verdicts import RULE

    say()
    show_table(list(board.columns), board.to_numpy().tolist(), "l" * board.shape[1])
    say()
    say(RULE)
    for side in SIDES:
        say(f"{side}: {tally(board, side)}.")


def _show_counts(run: "StudyRun", outcome: "Outcome") -> None:
    results = outcome.results
    errors = results["error"].dropna()
    n_warned = results["warnings"].count()
    resumed = f", {outcome.n_resumed:,} of them from checkpoints" if outcome.n_resumed else ""
    say(f"{run.study.name}: {len(results):,} fits{resumed}; {len(errors):,} failed.")
    if n_warned:
        say(f"{n_warned:,} of them warned; the report has the messages.")
    if len(errors):
        say(f"The commonest failure: {errors.mode().iloc[0]}")


def _show_means(run: "StudyRun", outcome: "Outcome") -> None:
    from mixscale.report.text import number

    metric = run.study.shown_metrics[0]
    shown = outcome.summary[outcome.summary["metric"] == metric]
    figures = ["mean", "se", "published"] if shown["published"].count() else ["mean", "se"]
    cells = shown[figures].map(number, na_action="ignore").fillna("")
    table = shown[["design", "method"]].join(cells).join(shown["failed"])
    headings = ["Design", "Method", *[metric, "S.E.", "Published"][: len(figures)], "Failed"]
    say()
    show_table(headings, table.head(_MOST_ROWS).to_numpy().tolist(), "ll".ljust(len(headings), "r"))
    if len(table) > _MOST_ROWS:
        say(f"... and {len(table) - _MOST_ROWS:,} more rows.")
    say()
    assert run.folder is not None
    say(f"results.parquet, summary.csv, report.html and exports are in {run.folder.name}.")
    if outcome.note:
        say(outcome.note)
