"""The results of Zhang, Wu and Zhang, as claims. The equation numbers are the paper's."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms import SGSIPADMM, RelaxedADMM, SymmetricADMM
from splitting.operators.classes import PROBED_LIMIT, Operator
from splitting.operators.spectra import extreme_eigenvalues, magnitude
from splitting.problem import Block
from splitting.verify.claims import Claim, Sides
from splitting.verify.convergence import Convergence
from splitting.verify.run import Run

DENSE_EIGENVALUE_ERROR = 1e-12  # relative to the operator's norm, with room for forming it


def _product_size(block: Block, v: Array, d: Array) -> float:
    """About the largest number that is met in computing ⟨∇f(v), d⟩."""
    return (norm(block.gradient(v)) + magnitude(block.majorant) * (1 + norm(v))) * norm(d)


def _smooth_sides(run: Run, k: int) -> Iterator[tuple[Block, Array, Array, Array]]:
    """Each side that has a smooth term, with its part of uᵏ, uᵏ⁺¹ and ū."""
    sides = run.problem.y, run.problem.z
    points = zip(sides, run.u[k], run.u[k + 1], run.solution, strict=False)
    return (point for point in points if point[0].has_smooth)


@dataclass
class _AboutSmoothTerms(Claim):
    def excuse(self, run: Run) -> str | None:
        return None if run.problem.y.has_smooth or run.problem.z.has_smooth else "no smooth term"


class Majorization(_AboutSmoothTerms):
    """Each smooth term lies below its quadratic model: (1.5) and (1.6).

    The inequality is checked for f and for g, with v an iterate, and w first the next iterate and
    then the solution::

        f(w) ≤ f(v) + ⟨∇f(v), w − v⟩ + ½‖w − v‖²_Σ̂

    A failure means that the term's majorant Σ̂ is too small.
    """

    name = "Majorization (1.5)"

    def sides(self, run: Run, k: int) -> Sides:
        left, right = [], []
        for block, v, following, solution in _smooth_sides(run, k):
            f, value = block.smooth, block.smooth(v)
            for w in (following, solution):
                size = partial(_product_size, block, v, np.abs(v) + np.abs(w))
                left.append(run.rounded(f(w), size))
                tangent = value + block.gradient(v) @ (w - v)
                right.append(tangent + run.squared(w - v, f.majorant) / 2)
        return left, right


@dataclass
class Lemma32(_AboutSmoothTerms):
    """Lemma 3.2, the three-point inequality (3.6) of a smooth convex function h.

    It is checked for f and for g, with x and y two successive iterates, and x̄ first the solution
    and then their midpoint::

        ⟨∇h(x) − ∇h(x̄), y − x̄⟩ ≥ −constant·‖x − y‖²_P,   where P = scale·Σ̂

    Parameters
    ----------
    constant : float, default 0.25
        The paper's ¼ is sharp, so a smaller one makes the claim false.
    scale : float, default 1.0
        The factor on the majorant Σ̂.
    """

    constant: float = 0.25
    scale: float = 1.0
    name = "Lemma 3.2 (3.6)"

    def sides(self, run: Run, k: int) -> Sides:
        left, right = [], []
        for block, x, y, solution in _smooth_sides(run, k):
            bound = self.constant * self.scale * run.squared(x - y, block.majorant)
            for bar in (solution, (x + y) / 2):
                left.append(-bound)
                product: Any = (block.gradient(x) - block.smooth.gradient(bar)) @ (y - bar)
                right.append(run.rounded(product, partial(_product_size, block, x, y - bar)))
        return left, right


def has_proximal_terms(run: Run) -> bool:
    """Whether the solver can be taken for (1.8), which updates the multiplier once."""
    has_terms = all(hasattr(run.solver, name) for name in ("S", "T", "tau"))
    return has_terms and not isinstance(run.solver, RelaxedADMM | SymmetricADMM)


@dataclass
class _AboutProximalTerms(Claim):
    def excuse(self, run: Run) -> str | None:
        if not hasattr(run.solver, "S"):
            return "the method has no S and T"
        return None if has_proximal_terms(run) else "the method is not (1.8)"


class Lemma31(_AboutProximalTerms):
    """Lemma 3.1: the length of a step bounds the KKT map R.

    This is (3.4), for the operator `Run.H0`::

        ‖R(uᵏ⁺¹)‖² ≤ ‖uᵏ⁺¹ − uᵏ‖²_H₀
    """

    name = "Lemma 3.1 (3.4)"

    def sides(self, run: Run, k: int) -> Sides:
        residual = run.problem.kkt(run.u[k + 1])
        return run.squared(residual), run.squared(run.u[k + 1] - run.u[k], run.H0)


class Lemma33(_AboutProximalTerms):
    """Lemma 3.3: the change in φₖ, a weighted squared distance to the solution.

    This is (3.7), for the φₖ of `Run.phi`, with Δy = yᵏ⁺¹ − yᵏ and Δz alike::

        φₖ₊₁ + ‖Δy‖²_{½Σ̂_f + S} + ‖Δz‖²_{½Σ̂_g + T}
             + (1 − τ)σ‖rᵏ⁺¹‖² + σ‖A*yᵏ⁺¹ + B*zᵏ − c‖² ≤ φₖ
    """

    name = "Lemma 3.3 (3.7)"

    def sides(self, run: Run, k: int) -> Sides:
        dy, dz, _ = run.u[k + 1] - run.u[k]
        halfway = run.problem.violation(run.u[k + 1].y, run.u[k].z)
        decrease = run.squared(dy, run.half[0]) + run.squared(dz, run.half[1])
        decrease += run.sigma * ((1 - run.tau) * run.squared(run.r(k + 1)) + run.squared(halfway))
        return run.phi(k + 1) + decrease, run.phi(k)


class Lemma34(_AboutProximalTerms):
    """Lemma 3.4: a Lyapunov function that decreases for τ up to the golden ratio.

    This is (3.9), for k ≥ 1, with m = min(τ, 1/τ), Δy = yᵏ⁺¹ − yᵏ and Δz alike::

        Vₖ₊₁ + ‖Δy‖²_{H_f} + ‖Δz‖²_{H_g} + (1 + m − τ)σ‖rᵏ⁺¹‖² ≤ Vₖ
        Vₖ = φₖ + (1 − m)σ‖rᵏ‖² + ‖zᵏ − zᵏ⁻¹‖²_{Σ̂_g + T}
    """

    name = "Lemma 3.4 (3.9)"
    first = 1

    def sides(self, run: Run, k: int) -> Sides:
        m = min(run.tau, 1 / run.tau)
        before, after = (
            run.phi(j) + (1 - m) * run.sigma * run.squared(run.r(j)) + run.lag(j)
            for j in (k, k + 1)
        )
        dy, dz, _ = run.u[k + 1] - run.u[k]
        t = run.squared(dy, run.half[0]) + run.squared(dz, run.H_g)
        return after + t + (1 + m - run.tau) * run.sigma * run.squared(run.r(k + 1)), before


class Proposition31(_AboutProximalTerms):
    """Proposition 3.1: the inequality from which convergence and its rate follow.

    This is (3.12), for k ≥ 1 and the operators `Run.M` and `Run.H`::

        Vₖ₊₁ + ‖uᵏ⁺¹ − uᵏ‖²_H ≤ Vₖ
        Vₖ = ‖uᵏ − ū‖²_M + ‖zᵏ − zᵏ⁻¹‖²_{Σ̂_g + T}
    """

    name = "Proposition 3.1 (3.12)"
    first = 1

    def sides(self, run: Run, k: int) -> Sides:
        return run.lyapunov(k + 1) + run.squared(run.u[k + 1] - run.u[k], run.H), run.lyapunov(k)


class Monotonicity(_AboutProximalTerms):
    """The Lyapunov function of (3.12) never increases.

    This follows from `Proposition31` where H is semidefinite. For k ≥ 1::

        Vₖ₊₁ ≤ Vₖ,   where Vₖ = ‖uᵏ − ū‖²_M + ‖zᵏ − zᵏ⁻¹‖²_{Σ̂_g + T}
    """

    name = "Monotonicity of (3.12)"
    first = 1

    def sides(self, run: Run, k: int) -> Sides:
        return run.lyapunov(k + 1), run.lyapunov(k)


class _AboutEigenvalues(_AboutProximalTerms):
    def excuse(self, run: Run) -> str | None:
        if sum(run.problem.sizes) > PROBED_LIMIT:
            return f"λmin is not computed above {PROBED_LIMIT} unknowns"
        return super().excuse(run)

    def steps(self, run: Run) -> Iterable[int]:
        return [0]


def _least_eigenvalue(op: Operator) -> tuple[float, float]:
    """A lower and an upper bound on λmin."""
    value, error = extreme_eigenvalues(op).smallest, DENSE_EIGENVALUE_ERROR * magnitude(op)
    return value - error, value + error


class Lemma35(_AboutEigenvalues):
    """Lemma 3.5: H is definite exactly when (3.16) holds, and then so is M.

    This is (3.11), with the constants that its proof gives, so that each implication becomes an
    inequality. Let a be the least eigenvalue of the two operators in (3.16)::

        min(κa, t_τ/τ²σ) ≤ λmin(H) ≤ Ca
        min(1, τ/t_τ)·λmin(H) ≤ λmin(M)

    Here κ = t_τ·min(⅛, τ/2) and C = max(1, t_τ(¼ + 2τ)). The claim is skipped above 500 unknowns,
    where λmin is not computed exactly, and if τ is not below the golden ratio.
    """

    name = "Lemma 3.5 (3.11)"

    def excuse(self, run: Run) -> str | None:
        return super().excuse(run) or (None if run.t_tau > 0 else "τ is not below the golden ratio")

    def sides(self, run: Run, k: int) -> Sides:
        t, tau = run.t_tau, run.tau
        a_low, a_high = np.min([_least_eigenvalue(op) for op in run.definite], axis=0)
        H_low, H_high = _least_eigenvalue(run.H)
        _, M_high = _least_eigenvalue(run.M)
        kappa, C = t * min(1 / 8, tau / 2), max(1, t * (1 / 4 + 2 * tau))
        left = [min(kappa * a_low, t / (tau**2 * run.sigma)), H_low, min(1, tau / t) * H_low]
        return left, [H_high, C * a_high, M_high]


class Theorem31b(_AboutEigenvalues):
    """Theorem 3.1 (b): the Lyapunov function of (3.12) decreases at a linear rate.

    This is (3.17), for k ≥ 1, with the μ of (3.22)::

        Vₖ₊₁ ≤ μVₖ,   where μ = (ϱ₁β + 1)/(1 + β + ϱ₁β)
        ϱ₁ = λmax(Σ̂_g + T)/λmin(H),   β = λmin(H)/(η²·λmax(H₀)·λmax(M))

    For the modulus η of metric subregularity, it takes the ratio ‖u − ū‖/‖R(u)‖ at uᵏ⁺¹. This μ is
    very close to 1; `linear_rate` measures the true rate. The claim is skipped above 500 unknowns.
    """

    name = "Theorem 3.1 (b) (3.17)"

    def steps(self, run: Run) -> Iterable[int]:
        return range(1, len(run.u) - 1)

    def sides(self, run: Run, k: int) -> Sides:
        mu = 1.0
        distance = run.squared(run.u[k + 1] - run.solution)
        H_min, T_max, H0_max, M_max = run.spectra
        if H_min > 0 and distance > 0:
            beta = H_min / H0_max * run.squared(run.problem.kkt(run.u[k + 1])) / distance / M_max
            mu = (T_max / H_min * beta + 1) / (1 + beta + T_max / H_min * beta)
        return run.lyapunov(k + 1), mu * run.lyapunov(k)


def _not_sgs(run: Run) -> str | None:
    return None if isinstance(run.solver, SGSIPADMM) else "not an sGS method"


@dataclass
class SGSEquivalence(Claim):
    """A symmetric Gauss–Seidel sweep solves the two-block subproblem with the terms (4.3).

    Those terms are S below, and T alike::

        S = Diag(Sᵢ) + sGS(M̃),   where M̃ = share·Σ̂_f + σAA* + Diag(Sᵢ)

    The claim is that three norms are at most zero: the residuals of the two subproblems'
    optimality conditions (A.4) at the sweeps' results, and that of the multiplier's update. So no
    solver of subproblems is trusted. It is skipped on any method but `SGSIPADMM`. To prove it, give
    the family `MultiBlock`.

    Parameters
    ----------
    share : float, default 1.0
        The factor on Σ̂ in M̃. The paper prints ½, which makes the claim false.
    """

    share: float = 1.0
    name = "sGS equivalence (4.3)"

    def excuse(self, run: Run) -> str | None:
        return _not_sgs(run)

    def sides(self, run: Run, k: int) -> Sides:
        old, new = run.u[k], run.u[k + 1]
        sweeps = run.solver.y_sweep, run.solver.z_sweep
        residuals = []
        for sweep, v, w, z in zip(sweeps, old, new, (old.z, new.z), strict=False):
            block = sweep.side
            S = sweep.two_block_term(self.share)
            slope = block.slope(v, old.x + run.sigma * run.problem.violation(new.y, z))
            gradient = slope + block.majorant @ (w - v) + S @ (w - v)
            residuals.append(block.stationarity(w, gradient))
        residuals.append(new.x - old.x - run.tau * run.sigma * run.r(k + 1))
        return [np.linalg.norm(residual) for residual in residuals], 0.0


class Proposition41(_AboutEigenvalues):
    """Proposition 4.1: the terms (4.3) of the sGS method satisfy the hypotheses of Theorem 3.1.

    Those are (2.5) and (3.16), here as bounds on least eigenvalues, for S and for T alike::

        0 ≤ λmin(½Σ̂_f + S),   0 ≤ λmin(½Σ̂_f + S + σAA*)

    The claim is skipped on any method but `SGSIPADMM`, and above 500 unknowns.
    """

    name = "Proposition 4.1"

    def excuse(self, run: Run) -> str | None:
        return _not_sgs(run) or super().excuse(run)

    def sides(self, run: Run, k: int) -> Sides:
        semidefinite = [
            _least_eigenvalue(half)[1] + DENSE_EIGENVALUE_ERROR * magnitude(definite)
            for half, definite in zip(run.half, run.definite, strict=True)
        ]
        return 0.0, [*semidefinite, *(_least_eigenvalue(op)[1] for op in run.definite)]


def paper_claims(run: Run) -> list[Claim]:
    """All of the paper's results about the run's method, in the paper's order."""
    lemmas = [Majorization(), Lemma31(), Lemma32(), Lemma33(), Lemma34(), Lemma35()]
    convergence = [Proposition31(), Monotonicity(), Convergence(), Theorem31b()]
    section_4 = [] if _not_sgs(run) else [SGSEquivalence(), Proposition41()]
    return [*lemmas, *convergence, *section_4]
