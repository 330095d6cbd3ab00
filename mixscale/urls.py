"""Keeping the secrets in a URL out of messages, reports and the tracking store."""

import re

_USER_AND_PASSWORD = re.compile(r"(?<=://)(?:[^/:\s]*:(?!\d+/)\S*|[^/\s]*)@")
_QUERY = re.compile(r"(://[^?\s]*)\?[^=\s]*=[^\s'\"]*")


def redact(text: str) -> str:
    """The text, with each URL in it stripped of its user, password and query."""
    return _QUERY.sub(r"\1", _USER_AND_PASSWORD.sub("", text))
