"""Write a counterexample out as a program."""

import dataclasses
import inspect
import re
import sys
from functools import partial
from typing import Any

import numpy as np

from splitting.algorithms import ADMM, SGSIPADMM, SPADMM, Algorithm, DirectADMM, MajorizedIPADMM
from splitting.operators.classes import Operator
from splitting.operators.structure import dense
from splitting.problem import Block, Problem
from splitting.prox.groups import Groups
from splitting.terms import Combination, Functional
from splitting.verify.claims import Claim
from splitting.verify.strategies import Planted


class _Writer:
    """Python source for objects. What cannot be imported or rebuilt is left as a bare name."""

    def __init__(self) -> None:
        self.imports = {"from splitting import verify"}
        self.missing: set[str] = set()

    def __call__(self, value: Any) -> str:
        match value:
            case np.ndarray() | Groups():
                return self(value.tolist())
            case Operator():
                return self(dense(value))
            case list() | tuple():
                return f"[{', '.join(map(self, value))}]"
            case float() if not np.isfinite(value):
                return f"float('{value}')"
            case np.generic():
                return self(value.item())
            case None | bool() | int() | float() | str():
                return repr(value)
            case Combination():
                pairs = zip(value.weights, value.terms, strict=True)
                return " + ".join(self(f) if w == 1 else f"{w!r} * ({self(f)})" for w, f in pairs)
            case Functional():
                return self.call(type(value), **value._arguments())
            case Block():
                terms = {"smooth": value.smooth} if value.has_smooth else {}
                return self.call(
                    Block, value.A, **terms, **({"prox": value.prox} if value.has_prox else {})
                )
            case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
                return self.call(
                    type(value),
                    **{f.name: getattr(value, f.name) for f in dataclasses.fields(value)},
                )
        return self.name(value)

    def call(self, function: Any, /, *arguments: Any, **keywords: Any) -> str:
        written = [*map(self, arguments), *(f"{k}={self(v)}" for k, v in keywords.items())]
        return f"{self.name(function)}({', '.join(written)})"

    def name(self, value: Any, default: str = "") -> str:
        own = getattr(value, "function", value)  # a claim made by a decorator
        name, module = getattr(own, "__name__", ""), getattr(own, "__module__", None) or "__main__"
        parts = module.split(".")
        for home in (".".join(parts[:depth]) for depth in range(1, len(parts) + 1)):
            if home != "__main__" and getattr(sys.modules.get(home), name, None) is value:
                self.imports.add(f"from {home} import {name}")
                return name
        name = (
            name
            if name.isidentifier()
            else default or re.sub(r"\W", "", type(value).__name__).lower()
        )
        self.missing.add(name)
        return name

    def solver(self, make_solver: Any, solver: Algorithm) -> str:
        method: Any = make_solver
        arguments: dict[str, Any] = {}
        if isinstance(make_solver, partial) and not make_solver.args:
            method, arguments = make_solver.func, make_solver.keywords
        elif type(solver) in (ADMM, SPADMM, MajorizedIPADMM, SGSIPADMM, DirectADMM):
            method, arguments = type(solver), _parameters(solver)
        written = "".join(f", {key}={self(value)}" for key, value in arguments.items())
        return f"{self.name(method, 'make_solver')}(problem{written})"


def _parameters(solver: Any) -> dict[str, Any]:
    blockwise = hasattr(solver, "y_sweep")
    S, T = (solver.y_sweep.terms, solver.z_sweep.terms) if blockwise else (solver.S, solver.T)
    known = {"sigma": solver.sigma, "tau": solver.tau, "S": S, "T": T, "check": False}
    return {
        name: known[name] for name in inspect.signature(type(solver)).parameters if name in known
    }


def reproduction(
    case: Planted, make_solver: Any, solver: Algorithm, claim: Claim, steps: int
) -> str:
    write, problem = _Writer(), case.problem
    lines = []
    for side, blocks in (("y", problem.y_blocks), ("z", problem.z_blocks)):
        lines += [f"{side} = [", *(f"    {write(block)}," for block in blocks), "]"]
    lines += [
        f"problem = {write.name(Problem)}(y, z, c={write(problem.c)})",
        f"solution = {write(case.solution)}",
        f"start = {write(case.start)}",
        f"solver = {write.solver(make_solver, solver)}",
        f"report = verify.certify(solver, solution, {steps}, start, claims=[{write(claim)}])",
        "print(report)",
    ]
    needs = (
        [f"# Run this where your {', '.join(sorted(write.missing))} can be seen."]
        if write.missing
        else []
    )
    return "\n".join([*needs, *sorted(write.imports), "", *lines, ""])
