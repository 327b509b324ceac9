"""The catalogue depends on the base, and not the reverse."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

from splitting import prox

TREES = {file.stem: ast.parse(file.read_text()) for file in Path(prox.__file__).parent.glob("*.py")}


def imports(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]


def siblings(name):
    modules = (getattr(node, "module", "") for node in imports(TREES[name]))
    return {module.split(".")[2] for module in modules if module.startswith("splitting.prox.")}


def test_every_import_is_at_the_top_of_its_file():
    assert not [name for name, tree in TREES.items() if set(imports(tree)) - set(tree.body)]


def test_there_is_no_circle_and_the_base_knows_no_catalogue():
    graphlib.TopologicalSorter({name: siblings(name) for name in TREES}).prepare()
    assert siblings("base") | siblings("foreign") | siblings("core") == {"core", "foreign"}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("base", "Prox Set Foreign as_prox Step SLACK VANISHING indicator refined spread"),
        ("calculus", "Derived Scaled Shift Tilt Conjugate Precompose Stack Envelope"),
    ],
)
def test_released_paths(module, names):
    assert set(names.split()) <= set(vars(importlib.import_module(f"splitting.prox.{module}")))
