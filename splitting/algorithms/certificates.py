"""Evidence that a solve cannot converge: a blow-up, or a checked ray.

On an infeasible problem x drifts along a direction that separates c from what the blocks can
reach. On an unbounded one (y, z) drifts along a feasible ray of descent. The latest step proposes
the direction, and the problem's own terms must then confirm it.
"""

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.result import Status
from splitting.operators.spectra import magnitude
from splitting.problem import Block, Iterate, Problem
from splitting.prox.base import VANISHING
from splitting.prox.iterative import ProxNotFound


class Watch:
    def __init__(self, problem: Problem, start: Iterate) -> None:
        self.problem, self.start_size = problem, start.norm()
        self.ceiling: float | None = None
        self.last_move = np.inf

    def blown_up(self, u: Iterate) -> bool:
        """Whether u is not finite, or 10²⁰ times the size at which the run began."""
        size = u.norm()
        if self.ceiling is None:
            self.ceiling = 1e20 * (1 + self.start_size + size)
        return not size < self.ceiling

    def verdict(self, previous: Iterate, u: Iterate, feasible: bool) -> Status | None:
        move = u - previous
        steady, self.last_move = move.norm() > 0.99 * self.last_move, move.norm()
        if not (self.problem.y.prox.convex and self.problem.z.prox.convex):
            return None
        try:
            if feasible:
                return Status.unbounded if _descends(self.problem, u, move) else None
            return Status.infeasible if steady and _separates(self.problem, u, move.x) else None
        except ProxNotFound:  # a far-off point was too hard to project, so nothing is proven
            return None


def _separates(problem: Problem, u: Iterate, v: Array) -> bool:
    """Whether ⟨v, A*y + B*z − c⟩ > 0 on the domains, out to 10⁶ times the size of the data."""
    if not norm(v):
        return False
    v = v / norm(v)
    scale = norm(problem.c) + norm(problem.y.image(u.y)) + norm(problem.z.image(u.z))
    gap = -float(v @ problem.c) - 1e-7 * scale
    for block, point in ((problem.y, u.y), (problem.z, u.z)):
        if norm(w := block.adjoint(v)):
            gap += _lowest(block, w, radius=norm(point) + scale / magnitude(block.A))
    return gap > 0


def _lowest(block: Block, w: Array, radius: float) -> float:
    """inf ⟨w, ·⟩ on the block's domain, which is charged for 10⁶ radii along any endless part."""
    far = -1e8 * radius / norm(w) * w
    near, further = block.prox._prox(far, VANISHING), block.prox._prox(2 * far, VANISHING)
    endless = further - near  # grows with `far` only where the domain is unbounded
    rounding = 1e-15 * norm(far)
    return float(w @ (near - endless)) - norm(w) * (1e-2 * norm(endless) + rounding)


def _descends(problem: Problem, u: Iterate, move: Iterate) -> bool:
    """Whether the ray from u along the move is feasible, and still falls 10¹² sizes further on."""
    length = float(np.hypot(norm(move.y), norm(move.z)))
    if not length:
        return False
    sides = (problem.y, u.y, move.y / length), (problem.z, u.z, move.z / length)
    drift = norm(problem.y.A._matvec(move.y) + problem.z.A._matvec(move.z)) / length
    if drift > 1e-9 * sum(magnitude(block.A) for block, _, _ in sides):
        return False
    far = 1e12 * (1 + norm(u.y) + norm(u.z))
    changes = []
    for block, v, d in sides:
        if norm(block.prox._prox(1e18 * far * d, VANISHING) / (1e18 * far) - d) > 1e-9:
            return False
        end = block.prox._prox(v + far * d, VANISHING)
        changes += [(f._value(end) - f._value(v)) / far for f in (block.smooth, block.prox)]
    steepness = sum(map(abs, changes)) + sum(norm(block.gradient(v)) for block, v, _ in sides)
    return sum(changes) < -1e-6 * steepness - 1e3 * abs(problem.objective(u)) / far
