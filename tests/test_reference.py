"""Every public name has a full docstring whose examples run, and no parameter of type `Any`."""

import doctest
import importlib
import inspect
import re
import typing
from functools import cached_property

import pytest

PACKAGES = [
    "algorithms",
    "datasets",
    "estimators",
    "experiments",
    "models",
    "monotone",
    "operators",
    "plot",
    "problem",
    "prox",
    "smooth",
    "verify",
    "verify.strategies",
]
MODULES = [importlib.import_module(f"splitting.{package}") for package in PACKAGES]
PUBLIC = {
    f"{module.__name__.removeprefix('splitting.')}.{name}": value
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}
each_name = pytest.mark.parametrize("name", PUBLIC)


def members(value):
    """The public methods and properties that a class defines itself."""
    own = vars(value).items() if inspect.isclass(value) else ()
    kinds = property, cached_property, classmethod, staticmethod
    return {
        name: getattr(value, name)
        for name, member in own
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    }


def parameters(value):
    function = value.__init__ if inspect.isclass(value) else value
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return []
    found = inspect.signature(function).parameters.values()
    named = (p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return [p for p in named if p.name != "self" and not p.name.startswith("_")]


@each_name
def test_the_docstring_describes_every_parameter(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    assert len(text.splitlines()) > 1
    listed = re.findall(r"\w+", " ".join(re.findall(r"(?m)^([\w, ]+) : ", text)))
    assert [p.name for p in parameters(value) if p.name not in listed] == []
    assert [key for key, member in members(value).items() if not inspect.getdoc(member)] == []


@each_name
def test_no_parameter_is_of_any_type(name):
    value = PUBLIC[name]
    found = [p for member in (value, *members(value).values()) for p in parameters(member)]
    assert [p.name for p in found if p.annotation in (typing.Any, "Any")] == []


def examples(value):
    texts = [part.__doc__ or "" for part in (value, *members(value).values())]
    return [text for text in texts if ">>>" in text]


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if examples(value)])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for text in examples(PUBLIC[name]):
        test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
        assert runner.run(test).failed == 0
