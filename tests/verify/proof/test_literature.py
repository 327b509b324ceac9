"""Methods from the literature, each written as a user would write it, then run and proved."""

from functools import partial

import numpy as np
import pytest

from splitting import Iterate, inclusion, monotone, prox, verify
from splitting.algorithms import Algorithm, DirectADMM, subproblem_solver
from splitting.operators import linear_solver
from splitting.verify import Composite, Convex, Monotone

PHI = (1 + 5**0.5) / 2
LIPSCHITZ = Monotone(lipschitz=1)


class GoldenRatio(Algorithm):
    """Malitsky (2020), for τL ≤ φ/2."""

    def initial(self, u):
        return u.y, u.y

    def step(self, s):
        (y, mean), block = s, self.problem.y
        t, mean = self.tau / block.lipschitz, y + (mean - y) / PHI
        return block.resolvent(mean - t * block.forward(y), t), mean

    def point(self, s):
        return self.problem.complete(s[0])


class ShadowDouglasRachford(Algorithm):
    """Csetnek, Malitsky and Tam (2019), for τL < 1/3."""

    def initial(self, u):
        return u.y, u.y, u.y

    def step(self, s):
        (w, previous, _), block = s, self.problem.y
        t = self.tau / block.lipschitz
        y = block.resolvent(w - t * block.forward(w), t)
        return y - t * (block.forward(w) - block.forward(previous)), w, y

    def point(self, s):
        return self.problem.complete(s[2])


class GeneralizedForwardBackward(Algorithm):
    """Raguet, Fadili and Peyré (2013), for τ < 2β."""

    def initial(self, u):
        block, n = self.problem.y, len(self.problem.terms)
        t = self.tau * block.cocoercive
        return [u.y - t * (block.forward(u.y) + n * x) for x in self.problem.parts(u.x)], u

    def step(self, s):
        ws, terms, block = s[0], self.problem.terms, self.problem.y
        t, n = self.tau * block.cocoercive, len(terms)
        y = sum(ws) / n
        inputs = [2 * y - w - t * block.forward(y) for w in ws]
        zs = [term.resolvent(v, n * t) for term, v in zip(terms, inputs, strict=True)]
        xs = [(v - z) / (n * t) for v, z in zip(inputs, zs, strict=True)]
        return [w + z - y for w, z in zip(ws, zs, strict=True)], self.problem.complete(y, xs)

    def point(self, s):
        return s[1]


class ForwardReflectedDouglasRachford(Algorithm):
    """Ryu and Vũ (2020), with β = 1/L, for τL < 1/3."""

    def initial(self, u):
        return u.y, u.y, u.x

    def step(self, s):
        (y, previous, x), block, (term,) = s, self.problem.y, self.problem.terms
        t, beta = self.tau / block.lipschitz, 1 / block.lipschitz
        new = block.resolvent(y - t * (x + 2 * block.forward(y) - block.forward(previous)), t)
        ahead = 2 * new - y
        return new, y, x + (ahead - term.resolvent(ahead + beta * x, beta)) / beta

    def point(self, s):
        return self.problem.complete(s[0], s[2])


class CombettesPesquet(Algorithm):
    """Their primal-dual method (2012), for τ(L + √Σ‖Lᵢ‖²) < 1."""

    def step(self, u):
        block, terms = self.problem.y, self.problem.terms
        t = self.tau / (block.lipschitz + sum(term.norm**2 for term in terms) ** 0.5)
        slope = block.forward(u.y) + block.adjoint(u.x)
        y = block.resolvent(u.y - t * slope, t)
        xs = []
        for term, x in zip(terms, self.problem.parts(u.x), strict=True):
            v = x + t * term.image(u.y)
            xs.append(v - t * term.resolvent(v / t, 1 / t))
        x = np.concatenate(xs)
        corrected = y - t * (block.forward(y) + block.adjoint(x) - slope)
        return self.problem.complete(corrected, x + t * block.image(y - u.y))


TWO = Composite(LIPSCHITZ, Monotone(), terms=0)
METHODS = {  # the family, a τ inside the range, and one at which the method diverges
    GoldenRatio: (Composite(LIPSCHITZ, terms=0), 0.8, 1.5),
    ShadowDouglasRachford: (TWO, 0.33, 0.7),
    GeneralizedForwardBackward: (
        Composite(Monotone(cocoercive=1), False, [Monotone()] * 3, operator=False),
        1.9,
        2.1,
    ),
    ForwardReflectedDouglasRachford: (
        Composite(LIPSCHITZ, Monotone(), [Monotone()], operator=False),
        0.33,
        0.9,
    ),
    CombettesPesquet: (Composite(LIPSCHITZ, Monotone(), [Monotone(), Convex()]), 0.9, 3.0),
}


