"""A fitted estimator's report, names, rules and SQL, and its look in a notebook.

These are the only calls from a method up to a higher layer. They import it on use.
"""

import os
from collections.abc import Callable
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted


class Showing(BaseEstimator):
    """The part of `Clusterer` that draws."""

    def report(self, path: str | os.PathLike[str], X: Any = None) -> None:
        """Write the HTML report that `mixscale fit` writes.

        Parameters
        ----------
        path : path or fsspec URL
            The file to write. An earlier one is replaced.
        X : table or path, optional
            The fitted table, for the map and the histograms. `fit` keeps a sample for them in
            memory, so give it only for a loaded model, or past ten million rows.
        """
        from mixscale.report.model_page import write_model_report

        check_is_fitted(self)
        write_model_report(self, path, X)

    def _named_from_traits(self, fixed: dict[int, str]) -> dict[int, str]:
        from mixscale.report.naming import cluster_names

        return cluster_names(self, fixed)

    def _segments_html(self) -> str | None:
        if not hasattr(self, "schema_"):
            return None
        from mixscale.report.model_page import notebook_html

        return notebook_html(self)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        diagram = super()._repr_html_  # absent, if scikit-learn is set to display text
        return lambda: self._segments_html() or diagram()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, "_repr_html_"):
            return {"text/plain": repr(self)}
        return {"text/plain": repr(self), "text/html": self._repr_html_()}
