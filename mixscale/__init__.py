"""Cluster tables that mix numbers and categories, on a laptop or a Ray cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mixscale.errors import InputError as InputError
from mixscale.errors import MixscaleWarning as MixscaleWarning
from mixscale.methods.registry import METHODS as _METHODS
from mixscale.version import __version__ as __version__

if TYPE_CHECKING:
    from mixscale.methods.baselines.density_peaks import DensityPeaks as DensityPeaks
    from mixscale.methods.baselines.dirichlet import (
        DirichletProcessMixture as DirichletProcessMixture,
    )
    from mixscale.methods.baselines.hierarchical import GowerHierarchical as GowerHierarchical
    from mixscale.methods.baselines.kmeans import DummyKMeans as DummyKMeans
    from mixscale.methods.baselines.kmeans import ModhaSpangler as ModhaSpangler
    from mixscale.methods.baselines.pam import PAM as PAM
    from mixscale.methods.baselines.poisson_size import PoissonSizeMixture as PoissonSizeMixture
    from mixscale.methods.baselines.sparse_kmeans import SparseKMeans as SparseKMeans
    from mixscale.methods.baselines.spectral import GowerSpectral as GowerSpectral
    from mixscale.methods.common.storage import load as load
    from mixscale.methods.kamila.estimator import KAMILA as KAMILA
    from mixscale.methods.latent.clustmd import ClustMD as ClustMD
    from mixscale.methods.latent.regclustmd import RegClustMD as RegClustMD
    from mixscale.methods.midacc.estimator import MIDACC as MIDACC
    from mixscale.methods.pgmm.estimator import PGMM as PGMM
    from mixscale.methods.sparse_mcc.estimator import SparseMCC as SparseMCC
    from mixscale.selection.compare import compare as compare
    from mixscale.selection.grid import grid_search as grid_search

# Names load on first use, so that `mixscale --help` and Ray workers start quickly.
_HOMES = {
    "load": "mixscale.methods.common.storage",
    "read_table": "mixscale.data.table",
    "grid_search": "mixscale.selection.grid",
    "compare": "mixscale.selection.compare",
} | {method.class_name: method.module for method in _METHODS.values()}

__all__ = ["InputError", "MixscaleWarning", "__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mixscale' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
