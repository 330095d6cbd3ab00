"""Completes a `help()` with the shared parts of its docstring, which are written only once."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any

_INHERITED = ("Parameters", "Attributes", "Warns")
_ORDER = (
    *("", "Parameters", "Attributes", "Returns", "Warns"),
    *("See Also", "Notes", "References", "Examples"),
)
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^\S.*(?:\n(?:[ ].*)?$)*", re.MULTILINE)


def complete_docstring(own: str | None, inherited: Sequence[str | None]) -> str:
    """A numpydoc docstring with the entries that it lacks added from `inherited`, nearest first."""
    sections = _sections(own)
    for heading in _INHERITED:
        entries = _entries(heading, [own, *inherited])
        # The one positional parameter leads, as it does in the signature.
        names = sorted(entries, key=lambda name: name != "n_clusters")
        sections[heading] = "\n".join(entries[name] for name in names)
    return _joined(sections)


def complete_function_docstring(function: Callable[..., Any], shared: Sequence[str | None]) -> str:
    """A function's docstring, with the sections and parameters that it lacks from `shared`."""
    docstrings = [function.__doc__, *shared]
    sections = {heading: text for d in docstrings[::-1] for heading, text in _sections(d).items()}
    entries, names = _entries("Parameters", docstrings), inspect.signature(function).parameters
    sections["Parameters"] = "\n".join(entries[name] for name in names if name in entries)
    return _joined(sections)


def _entries(heading: str, docstrings: Sequence[str | None]) -> dict[str, str]:
    """Each name under this heading, with the first entry that describes it."""
    entries: dict[str, str] = {}
    for docstring in docstrings:
        for entry in _ENTRY.findall(_sections(docstring).get(heading, "")):
            entries.setdefault(re.split(r" :|\n", entry)[0], entry.rstrip())
    return entries


def _joined(sections: dict[str, str]) -> str:
    headings = sorted(sections, key=lambda heading: (*_ORDER, heading).index(heading))
    return "\n\n".join(_titled(h, sections[h]) for h in headings if sections[h]) + "\n"


def _sections(docstring: str | None) -> dict[str, str]:
    parts = ["", *_HEADING.split(inspect.cleandoc(docstring or ""))]
    return {heading: text.strip() for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def _titled(heading: str, text: str) -> str:
    return f"{heading}\n{'-' * len(heading)}\n{text}" if heading else text
