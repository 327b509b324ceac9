"""The commands `splitting compare`, `splitting verify` and `splitting prove`."""

import argparse
import inspect
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from splitting import __version__, _checks, algorithms, datasets, models
from splitting._checks import Array, Explicit
from splitting._warnings import ConvergenceWarning, silenced
from splitting.algorithms import MajorizedIPADMM, Result, Status
from splitting.smooth import Logistic

PAPER_METHODS = ["MajorizedIPADMM", "SGSIPADMM", "SPADMM", "ADMM"]
COMMAND_METHODS = [
    *PAPER_METHODS,
    *("DirectADMM", "ForwardBackward", "FISTA", "DouglasRachford", "DavisYin"),
    *("PDHG", "PD3O", "ForwardReflectedBackward", "RelaxedADMM", "SymmetricADMM"),
    *("Tseng", "Extragradient", "MalitskyTam", "Ryu"),
]
MAX_CERTIFIED_STEPS = 200  # of `compare --certify`, which keeps every iterate
CERTIFY_SOLUTION_TOL = 1e-11  # (3.12) is about an exact solution, so ū must be far better than uᵏ


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Leave it to `main`, which prints every error as one line."""
        raise ValueError(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="splitting", description="Majorized ADMM with indefinite proximal terms.")
    parser.add_argument("--version", action="version", version=f"splitting {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{compare,verify,prove}")

    def command(name: str, run: Callable[..., bool], summary: str) -> Callable[..., object]:
        """Add a command, and return the function that adds an argument to it."""
        subparser = commands.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(run=run)
        return subparser.add_argument

    summary = "solve a fused Lasso logistic model by majorized iPADMM and sPADMM"
    add = command("compare", _compare, summary)
    text = "LIBSVM data (default: scikit-learn's breast cancer set)"
    add("file", nargs="?", metavar="FILE", help=text)
    text = "λ₁ = λ₂ = G·‖Xᵀb‖∞/N (default: %(default)s)"
    add("--gamma", type=float, default=0.01, metavar="G", help=text)
    add("--sigma", type=float, metavar="S", help="a fixed σ (default: automatic)")
    add("--plot", type=Path, metavar="PNG", help="write the residual curves here")
    add("--zero-based", action="store_true", help="FILE's indices count from 0")
    add("--certify", action="store_true", help="check (3.12) along a run of iPADMM")

    add = command("verify", _verify, "check a method's lemmas on random problems")
    text = f"one of {', '.join(COMMAND_METHODS)}; may be repeated (default: the first four)"
    add("--method", choices=COMMAND_METHODS, action="append", metavar="NAME", help=text)
    add("--examples", type=int, default=40, metavar="N", help="per method (default: %(default)s)")
    add("--seed", type=int, default=0, help="of the random problems (default: %(default)s)")

    summary = "prove a method's lemmas, or its convergence, in exact arithmetic"
    add = command("prove", _prove, summary)
    text = "as for verify (default: MajorizedIPADMM)"
    add("--method", choices=COMMAND_METHODS, metavar="NAME", help=text)
    add("--tau", type=float, metavar="T", help="the method's τ, in its range or not")
    text = "prove convergence instead, by a Lyapunov function of M + 1 states"
    add("--memory", type=int, metavar="M", help=text)
    add("--time-limit", type=float, metavar="SECONDS", help="give up after so long")
    add("--save", type=Path, metavar="FILE", help="write the proof here, as JSON")
    add("--check", type=Path, metavar="FILE", help="check a saved proof instead")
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
        return 130  # as a shell reports Ctrl-C


def _load(options: argparse.Namespace) -> tuple[str, Explicit, Array]:
    """The name of the data, the features and the labels."""
    if options.file is not None:
        X, b = datasets.load_libsvm(options.file, zero_based=options.zero_based)
        return Path(options.file).name, X.toarray() if X.nnz > np.prod(X.shape) / 2 else X, b
    from sklearn.datasets import load_breast_cancer

    X, b = load_breast_cancer(return_X_y=True)
    return "Wisconsin breast cancer, standardised", (X - X.mean(axis=0)) / X.std(axis=0), b


def _compare(options: argparse.Namespace) -> bool:
    gamma = _checks.positive(options.gamma, "--gamma")
    sigma = None if options.sigma is None else _checks.positive(options.sigma, "--sigma")
    if (picture := options.plot) is not None:
        from splitting import plot

        if picture.suffix.lower() != ".png" or not picture.parent.is_dir():
            raise ValueError(f"--plot must name a .png file in an existing folder, got {picture}")
    name, X, labels = _load(options)
    b = Logistic(X, labels).b
    lam = gamma * float(np.abs(X.T @ b).max()) / b.size
    model = models.fused_logistic(X, b, lam, lam)
    print(f"{name}: {X.shape[0]} samples, {X.shape[1]} features, λ₁ = λ₂ = {lam:.4g}\n")
    print("method             iterations  time (s)      objective  residual  nonzeros  status")
    terms = {"majorized iPADMM": "indefinite", "majorized sPADMM": "semidefinite"}
    results = {}
    with silenced(ConvergenceWarning):
        MajorizedIPADMM(model.problem, sigma).solve(max_iter=2)  # neither pays for compiling
        for method, term in terms.items():
            began = time.perf_counter()
            results[method] = MajorizedIPADMM(model.problem, sigma, S=term, T=term).solve()
            seconds = time.perf_counter() - began
            fit = model.fit_from(results[method])
            print(
                f"{method:18}{fit.iterations:11}{seconds:10.3f}{fit.objective:15.10f}"
                f"{fit.residual:10.1e}{np.count_nonzero(fit.coef):10}  {fit.status}"
            )
    if picture is not None:
        figure: Any = plot.residuals(results, title=name).figure  # never a subfigure
        figure.savefig(picture, dpi=150)
    converged = all(result.status == Status.converged for result in results.values())
    return converged and (not options.certify or _certify(model, results["majorized iPADMM"]))


def _certify(model: models.Model, result: Result) -> bool:
    """Check the paper's inequalities along a run at the σ with which `result` ended."""
    from splitting import verify

    solver = MajorizedIPADMM(model.problem, result.history.sigma[-1], S="indefinite")
    claims = [verify.Monotonicity(), verify.Proposition31()]
    steps = min(max(result.iterations, 2), MAX_CERTIFIED_STEPS)
    report = verify.certify(solver, model.solve(CERTIFY_SOLUTION_TOL).point, steps, claims=claims)
    print(f"\nAlong {steps} steps of majorized iPADMM at σ = {solver.sigma:.3g}:\n\n{report}")
    return report.ok


