"""The size-only Poisson mixture: the level of chance."""

from typing import NamedTuple

import numpy as np

from mixscale.data.blocks import Block, Layout
from mixscale.engine import Shards
from mixscale.engine.seeds import derive_seed
from mixscale.methods.base.declaration import estimator
from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.fit import Fit
from mixscale.methods.storage.shapes import Shapes

_STEPS_PER_DEVIATION = 64  # numbers are hashed at this resolution; far coarser than float32
_CUT_ROWS = 100_000  # whose hashes are cut into equal shares


class HashCuts(NamedTuple):
    """Each column's key for the hash of a row, and the hashes at which clusters 1, 2, ... begin."""

    keys: np.ndarray
    cuts: np.ndarray

    def shapes(self, layout: Layout, n_clusters: int) -> Shapes:
        return {"keys": (layout.n_columns,), "cuts": (n_clusters - 1,)}


@estimator
class PoissonSizeMixture(Clusterer):
    """A mixture that models only the clusters' sizes, and so labels rows by chance.

    With each Poisson mean at its cluster's size n, every row joins a cluster with probability
    proportional to √n, and the sizes settle at equal. A row's draw is a seeded hash of its values,
    so that `predict` repeats it.

    References
    ----------
    Wang, L., Zhu, D. and Dong, M. (2018). Clustering over-dispersed data with mixed feature types.
    Statistical Analysis and Data Mining, 11(2).

    Examples
    --------
    >>> import numpy as np
    >>> from mixscale import PoissonSizeMixture
    >>> rows = np.random.default_rng(0).normal(size=(90, 3))
    >>> np.bincount(PoissonSizeMixture(n_clusters=3, random_state=0).fit_predict(rows)).tolist()
    [30, 30, 30]
    """

    _state_type = HashCuts

    def _fit(self, shards: Shards, n_clusters: int, seed: int) -> Fit:
        names = shards.layout.numeric_names + shards.layout.categorical_names
        keys = np.array([derive_seed(seed, "column", name) for name in names], dtype=np.uint64)
        rows = shards.sample(max(_CUT_ROWS, n_clusters), derive_seed(seed, "cuts"))
        draws = np.unique(_draws(rows, keys))
        state = HashCuts(keys, draws[np.arange(1, n_clusters) * len(draws) // n_clusters])
        return Fit(state, shards.labels(self._assign, state), n_clusters)

    @staticmethod
    def _assign(block: Block, state: HashCuts) -> np.ndarray:
        return np.searchsorted(state.cuts, _draws(block, state.keys), "right").astype(np.int32)


def _draws(block: Block, keys: np.ndarray) -> np.ndarray:
    # Numbers are rounded so that the last bit, which rescaling a column can flip, changes no draw.
    steps = np.rint(np.nan_to_num(block.numeric * _STEPS_PER_DEVIATION, nan=2.0**40))
    cells = np.hstack([steps.astype(np.int64), block.codes]).astype(np.uint64)
    return _scramble(_scramble(cells + keys).sum(axis=1))


def _scramble(values: np.ndarray) -> np.ndarray:
    """The output function of the SplitMix64 generator."""
    values = (values ^ values >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> 27) * np.uint64(0x94D049BB133111EB)
    return values ^ values >> 31
