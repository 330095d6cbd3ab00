"""What a user changes after the fit: merged clusters and names. No method knows of either."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mixscale.data.blocks import Block
from mixscale.engine.deferred import DeferredLabels, Labels
from mixscale.errors import InputError
from mixscale.parameters import is_integer


class Edits(NamedTuple):
    """It is stored field by field, and the defaults are those of an unedited model.

    Attributes
    ----------
    merged_into : int32 array of shape (n_fitted_clusters,), or None
        The cluster that each of the method's own clusters now belongs to.
    fitted_sizes : array of shape (n_fitted_clusters,), or None
    given : mapping of cluster to str
        The user's names.
    automatic : mapping of cluster to str
        Names from traits that stay as they are: those of a saved model, or of the one in `init`.
    earlier_sizes : array, or None
        The sizes of the clusters of the model in `init`, whose numbers these clusters keep.
    """

    merged_into: np.ndarray | None = None
    fitted_sizes: np.ndarray | None = None
    given: Mapping[int, str] = {}
    automatic: Mapping[int, str] = {}
    earlier_sizes: np.ndarray | None = None

    def labelling(self, assign: Callable[[Block, Any], np.ndarray]) -> Callable[..., np.ndarray]:
        """A method's `_assign`, followed by the merges."""
        if self.merged_into is None:
            return assign
        return partial(_merged_labels, assign, self.merged_into)

    def pooling(
        self, function: Callable[[Block, Any], np.ndarray], join: np.ufunc
    ) -> Callable[..., np.ndarray]:
        """A function that gives a column for each fitted cluster, with merged ones joined."""
        if self.merged_into is None:
            return function
        return partial(_pooled_values, function, self.merged_into, join)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """A figure of each fitted cluster, averaged over the rows of merged ones."""
        if self.merged_into is None or self.fitted_sizes is None:
            return values
        weights = np.maximum(self.fitted_sizes, 1e-9)
        totals = np.bincount(self.merged_into, weights * values)
        return totals / np.bincount(self.merged_into, weights)

    def merged(self, clusters: np.ndarray, sizes: np.ndarray) -> "Edits":
        """After a further merge, which puts each present cluster, of these sizes, in `clusters`."""
        is_alone = np.bincount(clusters)[clusters] == 1
        earlier = self.earlier_sizes
        if earlier is not None:
            earlier = np.bincount(clusters[: len(earlier)], earlier[: len(clusters)])
        # Of several given names, the union takes that of the lowest number.
        given = {int(clusters[at]): self.given[at] for at in sorted(self.given, reverse=True)}
        return Edits(
            clusters if self.merged_into is None else clusters[self.merged_into],
            sizes if self.fitted_sizes is None else self.fitted_sizes,
            given,
            {int(clusters[at]): name for at, name in self.automatic.items() if is_alone[at]},
            earlier,
        )


def pooled_columns(values: np.ndarray, clusters: np.ndarray, join: np.ufunc) -> np.ndarray:
    """Join the columns of `values` that fall in each cluster."""
    order = np.argsort(clusters, kind="stable")
    starts = np.searchsorted(clusters[order], np.arange(clusters.max() + 1))
    return join.reduceat(values[:, order], starts, axis=1)


def relabelled(labels: Labels, clusters: np.ndarray) -> Labels:
    if isinstance(labels, np.ndarray):
        return clusters[labels]
    return DeferredLabels(len(labels), partial(_relabelled_chunks, labels, clusters))


def merged_numbers(request: Any, names: Sequence[str]) -> np.ndarray:
    """The new number of each cluster, given one list of clusters to merge or several lists.

    A union takes the place of its lowest member, and later clusters move up to leave no gap.
    """
    groups = list(request) if _is_list(request) else []
    if not all(map(_is_list, groups)) or not groups:
        groups = [groups]
    lowest = np.arange(len(names))
    for group in groups:
        members = {cluster_number(cluster, names) for cluster in group}
        if len(members) < 2:
            raise InputError(f"merge takes two or more clusters, such as [3, 5]; not {request!r}.")
        joined = np.isin(lowest, lowest[list(members)])
        lowest[joined] = lowest[joined].min()
    return np.unique(lowest, return_inverse=True)[1].astype(np.int32)


def checked_names(request: Any, names: Sequence[str], given: Mapping[int, str]) -> dict[int, str]:
    """The given names after a request to rename. They must be text, and differ."""
    if not isinstance(request, Mapping):
        raise InputError("rename takes a mapping of clusters to names, such as {0: 'Loyal'}.")
    renamed = dict(given)
    for cluster, name in request.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"A cluster's name must be one line of text, not {name!r}.")
        renamed[cluster_number(cluster, names)] = name.strip()
    owners: dict[str, int] = {}
    for cluster, name in renamed.items():
        if owners.setdefault(name, cluster) != cluster:
            raise InputError(
                f"Clusters {owners[name]} and {cluster} would both be named {name!r}. To make "
                "them one, merge them."
            )
    return renamed


def cluster_number(cluster: Any, names: Sequence[str]) -> int:
    """A cluster that is given by its number or its name."""
    if is_integer(cluster) and 0 <= cluster < len(names):
        return int(cluster)
    if isinstance(cluster, str) and cluster in names:
        return list(names).index(cluster)
    raise InputError(
        f"There is no cluster {cluster!r}. Give a number from 0 to {len(names) - 1}, or a name."
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _merged_labels(assign: Callable, clusters: np.ndarray, block: Block, state: Any) -> np.ndarray:
    return clusters[assign(block, state)]


def _pooled_values(
    function: Callable, clusters: np.ndarray, join: np.ufunc, block: Block, state: Any
) -> np.ndarray:
    return pooled_columns(function(block, state), clusters, join)


def _relabelled_chunks(labels: DeferredLabels, clusters: np.ndarray) -> Iterator[np.ndarray]:
    for chunk in labels.chunks():
        yield clusters[chunk]
