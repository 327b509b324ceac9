"""The results of Zhang, Wu and Zhang, as claims."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms import SGSIPADMM, RelaxedADMM, SymmetricADMM
from splitting.operators.classes import Operator
from splitting.operators.spectra import extreme_eigenvalues, magnitude
from splitting.operators.structure import PROBED_LIMIT
from splitting.problem import Block
from splitting.verify.claims import Claim, Sides
from splitting.verify.run import Run


def _size_of_terms(block: Block, v: Array, d: Array) -> float:
    """About the largest number that is met in computing ⟨∇f(v), d⟩."""
    return (norm(block.gradient(v)) + magnitude(block.majorant) * (1 + norm(v))) * norm(d)


def _size_of_values(block: Block, v: Array, w: Array) -> float:
    return _size_of_terms(block, v, np.abs(v) + np.abs(w))


class _AboutSmoothTerms(Claim):
    def excuse(self, run: Run) -> str | None:
        return None if run.problem.y.has_smooth or run.problem.z.has_smooth else "no smooth term"

    @staticmethod
    def _points(run: Run, k: int) -> Iterator[tuple[Block, Array, Array, Array]]:
        """Each side that has a smooth term, with its part of uᵏ, uᵏ⁺¹ and ū."""
        sides = (run.problem.y, run.problem.z)
        points = zip(sides, run.u[k], run.u[k + 1], run.solution, strict=False)
        return (point for point in points if point[0].has_smooth)


@dataclass
class Majorization(_AboutSmoothTerms):
    """(1.5) and (1.6), from each iterate to the next and to the solution."""

    name = "Majorization (1.5)"

    def sides(self, run: Run, k: int) -> Sides:
        left, right = [], []
        for block, v, following, solution in self._points(run, k):
            f, value = block.smooth, block.smooth(v)
            for w in (following, solution):
                left.append(run.rounded(f(w), partial(_size_of_values, block, v, w)))
                right.append(
                    value + block.gradient(v) @ (w - v) + run.squared(w - v, f.majorant) / 2
                )
        return left, right


@dataclass
class Lemma32(_AboutSmoothTerms):
    """(3.6) with P = scale·Σ̂, at two iterates, with x̄ the solution and then their midpoint."""

    constant: float = 0.25
    scale: float = 1.0
    name = "Lemma 3.2 (3.6)"

    def sides(self, run: Run, k: int) -> Sides:
        left, right = [], []
        for block, x, y, solution in self._points(run, k):
            bound = self.constant * self.scale * run.squared(x - y, block.majorant)
            for bar in (solution, (x + y) / 2):
                left.append(-bound)
                product: Any = (block.gradient(x) - block.smooth.gradient(bar)) @ (y - bar)
                right.append(run.rounded(product, partial(_size_of_terms, block, x, y - bar)))
        return left, right


class _AboutProximalTerms(Claim):
    def excuse(self, run: Run) -> str | None:
        if has_proximal_terms(run):
            return None
        return (
            "the method is not (1.8)" if hasattr(run.solver, "S") else "the method has no S and T"
        )


def has_proximal_terms(run: Run) -> bool:
    """Whether the solver can be taken for (1.8), which updates the multiplier once."""
    has_terms = all(hasattr(run.solver, name) for name in ("S", "T", "tau"))
    return has_terms and not isinstance(run.solver, RelaxedADMM | SymmetricADMM)


@dataclass
class Lemma31(_AboutProximalTerms):
    """(3.4): the step bounds the KKT map."""

    name = "Lemma 3.1 (3.4)"

    def sides(self, run: Run, k: int) -> Sides:
        return run.squared(run.problem.kkt(run.u[k + 1])), run.squared(
            run.u[k + 1] - run.u[k], run.H0
        )


@dataclass
class Lemma33(_AboutProximalTerms):
    """(3.7), with φₖ₊₁ moved to the left."""

    name = "Lemma 3.3 (3.7)"

    def sides(self, run: Run, k: int) -> Sides:
        dy, dz, _ = run.u[k + 1] - run.u[k]
        halfway = run.problem.violation(run.u[k + 1].y, run.u[k].z)
        gain = run.squared(dy, run.half[0]) + run.squared(dz, run.half[1])
        gain += run.sigma * ((1 - run.tau) * run.squared(run.r(k + 1)) + run.squared(halfway))
        return run.phi(k + 1) + gain, run.phi(k)


@dataclass
class Lemma34(_AboutProximalTerms):
    """(3.9), with the second bracket moved to the left."""

    name, first = "Lemma 3.4 (3.9)", 1

    def sides(self, run: Run, k: int) -> Sides:
        least = min(run.tau, 1 / run.tau)
        before, after = (
            run.phi(j) + (1 - least) * run.sigma * run.squared(run.r(j)) + run.lag(j)
            for j in (k, k + 1)
        )
        dy, dz, _ = run.u[k + 1] - run.u[k]
        t = run.squared(dy, run.half[0]) + run.squared(dz, run.H_g)
        return after + t + (1 + least - run.tau) * run.sigma * run.squared(run.r(k + 1)), before


@dataclass
class Proposition31(_AboutProximalTerms):
    """(3.12), with the step's term moved to the left."""

    name, first = "Proposition 3.1 (3.12)", 1

    def sides(self, run: Run, k: int) -> Sides:
        return run.lyapunov(k + 1) + run.squared(run.u[k + 1] - run.u[k], run.H), run.lyapunov(k)


