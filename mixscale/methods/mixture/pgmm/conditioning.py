"""Columns that shift the others alike in every cluster, and define no cluster themselves."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mixscale.data.blocks import Block, Layout
from mixscale.errors import InputError
from mixscale.methods.mixture.pgmm.moments import Sums
from mixscale.stats.sums import ClusterSums

BANDS = ndtri([0.2, 0.4, 0.6, 0.8])  # a numeric condition's strata: the normal's quintiles
_MAX_STRATA = 500  # each holds a table of levels by clusters; a memory cap
_MAX_COVARIATES = 50  # more are refused: the regression's sums are quadratic in them
_RIDGE = 1e-6  # a millionth of a row; it fixes the slopes of conditions that repeat each other
_GRADIENT_STEPS = 30  # for the slopes in one M-step; every step is an improvement


class Conditioning(NamedTuple):
    """Which columns of each block are conditions, and the level counts of the categorical ones.

    Numbers are regressed on `covariates`. Levels depend on `strata`, the combinations of the
    conditions' levels, in which a numeric condition takes part as five bands. A missing condition
    counts as its mean or its commonest level, whose code is in `references`.
    """

    numeric: np.ndarray
    categorical: np.ndarray
    n_levels: np.ndarray
    references: np.ndarray

    @classmethod
    def of(cls, names: Collection[str], layout: Layout) -> "Conditioning":
        for name in set(names) - {*layout.numeric_names, *layout.categorical_names}:
            raise InputError(
                f"condition_on names {name!r}, which is not a clustered column: it is absent, or "
                "was set aside (as a constant, for example)."
            )
        numeric = np.array([name in names for name in layout.numeric_names], dtype=bool)
        categorical = np.array([name in names for name in layout.categorical_names], dtype=bool)
        if numeric.all() and categorical.all():
            raise InputError("condition_on leaves no column to cluster.")
        found = cls(
            numeric, categorical, layout.n_levels[categorical], np.zeros(categorical.sum(), int)
        )
        if found.n_covariates > _MAX_COVARIATES or found.n_strata > _MAX_STRATA:
            raise InputError(
                f"condition_on takes at most {_MAX_COVARIATES} levels and numeric columns, in at "
                f"most {_MAX_STRATA} combinations; name fewer or coarser columns."
            )
        return found

    def with_references(self, whole: ClusterSums, layout: Layout) -> "Conditioning":
        """An ordinal column's first level need not be its commonest."""
        counts = np.split(whole.level_counts[0], layout.offsets[1:-1])
        return self._replace(references=np.array([*map(np.argmax, counts)])[self.categorical])

    @property
    def n_covariates(self) -> int:
        return int(self.numeric.sum() + (self.n_levels - 1).sum())

    @property
    def n_strata(self) -> int:
        if self.categorical.all():  # no levels are left to depend on strata
            return 1
        bands = float(len(BANDS) + 1) ** self.numeric.sum()
        return int(min(np.prod(self.n_levels, dtype=float) * bands, 1e18))

    def rest_of(self, layout: Layout) -> Layout:
        """The layout of the columns that are not conditions."""
        return layout.only(~self.numeric, ~self.categorical)

    def split(self, block: Block) -> tuple[Block, np.ndarray, np.ndarray]:
        """The other columns, the covariates (n_rows, n_covariates), and each row's stratum."""
        strata = np.zeros(block.n_rows, np.int64)
        if not (self.n_levels.size or self.numeric.any()):
            return block, np.empty((block.n_rows, 0)), strata
        numbers = np.nan_to_num(block.numeric[:, self.numeric]).astype(np.float64)
        covariates = [numbers]
        for values in numbers.T:
            strata = strata * (len(BANDS) + 1) + np.digitize(values, BANDS)
        conditions = block.codes[:, self.categorical].T
        for codes, n_levels, first in zip(conditions, self.n_levels, self.references, strict=True):
            codes = np.where(codes < 0, 0, (codes - first) % n_levels)
            covariates.append(codes[:, None] == np.arange(1, n_levels))
            strata = strata * n_levels + codes
        rest = (block.numeric[:, ~self.numeric], block.codes[:, ~self.categorical])
        numeric, codes = map(np.ascontiguousarray, rest)
        return block._replace(numeric=numeric, codes=codes), np.hstack(covariates), strata


def regress(
    sums: Sums, sizes: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The change in the shared slopes, by generalised least squares within clusters, and the first
    and second moments of the deviations that the new slopes leave.
    """
    totals, gram = sums.gram[:, :, 0], sums.gram[:, :, 1:]
    centres = totals / sizes[:, None]
    within = gram - centres[:, :, None] * totals[:, None, :] + _RIDGE * np.eye(gram.shape[1])
    cross = sums.cross - centres[:, :, None] * sums.first[:, None, :]
    if covariances.ndim == 3:
        change = _correlated_slopes(within, cross, covariances, sizes)
    else:
        pooled = np.einsum("kab,kp->pab", within, 1 / covariances)
        pull = np.einsum("kap,kp->pa", cross, 1 / covariances)
        change = np.linalg.solve(pooled, pull[..., None])[..., 0].T
    # The sum of (d - B'c)(d - B'c)' is that of dd', less B'(cd' - cc'B / 2) and its transpose.
    half = sums.cross - gram @ change / 2
    if sums.second.ndim == 3:
        explained = change.T @ half + half.transpose(0, 2, 1) @ change
    else:
        explained = 2 * (change * half).sum(axis=1)
    return change, sums.first - totals @ change, sums.second - explained


def _correlated_slopes(
    within: np.ndarray, cross: np.ndarray, covariances: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Solve sum(within B precision) = sum(cross precision) for B, by conjugate gradients.

    The preconditioner is the answer for clusters that share one covariance.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    precisions, shape = np.linalg.inv(covariances), cross.shape[1:]
    left = np.linalg.inv(within.sum(axis=0))
    right = np.linalg.inv(np.average(precisions, axis=0, weights=sizes))
    square = (cross[0].size,) * 2
    normal = LinearOperator(square, lambda b: (within @ b.reshape(shape) @ precisions).sum(axis=0))
    rough = LinearOperator(square, lambda b: left @ b.reshape(shape) @ right)
    pull = (cross @ precisions).sum(axis=0).ravel()
    return cg(normal, pull, M=rough, maxiter=_GRADIENT_STEPS)[0].reshape(shape)
