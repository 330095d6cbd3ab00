"""The SparseMCC estimator."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Literal

from mixscale.data.blocks import Layout
from mixscale.data.schema import Schema
from mixscale.engine import Shards
from mixscale.engine.memory import require_memory
from mixscale.errors import InputError
from mixscale.graph.neighbors import most_neighbors
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.feature_weights import selected_features, weights_by_name
from mixscale.methods.convex.estimator import ConvexClusterer
from mixscale.methods.convex.slices import slicing_caution
from mixscale.methods.convex.sparse_mcc import driver
from mixscale.methods.convex.sparse_mcc.driver import SparseModel
from mixscale.methods.convex.sparse_mcc.loss import MAX_LEVELS
from mixscale.methods.fit import Fit
from mixscale.parameters import require_choice, require_integer, require_number

_AMA_ROWS = 1_000  # "auto" solves exactly up to this many rows, and follows the path beyond
_BYTES_PER_EDGE = 72
_DEFAULT_SPARSITY = 3.0


@estimator
class SparseMCC(ConvexClusterer):
    """Convex clustering on the few columns of a wide table that carry its clusters.

    It selects and weights columns, links each row to its nearest in them, and minimises
    (1 - gamma) / 2 * squared error on the numbers + gamma / 2 * squared error on the dummies +
    ridge / 2 * squared distance from the means + lam * the weighted distances between the
    centroids of linked rows.

    Parameters
    ----------
    lam : float, optional
        Solve at this penalty. With `n_clusters="auto"` the clusters are the groups fused there;
        with a number, they are cut from the whole path as if `lam` were not given.
    gamma : float in [0, 1] or "auto", default "auto"
        The weight of the categorical part. "auto" is its share of the selected columns' importance.
        With a single selected category it is lowered as MIDACC's is. If selection drops a whole
        block, `gamma_` is 0 or 1 whatever was given. With screened selection, "auto" also follows
        curved shapes in the numbers where valleys part them, as MIDACC does.
    sparsity : float of at least 1 or None, default 3
        Bounds the sum of each block's weights, which have unit length, so its square is about the
        number of columns that count in a block. None keeps every column, with equal weights.
    widen : bool, default True
        Whether the default `sparsity` gives way if many more columns are related than it keeps,
        and there are ten rows for each. Any other `sparsity` always holds.
    ridge : float, default 0
        Draws the centroids towards the means. It selects nothing.
    n_neighbors, pool_size : int, optional
        Each row is linked to its `n_neighbors` nearest among `pool_size` random rows, or among
        all if the pool is as large as the table. By default both are chosen from the data.
        A given `n_neighbors` also serves the selection of columns.
    phi : float, default 2
        An edge weighs exp(-phi * distance), where two random rows are at distance 1 on average.
    solver : {"auto", "ama", "path"}, default "auto"
        For a given `lam`: "ama" finds the optimum, and "path" is fast and approximate. "auto" is
        "ama" up to 1,000 rows.
    max_iter : int, default 20000
        The most steps of AMA at one penalty. `n_iter_` counts its checks of the gap, one in 25.
    tol : float, default 1e-6
        AMA stops at this relative duality gap.
    selection : {"screened", "alternating"}, default "screened"
        "screened" starts from the columns that depend on each other, and tests each against
        chance. "alternating" is algorithms 2 and 3 of Zhang (2024): from equal weights, it solves
        at `lam` (1 if that is not given) and weighs the columns again, until the weights settle.
    n_candidates : int, default 10
        With `selection="alternating"`, how many of each block's least shrunken columns define
        the neighbourhoods by which all columns are weighed.
    reassign : bool, default True
        Whether every row finally goes to its nearest prototype, as in `predict`. Otherwise the
        labels are those of the convex solution. With `gamma="auto"` and screened selection, the
        path's branches are first regrouped by likelihood, unless they follow valleys.

    Attributes
    ----------
    feature_weights_ : dict of column name to float
        Each column's weight in its block, which is 0 if it was dropped.
    selected_features_ : list of str
        The columns of positive weight, heaviest first.
    gamma_ : float
        The weight of the categorical part that was used.
    lam_ : float
        The given penalty, or else one at which the path has these clusters.
    bic_ : float
        The BIC of the partition on all columns, selected or not; lower is better.
    linkage_ : array of shape (n_rows - 1, 4)
        The path as a SciPy linkage matrix, with `lam` as the height.
    centroids_ : array of shape (n_rows, n_coordinates)
        Each selected number, centred and divided by its mean absolute difference, and then the
        selected categories' 0-1 dummies. This and the following need `lam`.
    centroid_names_ : list of str
        The name of each coordinate of `centroids_`: a column, or "column=level".
    graph_ : scipy.sparse.csr_array of shape (n_rows, n_rows)
        The symmetric weights of the edges.
    gap_ : float or None
        AMA's proven bound on the relative distance of `objective_` from the optimum.

    Warns
    -----
    MixscaleWarning
        If large clusters look like slices of one cloud, or the alternation did not settle.

    References
    ----------
    Zhang, Y. (2024). Sparse Mixed Convex Clustering. Master's thesis, Erasmus School of Economics,
    Erasmus University Rotterdam.

    Chi, E. C. and Lange, K. (2015). Splitting methods for convex clustering. Journal of
    Computational and Graphical Statistics, 24(4), 994-1013.

    Witten, D. M. and Tibshirani, R. (2010). A framework for feature selection in clustering.
    Journal of the American Statistical Association, 105(490), 713-726.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from mixscale import SparseMCC
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame(rng.normal(size=(90, 40))).add_prefix("x")
    >>> frame.loc[:29, ["x0", "x1", "x2"]] += 6
    >>> model = SparseMCC(n_clusters=2, random_state=0).fit(frame)
    >>> sorted(model.selected_features_)
    ['x0', 'x1', 'x2']
    >>> np.bincount(model.labels_).tolist()
    [60, 30]
    """

    gamma: float | Literal["auto"] = "auto"
    sparsity: float | None = _DEFAULT_SPARSITY
    widen: bool = True
    ridge: float = 0.0
    solver: Literal["auto", "ama", "path"] = "auto"
    max_iter: int = 20_000
    tol: float = 1e-6
    selection: Literal["screened", "alternating"] = "screened"
    n_candidates: int = 10
    reassign: bool = True

    _state_type = SparseModel

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_number("gamma", self.gamma, high=1, also=["auto"])
        require_number("sparsity", self.sparsity, low=1, also=[None])
        require_choice("widen", self.widen, (True, False))
        require_number("ridge", self.ridge)
        require_choice("solver", self.solver, ("auto", "ama", "path"))
        require_integer("max_iter", self.max_iter)
        require_number("tol", self.tol)
        require_choice("selection", self.selection, ("screened", "alternating"))
        require_integer("n_candidates", self.n_candidates)
        require_choice("reassign", self.reassign, (True, False))
        if self.solver == "ama" and self.partitioned is True:
            raise InputError("solver='ama' needs the whole table; use partitioned=False.")

    def _is_partitioned(self, n_rows: int) -> bool:
        return self.solver != "ama" and super()._is_partitioned(n_rows)

    def _check_table(self, n_rows: int, layout: Layout) -> None:
        if self._is_partitioned(n_rows):
            return
        edges = _BYTES_PER_EDGE * most_neighbors(n_rows, self.n_neighbors, self.pool_size)
        work = f"SparseMCC on {n_rows:,} rows"
        require_memory(n_rows * (2 * layout.row_bytes + edges), work, driver.ADVICE)

    def _select(self, shards: Shards, counts: Sequence[int], seed: int) -> Fit:
        return self._set_up(shards, counts, seed).traced()(counts)

    def _prepare(self, shards: Shards, seed: int) -> Callable[[int], Fit]:
        """Do once what all numbers of clusters share; the result fits any one of them."""
        partitioning = self._partitioning(shards, None)
        tuner = driver.SparseTuner.of(self._settings(), shards, partitioning, seed)
        cuts: dict[bool, Callable[[Sequence[int]], Fit]] = {}

        def fit(n_clusters: int) -> Fit:
            if (curved := tuner.pilot.is_curved([n_clusters])) not in cuts:
                cuts[curved] = tuner.set_up([n_clusters], partitioning).traced()
            return cuts[curved]([n_clusters])

        return fit

    def _walk(
        self, shards: Shards, lams: Sequence[float] | None, seed: int
    ) -> Iterator[tuple[float | None, Fit]]:
        counts = None if self._is_auto else self._counts(shards)
        exact = self.solver == "ama" or (self.solver == "auto" and shards.n_rows <= _AMA_ROWS)
        # The alternation selects its columns at the penalty, so each penalty poses its own problem.
        apart = self.selection == "alternating" and lams is not None
        for shared in [[lam] for lam in sorted(set(lams or ()))] if apart else [lams]:
            setup = self._set_up(shards, counts, seed, shared[0] if shared else self.lam)
            if exact and setup.labeller.delegates is None:
                yield from setup.walk_ama(shared, counts, self.tol, self.max_iter)
            else:
                yield from setup.walk_path(shared, counts)

    def _cautions(self, fit: Fit, shards: Shards, schema: Schema) -> Iterator[str]:
        yield from super()._cautions(fit, shards, schema)
        if not fit.state.weights.settled:
            yield (
                "The selected columns were still changing when the alternation ended. Try another "
                "lam or n_neighbors, or selection='screened'."
            )
        if fit.state.curved:
            return
        # One pair is enough: a cluster too rare to sway selection leaves a larger one cut in two.
        weights = fit.state.weights.columns
        if message := slicing_caution("SparseMCC", fit, shards, weights, least_share=0):
            yield message

    def _set_up(
        self, shards: Shards, counts: Sequence[int] | None, seed: int, lam: float | None = None
    ) -> driver.SparseSetup:
        partitioning = self._partitioning(shards, counts)
        tuner = driver.SparseTuner.of(self._settings(lam), shards, partitioning, seed)
        return tuner.set_up(counts, partitioning)

    def _settings(self, lam: float | None = None) -> driver.SparseSettings:
        gamma = None if isinstance(self.gamma, str) else float(self.gamma)
        is_screened = self.selection == "screened"
        return driver.SparseSettings(
            gamma,
            self.sparsity,
            self.ridge,
            self.n_neighbors,
            self.pool_size,
            self.phi,
            self.reassign,
            self.scaling == "none",
            is_screened and self.widen and self.sparsity == _DEFAULT_SPARSITY,
            is_screened and gamma is None,
            not is_screened,
            self.n_candidates,
            lam,
            self.tol,
            self.max_iter,
        )

    @property
    def feature_weights_(self) -> dict[str, float]:
        return weights_by_name(self._state.weights.columns, self.schema_)

    @property
    def selected_features_(self) -> list[str]:
        return selected_features(self.feature_weights_)

    @property
    def gamma_(self) -> float:
        return self._state.weights.gamma

    @property
    def centroid_names_(self) -> list[str]:
        weights, layout = self._state.weights.columns, self.schema_.layout
        names = list(compress(self.schema_.coordinate_names(), weights))
        for column in compress(self.schema_.categorical, weights[layout.n_numeric :]):
            levels = list(column.levels)
            if len(levels) > MAX_LEVELS:
                levels[MAX_LEVELS - 1 :] = ["(other)"]
            names += [f"{column.name}={level}" for level in levels]
        return names
