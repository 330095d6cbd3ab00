"""How each column of a table is used, and what is needed to encode it again."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, cast, get_args

import numpy as np

from mixscale.data.blocks import Layout
from mixscale.data.column import CIRCLE_RADIUS, Column
from mixscale.data.source import Code, Reading, ReadOptions, Source
from mixscale.data.values import is_plain_number
from mixscale.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Scaling = Literal["standard", "auto", "none"]
WildCells = Literal["missing", "keep"]


@dataclass(frozen=True)
class Schema:
    """Every column of the fitted table, in input order.

    Attributes
    ----------
    notices : tuple of str
        Each decision that was made in reading the table, as a sentence.
    cautions : tuple of str
        Those of the notices that may call for action.
    weight : str or None
        The name under which the source gives each row's weight.
    lightest_weight : float
        The least positive weight, which is the unit of `Block.weights`.
    for_new_rows : bool
        Whether this is a model's schema applied to other rows, which are then watched for drift.
    total_rows : tuple of int
        The fitted rows that are totals of other rows, and are encoded with a weight of zero.
    described : tuple of Column
        The columns that are profiled and not clustered. In `columns` they stand as ignored.
    """

    columns: tuple[Column, ...]
    n_rows: int
    notices: tuple[str, ...] = ()
    named: bool = True
    reading: Reading = field(default_factory=Reading)
    scaling: Scaling = "standard"
    cautions: tuple[str, ...] = ()
    weight: str | None = None
    lightest_weight: float = 1.0
    for_new_rows: bool = False
    total_rows: tuple[int, ...] = ()
    described: tuple[Column, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def numeric(self) -> list[Column]:
        """The columns behind `Block.numeric`, in order; a cyclic one fills two places there."""
        return [column for column in self.columns if column.is_numeric]

    @cached_property
    def categorical(self) -> list[Column]:
        """The columns of `Block.codes`, in order."""
        return [column for column in self.used if column.is_categorical]

    @property
    def inputs(self) -> list[Column]:
        """The columns that new rows must have."""
        return [column for column in self.columns if column.kind != "ignored"]

    @cached_property
    def used(self) -> list[Column]:
        """The columns that are clustered: the inputs, with each list's options in its place."""
        return [part for column in self.inputs for part in column.parts(self.n_rows)]

    @cached_property
    def first_places(self) -> np.ndarray:
        """Where each of `numeric` begins in `Block.numeric`."""
        widths = np.array([1 if c.period is None else 2 for c in self.numeric], dtype=np.int64)
        return np.cumsum(widths) - widths

    @cached_property
    def only_described(self) -> "Schema":
        """The schema by which the described columns are encoded."""
        return replace(self, columns=self.described, described=())

    @cached_property
    def with_described(self) -> "Schema":
        """The schema of the clustered columns' blocks and the described ones', side by side."""
        if not self.described:
            return self
        return replace(self, columns=(*self.inputs, *self.described), described=())

    @cached_property
    def layout(self) -> Layout:
        names: list[str] = []
        ranges: list[Any] = []
        for column in self.numeric:
            if column.kind == "cyclic":
                names += [column.name] * 2
                ranges += [(-CIRCLE_RADIUS, CIRCLE_RADIUS)] * 2
            else:
                names.append(column.name)
                ranges.append(column.encode(np.array([column.low, column.high])))
        low, high = np.array(ranges, dtype=np.float64).reshape(-1, 2).T.copy()
        if self.scaling == "none":  # distances that divide by the range must keep the unit too
            shared = np.array([name in self._in_common_unit for name in names], dtype=bool)
            margins = shared * ((high - low)[shared].max(initial=0) - (high - low)) / 2
            low, high = low - margins, high + margins
        return Layout(
            tuple(names),
            tuple(column.name for column in self.categorical),
            np.array([len(column.levels) for column in self.categorical], dtype=np.int64),
            np.array([column.kind == "ordinal" for column in self.categorical], dtype=bool),
            low,
            high,
            self.weight is not None or bool(self.total_rows),
            {column.name: column.role for column in self.used if column.role},
        )

    @cached_property
    def _in_common_unit(self) -> set[str]:
        return {c.name for c in self.columns if c.kind == "numeric" or c.score == "value"}

    def with_ordinal_codes(self) -> "Schema":
        """The same table with its ordinal columns among the codes, not the numbers."""
        return replace(self, columns=tuple(column.as_codes() for column in self.columns))

    def coordinate_names(self) -> list[str]:
        """A distinct name for each column of `Block.numeric`."""
        return [
            column.name + part
            for column in self.numeric
            for part in (("",) if column.period is None else (" (cos)", " (sin)"))
        ]

    def numeric_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The center and scale of each column of `Block.numeric`."""
        by_name = {column.name: (column.center, column.scale) for column in self.numeric}
        units = np.array([by_name[name] for name in self.layout.numeric_names]).reshape(-1, 2)
        return units[:, 0], units[:, 1]

    def decode_numeric(self, encoded: np.ndarray) -> dict[str, np.ndarray]:
        """Each numeric column in original units, from an array of shape (..., n_numeric)."""
        decoded = {}
        at = 0
        for column in self.numeric:
            if column.period is None:
                decoded[column.name] = column.decode(encoded[..., at])
            else:
                turns = np.arctan2(encoded[..., at + 1], encoded[..., at]) / (2 * np.pi)
                decoded[column.name] = turns * column.period % column.period
            at += 1 if column.period is None else 2
        return decoded

    def to_frame(self) -> "pd.DataFrame":
        """One row per column: its kind, the reason, and how many values it lacks."""
        import pandas as pd

        rows = [(c.name, c.kind, c.reason, c.n_missing) for c in self.columns]
        return pd.DataFrame(rows, columns=["column", "kind", "reason", "missing"])

    def read_options(self, given: ReadOptions | None = None) -> ReadOptions:
        """Options under which a new text file's columns get the types that they had in the fit."""
        parsed = {c.name for c in self.inputs if c.unit or c.separator or c.notation}
        texts = (c for c in self.inputs if c.name in parsed or _has_words(c.levels))
        return replace(
            given or ReadOptions(),
            as_text=tuple(column.name for column in texts),
            tolerant=None,
            fitted=self.reading,
            as_number=tuple(
                c.name for c in self.numeric if c.score != "position" and c.name not in parsed
            ),
        )

    def matched_to(self, source: Source, owner: str) -> "Schema":
        """This schema for the new rows of `source`; by position if either has no names."""
        if source.n_rows == 0:
            raise InputError(f"There are no rows in {source.name}.")
        check_declared(source, self.reading.na)
        names = source.schema.names
        unweighted = replace(self, weight=None, total_rows=(), for_new_rows=True)
        if self.named and source.named:
            present = set(names)
            if absent := [column.name for column in self.inputs if column.name not in present]:
                listed = ", ".join(map(repr, absent[:10]))
                raise InputError(f"The model needs columns that {source.name} lacks: {listed}.")
            return unweighted
        if len(names) != len(self.columns):
            raise InputError(
                f"X has {len(names)} features, but {owner} is expecting "
                f"{len(self.columns)} features as input."
            )
        renamed = (column._replace(name=n) for column, n in zip(self.columns, names, strict=True))
        return replace(unweighted, columns=tuple(renamed))


