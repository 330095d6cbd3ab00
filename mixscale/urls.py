"""Keeping the secrets in a URL out of messages, reports and the tracking store."""

import re

_USER_AND_PASSWORD = re.compile(r"(?<=://)(?:[^/:\s]*:(?!\d+/)\S*|[^/\s]*)@")
_QUERY = re.compile(r"(://[^?\s]*)\?[^=\s]*=[^\s'\"]*")
_DATABASE = re.compile(r"((?:postgres(?:ql)?|mysql|mariadb|mssql)(?:\+\w+)?://)(.*)", re.I | re.S)
_KEYWORD = re.compile(r"(?i)\b(password|pwd)\s*=\s*('[^']*'|\{[^}]*\}|[^\s;]+)")
# Hosts with their ports, a database, and settings, as libpq reads them.
_HOST = r"(\[[^]]*\]|[\w.%-]*)(:\d+)?"
_SERVER = re.compile(rf"{_HOST}(,{_HOST})*(/[^?@]*)?(\?\w+=.*)?", re.S)


def redact(text: str) -> str:
    """The text, with each URL in it stripped of its user, password and query."""
    if url := _DATABASE.fullmatch(text):
        # People paste a database's password as it is, with any spaces, slashes and at signs.
        return url[1] + split_login(url[2])[1].partition("?")[0]
    return _KEYWORD.sub(r"\1=...", _QUERY.sub(r"\1", _USER_AND_PASSWORD.sub("", text)))


def split_login(address: str) -> tuple[str, str]:
    """What follows a database's `://`, as its `user:password`, which may be empty, and the rest."""
    for start in (0, *(sign.end() for sign in re.finditer("@", address))):
        if _SERVER.fullmatch(address, start):
            return address[: max(start - 1, 0)], address[start:]
    login, _, rest = address.rpartition("@")
    return login, rest
