"""Example 4.1: four methods on the sparse group Lasso dual, over σ and τ, with their rates."""

import numpy as np
from tqdm import tqdm

from papers.zhang_wu_zhang_2018.common import count, steps
from splitting import ADMM, SGSIPADMM, Block, Problem, models, plot, verify
from splitting.algorithms import DirectADMM

SOURCES = {"bardet": "the R package gglasso", "birthwt": "the R package grpreg"}
WIDE_SETS = ["colon-cancer", "duke"]
TAUS = [0.5, 1.0, 1.3, 1.618]


def two_block(model, sigma, tau):
    """ADMM on θ and s = η + P*z, whose set is the domain of the penalty's conjugate."""
    eta, theta = model.problem.y_blocks
    return ADMM(Problem(theta, Block(eta.A, prox=model.penalty.conjugate())), sigma, tau)


METHODS = {
    "sGS, indefinite": lambda model, sigma, tau: SGSIPADMM(
        model.problem, sigma, tau, S=[0, "indefinite"]
    ),
    "sGS, semidefinite": lambda model, sigma, tau: SGSIPADMM(model.problem, sigma, tau, S=[0, 0]),
    "two-block ADMM": two_block,
    "direct ADMM": lambda model, sigma, tau: DirectADMM(model.problem, sigma, tau, S=0),
}


def data_sets(settings):
    rng = np.random.default_rng(0)
    D = rng.normal(size=(10, 20) if settings.quick else (40, 100))
    yield (
        "synthetic",
        D,
        D[:, :8] @ rng.normal(size=8) + 0.1 * rng.normal(size=len(D)),
        np.arange(D.shape[1]) // 5,
    )
    for name, source in {} if settings.quick else SOURCES.items():
        if path := settings.find(
            name, "grouped", [".npz"], f"{source}, and save X, y and groups in an .npz file"
        ):
            X, y, groups = (np.load(path)[key] for key in ("X", "y", "groups"))
            yield name, X - X.mean(axis=0), y - y.mean(), groups
    for name in [] if settings.quick else WIDE_SETS:
        if found := settings.libsvm(name):
            X, b = found
            yield name, X, b, np.arange(X.shape[1]) // 10


def run(settings):
    factors, taus = (
        ([1.0], TAUS[-1:]) if settings.quick else ([0.01, 0.1, 0.3, 1, 3, 10, 100], TAUS)
    )
    rows = []
    for name, D, d, groups in tqdm(list(data_sets(settings)), "Sparse group Lasso"):
        lam = 0.01 * np.abs(D.T @ d).max()
        model = models.sparse_group_lasso(D, d, groups, lam, lam)
        sigmas = SGSIPADMM(model.problem).solve().history.sigma[-1] * np.array(factors)
        for ax, (label, make) in zip(
            settings.figure(f"sparse_group_{name}", 4), METHODS.items(), strict=True
        ):
            grid = {(s, t): make(model, s, t).solve(max_iter=5000) for s in sigmas for t in taus}
            plot.sigma_tau_map(
                lambda *key, grid=grid: grid[key], sigmas, taus, ax, f"{name}: {label}"
            )
            sigma, tau = min(
                grid,
                key=lambda key, grid=grid: steps(grid[key]),
            )
            rate = verify.linear_rate(make(model, sigma, tau))
            predicted = f"{rate.predicted:.3f}{'' if rate.differentiable else ' (one-sided)'}"
            rows.append(
                [
                    name,
                    label,
                    f"{sigma:.2g}",
                    tau,
                    count(grid[sigma, tau]),
                    f"{rate.observed:.3f}",
                    predicted,
                ]
            )
    settings.table(
        "sparse_group",
        ["data", "method", "best σ", "best τ", "iterations", "observed rate", "predicted rate"],
        rows,
    )
