"""Noticing that a table has many rows for each customer, where one was probably meant."""

import shlex
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from mixscale.data.column import Column
from mixscale.data.infer.aside import UNREAD
from mixscale.data.names import is_identifier_name, is_reference_name, word_set, words
from mixscale.data.schema import Schema
from mixscale.data.source import Source
from mixscale.data.values import value_type

_PROBE_ROWS = 1 << 19  # a cap on the cost
_MOST_CANDIDATES = 8
_REPEATED_SHARE = 0.1  # by convention; fewer repeats are stray duplicates, not a row per visit
_LEAST_KEYS = 20  # fewer values are more likely a category, such as a school subject

_PEOPLE = word_set(
    "customer cust client user member patient account acct household hh person subject "
    "participant respondent student visitor guest subscriber donor player buyer shopper passenger "
    "kunde kunden kundennummer kundennr cliente klant klantnummer"
)
_KEY_WORDS = word_set("id key no nr num number code ref name email uuid")


def with_repeat_notice(schema: Schema, source: Source) -> Schema:
    """The schema, with a notice if the likeliest key repeats; a caution if it names people."""
    candidates = [column for column in schema.columns if _may_be_key(column)]
    candidates.sort(key=lambda column: not _names_people(column.name))
    if not (names := [column.name for column in candidates[:_MOST_CANDIDATES]]):
        return schema
    n_seen = min(source.n_rows, _PROBE_ROWS)
    (top,) = source.read(0, n_seen, n_seen, names)
    for name in names:
        if pa.types.is_nested(stored := value_type(top[name].type)):
            continue
        keys = top[name].cast(stored).filter(pc.invert(pc.is_null(top[name], nan_is_null=True)))
        if pa.types.is_floating(stored) and not keys.equals(pc.floor(keys)):
            continue
        n_keys, is_person = len(keys.unique()), _names_people(name)
        # In shuffled rows, the share of repeats grows with the share of the table that is seen.
        if len(keys) - n_keys <= _REPEATED_SHARE * len(keys) * n_seen / source.n_rows:
            if is_person and n_keys >= _LEAST_KEYS:  # each person has one row already
                return schema
        elif n_keys >= _LEAST_KEYS:
            where = f"{n_seen:,} rows" if n_seen == source.n_rows else f"the first {n_seen:,} rows"
            notice = (
                f"{name!r} has {n_keys:,} values in {where}, and these are segments of rows. For "
                f"one row and one label for each {name!r}, use --per {shlex.quote(name)}."
            )
            cautions = (*schema.cautions, notice) if is_person else schema.cautions
            return replace(schema, notices=(*schema.notices, notice), cautions=cautions)
    return schema


def _may_be_key(column: Column) -> bool:
    if column.role == "named" or column.reason == UNREAD["ignore"]:
        return False
    if _names_people(column.name):
        return column.kind in ("ignored", "nominal", "numeric")
    is_named = is_identifier_name(column.name) or is_reference_name(column.name)
    return column.kind == "ignored" and (column.identifier or is_named)


def _names_people(name: str) -> bool:
    """As in customer, CustomerID or user_email; not as in customer_age."""
    own = words(name)
    if len(own) == 1:
        return own[0] in _PEOPLE or own[0].removesuffix("id") in _PEOPLE or own[0] == "email"
    return len(own) > 1 and own[-2] in _PEOPLE and own[-1] in _KEY_WORDS
