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

EMPTY_DOMAIN = "the sum is infinite everywhere: the box misses the other term's domain"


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
        self.squares: int = _count_squares(f) + _count_squares(g)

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
        if shape is not None and term.argument_shape is None:
            term.check_shape(shape, "the other term's data")
        if (f.has_complex_data or g.has_complex_data) and not term.has_complex_data:
            complex_form(term, "the other term's data")
    f, g = _distributed(f), _distributed(g)
    total = _regrouped(f, g) or _regrouped(g, f) or _rule(f, g) or _rule(g, f) or ProxSum([f, g])
    if total.argument_shape != shape:  # a rule that makes a new term gives it flat data
        total.argument_shape = shape
    return total


def _distributed(f: Prox) -> Prox:
    """A multiple of a sum as the sum of the multiples."""
    match _unscaled(f):
        case _, inner if inner is f:
            return f
        case c, PlusSquare(f=first, g=square, weight=weight):
            return PlusSquare(_distributed(c * first), _distributed(c * square), c * weight)
        case c, Composed(f=first, g=last):
            return Composed(_distributed(c * first), last if isinstance(last, Box) else c * last)
        case c, ProxSum(terms=terms):
            return ProxSum([_distributed(c * term) for term in terms])
        case c, Tilt(f=ProxSum() as total, a=a):
            return _distributed(c * total).tilt(c * a)
    return f


def _regrouped(f: Prox, g: Prox) -> Prox | None:
    """f + g, where g joins what is inside f. So a long sum has one tilt and one box, outermost."""
    match f, _unscaled(g)[1]:
        case Tilt(f=ProxSum() as total, a=a), _ if type(f) is Tilt:
            return add(total, g).tilt(a)
        case Composed(f=inner, g=Box() as box), Box() as other:
            return _boxed(inner, _intersection(box, other))
        case Composed(f=inner, g=Box() as box), _ if _square_weight(g) is not None:
            return Composed(add(inner, g), box)
    return None


def _rule(f: Prox, g: Prox) -> Prox | None:
    """f + g with an exact prox, if a rule matches the two terms in this order."""
    (a, first), (b, second) = _unscaled(f), _unscaled(g)
    if (weight := _square_weight(g)) is not None and (f.separable or not weight.ndim):
        return _plus_square(f, g, weight)
    match first, second:
        case _, Zero():
            return f
        case _, Tilt():
            return add(f, second.f if b == 1 else b * second.f).tilt(b * second.a)
        case _, PlusSquare() if g is second and (f.separable or second.weight.ndim == 0):
            rest = add(f, second.f)
            is_exact = rest.separable or second.weight.ndim == 0
            return _plus_square(rest, second.g, second.weight) if is_exact else add(rest, second.g)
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


def _square_weight(f: Prox) -> Array | None:
    """The weight of a `SquaredL2`, which may be scaled and shifted; None for any other term."""
    outer, term = _unscaled(f)
    inner, term = _unscaled(term.f) if isinstance(term, Shift) else (1.0, term)
    return np.asarray(outer * inner * term.weight) if isinstance(term, SquaredL2) else None


def _count_squares(f: Prox) -> int:
    return f.squares if isinstance(f, PlusSquare) else 1


def _plus_square(f: Prox, square: Prox, weight: Array) -> Prox:
    """Squares pair up as a binary number carries, so n of them nest about log n deep."""
    while isinstance(f, PlusSquare) and _count_squares(f.g) <= _count_squares(square):
        square, weight = PlusSquare(f.g, square, weight), f.weight + weight
        f = f.f
    return PlusSquare(f, square, weight)


def _intersection(first: Box, second: Box) -> Box:
    common([first.size, second.size], "the prox terms differ in size")
    lower, upper = np.maximum(first.lower, second.lower), np.minimum(first.upper, second.upper)
    if np.any(lower > upper):
        raise ValueError(EMPTY_DOMAIN)
    return Box(lower, upper)


def _boxed(f: Prox, box: Box) -> Prox:
    """In one dimension, the minimiser over an interval is the clipped free minimiser."""
    total = Composed(f, box)
    while isinstance(f, PlusSquare):  # a square is finite everywhere
        f = f.f
    domain = Composed(f, box)
    if domain._value(domain._prox(np.zeros(total.size or 1), 1.0)) == np.inf:
        raise ValueError(EMPTY_DOMAIN)
    return total
