"""Programs rely on these names. The snapshot may gain entries, but never change or lose one.

`python tests/test_public_surface.py` adds the new ones.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

from typer.main import get_command

from mixscale.cli import app
from mixscale.methods.registry import METHODS
from mixscale.studies.designs.registry import DESIGNS

SNAPSHOT = Path(__file__).parent / "fixtures" / "public_surface.json"
MODULES = [
    "mixscale",
    "mixscale.datasets",
    "mixscale.graph",
    "mixscale.metrics",
    "mixscale.report.differences",
    "mixscale.report.explain",
    "mixscale.report.plots",
    "mixscale.report.rules",
    "mixscale.studies",
]


def parameters(function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f"{place}:" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{position}{parameter.name}{default}"


def members(thing):
    own = (base for base in thing.__mro__ if base.__module__.startswith("mixscale"))
    taken = inspect.signature(thing).parameters
    return {n for base in own for n in vars(base) if not n.startswith("_") and n not in taken}


def surface():
    found = {"--method": list(METHODS)}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            plain = not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception))
            entries = [] if plain else list(parameters(thing))
            if not plain and inspect.isclass(thing):
                entries += [f".{member}" for member in members(thing)]
            found[f"{module.__name__}.{name}"] = entries
    for name, generator in DESIGNS.items():
        found[f"design {name}"] = list(parameters(generator))
    for name, command in get_command(app).commands.items():
        found[f"mixscale {name}"] = [f for p in command.params for f in p.opts + p.secondary_opts]
    return {name: sorted(entries) for name, entries in sorted(found.items())}


def test_nothing_public_is_lost_and_nothing_is_added_by_accident():
    assert surface() == json.loads(SNAPSHOT.read_text())


if __name__ == "__main__":
    pinned = json.loads(SNAPSHOT.read_text()) if SNAPSHOT.exists() else {}
    for name, entries in surface().items():
        pinned[name] = sorted({*pinned.get(name, ()), *entries})
    lines = (f"  {json.dumps(name)}: {json.dumps(pinned[name])}" for name in sorted(pinned))
    SNAPSHOT.write_text("{\n" + ",\n".join(lines) + "\n}\n")
