"""The conventions of CONTRIBUTING.md. `make lint` checks the order of imports."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "splitting"
TREES = [ast.parse(file.read_text(encoding="utf-8")) for file in PACKAGE.rglob("*.py")]
# Public names that two packages have, as in `smooth.Function` and `monotone.Function`.
SHARED_NAMES = {"Affine", "Function", "Linear"}
RELEASED_IMPORTS = {
    "splitting.algorithms.automatic": "solve",
    "splitting.algorithms.base": "Algorithm",
    "splitting.algorithms.penalty": "initial_sigma",
    "splitting.algorithms.proximal_terms": "GOLDEN_RATIO",
    "splitting.algorithms.purity": "ImpureStepWarning",
    "splitting.algorithms.result": "History, Result, Status",
    "splitting.algorithms.step_sizes": "OutsideTheorem",
    "splitting.algorithms.subproblems": "Subproblem",
    "splitting.comparison": "Comparison, compare",
    "splitting.prox.groups": "Groups",
}


def printed_by(code):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_importing_loads_no_heavy_package():
    heavy = {"sklearn", "hypothesis", "matplotlib", "pandas", "cvxpy", "dask", "clarabel", "flint"}
    assert printed_by(f"import splitting, sys; print(*{heavy} & set(sys.modules))") == "\n"


@pytest.mark.parametrize(("module", "names"), RELEASED_IMPORTS.items())
def test_released_paths_still_import(module, names):
    scope = {}
    exec(f"import {module}\nfrom {module} import {names}", scope)
    name = names.split()[-1]
    assert eval(f"{module}.{name}", scope) is scope[name]


def defined_names(statement):
    if isinstance(statement, ast.ClassDef):
        return [statement.name]
    nodes = ast.walk(statement) if isinstance(statement, ast.Assign | ast.AnnAssign) else []
    assigned = [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
    return [name for name in assigned if name.isupper()]


def test_each_class_and_constant_has_a_name_of_its_own():
    names = Counter(name for tree in TREES for part in tree.body for name in defined_names(part))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1 + (name in SHARED_NAMES)] == []


def test_no_tolerance_stands_inline():
    functions = [n for tree in TREES for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]
    inline = [
        (function.name, node.value)
        for function in functions
        for statement in function.body
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant) and type(node.value) is float and 0 < node.value < 0.01
    ]
    assert inline == []
