"""`splitting.solve` against OSQP on unscaled Maros–Mészáros problems, set-up included."""

import warnings
from functools import partial

import osqp
from scipy import sparse

import splitting
from benchmarks.harness import best_time, geometric_mean, print_header, print_row
from examples.quadratic_program import quadratic_program
from tests import data

TOL, MAX_ITER, RIGHT = 1e-6, 20_000, 1e-3


def ours(*program):
    """Whether the solver claims a solution, and its objective."""
    result = splitting.solve(quadratic_program(*program), TOL, MAX_ITER)
    return result.status == "converged", result.objective


def theirs(P, q, A, lower, upper):
    solver, settings = osqp.OSQP(), {"eps_abs": TOL, "eps_rel": TOL, "max_iter": MAX_ITER}
    solver.setup(sparse.triu(P, format="csc"), q, A, lower, upper, verbose=False, **settings)
    info = solver.solve(raise_error=False).info
    return info.status == "solved", info.obj_val


def outcome(solver, name):
    """Whether the answer is right, false or unfinished; its relative error; and milliseconds."""
    program, constant, optimum = data.qp(name)
    with warnings.catch_warnings(action="ignore"):
        claimed, objective = solver(*program)
        seconds = best_time(partial(solver, *program))
    error = abs((objective + constant) / optimum - 1)
    verdict = "unfinished" if not claimed else "right" if error <= RIGHT else "false"
    return verdict, f"{error:.0e}", 1e3 * seconds


def run():
    columns = ["splitting", "Error", "ms", "OSQP", "Error", "ms"]
    print_header("Quadratic programs", "Problem", "Variables", *columns)
    verdicts, ratios = [], {}
    for name in data.qp_optima():
        size, first, second = data.qp(name)[0][1].size, outcome(ours, name), outcome(theirs, name)
        print_row(name, size, *first, *second)
        verdicts.append((first[0], second[0]))
        if first[0] == second[0] == "right":
            ratios[name] = size, first[-1] / second[-1]
    print()
    for solver, found in zip(("splitting", "OSQP"), zip(*verdicts, strict=True), strict=True):
        print(f"{solver}: {found.count('right')} right, {found.count('false')} false.")
    for least in (0, 1000):
        kept = [ratio for size, ratio in ratios.values() if size > least]
        figures = f"geometric mean {geometric_mean(kept):.2g}, worst {max(kept):.2g}"
        print(f"Time over OSQP's, on the {len(kept)} with over {least} variables: {figures}.")