def affine_problem(family, rng, size=4):
    """With its solution, by a linear solve."""

    def operator():
        G, K = rng.normal(size=(2, size, size))
        return monotone.Affine(G @ G.T / size + K - K.T + 0.5 * np.eye(size), rng.normal(size=size))

    F, Qs = operator(), [operator() for _ in family.terms or ()]
    P = prox.SquaredL2(1.0) if family.prox else None
    maps = [rng.normal(size=(size, size)) if family.operator else np.eye(size) for _ in Qs]
    M = F.M.todense() + np.eye(size) * bool(P)
    M += sum(L.T @ Q.M.todense() @ L for Q, L in zip(Qs, maps, strict=True))
    offset = F.offset + sum(L.T @ Q.offset for Q, L in zip(Qs, maps, strict=True))
    return inclusion(F, P, list(zip(Qs, maps, strict=True))), np.linalg.solve(M, -offset)


@pytest.mark.parametrize("method", METHODS)
def test_it_is_run_proved_and_refuted(method, rng):
    family, inside, outside = METHODS[method]
    problem, solution = affine_problem(family, rng)
    result = method(problem, 1.0, inside).solve()
    assert result.status == "converged"
    np.testing.assert_allclose(result.y, solution, atol=1e-4)
    memory = 0 if method is CombettesPesquet else 1
    proof = verify.discover(partial(method, sigma=1.0, tau=inside), family, memory)
    assert proof.verdict == "proved", proof.reason
    too_long = partial(method, sigma=1.0, tau=outside)
    assert verify.prove(too_long, verify.Convergence(), family).verdict == "refuted"


class GaussianBackSubstitution(Algorithm):
    """He, Tao and Yuan (2012), on three blocks. Its τ is their α, in (0, 1)."""

    def prepare(self):
        self.blocks = [*self.problem.y_blocks, *self.problem.z_blocks]
        hessians = [block.majorant + self.sigma * block.gram for block in self.blocks]
        self.solvers = [
            subproblem_solver(b, H, False) for b, H in zip(self.blocks, hessians, strict=True)
        ]
        self.inverse = linear_solver(self.blocks[1].gram)

    def coupled(self, z):
        """(A₂A₂*)⁻¹A₂B*z."""
        return self.inverse(self.blocks[1].adjoint(self.blocks[2].image(z)))

    def step(self, u):
        old, r = [*self.problem.y.parts(u.y), u.z], self.problem.violation(u.y, u.z)
        moves = []
        for block, solve, v in zip(self.blocks, self.solvers, old, strict=True):
            moves.append(solve(v, block.slope(v, u.x + self.sigma * r)) - v)
            r = r + block.image(moves[-1])
        second = old[1] + self.tau * (moves[1] - self.coupled(moves[2]))
        y = np.concatenate([old[0] + moves[0], second])
        return Iterate(y, u.z + self.tau * moves[2], u.x + self.tau * self.sigma * r)


class SubstitutionOnImages(GaussianBackSubstitution):
    """The same correction on the blocks' images, which then needs no inverse."""

    def initial(self, u):
        return self.blocks[1].image(self.problem.y.parts(u.y)[1]), self.blocks[2].image(u.z), u.x, u

    def step(self, s):
        b, c, x, u = s
        r, new = b + c - self.problem.c, []
        old = [*self.problem.y.parts(u.y), u.z]
        for block, solve, v, image in zip(self.blocks, self.solvers, old, (0, b, c), strict=True):
            rest = r - image
            new.append(solve(v, block.slope(v, x + self.sigma * (rest + block.image(v)))))
            r = rest + block.image(new[-1])
        db, dc = self.blocks[1].image(new[1]) - b, self.blocks[2].image(new[2]) - c
        x = x + self.tau * self.sigma * r
        return (
            b + self.tau * (db - dc),
            c + self.tau * dc,
            x,
            Iterate(np.concatenate(new[:2]), new[2], x),
        )

    def point(self, s):
        return s[-1]


@verify.lyapunov
def contraction(run, k):
    error, (_, second, third) = run.u[k] - run.solution, run.solver.blocks
    mixed = second.image(run.problem.y.parts(error.y)[1] + run.solver.coupled(error.z))
    images = run.squared(mixed) + run.squared(third.image(error.z))
    return run.sigma * images + run.squared(error.x) / run.sigma


def test_direct_admm_diverges_on_three_blocks_and_back_substitution_mends_it():
    family = verify.MultiBlock(2, 1, every_prox=True)
    found = verify.prove(partial(DirectADMM, sigma=1.0, tau=1.0), None, family).counterexample
    assert len(found.problem.y_blocks) + len(found.problem.z_blocks) == 3
    assert found.row.note == "the iterates blow up"
    assert (
        GaussianBackSubstitution(found.problem, 1.0, 0.9).solve(start=found.start).status
        == "converged"
    )

    def repaired(alpha):
        return partial(GaussianBackSubstitution, tau=alpha)

    proof = verify.prove(repaired(0.9), contraction, family)
    assert "is invertible" in str(proof), proof
    assert verify.prove(repaired(1.5), contraction, family).verdict == "refuted"
    proof = verify.discover(partial(SubstitutionOnImages, sigma=1.0, tau=0.9), family, memory=0)
    assert proof.verdict == "proved", proof.reason
