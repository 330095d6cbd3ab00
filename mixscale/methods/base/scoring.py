"""Scores for each row: what each cluster costs it, how firmly it belongs, and how usual it is."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixscale.data.blocks import Block
from mixscale.methods.base.edits import Edits, pooled_columns

SCORE_COLUMNS = ("firmness", "unusualness")


def posterior(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bayes' rule, from scores[i, k] = log(weight of k * density of row i in k).

    Returns
    -------
    responsibilities : float64 array of shape (n_rows, n_clusters)
        exp(scores[i, k]) / sum over j of exp(scores[i, j]).
    log_densities : array of shape (n_rows,)
        The log of that sum.
    """
    best = scores.max(axis=1, keepdims=True)
    responsibilities = np.exp(np.maximum(scores - best, -80)).astype(
        np.float64
    )  # clear of slow underflow
    mass = responsibilities.sum(axis=1, keepdims=True)
    responsibilities /= mass
    return responsibilities, (best + np.log(mass))[:, 0]


class Scoring(TransformerMixin):
    """For an estimator that gives every row a cost in every cluster. It writes `_costs`."""

    _per_row: Callable[..., np.ndarray]
    _edits: Edits
    n_clusters_: int

    _costs_are_log_densities: ClassVar[bool] = False
    """Whether a cost is minus the log of the cluster's weight times its density."""

    @staticmethod
    def _costs(block: Block, state: Any) -> np.ndarray:
        """An array of shape (n_rows, n_clusters), least at the cluster that `_assign` gives."""
        raise NotImplementedError

    def transform(self, X: Any) -> np.ndarray:
        """The cost of each cluster for each row. A row belongs to the cheapest.

        Parameters
        ----------
        X : table or path
            Rows with the fitted columns.

        Returns
        -------
        array of shape (n_rows, n_clusters)
            A squared distance for KPrototypes and the k-means baselines, and a distance for PAM;
            otherwise minus a log density. A merged cluster costs the least of its parts.
        """
        costs = self._edits.pooling(self._costs, np.minimum)
        return self._per_row(X, costs).astype(np.float64, copy=False)

    def score_samples(self, X: Any) -> np.ndarray:
        """How usual each row is under the model. Lower is more unusual.

        Parameters
        ----------
        X : table or path
            Rows with the fitted columns.

        Returns
        -------
        array of shape (n_rows,)
            The log density of the scaled row, or minus its cost in its own cluster. Only the
            values that a row has are counted, so compare rows that lack the same columns. A
            wild cell lowers the score by its squared distance from its column's range.
        """
        return -self._per_row(X, self._row_scorer)[:, 1]

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names for the columns of `transform`, as scikit-learn makes them.

        Parameters
        ----------
        input_features : None
            Unused, as the names do not depend on those of the input.

        Returns
        -------
        array of str, of shape (n_clusters,)
        """
        check_is_fitted(self)
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{at}" for at in range(self.n_clusters_)], dtype=object)

    @property
    def _row_scorer(self) -> Callable[[Block, Any], np.ndarray]:
        return partial(self._row_scores, merged_into=self._edits.merged_into)

    @classmethod
    def _row_scores(
        cls, block: Block, state: Any, merged_into: np.ndarray | None = None
    ) -> np.ndarray:
        """The `SCORE_COLUMNS` of each row.

        Firmness is the probability of the row's own cluster; without densities, it is the share
        of the second least cost that the least one saves.
        """
        costs = cls._costs(block, state).astype(np.float64)
        # Wild cells have no say in the label, but are what makes their row unusual.
        outlying = 0 if block.outlying is None else block.outlying
        if cls._costs_are_log_densities:
            responsibilities, log_densities = posterior(-costs)
            own = costs.argmin(axis=1)
            if merged_into is not None:
                responsibilities, own = (
                    pooled_columns(responsibilities, merged_into, np.add),
                    merged_into[own],
                )
            return np.column_stack(
                [responsibilities[np.arange(len(own)), own], outlying - log_densities]
            )
        if merged_into is not None:
            costs = pooled_columns(costs, merged_into, np.minimum)
        costs = np.sort(costs, axis=1)
        least = costs[:, 0]
        if costs.shape[1] == 1:
            return np.column_stack([np.ones(len(costs)), least + outlying])
        ratio = np.divide(least, costs[:, 1], out=np.ones(len(costs)), where=costs[:, 1] > 0)
        return np.column_stack([1 - ratio, least + outlying])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags
