"""Fitted models as SQL, so that a database can label its rows with no Python."""
