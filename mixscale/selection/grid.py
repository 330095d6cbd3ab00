"""Searching a grid of parameters, with warm starts along `lam`."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone

from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.errors import InputError
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import check, describe_encoded, fit_encoded, open_for
from mixscale.methods.base.notices import warn_of_reading
from mixscale.methods.convex.scores import classification_bic
from mixscale.methods.fit import Fit
from mixscale.methods.registry import method_name
from mixscale.methods.search.grid import Chain, rank, walk_grid, with_labels, without_labels
from mixscale.methods.storage.models import as_plain, plain_parameters
from mixscale.parameters import require_number, resolve_seed
from mixscale.progress import stage
from mixscale.selection.checkpoints import SavedChains
from mixscale.stats.sums import sums_by_cluster
from mixscale.store.location import Location

# One reading of the table and one seed serve the whole grid.
_FIXED = Clusterer().get_params().keys() - {"n_clusters"}


class GridResult(NamedTuple):
    """What `grid_search` found.

    Attributes
    ----------
    table : DataFrame
        A row for each point: its parameters, then `lam`, `clusters`, `bic`, `objective`,
        `converged`, `seconds` and `selected`.
    model : estimator
        Fitted at the point with the lowest BIC. A method that has no BIC of its own is scored by
        that of its partition, under Gaussian and multinomial clusters.
    """

    table: pd.DataFrame
    model: Clusterer


class Grid(NamedTuple):
    """The values of `lam` (None for the method's own), and a setting of the rest for each chain."""

    lams: list[float] | None
    settings: list[dict[str, Any]]

    @classmethod
    def of(cls, estimator: Clusterer, axes: Mapping[str, Iterable[Any]]) -> "Grid":
        """The grid that these axes span."""
        known = estimator.get_params()
        values: dict[str, list[Any]] = {}
        for name, given in axes.items():
            if name not in known or name in _FIXED:
                free = ", ".join(name for name in known if name not in _FIXED)
                raise InputError(
                    f"A grid cannot vary {name!r} for this method. It can vary: {free}."
                )
            several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
            listed = as_plain(list(given)) if several else []
            if not listed:
                raise InputError(f"The grid needs a list of values for {name}, not {given!r}.")
            values[name] = [value for at, value in enumerate(listed) if value not in listed[:at]]
        lams = values.pop("lam", None)
        if lams is None and isinstance(known.get("lam"), int | float):
            lams = [known["lam"]]
        for lam in lams or ():
            require_number("lam", lam)
        settings = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
        return cls(lams and sorted(map(float, lams)), settings)

    def variants(self, estimator: Clusterer, schema: Schema | None = None) -> list[Clusterer]:
        """Each chain's estimator, with its parameters checked, and its limits given a schema."""
        return [check(clone(estimator).set_params(**each), schema) for each in self.settings]


def grid_search(
    estimator: Clusterer,
    data: Any,
    grid: Mapping[str, Iterable[Any]],
    *,
    checkpoint: str | os.PathLike[str] | None = None,
) -> GridResult:
    """Fit every combination of parameters on the estimator's engine, and select by BIC.

    Parameters
    ----------
    estimator : estimator
        It supplies all that the grid does not vary, and is left unchanged.
    data : table or path
        In any form that `fit` takes.
    grid : mapping of parameter name to its values
        Each combination of the parameters other than `lam` is a chain: one worker builds what the
        chain shares, such as the graph, and walks `lam` with warm starts. Without `lam`, a method
        that has one walks its own path.
    checkpoint : folder, optional
        Finished chains are kept here, and the same call skips them.

    Returns
    -------
    GridResult
        A named tuple: the `table` of all points, and the selected `model`.

    Examples
    --------
    >>> import numpy as np
    >>> from mixscale import KPrototypes
    >>> from mixscale.studies.designs.blobs import blobs
    >>> frame, _ = blobs(np.random.default_rng(0), 300)
    >>> table, model = grid_search(KPrototypes(random_state=0), frame, {"n_clusters": [2, 3, 4]})
    >>> len(table), model.n_clusters_
    (3, 4)
    """
    points = Grid.of(estimator, grid)
    table = open_for(points.variants(estimator)[0], data)
    store = None if checkpoint is None else SavedChains(Location(checkpoint), estimator)
    if store:
        table = store.as_read_before(table, data)
    warn_of_reading(table.schema)
    points.variants(estimator, table.schema)
    with table.load() as shards:
        result = search_shards(estimator, points, shards, table.schema, store)
        describe_encoded(result.model, table, shards)
    return result


def search_shards(
    estimator: Clusterer,
    grid: Grid,
    shards: Shards,
    schema: Schema,
    store: SavedChains | None,
) -> GridResult:
    """`grid_search` on a table that is already loaded."""
    seed = resolve_seed(estimator.random_state)
    if store:
        left_out = {*_FIXED, "lam", *grid.settings[0]}
        # Defaults are left out too, so that a parameter added by a later release changes nothing.
        defaults = plain_parameters(type(estimator)())
        given = plain_parameters(estimator).items()
        parameters = {k: v for k, v in given if k not in left_out and v != defaults[k]}
        identity: dict[str, Any] = {
            "table": shards.fingerprint(schema),
            "method": method_name(estimator),
        }
        identity |= {"parameters": parameters, "seed": seed, "lam": grid.lams}
        store.begin(identity, schema)

    cells = {}
    best: tuple[float, int, Chain] | None = None
    with stage("grid", len(grid.settings)) as advance:
        for at, chain in _chains(estimator, grid, shards, seed, store):
            cells[at] = chain.cells
            score = rank(chain.fit)
            if best is None or (score, at) < best[:2]:
                best = score, at, chain
            advance()
    assert best is not None
    _, winner, chain = best

    table = pd.DataFrame(
        grid.settings[at]
        | {
            "clusters" if key == "n_clusters" else key: value
            for key, value in cell._asdict().items()
        }
        | {"selected": (at, place) == (winner, chain.best)}
        for at in sorted(cells)
        for place, cell in sorted(enumerate(cells[at]), key=lambda pair: pair[1].lam or 0)
    ).astype({"lam": float, "bic": float, "objective": float})
    model = clone(estimator).set_params(**grid.settings[winner])
    if (lam := chain.cells[chain.best].lam) is not None:
        model.set_params(lam=lam)
    return GridResult(table, fit_encoded(model, shards, schema, (chain.fit, seed)))


def _chains(
    estimator: Clusterer, grid: Grid, shards: Shards, seed: int, store: SavedChains | None
) -> Iterator[tuple[int, Chain]]:
    waiting = []
    for at, setting in enumerate(grid.settings):
        if store and (chain := store.load(setting)):
            yield at, with_labels(chain, estimator, shards)
        else:
            waiting.append(at)
    settings = [grid.settings[at] for at in waiting]
    for position, chain in walk_grid(estimator, shards, settings, grid.lams, seed, _partition_bic):
        if store:
            store.save(settings[position], without_labels(chain, estimator, shards))
        yield waiting[position], chain


def _partition_bic(fit: Fit, shards: Shards) -> float:
    return classification_bic(sums_by_cluster(shards, fit.labels, fit.n_clusters), shards.layout)
