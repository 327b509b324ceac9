"""Seeded problems whose answers are known, moved far from the origin and written in bad units.

`python -m tests.moved 5000` runs that many, and counts the statuses.
"""

import sys
import warnings
from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pylops
from scipy.special import expit

from splitting import Anderson, MajorizedIPADMM, composite, prox, smooth, solve
from splitting.algorithms import PD3O
from tests.planted import BARRIERS, CONES, SMOOTH, TERMS, Planted, term

RIGHT = 1e-3  # the most error of a point that is `converged` at the default tol
SHIFTS, SHAPE = [0, 10, 1e4, 1e6, 1e8], (22, 24)
SOLVERS = {
    "solve": solve,
    "MajorizedIPADMM": lambda problem, **options: MajorizedIPADMM(problem).solve(**options),
    "Anderson": lambda problem, **options: Anderson(MajorizedIPADMM(problem)).solve(**options),
    "PD3O": lambda problem, **options: PD3O(problem).solve(**options),
}


class Case(NamedTuple):
    problem: Any
    origin: Any  # where the plain problem's origin has gone
    error: Any  # of a result, in the plain problem's units; None if there is no minimiser
    solvers: tuple = tuple(SOLVERS)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def planted(rng, kinds):
    seed, has_own_term = int(rng.integers(10**6)), rng.random() < 0.5
    return Planted(seed, pick(rng, SMOOTH), pick(rng, kinds), has_own_term)


def two_block(rng, kinds):
    """Each variable and each row in its own unit, and some with very loose bounds."""
    options = [0, 1, 4, 8], SHIFTS, [None, None, 1e12, 1e20], ["dense", "sparse", "matrix-free"]
    problem, error = planted(rng, kinds).disguised(*(pick(rng, choices) for choices in options))
    return Case(problem, problem.origin, error, ("solve", "solve", "MajorizedIPADMM", "Anderson"))


def moved(rng, size):
    """A unit, a shift in that unit, and a weight for the objective."""
    unit, weight = 10 ** (pick(rng, [0, 8]) * rng.uniform(-1, 1, 2))
    directions = np.ones(size), rng.normal(size=size), np.arange(size) == 0
    return unit, pick(rng, SHIFTS) * pick(rng, directions), weight


def with_constant(rng, f, weight):
    constant = weight * pick(rng, [0, 0, 1e12])
    return smooth.Function(lambda y: f(y) + constant, f.gradient, f.majorant) if constant else f


def composite_form(rng):
    plain = planted(rng, TERMS + CONES + BARRIERS)
    (m, n), (unit, shift, weight) = plain.A.shape, moved(rng, plain.y.size)
    offset = plain.A @ shift + plain.c
    f = with_constant(rng, plain.smooth(unit, shift, weight), weight)
    p = term("l1", n, unit, shift, weight) if plain.own else None
    problem = composite(f, p, [(term(plain.kind, m, unit, offset, weight), plain.A)])

    def error(u):
        y = u.y / unit - shift
        return plain.error(y, plain.A @ y - plain.c)

    return Case(problem, problem.complete(unit * shift, np.zeros(m)), error)


def box_and_differences(rng):
    """Least squares in a box, with a norm of differences, which a common shift leaves alone."""
    n = int(rng.integers(2, 7))
    d, lower, D = rng.normal(size=n), rng.uniform(-1, 0, n), np.diff(np.eye(n), axis=0)
    upper, (norm, order) = lower + rng.uniform(0.2, 2, n), pick(rng, [(prox.L1, 1), (prox.L2, 2)])
    y, lam = cp.Variable(n), rng.uniform(0.1, 2)
    objective = cp.sum_squares(y - d) / 2 + lam * cp.norm(D @ y, order)
    best = cp.Problem(cp.Minimize(objective), [y >= lower, y <= upper]).solve(cp.CLARABEL)
    unit, (shift,), weight = moved(rng, 1)
    f = weight / unit**2 * smooth.LeastSquares(np.eye(n), unit * (d + shift))
    box = prox.Box(unit * (lower + shift), unit * (upper + shift))
    p, terms = pick(rng, [(box, []), (None, [(box, None)])])
    terms = [(norm(weight * lam / unit), D), *terms]
    problem = composite(with_constant(rng, f, weight), p, terms)

    def error(u):
        y.value = u.y / unit - shift
        return max(abs(objective.value - best), *(lower - y.value), *(y.value - upper))

    return Case(problem, np.full(n, unit * shift), error)


def spread_barrier(rng):
    """A logarithmic term and a linear cost, whose minimiser spans up to twelve decades."""
    n, (unit, _, weight) = int(rng.integers(2, 5)), moved(rng, 1)
    sizes = 10 ** (pick(rng, [1, 3, 6]) * rng.uniform(-1, 1, n))
    if rng.random() < 0.5:
        basis = pick(rng, [np.eye(n), np.linalg.qr(rng.normal(size=(n, n)))[0]])
        plain, cost = prox.LogDet(n), (basis / sizes @ basis.T).ravel()
        best = n - np.log(sizes).sum()
    else:
        plain, cost = prox.KullbackLeibler(np.ones(n)).tilt(-1), 1 / sizes
        best = plain(sizes) + n
    q = (weight * plain).precompose(np.eye(cost.size) / unit)
    p, terms = pick(rng, [(q, []), (None, [(q, None)])])
    problem = composite(with_constant(rng, smooth.Linear(weight * cost / unit), weight), p, terms)

    def error(u):
        y = u.y / unit
        mirrored = y.reshape(n, -1).T.ravel()  # a matrix is symmetric only to the tolerance
        y, asymmetry = (y + mirrored) / 2, np.abs(y - mirrored).max() / np.abs(y).max()
        return max(abs(plain(y) + cost @ y - best) / n, asymmetry)

    return Case(problem, None, error)


