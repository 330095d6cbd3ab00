"""The error and the warning that mixscale raises on purpose.

A message names its remedy as a flag, or as "parameter (--flag)". Shown in Python, it gains the
parameters that its bare flags stand for.
"""

import re

_READING = ("sep", "decimal", "encoding", "header", "header_rows", "sheet", "na", "query")
_PARAMETERS = (
    *("numeric", "categorical", "ordinal", "cyclic", "log", "ignore", "scaling", "per"),
    *("engine", "truth", "data_dir", "out", "overwrite"),
)
_BARE_FLAG = re.compile(r"(?<= )--([a-z]+(?:-[a-z]+)*)")


class InputError(ValueError):
    """The table, a stored file or an option cannot be used. The message names the cause."""

    def __str__(self) -> str:
        return _for_python(super().__str__())


class MixscaleWarning(UserWarning):
    """The result is usable, but mixscale made a decision that the caller should know about."""

    def __str__(self) -> str:
        return _for_python(super().__str__())


def as_written(message: BaseException | str) -> str:
    """The message as the command line shows it."""
    if isinstance(message, InputError | MixscaleWarning):
        return BaseException.__str__(message)
    return str(message)


def _for_python(message: str) -> str:
    names = dict.fromkeys(flag.replace("-", "_") for flag in _BARE_FLAG.findall(message))
    calls = [f"{name}=..." for name in names if name in _PARAMETERS]
    if reading := [f"{name}=..." for name in names if name in _READING]:
        calls.insert(0, f"read_table({', '.join(reading)})")
    return f"{message} (In Python: {', '.join(calls)})" if calls else message
