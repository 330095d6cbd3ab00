"""From MIDACC's parameters and a table, to the problem that it solves."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import LocalShards, Shards
from mixscale.graph.gower import Gower
from mixscale.graph.neighbors import EXACT_ROWS, GraphRecipe
from mixscale.methods.convex.crossing import lowered_gamma
from mixscale.methods.convex.cutting import Criterion, PathLabeller
from mixscale.methods.convex.midacc import balance
from mixscale.methods.convex.midacc.coding import Coding
from mixscale.methods.convex.midacc.driver import MidaccSetup, NamedSolver
from mixscale.methods.convex.partitions import Partitioning
from mixscale.methods.convex.pilot import PilotFit
from mixscale.methods.convex.posing import pose, tuning_rows
from mixscale.methods.convex.scores import loss_bic
from mixscale.parameters import column_weights, lone_gamma
from mixscale.progress import unobserved
from mixscale.stats.distinct import count_distinct_rows
from mixscale.stats.sums import ClusterSums, sums_by_cluster

_GAMMA_GRID = tuple(tenth / 10 for tenth in range(11))  # what "model" tries, as Brink does
_TRIAL_ROWS = 500  # on which "auto" compares two gammas; a cluster needs several of them


class Settings(NamedTuple):
    """The estimator's parameters, and the counts that a trial fit chooses among."""

    gamma: float | str
    feature_weights: Mapping[str, float] | None
    n_neighbors: int | None
    pool_size: int | None
    phi: float
    solver: NamedSolver
    criterion: Criterion
    reassign: bool
    trial_counts: Sequence[int]


class Tuner(NamedTuple):
    """A table, with what is known of it before the number of clusters is.

    `rows` are those of `tuning_rows`, and `given` the column weights that the user gave.
    """

    settings: Settings
    shards: Shards
    rows: Block
    given: np.ndarray
    pilot: PilotFit
    seed: int

    @classmethod
    def of(
        cls, settings: Settings, shards: Shards, partitioning: Partitioning | None, seed: int
    ) -> "Tuner":
        rows, layout = tuning_rows(shards, partitioning, seed), shards.layout
        names = layout.numeric_names, layout.categorical_names
        given = np.concatenate(column_weights(settings.feature_weights, *names))
        pilot = PilotFit(given)
        if settings.gamma == "auto":
            screens = settings.feature_weights is None
            pilot = PilotFit.of(rows, layout, given, screens, settings.pool_size, seed)
        return cls(settings, shards, rows, given, pilot, seed)

    def set_up(
        self, counts: Sequence[int] | None, partitioning: Partitioning | None, walks: bool = False
    ) -> MidaccSetup:
        """With `walks` the objective is reported, so noise columns keep their place in the loss."""
        settings, shards, rows, given, pilot, seed = self
        layout, published = shards.layout, settings.solver.name == "published"
        if curved := pilot.is_curved(counts):
            budget = settings.n_neighbors, settings.pool_size
            gamma, recipe = 0.0, pilot.local_recipe(rows.n_rows, *budget, settings.phi)
        else:
            gamma, recipe = self._balanced(counts)
        shares = np.repeat([1 - gamma, gamma], [layout.n_numeric, layout.n_categorical])
        weights, complete = pilot.weights * (shares > 0), walks or published
        coding = Coding.of(rows, layout, shares * (given if complete else weights), not complete)
        if published:
            coding = coding.with_last_reference()
        posed = pose(shards, rows, recipe, coding.loss, seed, partitioning)
        labeller = PathLabeller(
            shards,
            posed.rows,
            posed.graph,
            weights,
            shares * weights,
            settings.criterion,
            settings.reassign,
            posed.delegates,
        )
        if settings.gamma == "auto":
            labeller = pilot.guide(labeller, curved)
        return MidaccSetup(labeller, posed.problem, coding, settings.solver, gamma)

    def _balanced(self, counts: Sequence[int] | None) -> tuple[float, GraphRecipe]:
        """`gamma`, and the graph of the Gower distances that it weighs."""
        settings, layout, weights = self.settings, self.shards.layout, self.pilot.weights
        rule, budget = settings.gamma, (settings.n_neighbors, settings.pool_size)
        numeric, categorical = np.split(weights, [layout.n_numeric])
        if not (numeric.any() and categorical.any()):
            gamma = lone_gamma(rule, bool(categorical.any()))
        elif not isinstance(rule, str):
            gamma = float(rule)
        elif rule == "model":
            gamma = self._gamma_by_model(counts)
        elif rule == "auto":
            gamma = balance.balanced_gamma("loss", self.rows, layout, weights)
            lowered, widened = lowered_gamma(gamma, self.rows, layout, weights, self.seed, *budget)
            if lowered == gamma or not self._categories_suffice(gamma, lowered):
                gamma, budget = lowered, widened
        else:
            gamma = balance.balanced_gamma(rule, self.rows, layout, weights)
        return gamma, GraphRecipe(Gower.of(layout, weights, gamma=gamma), *budget, settings.phi)

    def _gamma_by_model(self, counts: Sequence[int] | None) -> float:
        """The `gamma` whose clusters of a sample have the least loss, both types counting alike."""
        trial = self._on_sample(EXACT_ROWS, self.settings.n_neighbors, self.settings.criterion)
        layout, weights = self.shards.layout, self.given / 2
        return min(_GAMMA_GRID, key=lambda g: loss_bic(trial._try(g, counts), layout, weights))

    def _categories_suffice(self, gamma: float, lowered: float) -> bool:
        """Whether a sample shows that the category cells are the clusters after all."""
        layout = self.shards.layout
        if np.count_nonzero(self.pilot.weights[layout.n_numeric :]) < 2:
            return False
        trial = self._on_sample(_TRIAL_ROWS, n_neighbors=None, criterion="persistence")
        return balance.categories_suffice(trial._try(gamma), trial._try(lowered), layout)

    def _on_sample(self, n_rows: int, n_neighbors: int | None, criterion: Criterion) -> "Tuner":
        rows, solver = self.shards.sample(n_rows, self.seed), self.settings.solver
        settings = self.settings._replace(
            n_neighbors=n_neighbors,
            pool_size=None,
            solver=solver._replace(name="path"),
            criterion=criterion,
        )
        sample = LocalShards.of(rows, self.shards.layout)
        return Tuner(settings, sample, rows, self.given, PilotFit(self.pilot.weights), self.seed)

    def _try(self, gamma: float, counts: Sequence[int] | None = None) -> ClusterSums:
        counts = counts or self.settings.trial_counts
        n_distinct = count_distinct_rows(self.shards, enough=max(counts))
        possible = [count for count in counts if count <= n_distinct] or [n_distinct]
        with unobserved():
            trial = self._replace(settings=self.settings._replace(gamma=gamma))
            fit = trial.set_up(possible, None).traced()(possible)
        return sums_by_cluster(self.shards, fit.labels, fit.n_clusters)
