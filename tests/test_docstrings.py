"""`help()` answers: each public name has a whole numpydoc docstring, and an example that runs."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

from mixscale import load
from mixscale.methods.registry import METHODS
from mixscale.studies.designs.registry import DESIGNS

ROOT = Path(__file__).parents[1]
MODULES = ["", ".graph", ".metrics", ".report.explain", ".report.plots", ".studies"]
PUBLIC = {
    f"{module.__name__}.{name}": thing
    for module in (import_module(f"mixscale{suffix}") for suffix in MODULES)
    for name in module.__all__
    if callable(thing := getattr(module, name))
    if not (inspect.isclass(thing) and issubclass(thing, Exception))
} | {f"{function.__module__}.{function.__name__}": function for function in DESIGNS.values()}


def entries(thing, *sections):
    """Each documented name, with its description."""
    parsed = NumpyDocString(inspect.getdoc(thing))
    return {
        name.strip("* "): entry.desc
        for section in sections
        for entry in parsed[section]
        for name in entry.name.split(",")
    }


def undescribed(function):
    described = entries(function, "Parameters", "Attributes")
    names = inspect.signature(function).parameters
    return [name for name in names if name != "self" and not described.get(name)]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described(name):
    assert undescribed(PUBLIC[name]) == []
    listed = name.partition("designs.")[2] or name.rpartition(".")[2]
    assert listed in (ROOT / "docs" / "api.md").read_text().split()


@pytest.mark.parametrize("name", DESIGNS)
def test_a_generator_describes_just_its_own_parameters_and_is_in_the_manual(name):
    generate = DESIGNS[name]
    assert list(entries(generate, "Parameters")) == list(inspect.signature(generate).parameters)
    assert NumpyDocString(inspect.getdoc(generate))["Returns"]
    assert f"`{name}`" in (ROOT / "docs" / "studies.md").read_text()


@pytest.mark.parametrize("method", METHODS)
def test_an_estimator_describes_its_attributes_and_methods_and_cites_its_source(method):
    model = load(ROOT / "tests" / "fixtures" / "models" / f"{method}.mixscale")
    fitted = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
    described = entries(type(model), "Attributes")
    assert [name for name in fitted if not described.get(name)] == []
    assert NumpyDocString(inspect.getdoc(model))["References"]
    own = {
        name: member
        for name, member in inspect.getmembers(type(model), inspect.isfunction)
        if member.__module__.startswith("mixscale") and not name.startswith("_")
    }
    assert {name: lacks for name in own if (lacks := undescribed(own[name]))} == {}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = PUBLIC[name]
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(thing, name):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