@cache
def plain_image(seed):
    """Denoising by total variation within a box, solved by CVXPY."""
    rng, G = np.random.default_rng(seed), pylops.Gradient(SHAPE, kind="forward")
    d = np.kron(rng.random((2, 3)), np.ones((11, 8))).ravel() + 0.1 * rng.normal(size=G.shape[1])
    y, power, lam = cp.Variable(d.size), 1 + seed % 2, [0.6, 0.1][seed % 2]
    variation = cp.sum(cp.norm(cp.reshape(G.tosparse() @ y, (2, d.size), order="C"), axis=0))
    objective = cp.sum(cp.abs(y - d) ** power) / power + lam * variation
    best = cp.Problem(cp.Minimize(objective), [y >= 0.2, y <= 0.7]).solve(cp.CLARABEL)

    def error(image):
        y.value = image
        return max(abs(objective.value / best - 1), 0.2 - image.min(), image.max() - 0.7)

    return G, d, power, lam, error


def image(rng):
    G, d, power, lam, error = plain_image(int(rng.integers(4)))
    unit, (shift,), weight = moved(rng, 1)
    data, box = unit * (d + shift), prox.Box(unit * (0.2 + shift), unit * (0.7 + shift))
    f, terms = None, [(prox.L21(2, weight * lam / unit), G)]
    if power == 2:
        f = weight / unit**2 * smooth.LeastSquares(pylops.Identity(d.size), data)
    else:
        terms.append((prox.L1(weight / unit).shift(data), None))
    problem = composite(f and with_constant(rng, f, weight), box, terms, shape=SHAPE)
    origin = np.full(d.size, unit * shift)
    return Case(problem, origin, lambda u: error(u.y / unit - shift), ("solve",))


FALLING_LOSSES = [  # of one number, with their derivatives, which are 1-Lipschitz
    (lambda t: np.logaddexp(0, -t), lambda t: -expit(-t)),
    (lambda t: np.hypot(1, t) - t, lambda t: t / np.hypot(1, t) - 1),
]


def no_minimiser(rng):
    """The objective falls for ever along d, logarithmically or towards a bound.

    Across d it is a least-squares fit, which may have a penalty.
    """
    n = int(rng.integers(2, 6))
    (unit, shift, weight), d = moved(rng, n), pick(rng, [rng.normal(size=n), np.eye(n)[0]])
    X, a = rng.normal(size=(n + 1, n)), d + 0.1 * rng.normal(size=n) * np.abs(d)
    X -= np.outer(X @ d, d) / (d @ d)
    f = weight * smooth.LeastSquares(X / unit, X @ shift + rng.normal(size=n + 1))
    penalty = term("l1", 1, unit, X[0] @ shift, 0.1 * weight), X[:1]
    terms, kind = [pick(rng, [penalty, (prox.Zero(), None)])], rng.integers(3)
    if kind == 0:
        terms.append((term("log det", 1, unit, a @ shift, weight), a[None]))
    elif kind == 1:
        loss, slope = pick(rng, FALLING_LOSSES)
        f += weight * smooth.Function(
            lambda y: loss(a @ (y / unit - shift)),
            lambda y: slope(a @ (y / unit - shift)) * a / unit,
            np.outer(a, a) / unit**2,
        )
    else:  # min t subject to t·⟨a, y⟩ ≥ 1, with t as one more variable
        rows, pad = np.zeros((4, n + 1)), np.eye(n, n + 1)
        rows[0, :n], rows[3, n], shift = a, 1, np.append(shift, shift[0])
        f = weight * smooth.LeastSquares(X @ pad / unit, X @ pad @ shift + rng.normal(size=n + 1))
        f += smooth.Linear(weight * rows[3] / unit)
        terms = [(term("semidefinite", 4, unit, rows @ shift - [0, 1, 1, 0]), rows)]
    problem = composite(f, terms=terms)
    return Case(problem, problem.complete(unit * shift, 0 * problem.c), None)


FAMILIES = {
    "boxes and norms": lambda rng: two_block(rng, TERMS),
    "cones": lambda rng: two_block(rng, CONES),
    "barriers": lambda rng: two_block(rng, BARRIERS),
    "composite": composite_form,
    "box and differences": box_and_differences,
    "spread barriers": spread_barrier,
    "images": image,
    "no minimiser": no_minimiser,
}


def run(family, seed, max_iter=1000):
    rng = np.random.default_rng(seed)
    case = FAMILIES[family](rng)
    name, start = pick(rng, case.solvers), pick(rng, [None, case.origin])
    if case.error is None:  # 10⁸ widths along d, a loss is exactly flat in floating point
        start = case.origin
    with warnings.catch_warnings(action="ignore"):
        return case, name, SOLVERS[name](case.problem, max_iter=max_iter, start=start)


def outcome(case, result):
    if result.status == "max_iter":
        return "unfinished"
    is_right = result.status == "converged" and case.error and case.error(result) < RIGHT
    return "solved" if is_right else "false"


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1])):
        family = list(FAMILIES)[seed % len(FAMILIES)]
        case, name, result = run(family, seed)
        found = outcome(case, result)
        counts[family, "solve" if name == "solve" else "a class", found] += 1
        if found == "false":
            print("false:", family, seed, result.status, flush=True)
    for key in sorted(counts):
        print(*key, counts[key], sep=", ")
