"""Applying what a statistical package's file declares: value labels and measurement levels."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.readers.frames import from_pandas
from mixscale.data.readers.missing import codes_for, without_declared
from mixscale.data.readers.parts import quoted
from mixscale.data.source import ArrowSource, Reading, ReadOptions
from mixscale.data.values import is_number_type, is_text_type, level_name

# With labels on more than this share of its distinct values, a column is a category. With fewer,
# they mark a scale's ends and middle (3 of 5), or special codes among measurements.
_LABELLED_SHARE = 0.75


def apply_codebook(
    frame: pd.DataFrame,
    labels: Mapping[str, Mapping[Any, str]],
    measures: Mapping[str, str],
    options: ReadOptions,
) -> ArrowSource:
    """`measures` has "nominal", "ordinal" or "scale" for the columns whose level is declared."""
    table, notices = from_pandas(frame)
    columns, as_codes = {}, []
    notes: dict[str, list[str]] = defaultdict(list)
    wanted_numbers = {*options.as_number, *(options.fitted or Reading()).unlabelled}
    for name in table.column_names:
        columns[name] = values = table[name].combine_chunks()
        own, measure = labels.get(name, {}), measures.get(name)
        if not (is_number_type(values.type) or (own and is_text_type(values.type))):
            continue
        columns[name] = values = _tidied(without_declared(values, codes_for(options.na, name)))
        if not own and measure not in ("nominal", "ordinal"):
            continue
        codes = sorted(pc.unique(values).drop_null().to_pylist())
        labelled = [code for code in codes if code in own]
        is_category = len(labelled) > _LABELLED_SHARE * len(codes) or name in options.as_text
        if measure in ("nominal", "ordinal") and not is_category:
            is_category = not pa.types.is_floating(values.type)
            if not is_category:
                notes[f"Fractions make {{}} numeric, though declared {measure}."].append(name)
        if is_text_type(values.type) or (is_category and name not in wanted_numbers):
            columns[name] = _category(values, codes, own, measure in ("ordinal", "scale"))
            if labelled:
                notes["Value labels name the levels of {}."].append(name)
        elif own:
            as_codes.append(name)
            if labelled and not is_category:
                listed = ", ".join(f"{code} ({own[code][:40]!r})" for code in labelled[:4])
                notes[f"In {{}}, the labelled {listed} stay numbers; see --na."].append(name)
    notices += [note.replace("{}", quoted(names), 1) for note, names in notes.items()]
    source = ArrowSource(pa.table(columns), notices=notices)
    numbers = [field.name for field in source.schema if is_number_type(field.type)]
    source.measured = tuple(name for name in numbers if measures.get(name) == "scale")
    source.reading = Reading(unlabelled=tuple(as_codes))
    return source


def _tidied(values: pa.Array) -> pa.Array:
    """Null for NaN, and integers where all are whole: SPSS and SAS store only fractions."""
    if not pa.types.is_floating(values.type):
        return values
    values = pc.if_else(pc.is_nan(values), None, values)
    try:
        return values.cast(pa.int64())
    except pa.ArrowInvalid:
        return values


def _category(
    values: pa.Array, codes: list[Any], labels: Mapping[Any, str], ordered: bool
) -> pa.DictionaryArray:
    """Levels in the order of their codes. Codes that share a label stay apart."""
    codes = [code for code in codes if level_name(code) is not None]
    levels = pa.array(codes, values.type)
    indices = pc.index_in(values, levels)
    if labels:
        uses = Counter(label.strip() for label in labels.values())
        names = [labels.get(code, "").strip() or level_name(code) for code in codes]
        pairs = zip(names, codes, strict=True)
        unique = [f"{name} ({code})" if uses[name or ""] > 1 else name for name, code in pairs]
        levels = pa.array(unique, pa.string())
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=ordered)
