"""Problems with a known solution, written in bad units. Nothing here uses the package's scaling."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from splitting import Block, Problem, prox, smooth
from tests.helpers import matrix_free

SMOOTH = ["linear", "quadratic", "singular", "squares", "logistic"]
TERMS = ["box", "slack", "l1", "groups", "ball"]
CONES, BARRIERS = ["second order", "semidefinite"], ["poisson", "log det"]
MATRIX_TERMS = {"semidefinite": prox.PSDCone, "log det": prox.LogDet}


def term(kind, size, unit=1.0, shift=0.0, weight=1.0):
    """weight·p(v/unit − shift), for the p of this kind."""
    unit, shift = np.full(size, unit), np.full(size, shift)
    if kind == "box":  # an equality, a range and a one-sided bound in turn
        lower, upper = np.resize([[-1, -np.inf, 1], [1, 1, 1]], (2, 3))[:, np.arange(size) % 3]
        return prox.Box(unit * (lower + shift), unit * (upper + shift))
    if kind == "slack":
        return prox.Box(unit * shift, np.inf)
    if kind == "l1":
        return prox.L1(weight / unit).shift(unit * shift)
    if kind == "groups":
        return prox.GroupL2(np.arange(size) // 2, weight / unit[::2]).shift(unit * shift)
    if kind == "ball":
        return prox.L2Ball(unit[0]).shift(unit * shift)
    if kind in MATRIX_TERMS:
        plain = MATRIX_TERMS[kind](math.isqrt(size))
    else:
        counts = np.arange(size) * 3.0
        plain = prox.KullbackLeibler(counts) if kind == "poisson" else prox.SecondOrderCone()
    return (weight * plain).precompose(np.diag(1 / unit)).shift(unit * shift)


@dataclass
class Planted:
    """min f(y) + p(y) + q(z) subject to Ay − z = c, with numbers of about unit size."""

    seed: int
    loss: str
    kind: str
    own: bool = False  # whether y has an ℓ1 term

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        n, m = rng.integers(2, 7), rng.integers(2, 9)
        m = (2 + m % 2) ** 2 if self.kind in MATRIX_TERMS else m
        self.A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7)
        self.A[np.arange(max(m, n)) % m, np.arange(max(m, n)) % n] = 1.0
        rows = {"linear": 0, "singular": 1}.get(self.loss, 3 * n)
        self.X = rng.normal(size=(rows, n)) / np.sqrt(rows or 1)
        self.q, self.p = term(self.kind, m), prox.L1(float(self.own))
        v, w = 2 * rng.normal(size=m), rng.normal(size=n) * (1 + self.own)
        self.z, self.y = self.q.prox(v), self.p.prox(w)
        self.x, self.c = v - self.z, self.A @ self.y - self.z
        self.tilt = 0.0
        self.tilt = self.y - w - self.A.T @ self.x - self.smooth().gradient(self.y)

    def smooth(self, unit=1.0, shift=0.0, weight=1.0):
        """weight·f(y/unit − shift), up to a constant."""
        X, offset = self.X / unit, self.X @ np.full(self.y.size, shift)
        linear = np.full(self.y.size, weight * self.tilt / unit)
        if self.loss == "linear":
            return smooth.Linear(linear)
        if self.loss == "squares":
            return weight * smooth.LeastSquares(X, offset + 1) + smooth.Linear(linear)
        if self.loss != "logistic":
            return smooth.Quadratic(weight * X.T @ X, linear - weight * X.T @ offset)
        loss = smooth.Logistic(3 * X, np.arange(len(X)) % 2, intercept=False)
        moved = smooth.Function(
            lambda y: loss(y - unit * shift),
            lambda y: loss.gradient(y - unit * shift),
            loss.majorant,
        )
        return weight * moved + smooth.Linear(linear)

    def disguised(self, decades=8, shift=0.0, loose=None, layout="dense"):
        """The problem in random units, and a function that gives a result's error in plain ones."""
        rng, (m, n) = np.random.default_rng(self.seed + 1), self.A.shape
        Ky, Kz, R, (weight,) = (10 ** rng.uniform(-decades, decades, k) for k in (n, m, m, 1))
        cell = {"box": 1, "slack": 1, "l1": 1, "groups": 2}.get(self.kind, m)
        Kz = Kz[np.arange(m) // cell]
        sy, sz = shift * rng.normal(size=n), shift * rng.normal(size=m)
        A, B = R[:, None] * self.A / Ky, -R / Kz
        c, q = R * (self.c + self.A @ sy - sz), term(self.kind, m, Kz, sz, weight)
        if loose:  # y ≤ loose with a slack, and −loose ≤ y in a box
            A, B = np.vstack([A, np.eye(n), np.eye(n)]), np.r_[B, np.ones(n), -np.ones(n)]
            c = np.r_[c, Ky * (sy + loose), np.zeros(n)]
            q = prox.Stack([q, prox.NonNegative(), prox.Box(Ky * (sy - loose), np.inf)], [m, n, n])
        A = {"dense": np.asarray, "sparse": sparse.csr_array, "matrix-free": matrix_free}[layout](A)
        p = term("l1", n, Ky, sy, weight) if self.own else None
        y, z = Block(A, self.smooth(Ky, sy, weight), p), Block(np.diag(B), prox=q)
        problem = Problem(y, z, c)
        problem.arguments = self, decades, shift, loose, layout  # for the report of a failure
        problem.origin = Ky * sy, np.r_[Kz * sz, (c - A @ (Ky * sy))[m:] / B[m:]], 0 * c
        return problem, lambda u: self.error(u.y / Ky - sy, u.z[:m] / Kz - sz)

    def error(self, y, z):
        """The larger of the violation and the objective's error.

        If the solutions form a ray, a point may lie far out on it. Then its error is relative.
        """
        inside = self.q.prox(z, 1e-30)
        violation = np.abs(np.r_[self.A @ y - z - self.c, z - inside]).max()
        found, least = (
            self.smooth()(a) + self.p(a) + self.q(b) for a, b in ((y, inside), (self.y, self.z))
        )
        error = max(violation, abs(found - least) / (1 + abs(least)))
        return error / max(1.0, np.abs(y - self.y).max() / 100)
