"""The one place where a method is registered: its `--method` name and its estimator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from mixscale.errors import InputError

if TYPE_CHECKING:
    from mixscale.methods.common.estimator import Clusterer


class Method(NamedTuple):
    """Where an estimator lives. It is imported on first use, which keeps start-up quick."""

    module: str
    class_name: str


METHODS = {
    "kamila": Method("mixscale.methods.kamila.estimator", "KAMILA"),
    "kprototypes": Method("mixscale.methods.kprototypes.estimator", "KPrototypes"),
    "midacc": Method("mixscale.methods.midacc.estimator", "MIDACC"),
    "kmeans": Method("mixscale.methods.baselines.kmeans", "DummyKMeans"),
    "modha-spangler": Method("mixscale.methods.baselines.kmeans", "ModhaSpangler"),
    "sparse-kmeans": Method("mixscale.methods.baselines.sparse_kmeans", "SparseKMeans"),
    "dirichlet-process": Method("mixscale.methods.baselines.dirichlet", "DirichletProcessMixture"),
    "poisson-size": Method("mixscale.methods.baselines.poisson_size", "PoissonSizeMixture"),
    "regclustmd": Method("mixscale.methods.latent.regclustmd", "RegClustMD"),
    "clustmd": Method("mixscale.methods.latent.clustmd", "ClustMD"),
    "pgmm": Method("mixscale.methods.pgmm.estimator", "PGMM"),
    "gower-hierarchical": Method("mixscale.methods.baselines.hierarchical", "GowerHierarchical"),
    "pam": Method("mixscale.methods.baselines.pam", "PAM"),
    "spectral": Method("mixscale.methods.baselines.spectral", "GowerSpectral"),
    "density-peaks": Method("mixscale.methods.baselines.density_peaks", "DensityPeaks"),
    "sparse-mcc": Method("mixscale.methods.sparse_mcc.estimator", "SparseMCC"),
}


def estimator_class(name: str) -> type["Clusterer"]:
    """The estimator behind a `--method` name."""
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from: {', '.join(METHODS)}.")
    module, class_name = METHODS[name]
    return getattr(import_module(module), class_name)


def make_estimator(name: str, **parameters: Any) -> "Clusterer":
    """Build a method's estimator, refusing parameters that it does not have."""
    estimator = estimator_class(name)()
    known = estimator.get_params()
    for parameter in parameters.keys() - known.keys():
        raise InputError(f"{name} has no parameter {parameter!r}. It has: {', '.join(known)}.")
    return estimator.set_params(**parameters)


def method_name(estimator: object) -> str:
    """The `--method` name of an estimator, or its class name if it is not registered."""
    key = Method(type(estimator).__module__, type(estimator).__name__)
    return next((name for name, method in METHODS.items() if method == key), key.class_name)
