"""The generic class, stopping test included, against a hand-written (5.6)."""

import warnings
from functools import partial

import numpy as np
from numpy.linalg import norm
from scipy import linalg, sparse
from scipy.special import expit

from benchmarks.harness import best_time, print_header, print_row
from splitting import MajorizedIPADMM, models, prox
from tests import data

LIBSVM = "a8a", "a9a", "colon-cancer", "duke"


def by_hand(X, b, lam, sigma):
    """The loop that a careful user would write: one factorisation and one gradient a step."""
    N, n = X.shape
    if sparse.issparse(X):
        A = sparse.diags_array(-b) @ sparse.hstack([X, np.ones((N, 1))], format="csr")
    else:
        A = -b[:, None] * np.column_stack([X, np.ones(N)])
    At, diagonal, penalty = A.T, sigma * np.r_[np.ones(n), 1e-6], prox.FusedLasso(lam, lam)._prox
    if n < N:
        gram = At @ A / (8 * N)
        inverse = linalg.inv(
            (gram.toarray() if sparse.issparse(gram) else gram) + np.diag(diagonal)
        )
        solve = inverse.dot
    else:
        inverse = linalg.inv(8 * N * np.eye(N) + (A / diagonal) @ At)

        def solve(v):
            return (v - At @ (inverse @ (A @ (v / diagonal)))) / diagonal

    def loop(count):
        y, z, x = np.zeros(n + 1), np.zeros(n), np.zeros(n)
        gradient = At @ expit(A @ y) / N
        for _ in range(count):
            y = y - solve(gradient + np.append(x + sigma * (y[:n] - z), 0))
            z = penalty(y[:n] + x / sigma, 1 / sigma)
            x = x + 1.618 * sigma * (y[:n] - z)
            gradient = At @ expit(A @ y) / N
            size_z, size_x = norm(z), norm(x)
            primal = norm(y[:n] - z) / (1 + norm(y[:n]) + size_z)
            dual = norm(gradient + np.append(x, 0)) / (1 + norm(gradient) + size_x)
            complementarity = norm(z - penalty(x + z, 1.0)) / (1 + size_x + size_z)
            if max(primal, dual, complementarity) < 0:
                break
        return z

    return loop


def whole_solves():
    """From data in memory to a residual of 1e-6. The loop is told how many steps that takes."""
    print_header("A whole solve (ms)", "Data", "Steps", "MajorizedIPADMM", "NumPy loop", "Ratio")
    for name in LIBSVM:
        print_row(name, *_whole_solve(*data.libsvm(name)))


def _whole_solve(X, b):
    lam = 1e-2 * np.abs(X.T @ b).max() / b.size

    def ours():
        return MajorizedIPADMM(models.fused_logistic(X, b, lam, lam).problem, 5 * lam).solve()

    def theirs():
        return by_hand(X, b, lam, 5 * lam)(result.iterations)

    result = ours()
    np.testing.assert_allclose(result.z, theirs(), atol=1e-6)
    times = np.min([(best_time(ours, 0), best_time(theirs, 0)) for _ in range(7)], axis=0)
    return result.iterations, *(1e3 * times), times[0] / times[1]


def run(count=100):
    rng = np.random.default_rng(0)
    sets = {name: data.libsvm(name) for name in LIBSVM}
    sets["random, 30 × 50"] = rng.normal(size=(30, 50)), rng.choice([-1.0, 1.0], 30)
    sets["random, 100 × 50"] = rng.normal(size=(100, 50)), rng.choice([-1.0, 1.0], 100)
    print_header("One iteration (µs)", "Data", "MajorizedIPADMM", "NumPy loop", "Ratio")
    for name, (X, b) in sets.items():
        lam = 1e-2 * np.abs(X.T @ b).max() / b.size
        solver = MajorizedIPADMM(models.fused_logistic(X, b, lam, lam).problem, sigma=5 * lam)
        ours, theirs = partial(solver.solve, 0, count), partial(by_hand(X, b, lam, 5 * lam), count)
        with warnings.catch_warnings(action="ignore"):
            np.testing.assert_allclose(ours().z, theirs(), atol=1e-6)
            times = np.min([(best_time(ours, 0), best_time(theirs, 0)) for _ in range(25)], axis=0)
        print_row(name, *(1e6 * times / count), times[0] / times[1])
