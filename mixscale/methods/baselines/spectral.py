"""Spectral clustering on Gower's similarity."""

from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.cluster import spectral_clustering

from mixscale.engine.seeds import derive_seed
from mixscale.methods.base.declaration import estimator
from mixscale.methods.baselines.pairwise import Exemplars, PairwiseClusterer, Partition

_LEAST_SIMILARITY = 1e-6  # keeps the graph connected


@estimator
class GowerSpectral(PairwiseClusterer):
    """scikit-learn's spectral clustering on 1 minus Gower's distance, for at most 5,000 rows.

    A new row joins the cluster of its nearest fitted row.

    References
    ----------
    von Luxburg, U. (2007). A tutorial on spectral clustering. Statistics and Computing, 17(4),
    395-416.

    Gower, J. C. (1971). A general coefficient of similarity and some of its properties. Biometrics,
    27(4), 857-871.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import GowerSpectral
    >>> frame = pd.DataFrame({"spend": [1.0, 1.2, 1.3, 1.5, 8.1, 8.4], "plan": list("aaaabb")})
    >>> model = GowerSpectral(n_clusters=2, random_state=0).fit(frame)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1]
    """

    _state_type = Exemplars
    _max_rows = 5_000

    def _partitions(
        self, distances: np.ndarray, counts: Sequence[int], seed: int
    ) -> Iterator[Partition]:
        similarities = np.maximum(1 - distances, _LEAST_SIMILARITY, dtype=np.float64)
        for count in counts:
            if count in (1, len(distances)):
                yield Partition(np.arange(len(distances)) % count)
                continue
            labels = spectral_clustering(
                similarities,
                n_clusters=count,
                random_state=derive_seed(seed, "eigenvectors"),
                assign_labels="cluster_qr",
            )
            yield Partition(labels)
