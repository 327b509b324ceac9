"""Run the benchmarks: python -m benchmarks [NAME ...]. They read SPLITTING_DATA."""

import argparse
import os
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks import (
    cluster,
    inverse,
    iteration,
    operator_rates,
    paths,
    proofs,
    quadratic,
    scaling,
    solvers,
)

BENCHMARKS = {name: partial(solvers.run_suite, name) for name in solvers.SUITES} | {
    "paths": paths.against_adelie,
    "overlap": paths.overlapping,
    "quadratic": quadratic.run,
    "iteration": iteration.run,
    "whole-solve": iteration.whole_solves,
    "kernels": scaling.kernels,
    "scaling": scaling.models_by_size,
    "path-scaling": scaling.paths_by_size,
    "memory": scaling.large_problems,
    "cluster": cluster.run,
    "proofs": proofs.run,
    "operator-rates": operator_rates.run,
    "inverse": inverse.speed,
    "inverse-growth": inverse.growth,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    parser.add_argument("--threads", type=int, default=1, help="for every solver (default: 1)")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    without_data = {"proofs", "operator-rates", "inverse", "inverse-growth"}
    needs_data = not options.names or set(options.names) - without_data
    if needs_data and not os.path.isdir(os.environ.get("SPLITTING_DATA", "")):
        parser.error("set SPLITTING_DATA to the folder of real data sets")
    os.environ["OMP_NUM_THREADS"] = str(options.threads)
    with threadpool_limits(options.threads):
        for name in options.names or BENCHMARKS:
            BENCHMARKS[name]()
