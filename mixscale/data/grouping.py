"""The recipe by which a table's rows become one row for each key. A model stores it."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from mixscale.data.column import Column

Statistic = Literal["count", "since_last", "since_first", "total", "mean", "share", "level"]


class Feature(NamedTuple):
    """One derived column.

    Attributes
    ----------
    name : str
    statistic : str
        What is computed over a key's rows. "level" is the one level that they all have.
    column : str
        The column that it is computed from; the key, for the count.
    reason : str
        The same in words.
    level : int or None
        For a share, the code of its level.
    by_chance : bool
        Whether keys differ in it no more than random rows would. It is then described, and not
        clustered.
    """

    name: str
    statistic: Statistic
    column: str
    reason: str
    level: int | None = None
    by_chance: bool = False


class Grouping(NamedTuple):
    """The key, how the `columns` behind the features are read, and the features.

    `as_of` is the time from which days were counted back in the fit, in days since 1970.
    """

    key: str
    columns: tuple[Column, ...]
    features: tuple[Feature, ...]
    as_of: float | None = None

    @classmethod
    def of(cls, stored: Any) -> "Grouping":
        """From a stored one, whose named tuples may have become dicts or lists."""
        plain = _rebuilt(cls, stored)
        return plain._replace(
            columns=tuple(_rebuilt(Column, column) for column in plain.columns),
            features=tuple(_rebuilt(Feature, feature) for feature in plain.features),
        )


def _rebuilt(kind: Any, stored: Any) -> Any:
    fields = (
        stored.items() if isinstance(stored, Mapping) else zip(kind._fields, stored, strict=False)
    )
    return kind(**{name: tuple(v) if isinstance(v, list) else v for name, v in fields})
