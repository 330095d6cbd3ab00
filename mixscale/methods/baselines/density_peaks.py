"""Clustering by density peaks (Rodriguez and Laio, 2014) on Gower's distance."""

from collections.abc import Iterator, Sequence

import numpy as np

from mixscale.methods.base.declaration import estimator
from mixscale.methods.baselines.pairwise import Exemplars, PairwiseClusterer, Partition
from mixscale.parameters import require_number

_BANDWIDTH_ROWS = 1_000  # whose distances give the bandwidth


@estimator
class DensityPeaks(PairwiseClusterer):
    """Clusters around the rows that are dense, and far from any denser row; at most 10,000 rows.

    The peaks have the largest product of density and distance to a denser row. Every other row
    follows its nearest denser row, and a new row its nearest fitted row.

    Parameters
    ----------
    neighbor_share : float in [0, 1], default 0.02
        The bandwidth of the Gaussian density kernel is this quantile of the positive distances.

    References
    ----------
    Rodriguez, A. and Laio, A. (2014). Clustering by fast search and find of density peaks. Science,
    344(6191), 1492-1496.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import DensityPeaks
    >>> frame = pd.DataFrame({"spend": [1.0, 1.2, 1.3, 1.5, 8.1, 8.4], "plan": list("aaaabb")})
    >>> model = DensityPeaks(n_clusters=2, neighbor_share=0.4).fit(frame)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1]
    """

    neighbor_share: float = 0.02

    _state_type = Exemplars

    def _check_parameters(self) -> None:
        require_number("neighbor_share", self.neighbor_share, high=1)

    def _partitions(
        self, distances: np.ndarray, counts: Sequence[int], seed: int
    ) -> Iterator[Partition]:
        density = _density(distances, self.neighbor_share)
        order = np.argsort(-density, kind="stable")
        nearest_denser = np.full(len(order), order[0])
        for rank, row in enumerate(order[1:], start=1):
            nearest_denser[row] = order[distances[row, order[:rank]].argmin()]
        prominence = density * distances[np.arange(len(order)), nearest_denser]
        prominence[order[0]] = np.inf
        peaks = np.argsort(-prominence, kind="stable")
        for count in counts:
            labels = np.full(len(order), -1)
            labels[peaks[:count]] = np.arange(count)
            for row in order[labels[order] < 0]:
                labels[row] = labels[nearest_denser[row]]
            yield Partition(labels)


def _density(distances: np.ndarray, neighbor_share: float) -> np.ndarray:
    some = distances[:: -(-len(distances) // _BANDWIDTH_ROWS)]
    bandwidth = np.quantile(some[some > 0], neighbor_share) if some.any() else 1.0
    return np.array([np.exp(-np.square(row / bandwidth, dtype=float)).sum() for row in distances])