@dataclass
class Monotonicity(_AboutProximalTerms):
    """The left side of (3.12) never increases."""

    name, first = "Monotonicity of (3.12)", 1

    def sides(self, run: Run, k: int) -> Sides:
        return run.lyapunov(k + 1), run.lyapunov(k)


class _AboutEigenvalues(_AboutProximalTerms):
    def excuse(self, run: Run) -> str | None:
        if sum(run.problem.sizes) > PROBED_LIMIT:
            return f"λmin is not computed above {PROBED_LIMIT} unknowns"
        return super().excuse(run)

    def steps(self, run: Run) -> Iterable[int]:
        return [0]

    @staticmethod
    def _least(op: Operator) -> tuple[float, float]:
        """An interval that holds λmin."""
        value, error = extreme_eigenvalues(op).smallest, 1e-12 * magnitude(op)
        return value - error, value + error


@dataclass
class Lemma35(_AboutEigenvalues):
    """(3.11), with the constants that its proof gives, so that each implication is an inequality.

    With a the least eigenvalue in (3.16), κ = t_τ·min(⅛, τ/2) and C = max(1, t_τ(¼ + 2τ)):
    min(κa, t_τ/τ²σ) ≤ λmin(H) ≤ Ca, and min(1, τ/t_τ)·λmin(H) ≤ λmin(M).
    """

    name = "Lemma 3.5 (3.11)"

    def excuse(self, run: Run) -> str | None:
        return super().excuse(run) or (None if run.t_tau > 0 else "τ is not below the golden ratio")

    def sides(self, run: Run, k: int) -> Sides:
        t, tau = run.t_tau, run.tau
        a = np.min([self._least(op) for op in run.definite], axis=0)
        H, M = self._least(run.H), self._least(run.M)
        left = [
            min(t * min(1 / 8, tau / 2) * a[0], t / (tau**2 * run.sigma)),
            H[0],
            min(1, tau / t) * H[0],
        ]
        return left, [H[1], max(1, t * (1 / 4 + 2 * tau)) * a[1], M[1]]


@dataclass
class Theorem31b(_AboutEigenvalues):
    """(3.17) with the μ of (3.22), taking for η the ratio ‖u − ū‖/‖R(u)‖ at the step itself.

    This μ is very close to 1; `linear_rate` measures the true rate.
    """

    name = "Theorem 3.1 (b) (3.17)"

    def steps(self, run: Run) -> Iterable[int]:
        return range(1, len(run.u) - 1)

    def sides(self, run: Run, k: int) -> Sides:
        mu, distance = 1.0, run.squared(run.u[k + 1] - run.solution)
        least, lag, H0, M = run.spectra
        if least > 0 and distance > 0:
            beta = least / H0 * run.squared(run.problem.kkt(run.u[k + 1])) / distance / M
            mu = (lag / least * beta + 1) / (1 + beta + lag / least * beta)
        return run.lyapunov(k + 1), mu * run.lyapunov(k)


def _not_sgs(run: Run) -> str | None:
    return None if isinstance(run.solver, SGSIPADMM) else "not an sGS method"


@dataclass
class SGSEquivalence(Claim):
    """A sweep solves the two-block subproblem with the terms (4.3), where M̃ holds share·Σ̂.

    The paper prints share = ½, which is false. The left side is how far the sweep's result is
    from satisfying that subproblem's optimality condition (A.4), so no solver is trusted.
    """

    share: float = 1.0
    name = "sGS equivalence (4.3)"

    def excuse(self, run: Run) -> str | None:
        return _not_sgs(run)

    def sides(self, run: Run, k: int) -> Sides:
        old, new, defects = run.u[k], run.u[k + 1], []
        sweeps = run.solver.y_sweep, run.solver.z_sweep
        for sweep, v, w, z in zip(sweeps, old, new, (old.z, new.z), strict=False):
            block = sweep.side
            S = sweep.equivalent if self.share == 1 else sweep.two_block_term(self.share)
            slope = block.slope(v, old.x + run.sigma * run.problem.violation(new.y, z))
            defects.append(
                norm(block.stationarity(w, slope + block.majorant @ (w - v) + S @ (w - v)))
            )
        return [*defects, norm(new.x - old.x - run.tau * run.sigma * run.r(k + 1))], 0.0


@dataclass
class Proposition41(_AboutEigenvalues):
    """The terms (4.3) satisfy (2.5) and (3.16), which is how Theorem 3.1 carries over."""

    name = "Proposition 4.1"

    def excuse(self, run: Run) -> str | None:
        return _not_sgs(run) or super().excuse(run)

    def sides(self, run: Run, k: int) -> Sides:
        semidefinite = [
            self._least(op)[1] + 1e-12 * magnitude(full)
            for op, full in zip(run.half, run.definite, strict=True)
        ]
        return 0.0, [*semidefinite, *(self._least(op)[1] for op in run.definite)]
