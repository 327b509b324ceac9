"""The commands `splitting compare`, `splitting verify` and `splitting prove`."""

import argparse
import inspect
import sys
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from splitting import _checks, algorithms, datasets, models
from splitting._warnings import ConvergenceWarning
from splitting.algorithms import MajorizedIPADMM, Status
from splitting.smooth import Logistic

PAPER = ["MajorizedIPADMM", "SGSIPADMM", "SPADMM", "ADMM"]
OTHERS = [
    "DirectADMM",
    "ForwardBackward",
    "FISTA",
    "DouglasRachford",
    "DavisYin",
    "PDHG",
    "PD3O",
    "ForwardReflectedBackward",
    "RelaxedADMM",
    "SymmetricADMM",
]
METHODS = {name: getattr(algorithms, name) for name in PAPER + OTHERS}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="splitting", description="Majorized ADMM with indefinite proximal terms.")
    commands = parser.add_subparsers(required=True, metavar="{compare,verify,prove}")

    summary = "solve a fused Lasso logistic model by majorized iPADMM and sPADMM"
    compare = commands.add_parser("compare", help=summary, description=summary)
    compare.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="LIBSVM data (default: scikit-learn's breast cancer set)",
    )
    compare.add_argument(
        "--gamma",
        type=float,
        default=1e-2,
        metavar="G",
        help="λ₁ = λ₂ = G·‖Xᵀb‖∞/N (default: 0.01)",
    )
    compare.add_argument("--sigma", type=float, metavar="S", help="a fixed σ (default: automatic)")
    compare.add_argument("--plot", type=Path, metavar="PNG", help="write the residual curves here")
    compare.add_argument("--zero-based", action="store_true", help="FILE's indices count from 0")
    compare.add_argument(
        "--certify", action="store_true", help="check (3.12) along a run of iPADMM"
    )
    compare.set_defaults(run=_compare)

    summary = "check a method's lemmas on random problems"
    verify = commands.add_parser("verify", help=summary, description=summary)
    verify.add_argument(
        "--method",
        choices=METHODS,
        action="append",
        metavar="NAME",
        help=f"one of {', '.join(METHODS)}; may be repeated (default: the first four)",
    )
    verify.add_argument(
        "--examples", type=int, default=40, metavar="N", help="per method (default: 40)"
    )
    verify.add_argument("--seed", type=int, default=0)
    verify.set_defaults(run=_verify)

    summary = "prove a method's lemmas, or its convergence, in exact arithmetic"
    prove = commands.add_parser("prove", help=summary, description=summary)
    prove.add_argument(
        "--method", choices=METHODS, metavar="NAME", help="as for verify (default: MajorizedIPADMM)"
    )
    prove.add_argument("--tau", type=float, metavar="T", help="the method's τ, in its range or not")
    prove.add_argument(
        "--memory",
        type=int,
        metavar="M",
        help="prove convergence instead, by a Lyapunov function of M + 1 states",
    )
    prove.add_argument("--save", type=Path, metavar="FILE", help="write the proof here, as JSON")
    prove.add_argument("--check", type=Path, metavar="FILE", help="check a saved proof instead")
    prove.set_defaults(run=_prove)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a solve, a claim or a proof fails, and 2 on an error."""
    if hasattr(sys.stdout, "reconfigure"):  # a console that lacks Greek letters must not crash us
        sys.stdout.reconfigure(errors="replace")
    try:
        options = _parser().parse_args(argv)
        return 0 if options.run(options) else 1
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"splitting: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _load(options: argparse.Namespace) -> tuple[str, Any, Any]:
    if options.file is not None:
        X, b = datasets.load_libsvm(options.file, zero_based=options.zero_based)
        return Path(options.file).name, X.toarray() if X.nnz > np.prod(X.shape) / 2 else X, b
    from sklearn.datasets import load_breast_cancer

    X, b = load_breast_cancer(return_X_y=True)
    return "Wisconsin breast cancer, standardised", (X - X.mean(axis=0)) / X.std(axis=0), b


def _compare(options: argparse.Namespace) -> bool:
    gamma = _checks.positive(options.gamma, "--gamma")
    sigma = None if options.sigma is None else _checks.positive(options.sigma, "--sigma")
    if options.plot is not None:
        from splitting import plot

        if options.plot.suffix.lower() != ".png" or not options.plot.parent.is_dir():
            raise ValueError(
                f"--plot must name a .png file in an existing folder, got {options.plot}"
            )
    name, X, labels = _load(options)
    b = Logistic(X, labels).b
    lam = gamma * float(np.abs(X.T @ b).max()) / b.size
    model = models.fused_logistic(X, b, lam, lam)
    print(f"{name}: {X.shape[0]} samples, {X.shape[1]} features, λ₁ = λ₂ = {lam:.4g}\n")
    print("method             iterations  time (s)      objective  residual  nonzeros  status")
    results = {}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        MajorizedIPADMM(model.problem, sigma).solve(
            max_iter=2
        )  # so that neither pays for compiling
        for method, term in (
            ("majorized iPADMM", "indefinite"),
            ("majorized sPADMM", "semidefinite"),
        ):
            began = time.perf_counter()
            results[method] = MajorizedIPADMM(model.problem, sigma, S=term, T=term).solve()
            seconds, fit = time.perf_counter() - began, model.fit_from(results[method])
            print(
                f"{method:18}{fit.iterations:11}{seconds:10.3f}{fit.objective:15.10f}"
                f"{fit.residual:10.1e}{np.count_nonzero(fit.coef):10}  {fit.status}"
            )
    if options.plot is not None:
        plot.residuals(results, title=name).figure.savefig(options.plot, dpi=150)
    converged = all(result.status == Status.converged for result in results.values())
    if not (converged and options.certify):
        return converged

    from splitting import verify

    result = results["majorized iPADMM"]
    solver = MajorizedIPADMM(model.problem, result.history.sigma[-1], S="indefinite")
    claims = [verify.Monotonicity(), verify.Proposition31()]
    steps = min(max(result.iterations, 2), 200)
    report = verify.certify(solver, model.solve(1e-11).point, steps, claims=claims)
    print(f"\nAlong {steps} steps of majorized iPADMM at σ = {solver.sigma:.3g}:\n\n{report}")
    return report.ok


def _verify(options: argparse.Namespace) -> bool:
    from splitting import verify

    examples = _checks.count(options.examples, "--examples")
    seed = _checks.count(options.seed, "--seed", 0)
    for name in options.method or PAPER:
        found = verify.survey(
            verify.strategies.solvers(METHODS[name]), max_examples=examples, seed=seed
        )
        print(f"{name}\n\n{found}\n", flush=True)
        if found.counterexample is not None:
            print(found.counterexample)
            return False
    return True


def _prove(options: argparse.Namespace) -> bool:
    from splitting import verify

    if options.check is not None:
        if any(vars(options)[name] is not None for name in ("method", "tau", "memory", "save")):
            raise ValueError("--check takes no other option")
        print(verify.load_proof(options.check))
        return True
    if options.save is not None and (options.save.is_dir() or not options.save.parent.is_dir()):
        raise ValueError(f"--save must name a file in an existing folder, got {options.save}")
    name = options.method or PAPER[0]
    method = METHODS[name]
    if options.tau is not None:
        if "tau" not in inspect.signature(method).parameters:
            raise ValueError(f"--tau does not apply to {name}, which has no τ")
        method = partial(method, tau=_checks.positive(options.tau, "--tau"), check=False)
    if options.memory is not None:
        proof = verify.discover(method, memory=_checks.count(options.memory, "--memory", 0))
    else:
        proof = verify.prove(method, verify.Proposition31() if name in PAPER else None)
    print(proof)
    if options.save is not None and proof.ok:
        proof.save(options.save)
    elif options.save is not None:
        print(f"splitting: nothing was proved, so {options.save} is not written", file=sys.stderr)
    return proof.ok
