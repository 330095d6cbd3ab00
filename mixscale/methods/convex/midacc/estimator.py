"""The MIDACC estimator."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np

from mixscale.data.blocks import Layout
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.engine.memory import require_memory
from mixscale.errors import InputError
from mixscale.graph.neighbors import most_neighbors
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.feature_weights import weights_by_name
from mixscale.methods.convex.estimator import ConvexClusterer
from mixscale.methods.convex.midacc import balance, driver, published
from mixscale.methods.convex.midacc.coding import coordinate_names
from mixscale.methods.convex.midacc.driver import MidaccModel
from mixscale.methods.convex.midacc.tuning import Settings, Tuner
from mixscale.methods.convex.partitions import Partitioning
from mixscale.methods.convex.slices import slicing_caution
from mixscale.methods.fit import Fit
from mixscale.parameters import column_weights, require_choice, require_integer, require_number

Criterion = Literal["persistence", "bic", "shrunken-bic"]

# ADMM factors a dense matrix with a row for each of the table's.
_MAX_ROWS = {"admm": 5000, "subgradient": 5000, "published": published.MAX_ROWS}
_SLICED_SHARE = 0.5  # a convention: it warns if most rows lie in slices


@estimator
class MIDACC(ConvexClusterer):
    """Convex clustering of mixed data: every row has a centroid, and a penalty fuses them.

    It minimises (1 - gamma) * squared loss + gamma * multinomial loss + lam * the weighted
    distances between the centroids of neighbouring rows. Clusters may have any shape.

    Parameters
    ----------
    lam : float, optional
        Solve at this penalty. With `n_clusters="auto"` the clusters are the groups fused there;
        with a number, they are cut from the whole path.
    gamma : float in [0, 1], "auto", "loss", "distance", "gini", "mode" or "model", default "auto"
        The weight of the categorical part, or a rule for it. "auto" surveys a sample first: it
        leaves out noise columns, follows curved shapes in the numbers where valleys part them,
        and otherwise takes "loss", lowered if the graph would fall apart into category cells.
        "gini" and "mode" are Brink's two prototype rules, and "model" tries 0, 0.1, ..., 1 on up to
        2,000 rows.
    feature_weights : mapping of column name to float, optional
        Multiplies a column's loss, and its share of its type's part of the distance (W-MIDACC).
        Given these, even as `{}`, no column is left out as noise.
    solver : {"path", "admm", "subgradient", "published"}, default "path"
        "path" is fast and approximate. "admm" finds the optimum, and "subgradient" descends
        towards it from warm starts; both take at most 5,000 rows. "published" is Brink's
        algorithm 1, for at most 1,000 rows.
    n_neighbors, pool_size : int, optional
        Each row is linked to its `n_neighbors` nearest among `pool_size` random rows, or among
        all if the pool is as large as the table. By default both are chosen from the data.
    phi : float, default 2
        An edge weighs exp(-phi * Gower distance). For curved shapes, the distance is in units of
        that between typical neighbours.
    criterion : {"persistence", "bic", "shrunken-bic"}, default "persistence"
        How the number of clusters is chosen, unless `lam` settles it. "bic" is taken at the
        clusters' own means, and "shrunken-bic" at the penalised centroids, as published.
        "bic" needs 1% of the rows in each cluster, and on thousands of rows chooses too many.
    reassign : bool, default True
        Finish by labelling every row as `predict` would, which settles those on a boundary. With
        `gamma="auto"`, the path's branches are first regrouped by likelihood, unless they follow
        valleys.
    max_iter : int, default 10000
        Iterations at one `lam`, which `n_iter_` does not count. The path solver has a fixed effort.
    tol : float, default 1e-5
        ADMM stops at this relative duality gap, and the descents at this mean squared subgradient.

    Attributes
    ----------
    gamma_ : float
        The weight of the categorical part that was used.
    feature_weights_ : dict of column name to float
        Each column's weight in the labels; 0 if it was left out.
    lam_ : float
        The penalty given, or that at which the path was cut.
    bic_ : float
        The BIC of the rows and labels together, in which no parameter enters. Lower is better.
    linkage_ : array of shape (n_rows - 1, 4)
        The path as a SciPy linkage matrix, with `lam` as the height.
    centroids_ : array of shape (n_rows, n_coordinates)
        Standardised numbers, then logits. This and the following need `lam`.
    centroid_names_ : list of str
        The name of each coordinate.
    graph_ : scipy.sparse.csr_array of shape (n_rows, n_rows)
        The weight of each edge.
    gap_ : float or None
        ADMM's proven bound on the relative distance of `objective_` from the optimum.

    References
    ----------
    Brink, T. K. G. (2021). Convex Clustering of Mixed Numerical and Categorical Data.
    Master's thesis, Erasmus School of Economics, Erasmus University Rotterdam.

    Examples
    --------
    Two rings have the same mean, so no centroid method can part them.

    >>> import numpy as np
    >>> from mixscale import MIDACC
    >>> angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    >>> ring = np.column_stack([np.cos(angles), np.sin(angles)])
    >>> labels = MIDACC(2, random_state=0).fit_predict(np.vstack([ring, 2 * ring]))
    >>> set(labels[:200].tolist()), set(labels[200:].tolist())
    ({0}, {1})
    """

    gamma: float | balance.GammaRule = "auto"
    feature_weights: Mapping[str, float] | None = None
    solver: driver.SolverName = "path"
    criterion: Criterion = "persistence"
    reassign: bool = True
    max_iter: int = 10_000
    tol: float = 1e-5

    _state_type = MidaccModel

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_number("gamma", self.gamma, high=1, also=get_args(balance.GammaRule))
        require_choice("solver", self.solver, get_args(driver.SolverName))
        require_choice("criterion", self.criterion, get_args(Criterion))
        require_choice("reassign", self.reassign, (True, False))
        require_integer("max_iter", self.max_iter)
        require_number("tol", self.tol)
        if self.partitioned is True and self.solver != "path":
            raise InputError("partitioned=True needs solver='path'.")

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        if n_rows > (limit := _MAX_ROWS.get(self.solver, n_rows)):
            raise InputError(
                f"solver={self.solver!r} takes at most {limit:,} rows, and the table "
                f"has {n_rows:,}; use solver='path'."
            )
        if self._is_partitioned(n_rows):
            return
        n_neighbors = most_neighbors(n_rows, self.n_neighbors, self.pool_size)
        require_memory(
            driver.memory_needed(n_rows, layout, n_neighbors, self.solver),
            f"MIDACC on {n_rows:,} rows",
            "Solve it in partitions, with partitioned=True.",
        )

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        partitioning = self._partitioning(shards, counts)
        setup = self._tuner(shards, partitioning, seed).set_up(counts, partitioning)
        return setup.traced(self.criterion == "shrunken-bic")(counts)

    def _prepare(self, shards: Shards, seed: int) -> Callable[[int], Fit]:
        """Follow a path once for all the numbers of clusters that would pose the same problem."""
        if self.gamma == "model":
            return lambda n_clusters: self._fit(shards, n_clusters, seed)
        tuner = self._tuner(shards, self._partitioning(shards, None), seed)
        cuts: dict[Any, Callable[[Sequence[int]], Fit]] = {}

        def fit(n_clusters: int) -> Fit:
            partitioning = self._partitioning(shards, [n_clusters])
            if (key := (partitioning, tuner.pilot.is_curved([n_clusters]))) not in cuts:
                cuts[key] = tuner.set_up([n_clusters], partitioning).traced()
            return cuts[key]([n_clusters])

        return fit

    def _walk(
        self, shards: Shards, lams: Sequence[float] | None, seed: int
    ) -> Iterator[tuple[float | None, Fit]]:
        counts = None if self._is_auto else self._counts(shards)
        partitioning = self._partitioning(shards, counts)
        setup = self._tuner(shards, partitioning, seed).set_up(counts, partitioning, walks=True)
        return setup.walk(lams, counts, self.criterion == "shrunken-bic")

    def _tuner(self, shards: Shards, partitioning: Partitioning | None, seed: int) -> Tuner:
        settings = Settings(
            self.gamma,
            self.feature_weights,
            self.n_neighbors,
            self.pool_size,
            self.phi,
            driver.NamedSolver(self.solver, self.max_iter, self.tol),
            "persistence" if self.criterion == "persistence" else "bic",
            self.reassign,
            self._auto_counts,
        )
        return Tuner.of(settings, shards, partitioning, seed)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        if fit.state.curved:
            return
        if message := slicing_caution("MIDACC", fit, shards, fit.state.weights, _SLICED_SHARE):
            yield message

    @property
    def gamma_(self) -> float:
        return self._state.gamma

    @property
    def feature_weights_(self) -> dict[str, float]:
        if (weights := self._state.weights) is None:
            layout = self.schema_.layout
            names = layout.numeric_names, layout.categorical_names
            weights = np.concatenate(column_weights(self.feature_weights, *names))
        return weights_by_name(weights, self.schema_)

    @property
    def centroid_names_(self) -> list[str]:
        return coordinate_names(self.schema_, self._state.level_orders)
