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
from splitting.operators.penalised import PenalisedSystem
from splitting.problem import Iterate

ROUNDS = 50
STEPS = 500  # of Newton's method in one round
RIPE = 1e-9  # the last digits come cheaply, so no point is offered before this relative error
SETTLED = 1e-14


class Errors(NamedTuple):
    primal: float
    dual: float


class ProximalMultipliers:
    """`sigma` is the ratio of a typical multiplier to a typical variable."""

    def __init__(self, program: QuadraticProgram, system: PenalisedSystem, sigma: float) -> None:
        self.program, self.system, self.typical = program, system, sigma
        self.condition = 1e20  # the largest σ/ε; it falls whenever a factorisation cannot bear it
        self.sigma, self.ridge = sigma, 1e-4 * sigma

    def course(self, u: Iterate) -> Generator[Progress, None, Iterate | None]:
        """Yield each Newton step. Return the best point, unless none came close."""
        w, forces = self.program.variables(u)
        last, best, least, idle = Errors(np.inf, np.inf), None, 1e-4, 0
        for _ in range(ROUNDS):
            move, new = yield from self._round(w, forces)
            if new is None:  # rounding spoilt a Newton step, so ease the system and try again
                self.condition = self.sigma / self.ridge / 100
                w, self.sigma, self.ridge = w + move, self.sigma / 10, self.ridge * 10
                yield Progress(self.program.point(w, forces, self.sigma), self.sigma, ripe=False)
                continue
            errors = Errors(norm(new - forces) / self.sigma, self.ridge * norm(move))
            w, forces, before = w + move, new, u
            u, relative = self.program.point(w, forces, self.sigma), self._relative(errors, w, new)
            stuck = max(relative) > RIPE and any(
                0.99 * old < error < 1.01 * old for error, old in zip(errors, last, strict=True)
            )
            yield Progress(u, self.sigma, max(relative) < RIPE, u - before if stuck else None)
            # Multipliers that have overshot would make any error look small against themselves.
            error = max(self._relative(errors, w, 0 * forces))
            if error < least:
                best, least = u, error
            if (idle := idle + (max(relative) < SETTLED)) > 2:
                break
            self._tighten(errors, last, relative)
            last = errors
        return best

    def _relative(self, errors: Errors, w: Array, forces: Array) -> Errors:
        """Each side lends the other a little of its size, in case that one is zero."""
        program = self.program
        length, force = norm(program.G @ w), norm(program.Q @ w) + norm(program.q) + norm(forces)
        primal = errors.primal / (length + 1e-6 * force / self.typical + 1e-300)
        return Errors(primal, errors.dual / (force + 1e-6 * self.typical * length + 1e-300))

    def _tighten(self, errors: Errors, last: Errors, relative: Errors) -> None:
        """Raise σ or lower ε if its error falls slowly; when both cannot move, the worse does."""
        if relative.primal > SETTLED and errors.primal > 0.01 * last.primal:
            self.sigma *= 10
        if relative.dual > SETTLED and errors.dual > 0.01 * last.dual:
            self.ridge /= 10
        excess = max(self.sigma / self.ridge / self.condition, 1.0)
        if relative.primal > relative.dual:
            self.ridge *= excess
        else:
            self.sigma /= excess

    def _round(
        self, w: Array, forces: Array
    ) -> Generator[Progress, None, tuple[Array, Array | None]]:
        """The move from w to this round's minimiser, and the new multipliers if it was reached.

        Everything is measured from w, so that a large w costs the move no accuracy.
        """
        program, sigma, ridge = self.program, self.sigma, self.ridge
        Q, G, Gt = program.Q, program.G, program.Gt
        h = program.h.substituted(1.0, G @ w).arrays
        move, at, slope = np.zeros(w.size), forces / sigma, Q @ w + program.q
        new, stiffness = _envelope(at, sigma, h)
        gradient = slope + Gt @ new
        for _ in range(STEPS):
            direction = self.system(ridge, stiffness, -gradient)
            bend, image = Q @ direction + ridge * direction, G @ direction
            decrement, curvature = -float(gradient @ direction), float(bend @ direction)
            if not abs(curvature + stiffness @ image**2 - decrement) <= 0.01 * decrement:
                return move, None
            if not decrement:
                break
            t = _line_search(at, image, sigma, h, new, decrement, curvature)
            move, at, slope = move + t * direction, at + t * image, slope + t * bend
            before, (new, stiffness) = stiffness, _envelope(at, sigma, h)
            gradient = slope + Gt @ new
            # Rockafellar's criterion: the error is less than the round's own step.
            step = ridge * norm(move) ** 2 + norm(new - forces) ** 2 / sigma
            close = norm(gradient) ** 2 / ridge <= step or decrement < 1e-4 * step
            if close or (abs(t - 1) < 1e-3 and np.array_equal(before, stiffness)):
                break
            yield Progress(program.point(w + move, new, sigma), sigma, ripe=False)
        return move, new


@kernel
def _envelope(at: Array, sigma: float, h: tuple[Array, ...]) -> tuple[Array, Array]:
    """The first and second derivatives of h's Moreau envelope."""
    curvature, centre, slope, weight, kink, lower, upper = h
    forces, stiffness = np.empty(at.size), np.empty(at.size)
    for i in range(at.size):
        share = sigma / (sigma + curvature[i])
        smooth = share * (curvature[i] * (at[i] - centre[i]) + slope[i])
        to_kink, spread = sigma * (at[i] - kink[i]), share * weight[i]
        free = min(max(to_kink, smooth - spread), smooth + spread)
        least, most = sigma * (at[i] - upper[i]), sigma * (at[i] - lower[i])
        forces[i] = min(max(free, least), most)
        held = not least < free < most or abs(to_kink - smooth) < spread
        stiffness[i] = sigma if held else share * curvature[i]
    return forces, stiffness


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
    for _ in range(100):
        forces, stiffness = _envelope(at + t * image, sigma, h)
        derivative = t * curvature + np.sum(image * (forces - start)) - decrement
        if abs(derivative) <= 1e-6 * decrement:
            break
        low, high = (t, high) if derivative < 0 else (low, t)
        t -= derivative / (curvature + np.sum(stiffness * image * image))
        if not low < t < high:
            t = (low + high) / 2 if low else high / 8
    return t
