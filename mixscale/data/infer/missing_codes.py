"""Numbers that probably stand for "no answer", such as -999, 99 or a survey's -1 to -9."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mixscale.data.profile import ColumnProfile
from mixscale.data.readers.parts import quoted

_USUAL = re.compile(r"-?(9+[6-9]|8{2,}|7{2,}|6{3,}|9{2,}\.9+)|-(9\.9+|1{3,}|32768|2147483648)")
_MAX_CODES = 6  # at one end of a column: refused, don't know, not asked and the like
_MIN_NEIGHBOURS = 5  # values that lie as close inside a gap as the code lies outside it
_SPIKE = 4  # a code next to real values is this many times as common as they are


def is_usual_code(value: float) -> bool:
    """Whether a number looks like a code wherever it stands: 99, 998, -999, 999.9, 8888..."""
    return bool(_USUAL.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}"))


def likely_codes(profile: ColumnProfile) -> list[float]:
    """Code-like values at either end of a column that stand apart from its other values."""
    if not (_may_be_code(profile.low) or _may_be_code(profile.high)):
        return []
    if profile.levels is None:
        values, counts = np.unique(profile.sorted_sample, return_counts=True)
    else:
        values, counts = profile.level_values()
    return sorted(_codes_at_end(values, counts) + _codes_at_end(values[::-1], counts[::-1]))


def codes_notices(codes: Mapping[str, list[float]]) -> list[str]:
    """One sentence for each set of codes, with the columns that have it."""
    alike = defaultdict(list)
    for name, values in codes.items():
        alike[tuple(f"{value:.10g}" for value in sorted(set(values)))].append(name)
    return [
        f"In {quoted(names)}, {' and '.join(values)} may stand for a missing value. If so, say "
        f"--na={','.join(values)}"
        for values, names in alike.items()
    ]


def _may_be_code(value: float) -> bool:
    return value in (8, 9) or value in range(-9, 0) or is_usual_code(value)


def _codes_at_end(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """`values` are distinct, and sorted from one end."""
    n_codes = 0
    while n_codes < min(_MAX_CODES, len(values) - 2) and _may_be_code(float(values[n_codes])):
        n_codes += 1
    for n in range(n_codes, 0, -1):
        if _are_plausible(values[:n], values[n:]) and _stand_apart(values, counts, n):
            return values[:n].tolist()
    return []


def _are_plausible(codes: np.ndarray, rest: np.ndarray) -> bool:
    """One digit is a code only below values that are never negative, or above a short scale."""
    if codes[0] < rest[0]:
        return bool(codes[-1] < 0 and (rest[0] >= 0 or codes[-1] < -9))
    is_scale = rest[-1] in (0, 1) and (np.diff(rest) == -1).all()
    return bool(codes[-1] > 9 or (codes[-1] > 0 and 9 in codes and is_scale))


def _stand_apart(values: np.ndarray, counts: np.ndarray, n_codes: int) -> bool:
    rest, n_cells = values[n_codes:], counts[:n_codes].sum()
    gap, span = abs(values[n_codes - 1] - rest[0]), abs(rest[-1] - rest[0])
    step = np.median(np.abs(np.diff(rest[: _MIN_NEIGHBOURS + 1])))
    if gap > 1.5 * step:
        # A code repeats. One that occurs once must be far out.
        n_near = counts[n_codes:][np.abs(rest - rest[0]) <= gap].sum()
        if n_near >= _MIN_NEIGHBOURS and (counts[:n_codes].max() > 1 or gap > span):
            return True
    if len(rest) < _MIN_NEIGHBOURS:
        return False
    usual = counts[n_codes : n_codes + _MIN_NEIGHBOURS].max()
    return bool(counts[:n_codes].min() > _SPIKE * usual and n_cells >= 2 * _MIN_NEIGHBOURS)
