"""Other solvers. Each maps data in memory and a tolerance to (coef, intercept)."""

import os

import cvxpy as cp
import numpy as np
import pyproximal
from scipy import sparse
from skglm import datafits, penalties, solvers
from sklearn.linear_model import LogisticRegression

from splitting import prox, smooth
from splitting.operators import extreme_eigenvalues


def skglm_logistic(X, b, lam, tol):
    solver = solvers.ProxNewton(tol=tol, max_iter=200, fit_intercept=True)
    X = sparse.csc_matrix(X) if sparse.issparse(X) else np.asfortranarray(X)
    w = solver.solve(X, b, datafits.Logistic(), penalties.L1(lam))[0]
    return w[:-1], w[-1]


def liblinear(X, b, lam, tol):
    # It penalises the intercept; a large constant column makes that negligible.
    model = LogisticRegression(
        C=1 / (lam * b.size),
        l1_ratio=1,
        solver="liblinear",
        intercept_scaling=1e4,
        tol=tol,
        max_iter=200,
        random_state=0,
    ).fit(X, b)
    return model.coef_[0], model.intercept_[0]


def skglm_sparse_group(D, d, groups, lam, tol):
    order = np.argsort(groups, kind="stable").astype(np.int32)
    sizes = np.unique(groups, return_counts=True)[1]
    starts = np.r_[0, np.cumsum(sizes)].astype(np.int32)
    penalty = penalties.WeightedL1GroupL2(
        lam / d.size, np.sqrt(sizes), np.ones(order.size), starts, order
    )
    solver = solvers.GroupBCD(
        tol=tol, max_iter=1000, max_epochs=5000, fit_intercept=False, ws_strategy="fixpoint"
    )
    return solver.solve(np.asfortranarray(D), d, datafits.QuadraticGroup(starts, order), penalty)[
        0
    ], 0.0


def fista(X, b, lam, iterations, callback=None):
    """PyProximal's FISTA with our exact prox. Its own stopping rule is unreliable, so it is given
    the number of iterations that it needs."""
    loss = smooth.Logistic(X, b)
    penalty = prox.Stack([prox.FusedLasso(lam, lam), prox.Zero()], [X.shape[1], 1])
    step = 1 / extreme_eigenvalues(loss.majorant).largest
    w = pyproximal.optimization.primal.ProximalGradient(
        loss,
        penalty,
        np.zeros(loss.size),
        tau=step,
        niter=iterations,
        acceleration="fista",
        callback=callback,
    )
    return w[:-1], w[-1]


def clarabel(X, b, lam1, lam2, D, d, tol):
    w, intercept = cp.Variable(X.shape[1]), cp.Variable()
    objective = cp.sum(cp.logistic(cp.multiply(-b, X @ w + intercept))) / b.size + lam1 * cp.norm1(
        w
    )
    objective += lam2 * cp.norm1(cp.diff(w)) if lam2 else 0
    problem = cp.Problem(cp.Minimize(objective), [] if D is None else [D @ w >= d])
    try:
        problem.solve(
            cp.CLARABEL,
            tol_gap_abs=tol,
            tol_gap_rel=tol,
            tol_feas=tol,
            max_threads=int(os.environ.get("OMP_NUM_THREADS", 1)),
        )
    except cp.SolverError:
        return np.zeros(X.shape[1]), np.nan
    return w.value, intercept.value
