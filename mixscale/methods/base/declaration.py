"""The decorator that declares an estimator: its parameters, its docstring and its `fit`."""

from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

from mixscale.methods.base.docstrings import complete_docstring
from mixscale.methods.base.estimator import Clusterer

Class = TypeVar("Class", bound=type)


@dataclass_transform(kw_only_default=True, eq_default=False)
def estimator(cls: Class) -> Class:
    """Turn a `Clusterer` subclass's annotated fields into its keyword parameters.

    Its docstring gains the parameters, attributes and warnings that its bases document.

    Parameters
    ----------
    cls : subclass of Clusterer
        It is changed in place, and returned.

    Examples
    --------
    >>> from mixscale import Clusterer
    >>> @estimator
    ... class Sampled(Clusterer):
    ...     sample_size: int = 1000
    >>> Sampled(3, sample_size=50).get_params()["sample_size"]
    50
    """
    dataclass(repr=False, eq=False, kw_only=True)(cls)
    bases = [base for base in cls.__mro__[1:] if issubclass(base, Clusterer)]
    cls.__doc__ = complete_docstring(cls.__doc__, [base.__doc__ for base in bases])
    made: Any = cls
    if made.fit in (Clusterer.fit, _fit_unweighted):
        made.fit = Clusterer.fit if made._takes_weights else _fit_unweighted
    return cls


def _fit_unweighted(self: Clusterer, X: Any, y: Any = None, **refused: Any) -> Clusterer:
    """Cluster a table.

    Parameters
    ----------
    X : table or path
        A pandas, Polars, Arrow, Dask or NumPy table, or the file or folder at a path.
    y : None
        Unused; scikit-learn passes it.
    **refused
        This method takes no `sample_weight`, and says so if given one.

    Returns
    -------
    self
    """
    # scikit-learn reads the signature of `fit` to learn whether it may pass `sample_weight`.
    return Clusterer.fit(self, X, y, **refused)
