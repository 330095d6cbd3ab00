"""Agglomerative clustering on Gower's distance."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from mixscale.methods.base.declaration import estimator
from mixscale.methods.baselines.pairwise import Exemplars, PairwiseClusterer, Partition
from mixscale.parameters import require_choice


@estimator
class GowerHierarchical(PairwiseClusterer):
    """SciPy's agglomerative clustering on Gower's distance, for at most 10,000 rows.

    A new row joins the cluster of its nearest fitted row.

    Parameters
    ----------
    linkage : {"ward", "average", "single", "complete"}, default "ward"
        How far apart two clusters are. "ward" applies Ward's update to Gower's distance.

    Attributes
    ----------
    linkage_ : array of shape (n_rows - 1, 4)
        The tree, as `scipy.cluster.hierarchy.dendrogram` takes it.

    References
    ----------
    Gower, J. C. (1971). A general coefficient of similarity and some of its properties. Biometrics,
    27(4), 857-871.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import GowerHierarchical
    >>> frame = pd.DataFrame({"spend": [1.0, 1.2, 1.3, 1.5, 8.1, 8.4], "plan": list("aaaabb")})
    >>> model = GowerHierarchical(n_clusters=2, linkage="average").fit(frame)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1]
    >>> model.linkage_.shape
    (5, 4)
    """

    linkage: Literal["ward", "average", "single", "complete"] = "ward"

    _state_type = Exemplars

    def _check_parameters(self) -> None:
        require_choice("linkage", self.linkage, ("ward", "average", "single", "complete"))

    def _partitions(
        self, distances: np.ndarray, counts: Sequence[int], seed: int
    ) -> Iterator[Partition]:
        tree = np.empty((0, 4))
        if len(distances) > 1:
            tree = linkage(squareform(distances, checks=False), self.linkage)
        return (Partition(_cut(tree, count), tree=tree) for count in counts)

    @property
    def linkage_(self) -> np.ndarray:
        return self._state.tree


def _cut(tree: np.ndarray, n_clusters: int) -> np.ndarray:
    """Undo the last merges. Unlike a cut at a height, this gives `n_clusters` despite ties."""
    n_rows = len(tree) + 1
    children = tree[: n_rows - n_clusters, :2].astype(np.int64).ravel()
    parents = n_rows + np.arange(len(children)) // 2
    links = coo_array((np.ones(len(children)), (children, parents)), shape=(2 * n_rows,) * 2)
    groups = connected_components(links, directed=False)[1][:n_rows]
    return np.unique(groups, return_inverse=True)[1]
