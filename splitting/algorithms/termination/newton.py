"""Whether an inclusion has a solution near a point, by a Newton step on the whole problem.

An inclusion has no duality gap. Small errors alone do not show a solution: far out along a
direction in which nothing changes, the slopes and the rounding grow until any error looks small.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from splitting._budget import checkpoint
from splitting._checks import Array, norm
from splitting.algorithms.termination.scales import ResidualScales
from splitting.algorithms.termination.tolerances import DISTINCT, NEGLIGIBLE_SHARE, ZERO_SIZE
from splitting.operators.structure import probe

type Map = Callable[[Array], Array]

NEWTON_REACH = 0.03  # of the length, within which a solution must lie; secants meet few kinks there
SPARE_SIZE = 10  # times the size that a solution needs, up to which a point's rounding counts
SECANT_SHARE = 0.02  # of the rounding that is allowed: a few ulps, and more than a secant has
REMOTE = 1e6  # times the data that reach an entry, past which its rounding nears their tolerance
SPREADING_STEPS = 3  # from the origin, which carry the data of y to its multipliers and to z
SHORT_SECANT = 1e-5  # of the point's size: it crosses few kinks, and still shows rates of 10⁻⁹
MAX_SECANT_WORK = 2e8  # entries times the square of the directions, which takes about half a second
FIRST_SECANTS = 16  # directions, which any problem can afford; each costs a step and a vector
LIPSCHITZ_SECANTS = 4  # for a Lipschitz constant, which is needed only roughly
RESIDUAL_STEP = 0.4  # over that constant, which leaves room for its being too low


def is_near_a_solution(at: ResidualScales, tol: float) -> bool:
    """Whether a short move would leave only the rounding that a solution must have too."""
    if not all(term.is_convex for term in at.terms):  # then a fixed point depends on its step
        return True
    residual = TsengResidual(at)
    u = residual.point
    share = _needed_share(residual, u, residual.rounding)
    if min(share, _remote_share(residual)) < SECANT_SHARE:  # rounding could hide too much
        return False
    rounding = RESIDUAL_STEP * share * residual.rounding * residual.size
    if norm(error := residual(u)) <= rounding:
        return True

    # The step in units of the reach. The shift makes it long just if more than rounding is left.
    reach, fraction = NEWTON_REACH * at.length * math.sqrt(u.size), SECANT_SHARE / share
    for H in _arnoldi(lambda d: (residual(u + fraction * reach * d) - error) / fraction, error):
        shifted, target = H + rounding * np.eye(*H.shape), norm(error) * np.eye(1, len(H))[0]
        step = np.linalg.lstsq(shifted, target, rcond=0)[0]
        if norm(step) > 1:
            return False
        if norm(shifted @ step - target) <= rounding:
            return True
    # The secants have not decided, so the error must be small beside the data, which cannot drift.
    data = norm(residual(0 * u))
    return not data or norm(error) <= tol * data


def _needed_share(residual: Map, u: Array, rounding: float) -> float:
    """How much of the point's size the problem accounts for, with SPARE_SIZE to spare.

    A solution is about as large as the step from the origin, at least. If the problem is
    ill-conditioned it is larger: it shares the point's part in the range of the Jacobian, which for
    a monotone operator is orthogonal to every direction in which a run can drift.
    """
    size, data = norm(u), norm(residual(0 * u))
    if size <= SPARE_SIZE * data or not data:  # with no data, the origin is a solution
        return 1.0
    error, move = residual(u), SHORT_SECANT * size
    needed, noise = data / size, SECANT_SHARE * rounding / SHORT_SECANT
    for H in _arnoldi(lambda d: (residual(u + move * d) - error) / move, u):
        directions, rates, _ = np.linalg.svd(H, full_matrices=False)
        # Rounding turns a direction of the range by about the noise over its rate.
        parts = np.abs(directions[0]) - noise / np.maximum(rates, noise)
        needed = max(needed, norm(parts[parts > 0]))
        if SPARE_SIZE * needed >= 1:
            return 1.0
    return SPARE_SIZE * needed


def _remote_share(residual: TsengResidual) -> float:
    """The needed share of the entries that lie far beyond the data that reach them.

    With the rest held fixed they must solve an inclusion of their own, so that large data in one
    block do not account for a drift in another.
    """
    u = residual.point
    v, reached = np.zeros_like(u), np.zeros_like(u)
    for _ in range(SPREADING_STEPS):
        v -= residual(v)
        np.maximum(reached, np.abs(v), out=reached)
    is_remote = np.abs(u) > REMOTE * reached
    if norm(u[is_remote]) <= residual.rounding * norm(u):
        return 1.0

    def restricted(entries: Array) -> Array:
        point = u.copy()
        point[is_remote] = entries
        return np.asarray(residual(point)[is_remote])

    return _needed_share(restricted, u[is_remote], residual.rounding)


class TsengResidual:
    """The move of Tseng's method on the optimality conditions, in which (y, z, x) is one vector.

    It is a multiple of a value of the whole operator, and is single-valued. In its units, all
    entries are lengths and the operator changes at a rate of about 1.
    """

    def __init__(self, at: ResidualScales) -> None:
        self.at, (y, z, x) = at, at.u
        self.rounding = max(at.rounding, *(term.term.prox_error for term in at.terms))
        self._cuts = [y.size, y.size + z.size]
        units = np.concatenate([np.broadcast_to(term.unit, term.v.shape) for term in at.terms])
        v, size = np.append(y, z) / units, at.size or 1.0

        # A slope over this is a length. It is measured, since a stated constant may be loose.
        rate = _lipschitz(lambda w: units * self._gradient(units * w), v, size)
        self._rate = max(rate, at.typical_slope / size, *(term.gain for term in at.terms)) or 1.0
        self._units = np.append(units, np.full(x.size, self._rate) / at.scaling.rows)
        self.point = np.concatenate((y, z, x)) / self._units
        self.size = max(norm(self.point), at.size * math.sqrt(v.size))
        self._step = RESIDUAL_STEP / max(_lipschitz(self._forward, self.point, size), 1.0)

    def __call__(self, u: Array) -> Array:
        forward = self._step * self._forward(u)
        ahead = self._backward(u - forward)
        return u - ahead - (forward - self._step * self._forward(ahead))

    def _gradient(self, v: Array) -> Array:
        sides = zip(self.at.sides, np.split(v, self._cuts[:1]), strict=True)
        return np.concatenate([block.smooth._gradient(part) for (block, _), part in sides])

    def _forward(self, u: Array) -> Array:
        """Fy + Ax, Gz + Bx and c − A*y − B*z."""
        problem, (y, z, x) = self.at.problem, np.split(self._units * u, self._cuts)
        adjoints = np.append(problem.y.A._rmatvec(x), problem.z.A._rmatvec(x))
        slack = problem.c - problem.y.A._matvec(y) - problem.z.image(z)
        values = np.append(self._gradient(np.append(y, z)) + adjoints, slack)
        return np.asarray(values * self._units / self._rate)

    def _backward(self, u: Array) -> Array:
        *sides, x = np.split(self._units * u, self._cuts)
        step = self._step / self._rate
        points = [t.prox(sides[t.part.side][t.part.at], step * t.unit**2) for t in self.at.terms]
        return np.asarray(np.concatenate([*points, x]) / self._units)


def _lipschitz(F: Map, u: Array, size: float) -> float:
    """About how fast F changes near u, whose entries have that size, by the power method."""
    value, change = F(u), probe(u.size)
    move = NEGLIGIBLE_SHARE * size * norm(change)
    for _ in range(LIPSCHITZ_SECANTS):
        change = F(u + move * (change / (norm(change) + ZERO_SIZE))) - value
    return norm(change) / move


def _arnoldi(J: Map, start: Array) -> Iterator[Array]:
    """The matrices of J on ever larger Krylov spaces, in an orthonormal basis from `start` on."""
    count = min(start.size, max(math.isqrt(int(MAX_SECANT_WORK / start.size)), FIRST_SECANTS))
    basis, H = np.empty((count, start.size)), np.zeros((count + 1, count))
    image, rest = start, norm(start)
    for k in range(1, count + 1):
        checkpoint()
        basis[k - 1] = image / rest
        size = norm(image := J(basis[k - 1]))
        for _ in range(2):  # once would lose the orthogonality
            H[:k, k - 1] += (parts := basis[:k] @ image)
            image -= parts @ basis[:k]
        H[k, k - 1] = rest = norm(image)
        if k == count or not rest > DISTINCT * size:
            break
        if k >= FIRST_SECANTS and k.bit_count() == 1:
            yield H[: k + 1, :k]
    yield H[: k + 1, :k]
