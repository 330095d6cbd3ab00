from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from mixscale import KPrototypes
from mixscale.runs.fit import run_fit
from mixscale.runs.table import TableRequest
from mixscale.runs.tracking import tracked
from mixscale.stats.sums import sums_by_cluster
from mixscale.store.location import Location


class Page(HTMLParser):
    """A page's text, and the tags that it opens."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text += data


@pytest.fixture(scope="session")
def parse_page():
    return Page


@pytest.fixture(scope="session")
def labelled():
    """Make a fitted model whose clusters are the given ones."""

    def make(frame, labels, **overrides):
        model = KPrototypes(1, random_state=0, **overrides).fit(frame)
        model.labels_ = labels
        with model._load_new(frame) as shards:
            model.n_clusters_ = labels.max() + 1
            model._segments = sums_by_cluster(shards, labels, model.n_clusters_)
            model._describe(model._open(frame), shards)
        return model

    return make


@pytest.fixture
def write_report(tmp_path):
    """Fit as the command does, and return the path of the report."""

    def write(model, table, truth=None):
        with tracked("fit", False) as run:
            run_fit(model, TableRequest(table, truth=truth), Location(tmp_path / "out"), run)
        return tmp_path / "out" / "report.html"

    return write


@pytest.fixture(scope="session")
def awkward_names():
    """Two clear groups, under names that HTML or Matplotlib would like to interpret."""
    random = np.random.default_rng(0)
    group = np.arange(60) % 2
    numbers = 8 * group[:, None] + random.normal(size=(60, 4))
    frame = pd.DataFrame(numbers, columns=["$x^2$", "_hidden", "身長", r"$\broken{$"])
    levels = np.array(["<script>console.error(1)</script>", "<img src=x onerror=f()>"])
    return frame.assign(**{"<u>kind</u>": levels[group]})
