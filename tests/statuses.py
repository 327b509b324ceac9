"""Seeded problems whose answers are known, moved far from the origin and written in bad units.

`python -m tests.statuses 5000` runs that many, and counts the statuses.
"""

import sys
import warnings
from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pylops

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
    solvers: tuple = ("solve", "MajorizedIPADMM", "Anderson")


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def planted(rng, kinds):
    return Planted(int(rng.integers(10**6)), pick(rng, SMOOTH), pick(rng, kinds), rng.random() < 0.5)


def two_block(rng, kinds):
    """Each variable and each row in its own unit, and some with very loose bounds."""
    options = [0, 1, 4, 8], SHIFTS, [None, None, 1e12, 1e20], ["dense", "sparse", "matrix-free"]
    problem, error = planted(rng, kinds).disguised(*(pick(rng, choices) for choices in options))
    return Case(problem, problem.origin, error)


def moved(rng, size):
    """A unit, a shift in that unit, and a weight for the objective."""
    unit, weight = 10 ** (pick(rng, [0, 8]) * rng.uniform(-1, 1, 2))
    return unit, pick(rng, SHIFTS) * pick(rng, [np.ones(size), rng.normal(size=size)]), weight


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

    return Case(problem, problem.complete(unit * shift, np.zeros(m)), error, tuple(SOLVERS))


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


def no_minimiser(rng):
    """The objective falls for ever along d, logarithmically or towards a bound."""
    n = int(rng.integers(2, 6))
    (unit, shift, weight), d = moved(rng, n), rng.normal(size=n)
    X, a = rng.normal(size=(n + 1, n)), d + 0.1 * rng.normal(size=n) * np.abs(d)
    X -= np.outer(X @ d, d) / (d @ d)
    f = weight * smooth.LeastSquares(X / unit, X @ shift + rng.normal(size=n + 1))
    kind = pick(rng, ["logarithm", "logistic", "cone"])
    if kind == "logarithm":
        terms = [(term("log det", 1, unit, a @ shift, weight), a[None])]
    elif kind == "logistic":
        loss = smooth.Logistic([a / unit, -a / unit], [1, 0], intercept=False)
        value, gradient = (lambda y, g=g: g(y - unit * shift) for g in (loss, loss.gradient))
        f, terms = f + weight * smooth.Function(value, gradient, loss.majorant), [(prox.Zero(), None)]
    else:  # min t − s, where ‖(s, 1)‖ ≤ t
        n, shift = 2, shift[:2]
        f, L = smooth.Linear(weight / unit * np.array([1, -1])), np.eye(3, 2)
        terms = [(term("second order", 3, unit, L @ shift - [0, 0, 1], weight), L)]
    problem = composite(f, terms=terms)
    return Case(problem, problem.complete(unit * shift, 0 * problem.c), None)


FAMILIES = {
    "boxes and norms": lambda rng: two_block(rng, TERMS),
    "cones": lambda rng: two_block(rng, CONES),
    "barriers": lambda rng: two_block(rng, BARRIERS),
    "composite": composite_form,
    "images": image,
    "no minimiser": no_minimiser,
}


def outcome(family, seed, max_iter=1000):
    """The solver's name, and "solved", "unfinished" or "false"."""
    rng = np.random.default_rng(seed)
    case = FAMILIES[family](rng)
    name, start = pick(rng, case.solvers), pick(rng, [None, case.origin])
    with warnings.catch_warnings(action="ignore"):
        result = SOLVERS[name](case.problem, max_iter=max_iter, start=start)
    if result.status in ("max_iter", "diverged"):
        return name, "unfinished"
    is_right = result.status == "converged" and case.error and case.error(result) < RIGHT
    return name, "solved" if is_right else "false"


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1])):
        family = list(FAMILIES)[seed % len(FAMILIES)]
        name, found = outcome(family, seed)
        counts[family, "solve" if name == "solve" else "a class", found] += 1
        if found == "false":
            print("false:", family, seed, flush=True)
    for key in sorted(counts):
        print(*key, counts[key], sep=", ")
