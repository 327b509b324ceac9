"""f + g: an exact rule where one is known, and otherwise the iterative prox."""

import numpy as np

from splitting._arrays import doubled
from splitting._checks import Array
from splitting.prox.calculus import Scaled, Shift, Tilt
from splitting.prox.core import Prox, Step, plus
from splitting.prox.foreign import as_prox
from splitting.prox.groups import GroupL2, SparseGroup
from splitting.prox.iterative import ProxSum
from splitting.prox.penalties import L1, L2, FusedLasso, SquaredL2, TotalVariation, Zero
from splitting.prox.sets import Box
from splitting.terms import common, complex_form


class Composed(ProxSum, builtin=True):
    """A sum `f + g` whose prox is that of f followed by that of g."""

    def __init__(self, f: Prox, g: Prox) -> None:
        super().__init__([f, g])
        self.f, self.g = f, g
        self.separable = f.separable and g.separable

    def on_complex(self) -> Prox:
        return Composed(complex_form(self.f), complex_form(self.g))

    def _prox(self, v: Array, step: Step) -> Array:
        return self.g._prox(self.f._prox(v, step), step)


class PlusSquare(ProxSum, builtin=True):
    """A sum `f + g` with g = ½ Σ weightᵢ·(vᵢ − centreᵢ)², which merges with the prox's square."""

    def __init__(self, f: Prox, g: Prox, weight: Array) -> None:
        super().__init__([f, g])
        self.f, self.g, self.weight = f, g, weight
        self.separable = f.separable

    def on_complex(self) -> Prox:
        return PlusSquare(complex_form(self.f), complex_form(self.g), doubled(self.weight))

    def _prox(self, v: Array, step: Step) -> Array:
        return self.f._prox(self.g._prox(v, step), step / (1 + step * self.weight))


@plus.register
def add(f: Prox, other: object) -> Prox:
    """f + other, by the first rule that applies in either order."""
    g = as_prox(other, "the other term")
    shape = common([f.argument_shape, g.argument_shape], "the prox terms differ in shape")
    for term in (f, g):
        if shape is not None:
            term.check_shape(shape, "the other term's data")
        if f.has_complex_data or g.has_complex_data:
            complex_form(term, "the other term's data")
    exact = _rule(f, g) or _rule(g, f)
    if exact is None:
        return ProxSum([term for h in (f, g) for term in (h.terms if type(h) is ProxSum else [h])])
    if exact.argument_shape != shape:  # a rule that makes a new term gives it flat data
        exact.argument_shape = shape
    return exact


def _rule(f: Prox, g: Prox) -> Prox | None:
    """f + g with an exact prox, if a rule matches the two terms in this order."""
    (a, first), (b, second) = _unscaled(f), _unscaled(g)
    if isinstance(second, Shift):  # the rule for a square holds for any centre
        factor, shifted = _unscaled(second.f)
        if isinstance(shifted, SquaredL2):
            b, second = b * factor, shifted
    match first, second:
        case _, Zero():
            return f
        case _, Tilt():
            return add(f, Scaled(second.f, b)).tilt(b * second.a)
        case _, SquaredL2() if f.separable or second.size is None:
            return PlusSquare(f, g, b * second.weight)
        case _, PlusSquare() if g is second and (f.separable or second.weight.ndim == 0):
            return add(add(f, second.f), second.g)
        case _, Box() if f.separable:
            return _boxed(f, second)
        case L1(), L1():
            common([first.size, second.size], "the prox terms differ in size")
            return L1(a * first.weight + b * second.weight)
        case L1(), TotalVariation():
            return FusedLasso(a * first.weight, b * second.weight)
        case L1(), GroupL2():
            return SparseGroup(second.groups, a * first.weight, b, second.weights)
        case L1(), L2():
            return Composed(f, g)
    return None


def _unscaled(f: Prox) -> tuple[float, Prox | None]:
    """f as a factor and a term. The term is None unless `builtin`, so that it matches no class."""
    factor = 1.0
    while isinstance(f, Scaled):
        factor, f = factor * f.factor, f.f
    return factor, f if type(f).builtin else None


def _boxed(f: Prox, box: Box) -> Prox:
    """In one dimension, the minimiser over an interval is the clipped free minimiser."""
    total = Composed(f, box)
    if total._value(total._prox(np.zeros(total.size or 1), 1.0)) == np.inf:
        raise ValueError("the sum is infinite everywhere: the box misses the other term's domain")
    return total
