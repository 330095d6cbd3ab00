"""Questions with several answers: a column of tick boxes for each option, or a list in one cell."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import partial
from itertools import groupby, islice

import pyarrow as pa

from mixscale.data.column import BLANK, Column
from mixscale.data.levels import count_levels, merge_case
from mixscale.data.options import JOINER, cells_as_text, is_list_type, items_of
from mixscale.data.profile import ColumnProfile, Profiler
from mixscale.data.readers.parts import quoted
from mixscale.data.scan import RowRange
from mixscale.data.source import Source
from mixscale.data.values import as_number, is_marker, is_text_type

# These are conventions. Each decides only a default, which an override replaces.
_MIN_BLANK_SHARE = 0.1  # with fewer blanks, one value is a constant with gaps
_MAX_OPTIONS = 100  # more are tags or words, not the options of a question
_MIN_COVERED = 0.9  # the share of mentions that must be of options which recur
_JUDGED_CELLS = 1000  # how many distinct cells are looked at

_NOT_TICKS = ("0", "false", "no", "n")
_SEPARATORS = (";", "|", "\n", ",")


def tick_boxes(profiles: Mapping[str, ColumnProfile], n_rows: int) -> dict[str, dict[str, int]]:
    """The two levels, with their counts, of each column that holds one value or a blank.

    A run of such columns is one question, so what shows one to be a tick box holds for the rest.
    """
    ticks = {name: _only_value(profile, n_rows) for name, profile in profiles.items()}
    found: dict[str, dict[str, int]] = {}
    for is_candidate, group in groupby(ticks, key=lambda name: ticks[name] is not None):
        run = {name: (str(ticks[name]), profiles[name].n_present) for name in group}
        if is_candidate and any(_is_tick(*seen, n_rows) for seen in run.values()):
            found |= {name: {tick: n, BLANK: n_rows - n} for name, (tick, n) in run.items()}
    return found


def _only_value(profile: ColumnProfile, n_rows: int) -> str | None:
    if profile.n_present == n_rows or len(profile.levels or ()) != 1:
        return None
    (value,) = profile.examples
    return None if value.lower() in _NOT_TICKS or is_marker(value) else value


def _is_tick(value: str, count: int, n_rows: int) -> bool:
    return 1 < count <= (1 - _MIN_BLANK_SHARE) * n_rows and as_number(value) in (None, 1)


def list_separator(column_type: pa.DataType, cells: Collection[str]) -> str | None:
    """What separates the items, if the column's type or its distinct `cells` show lists.

    Options turn up both first and later in a list. The parts of "Lyon, France" keep their places.
    """
    if is_list_type(column_type):
        return JOINER if is_text_type(column_type.value_type) else None
    judged = list(islice(cells, _JUDGED_CELLS))
    text = "".join(judged)
    for separator in filter(text.__contains__, _SEPARATORS):
        lists = [items for cell in judged if (items := items_of(cell, separator))]
        first, later = {items[0] for items in lists}, {i for items in lists for i in items[1:]}
        mentions = Counter(item for items in lists for item in items)
        recurring = [item for item, count in mentions.items() if count > 1]
        if len(first & later) >= max(len(recurring) / 3, 1) and len(lists) > len(recurring) > 1:
            return separator
    return None


def list_column(profiler: Profiler, name: str, separator: str) -> Column | None:
    """The column with its options as levels, unless they are too many or too rare."""
    mentions: Counter[str] = Counter()
    for counts in profiler.over_rows(partial(_count_options, name, separator), 1):
        mentions.update(counts)
    options = merge_case(dict(sorted(mentions.items())))
    if len(options) > _MAX_OPTIONS / 4:  # a long list has answers that were written in
        options = {option: count for option, count in options.items() if count > 1}
    covered = sum(options.values()) >= _MIN_COVERED * mentions.total()
    options = {option: n for option, n in options.items() if n < profiler.source.n_rows}
    if not covered or not 1 < len(options) <= _MAX_OPTIONS:
        return None
    reason = "its cells list options, each of which counts as yes or no"
    column = Column(name, "list", reason, separator=separator)
    return column._replace(levels=tuple(options), counts=tuple(options.values()))


def notices(columns: Collection[Column]) -> list[str]:
    """Say how these tick boxes and lists were read."""
    said = []
    if ticks := [column.name for column in columns if column.tick_box]:
        said.append(f"In {quoted(ticks)}, a blank is an unticked box, and not a missing value.")
    if lists := [column.name for column in columns if column.kind == "list"]:
        said.append(
            f"The lists in {quoted(lists)} became a yes-or-no column for each option; "
            "categorical (--categorical) keeps each cell whole."
        )
    return said


def _count_options(
    name: str, separator: str, source: Source, size: int, rows: RowRange
) -> Counter[str]:
    mentions: Counter[str] = Counter()
    for table in source.read(rows.start, rows.stop, size, [name]):
        for cell, count in count_levels(cells_as_text(table[name])).items():
            mentions.update(dict.fromkeys(items_of(cell, separator), count))
    return mentions
