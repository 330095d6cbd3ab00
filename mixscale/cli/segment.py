"""`mixscale segment`."""

import re
from pathlib import PurePath
from typing import Annotated

from typer import Option

from mixscale.cli import options
from mixscale.cli.fit import fit
from mixscale.store.location import Location
from mixscale.store.output import out_location
from mixscale.urls import redact


def segment(
    data: options.Data,
    *,
    out: Annotated[
        Location | None,
        Option(metavar="DIR", parser=str, help="The folder to write; NAME-segments by default."),
    ] = None,
    clusters: options.Clusters = "auto",
    like: options.Like = None,
    min_share: Annotated[
        float | None, Option(metavar="SHARE", help="No cluster smaller than this, such as 0.05.")
    ] = None,
    param: Annotated[
        list[str] | None,
        Option("--param", "-p", metavar="NAME=VALUE", help="Such as feature_weights.spend=2."),
    ] = None,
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
    """Find a table's segments with no settings, and say whether they are natural groups.

    It chooses the scaling, the model and k, and writes the labels, model, summary and report.
    """
    fit(
        data,
        out=out or out_location(default_folder(data)),
        clusters=clusters,
        method="auto",
        param=[*(param or ()), *[f"min_share={min_share}"] * (min_share is not None)],
        like=like,
        seed=seed,
        truth=truth,
        weight=weight,
        export=export,
        scores=scores,
        overwrite=overwrite,
        track=track,
        columns=columns,
        reading=reading,
        where=where,
    )


def default_folder(data: str) -> str:
    """A folder in the current one, named after the table's file or folder."""
    parts = PurePath(redact(data).partition("?")[0]).parts
    stems = (re.sub(r"(\.[A-Za-z]\w*)+$", "", part) for part in parts if "*" not in part)
    names = [name for stem in stems if (name := re.sub(r"[^\w.-]+", "-", stem).strip(".-"))]
    return "-".join([*names[-1:], "segments"])