def _verify(options: argparse.Namespace) -> bool:
    from splitting import verify

    examples = _checks.count(options.examples, "--examples")
    seed = _checks.count(options.seed, "--seed", 0)
    for name in options.method or PAPER_METHODS:
        solvers = verify.strategies.solvers(getattr(algorithms, name))
        found = verify.survey(solvers, max_examples=examples, seed=seed)
        print(f"{name}\n\n{found}\n", flush=True)
        if found.counterexample is not None:
            print(found.counterexample)
            return False
    return True


def _prove(options: argparse.Namespace) -> bool:
    from splitting import verify

    limit = _checks.seconds(options.time_limit, "--time-limit")
    if options.check is not None:
        if any(vars(options)[name] is not None for name in ("method", "tau", "memory", "save")):
            raise ValueError("--check takes no other option but --time-limit")
        print(verify.load_proof(options.check, time_limit=limit))
        return True
    if options.save is not None and (options.save.is_dir() or not options.save.parent.is_dir()):
        raise ValueError(f"--save must name a file in an existing folder, got {options.save}")
    name = options.method or PAPER_METHODS[0]
    method = getattr(algorithms, name)
    if options.tau is not None:
        if "tau" not in inspect.signature(method).parameters:
            raise ValueError(f"--tau does not apply to {name}, which has no τ")
        method = partial(method, tau=_checks.positive(options.tau, "--tau"), check=False)
    if options.memory is not None:
        memory = _checks.count(options.memory, "--memory", 0)
        proof = verify.discover(method, memory=memory, time_limit=limit)
    else:
        claim = verify.Proposition31() if name in PAPER_METHODS else None
        proof = verify.prove(method, claim, time_limit=limit)
    print(proof)
    if options.save is not None and proof.ok:
        proof.save(options.save)
    elif options.save is not None:
        print(f"splitting: nothing was proved, so {options.save} is not written", file=sys.stderr)
    return proof.ok
