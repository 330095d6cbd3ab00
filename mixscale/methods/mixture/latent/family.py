"""The latent Gaussian mixture as a family for the EM driver, with sparse or diagonal precisions."""

import math
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.methods.mixture.em import EmRun, Statistics, bic, normalise, sum_expectations
from mixscale.methods.mixture.gaussian import Regions, add_gaussian
from mixscale.methods.mixture.latent.diagonal import constrained_variances, count_variances
from mixscale.methods.mixture.latent.independent import Independent
from mixscale.methods.mixture.latent.lasso import graphical_lasso
from mixscale.methods.mixture.latent.space import LatentSpace, latent_space, sobol_points
from mixscale.methods.mixture.starts import starting_partition
from mixscale.methods.storage.shapes import Shapes

SPARSE = "sparse"

_RIDGE = 1e-6  # added to every variance, to keep it positive; scikit-learn's reg_covar
_LEAST_SIZE = 1e-6  # rows added to every cluster, so that an empty one divides by no zero
_LEAST_NODES = 16  # of ClustMD's quadrature; with fewer, a column's levels no longer sum to 1


class LatentModel(NamedTuple):
    """A fitted mixture. `tried` holds (lam or covariance, BIC) pairs.

    Rows are scored by the sampler at `points`, unless the model is diagonal and has `n_nodes`.
    """

    weights: np.ndarray
    means: np.ndarray
    precisions: np.ndarray
    regions: Regions
    points: np.ndarray
    covariance: str
    lam: float
    n_parameters: int
    tried: tuple[tuple[float | str, float], ...] = ()
    n_nodes: int = 0

    def score(self, block: Block, scores: np.ndarray) -> None:
        gaussians = self.means, self.precisions, self.regions
        if self.n_nodes:
            Independent.of(*gaussians, self.n_nodes).score(block, scores)
        else:
            add_gaussian(block, scores, *gaussians, self.points, with_moments=False)

    def reordered(self, order: np.ndarray) -> "LatentModel":
        return self._replace(
            weights=self.weights[order], means=self.means[order], precisions=self.precisions[order]
        )

    def for_likelihood(self) -> "LatentModel":
        return self

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        # Where each column's latents lie follows from the layout and the levels that were pooled.
        max_levels = int(self.regions.columns[:, 2].max(initial=1)) + 1
        space = latent_space(layout, np.ones(layout.offsets[-1]), max_levels)
        size = layout.n_numeric + space.n_latents
        return {
            "weights": (n_clusters,),
            "means": (n_clusters, size),
            "precisions": (n_clusters, size, size),
            "regions": {"columns": space.regions.columns, "cuts": space.regions.cuts.shape},
            "points": (space.n_latents, None),
        }


