"""A fitted estimator's report, names, rules and SQL, and its look in a notebook.

These are the only calls from a method up to a higher layer. They import it on use.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted


class Showing(BaseEstimator):
    """The part of `Clusterer` that presents and exports its result."""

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

    def rules(
        self,
        X: Any = None,
        *,
        columns: Sequence[str] | None = None,
        described: bool = False,
        max_columns: int = 5,
        max_rules: int | None = None,
    ) -> Any:
        """A short decision tree that assigns the clusters, tested on rows that it did not see.

        Parameters
        ----------
        X : table or path, optional
            Rows with the fitted columns, to learn from. `fit` keeps a sample in memory, so give
            it only for a loaded model, or past ten million rows.
        columns : sequence of column names, optional
            The clustered or described columns to choose from; by default, the clustered ones.
            Wildcards work.
        described : bool, default False
            Choose from the described columns alone.
        max_columns : int, default 5
            The most columns that the rules may read.
        max_rules : int, optional
            The most rules; by default two for each cluster, and at least 8.

        Returns
        -------
        mixscale.report.rules.Rules
            Print it to read the rules. It has `agreement`, `predict`, `to_frame` and `to_sql`.
        """
        from mixscale.report.rule_fitting import model_rules

        check_is_fitted(self)
        return model_rules(self, X, columns, described, max_columns, max_rules)

    def to_sql(self, table: str, dialect: str = "duckdb") -> str:
        """A SELECT of a table's columns and `cluster`, which labels rows as `predict` does.

        AutoCluster, KAMILA, KPrototypes and PGMM have one. After `rename` it gives `cluster_name`.

        Parameters
        ----------
        table : str
            The table's name, such as "sales.customers". Its parts are quoted, so case matters.
        dialect : str, default "duckdb"
            "duckdb", "postgres" or "sqlite". These are written too, but have not been run:
            "bigquery", "databricks", "mysql", "redshift", "snowflake", "spark" and "trino".

        Returns
        -------
        str
        """
        from mixscale.sql.select import model_sql

        return model_sql(self, table, dialect)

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
