"""Other Python packages' ways of clustering the benchmark table, called only where installed.

Each runs as a skilled user would run it: trained on a sample, and given the rest in chunks on all
cores, so that no matrix of all the rows is built. Its time includes encoding the DataFrame.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

if TYPE_CHECKING:
    import pandas as pd

Call = Callable[[], np.ndarray]
Labeller = Callable[[np.ndarray], np.ndarray]

_WIDE_CLUSTERS = 20
_CHUNK_ROWS = 8192


class Peer(NamedTuple):
    """`train` takes the encoded rows of a sample, and returns the way to label others.

    A row is its standardised numbers, and then `dummies` or else the codes of its levels.
    """

    package: str
    n_rows: int
    n_sampled: int
    train: Callable[[np.ndarray], Labeller]
    dummies: bool = False
    design: str = "blobs"

    def cluster(self, frame: "pd.DataFrame") -> np.ndarray:
        drawn = np.random.default_rng(0).choice(len(frame), min(self.n_sampled, len(frame)), False)
        encode = _Encoder(frame, drawn, self.dummies, np.float32)
        label = self.train(encode(drawn))
        chunks = [slice(at, at + _CHUNK_ROWS) for at in range(0, len(frame), _CHUNK_ROWS)]
        # OpenMP's limit holds for one thread only, so each sets its own.
        one_thread = partial(_libraries().limit, limits=1)
        with one_thread(), ThreadPoolExecutor(os.cpu_count(), initializer=one_thread) as pool:
            return np.concatenate(list(pool.map(lambda rows: label(encode(rows)), chunks)))


@cache
def _libraries() -> ThreadpoolController:
    """Found once, since the search would count against every run."""
    return ThreadpoolController()


class _Encoder:
    """Gives some of a frame's rows as a matrix, standardised as the `drawn` rows are."""

    def __init__(
        self, frame: "pd.DataFrame", drawn: np.ndarray | slice, dummies: bool, dtype: type
    ) -> None:
        categories = [frame[name].cat for name in frame.columns if frame[name].dtype == "category"]
        self._numbers = [frame[n].to_numpy() for n in frame.columns if frame[n].dtype != "category"]
        self._codes = [column.codes.to_numpy() for column in categories]
        self._scales = [(values[drawn].mean(), values[drawn].std()) for values in self._numbers]
        widths = [len(column.categories) if dummies else 1 for column in categories]
        self._offsets = np.cumsum([len(self._numbers), *widths])
        self._dummies, self._dtype = dummies, dtype

    def __call__(self, rows: np.ndarray | slice) -> np.ndarray:
        places = np.arange(len(self._numbers[0][rows]))
        matrix: np.ndarray = np.zeros((len(places), self._offsets[-1]), self._dtype)
        for at, (mean, deviation) in enumerate(self._scales):
            matrix[:, at] = (self._numbers[at][rows] - mean) / deviation
        for offset, codes in zip(self._offsets, self._codes, strict=False):
            if self._dummies:
                matrix[places, offset + codes[rows]] = 1
            else:
                matrix[:, offset] = codes[rows]
        return matrix


def yardstick(frame: "pd.DataFrame") -> Call:
    """scikit-learn's k-means, ten starts, on all rows: standardised numbers and one-hot levels."""
    from sklearn.cluster import KMeans

    rows = _Encoder(frame, slice(None), True, np.float64)(slice(None))
    return lambda: KMeans(4, n_init=10, random_state=0).fit_predict(rows)


def _faiss(sample: np.ndarray) -> Labeller:
    import faiss

    model = faiss.Kmeans(sample.shape[1], _WIDE_CLUSTERS, nredo=10, seed=0)
    model.train(sample)
    return lambda rows: model.assign(rows)[1]


def _intelex(sample: np.ndarray) -> Labeller:
    from sklearnex.cluster import KMeans

    return KMeans(_WIDE_CLUSTERS, n_init=1, random_state=0).fit(sample).predict


def _gaussian_mixture(sample: np.ndarray) -> Labeller:
    from sklearn.mixture import GaussianMixture

    model = GaussianMixture(4, random_state=0).fit(sample[:, :4])
    return lambda rows: model.predict(rows[:, :4])


def _kmodes(sample: np.ndarray) -> Labeller:
    from kmodes.kprototypes import KPrototypes

    model = KPrototypes(4, n_init=1, random_state=0).fit(sample, categorical=[4, 5, 6, 7])
    return partial(model.predict, categorical=[4, 5, 6, 7])


def _stepmix(sample: np.ndarray) -> Labeller:
    from stepmix.stepmix import StepMix

    parts = {
        "numbers": {"model": "gaussian_diag", "n_columns": 4},
        "levels": {"model": "categorical", "n_columns": 4},
    }
    model = StepMix(4, measurement=parts, random_state=0, verbose=0, progress_bar=0)
    return model.fit(sample).predict


# faiss itself trains on at most 256 rows for each cluster.
PEERS = {
    "scikit-learn GaussianMixture, numbers only": Peer(
        "sklearn", 1_000_000, 20_000, _gaussian_mixture
    ),
    "StepMix, 1 start": Peer("stepmix", 1_000_000, 20_000, _stepmix),
    "kmodes k-prototypes, 1 start": Peer("kmodes", 50_000, 2_000, _kmodes),
    "faiss k-means, 10 starts, wide": Peer(
        "faiss", 500_000, 256 * _WIDE_CLUSTERS, _faiss, True, "wide"
    ),
    "scikit-learn-intelex k-means, 1 start, wide": Peer(
        "sklearnex", 500_000, 20_000, _intelex, True, "wide"
    ),
}
