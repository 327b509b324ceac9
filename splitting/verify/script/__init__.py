"""Write a counterexample out as a program."""

import random
from collections.abc import Mapping

import numpy as np

from splitting import verify
from splitting.algorithms import Algorithm
from splitting.problem import Problem
from splitting.verify.claims import Claim
from splitting.verify.script.namespace import Namespace
from splitting.verify.script.source import Unwritable
from splitting.verify.script.writer import Writer
from splitting.verify.strategies import Planted


def reproduction(
    case: Planted,
    make_solver: object,
    solver: Algorithm,
    claim: Claim,
    steps: int,
    seeds: Mapping[str, int] | None = None,
) -> str:
    """A program that builds the case and the solver, and checks the claim on `steps` steps.

    `make_solver` is written only if the solver itself cannot be. `seeds` are for the global
    generators that the run draws from, "random" and "np.random".
    """
    names = Namespace(reserved=["problem", "solution", "start", "solver", "report"])
    write = Writer(names)
    problem = case.problem
    certify = f"{write(verify)}.certify"
    lines = [f"{write(Problem)}("]
    for side, blocks in (("y", problem.y_blocks), ("z", problem.z_blocks)):
        lines += [f"    {side}=[", *(f"        {write(block)}," for block in blocks), "    ],"]
    lines += [f"    c={write.plain(problem.c)},", ")"]
    names.assign("problem", problem, "\n".join(lines))
    names.assign("solution", case.solution, write(problem.point(case.solution)))
    names.assign("start", case.start, write(problem.point(case.start)))
    for generator, seed in (seeds or {}).items():
        module = write(random) if generator == "random" else f"{write(np)}.random"
        names.lines.append(f"{module}.seed({seed})")
    try:
        with names.all_or_nothing():
            write.construction(solver, "solver", always=True)
    except Unwritable:
        names.assign("solver", solver, f"{write(make_solver)}(problem)")
    arguments = f"solver, solution, {steps}, start, claims=[{write(claim)}]"
    names.lines += [f"report = {certify}({arguments})", "print(report)"]
    return names.program()
