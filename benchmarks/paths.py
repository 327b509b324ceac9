"""Whole paths against adelie, and overlapping groups against disjoint ones."""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.preprocessing import PolynomialFeatures

from benchmarks.harness import best_time, geometric_mean, print_header, print_row
from benchmarks.path_cases import PathCase
from splitting import models
from splitting.prox.groups import Groups
from tests import data

ROOT = Path(__file__).parent.parent
ADELIE = os.environ.get("ADELIE_PYTHON", str(ROOT / ".venv/adelie/bin/python"))


def cases():
    for name in ("a9a", "w8a", "colon-cancer", "duke", "news20"):
        yield f"{name}, ℓ1 logistic", PathCase(*data.libsvm(name))
    for name in ("bardet", "trust_experts"):
        D, d, groups = data.group_case(name, "stored")[:3]
        yield f"{name}, its groups", PathCase(D, d, np.unique(groups, return_inverse=True)[1])
    X, d = data.libsvm("housing_scale")
    D = PolynomialFeatures(4).fit_transform(X)
    yield "housing_scale, degree 4, groups of 10", PathCase(D, d, np.arange(D.shape[1]) // 10)


def model_of(case):
    if case.groups is None:
        return models.fused_logistic(case.X, case.y, 1.0)
    return models.sparse_group_lasso(case.X, case.y, case.groups, 0.0, 1.0)


def with_optima(case):
    path = model_of(case).path(count=100, tol=1e-9)
    case = case._replace(lambdas=path.lambdas)
    return case._replace(optima=case.objectives(path.coefs, path.intercepts))


def our_seconds(case):
    return case.seconds(
        lambda tol: model_of(case).path(case.lambdas, tol=tol), lambda p: (p.coefs, p.intercepts)
    )


def adelies_seconds(case):
    arrays = {name: value for name, value in case._asdict().items() if value is not None}
    if sparse.issparse(case.X):
        X = arrays.pop("X").tocsr()
        arrays |= {"data": X.data, "indices": X.indices, "indptr": X.indptr, "shape": X.shape}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder) / "case.npz", **arrays)
        command = [ADELIE, "-m", "benchmarks.adelie_peer", file]
        return float(subprocess.check_output(command, cwd=ROOT).split()[-1])


def against_adelie():
    if not Path(ADELIE).exists():
        raise SystemExit("adelie is missing: run `make .venv/adelie`, or set ADELIE_PYTHON")
    print_header("Paths of 100 fits (ms)", "Case", "splitting", "adelie", "Ratio")
    ratios = []
    for name, case in cases():
        case = with_optima(case)
        ours, theirs = our_seconds(case), adelies_seconds(case)
        ratios.append(ours / theirs)
        print_row(name, 1e3 * ours, 1e3 * theirs, ratios[-1])
    print(f"\nGeometric mean {geometric_mean(ratios):.3g}, worst {max(ratios):.3g}.")


def overlapping():
    """Windows of 10 columns that start every 5, against runs of 10, with lam1 = lam2."""
    columns = "Disjoint", "Windows", "Ratio"
    print_header("Overlapping groups (ms): one fit, then a path of 20", "Case", *columns, *columns)
    X, d = data.libsvm("housing_scale")
    sets = {name: data.group_case(name, "stored")[:2] for name in ("bardet", "trust_experts")}
    sets |= {"duke": data.libsvm("duke"), "housing": (PolynomialFeatures(4).fit_transform(X), d)}
    for name, (D, d) in sets.items():
        n, lam = D.shape[1], 0.01 * np.abs(D.T @ d).max()
        runs = Groups.parse(np.arange(n) // 10)
        windows = Groups.parse([np.arange(j, min(j + 10, n)) for j in range(0, n - 5, 5)])
        fits, paths = np.transpose([_times(D, d, groups, lam) for groups in (runs, windows)])
        print_row(name, *fits, fits[1] / fits[0], *paths, paths[1] / paths[0])


def _times(D, d, groups, lam):
    build = partial(models.sparse_group_lasso, D, d, groups, lam, lam)
    lambdas = build().lambda_max() * np.geomspace(1, 0.01, 20)
    assert {build().solve().status, *build().path(lambdas).statuses} == {"converged"}
    return 1e3 * best_time(lambda: build().solve()), 1e3 * best_time(lambda: build().path(lambdas))
