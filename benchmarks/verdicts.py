"""The figures from which AutoCluster's thresholds are set, on simulated tables alone.

Run it as `python -m benchmarks.verdicts [--seeds N]`. Each row gives a statistic, the value of it
that the rule in its docstring calls for, and the constant in use.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.random import default_rng
from sklearn.metrics import adjusted_rand_score

from benchmarks.quality import Rows, print_table
from benchmarks.quality_tables import LATENT_CLASSES, WITHOUT_CLUSTERS, cloud, frame_of, spheres
from mixscale import AutoCluster
from mixscale.methods.auto import classes, constants, slices, verdict
from mixscale.methods.auto.components import natural_groups
from mixscale.methods.auto.ensemble import SlicingFamily
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.screening import choose_columns
from mixscale.methods.base.fitting import open_for


def _sample(frame: Any, seed: int) -> Sample:
    with open_for(AutoCluster(), frame).load() as shards:
        rows, layout = shards.collect(), shards.layout
    columns, _ = choose_columns(Sample(rows, layout), constants.MOST_SLICES, default_rng(seed))
    return Sample(columns.of(rows), columns.layout(layout))


def valley_z_scores(seeds: range) -> Iterator[float]:
    """The z-score of the best valley without clusters: its 99th percentile"""
    for design, n_rows, seed in product(WITHOUT_CLUSTERS.values(), (100, 500, 2_500), seeds):
        sample = _sample(design(default_rng([seed, n_rows]), n_rows), seed)
        yield natural_groups(sample, seed)[2].z_score


def chance_gains(seeds: range) -> Iterator[float]:
    """The gain of one class too many, for each parameter: its 99th percentile"""
    for design, n_rows, seed in product(LATENT_CLASSES.values(), (300, 1_000, 3_000), seeds):
        items = classes.Items(_sample(design(default_rng([seed, n_rows]), n_rows)[0], seed))
        yield classes.chance_gain(items, *classes.least_bic(items, default_rng(seed)))


def leads_of_halves(seeds: range) -> Iterator[float]:
    """How much better halves of a correlated cloud agree than thirds: its 90th percentile"""
    for n_rows, n_columns, correlation, seed in product((200, 1_000), (4, 10), (0.5, 0.8), seeds):
        sample = _sample(frame_of(cloud(default_rng(seed), n_rows, n_columns, correlation)), seed)
        slicer = slices.Slicer(sample, SlicingFamily.of(sample), seed)
        yield slicer.fit(2).agreement - slicer.fit(3).agreement


def stabilities_that_fail(seeds: range) -> Iterator[float]:
    """The stability of fits that agree with another at under 0.9: its upper quartile"""
    for n_rows, gap, count, seed in product((150, 600), (1.5, 2.5, 3.5), (3, 6), seeds):
        frame, _ = spheres(default_rng([seed, n_rows]), n_rows, [1] * count, gap=gap)
        model = AutoCluster(random_state=seed).fit(frame)
        other = AutoCluster(random_state=seed + 1).fit(frame.sample(frac=0.9, random_state=seed))
        if adjusted_rand_score(model.labels_, other.predict(frame)) < 0.9:
            yield float(model.stability_.mean())


def thresholds(seeds: range) -> Rows:
    yield "Statistic", "Tables", "Measured", "In use"
    for statistic, percentile, constant in (
        (valley_z_scores, 99, constants.SIGNIFICANT),
        (chance_gains, 99, classes.CHANCE_GAIN),
        (leads_of_halves, 90, slices.FOR_TWO),
        (stabilities_that_fail, 75, verdict.CLEAR_STABILITY),
    ):
        values = list(statistic(seeds))
        yield statistic.__doc__, len(values), np.percentile(values, percentile), constant


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="tables drawn from each design")
    warnings.simplefilter("ignore")
    print_table(thresholds(range(parser.parse_args().seeds)))


if __name__ == "__main__":
    main()