@dataclass(frozen=True)
class Overrides:
    """The caller's word on how columns are read. Columns without names go by position.

    `ordinal_codes` and `leaves_out_totals` are a method's wishes, not the caller's.
    `weight` names the row weights. `describe` and `on` may hold wildcards. `per` names the key
    for which one row is made.
    """

    numeric: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    ordinal: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    cyclic: Mapping[str, float] = field(default_factory=dict)
    log: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    scaling: Scaling = "standard"
    ordinal_codes: bool = False
    weight: str | None = None
    describe: tuple[str, ...] = ()
    on: tuple[str, ...] = ()
    per: str | None = None
    leaves_out_totals: bool = False
    wild_cells: WildCells = "missing"

    @classmethod
    def of(
        cls,
        numeric: Any = None,
        categorical: Any = None,
        ordinal: Any = None,
        cyclic: Any = None,
        log: Any = None,
        ignore: Any = None,
        scaling: Any = "standard",
        wild_cells: Any = "missing",
    ) -> "Overrides":
        """Check and normalise an estimator's parameters."""
        for option, value, choices in (
            ("scaling (--scaling)", scaling, get_args(Scaling)),
            ("wild_cells (--wild-cells)", wild_cells, get_args(WildCells)),
        ):
            if not isinstance(value, str) or value not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{option} must be one of {listed}, not {value!r}.")
        levels = _by_name("ordinal", ordinal, "its levels, lowest first")
        for name, order in levels.items():
            if isinstance(order, str) or not isinstance(order, Iterable):
                raise InputError(f"ordinal needs a list of levels for {name!r}, not {order!r}.")
        periods = _by_name("cyclic", cyclic, "its period")
        for name, period in periods.items():
            if not isinstance(period, int | float | np.number) or not 0 < period < np.inf:
                raise InputError(f"cyclic needs a positive period for {name!r}, not {period!r}.")
        return cls(
            column_names(numeric),
            column_names(categorical),
            {name: tuple(order) for name, order in levels.items()},
            {name: float(period) for name, period in periods.items()},
            column_names(log),
            column_names(ignore),
            cast(Scaling, scaling),
            wild_cells=cast(WildCells, wild_cells),
        )

    def read_options(self, given: ReadOptions | None = None) -> ReadOptions:
        """Options under which a text file's overridden columns get the types asked for."""
        given = given or ReadOptions()
        key = given.per if self.per is None else self.per
        return replace(
            given,
            per=key,
            as_text=tuple(name for name, order in self.ordinal.items() if _has_words(order)),
            tolerant=(
                *self.categorical,
                *self.ordinal,
                *self.ignore,
                *self.describe,
                *column_names(key),
            ),
            as_number=(*self.numeric, *self.cyclic, *self.log, *column_names(self.weight)),
        )

    def for_structs(self, source: Source) -> "Overrides":
        """The same, with a struct in `ignore` given as the columns `a.b` that it became."""
        names = source.schema.names
        absent = set(self.ignore).difference(names)
        fields = {old: [name for name in names if name.startswith(f"{old}.")] for old in absent}
        return replace(
            self, ignore=tuple(n for old in self.ignore for n in fields.get(old) or [old])
        )

    def roles(self, source: Source) -> dict[str, str]:
        """The override that names each column, after checking that they exist and agree."""
        present = set(source.schema.names)
        roles: dict[str, str] = {}
        for role in ("numeric", "categorical", "ordinal", "cyclic", "ignore", "log"):
            for name in getattr(self, role):
                if name not in present:
                    raise no_such_column(name, role, source)
                wanted = "numeric" if role == "log" else role
                if roles.setdefault(name, wanted) != wanted:
                    raise InputError(f"Column {name!r} is in both {roles[name]} and {role}.")
        if self.weight is not None and self.weight in present:
            if roles.get(self.weight, "ignore") not in ("ignore", "numeric"):
                raise InputError(
                    f"Column {self.weight!r} is in both {roles[self.weight]} and sample_weight."
                )
            roles[self.weight] = "weight"
        return roles


