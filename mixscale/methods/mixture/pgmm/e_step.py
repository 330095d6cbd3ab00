"""PGMM's pass over the rows: the model laid out for the kernels, and the order of their calls."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine import Shards
from mixscale.engine.deferred import Labels
from mixscale.kernels.vectors import LANES, round_up
from mixscale.methods.mixture.em import Statistics
from mixscale.methods.mixture.pgmm import kernels, missing
from mixscale.methods.mixture.pgmm.moments import Sums, add_moments, work_space
from mixscale.methods.mixture.pgmm.parameters import Parameters

_CHUNK_CELLS = 1 << 17  # scores and values in hand at once, half a megabyte: they stay in cache
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_NO_TABLE = np.empty((0, 0))


class _Chunk(NamedTuple):
    """Some rows, less the conditions' effect, with what `missing.impute` gives for them."""

    rows: slice
    weights: np.ndarray
    numeric: np.ndarray
    covariates: np.ndarray
    levels: np.ndarray
    absent: missing.MissingValues
    imputed: np.ndarray
    imputed_variances: np.ndarray


class EStep:
    """One model, ready to score rows in the precision `dtype`. Sums are always in double."""

    def __init__(self, model: Parameters, log_priors: np.ndarray, dtype: type) -> None:
        self.model, self.dtype = model, dtype
        n_clusters, size = model.means.shape
        self.correlated = size > 1 and (model.spreads.ndim == 3 or model.correlation is not None)
        self.means: np.ndarray = model.means.astype(dtype, order="C")
        self.scales, self.roots = _precision_parts(model, self.correlated)
        if self.correlated:
            factors = self.scales[:, :, None] * self.roots
            self.factors = _padded(factors, round_up(size, kernels.FACTOR_ROWS), dtype)
            diagonal = factors.diagonal(axis1=1, axis2=2)
        else:
            self.factors, diagonal = self.scales.astype(dtype, order="C"), self.scales
        self.log_peaks = np.log(diagonal) - _HALF_LOG_2PI
        width = round_up(n_clusters)
        self.constants = _padded(log_priors + self.log_peaks.sum(axis=1), width, dtype)
        # Each column's levels follow a row of zeros, to which a missing value's code, -1, leads.
        n_strata, n_levels, _ = model.log_probabilities.shape
        columns = np.arange(1, len(model.offsets))
        self.first_levels = (model.offsets[:-1] + columns).astype(np.int32)
        self.level_rows = np.arange(n_levels) + columns.repeat(np.diff(model.offsets))
        table = np.zeros((n_strata, n_levels + len(columns), width), dtype)
        table[:, self.level_rows, :n_clusters] = model.log_probabilities
        self.stratum_rows = table.shape[1]
        self.level_table = table.reshape(-1, width)

    def add_scores(self, block: Block, scores: np.ndarray) -> None:
        """Add log(prior * density) to `scores`, of shape (n_rows, n_clusters)."""
        for chunk in self._chunks(block):
            scores[chunk.rows] += self._scores(chunk)[:, : len(chunk.numeric)].T

    def log_likelihood(self, block: Block) -> float:
        """The weighted sum over the block's rows."""
        return sum(
            kernels.to_memberships(self._scores(chunk), chunk.weights, self._tile(2))
            for chunk in self._chunks(block)
        )

    def statistics(self, shards: Shards, labels: Labels | None) -> Statistics:
        """The E-step on a table. Given `labels`, memberships are certain and nothing is scored."""
        function = _block_sums if labels is None else _labelled_block_sums
        total, sizes, first, squares, products, counts = shards.sum(function, self, per_row=labels)
        n_clusters, size = self.means.shape
        second = squares[:, :size]
        if self.correlated:
            lower = products[:, :size, :size]
            second = np.where(np.tri(size, dtype=bool), lower, lower.transpose(0, 2, 1))
        elif self.model.spreads.ndim == 3 or self.model.correlation is not None:
            second = second[:, :, None] * np.eye(size)
        shape = len(self.model.log_probabilities), self.stratum_rows, n_clusters
        counts = counts.T.reshape(shape)[:, self.level_rows]
        gram, cross = self._regression_sums(first, products)
        return Statistics(total, sizes, Sums(first[:, :size], second, counts, gram, cross))

    def block_sums(self, block: Block, labels: np.ndarray | None) -> tuple:
        """The log-likelihood, then `add_moments`' sums. Covariates follow the numbers."""
        n_clusters, size = self.means.shape
        n_covariates = len(self.model.slopes)
        width = round_up(size + n_covariates)
        means = _padded(self.model.means, width, np.float64)
        variances = _NO_TABLE if self.correlated else np.ascontiguousarray(self.scales**-2)
        # Independent columns need only their products with the covariates.
        if self.correlated:
            skipped = 0
        elif n_covariates:
            skipped = size - size % LANES
        else:
            skipped = width
        products = np.zeros((n_clusters, width - skipped, width))
        counts = np.zeros((n_clusters, len(self.level_table)))
        sums = np.zeros(n_clusters), np.zeros(means.shape), np.zeros(means.shape), products, counts
        total, hidden = 0.0, None
        for chunk in self._chunks(block):
            n_rows, (starts, _, columns) = len(chunk.numeric), chunk.absent
            weights = chunk.weights
            if labels is None:
                memberships = self._scores(chunk)
                total += kernels.to_memberships(memberships, weights, self._tile(2))
            else:
                memberships = np.zeros((n_clusters, n_rows), self.dtype)
                memberships[labels[chunk.rows], np.arange(n_rows)] = 1
            values = np.zeros((n_rows + LANES, size + n_covariates), np.float32)
            values[:n_rows, :size], values[:n_rows, size:] = chunk.numeric, chunk.covariates
            rows = memberships, weights, values, chunk.levels, starts, columns, chunk.imputed
            add_moments(*rows, means, variances, *work_space(n_rows, width), *sums)
            if len(chunk.imputed):
                if hidden is None:
                    hidden = np.zeros((round_up(n_clusters) // LANES, size, size, LANES))
                precisions = self._grouped[2]
                missing.add_conditional_covariances(starts, columns, precisions, *rows[:2], hidden)
        if hidden is not None:
            scaled = np.concatenate(np.moveaxis(hidden, 3, 1))[:n_clusters]
            products[:, :size, :size] += scaled / self.scales[:, :, None] / self.scales[:, None, :]
        return total, *sums

    def _chunks(self, block: Block) -> Iterator[_Chunk]:
        """The block in pieces that stay in the cache, each with its missing values imputed."""
        model = self.model
        cells_a_row = len(self.means) + round_up(self.means.shape[1]) + len(model.offsets)
        step = round_up(_CHUNK_CELLS // cells_a_row + 1, kernels.TILE)
        for piece in [block] if block.n_rows <= step else block.split(step):
            rest, covariates, strata = model.conditioning.split(piece)
            numeric = rest.numeric
            if len(model.slopes):
                shifts = np.einsum("nc,cp->np", covariates, model.slopes)
                numeric = (numeric - shifts).astype(np.float32, order="C")
            absent, imputed, imputed_variances = (
                missing.MissingValues.of(numeric),
                _NO_TABLE,
                _NO_TABLE,
            )
            if self.correlated and len(absent.columns):
                imputed, imputed_variances = missing.impute(
                    numeric, absent.starts, absent.columns, *self._grouped
                )
            levels = (rest.codes + self.first_levels).view(np.uint32)
            if len(model.log_probabilities) > 1:
                levels += (strata * self.stratum_rows).astype(np.uint32)[:, None]
            rows = slice(piece.start - block.start, piece.stop - block.start)
            weights = np.ones(piece.n_rows) if piece.weights is None else piece.weights
            yield _Chunk(
                rows, weights, numeric, covariates, levels, absent, imputed, imputed_variances
            )

    def _scores(self, chunk: _Chunk) -> np.ndarray:
        """log(prior * density), of shape (n_clusters, at least n_rows); the rest is padding."""
        # An odd number of tiles keeps the clusters' rows out of each other's cache lines.
        n_tiles = -(-len(chunk.numeric) // kernels.TILE) | 1
        scores: np.ndarray = np.empty((len(self.means), n_tiles * kernels.TILE), self.dtype)
        starts, _, places = chunk.absent
        if not len(places):
            logs = self.level_table[:0]
        elif self.correlated:
            places = np.arange(len(places))
            logs = np.multiply(chunk.imputed_variances, 2 * math.pi, dtype=self.dtype)
            np.log(logs, out=logs)
        else:
            logs = _padded(-2 * self.log_peaks.T, len(self.constants), self.dtype)
        tables = self.constants, self.level_table, starts, places, logs
        by_row: np.ndarray = np.zeros((kernels.TILE, len(self.constants)), self.dtype)
        kernels.score_levels(chunk.levels, *tables, by_row, scores)
        gaussians, tile = (chunk.numeric, self.means, self.factors), self._tile(self.means.shape[1])
        if self.correlated:
            kernels.add_correlated(
                *gaussians, *chunk.absent, chunk.imputed, tile, tile.copy(), scores
            )
        else:
            kernels.add_independent(*gaussians, tile, scores)
        return scores

    def _tile(self, height: int) -> np.ndarray:
        return np.zeros((height, kernels.TILE), self.dtype)

    @cached_property
    def _grouped(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Means, scales and precisions for `missing`. The last cluster fills spare lanes."""

        def grouped(table: np.ndarray) -> np.ndarray:
            lanes = np.minimum(np.arange(round_up(len(table))), len(table) - 1).reshape(-1, LANES)
            return np.ascontiguousarray(np.moveaxis(table[lanes], 1, -1))

        precisions = self.roots @ self.roots.transpose(0, 2, 1)
        return grouped(self.model.means), grouped(self.scales), grouped(precisions)

    def _regression_sums(self, first: np.ndarray, products: np.ndarray) -> tuple[np.ndarray, ...]:
        n_covariates, size = self.model.slopes.shape
        if not n_covariates:
            return _NO_TABLE, _NO_TABLE
        own = slice(size, size + n_covariates)
        rows = products[:, size - first.shape[1] :][:, :n_covariates]
        gram = np.tril(rows[:, :, own]) + np.tril(rows[:, :, own], -1).transpose(0, 2, 1)
        return np.concatenate([first[:, own, None], gram], axis=2), rows[:, :, :size]


def block_log_likelihood(block: Block, step: EStep) -> float:
    return step.log_likelihood(block)


def _block_sums(block: Block, step: EStep) -> tuple:
    return step.block_sums(block, None)


def _labelled_block_sums(block: Block, labels: np.ndarray, step: EStep) -> tuple:
    return step.block_sums(block, labels)


def _precision_parts(model: Parameters, correlated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Scales, and upper triangles U (one, or one each): U U' is the scaled columns' precision."""
    if not correlated:
        return model.spreads.reshape(model.means.shape) ** -0.5, _NO_TABLE
    if model.correlation is None:
        scales, matrices = np.ones(model.means.shape), model.spreads
    else:
        scales, matrices = model.spreads**-0.5, model.correlation[None]
    return scales, kernels.inverse_cholesky(np.ascontiguousarray(matrices))[0].transpose(0, 2, 1)


def _padded(array: np.ndarray, width: int, dtype: type) -> np.ndarray:
    """A copy whose last axis is widened with zeros."""
    result: np.ndarray = np.zeros((*array.shape[:-1], width), dtype)
    result[..., : array.shape[-1]] = array
    return result
