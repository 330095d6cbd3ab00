"""A fit that starts from an earlier model, and keeps its clusters' numbers."""

from typing import Any

import numpy as np

from mixscale.data.blocks import MISSING, Block
from mixscale.data.column import Column
from mixscale.data.levels import LevelIndex
from mixscale.data.schema import Schema
from mixscale.errors import InputError
from mixscale.methods.auto.constants import STABLE
from mixscale.methods.auto.driver import Search
from mixscale.methods.auto.model import AutoModel, Tree
from mixscale.methods.auto.natural import Candidate
from mixscale.methods.auto.sample import log_joint
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.centroid.given import coordinates
from mixscale.stats.resampling import crosstab, matched_jaccards


def following(search: Search, schema: Schema, earlier: Clusterer) -> Candidate:
    """The earlier clusters, refitted to the search's rows, which this schema encodes."""
    sample, found, count = search.sample, search.natural.found, earlier.n_clusters_
    rows = recoded(search.whole.rows, schema, earlier.schema_)
    state, components = earlier._state, np.zeros(sample.n_rows, int)
    family: Any = search.smooth
    if isinstance(state, AutoModel):
        spiked = rows.numeric[:, state.columns.spiked]  # recoding has rounded them
        is_spike = np.isclose(spiked, state.columns.spikes, atol=1e-4)
        rows.numeric[:, state.columns.spiked] = np.where(is_spike, state.columns.spikes, spiked)
        components = log_joint(state.columns.of(rows), state.tree.mixture).argmax(axis=1)
    labels = earlier._edits.labelling(earlier._assign)(rows, state)

    # If the table's own groups are the earlier ones, they only need the earlier numbers.
    if found is not None and found.tree.n_groups == count:
        own = found.tree.leaves(sample.rows)
        numbers = crosstab(own, labels, sample.weights).argmax(axis=1)
        if len(set(numbers)) == count and matched_jaccards(own, labels).min() >= STABLE:
            tree = found.tree._replace(groups=numbers[found.tree.groups])
            return found._replace(tree=tree, stability=found.stability[np.argsort(numbers)])

    # A cluster that has vanished keeps its number, by one row of the largest.
    vanished = np.setdiff1d(np.arange(count), labels)
    donors = np.flatnonzero(labels == np.bincount(labels).argmax())[1 : len(vanished) + 1]
    if len(donors) < len(vanished):
        raise InputError(f"init has {count} clusters, too many for this table's rows.")
    labels[donors] = vanished
    pairs, components = np.unique(components * count + labels, return_inverse=True)
    if isinstance(state, AutoModel) and state.tree.mixture.spreads.ndim == 3:
        family = search.natural.family._replace(covariance="full")
    tree = Tree(sample.fit(family, components, 1).model, pairs % count)
    stability = search.slicer.stability(tree.leaves(sample.rows), count)
    return Candidate(family, tree, stability, "slices")


def recoded(rows: Block, schema: Schema, earlier: Schema) -> Block:
    """Rows as an earlier schema would have encoded them. What it read otherwise is missing."""
    numeric = np.full((rows.n_rows, earlier.layout.n_numeric), np.nan, np.float32)
    codes = np.full((rows.n_rows, earlier.layout.n_categorical), MISSING, np.int16)
    now, before = _by_name(schema), _by_name(earlier)
    for name in now.keys() & before.keys():
        (at, column), (place, old) = now[name], before[name]
        values = rows.numeric[:, at]
        if column.period is None and old.period is None:
            values = column.decode(values)
            if old.score == column.score == "position":
                values = _level_numbers(column, old)[column.nearest_levels(values)]
                values = np.where(values < 0, np.nan, values)
            with np.errstate(divide="ignore", invalid="ignore"):  # beyond a logarithm's domain
                values = np.where(old.is_wild(values), np.nan, old.encode(values))
        numeric[:, place] = np.where(np.isfinite(values), values, np.nan)
    places = {column.name: at for at, column in enumerate(schema.categorical)}
    for place, old in enumerate(earlier.categorical):
        if (found := places.get(old.name)) is not None:
            codes[:, place] = _level_numbers(schema.categorical[found], old)[rows.codes[:, found]]
    if np.isnan(numeric).all() and (codes == MISSING).all():
        raise InputError("init has none of this table's clustered columns and levels.")
    return Block(numeric, codes)


def _by_name(schema: Schema) -> dict[str, tuple[int, Column]]:
    return {name: (at, column) for at, (name, column) in enumerate(coordinates(schema))}


def _level_numbers(column: Column, old: Column) -> np.ndarray:
    """Each level's code in the old column; and last, for the code -1, `MISSING`."""
    found = map(LevelIndex(old.levels).find, column.levels)
    return np.array([*(MISSING if code is None else code for code in found), MISSING])
