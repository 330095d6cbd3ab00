"""Delimited text as a source."""

import pyarrow.csv

from mixscale.data.files import Files
from mixscale.data.source import ArrowSource, ReadOptions, Source


def open_text(found: Files, options: ReadOptions) -> Source:
    return ArrowSource(pyarrow.csv.read_csv(found.files[0].path), found.name)
