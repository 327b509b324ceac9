"""Small things that many tests need."""

import itertools
import tracemalloc
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pylops


def matrix_free(A):
    """A as an operator that reveals nothing but its products."""
    return pylops.FunctionOperator(A.dot, A.T.dot, *A.shape)


def dense(op):
    """By products alone, so that it is independent of the structure under test."""
    return np.column_stack([op.matvec(unit) for unit in np.eye(op.shape[1])])


def trajectory(solver, steps, start=None):
    return np.array([u.flat() for u in itertools.islice(solver.iterate(start), steps)])


def minimum(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value


def classification(rng, count=40, features=6):
    X = rng.normal(size=(count, features))
    return X, np.where(X[:, 0] - X[:, 1] + rng.normal(size=count) > 0.3, 1.0, -1.0)


def logistic_loss(X, b, w, intercept):
    return cp.sum(cp.logistic(cp.multiply(-b, X @ w + intercept))) / b.size


@contextmanager
def memory_below(megabytes):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < megabytes * 1e6
