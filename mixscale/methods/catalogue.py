"""The registered methods by name, known without importing any of them."""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from mixscale.errors import InputError


class Home(NamedTuple):
    """Where an estimator is defined."""

    module: str
    class_name: str

    @property
    def method(self) -> str:
        """The `--method` name, which stored models also hold."""
        return self.module.removesuffix(".estimator").rpartition(".")[2].replace("_", "-")


def _registered() -> list[Home]:
    lines = ast.parse((Path(__file__).parent / "estimators.py").read_bytes()).body
    imports = (line for line in lines if isinstance(line, ast.ImportFrom))
    return [Home(str(line.module), line.names[0].name) for line in imports]


METHODS = {home.method: home for home in _registered()}


def estimator_class(name: str) -> type[Any]:
    """The estimator behind a `--method` name."""
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from: {', '.join(METHODS)}.")
    module, class_name = METHODS[name]
    return getattr(import_module(module), class_name)


def method_name(estimator: object) -> str:
    """The `--method` name of an estimator, or its class name if it is not registered."""
    home = Home(type(estimator).__module__, type(estimator).__name__)
    return home.method if home in METHODS.values() else home.class_name


def stored_name(cls: type) -> str:
    """What a stored model calls its method. Only an outside method's name has a dot."""
    home = Home(cls.__module__, cls.__name__)
    return home.method if home in METHODS.values() else f"{cls.__module__}.{cls.__name__}"