class LatentFamily(NamedTuple):
    """`covariance` is `SPARSE`, with penalty `lam`, or one of the diagonal models."""

    space: LatentSpace
    covariance: str
    lam: float
    n_points: int
    criterion: str

    def start(
        self, rows: Block, layout: Layout, n_clusters: int, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        return starting_partition(rows, layout, n_clusters, number, rng)

    def neutral(self, n_clusters: int) -> LatentModel:
        size = len(self.space.scale_groups)
        precisions = np.tile(np.eye(size), (n_clusters, 1, 1))
        return self._model(np.ones(n_clusters), np.zeros((n_clusters, size)), precisions)

    def statistics(
        self, shards: Shards, model: LatentModel, labels: Labels | None = None
    ) -> Statistics:
        if not model.n_nodes:
            # The sampler has a small bias, and fixing the latents' scale can raise the penalty.
            statistics = sum_expectations(self, shards, model, labels)
            return statistics._replace(approximate=self.space.n_latents > 0)
        exact = Independent.of(model.means, model.precisions, model.regions, model.n_nodes)
        return exact.statistics(shards, model.weights, labels)

    def expect(self, block: Block, model: LatentModel, scores: np.ndarray) -> Statistics:
        points = sobol_points(self.space.n_latents, self.n_points)
        moments = add_gaussian(block, scores, model.means, model.precisions, model.regions, points)
        log_likelihood, sizes = normalise(scores, block.weights)
        return Statistics(log_likelihood, sizes, moments)

    def maximise(self, statistics: Statistics, model: LatentModel) -> LatentModel:
        """The M-step, from the latents' expected moments about the old means.

        With a cluster's size n, its sum of deviations s and of their products S, the mean moves
        by s / n, and the covariance is S / n - s s' / n^2. A diagonal model constrains that; the
        sparse one gives it to the graphical lasso.
        """
        sizes = statistics.sizes + _LEAST_SIZE
        first, second = statistics.parts
        identity = np.eye(first.shape[1])
        steps = first / sizes[:, None]
        means = model.means + steps
        identified = self.space.scale_groups < 0
        # The added weight behaves as a standard normal, so an empty cluster stays well defined.
        if self.covariance != SPARSE:
            own = ((second + _LEAST_SIZE) / sizes[:, None] + _RIDGE - steps**2)[:, identified]
            variances = np.ones_like(means)
            variances[:, identified] = constrained_variances(self.covariance, own, sizes)
            return self._model(sizes, means, identity / variances[:, None, :])
        scatters = (second + _LEAST_SIZE * identity) / sizes[:, None, None]
        scatters += _RIDGE * identity - steps[:, :, None] * steps[:, None, :]
        means, scatters = self._at_unit_scale(means, scatters)
        scatters += self.lam * identity * identified
        return self._model(sizes, means, graphical_lasso(scatters, self.lam, model.precisions))

    def penalty(self, model: LatentModel, sizes: np.ndarray) -> float:
        """lam / 2 * sum over clusters of size * |precision|, without the fixed variances' terms."""
        if not self.lam:
            return 0.0
        magnitudes = np.abs(model.precisions)
        unpenalised = np.diagonal(magnitudes, axis1=1, axis2=2) @ (self.space.scale_groups >= 0)
        return float(0.5 * self.lam * sizes @ (magnitudes.sum(axis=(1, 2)) - unpenalised))

    def bic(self, shards: Shards, run: EmRun) -> float:
        """By the observed log-likelihood; or, as published, by the expected complete one."""
        model, (log_likelihood, sizes, moments, _) = run.model, run.statistics
        if self.criterion == "complete":
            normalisers = np.linalg.slogdet(model.precisions / (2 * math.pi))[1]
            precisions = model.precisions
            if self.covariance != SPARSE:
                precisions = np.diagonal(precisions, axis1=1, axis2=2)
            expected = sizes @ (np.log(model.weights) + 0.5 * normalisers)
            # The published criterion has no factor 2.
            log_likelihood = float(expected - 0.5 * (precisions * moments.second).sum()) / 2
        return bic(log_likelihood, model.n_parameters, shards)

    def _at_unit_scale(self, means: np.ndarray, scatters: np.ndarray) -> tuple[np.ndarray, ...]:
        """Stretch each unidentified group to mean variance 1, which changes no probability."""
        groups, thresholds = self.space.scale_groups, self.space.thresholds
        together = groups[:, None] == groups
        variances = np.diagonal(scatters, axis1=1, axis2=2) @ together / together.sum(axis=0)
        factors = np.where(groups >= 0, variances**-0.5, 1.0)
        stretched = scatters * factors[:, :, None] * factors[:, None, :]
        return thresholds + (means - thresholds) * factors, stretched

    def _model(self, sizes: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> LatentModel:
        if self.covariance == SPARSE:
            n_spreads = (int(np.count_nonzero(precisions)) + means.size) // 2
            n_points, n_nodes = 2 * self.n_points, 0
        else:
            n_points, n_nodes = 1, max(self.n_points, _LEAST_NODES)
            n_identified = int(np.count_nonzero(self.space.scale_groups < 0))
            n_spreads = count_variances(self.covariance, len(sizes), n_identified)
        return LatentModel(
            sizes / sizes.sum(),
            means,
            np.ascontiguousarray(precisions),
            self.space.regions,
            sobol_points(self.space.n_latents, n_points),
            self.covariance,
            self.lam,
            int(len(sizes) - 1 + means.size + n_spreads),
            n_nodes=n_nodes,
        )
