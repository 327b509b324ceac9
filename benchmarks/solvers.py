"""`model.solve()` against specialised solvers, from data in memory to an objective within 1e-6."""

import time
import warnings
from functools import partial

import numpy as np

from benchmarks.cases import SUITES
from benchmarks.harness import best_time, geometric_mean, print_header, print_row

TOLERANCES = 10.0 ** -np.arange(1, 12.5, 0.5)


class Reached(Exception):
    """Ends a FISTA run from its callback."""


def loosest_tolerance(solve, is_accurate, coarse=False):
    """Slow solvers get a coarser ladder, and start where they have a chance."""
    for tol in TOLERANCES[6:18:2] if coarse else TOLERANCES:
        if is_accurate(*solve(tol)):
            return tol
    return None


def fewest_iterations(solve, is_accurate):
    count = 0

    def watch(w):
        nonlocal count
        count += 1
        if is_accurate(w[:-1], w[-1]):
            raise Reached

    try:
        solve(100_000, watch)
    except Reached:
        return count
    return None


def milliseconds(name, solve, is_accurate):
    if name == "FISTA":
        setting = fewest_iterations(solve, is_accurate)
    else:
        setting = loosest_tolerance(solve, is_accurate, coarse=name == "Clarabel")
    return np.inf if setting is None else 1e3 * best_time(partial(solve, setting))


def run_suite(name):
    ratios = []
    for case in SUITES[name]():
        began = time.perf_counter()
        reference = case.ours(1e-11)
        if not ratios:
            seconds = time.perf_counter() - began
            print(f"\nFirst call, with compiling or loading kernels: {seconds:.1f} s")
            print_header(f"{name} (ms)", "Case", "splitting", *case.peers, "Ratio")
        optimum = case.objective(*reference)

        def is_accurate(coef, intercept, case=case, optimum=optimum):
            error = case.objective(coef, intercept) / optimum - 1
            if error < -1e-5:
                raise RuntimeError(
                    f"{case.name}: a solver beat the reference optimum by {-error:g}"
                )
            return abs(error) <= 1e-6

        ours = milliseconds("splitting", case.ours, is_accurate)
        with warnings.catch_warnings(action="ignore"):
            theirs = [milliseconds(peer, solve, is_accurate) for peer, solve in case.peers.items()]
        ratios.append(ours / min(theirs))
        print_row(case.name, ours, *theirs, ratios[-1])
    print(
        f"\nGeometric mean {geometric_mean([r for r in ratios if r]):.3g}, worst {max(ratios):.3g}."
    )
