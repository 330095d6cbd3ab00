"""Level names: how a value gets one, and when two spellings are one level."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.values import as_number, is_marker, is_text_type, level_name

_TRUTH = {"true": "1", "false": "0"}
_FIRST_ROWS = 1024  # enough to show every level of most columns
_FEW_ENTRIES = 12  # up to here, a vector comparison for each is quicker than `bincount`
_NO_ANSWER = re.compile(
    r"(i )?(do ?nt|do not) know( .+)?|dk|not sure|unsure|no (opinion|answer|response)|n a"
    r"|not applicable|(does not|doesnt) apply|(i )?prefer not to .+|refused|(cant|cannot) say"
    r"|not (answered|stated|asked)|skipped|.+ n a"
    r"|no (s[eé]|sabe|contesta|responde|aplica)( .+)?|ns nc|ns nr|n[aã]o (sei|sabe|se aplica)( .+)?"
    r"|(je )?ne (sais|sait|se prononce) pas|nsp|sans (avis|opinion)|non (so|sa|risponde)( .+)?"
    r"|(ich )?weiss (es )?nicht|keine (angabe|antwort|meinung)|weet (ik )?niet( .+)?|geen mening"
    r"|nie wiem|trudno powiedzieć|не знаю|затрудняюсь ответить"
)
_REFUSAL_CODE = re.compile(r"-([1-9]|9+\d)")


def count_levels(values: pa.ChunkedArray) -> dict[str, int]:
    """How often each level occurs, in order of first appearance."""
    counts: dict[str, int] = {}
    names: Iterator[str | None]
    # Dictionaries differ by chunk; other chunks are counted together.
    for chunk in values.chunks if pa.types.is_dictionary(values.type) else [values]:
        if pa.types.is_null(chunk.type):
            continue
        distinct, occurrences = _value_counts(chunk)
        if is_text_type(distinct.type) and not distinct.null_count:
            names = map(str.strip, distinct.to_numpy(zero_copy_only=False))
        else:
            names = map(level_name, distinct.to_pylist())
        for name, count in zip(names, occurrences, strict=True):
            if name:
                counts[name] = counts.get(name, 0) + count
    return counts


def _value_counts(values: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, list[int]]:
    if not pa.types.is_dictionary(values.type):
        found = pc.value_counts(values)
        return found.field(0), found.field(1).to_pylist()
    # Counting indices is several times quicker than hashing them, which only the first rows need.
    indices = values.indices.drop_null() if values.indices.null_count else values.indices
    counts = _count_indices(indices.to_numpy(), len(values.dictionary))
    order = indices[:_FIRST_ROWS].unique()
    if len(order) < np.count_nonzero(counts):
        order = indices.unique()
    return values.dictionary.take(order), counts[order.to_numpy()].tolist()


def _count_indices(indices: np.ndarray, n_entries: int) -> np.ndarray:
    if n_entries > _FEW_ENTRIES:
        return np.bincount(indices.astype(np.intp))
    narrow = indices.astype(np.int8, copy=False)
    return np.array([np.count_nonzero(narrow == entry) for entry in range(n_entries)], np.int64)


def merge_case(counts: Mapping[str, int]) -> dict[str, int]:
    """Join levels that differ only by case, spacing or a final full stop, as the commonest."""
    spellings = defaultdict(list)
    for level in counts:
        spellings[_folded(level)].append(level)
    if len(spellings) == len(counts):
        return dict(counts)
    return {
        max(group, key=counts.__getitem__): sum(counts[level] for level in group)
        for group in spellings.values()
    }


class LevelIndex:
    """Finds a value among known levels: by name, else by a looser match that fits only one.

    The looser match ignores letter case, and takes 1, 1.0, "01" and True for the same, because
    saving a table in another format changes such things.
    """

    def __init__(self, levels: Sequence[str]) -> None:
        self._exact = {level: code for code, level in enumerate(levels)}
        self._loose: dict[str, int | None] | None = None

    def find(self, name: str) -> int | None:
        if (code := self._exact.get(name)) is not None:
            return code
        if self._loose is None:
            self._loose = {}
            for level, code in self._exact.items():
                key = _loose_name(level)
                self._loose[key] = None if key in self._loose else code
        return self._loose.get(_loose_name(name))


@lru_cache(maxsize=1024)
def _folded(name: str) -> str:
    folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return folded.removesuffix(".") or folded


def _loose_name(name: str) -> str:
    if name.isascii() and name.isdigit():
        return name.lstrip("0") or "0"
    if (number := as_number(name)) is not None:
        # Seven digits are what single precision keeps.
        return str(int(number)) if number.is_integer() else f"{number:.7g}"
    return _TRUTH.get(folded := _folded(name), folded)


def is_no_answer(level: str) -> bool:
    """Whether a level is off any scale, as "Don't know" is."""
    if _REFUSAL_CODE.fullmatch(level):
        return True
    plain = plain_words(level)
    return plain != "none" and (is_marker(level) or bool(_NO_ANSWER.fullmatch(plain)))


def plain_words(level: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub("['\u2019]", "", level.casefold())))
