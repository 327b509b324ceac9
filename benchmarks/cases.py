"""The problems that are timed, each with our solver, its peers and an independent objective."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.preprocessing import PolynomialFeatures

from benchmarks import peers
from splitting import models
from tests import data


@dataclass
class Case:
    name: str
    build: Callable  # () -> model
    objective: Callable  # (coef, intercept) -> value, or inf if infeasible
    peers: dict  # name -> (tol -> (coef, intercept))

    def ours(self, tol):
        fit = self.build().solve(tol)
        return fit.coef, fit.intercept


def logistic_objective(X, b, lam1, lam2, D, d, w, intercept):
    if D is not None and np.max(d - D @ w) > 1e-6 * (1 + np.abs(d).max()):
        return np.inf
    loss = np.logaddexp(0, -b * (X @ w + intercept)).mean()
    return loss + lam1 * np.abs(w).sum() + lam2 * np.abs(np.diff(w)).sum()


def real_sets(names):
    for name in names:
        X, b = data.libsvm(name)
        for gamma in (1e-2, 1e-3):
            yield f"{name}, γ = {gamma:g}", X, b, gamma * np.abs(X.T @ b).max() / b.size


def l1():
    for name, X, b, lam in real_sets(["a9a", "w8a", "colon-cancer", "duke", "news20"]):
        others = {
            "skglm": partial(peers.skglm_logistic, X, b, lam),
            "liblinear": partial(peers.liblinear, X, b, lam),
        }
        objective = partial(logistic_objective, X, b, lam, 0, None, None)
        yield Case(name, partial(models.fused_logistic, X, b, lam), objective, others)


def fused():
    for name, X, b, lam in real_sets(["a8a", "a9a", "colon-cancer", "duke"]):
        setting = X, b, lam, lam, None, None
        others = {
            "FISTA": partial(peers.fista, X, b, lam),
            "Clarabel": partial(peers.clarabel, *setting),
        }
        yield Case(
            name,
            partial(models.fused_logistic, X, b, lam, lam),
            partial(logistic_objective, *setting),
            others,
        )


def constrained():
    for N, n, m in [(2000, 500, 50), (30, 50, 20), (50, 200, 30)]:
        rng = np.random.default_rng(0)
        X = rng.normal(size=(N, n))
        D = rng.normal(size=(m, n))
        d = rng.normal(size=m)
        b = rng.choice([-1.0, 1.0], N)
        for gamma in (1e-2, 1e-3):
            lam = gamma * np.abs(X.T @ b).max() / N
            setting = X, b, lam, 0, D, d
            build = partial(models.constrained_logistic, X, b, lam, D, d)
            others = {"Clarabel": partial(peers.clarabel, *setting)}
            yield Case(
                f"{N} × {n}, m = {m}, γ = {gamma:g}",
                build,
                partial(logistic_objective, *setting),
                others,
            )


def group_objective(D, d, groups, lam, w, intercept):
    labels = np.unique(groups, return_inverse=True)[1]
    grouped = np.sqrt(np.bincount(labels) * np.bincount(labels, w**2)).sum()
    return np.sum((D @ w - d) ** 2) / 2 + lam * (np.abs(w).sum() + grouped)


def sparse_group():
    problems = {
        name: data.group_case(name, grouping)[:4] for name, grouping in data.GROUP_CASES[:4]
    }
    X, d = data.libsvm("housing_scale")
    D = PolynomialFeatures(4).fit_transform(X)
    problems["housing_scale, degree 4"] = (
        D,
        d,
        np.arange(D.shape[1]) // 10,
        0.01 * np.abs(D.T @ d).max(),
    )
    for name, (D, d, groups, lam) in problems.items():
        build = partial(models.sparse_group_lasso, D, d, groups, lam, lam)
        others = {"skglm": partial(peers.skglm_sparse_group, D, d, groups, lam)}
        yield Case(name, build, partial(group_objective, D, d, groups, lam), others)


SUITES = {"l1": l1, "fused": fused, "constrained": constrained, "sparse_group": sparse_group}
