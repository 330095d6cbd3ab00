"""What a column's name suggests. A name is evidence, which the values must bear out."""

import re
from functools import lru_cache

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+|#")


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


@lru_cache(maxsize=1 << 15)
def words(name: str) -> tuple[str, ...]:
    """The words of customer_id, CustomerID or "Customer ID", in lower case."""
    return tuple(word.lower() for word in _WORD.findall(name))


_KEYED = (
    "customer|cust|client|respondent|resp|participant|subject|user|account|acct|member|patient"
    "|employee|emp|student|person|household|hh|case|record|row|order|invoice|ticket|transaction"
    "|txn|policy|claim|contract|loan|card|job|serial|seq|sequence|ref|reference|product|item|part"
    "|store|shop|session|device|visitor|passenger|response|vendor|supplier|booking|tracking|batch"
)
_IDENTIFIER = re.compile(rf"({_KEYED}|u|p|uu|gu)id|seqn")
_REFERENCE = re.compile(rf"({_KEYED})(number|num|nbr|no|nr|ref|key|code|#)")
_POSTAL = re.compile(r"(zip|postal|post|pin)code|zip|postal|plz|cep|fips|zcta")
_DATE_WORDS = word_set("date timestamp datetime dob birthdate born joined created updated")
_SPAN_WORDS = word_set("to since until from before after per days weeks months years")


def is_identifier_name(name: str) -> bool:
    """As in id, customer_id, CustomerID or customerid; not as in paid or acid."""
    own = words(name)
    return bool(own) and ("id" in (own[0], own[-1]) or bool(_IDENTIFIER.fullmatch(own[-1])))


def is_reference_name(name: str) -> bool:
    """As in CLIENTNUM, "Order No" or area_code; not as in miles_number."""
    own = words(name)
    ends = ("".join(own[-1:]), "".join(own[-2:]))
    return ends[0] in ("key", "code", "sku") or any(map(_REFERENCE.fullmatch, ends))


def is_postal_name(name: str) -> bool:
    """As in zip5, "Postal Code" or billing_postcode; not as in zip_income."""
    own = [word for word in words(name) if not word.isdigit()]
    return any(_POSTAL.fullmatch("".join(own[-n:])) for n in (1, 2))


def is_phone_name(name: str) -> bool:
    return not {"phone", "telephone", "mobile", "fax", "msisdn"}.isdisjoint(words(name)[-2:])


def is_date_name(name: str) -> bool:
    """As in start_date or created_at; not as in spend_to_date or days_since_joined."""
    own = words(name)
    return not _DATE_WORDS.isdisjoint(own) and _SPAN_WORDS.isdisjoint(own)
