"""A relaxed ADMM with one σ for each term, whose step in y is one pair of transforms.

It is the primal-dual method of Condat and Vũ in the metric H, the symbol of Σ̂ + Σ σᵢLᵢᵀLᵢ:

    x⁺ = the prox of σq* at x + σLy,    y⁺ = y − H⁻¹(∇h(y) + Lᵀ(2x⁺ − x)),

after which (y, x) moves ρ times the way to (y⁺, x⁺). For a quadratic h that is a proximal point
method, so any ρ below 2 will do. Where H is exact and ρ = 1, it is the classic ADMM.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from splitting._checks import EPS, Array, norm
from splitting._compiled import kernel
from splitting.algorithms.auto.images.form import ImageForm, Piece
from splitting.algorithms.auto.images.penalties import Errors, Penalties
from splitting.algorithms.auto.images.subproblems import choose
from splitting.operators.classes import identity
from splitting.problem import Iterate, largest


class Sizes(NamedTuple):
    """The norms of a sum that should vanish, and of its two terms."""

    error: float
    first: float
    second: float


class Step(NamedTuple):
    u: Iterate
    sigma: float  # of the first term
    residual: float


class ImageADMM:
    """The state is y, w = Ly + x/σ for each term, and `rest` = ∇h(y) − Lᵀx. Steps overwrite it."""

    def __init__(self, form: ImageForm, start: Iterate) -> None:
        self.form, self.block = form, form.problem.y
        self.subproblem, self.pieces = choose(form), list(form.pieces)
        if self.subproblem.leaves_out_p:
            size = self.block.size
            self.pieces.append(Piece(self.block.prox, identity(size), slice(0), np.ones(())))
        self.penalties = Penalties(form.basis, form.curvature, [p.symbol for p in self.pieces])
        self.subproblem.prepare(self.penalties.metric())
        self.y = start.y.copy()
        gradient, xs = self.block.smooth._gradient(self.y), [start.x[p.rows] for p in form.pieces]
        if self.subproblem.leaves_out_p:  # so that a solution is a fixed point
            xs.append(-gradient - self.block.adjoint(start.x))
        self.rest = gradient - self._adjoint(xs)
        parts = zip(self.pieces, xs, self.penalties.sigmas, strict=True)
        self.w = [piece.L._matvec(self.y) + x / sigma for piece, x, sigma in parts]

    def steps(self) -> Iterator[Step]:
        return map(self._step, itertools.count(1))

    def _step(self, k: int) -> Step:
        rho, sigmas = self._relaxation(k), self.penalties.sigmas
        zs = [p.q._prox(w, 1 / s) for p, w, s in zip(self.pieces, self.w, sigmas, strict=True)]
        xs = list(map(_scaled_difference, sigmas, self.w, zs))
        pull = self._adjoint(xs)
        y, subgradient = self.subproblem(self.y, _reflected(self.rest, pull))

        images = (piece.L._matvec(y) for piece in self.pieces)
        rows = [Sizes(*_relax_rows(rho, *part)) for part in zip(self.w, images, zs, strict=True)]
        gradient = self.block.smooth._gradient(y)
        columns = Sizes(*_relax_columns(rho, self.y, self.rest, y, gradient, pull))
        if subgradient is not None:
            columns = columns._replace(error=norm(gradient + pull + subgradient))
        step = self._report(y, zs, xs, gradient, pull, rows, columns)

        if self.penalties.is_due(k):
            old, errors = self.penalties.sigmas, [sizes.error for sizes in rows]
            self.penalties.update(k, y, xs, Errors(errors, columns.error, columns.first))
            self._follow_sigmas(old)
        return step

    def _relaxation(self, k: int) -> float:
        """The stiffest modes shrink by ρ − 1 at each step, so ρ nears 2 only once they are gone.

        The rounding of a single-precision operator keeps them alive.
        """
        if not self.block.smooth.quadratic:
            return 1.0
        return 1.5 if self.form.noise > EPS else 1.5 + 0.4 * k / (k + 50)

    def _adjoint(self, xs: list[Array]) -> Array:
        total = self.pieces[0].L._rmatvec(xs[0])
        for piece, x in zip(self.pieces[1:], xs[1:], strict=True):
            total += piece.L._rmatvec(x)
        return total

    def _report(
        self,
        y: Array,
        zs: list[Array],
        xs: list[Array],
        gradient: Array,
        pull: Array,
        rows: list[Sizes],
        columns: Sizes,
    ) -> Step:
        """The problem's own point, and its residual (5.7). The part for z is zero: x ∈ ∂q(z)."""
        count = len(self.form.pieces)
        u = Iterate(y, _joined(zs[:count]), _joined(xs[:count]))
        violation, image, z = map(math.hypot, *rows)
        if self.subproblem.leaves_out_p:  # then its z, unlike y, is in the domain of p
            u.y, pull = zs[-1], pull - xs[-1]
            gradient, Ay = self.block.smooth._gradient(u.y), self.block.A._matvec(u.y)
            violation, image, z = _relax_rows(0.0, Ay, Ay, u.z)
            columns = Sizes(norm(gradient + pull + xs[-1]), norm(gradient), norm(pull))
        residual = violation / (1 + image + z)
        error, scale = columns.error, 1 + columns.first + columns.second
        if self.block.has_prox and error > residual * (scale := scale + norm(u.y)):
            error = norm(self.block.stationarity(u.y, gradient + pull))
        return Step(u, self.penalties.sigmas[0], largest(residual, error / scale))

    def _follow_sigmas(self, old: list[float]) -> None:
        """Keep y and x, and write w anew."""
        changes = zip(self.pieces, self.w, old, self.penalties.sigmas, strict=True)
        for piece, w, before, after in changes:
            image = piece.L._matvec(self.y)
            w -= image
            w *= before / after
            w += image
        self.subproblem.prepare(self.penalties.metric())


def _joined(parts: list[Array]) -> Array:
    if not parts:  # a problem with no terms has one idle row
        return np.zeros(1)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@kernel
def _scaled_difference(sigma: float, w: Array, z: Array) -> Array:
    return sigma * (w - z)


@kernel
def _reflected(rest: Array, pull: Array) -> Array:
    return rest + 2 * pull


@kernel
def _relax_rows(rho: float, w: Array, image: Array, z: Array) -> tuple[float, float, float]:
    errors = images = zs = 0.0
    for i in range(w.size):
        violation = image[i] - z[i]
        errors, images, zs = errors + violation**2, images + image[i] ** 2, zs + z[i] ** 2
        w[i] += rho * violation
    return math.sqrt(errors), math.sqrt(images), math.sqrt(zs)


@kernel
def _relax_columns(
    rho: float, y: Array, rest: Array, new: Array, gradient: Array, pull: Array
) -> tuple[float, float, float]:
    errors = gradients = pulls = 0.0
    for i in range(y.size):
        errors += (gradient[i] + pull[i]) ** 2
        gradients, pulls = gradients + gradient[i] ** 2, pulls + pull[i] ** 2
        y[i] += rho * (new[i] - y[i])
        rest[i] += rho * (gradient[i] - pull[i] - rest[i])
    return math.sqrt(errors), math.sqrt(gradients), math.sqrt(pulls)
