"""One column: how it is used, and how its numbers are encoded and decoded."""

from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np

from mixscale.errors import InputError

Kind = Literal["numeric", "cyclic", "nominal", "binary", "ordinal", "list", "ignored"]
Role = Literal["coordinate", "weight", "named"]

BLANK = "(blank)"
"""The level of an empty cell in a column of tick boxes."""

CIRCLE_RADIUS = float(np.sqrt(2))
"""Gives each coordinate of a cyclic column unit variance when its values are spread evenly."""


class Column(NamedTuple):
    """One column. It is stored field by field, so a new field's default must change nothing.

    A number x is encoded as (`transform`(x) - center) / scale.

    Attributes
    ----------
    n_missing : int
        Cells without a usable value, wild ones included.
    low, high : float
        The range in original units, without wild cells.
    log_shift : float or None
        If set, the transform is log(x + log_shift).
    levels, counts : tuples
        Level i is `levels[i]`, seen `counts[i]` times.
    score : {"position", "value"} or None
        What stands for an ordinal level among the numbers: its place in `levels`, or the number
        that it spells. With None, the column stays among the codes.
    signed_log : (origin, width) or None
        If set, the transform is sign(d) log(1 + |d| / width), where d = x - origin.
    fences : (low, high) or None
        A value outside them is wild.
    marks : tuple of (value, share)
        The share of the fitted values below each of a few values, to compare new rows with.
    unit : {"date", "timestamp", "duration"} or None
        If set, the numbers are days since 1970, or seconds for durations.
    spelling : {"d/m/y", "m/d/y", "h:mm", "m:ss"} or None
        How to read the dates or durations whose text leaves that open.
    separator : str or None
        What stands between the items of a list. Its `levels` are its options.
    tick_box : bool
        Whether an empty cell is the level `BLANK`, and not missing.
    role : {"coordinate", "weight", "named"} or None
        Whether it looks like a place on a map or a survey weight, or the caller gave its kind.
        It changes no encoding; a method that chooses among columns may heed it.
    notation : tuple or None
        The fields of a `Notation`, if the numbers are read from text such as "74 bhp" or "€1.2M".
    missing_codes : tuple of float
        Numbers that stand for "no answer".
    is_spelling_guessed : bool
        Whether every date fits both d/m/y and m/d/y.
    """

    name: str
    kind: Kind
    reason: str
    n_missing: int = 0
    identifier: bool = False
    center: float = 0.0
    scale: float = 1.0
    low: float = 0.0
    high: float = 0.0
    log_shift: float | None = None
    period: float | None = None
    levels: tuple[str, ...] = ()
    counts: tuple[int, ...] = ()
    score: Literal["position", "value"] | None = None
    signed_log: tuple[float, float] | None = None
    fences: tuple[float, float] | None = None
    marks: tuple[tuple[float, float], ...] = ()
    unit: Literal["date", "timestamp", "duration"] | None = None
    spelling: str | None = None
    separator: str | None = None
    tick_box: bool = False
    role: Role | None = None
    notation: tuple[Any, ...] | None = None
    missing_codes: tuple[float, ...] = ()
    is_spelling_guessed: bool = False

    @property
    def is_numeric(self) -> bool:
        """Whether it is encoded in `Block.numeric`."""
        return self.kind in ("numeric", "cyclic") or self.score is not None

    @property
    def is_categorical(self) -> bool:
        """Whether it is encoded in `Block.codes`."""
        return self.kind in ("nominal", "binary", "ordinal") and self.score is None

    @property
    def is_logged(self) -> bool:
        return self.log_shift is not None or self.signed_log is not None

    def transform(self, values: np.ndarray) -> np.ndarray:
        """Original units to those that are standardised."""
        if self.log_shift is not None:
            return np.log(values + self.log_shift)
        if self.signed_log is not None:
            origin, width = self.signed_log
            return np.copysign(np.log1p(np.abs(values - origin) / width), values - origin)
        return values

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Original units to encoded ones, for a numeric column."""
        return (self.transform(values) - self.center) / self.scale

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        """Encoded units to original ones, for a numeric column."""
        values = np.asarray(encoded, dtype=np.float64) * self.scale + self.center
        if self.log_shift is not None:
            return np.exp(values) - self.log_shift
        if self.signed_log is not None:
            origin, width = self.signed_log
            return origin + np.copysign(width * np.expm1(np.abs(values)), values)
        return values

    def is_wild(self, values: np.ndarray) -> np.ndarray:
        low, high = self.fences or (-np.inf, np.inf)
        return (values < low) | (values > high)

    def level_scores(self) -> np.ndarray:
        """The number that stands for each level of a scored column."""
        if self.score == "value":
            return np.array(self.levels, dtype=np.float64)
        return np.arange(len(self.levels), dtype=np.float64)

    def nearest_levels(self, values: np.ndarray) -> np.ndarray:
        """The code of the level nearest each value of a scored column; -1 where it is NaN."""
        scores = self.level_scores()
        codes = np.searchsorted((scores[1:] + scores[:-1]) / 2, values)
        return np.where(np.isnan(values), -1, codes)

    def parts(self, n_rows: int) -> list["Column"]:
        """What is clustered: the column itself, or a binary column for each option of a list."""
        if self.kind != "list":
            return [self]
        part = Column("", "binary", "an option in a list", levels=("no", "yes"))
        return [
            part._replace(name=f"{self.name}: {option}", counts=(n_rows - count, count))
            for option, count in zip(self.levels, self.counts, strict=True)
        ]

    def as_codes(self) -> "Column":
        """A scored column as one of ordered codes, without the levels that never occur."""
        if self.score is None:
            return self
        levels = tuple(compress(self.levels, self.counts))
        counts = tuple(filter(None, self.counts))
        return Column(self.name, self.kind, self.reason, self.n_missing)._replace(
            levels=levels, counts=counts, role=self.role, missing_codes=self.missing_codes
        )


def negative_error(name: str) -> InputError:
    return InputError(
        f"Column {name!r} has negative values, which have no log. In place of log (--log), fit "
        "with scaling='auto' (--scaling auto), which takes them."
    )
