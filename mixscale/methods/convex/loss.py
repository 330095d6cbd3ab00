"""The loss of groups of rows at their centroids. It sees a group only through its sums."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

_EVIDENT_LOGIT = 40.0  # stands for infinity: its loss vanishes in double precision


class Loss(NamedTuple):
    """Weighted squared loss on the first coordinates, and multinomial loss on blocks of logits.

    Attributes
    ----------
    totals : float64 array of shape (n_groups, n_coordinates)
        Each group's sum of values or level indicators, times the column's weight.
    masses : float64 array of shape (n_groups, n_columns)
        Each group's number of values present, times the column's weight.
    offsets : int64 array of shape (n_categorical + 1,)
        Where each block of logits begins, so the first is the number of squared coordinates.
    constant : float
        Half the weighted sum of squares.
    """

    totals: np.ndarray
    masses: np.ndarray
    offsets: np.ndarray
    constant: float

    @classmethod
    def of(
        cls,
        numeric: np.ndarray,
        weights: np.ndarray | None = None,
        codes: np.ndarray | None = None,
        n_levels: np.ndarray | None = None,
    ) -> "Loss":
        """One group per row. NaN and negative codes add no loss; code 0 is the reference level."""
        n_rows, n_numeric = numeric.shape
        if codes is None or n_levels is None:
            codes, n_levels = np.empty((n_rows, 0), np.int16), np.empty(0, np.int64)
        weights = np.ones(n_numeric + len(n_levels)) if weights is None else weights
        offsets = np.cumsum([n_numeric, *(n_levels - 1)], dtype=np.int64)
        values = np.nan_to_num(numeric)
        totals = np.zeros((n_rows, offsets[-1]))
        totals[:, :n_numeric] = values * weights[:n_numeric]
        for column, weight in enumerate(weights[n_numeric:]):
            rows = np.flatnonzero(codes[:, column] > 0)
            totals[rows, offsets[column] + codes[rows, column] - 1] = weight
        masses = np.ascontiguousarray(np.hstack([~np.isnan(numeric), codes >= 0]) * weights)
        constant = float(np.einsum("ij,ij", totals[:, :n_numeric], values)) / 2
        return cls(totals, masses, offsets, constant)

    @classmethod
    def joined(cls, parts: Sequence["Loss"]) -> "Loss":
        """The groups of all the parts, in order."""
        totals, masses, offsets, constants = zip(*parts, strict=True)
        return cls(np.concatenate(totals), np.concatenate(masses), offsets[0], sum(constants))

    @property
    def n_squared(self) -> int:
        return int(self.offsets[0])

    @property
    def blocks(self) -> list[tuple[int, slice]]:
        """Each categorical column's place in `masses`, and its coordinates."""
        spans = map(slice, self.offsets[:-1], self.offsets[1:])
        return list(enumerate(spans, self.n_squared))

    def merged(self, groups: np.ndarray) -> "Loss":
        """The loss when all that share a number in `groups` share a centroid."""
        members = membership(groups)
        return self._replace(totals=members @ self.totals, masses=members @ self.masses)

    def value(self, centroids: np.ndarray) -> float:
        """The loss at `centroids`, of shape (n_groups, n_coordinates).

        A number adds (x - centroid)^2 / 2, and a level adds log(1 + sum(exp(logits))) less its own
        logit, each times its column's weight.
        """
        squared = centroids[:, : self.n_squared]
        total = self.constant - np.einsum("ij,ij", self.totals, centroids)
        total += np.einsum("ij,ij,ij", self.masses[:, : self.n_squared], squared, squared) / 2
        for column, span in self.blocks:
            total += (self.masses[:, column] * _log_normaliser(centroids[:, span])).sum()
        return max(float(total), 0.0)

    def gradient(self, centroids: np.ndarray) -> np.ndarray:
        """The expected totals less the observed ones, in the shape of `centroids`."""
        expected = np.empty(centroids.shape)
        squared = slice(self.n_squared)
        expected[:, squared] = self.masses[:, squared] * centroids[:, squared]
        for column, span in self.blocks:
            logits = centroids[:, span]
            shares = np.exp(logits - _log_normaliser(logits)[:, None])
            expected[:, span] = self.masses[:, [column]] * shares
        return expected - self.totals

    def minimiser(self, shrinkage: float = 0.0) -> np.ndarray:
        """Each group's own means and log odds, the shares drawn this far to the whole table's."""
        centroids = np.empty(self.totals.shape)
        squared = slice(self.n_squared)
        centroids[:, squared] = _means(self.totals[:, squared], self.masses[:, squared], 0.0)
        for column, span in self.blocks:
            shares = _means(self.totals[:, span], self.masses[:, [column]], shrinkage)
            reference = 1 - shares.sum(axis=1, keepdims=True)
            centroids[:, span] = _log_share(shares) - _log_share(reference)
            if not self.masses[:, column].any():
                centroids[:, span] = 0
        return centroids


def membership(groups: np.ndarray) -> csc_array:
    """The matrix that sums rows by group."""
    count = len(groups)
    starts = np.arange(count + 1, dtype=groups.dtype)
    return csc_array((np.ones(count), groups, starts), shape=(groups.max() + 1, count))


def _means(totals: np.ndarray, masses: np.ndarray, shrinkage: float) -> np.ndarray:
    overall = totals.sum(axis=0) / np.maximum(masses.sum(axis=0), 1e-300)
    own = np.where(masses > 0, totals / np.maximum(masses, 1e-300), overall)
    return (1 - shrinkage) * own + shrinkage * overall


def _log_share(shares: np.ndarray) -> np.ndarray:
    return np.where(shares > 1e-12, np.log(np.maximum(shares, 1e-12)), -_EVIDENT_LOGIT)


def _log_normaliser(logits: np.ndarray) -> np.ndarray:
    peak = logits.max(axis=1, initial=0.0)
    return peak + np.log(np.exp(-peak) + np.exp(logits - peak[:, None]).sum(axis=1))
