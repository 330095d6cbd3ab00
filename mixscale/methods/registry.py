"""Estimators by `--method` name, and from stored models."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from mixscale.errors import InputError
from mixscale.methods.catalogue import METHODS as METHODS
from mixscale.methods.catalogue import estimator_class as estimator_class
from mixscale.methods.catalogue import method_name as method_name

if TYPE_CHECKING:
    from mixscale.methods.base.estimator import Clusterer


def make_estimator(name: str, **parameters: Any) -> "Clusterer":
    """Build a method's estimator, refusing parameters that it does not have."""
    estimator = estimator_class(name)()
    known = estimator.get_params()
    for parameter in parameters.keys() - known.keys():
        raise InputError(f"{name} has no parameter {parameter!r}. It has: {', '.join(known)}.")
    return estimator.set_params(**parameters)


def load(path: str | os.PathLike[str]) -> "Clusterer":
    """Read a model written by `save`, or the folder written by `mixscale fit`.

    The file holds only JSON and arrays, so loading it runs no stored code. A method that was
    written outside mixscale must have been imported already.

    Parameters
    ----------
    path : path or fsspec URL
        A model file, or a folder that `segment`, `fit`, `grid` or `compare` wrote.

    Returns
    -------
    estimator
        Fitted, and set to the local engine.

    Examples
    --------
    >>> import pandas as pd
    >>> from mixscale import KPrototypes
    >>> frame = pd.DataFrame({"size": [1.0, 1.2, 8.1, 8.3], "kind": ["a", "a", "b", "b"]})
    >>> KPrototypes(2, random_state=0).fit(frame).save("sizes.mixscale")
    >>> load("sizes.mixscale").n_clusters_
    2
    """
    from mixscale.methods.storage import models

    return models.load(path, _stored_class)


def _stored_class(name: str) -> type["Clusterer"]:
    """The class that a stored model names. An outside one must have been defined already."""
    from mixscale.methods.base.estimator import Clusterer

    if "." not in name:
        return estimator_class(name)
    module, _, class_name = name.rpartition(".")
    namesakes = [cls for cls in _subclasses(Clusterer) if cls.__name__ == class_name]
    # A class that was written in a script or a notebook may have been moved to a module since.
    found = [cls for cls in namesakes if cls.__module__ == module]
    if not found and module == "__main__" and len({cls.__module__ for cls in namesakes}) == 1:
        found = namesakes
    if not found:
        raise InputError(
            f"This model is a {name}, which is not part of mixscale. Loading imports nothing, so "
            f"import or define {class_name} first, and then call mixscale.load."
        )
    return found[-1]  # the latest, if a notebook has defined it again


def _subclasses(cls: type["Clusterer"]) -> Iterator[type["Clusterer"]]:
    for child in cls.__subclasses__():
        yield child
        yield from _subclasses(child)
