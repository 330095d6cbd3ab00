"""The one place where a method is registered: a line here for its estimator.

Its `--method` name is that of its module or folder. Editors and type checkers import this file.
At run time `base.catalogue` only reads it, so that each method loads on first use.
"""

# ruff: noqa: I001
from mixscale.methods.auto.estimator import AutoCluster as AutoCluster
from mixscale.methods.centroid.kamila.estimator import KAMILA as KAMILA
from mixscale.methods.centroid.kprototypes.estimator import KPrototypes as KPrototypes
from mixscale.methods.convex.midacc.estimator import MIDACC as MIDACC
from mixscale.methods.convex.sparse_mcc.estimator import SparseMCC as SparseMCC
from mixscale.methods.mixture.latent.regclustmd import RegClustMD as RegClustMD
from mixscale.methods.mixture.latent.clustmd import ClustMD as ClustMD
from mixscale.methods.mixture.pgmm.estimator import PGMM as PGMM
from mixscale.methods.baselines.kmeans import DummyKMeans as DummyKMeans
from mixscale.methods.baselines.modha_spangler import ModhaSpangler as ModhaSpangler
from mixscale.methods.baselines.sparse_kmeans import SparseKMeans as SparseKMeans
from mixscale.methods.baselines.dirichlet_process import (
    DirichletProcessMixture as DirichletProcessMixture,
)
from mixscale.methods.baselines.poisson_size import PoissonSizeMixture as PoissonSizeMixture
from mixscale.methods.baselines.gower_hierarchical import GowerHierarchical as GowerHierarchical
from mixscale.methods.baselines.pam import PAM as PAM
from mixscale.methods.baselines.spectral import GowerSpectral as GowerSpectral
from mixscale.methods.baselines.density_peaks import DensityPeaks as DensityPeaks
