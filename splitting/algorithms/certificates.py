"""Evidence that a solve cannot converge: a blow-up, or a checked ray.

On an infeasible problem x drifts along a direction that separates c from what the blocks can
reach. On an unbounded one (y, z) drifts along a feasible ray of descent. The latest step proposes
the direction, and the problem's own terms must then confirm it.
"""

import numpy as np

from splitting._checks import Array, norm
from splitting.algorithms.result import Status
from splitting.operators.structure import probe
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


def is_stationary(problem: Problem, u: Iterate, tol: float) -> bool:
    """Whether a small residual is more than the effect of large iterates.

    (5.7) divides a unit prox step by ‖y‖, so it is small anywhere far from the origin. This takes
    a step as long as ‖y‖ instead.
    """
    for block, v in ((problem.y, u.y), (problem.z, u.z)):
        if block.has_prox and block.prox.convex:
            step = norm(v) / (1 + norm(block.adjoint(u.x)) + norm(block.gradient(v)))
            if step > 10:
                moved = v - block.prox._prox(v - step * block.slope(v, u.x), step)
                if norm(moved) > 10 * tol * norm(v):
                    return False
    return True


def _separates(problem: Problem, u: Iterate, v: Array) -> bool:
    """Whether ⟨v, A*y + B*z − c⟩ > 0 on the domains, out to 10⁶ times the size of the data."""
    if not norm(v):
        return False
    v = v / norm(v)
    scale = norm(problem.c) + norm(problem.y.image(u.y)) + norm(problem.z.image(u.z))
    gap = -float(v @ problem.c) - 1e-7 * scale
    for block, point in ((problem.y, u.y), (problem.z, u.z)):
        if norm(w := block.adjoint(v)):
            columns = np.abs([block.adjoint(probe(v.size, seed)) for seed in range(4)]).mean(axis=0)
            gap += _lowest(
                block, w, np.abs(point) + scale / np.where(columns, columns, columns.max())
            )
    return gap > 0


def _lowest(block: Block, w: Array, sizes: Array) -> float:
    """inf ⟨w, ·⟩ on the domain; where that is endless, out to 10⁶ times each variable's size."""
    reach = 1e8 * float(np.median(sizes)) / norm(w)
    if not reach:
        return -np.inf
    near, further = (block.prox._prox(-t * w, VANISHING) for t in (reach, 2 * reach))
    endless = further - near  # grows with `reach` only where the domain is unbounded
    rounding = 1e-15 * reach * norm(w) ** 2
    return float(w @ (near - endless)) - 1e6 * norm(endless / reach * sizes) - rounding


def _descends(problem: Problem, u: Iterate, move: Iterate) -> bool:
    """Whether the ray from u along the move is feasible, and still falls 10¹² sizes further on."""
    length = float(np.hypot(norm(move.y), norm(move.z)))
    if not length:
        return False
    dy, dz = (np.where(np.abs(d) > 1e-12 * length, d / length, 0.0) for d in (move.y, move.z))
    sides = (problem.y, u.y, dy), (problem.z, u.z, dz)
    # Random signs stop the entries cancelling, which shows the size of what must cancel.
    terms = [b.A._matvec(probe(d.size, seed) * d) for b, _, d in sides for seed in range(4)]
    drift = problem.y.A._matvec(dy) + problem.z.A._matvec(dz)
    if norm(drift) > 1e-9 * norm(np.abs(terms).max(axis=0)):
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
