"""Finding a study: a built-in one by name, or a user's YAML or Python file."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, fields
from importlib import import_module
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

import yaml

from mixscale.errors import InputError
from mixscale.studies.effort import SHORT_REPS
from mixscale.studies.study import Design, Method, Published, Study

DEFAULT_STUDY = "quick"
SHORT_RUN = "papers"

_BUILTIN = Path(__file__).parent / "builtin"
_FORMAT_VERSION = 1
_USER_MODULE = "__mixscale_study__"


def builtin_studies() -> dict[str, Study]:
    """Every study that a YAML or Python file in `builtin/` declares, by name."""
    studies = [_read_yaml(path) for path in _BUILTIN.glob("*.yaml")]
    for path in _BUILTIN.glob("[!_]*.py"):
        studies += _studies_in(import_module(f"mixscale.studies.builtin.{path.stem}"))
    return {study.name: study for study in sorted(studies, key=lambda study: study.name)}


def find_studies(name: str | os.PathLike[str]) -> list[Study]:
    """The built-in study of this name, those of "all" or "papers", or those in a file."""
    path = Path(name).expanduser()
    if path.suffix in (".yaml", ".yml", ".py"):
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        return _run_python(path) if path.suffix == ".py" else [_read_yaml(path)]
    known = builtin_studies()
    if name == "all":
        return list(known.values())
    if name == SHORT_RUN:
        return [study for study in known.values() if study.name in SHORT_REPS]
    if name not in known:
        raise InputError(
            f"There is no study {str(name)!r}. Give a .yaml or .py file, 'papers', 'all', or "
            f"one of: {', '.join(known)}."
        )
    return [known[str(name)]]


def _read_yaml(path: Path) -> Study:
    try:
        entries = yaml.load(path.read_bytes(), _Loader)
        if not isinstance(entries, dict):
            raise InputError("A study is a mapping, with designs and methods.")
        if (version := entries.pop("version", _FORMAT_VERSION)) != _FORMAT_VERSION:
            raise InputError(f"This mixscale reads version {_FORMAT_VERSION}, not {version!r}.")
        if "measures" in entries:
            raise InputError("Measures are functions, so they need a study in Python.")
        for key, kind in (("designs", Design), ("methods", Method), ("published", Published)):
            if key in entries:
                if not isinstance(entries[key], list):
                    raise InputError(f"{key} must be a list.")
                entries[key] = [_build(kind, entry) for entry in entries[key]]
        return _build(Study, {"name": "-".join(path.stem.split())} | entries)
    except (InputError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, and refuses a repeated key, where YAML would keep the last."""

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        keys = [key.value for key, _ in node.value]
        for at, key in enumerate(keys):
            if key in keys[:at]:
                raise InputError(
                    f"{key!r} is repeated on line {node.value[at][0].start_mark.line + 1}."
                )
        return node


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def _build(kind: type, entry: Any) -> Any:
    what = kind.__name__.lower()
    given = entry if isinstance(entry, Mapping) else {"name": entry}
    known = {field.name: field for field in fields(kind)}
    for key in given:
        if key not in known:
            raise InputError(f"A {what} has no key {key!r}. Its keys are: {', '.join(known)}.")
    for key, field in known.items():
        if key not in given and field.default is field.default_factory is MISSING:
            raise InputError(f"A {what} needs the key {key!r}.")
    return kind(**given)


def _run_python(path: Path) -> list[Study]:
    # The module stays out of `sys.modules` afterwards, so its functions travel to workers by value.
    module = sys.modules[_USER_MODULE] = ModuleType(_USER_MODULE)
    module.__file__ = str(path)
    try:
        with _importing_from(path.resolve().parent):
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        lines = [f.lineno for f in extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[_USER_MODULE]
    if not (studies := _studies_in(module)):
        raise InputError(f"{path} declares no study. Assign a Study to a name at its top level.")
    return studies


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let a study import the modules beside it. Workers lack those, so they travel by value."""
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
    for name in sys.modules.keys() - before:
        if getattr(sys.modules[name], "__file__", None) == str(folder / f"{name}.py"):
            del sys.modules[name]


def _studies_in(module: ModuleType) -> list[Study]:
    found = (value for value in vars(module).values() if isinstance(value, Study))
    return list({id(study): study for study in found}.values())
