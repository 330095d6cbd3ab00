"""`mixscale fit`."""

from typing import Annotated

from typer import Option

from mixscale.cli import options
from mixscale.cli.result import show_result
from mixscale.cli.terminal import progress_bars, recorded, say
from mixscale.errors import InputError
from mixscale.methods.registry import METHODS, make_estimator

_DEFAULT_METHOD = "kamila"
_FOLLOWING_METHODS = ("auto", "kamila", "kprototypes")
_SEE_SEGMENT = (
    "No --method was given, so this is KAMILA. `mixscale segment` chooses the scaling, the model "
    "and k itself, and says whether the table has natural groups."
)


def fit(
    data: options.Data,
    *,
    out: options.OutFolder,
    clusters: options.Clusters = "auto",
    method: Annotated[
        str | None, Option(metavar="NAME", help=f"kamila by default. One of: {', '.join(METHODS)}.")
    ] = None,
    param: options.Parameters = None,
    like: options.Like = None,
    seed: options.Seed = 0,
    truth: options.Truth = None,
    weight: options.Weight = None,
    export: options.Export = None,
    scores: options.Scores = False,
    overwrite: options.Overwrite = False,
    track: options.Track = True,
    columns: options.ColumnFlags,
    reading: options.ReadFlags,
    where: options.EngineFlags,
) -> None:
    """Cluster a table by a method of your choice; write its labels, model, summary and report."""
    parameters = {"n_clusters": options.parse_clusters(clusters), "random_state": seed}
    parameters |= options.parse_parameters(param)
    if like is not None:
        if (method or _DEFAULT_METHOD) not in _FOLLOWING_METHODS or "init" in parameters:
            raise InputError(f"--like sets init, and is for {', '.join(_FOLLOWING_METHODS)}.")
        parameters["init"] = like
    with recorded(f"fit {method or _DEFAULT_METHOD}", data, track) as run:
        with progress_bars():
            from mixscale.runs.fit import run_fit
            from mixscale.runs.moves import read_like

            request = options.table_request(data, reading, columns, where, truth)
            request = request._replace(weight=weight)
            request = request if like is None else read_like(request, like)
            model = make_estimator(method or _DEFAULT_METHOD, **parameters)
            summary = run_fit(
                model, request, out, run, overwrite=overwrite, export=export, scores=scores
            )
        show_result(model, summary, out)
        if method is None:
            say(_SEE_SEGMENT)
