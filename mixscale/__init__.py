"""Cluster tables that mix numbers and categories, on a laptop or a Ray cluster."""

from typing import TYPE_CHECKING

from lazy_loader import attach as _attach

from mixscale.errors import InputError as InputError
from mixscale.errors import MixscaleWarning as MixscaleWarning
from mixscale.kernel_cache import provide_kernel_cache as _provide_kernel_cache
from mixscale.methods.registry import METHODS as _METHODS
from mixscale.methods.registry import load as load
from mixscale.version import __version__ as __version__

_provide_kernel_cache()

if TYPE_CHECKING:
    from mixscale.data.table import read_table as read_table
    from mixscale.methods.base.declaration import estimator as estimator
    from mixscale.methods.base.estimator import Clusterer as Clusterer
    from mixscale.methods.estimators import *  # noqa: F403
    from mixscale.methods.fit import Fit as Fit
    from mixscale.runs.autolog import autolog as autolog
    from mixscale.selection.compare import compare as compare
    from mixscale.selection.grid import grid_search as grid_search
else:
    # Names load on first use, so that `mixscale --help` and Ray workers start quickly. Type
    # checkers must not see `__getattr__`, or they would accept any misspelt name.
    _homes = {"data.table": ["read_table"], "selection.compare": ["compare"]}
    _homes |= {"selection.grid": ["grid_search"], "runs.autolog": ["autolog"]}
    _homes |= {"methods.base.estimator": ["Clusterer"], "methods.fit": ["Fit"]}
    _homes |= {"methods.base.declaration": ["estimator"]}
    _homes |= {module.removeprefix("mixscale."): [name] for module, name in _METHODS.values()}
    __getattr__, _, __all__ = _attach(__name__, submod_attrs=_homes)
    __all__ += ["InputError", "MixscaleWarning", "__version__", "load"]
    __dir__ = __all__.copy
