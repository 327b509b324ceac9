"""The prox of a sum for which no formula is known."""

from collections.abc import Sequence

import numpy as np

from splitting._budget import checkpoint
from splitting._checks import EPS, Array, norm
from splitting.prox.core import MEMBERSHIP_TOL, Prox, spread
from splitting.terms import complex_form

SUM_TOL = 1e-12  # on the relative residuals: near rounding, so that solvers may take it as exact
MAX_SUM_ITERATIONS = 20_000  # ends the search if the domains do not meet
SUM_STALL_MARGIN = 10  # a run has stalled after twice the iterations of its last gain, plus these
SUM_SIGMA_SPACING = 10  # σ is updated each time that k grows by about one part in this many
SUM_SIGMA_DAMPING = 0.7  # the exponent of an update; empirical, between speed and oscillation
MAX_SUM_SIGMA_RATIO = 1e2  # one update trusts the ratio of the moves only up to this factor
MAX_SUM_SIGMA = 1e3  # times ‖v‖/‖point‖; a larger σ would magnify rounding above SUM_TOL
SUM_SIGMA_BOOST = 10  # the factor on σ where the copies agree, but lie outside a domain
LEAST_SUM_MOVE, LEAST_SUM_POINT = 1e-300, 1e-30  # keep two denominators from being zero


class ProxNotFound(RuntimeError):
    """The iteration for the prox of a sum did not reach its tolerance."""


class ProxSum(Prox, builtin=True):
    """A sum of prox terms that has no exact prox, which `f + g` returns.

    Its prox is found by consensus ADMM, with a copy of the point for each term but the last, and
    with a σ that balances the moves of the copies and of their multipliers. That is slow, so in a
    large problem give each term a block of its own.

    Parameters
    ----------
    terms : sequence of Prox
        The terms, which all get the same argument.

    Notes
    -----
    The iteration stops when the optimality conditions hold to a relative 10⁻¹². At a degenerate
    point, the distance to the true prox can be as large as the square root of that. If a term has
    a `prox_error`, it also stops once the residuals stall within that error.

    After 20,000 iterations it raises `ProxNotFound`, a `RuntimeError`. Then the domains do not
    meet, or v is very far from them, or the point is degenerate.
    """

    _is_infix = True

    def __init__(self, terms: Sequence[Prox]) -> None:
        self._set_operands(terms, "the prox terms")
        self._copy_flags(*terms)
        self.terms: list[Prox] = []
        for f in terms:
            self.terms += f.terms if type(f) is type(self) is ProxSum else [f]
        self._operands = self.terms

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def on_complex(self) -> Prox:
        return ProxSum([complex_form(f) for f in self.terms])

    def _value(self, v: Array) -> float:
        scale = 1 + norm(v) + spread(self.prox_error, v) / MEMBERSHIP_TOL
        return sum(f._value_near(v, scale) for f in self.terms)

    def _prox(self, v: Array, step: float) -> Array:
        *others, last = self.terms
        copies = old_copies = np.tile(last._prox(v, step), (len(others), 1))
        duals = old_duals = np.zeros_like(copies)
        sigma, next_update = 1.0, 2
        best, best_at = np.inf, 0
        for k in range(1, MAX_SUM_ITERATIONS):
            checkpoint()
            weight = 1 + len(others) * sigma
            point = last._prox((v + np.sum(sigma * copies - duals, axis=0)) / weight, step / weight)
            before, pairs = copies, zip(others, duals, strict=True)
            copies = np.array([f._prox(point + dual / sigma, step / sigma) for f, dual in pairs])
            duals = duals + sigma * (point - copies)
            if k == 1:  # the copies show the size of the terms' data, where v is zero
                reach = max(norm(v), *map(norm, copies))
            scale = reach + norm(point)
            if not scale < np.inf:  # the driver reports this as `diverged`
                return np.full(v.size, np.nan)
            primal_residual = _frobenius(point - copies)
            agreed = primal_residual <= SUM_TOL * (norm(point) + scale / sigma)
            dual_residual = sigma * (_frobenius(copies - before) + EPS * norm(point))
            if agreed and dual_residual <= SUM_TOL * scale:
                if self._value(point) != np.inf:
                    return point
                sigma *= SUM_SIGMA_BOOST  # v is so far away that its tolerance was too loose
            elif self.prox_error:
                residual = max(primal_residual, dual_residual)
                if residual < best / 2:
                    best, best_at = residual, k
                stalled = k > 2 * best_at + SUM_STALL_MARGIN
                noise = spread(self.prox_error, v) + self.prox_error * norm(point)
                if stalled and residual <= noise and self._value(point) != np.inf:
                    return point
            if k == next_update:
                primal_move = sigma * _frobenius(copies - old_copies) + LEAST_SUM_MOVE
                ratio = _frobenius(duals - old_duals) / primal_move
                ratio = min(max(ratio, 1 / MAX_SUM_SIGMA_RATIO), MAX_SUM_SIGMA_RATIO)
                ceiling = MAX_SUM_SIGMA * scale / (norm(point) + LEAST_SUM_POINT * scale)
                sigma = min(max(sigma * ratio**SUM_SIGMA_DAMPING, 1.0), ceiling)
                old_copies, old_duals = copies, duals
                next_update = k + 2 + k // SUM_SIGMA_SPACING
        cause = ", or another library's prox may be too inexact" if self.prox_error else ""
        raise ProxNotFound(
            f"the prox of a sum did not converge in {MAX_SUM_ITERATIONS} iterations: the terms' "
            f"domains may not meet{cause}. If they do meet, give each term a block of its own"
        )


def _frobenius(rows: Array) -> float:
    return norm(rows.ravel())
