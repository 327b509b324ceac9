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
from splitting.algorithms.auto.images.form import ImageForm, ImageTerm
from splitting.algorithms.auto.images.penalties import Penalties, ResidualNorms
from splitting.algorithms.auto.images.subproblems import choose
from splitting.operators.classes import identity
from splitting.problem import Iterate, largest

FIRST_RELAXATION, RELAXATION_RISE = 1.5, 0.4  # ρ goes from the first to their sum, short of 2
RELAXATION_DELAY = 50  # iterations, by which it has gone half the way


class Norms(NamedTuple):
    """The norms of a sum that should vanish, and of its two terms."""

    error: float
    first: float
    second: float


class ImageStep(NamedTuple):
    u: Iterate
    sigma: float  # of the first term
    residual: float


class ImageADMM:
    """The state is y, w = Ly + x/σ for each term, and `rest` = ∇h(y) − Lᵀx. Steps overwrite it."""

    def __init__(self, form: ImageForm, start: Iterate) -> None:
        self.form, self.block = form, form.problem.y
        self.subproblem, self.terms = choose(form), list(form.terms)
        if self.subproblem.leaves_out_p:
            size = self.block.size
            self.terms.append(ImageTerm(self.block.prox, identity(size), slice(0), np.ones(())))
        self.penalties = Penalties(form.basis, form.curvature, [p.symbol for p in self.terms])
        self.subproblem.prepare(self.penalties.metric())
        self.y = start.y.copy()
        gradient, xs = self.block.smooth._gradient(self.y), [start.x[p.rows] for p in form.terms]
        if self.subproblem.leaves_out_p:  # so that a solution is a fixed point
            xs.append(-gradient - self.block.adjoint(start.x))
        self.rest = gradient - self._adjoint(xs)
        parts = zip(self.terms, xs, self.penalties.sigmas, strict=True)
        self.w = [term.L._matvec(self.y) + x / sigma for term, x, sigma in parts]

    def steps(self) -> Iterator[ImageStep]:
        return map(self._step, itertools.count(1))

    def _step(self, k: int) -> ImageStep:
        rho, sigmas = self._relaxation(k), self.penalties.sigmas
        zs = [p.q._prox(w, 1 / s) for p, w, s in zip(self.terms, self.w, sigmas, strict=True)]
        xs = list(map(_scaled_difference, sigmas, self.w, zs, strict=True))
        Ltx = self._adjoint(xs)
        y, subgradient = self.subproblem(self.y, _reflected(self.rest, Ltx))

        images = (term.L._matvec(y) for term in self.terms)
        rows = [Norms(*_relax_rows(rho, *part)) for part in zip(self.w, images, zs, strict=True)]
        gradient = self.block.smooth._gradient(y)
        columns = Norms(*_relax_columns(rho, self.y, self.rest, y, gradient, Ltx))
        if subgradient is not None:
            columns = columns._replace(error=norm(gradient + Ltx + subgradient))
        step = self._report(y, zs, xs, gradient, Ltx, rows, columns)

        if self.penalties.is_due(k):
            old, errors = self.penalties.sigmas, [sizes.error for sizes in rows]
            self.penalties.update(k, y, xs, ResidualNorms(errors, columns.error, columns.first))
            self._follow_sigmas(old)
        return step

    def _relaxation(self, k: int) -> float:
        """High frequencies shrink by ρ − 1 at each step, so ρ nears 2 only once they are gone.

        The rounding of a single-precision operator keeps them alive.
        """
        if not self.block.smooth.quadratic:
            return 1.0
        rise = 0.0 if self.form.noise > EPS else RELAXATION_RISE * k / (k + RELAXATION_DELAY)
        return FIRST_RELAXATION + rise

    def _adjoint(self, xs: list[Array]) -> Array:
        total = self.terms[0].L._rmatvec(xs[0])
        for term, x in zip(self.terms[1:], xs[1:], strict=True):
            total += term.L._rmatvec(x)
        return total

    def _report(
        self,
        y: Array,
        zs: list[Array],
        xs: list[Array],
        gradient: Array,
        Ltx: Array,
        rows: list[Norms],
        columns: Norms,
    ) -> ImageStep:
        """The problem's own point, and its residual (5.7). The part for z is zero: x ∈ ∂q(z)."""
        count = len(self.form.terms)
        u = Iterate(y, _joined(zs[:count]), _joined(xs[:count]))
        violation, image, z = map(math.hypot, *rows, strict=True)
        if self.subproblem.leaves_out_p:  # then its z, unlike y, is in the domain of p
            u.y, Ltx = zs[-1], Ltx - xs[-1]
            gradient, Ay = self.block.smooth._gradient(u.y), self.block.A._matvec(u.y)
            violation, image, z = _relax_rows(0.0, Ay, Ay, u.z)
            columns = Norms(norm(gradient + Ltx + xs[-1]), norm(gradient), norm(Ltx))
        residual = violation / (1 + image + z)
        error, scale = columns.error, 1 + columns.first + columns.second
        if self.block.has_prox and error > residual * (scale := scale + norm(u.y)):
            error = norm(self.block.stationarity(u.y, gradient + Ltx))
        return ImageStep(u, self.penalties.sigmas[0], largest(residual, error / scale))

    def _follow_sigmas(self, old: list[float]) -> None:
        """Keep y and x, and write w anew."""
        changes = zip(self.terms, self.w, old, self.penalties.sigmas, strict=True)
        for term, w, before, after in changes:
            image = term.L._matvec(self.y)
            w -= image
            w *= before / after
            w += image
        self.subproblem.prepare(self.penalties.metric())


def _joined(parts: list[Array]) -> Array:
    if not parts:  # a problem with no terms has the one row 0·y − z = 0
        return np.zeros(1)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@kernel
def _scaled_difference(sigma: float, w: Array, z: Array) -> Array:
    return sigma * (w - z)


@kernel
def _reflected(rest: Array, Ltx: Array) -> Array:
    return rest + 2 * Ltx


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
    rho: float, y: Array, rest: Array, new: Array, gradient: Array, Ltx: Array
) -> tuple[float, float, float]:
    errors = gradients = Ltx_squares = 0.0
    for i in range(y.size):
        errors += (gradient[i] + Ltx[i]) ** 2
        gradients, Ltx_squares = gradients + gradient[i] ** 2, Ltx_squares + Ltx[i] ** 2
        y[i] += rho * (new[i] - y[i])
        rest[i] += rho * (gradient[i] - Ltx[i] - rest[i])
    return math.sqrt(errors), math.sqrt(gradients), math.sqrt(Ltx_squares)
