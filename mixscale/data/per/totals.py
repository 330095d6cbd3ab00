"""Counts, sums and extremes for each key, in one pass over a table of any size.

All of them are exact, so they do not depend on the files, the workers or the order of the rows.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.cells import LevelCoder, read_numbers
from mixscale.data.column import Column
from mixscale.data.scan import RowRange, Scheduler, plan_ranges, run_tasks
from mixscale.data.source import Source
from mixscale.data.values import is_text_type, value_type
from mixscale.errors import InputError

_DIGIT_BITS = 32  # an int64 then holds the sum of 2**31 digits, which limits the rows of one key
# These bound memory, and change no result.
_PIECE_CELLS, _PIECE_ROWS = 1 << 24, 1 << 21
_PIECES_PER_TASK = 2
_WAVE_BYTES, _WAVE_TASKS = 1 << 30, 64


class Slot(NamedTuple):
    """Names one array with an entry for each key. `part` is a level's code, or a digit's place."""

    column: str
    statistic: str
    part: int = 0


ROWS = Slot("", "rows")
_EXTREMES = {"min": np.fmin, "max": np.fmax}


class KeyTotals:
    """Statistics for each key met so far.

    Attributes
    ----------
    keys : pyarrow.Array
        The distinct keys.
    arrays : dict of Slot to array of shape (n_keys,)
        Integers for counts and digits; floats, NaN for no value, for "min" and "max".
    n_keyless : int
        The rows that have no key.
    unseen : Counter
        For each column, the cells whose level it does not know.
    """

    def __init__(self, keys: pa.Array) -> None:
        self.keys = keys
        self.arrays: dict[Slot, np.ndarray] = {}
        self.n_keyless = 0
        self.unseen = Counter[str]()

    def places_of(self, keys: pa.Array) -> np.ndarray:
        """The entry of each of these keys. New keys get new entries."""
        n_known = len(self.keys)
        coded = pa.concat_arrays([self.keys, keys]).dictionary_encode()
        self.keys = coded.dictionary
        if n_new := len(self.keys) - n_known:
            for slot, array in self.arrays.items():
                self.arrays[slot] = np.concatenate([array, _blank(slot, n_new, array.dtype)])
        return coded.indices.to_numpy()[n_known:].astype(np.intp)

    def add(self, slot: Slot, places: np.ndarray, values: np.ndarray) -> None:
        if slot not in self.arrays:
            self.arrays[slot] = _blank(slot, len(self.keys), values.dtype)
        _EXTREMES.get(slot.statistic, np.add).at(self.arrays[slot], places, values)

    def absorb(self, other: "KeyTotals") -> None:
        places = self.places_of(other.keys)
        for slot, values in other.arrays.items():
            self.add(slot, places, values)
        self.n_keyless += other.n_keyless
        self.unseen += other.unseen

    def sort(self) -> None:
        order = pc.sort_indices(self.keys).to_numpy()
        self.keys = self.keys.take(order)
        for slot, array in self.arrays.items():
            self.arrays[slot] = array[order]

    def of(self, column: str, statistic: str, part: int = 0) -> np.ndarray:
        return self.arrays[Slot(column, statistic, part)]

    def sum_of(self, column: str, statistic: str = "sum") -> np.ndarray:
        """Each key's sum of a column, rounded only here, as its digits are joined."""
        total = np.zeros(len(self.keys))
        for slot in sorted(slot for slot in self.arrays if slot[:2] == (column, statistic)):
            total += np.ldexp(self.arrays[slot].astype(np.float64), _DIGIT_BITS * slot.part)
        return total

    def varies(self, column: str) -> np.ndarray:
        """Whether each key has more than one value in this column."""
        return self.of(column, "min") < self.of(column, "max")


