"""The step in y: argmin p(w) + ⟨slope, w − y⟩ + ½‖w − y‖²_H, for an H given by its symbol."""

from functools import partial

import numpy as np

from splitting._checks import Array
from splitting.algorithms.auto.images.form import ImageForm
from splitting.operators.bases import Entries
from splitting.operators.structure import is_constant
from splitting.operators.tridiagonal import Tridiagonal
from splitting.prox.kernels import unwrap_scalar
from splitting.prox.piecewise import as_piecewise

LEAST_SYMBOL = 1e-10  # of H's largest value; it keeps rounding from moving y where H vanishes


class Transforms:
    """It gives the minimiser, and the subgradient of p there if it takes p into account."""

    leaves_out_p = False

    def __init__(self, form: ImageForm) -> None:
        self.basis, self.p = form.basis, form.problem.y.prox

    def prepare(self, metric: Array) -> None:
        metric = _floored(metric)
        self.solve = Tridiagonal.of(self.basis, metric) or partial(self.basis.multiply, 1 / metric)

    def __call__(self, y: Array, slope: Array) -> tuple[Array, Array | None]:
        move = self.solve(slope)
        return np.subtract(y, move, out=move), None


class WithoutP(Transforms):
    """H and p do not go together, so p has to be one more term."""

    leaves_out_p = True


class WithSquare(Transforms):
    """p = ½·weight·‖y‖² + ⟨linear, y⟩, which only adds to H."""

    def __init__(self, form: ImageForm, weight: float, linear: Array) -> None:
        super().__init__(form)
        self.weight, self.linear = weight, linear

    def prepare(self, metric: Array) -> None:
        super().prepare(metric + self.weight)

    def __call__(self, y: Array, slope: Array) -> tuple[Array, Array | None]:
        new, _ = super().__call__(y, slope + self.weight * y + self.linear)
        return new, self.weight * new + self.linear


class OneProx(Transforms):
    """H is a multiple of I, or diagonal with a separable p."""

    def prepare(self, metric: Array) -> None:
        self.step = unwrap_scalar(1 / _floored(metric))

    def __call__(self, y: Array, slope: Array) -> tuple[Array, Array | None]:
        new = self.p._prox(point := y - self.step * slope, self.step)
        return new, (point - new) / self.step


def _floored(metric: Array) -> Array:
    return np.asarray(np.maximum(metric, LEAST_SYMBOL * metric.max()))


def choose(form: ImageForm) -> Transforms:
    block = form.problem.y
    if not block.has_prox:
        return Transforms(form)
    if not form.terms:
        return WithoutP(form)
    symbols = [form.curvature, *(term.symbol for term in form.terms)]
    is_diagonal = isinstance(form.basis, Entries) and block.prox.separable
    if is_diagonal or not any(symbol.ndim for symbol in symbols):
        return OneProx(form)
    p = as_piecewise(block.prox, block.size)
    if p and is_constant(p.curvature) and not (p.weight.any() or p.is_bounded.any()):
        return WithSquare(form, float(p.curvature[0]), p.slope - p.curvature * p.centre)
    return WithoutP(form)
