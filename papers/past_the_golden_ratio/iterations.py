"""Iterations on real data at the certified steps."""

import numpy as np
import pylops
from tqdm import tqdm

from papers.past_the_golden_ratio.thresholds import METHODS
from papers.zhang_wu_zhang_2018.common import count, fixed_sigma, penalty
from splitting import Block, Problem, models, prox, smooth

SETS = ["a9a", "colon-cancer", "duke"]
GAMMAS = [1e-2, 1e-3]


def fused_logistic(X, b, lam):
    return models.fused_logistic(X, b, lam, lam).problem


def lasso(X, b, lam):
    """‖Xy − b‖²/2N + λ‖y‖₁."""
    I, root = pylops.Identity(X.shape[1]), np.sqrt(b.size)
    y = Block(I, smooth=smooth.LeastSquares(X / root, b / root))
    return Problem(y, Block(-I, prox=prox.L1(lam)), c=0)


# Classic ADMM has no closed form for a logistic subproblem, and the proofs need exact ones.
MODELS = {"ADMM": lasso, "MajorizedIPADMM": fused_logistic}


def rows(method, sets, taus):
    cases = [(*found, gamma) for found in sets for gamma in GAMMAS]
    for name, X, b, gamma in tqdm(cases, f"{method} on data"):
        lam = penalty(X, b, gamma)
        problem, sigma = MODELS[method](X, b, lam), fixed_sigma(X, gamma, lam)
        solvers = (METHODS[method](problem, sigma, tau, check=False) for tau in taus)
        yield [name, gamma, *(count(solver.solve()) for solver in solvers)]
