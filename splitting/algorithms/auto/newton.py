"""Rockafellar's proximal method of multipliers for a quadratic program.

Each round minimises the augmented Lagrangian plus ½ε‖w − wᵏ‖². That is piecewise quadratic, so
Newton steps on the active set, with an exact line search, end at its minimiser. The rounds
converge for any σ and ε, and the faster the larger σ/ε is.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm
from splitting._compiled import kernel
from splitting.algorithms.auto.quadratic import QuadraticProgram
from splitting.algorithms.core.driver import Progress
from splitting.algorithms.core.penalty import NONZERO
from splitting.operators.penalised import PenalisedSystem
from splitting.problem import Iterate

MAX_ROUNDS, MAX_STEPS_PER_ROUND = 50, 500  # after these, splitting takes over
STOPPING_ERROR = 1e-9  # the last digits come cheaply, so the run does not stop before this error
FINAL_ERROR = 1e-14  # rounding, after three rounds at which there is nothing left to gain
USEFUL_ERROR = 1e-4  # a worse point is no better a start for splitting than the original one
FIRST_PROXIMAL_WEIGHT = 1e-4  # ε over σ; small, so that the first round is nearly the exact method
MAX_CONDITION = 1e20  # the largest σ/ε, until a factorisation fails and lowers it
TIGHTENING = 10  # the factor by which σ and ε move, when their error falls slowly
FAST_DECREASE = 0.01  # of an error in one round, which needs no tightening
STEADY_ERROR = 0.01  # a relative change of an error in one round, below which it is a drift
BORROWED_SCALE = 1e-6  # of the other residual's scale, in case a residual's own is zero
DIRECTION_TOL = 0.01  # the relative error in the Newton decrement that shows a spoilt solve
SMALL_DECREMENT = 1e-4  # of the round's own step, below which it is done
FULL_STEP_TOL = 1e-3  # a step this close to 1 on an unchanged active set has ended the round
LINE_SEARCH_STEPS, LINE_SEARCH_TOL = 100, 1e-6  # it is exact, so it ends in a few in practice
TRIAL_NEWTON_STEPS = 30  # the cost of splitting's trial on a dense program, in Newton steps
DENSE_SHARE, DENSE_ENTRIES = 10, 1e5  # dense: one entry in so many is stored, and this many in all
STEP_OVERHEAD, STEP_COST = 2e6, 10  # of a splitting step in multiplications: fixed, and per entry


def splitting_steps_first(program: QuadraticProgram) -> int:
    """On a large dense program, how many steps splitting may try before Newton's method starts.

    A well-conditioned program ends within them, and on any other the waste is bounded.
    """
    size, rows = program.q.size, program.problem.c.size
    if program.entry_count < max(size * max(size, rows) / DENSE_SHARE, DENSE_ENTRIES):
        return 0
    newton_step = size**3 / 3 + size * program.entry_count
    return int(TRIAL_NEWTON_STEPS * newton_step / (STEP_OVERHEAD + STEP_COST * program.entry_count))


class Residuals(NamedTuple):
    primal: float
    dual: float


class ProximalMultipliers:
    """`sigma` is the ratio of a typical multiplier to a typical variable."""

    def __init__(self, program: QuadraticProgram, system: PenalisedSystem, sigma: float) -> None:
        self.program, self.system, self.typical = program, system, sigma
        self.condition = MAX_CONDITION
        self.sigma, self.ridge = sigma, FIRST_PROXIMAL_WEIGHT * sigma

    def iterates(self, u: Iterate) -> Generator[Progress, None, Iterate | None]:
        """Yield each Newton step. Return the best point, unless none came close."""
        w, x = self.program.variables(u)
        best, least = None, USEFUL_ERROR
        last, final_rounds = Residuals(np.inf, np.inf), 0
        # With no curvature, w may lie far out on a ray of solutions, where any error looks small.
        stopping_error = STOPPING_ERROR if self.program.Q.diagonal().any() else FINAL_ERROR
        for _ in range(MAX_ROUNDS):
            move, new = yield from self._round(w, x)
            if new is None:  # rounding spoilt a Newton step, so ease the system and try again
                self.condition = self.sigma / self.ridge / TIGHTENING**2
                w, self.sigma, self.ridge = (
                    w + move,
                    self.sigma / TIGHTENING,
                    self.ridge * TIGHTENING,
                )
                yield Progress(self.program.point(w, x, self.sigma), self.sigma, may_stop=False)
                continue
            errors = Residuals(norm(new - x) / self.sigma, self.ridge * norm(move))
            w, x, before = w + move, new, u
            u, relative = self.program.point(w, x, self.sigma), self._relative(errors, w, new)
            drifts = max(relative) > FINAL_ERROR and any(map(_is_steady, errors, last, strict=True))
            may_stop = max(relative) < stopping_error
            yield Progress(u, self.sigma, may_stop, u - before if drifts else None)
            # Multipliers that have overshot would make any error look small against themselves.
            error = max(self._relative(errors, w, 0 * x))
            if error < least:
                best, least = u, error
            final_rounds += max(relative) < FINAL_ERROR
            if final_rounds > 2:
                break
            self._tighten(errors, last, relative)
            last = errors
        return best

    def _relative(self, errors: Residuals, w: Array, x: Array) -> Residuals:
        program = self.program
        length, slope = norm(program.G @ w), norm(program.Q @ w) + norm(program.q) + norm(x)
        primal_scale = length + BORROWED_SCALE * slope / self.typical + NONZERO
        dual_scale = slope + BORROWED_SCALE * self.typical * length + NONZERO
        return Residuals(errors.primal / primal_scale, errors.dual / dual_scale)

    def _tighten(self, errors: Residuals, last: Residuals, relative: Residuals) -> None:
        """Raise σ or lower ε if its error falls slowly; when both cannot move, the worse does."""
        if relative.primal > FINAL_ERROR and errors.primal > FAST_DECREASE * last.primal:
            self.sigma *= TIGHTENING
        if relative.dual > FINAL_ERROR and errors.dual > FAST_DECREASE * last.dual:
            self.ridge /= TIGHTENING
        excess = max(self.sigma / self.ridge / self.condition, 1.0)
        if relative.primal > relative.dual:
            self.ridge *= excess
        else:
            self.sigma /= excess

    def _round(self, w: Array, x: Array) -> Generator[Progress, None, tuple[Array, Array | None]]:
        """The move from w to this round's minimiser, and the new multipliers if it was reached.

        Everything is measured from w, so that a large w costs the move no accuracy.
        """
        program, sigma, ridge = self.program, self.sigma, self.ridge
        Q, G, Gt = program.Q, program.G, program.Gt
        h = program.h.substituted(1.0, G @ w).arrays
        move, at, slope = np.zeros(w.size), x / sigma, Q @ w + program.q
        new, hessian = _envelope(at, sigma, h)
        gradient = slope + Gt @ new
        for _ in range(MAX_STEPS_PER_ROUND):
            direction = self.system(ridge, hessian, -gradient)
            product, image = Q @ direction + ridge * direction, G @ direction
            decrement, curvature = -float(gradient @ direction), float(product @ direction)
            if not abs(curvature + hessian @ image**2 - decrement) <= DIRECTION_TOL * decrement:
                return move, None
            if not decrement:
                break
            t = _line_search(at, image, sigma, h, new, decrement, curvature)
            move, at, slope = move + t * direction, at + t * image, slope + t * product
            before, (new, hessian) = hessian, _envelope(at, sigma, h)
            gradient = slope + Gt @ new
            # Rockafellar's criterion: the error is less than the round's own step.
            step = ridge * norm(move) ** 2 + norm(new - x) ** 2 / sigma
            close = norm(gradient) ** 2 / ridge <= step or decrement < SMALL_DECREMENT * step
            if close or (abs(t - 1) < FULL_STEP_TOL and np.array_equal(before, hessian)):
                break
            yield Progress(program.point(w + move, new, sigma), sigma, may_stop=False)
        return move, new


def _is_steady(error: float, old: float) -> bool:
    return (1 - STEADY_ERROR) * old < error < (1 + STEADY_ERROR) * old


@kernel
def _envelope(at: Array, sigma: float, h: tuple[Array, ...]) -> tuple[Array, Array]:
    """The first and second derivatives of h's Moreau envelope."""
    curvature, centre, slope, weight, kink, lower, upper = h
    x, hessian = np.empty(at.size), np.empty(at.size)
    for i in range(at.size):
        share = sigma / (sigma + curvature[i])
        smooth = share * (curvature[i] * (at[i] - centre[i]) + slope[i])
        to_kink, spread = sigma * (at[i] - kink[i]), share * weight[i]
        free = min(max(to_kink, smooth - spread), smooth + spread)
        least, most = sigma * (at[i] - upper[i]), sigma * (at[i] - lower[i])
        x[i] = min(max(free, least), most)
        held = not least < free < most or abs(to_kink - smooth) < spread
        hessian[i] = sigma if held else share * curvature[i]
    return x, hessian


@kernel
def _line_search(
    at: Array,
    image: Array,
    sigma: float,
    h: tuple[Array, ...],
    start: Array,
    decrement: float,
    curvature: float,
) -> float:
    """The root of the derivative along a direction, which is increasing and piecewise linear."""
    low, high, t = 0.0, np.inf, 1.0
    for _ in range(LINE_SEARCH_STEPS):
        x, hessian = _envelope(at + t * image, sigma, h)
        derivative = t * curvature + np.sum(image * (x - start)) - decrement
        if abs(derivative) <= LINE_SEARCH_TOL * decrement:
            break
        low, high = (t, high) if derivative < 0 else (low, t)
        t -= derivative / (curvature + np.sum(hessian * image * image))
        if not low < t < high:
            t = (low + high) / 2 if low else high / 8
    return t
