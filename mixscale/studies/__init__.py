"""Simulation studies: declared as data, run in batches, checkpointed and reported."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mixscale.studies.study import Design, Method, Published, Study

if TYPE_CHECKING:
    from mixscale.studies.designs.sample import Sample
    from mixscale.studies.run import replicate

__all__ = ["Design", "Method", "Published", "Sample", "Study", "replicate"]

# These load on first use, as they bring in pandas and the methods.
_HOMES = {"Sample": "mixscale.studies.designs.sample", "replicate": "mixscale.studies.run"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