def check_declared(source: Source, remembered: Collection[Code] = ()) -> None:
    """Refuse missing codes that are declared for a column which the table lacks."""
    if source.reading.grouping is not None:  # the codes are those of the rows that were grouped
        return
    for code in source.reading.na:
        if (
            not isinstance(code, str)
            and code not in remembered
            and code[0] not in source.schema.names
        ):
            error = no_such_column(code[0], "na (--na)", source)
            raise InputError(f"{error} On the command line, a value with = goes in double quotes.")


def no_such_column(name: str, option: str, source: Source) -> InputError:
    """The error for an option that names a column which the table lacks."""
    names = source.schema.names
    listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    return InputError(
        f"{option} names the column {name!r}, which is not in {source.name}. It has: {listed}."
    )


def _has_words(levels: Iterable[Any]) -> bool:
    """Whether any level would be spelled differently after being read as a number."""
    return not all(is_plain_number(str(level)) for level in levels)


def column_names(columns: Any) -> tuple[str, ...]:
    """A parameter that lists columns (None, one, or several) as names."""
    if columns is None:
        return ()
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    return tuple(str(name) for name in columns)


def _by_name(option: str, mapping: Any, value: str) -> dict[str, Any]:
    if not isinstance(mapping, Mapping | None):
        raise InputError(f"{option} must map each column name to {value}.")
    return {str(name): entry for name, entry in (mapping or {}).items()}