def total_by_key(
    source: Source,
    key: str,
    columns: Sequence[Column],
    counted: Mapping[str, Sequence[int]],
    scheduler: Scheduler,
) -> KeyTotals:
    """The statistics of `columns`, sorted by key. `counted` gives the level codes to count.

    Workers total their own ranges of rows, and this process joins the results, a few at a time.
    """
    size = min(_PIECE_ROWS, max(_PIECE_CELLS // (len(columns) + 1), 1))
    task = partial(_total_range, source, key, columns, counted, size)
    # Told of many workers, the plan makes ranges of the least size.
    ranges = plan_ranges(source, 1, source.n_rows, _PIECES_PER_TASK * size)
    totals, width = None, 2
    while ranges:
        wave, ranges = run_tasks(task, ranges[:width], scheduler), ranges[width:]
        largest = max(sum(array.nbytes for array in part.arrays.values()) for part in wave)
        width = min(max(_WAVE_BYTES // max(largest, 1), 2), _WAVE_TASKS)
        totals = totals or KeyTotals(wave[0].keys[:0])
        while wave:
            totals.absorb(wave.pop())
    if totals is None or not len(totals.keys):
        raise InputError(f"No row of {source.name} has a value in {key!r}, the key of per (--per).")
    totals.sort()
    return totals


def read_keys(cells: pa.ChunkedArray, name: str) -> pa.Array:
    """Keys in one type for any file format: null where missing or blank, and text trimmed."""
    stored = value_type(cells.type)
    if pa.types.is_nested(stored):
        raise InputError(f"Column {name!r} holds {stored}, which cannot be the key of per (--per).")
    if isinstance(stored, pa.BaseExtensionType):  # as a UUID is
        stored = stored.storage_type
    keys = cells.cast(stored).combine_chunks()
    if is_text_type(stored) or pa.types.is_null(stored):
        keys = pc.utf8_trim_whitespace(keys.cast(pa.large_string()))
        return pc.if_else(pc.equal(keys, ""), None, keys)
    if not pa.types.is_floating(stored):
        return keys
    # pandas makes whole numbers floats as soon as one is missing.
    keys = pc.if_else(pc.is_nan(keys), None, keys)
    largest_exact = 2.0 ** (np.finfo(stored.to_pandas_dtype()).nmant + 1)
    if (pc.max(pc.abs(keys)).as_py() or 0) >= largest_exact:
        raise InputError(
            f"The keys in {name!r} are too long for floating point, so different ones may have "
            "become equal. Save them as text or integers."
        )
    return pc.add(keys, pa.scalar(0, stored))  # -0.0 becomes 0.0


def _total_range(
    source: Source,
    key: str,
    columns: Sequence[Column],
    counted: Mapping[str, Sequence[int]],
    size: int,
    rows: RowRange,
) -> KeyTotals:
    totals, row = None, rows.start
    for table in source.read(*rows, size, [key, *(column.name for column in columns)]):
        keys = read_keys(table[key], key)
        keyed = keys.is_valid().to_numpy(zero_copy_only=False) if keys.null_count else slice(None)
        totals = totals or KeyTotals(keys[:0])
        totals.n_keyless += keys.null_count
        places = totals.places_of(keys.drop_null())
        totals.add(ROWS, places, np.ones(len(places), np.int32))
        for column in columns:
            if column.is_categorical:
                codes = np.empty(table.num_rows, np.int16)
                totals.unseen[column.name] += LevelCoder(column).write(table[column.name], codes)
                terms = _level_terms(column, codes[keyed], counted.get(column.name, ()))
            else:
                numbers = read_numbers(column, table[column.name], source.name, row)
                terms = _number_terms(column, numbers[keyed])
            for slot, values in terms:
                totals.add(slot, places, values)
        row += table.num_rows
    assert totals is not None
    return totals


def _level_terms(
    column: Column, codes: np.ndarray, counted: Sequence[int]
) -> Iterator[tuple[Slot, np.ndarray]]:
    """What each row adds to each of a category's statistics."""
    known = np.where(codes >= 0, codes.astype(np.float32), np.float32(np.nan))
    yield Slot(column.name, "min"), known
    yield Slot(column.name, "max"), known
    yield Slot(column.name, "count"), (codes >= 0).astype(np.int32)
    for code in counted:
        yield Slot(column.name, "level", code), (codes == code).astype(np.int32)


def _number_terms(column: Column, numbers: np.ndarray) -> Iterator[tuple[Slot, np.ndarray]]:
    """What each row adds to each of a number's or a date's statistics."""
    yield Slot(column.name, "min"), numbers
    yield Slot(column.name, "max"), numbers
    if column.unit in ("date", "timestamp"):
        return
    is_present = ~np.isnan(numbers)
    yield Slot(column.name, "count"), is_present.astype(np.int32)
    summed = {"sum": numbers}
    if column.period is not None:
        angles = 2 * np.pi * numbers / column.period
        summed = {"cos": np.cos(angles), "sin": np.sin(angles)}
    for statistic, values in summed.items():
        for place, digits in _digits(np.where(is_present, values, 0.0)):
            yield Slot(column.name, statistic, place), digits


def _digits(numbers: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Numbers in base B = 2**32, exactly: x = sum over places p of digit_p(x) B**p.

    Digits are integers with the sign of x, so their sums have no rounding error. This is Kulisch's
    long accumulator, with only the places that occur. `numbers` is used up.
    """
    while largest := np.abs(numbers).max(initial=0):
        place = (int(np.frexp(largest)[1]) - 1) // _DIGIT_BITS
        digits = np.trunc(np.ldexp(numbers, -_DIGIT_BITS * place))
        numbers -= np.ldexp(digits, _DIGIT_BITS * place)
        yield place, digits.astype(np.int64)


def _blank(slot: Slot, n_keys: int, dtype: np.dtype) -> np.ndarray:
    return np.full(n_keys, np.nan if slot.statistic in _EXTREMES else 0, dtype)
